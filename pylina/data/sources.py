"""Bring whatever was passed as `data` to one DataFrame per domain."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pylina.base import limits
from pylina.base.errors import PylinaError, counted, listed
from pylina.base.types import Indices, Label
from pylina.data.columns import row_name, to_labels, without_codes
from pylina.data.files import read_file
from pylina.data.names import default_names, folded, locate

ONLY_DOMAIN = "all"


@dataclass(frozen=True)
class Loaded:
    """A table that pylina has read already, with the notes from reading it."""

    table: pd.DataFrame
    notes: list[str]


@dataclass(frozen=True)
class Part:
    """One domain's share of the input."""

    label: Label
    table: pd.DataFrame  # with other domains' rows too, where they came in one table
    rows: Indices  # this domain's positions in `table`
    offset: int  # the position of the table's first row in the whole input


@dataclass(frozen=True)
class Source:
    parts: list[Part]
    index: pd.Index  # of the whole input
    group: str | None  # as the table spells it
    notes: list[str]


def gather(data: Any, group: str | None, na_values: Any, expected: Sequence[str] = ()) -> Source:
    if not isinstance(data, Mapping):
        table, notes = _as_table(data, expected if group is None else [*expected, str(group)])
        table = without_codes(table, na_values)
        if group is None:
            return Source([Part(ONLY_DOMAIN, table, np.arange(len(table)), 0)], table.index, None, notes)
        return _split(table, group, notes)

    if group is not None:
        raise PylinaError("The keys of a dict of tables already name the domains. Leave out group=.")
    if not data or any(
        isinstance(value, list | tuple | pd.Series) or getattr(value, "ndim", 2) != 2 for value in data.values()
    ):
        raise PylinaError("A dict passed as data must hold one table per domain. For columns, pass pd.DataFrame(data).")
    limits.enforce("domains", len(data))
    parts, notes, offset = [], [], 0
    for label, value in data.items():
        table, more = _as_table(value, expected)
        own_codes = na_values
        if isinstance(na_values, Mapping):
            own_codes = {name: codes for name, codes in na_values.items() if folded(name) in map(folded, table.columns)}
        parts.append(Part(_plain(label), without_codes(table, own_codes), np.arange(len(table)), offset))
        notes += more
        offset += len(table)
    labels = pd.Index([part.label for part in parts]).repeat([len(part.rows) for part in parts])
    rows = parts[0].table.index.to_flat_index().append([part.table.index.to_flat_index() for part in parts[1:]])
    return Source(parts, pd.MultiIndex.from_arrays([labels, rows], names=["domain", rows.name]), None, notes)


def _as_table(data: Any, expected: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    notes: list[str] = []
    if isinstance(data, Loaded):
        table, notes = data.table, list(data.notes)
    elif isinstance(data, str | os.PathLike):
        table, notes = read_file(data, expected)
    elif isinstance(data, pd.DataFrame):
        table = data
    elif isinstance(data, np.ndarray) and data.ndim == (1 if data.dtype.names else 2):
        table = pd.DataFrame(data, columns=None if data.dtype.names else default_names(data.shape[1]))
    elif hasattr(data, "get_columns"):  # Polars, whose own conversion needs pyarrow
        table = pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    elif hasattr(data, "to_pandas"):
        table = data.to_pandas()
    else:
        raise PylinaError(
            f"data must be a DataFrame, a 2-D array, a path, or a dict of these by domain, not {type(data).__name__}."
        )
    if table.empty:
        raise PylinaError("The data are empty: there are no rows or no columns.")
    _refuse_covariances(table)
    return table, notes


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return column.to_numpy()


def _refuse_covariances(table: pd.DataFrame) -> None:
    if len(table) > table.shape[1] or len(table) < 2:
        return
    matrix = table.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    if matrix.shape[0] == matrix.shape[1] and (
        np.allclose(matrix, matrix.T) or not np.triu(np.nan_to_num(matrix), 1).any()
    ):
        raise PylinaError(
            "The data look like a covariance or correlation matrix. pylina needs the raw rows: an arrow's direction "
            "shows in the skew and the tails of the data, and covariances hold neither."
        )


def _split(table: pd.DataFrame, group: str, notes: list[str]) -> Source:
    if not isinstance(group, str | int):
        raise PylinaError(f"group must be the name of one column, not a {type(group).__name__}.")
    position = locate(str(group), [str(name) for name in table.columns], "The group ")
    name, column = str(table.columns[position]), table.iloc[:, position]
    column = to_labels(column)
    unlabelled = np.flatnonzero(column.isna().to_numpy())
    if len(unlabelled := unlabelled[table.iloc[unlabelled].notna().any(axis=1).to_numpy()]):
        raise PylinaError(
            f"The group column '{name}' has a missing label in {counted(len(unlabelled), 'row')}, first in "
            f"{row_name(table.index, unlabelled[0])}. Fill in the labels, or remove those rows."
        )
    codes, labels = pd.factorize(column, sort=True)
    if len(labels) == 1:
        raise PylinaError(f"The group column '{name}' has only one value, '{labels[0]}'. Leave out group=.")
    if len(labels) > len(table) / 2:
        raise PylinaError(
            f"The group column '{name}' has {len(labels)} different values in {len(table)} rows, like an ID. "
            "Name a column that says which site, subject or period a row belongs to."
        )
    limits.enforce("domains", len(labels))
    spellings: dict[str, list[str]] = {}
    for label in labels:
        spellings.setdefault(folded(label), []).append(f"'{label}'")
    if alike := next((same for same in spellings.values() if len(same) > 1), None):
        notes = [*notes, f"The groups {listed(alike)} differ only in spelling, and were kept apart."]
    order = np.argsort(codes, kind="stable")
    ends = np.searchsorted(codes[order], np.arange(len(labels) + 1))
    parts = [Part(_plain(label), table, order[ends[k] : ends[k + 1]], 0) for k, label in enumerate(labels)]
    return Source(parts, table.index, name, notes)


def _plain(label: Any) -> Label:
    label = label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label if isinstance(label, str | int | float) else str(label)
