"""Rows of one series that have the same time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pylina.base.errors import Alert, PylinaError, counted, listed
from pylina.base.types import Floats, Indices, Mask
from pylina.data.columns import row_name
from pylina.data.names import folded
from pylina.data.sources import Part

FEW = 0.05  # of the answered rows. More repeats than that are no accidents, but the sign of a missing column


def one_per_time(
    part: Part, answers: pd.DataFrame, places: Floats, order: Indices, cluster: str | None, time: Sequence[str]
) -> tuple[Indices, Mask, list[str]]:
    """`order` with one row for each of the `places` (cluster and times); which rows' answers count; and notes.

    Of exact copies one is kept. Where the answers differ none is, since a choice would rest on the order of the rows.
    """
    answered = answers.notna().any(axis=1).to_numpy(copy=True)
    moments = np.full(len(places), -1)
    moments[order] = np.r_[0, np.cumsum(np.diff(places[order], axis=0).any(axis=1))]
    rows = order[answered[order]]
    repeating = np.flatnonzero(np.diff(moments[rows]) == 0) + 1
    notes: list[str] = []
    if len(repeating):
        a, b = (row_name(part.table.index, part.rows[rows[k]]) for k in (repeating[0] - 1, repeating[0]))
        names = listed(f"'{name}'" for name in time)
        subject = f"The time column {names} has" if len(time) == 1 else f"The time columns {names} have"
        finding = (
            f"{subject} the same value in {a} and {b}. In all, {len(repeating)} of {len(rows)} answered rows repeat a "
            f"time{f' of the same {cluster!r}' if cluster else ''}."
        )
        if len(repeating) > FEW * len(rows):
            rows = np.sort(rows)
            taken = [*answers.columns, *time, cluster or ""]
            cure = _cure(part.table.iloc[part.rows[rows]], moments[rows], places[rows, -1], taken, cluster, time)
            raise PylinaError(f"{finding} {cure}")
        is_copy = answers.iloc[rows].set_index(moments[rows]).reset_index(allow_duplicates=True).duplicated().to_numpy()
        in_conflict = np.bincount(moments[rows], weights=~is_copy)[moments[rows]] > 1
        answered[rows[is_copy | in_conflict]] = False
        dropped = []
        if copies := int(np.count_nonzero(is_copy & ~in_conflict)):
            dropped.append(f"{counted(copies, 'row')} that had an exact copy")
        if conflicts := np.count_nonzero(in_conflict):
            dropped.append(f"all {conflicts} rows that give different answers for one time")
        notes.append(Alert(f"{finding} Dropped {' and '.join(dropped)}."))
    answered_first = order[np.lexsort((~answered[order], moments[order]))]
    return answered_first[np.unique(moments[answered_first], return_index=True)[1]], answered, notes


def _cure(
    table: pd.DataFrame, moments: Indices, fine: Floats, taken: Sequence[str], cluster: str | None, time: Sequence[str]
) -> str:
    """Name the column with the fewest values that tells the repeats apart."""
    candidates = []
    for position, name in enumerate(map(str, table.columns)):
        if folded(name) in map(folded, taken):
            continue
        codes = pd.factorize(table.iloc[:, position].astype(str))[0]
        repeats_left = pd.DataFrame({"moment": moments, "code": codes}).duplicated().mean()
        if repeats_left <= FEW and codes.max() < len(codes) / 2:  # an ID or a measurement tells any rows apart
            is_coarser = np.count_nonzero(np.diff(codes)) < np.count_nonzero(np.diff(fine))
            candidates.append((codes.max(), name, is_coarser))
    if not candidates:
        people = "" if cluster else "If they are different people, name that column with cluster= or group=. "
        return f"{people}If a day has several prompts, give both columns, as in time=['day', 'beep'] (--time day,beep)."
    _, name, is_coarser = min(candidates)
    both = [name, *time] if is_coarser else [*time, name]
    people = "" if cluster else f"If it names people, pass cluster='{name}'. "
    return (
        f"The column '{name}' tells them apart. {people}If it is part of the time, give the columns from coarse to "
        f"fine: time={both} (--time {','.join(both)})."
    )
