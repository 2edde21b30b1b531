"""Tell which of a date's three numbers is the day, the month and the year."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pylina.base.types import Floats, Indices

# The positions of the year, the month and the day.
_READINGS = {"day, month, year": (2, 1, 0), "month, day, year": (2, 0, 1), "year, month, day": (0, 1, 2)}
_FIRST_OF_1900S = 69  # among two-digit years, as in POSIX
_OUT_OF_ORDER = 0.05  # the share of steps that may go against the others, in rows that count as sorted
_SHORTEST_MONTH, _MONTHS_DIFFER = 28, 3  # days
_STUDY_YEARS = 2


class UnreadableError(ValueError):
    def __init__(self, problem: str, row: int) -> None:
        super().__init__(problem)
        self.row = row


def settle(fields: Floats, series: Indices) -> tuple[Floats, str]:
    """Days since 1970 for `fields` (rows, 3), NaN where they are; and the reading and its ground, if it took one."""
    days = np.full(len(fields), np.nan)
    rows = np.flatnonzero(~np.isnan(fields[:, 0]))
    if not len(rows):
        return days, ""
    rows = rows[np.argsort(series[rows], kind="stable")]
    fields, series = fields[rows], series[rows]
    readings = {name: _days(fields, positions) for name, positions in _READINGS.items()}
    possible = {name: each for name, each in readings.items() if not np.isnan(each).any()}
    if not possible:
        unread = min((np.isnan(each) for each in readings.values()), key=np.sum)
        raise UnreadableError("is no date, if it is read as the others are", int(rows[np.argmax(unread)]))
    ground = ""
    for reason, narrow in _GROUNDS.items():
        if len({each.tobytes() for each in possible.values()}) > 1:
            possible, ground = {name: possible[name] for name in narrow(possible, fields, series) or possible}, reason
    (name, chosen), *others = possible.items()
    for _, other in others:
        if (other != chosen).any():
            problem = "could have the day or the month first, and the order of the rows does not say which"
            raise UnreadableError(problem, int(rows[np.argmax(other != chosen)]))
    days[rows] = chosen
    return days, ground and f"{name}, {ground}"


def _days(fields: Floats, positions: tuple[int, int, int]) -> Floats:
    """A year of four digits in front is in no doubt, whatever the rest of the column holds."""
    year, month, day = np.where(fields[:, :1] > 99, fields, fields[:, positions]).astype(int).T
    year = np.where(year > 99, year, year + np.where(year < _FIRST_OF_1900S, 2000, 1900))
    dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    days = (dates.to_numpy(dtype="datetime64[D]") - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    return np.where((month <= 12) & (day <= 31), days, np.nan)  # pandas would carry a day of 101 into the month


def _against_the_flow(values: Floats, series: Indices) -> float:
    """The share of steps that go the rarer way, so that newest first is in order too."""
    steps = np.diff(values)[np.diff(series) == 0]
    return float(min((steps > 0).sum(), (steps < 0).sum()) / max(np.count_nonzero(steps), 1))


def _in_order(possible: dict[str, Floats], fields: Floats, series: Indices) -> list[str]:
    """Rows that are sorted as text say nothing: that puts the first number first, whatever it is."""
    shares = {name: _against_the_flow(days, series) for name, days in possible.items()}
    least = min(shares.values())
    if least > _OUT_OF_ORDER or _against_the_flow(fields @ [1e8, 1e4, 1], series) <= least:
        return []
    return [name for name, share in shares.items() if share <= 2 * least]


def _most_even(possible: dict[str, Floats], fields: Floats, series: Indices) -> list[str]:
    uneven = {}
    for name, days in possible.items():
        intervals = np.diff(days[np.lexsort((days, series))])[np.diff(series) == 0]
        intervals = intervals[intervals > 0]
        usual = np.median(intervals) if len(intervals) else 0
        uneven[name] = np.count_nonzero(np.abs(intervals - usual) > (_MONTHS_DIFFER if usual >= _SHORTEST_MONTH else 0))
    return [name for name, count in uneven.items() if count <= 2 * min(uneven.values())]


def _within_few_years(possible: dict[str, Floats], fields: Floats, series: Indices) -> list[str]:
    """A day that is read as a year spreads a month over three decades."""
    years = {name: np.ptp(days) / 365 for name, days in possible.items()}
    is_brief = min(years.values()) <= _STUDY_YEARS
    return [name for name, span in years.items() if is_brief and span <= 2 * _STUDY_YEARS]


def _shortest_of_same_order(possible: dict[str, Floats], fields: Floats, series: Indices) -> list[str]:
    orders = {np.argsort(days, kind="stable").tobytes() for days in possible.values()}
    return [min(possible, key=lambda name: np.ptp(possible[name]))] if len(orders) == 1 else []


# In the order in which they are asked. Each names the readings that it leaves, or none if it cannot tell.
_GROUNDS = {
    "which puts the rows in order": _in_order,
    "which spaces them most evenly": _most_even,
    "which does not spread them over many years": _within_few_years,
    "though another reading gives the same order": _shortest_of_same_order,
}
