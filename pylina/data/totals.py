"""Find the rows that sum or average the others, whatever they are called."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pylina.base.errors import listed
from pylina.base.types import Floats

_FEWEST_ROWS, _MOST_SUMMARIES = 10, 5
_AGREEING = 0.8  # of the columns; an ID may have been counted where the items were summed


def summary_rows(table: pd.DataFrame) -> dict[int, str]:
    """By position, what such a row holds. They stand in a block at the end or at the start."""
    if len(table) < _FEWEST_ROWS + _MOST_SUMMARIES:
        return {}
    numbers = [column for _, column in table.items() if column.dtype.kind in "iuf"]
    ends = [*range(_MOST_SUMMARIES), *range(len(table) - _MOST_SUMMARIES, len(table))]
    blocks = [block for size in range(1, _MOST_SUMMARIES + 1) for block in (ends[-size:], ends[:size])]
    with np.errstate(all="ignore"):
        votes = [_matches(column.to_numpy(dtype=float, na_value=np.nan), ends, blocks) for column in numbers]
    found: dict[int, str] = {}
    for b, block in enumerate(blocks):
        kinds = {}
        for k, row in enumerate(block):
            cast = [own[b][k] for own in votes if own[b][k] is not None]
            for kind in ("sums", "means", "standard deviations"):
                if cast.count(kind) >= max(3, _AGREEING * len(cast)):
                    kinds[row] = kind
        if (block[-1] if block[0] == 0 else block[0]) in kinds:  # the innermost row must be one itself
            found |= kinds
    return found


def _matches(column: Floats, ends: list[int], blocks: list[list[int]]) -> list[list[str | None]]:
    """Per block and row, the statistic of the other rows that the cell equals: '' for none, None if it cannot tell."""
    inner = column[_MOST_SUMMARIES:-_MOST_SUMMARIES]
    inner = inner[~np.isnan(inner)]
    if len(inner) < _FEWEST_ROWS or np.ptp(inner) == 0:
        return [[None] * len(block) for block in blocks]
    moments, is_whole = np.array([len(inner), inner.sum(), inner @ inner]), bool((inner == np.round(inner)).all())
    found = []
    for block in blocks:
        kept = column[[row for row in ends if row not in block]]
        count, total, squares = moments + np.array([np.isfinite(kept).sum(), np.nansum(kept), np.nansum(kept**2)])
        sd = np.sqrt((squares - total**2 / count) / (count - 1))
        statistics = {"sums": total, "means": total / count, "standard deviations": sd}
        own: list[str | None] = []
        for cell in column[block]:
            # A spreadsheet rounds what it shows. Among whole numbers, a fraction is suspect in itself.
            slack = 0.051 if is_whole and cell != np.round(cell) else min(0.0051, sd / 100)
            equal = (kind for kind, value in statistics.items() if abs(cell - value) <= slack + 1e-6 * abs(value))
            own.append(None if np.isnan(cell) else next(equal, ""))
        found.append(own)
    return found


def described(rows: dict[int, str]) -> str:
    return listed(f"row {row + 1} (the {kind} of the other rows)" for row, kind in sorted(rows.items()))
