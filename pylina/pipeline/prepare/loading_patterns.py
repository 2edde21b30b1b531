"""Loading patterns, as lingam takes them, in place of lavaan syntax."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pylina.base.errors import PylinaError
from pylina.data import matrix_layout
from pylina.data.sources import ONLY_DOMAIN, gather
from pylina.spec.model import from_clusters, to_syntax


def keyed(values: Any) -> Any:
    """A list or tuple as a dict by position, and anything else as it is."""
    return dict(enumerate(values)) if isinstance(values, list | tuple) else values


def as_syntax(model: Any, data: Any, group: str | None, is_matrix: bool = False) -> Any:
    """Turn loading patterns into lavaan syntax, and leave anything else to `lina`."""
    if isinstance(model, list | tuple) and all(isinstance(entry, str) or np.ndim(entry) == 2 for entry in model):
        model = keyed(model)
    if not isinstance(model, Mapping) and not _is_pattern(model):
        return model
    syntax = {}
    for label, columns in _columns_by_domain(data, group, is_matrix).items():
        domain_model = model.get(label, model.get(str(label))) if isinstance(model, Mapping) else model
        syntax[label] = _from_pattern(domain_model, columns) if _is_pattern(domain_model) else domain_model
    given = {label: text for label, text in syntax.items() if text is not None}
    return given if len(syntax) > 1 else next(iter(syntax.values()))


def _columns_by_domain(data: Any, group: str | None, is_matrix: bool) -> dict[Any, list[str]]:
    if is_matrix:
        by_domain = data if isinstance(data, Mapping) else {ONLY_DOMAIN: data}
        return {label: matrix_layout.read(matrix).names for label, matrix in by_domain.items()}
    parts = gather(data, group, None).parts
    return {part.label: [str(name) for name in part.table.columns if str(name) != group] for part in parts}


def _is_pattern(model: Any) -> bool:
    return isinstance(model, np.ndarray | pd.DataFrame | list | tuple)


def _from_pattern(pattern: Any, columns: list[str]) -> str:
    """The syntax of one pattern. Without names of its own, its rows are the data's `columns`."""
    try:
        signs = np.asarray(pattern, dtype=float)
    except (TypeError, ValueError):
        signs = np.array(np.nan)
    if signs.ndim != 2 or not np.isin(signs, (-1, 0, 1)).all():
        raise PylinaError(
            "A loading pattern must be a matrix of 0, 1 and -1, with a row per item and a column per factor."
        )
    is_frame = isinstance(pattern, pd.DataFrame)
    items = (
        [str(name) for name in pattern.index] if is_frame and not isinstance(pattern.index, pd.RangeIndex) else columns
    )
    factors = [f"f{j + 1}" for j in range(signs.shape[1])]
    if is_frame and not isinstance(pattern.columns, pd.RangeIndex):
        factors = [str(name) for name in pattern.columns]
    if len(items) != len(signs):
        raise PylinaError(
            f"The loading pattern has {len(signs)} rows, but the data have {len(items)} columns. They must match."
        )
    if not signs.any(axis=0).all():
        raise PylinaError("A column of the loading pattern is all zero. Give each factor its items.")
    # The first item sets a factor's sign, so one with +1 goes first.
    clusters = {
        factor: [items[k] for k in np.argsort(column != 1, kind="stable") if column[k]]
        for factor, column in zip(factors, signs.T, strict=True)
    }
    return to_syntax(from_clusters(clusters).terms)
