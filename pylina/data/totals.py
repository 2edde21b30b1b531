"""Find the rows that sum or average the others, whatever they are called."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pylina.base.errors import listed
from pylina.base.numeric import row_chunks
from pylina.base.types import Floats, Mask

_KINDS = ("sums", "means", "standard deviations")
_FEWEST_ROWS, _FEWEST_COLUMNS, _MOST_SUMMARIES = 10, 3, 5
_AGREEING = 0.8  # of the columns; an ID may have been counted where the items were summed


def summary_rows(table: pd.DataFrame) -> dict[int, str]:
    """By position, what such a row holds. They stand in a block at the end or at the start."""
    if len(table) < _FEWEST_ROWS + _MOST_SUMMARIES:
        return {}
    numbers = table.select_dtypes(["integer", "floating"])
    if numbers.shape[1] < _FEWEST_COLUMNS:
        return {}
    end_rows = [*range(_MOST_SUMMARIES), *range(len(table) - _MOST_SUMMARIES, len(table))]
    summaries: dict[int, str] = {}
    with np.errstate(all="ignore"):
        end_values = numbers.iloc[end_rows].to_numpy(dtype=float, na_value=np.nan)
        # The middle rows cannot be summaries, so one pass over them serves every block that is tried.
        middle = _Moments.of(numbers.iloc[_MOST_SUMMARIES:-_MOST_SUMMARIES])
        for size in range(1, _MOST_SUMMARIES + 1):
            for block, rest, innermost in (
                (slice(size), slice(size, None), size - 1),
                (slice(-size, None), slice(-size), 0),
            ):
                kinds = _summary_kinds(end_values[block], middle, end_values[rest])
                if kinds[innermost]:  # or else the block is too large, and has taken in a row of data
                    summaries |= {row: kind for row, kind in zip(end_rows[block], kinds, strict=True) if kind}
    return summaries


@dataclass(frozen=True)
class _Moments:
    sums: Floats  # (3, columns): the count, the sum and the sum of squares
    is_whole: Mask  # per column, whether it holds only whole numbers

    @classmethod
    def of(cls, table: pd.DataFrame) -> _Moments:
        sums, is_whole = np.zeros((3, table.shape[1])), np.ones(table.shape[1], dtype=bool)
        for rows in row_chunks(*table.shape):
            values = table.iloc[rows].to_numpy(dtype=float, na_value=np.nan)
            sums += _power_sums(values)
            is_whole &= ~(np.abs(values - np.round(values)) > 0).any(axis=0)
        return cls(sums, is_whole)


def _power_sums(values: Floats) -> Floats:
    seen = ~np.isnan(values)
    filled = np.where(seen, values, 0)
    return np.array([seen.sum(axis=0), filled.sum(axis=0), (filled * filled).sum(axis=0)])


def _summary_kinds(rows: Floats, middle: _Moments, others: Floats) -> list[str]:
    """Per row, the statistic of all the other rows that it holds, or ''."""
    count, total, squares = middle.sums + _power_sums(others)
    sd = np.sqrt((squares - total**2 / count) / (count - 1))
    is_informative = ~np.isnan(rows) & (count >= _FEWEST_ROWS) & (sd > 0)
    # A spreadsheet rounds what it shows. Among whole numbers, a fraction is suspect in itself.
    slack = np.where(middle.is_whole & (rows != np.round(rows)), 0.051, np.minimum(0.0051, sd / 100))
    statistics = np.array([total, total / count, sd])[:, None]
    agreeing = (is_informative & (np.abs(rows - statistics) <= slack + 1e-6 * np.abs(statistics))).sum(axis=2)
    holds = agreeing >= np.maximum(_FEWEST_COLUMNS, _AGREEING * is_informative.sum(axis=1))
    return [_KINDS[by_kind.argmax()] if by_kind.any() else "" for by_kind in holds.T]


def described(rows: dict[int, str]) -> str:
    """The result of `summary_rows`, in words for a note."""
    return listed(f"row {row + 1} (the {kind} of the other rows)" for row, kind in sorted(rows.items()))
