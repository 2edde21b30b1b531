"""Read the columns that say which cluster a row belongs to, and when it was measured."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from pylina.base.design import Design
from pylina.base.errors import Alert, PylinaError, counted
from pylina.base.types import Floats, Indices
from pylina.data import cells
from pylina.data.columns import row_name, to_labels, to_numbers
from pylina.data.names import locate
from pylina.data.sources import Part

_GAP = 1.5  # times the usual interval
_REGULAR = 0.25  # the share of intervals that must be equal, for that to be the usual one
_FAR = 1000  # steps. Nothing is carried over so many


@dataclass(frozen=True)
class Arranged:
    order: Indices  # positions among the part's rows, without those that lack a cluster or a time
    design: Design
    notes: list[str]


def arrange(part: Part, cluster: str | None, time_columns: tuple[str, ...], is_series: bool) -> Arranged:
    """Sort a domain's rows by cluster and time. A series with no time column is taken to be in order already."""
    count = len(part.rows)
    notes: list[str] = []
    clusters = np.zeros(count, dtype=int)
    if cluster is not None:
        clusters = pd.factorize(to_labels(_column(part, cluster, "cluster")), sort=True)[0]
    keys = [_times(_column(part, name, "time"), name) for name in time_columns]
    usable = clusters >= 0
    for name, absent in ((cluster, clusters < 0), *zip(time_columns, map(np.isnan, keys), strict=True)):
        usable &= ~absent
        if absent.any():
            notes.append(Alert(f"Dropped {counted(absent.sum(), 'row')} with no value in '{name}'."))
    complete = np.flatnonzero(usable)
    order = complete[np.lexsort([key[complete] for key in (*keys[::-1], clusters)])]
    clusters, steps = clusters[order], None
    if keys:
        changes = np.diff(np.column_stack([clusters, *(key[order] for key in keys[:-1])]), axis=0).any(axis=1)
        steps = _steps(part, order, keys[-1][order], np.r_[0, np.cumsum(changes)], time_columns[-1], cluster)
    elif is_series:
        steps = np.arange(len(order)) + _FAR * clusters
    return Arranged(order, Design(None if cluster is None else clusters, steps), notes)


def _column(part: Part, name: str, role: str) -> pd.Series:
    position = locate(name, [str(header) for header in part.table.columns], f"The {role} column ")
    return part.table.iloc[part.rows, position]


def _times(column: pd.Series, name: str) -> Floats:
    """The times as numbers: as they stand, by their ordered categories, or in seconds since the earliest."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if not (types.is_datetime64_any_dtype(column) or types.is_timedelta64_dtype(column)):
        first = next((cell for cell in map(cells.tidy, column) if cell is not None), None)
        is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
        if is_ordered or cells.number(first, None) is not None:
            return to_numbers(column, name)
        column = _dates(column.astype(object).map(cells.tidy), name)
    return (column - column.min()).dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)


def _dates(column: pd.Series, name: str) -> pd.Series:
    """Written as 2024-03-01, or in any one way that cannot be read both with the day and with the month first."""
    parses: list[pd.Series] = []
    for convention in ({"format": "ISO8601"}, {"dayfirst": True}, {"dayfirst": False}):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas remarks on the formats that it infers
            dates = pd.to_datetime(column, errors="coerce", utc=True, **convention)
        if (unread := (dates.isna() & column.notna()).to_numpy()).any():
            continue
        if "format" in convention:
            return dates
        parses.append(dates)
    if parses and parses[0].equals(parses[-1]):
        return parses[0]
    position = int(np.argmax(unread if not parses else (parses[0] != parses[1]) & column.notna()))
    problem = "could have the day or the month first" if parses else "is no number or date"
    raise PylinaError(
        f"The time column '{name}' holds '{column.iloc[position]}', which {problem}. Write it as 2024-03-01."
    )


def _steps(part: Part, order: Indices, times: Floats, clusters: Indices, time: str, cluster: str | None) -> Indices:
    """Number the sorted times in units of the usual interval, with a jump of `_FAR` from cluster to cluster."""
    intervals, within = np.diff(times), np.diff(clusters) == 0
    if (repeated := within & (intervals == 0)).any():
        first = int(np.argmax(repeated))
        a, b = (row_name(part.table.index, part.rows[order[k]]) for k in (first, first + 1))
        cure = "Remove one." if cluster else "If they are different people, name that column with cluster= or group=."
        raise PylinaError(f"The time column '{time}' has the same value in {a} and {b}. {cure}")
    if not within.any():
        return _FAR * np.arange(len(times))
    distinct, counts = np.unique(intervals[within].round(9), return_counts=True)
    is_common = counts >= _REGULAR * within.sum()
    # The shortest common interval, since a longer one, such as a night or a weekend, is a gap.
    usual = distinct[is_common][0] if is_common.any() else np.median(intervals[within])
    jumps = np.where(intervals <= _GAP * usual, 1, np.clip(np.round(intervals / usual), 2, _FAR))
    return np.r_[0, np.cumsum(np.where(within, jumps, _FAR))].astype(int)
