"""Read a column of numbers, dates, stamps or times of day, as apps and spreadsheets write them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
from dateutil import parser
from pandas.api import types

from pylina.base.errors import PylinaError
from pylina.base.types import Floats, Indices
from pylina.data import cells, day_or_month, time_zones
from pylina.data.columns import row_name, to_numbers

DAY = 86400.0  # seconds
SMALLEST_PACKED = 190001  # of the numbers that may be dates

_EPOCH = datetime(1970, 1, 1)
_NO_DATE = datetime(4, 1, 1)  # what dateutil fills in for the parts that a text leaves out
_THREE_NUMBERS = re.compile(r"(?:[^\W\d]+\.?,? )?(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{1,2})(?!\d)[.,T_ ]*(.*)")
_CLOCK = re.compile(r"\d{1,2}(?::\d\d){1,2}(?:[.,]\d+)?(?: ?[AP]M)?|\d{1,2} ?[AP]M", re.IGNORECASE)
_NAMES_A_DATE = re.compile(r"\d{4}|[A-Za-z]{3}")  # dateutil would also make a date of '18-24'
_PACKED_FORMATS = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_PACKED_YEARS = (1900, 2100)
_CELLS_TO_GLANCE_AT = 5
# Ways to count time in one number: the seconds in a unit, and the count at the start of 1970.
_SERIALS = {"a spreadsheet's days": (DAY, 25569), "Unix seconds": (1, 0), "Unix milliseconds": (1e-3, 0)}
_SERIAL_YEARS = (2000, 2050)


@dataclass(frozen=True)
class Times:
    values: Floats  # numbers as they stand, or else seconds: since 1970 for dates, since midnight for times of day
    clock: Floats | None = None  # seconds since midnight, as written. None for plain numbers
    is_utc: bool = False  # so that the clock need not be the person's
    note: str = ""  # how the column was read, where that took a judgement

    def take(self, rows: Indices) -> Times:
        clock = None if self.clock is None else self.clock[rows]
        return Times(self.values[rows], clock, self.is_utc, self.note)


def read(column: pd.Series, name: str, series: Indices) -> Times:
    """`series` numbers each row's person or domain, within which the order of the rows may tell day from month."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if types.is_timedelta64_dtype(column):
        return Times(column.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan))
    if types.is_datetime64_any_dtype(column):
        return _of_datetimes(column)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return Times(to_numbers(column, name))
    if _holds_numbers(column):
        numbers = to_numbers(column, name)
        return _packed(numbers) or Times(numbers)
    return _of_text(column, name, series)


def with_serial_clock(times: Times, name: str) -> Times:
    """Numbers that count days or seconds from an epoch have a time of day, and so nights. Others stay as they are."""
    present = times.values[~np.isnan(times.values)]
    if times.clock is not None or not len(present):
        return times
    for kind, (unit, start) in _SERIALS.items():
        years = 1970 + (present - start) * unit / (365.25 * DAY)
        seconds = np.round((times.values - start) * unit, 3)
        if _SERIAL_YEARS[0] <= years.min() and years.max() <= _SERIAL_YEARS[1] and np.nanmax(seconds % DAY) > 0:
            return Times(seconds, seconds % DAY, is_utc=start == 0, note=f"Read the numbers in '{name}' as {kind}.")
    return times


def looks_dated(column: pd.Series) -> bool:
    """Whether the column's first cells are dates. It is quick enough to ask of every column of a table."""
    if isinstance(column.dtype, pd.PeriodDtype) or types.is_datetime64_any_dtype(column):
        return True
    if types.is_numeric_dtype(column):
        return not types.is_complex_dtype(column) and _packed(column.to_numpy(dtype=float, na_value=np.nan)) is not None
    first = _first_cells(column)
    try:
        return bool(first) and all(_is_date(cell) for cell in first)
    except (ValueError, OverflowError):
        return False


def _is_date(cell: object) -> bool:
    text = time_zones.split(_as_text(cell))[0]
    return _THREE_NUMBERS.fullmatch(text) is not None or (not _CLOCK.fullmatch(text) and np.isfinite(_spelt(text)))


def _first_cells(column: pd.Series) -> list[object]:
    tidied = (cell for cell in map(cells.tidy, column) if cell is not None)
    return [cell for _, cell in zip(range(_CELLS_TO_GLANCE_AT), tidied, strict=False)]


def _holds_numbers(column: pd.Series) -> bool:
    return types.is_numeric_dtype(column) or all(
        cells.number(cell, None) is not None for cell in _first_cells(column)[:1]
    )


def _of_datetimes(column: pd.Series) -> Times:
    written = column.dt.tz_localize(None)
    instants = written if column.dt.tz is None else column.dt.tz_convert("UTC").dt.tz_localize(None)
    return Times(_seconds(instants), _seconds(written) % DAY, str(column.dt.tz) == "UTC")


