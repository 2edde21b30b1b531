"""Tell stacked imputed sets apart, and find each person's row in every set."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pylina.base import limits
from pylina.base.errors import Alert, PylinaError, counted
from pylina.base.types import Column, Indices
from pylina.data.cleaning import domain_prefix
from pylina.data.columns import row_name, to_numbers
from pylina.data.names import folded, locate
from pylina.data.sources import Part, Source

_SET_COLUMNS = (".imp", "imputation_", "_imputation_", "_mi_m")  # of mice, SPSS, SAS and Stata
_PERSON_COLUMNS = (".id", "_mi_id")
_CHANCE_AGREEMENT = 0.1  # by how much two rows of one person must agree more often than those of two people


@dataclass(frozen=True)
class Stack:
    """The input, with one row for each person."""

    source: Source  # its parts have only the rows of the first set
    column: str | None  # that numbers the sets; None unless there are several
    rows: list[Indices]  # per part, (sets, people): positions in its table. Empty unless there are several sets


def unstack(source: Source, column: Column) -> Stack:
    """With None for `column`, it is looked for under the names that imputation programs give it."""
    name = _marked_column(source) if column is None else column
    if not name:
        return Stack(source, None, [])
    numbers_by_part = [_set_numbers(part, name) for part in source.parts]
    all_numbers = np.unique(np.concatenate(numbers_by_part)).tolist()
    imputed, has_set_0 = [number for number in all_numbers if number], 0 in all_numbers
    limits.enforce("imputations", len(imputed))
    by_part = [
        {int(number): part.rows[numbers == number] for number in np.unique(numbers)}
        for part, numbers in zip(source.parts, numbers_by_part, strict=True)
    ]
    if len(imputed) < 2 and column is not None:
        raise PylinaError(f"'{name}' numbers {counted(len(imputed), 'imputed set')}, and pooling needs two or more.")
    if not imputed:
        return Stack(source, None, [])

    rows = []
    for part, sets in zip(source.parts, by_part, strict=True):
        try:
            _require_equal_sizes(sets, imputed, name, source.group)
            rows.append(_matched(part.table, [sets[number] for number in imputed], name))
        except PylinaError as error:
            raise PylinaError(f"{domain_prefix(part.label, len(source.parts))}{error}") from None
    people = sum(by_set.shape[1] for by_set in rows)
    left_out = " Set 0, the data before imputation, is left out." if has_set_0 else ""
    note = f"'{name}' numbers {len(imputed)} imputed sets of {people} rows each.{left_out}"
    if len(imputed) == 1:
        note = Alert(f"'{name}' numbers only one imputed set, so the results look surer than they are.{left_out}")
    parts = [replace(part, rows=by_set[0]) for part, by_set in zip(source.parts, rows, strict=True)]
    first_set = replace(source, parts=parts, notes=[*source.notes, note])
    return Stack(first_set, name, rows) if len(imputed) > 1 else Stack(first_set, None, [])


def _marked_column(source: Source) -> str | None:
    names = (str(name) for part in source.parts for name in part.table.columns)
    return next((name for name in names if folded(name) in _SET_COLUMNS and name != source.group), None)


def _set_numbers(part: Part, name: str) -> Indices:
    position = locate(name, [str(header) for header in part.table.columns], "The imputation column ")
    numbers = to_numbers(part.table.iloc[:, position], name)[part.rows]
    if (faulty := ~((numbers >= 0) & (numbers == np.round(numbers)))).any():
        row = row_name(part.table.index, int(part.rows[np.argmax(faulty)]))
        raise PylinaError(
            f"'{name}' must number the imputed sets 1, 2, 3, ..., but has no such number in {row}. "
            "If the rows are not imputed sets, pass imputation=False."
        )
    return numbers.astype(int)


def _require_equal_sizes(sets: dict[int, Indices], imputed: list[int], name: str, group: str | None) -> None:
    """Set 0 counts too: where it is larger, the others hold only the incomplete rows."""
    first = imputed[0]
    sizes = {number: len(sets.get(number, ())) for number in (*imputed, *sets)}
    for number, size in sizes.items():
        if size != sizes[first] or not size:
            cure = f", and '{group}' must not be imputed." if group else "."
            raise PylinaError(
                f"In '{name}', set {first} has {counted(sizes[first], 'row')} and set {number} has {size}. "
                f"Every set must hold all the people{cure}"
            )


def _matched(table: pd.DataFrame, sets: list[Indices], name: str) -> Indices:
    """(sets, people), in the order of the first set. The rows are matched by an ID, or else by their order."""
    as_given = np.array(sets)
    if len(sets) == 1:
        return as_given
    codes = [_codes(table.iloc[as_given.ravel(), k]) for k in range(table.shape[1])]
    cells = np.reshape(codes, (table.shape[1], *as_given.shape))
    for k, header in enumerate(table.columns):
        if folded(header) in _PERSON_COLUMNS and (order := _order_by(cells[k])) is not None:
            return np.take_along_axis(as_given, order, axis=1)
    for order in _candidate_orders(cells):
        if _rows_agree(np.take_along_axis(cells, order[None], axis=2)):
            return np.take_along_axis(as_given, order, axis=1)
    raise PylinaError(
        f"The sets of '{name}' do not list the same people in the same order. Add a column '.id' that names each "
        "person, or sort the sets alike. If the rows are not imputed sets, pass imputation=False."
    )


def _codes(column: pd.Series) -> Indices:
    """Numbers that stand for the cells, so that columns of any type, even of lists, can be compared."""
    return pd.factorize(column.astype(str) if column.dtype == object else column)[0]


def _order_by(ids: Indices) -> Indices | None:
    """What puts each set of `ids` (sets, people) in the order of the first; None unless they name each person once."""
    # Codes follow the order of first appearance, so distinct IDs read 0, 1, 2, ... in the first set.
    return np.argsort(ids, axis=1) if (np.sort(ids, axis=1) == np.arange(ids.shape[1])).all() else None


def _candidate_orders(cells: Indices) -> Iterator[Indices]:
    """By each column that could be an ID, and then as the rows stand."""
    yield from (order for column in cells if (order := _order_by(column)) is not None)
    yield np.broadcast_to(np.arange(cells.shape[2]), cells.shape[1:])


def _rows_agree(cells: Indices) -> bool:
    """Whether the rows of `cells` (columns, sets, people) are matched: what was observed is the same in every set.

    A supposed ID, or a column that the rows were sorted by, agrees in any case. So two columns must show the match.
    """
    first, others = cells[:, :1], cells[:, 1:]
    matched = (first == others).mean(axis=2)
    neighbours = (first == np.roll(others, 1, axis=2)).mean(axis=2)
    shows_match = matched - neighbours > _CHANCE_AGREEMENT
    return bool((shows_match.sum(axis=0) >= 2).all())
