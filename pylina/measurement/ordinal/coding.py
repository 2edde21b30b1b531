"""Answers as category numbers, and an order of items and rows that the answers alone decide."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pylina.base.numeric import normal_density
from pylina.base.types import Floats, Indices

MOST_CATEGORIES = 11
ABSENT = -1
# Where a continuous item is cut, as shares of its answers. Evenly spaced normal scores keep the tails in view.
_CUTS = special.ndtr(np.linspace(-2, 2, MOST_CATEGORIES - 1))


def levels_of(column: Floats) -> Floats:
    return np.unique(column[~np.isnan(column)])


def categories(column: Floats) -> NDArray[np.int8]:
    """0, 1, 2, ... for the answers that occur. An item with more than 11 values is cut at ten quantiles."""
    present = ~np.isnan(column)
    _, level, counts = np.unique(column[present], return_inverse=True, return_counts=True)
    if len(counts) > MOST_CATEGORIES:
        middles = (np.cumsum(counts) - counts / 2) / counts.sum()
        level = np.unique(np.searchsorted(_CUTS, middles), return_inverse=True)[1][level]
    codes = np.full(len(column), ABSENT, dtype=np.int8)
    codes[present] = level
    return codes


def normal_thresholds(codes: Indices, weights: Floats | None = None) -> Floats:
    """The cuts of a standard normal response that give one item's shares of answers."""
    present = codes != ABSENT
    counts = np.bincount(codes[present], None if weights is None else weights[present]) + 1e-9
    return special.ndtri(np.cumsum(counts)[:-1] / counts.sum())


def normal_scores(column: Floats) -> Floats:
    """Φ⁻¹ of each value's middle rank, standardised. A missing value gets 0."""
    present = ~np.isnan(column)
    _, level, counts = np.unique(column[present], return_inverse=True, return_counts=True)
    own = special.ndtri((np.cumsum(counts) - counts / 2) / counts.sum())[level]
    scores = np.zeros(len(column))
    scores[present] = (own - own.mean()) / max(own.std(), 1e-12)
    return scores


def patterns(codes: Indices) -> tuple[Indices, Indices]:
    """The distinct rows of `codes`, and each row's number among them."""
    number = np.zeros(len(codes), dtype=np.int64)
    for column in codes.T:
        if number.max() > 2**58:
            number = np.unique(number, return_inverse=True)[1]
        number = number * (MOST_CATEGORIES + 1) + (column - ABSENT)
    _, first, which = np.unique(number, return_index=True, return_inverse=True)
    return codes[first], which.astype(np.int32)


@dataclass(frozen=True)
class Arrangement:
    """Random numbers are dealt out in this order, so that neither keying nor the order of the data can sway a draw."""

    keys: Floats  # per column, the sign that gives it a long upper tail
    columns: Indices
    rows: Indices


def arrange(values: Floats) -> Arrangement:
    keys, marks, oriented, continuous = np.ones(values.shape[1]), [], [], set()
    for k, column in enumerate(values.T):
        levels = levels_of(column)
        seen = column[~np.isnan(column)]
        if len(levels) > MOST_CATEGORIES:
            continuous.add(k)
        else:
            seen = np.searchsorted(levels, seen)
        z = (seen - seen.mean()) / max(seen.std(), 1e-300)
        skew, tails = np.mean(z * z * z), np.mean((z * z) ** 2)
        keys[k] = -1.0 if skew < -1e-9 else 1.0
        marks.append((round(abs(skew), 7), round(tails, 7)))
        oriented.append(categories(keys[k] * column))
    columns = np.array(sorted(range(len(marks)), key=marks.__getitem__))
    # Rows with the same categories may still differ in a continuous column.
    fine = [keys[k] * values[:, k] for k in columns if k in continuous]
    by: list[NDArray[Any]] = [*fine, *(oriented[k] for k in columns)]
    return Arrangement(keys, columns, np.lexsort(by))


def error_share(thresholds: Floats, error: float) -> float:
    """How much of a standardised response's `error` variance its categories show. The rest is lost in rounding."""
    bounds = np.r_[-np.inf, thresholds, np.inf]
    shown = np.sum(np.diff(normal_density(bounds)) ** 2 / np.diff(special.ndtr(bounds)))
    return float(error / (error + max(1 / shown - 1, 1e-9))) if len(thresholds) else 1.0