def _seconds(dates: pd.Series) -> Floats:
    return (dates.to_numpy(dtype="datetime64[us]") - np.datetime64(_EPOCH)) / np.timedelta64(1, "s")


def _packed(numbers: Floats) -> Times | None:
    """Numbers such as 20240310, if every one of them is a date."""
    present = np.isfinite(numbers)
    if (
        not present.any()
        or numbers[present].min() < SMALLEST_PACKED
        or numbers[present].max() > 1e14
        or (numbers[present] % 1).any()
    ):
        return None
    digits = pd.Series(numbers[present].astype(np.int64)).astype(str)
    if (width := len(digits[0])) not in _PACKED_FORMATS or (digits.str.len() != width).any():
        return None
    dates = pd.to_datetime(digits, format=_PACKED_FORMATS[width], errors="coerce")
    if not dates.dt.year.between(*_PACKED_YEARS).all():
        return None
    seconds = np.full(len(numbers), np.nan)
    seconds[present] = _seconds(dates)
    return Times(seconds, seconds % DAY)


def _of_text(column: pd.Series, name: str, series: Indices) -> Times:
    codes, distinct = pd.factorize(column.astype(object).map(cells.tidy))
    if all(isinstance(cell, timedelta) for cell in distinct):
        return Times(np.array([*(cell.total_seconds() for cell in distinct), np.nan])[codes])

    def refusal(k: int, problem: str) -> PylinaError:
        row = row_name(column.index, int(np.argmax(codes == k)))
        return PylinaError(
            f"The time column '{name}' holds '{distinct[k]}', which {problem} ({row}). "
            "Write it as 2024-03-01 or 2024-03-01 14:30."
        )

    texts, zones = zip(*(time_zones.split(_as_text(cell)) for cell in distinct), strict=True)
    # A last entry of NaN is picked by the code -1 of a missing cell.
    seconds = np.full(len(texts) + 1, np.nan)
    fields = np.full((len(texts) + 1, 3), np.nan)  # of the dates that are three numbers
    is_clock = _CLOCK.fullmatch(texts[0]) is not None
    for k, text in enumerate(texts):
        try:
            if match := _THREE_NUMBERS.fullmatch(text):
                fields[k] = [int(field) for field in match.group(1, 3, 4)]
            seconds[k] = _time_of_day(text) if is_clock else _time_of_day(match[5]) if match else _spelt(text)
        except (ValueError, OverflowError):
            raise refusal(k, "is no number or date") from None
    if is_clock:
        return Times(seconds[codes], seconds[codes])
    try:
        days, how = day_or_month.settle(fields[codes], series)
    except day_or_month.UnreadableError as error:
        raise refusal(codes[error.row], str(error)) from None
    written = seconds[codes] + DAY * np.nan_to_num(days)
    offsets = time_zones.offsets(np.array([*zones, ""])[codes], written, name)
    is_utc = all(zones) and not offsets.any()
    return Times(written - offsets, written % DAY, is_utc, how and f"Read the dates in '{name}' as {how}.")


def _as_text(cell: object) -> str:
    text = cell.isoformat() if isinstance(cell, date) else str(cell)
    return re.sub(r"(?i)(?<=[\d ])([ap])\. ?m\.?", r"\1m", text)


def _time_of_day(text: str) -> float:
    """Seconds since midnight. After a date, some locales write 14.30 or 14h30."""
    text = re.sub(r"^(\d{1,2})[.h-](\d\d)(?:[.-](\d\d))?", lambda m: ":".join(filter(None, m.groups())), text)
    text = text.removeprefix("at ").removeprefix("- ").removesuffix(" Uhr")
    if not text:
        return 0.0
    if not _CLOCK.fullmatch(text := f"{text}:00" if text.isdecimal() else text):
        raise ValueError(text)
    return (parser.parse(text, default=_NO_DATE) - _NO_DATE).total_seconds()


def _spelt(text: str) -> float:
    """Seconds since 1970 of a date that is not three numbers, such as '10 Mar 2024', '10MAR2024:14:30' or '2024Q1'."""
    if not _NAMES_A_DATE.search(text):
        raise ValueError(text)
    if re.fullmatch(r"\d{4}-?Q[1-4]", text):
        return float(pd.Timestamp(text).timestamp())
    parsed = parser.parse(re.sub(r"(?<=[A-Za-z]{3})(\d{2,4}):", r"\1 ", text), default=_NO_DATE, ignoretz=True)
    if parsed.year == _NO_DATE.year:
        raise ValueError(text)
    return (parsed - _EPOCH).total_seconds()
