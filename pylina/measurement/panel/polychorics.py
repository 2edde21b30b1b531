"""The statistics to which WLSMV is fitted, and their sampling covariances, by the first two stages of Muthén (1984).

Each column's thresholds, or its mean and variance, come from all who answered it. Each correlation then comes from
all who answered both columns. `ordinal.polychoric` does less: a CFA needs no thresholds, and no exact polyserials.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from pylina.base.numeric import normal_density, row_chunks
from pylina.base.types import Floats, Indices
from pylina.measurement.ordinal.polychoric import cell_shares
from pylina.measurement.panel.solution import Moments
from pylina.measurement.panel.wide import WideGroup

_FAR = 8.0  # stands for an infinite threshold
_LARGEST = 0.999
_MOST_STEPS = 100


@dataclass(frozen=True)
class Statistics:
    """In order: all thresholds, the continuous columns' means, their variances, and the pairs of `np.triu_indices`."""

    moments: Moments
    values: Floats
    cov: Floats  # their sampling covariance matrix, times the number of people


@dataclass(frozen=True)
class _Margin:
    """One column. Its parameters are its thresholds, or its mean and its variance."""

    parameters: Floats
    codes: Indices  # categories from 0, or 0 for a continuous answer; -1 where missing
    z: Floats | None  # the standard scores of a continuous column
    influence: Floats  # (people, parameters); an estimate's error is about the weighted sum of its column

    @property
    def bounds(self) -> Floats:
        return np.r_[-_FAR, self.parameters, _FAR]

    @property
    def sd(self) -> float:
        return 1.0 if self.z is None else float(np.sqrt(self.parameters[1]))


# A correlation; each person's score for it; and the sums of that score times the scores for each margin's parameters.
_Pair = tuple[float, Floats, Floats, Floats]


def estimate(group: WideGroup) -> Statistics:
    weights, (n, p) = group.weights, group.values.shape
    margins = [_margin(group.values[:, k], group.levels[k], weights) for k in range(p)]
    ordinal = [margin for margin in margins if margin.z is None]
    continuous = [margin for margin in margins if margin.z is not None]
    marginal = [(m, k) for m in ordinal for k in range(len(m.parameters))] + [
        (m, k) for k in (0, 1) for m in continuous
    ]
    a, b = np.triu_indices(p, 1)
    influence = np.empty((len(marginal) + len(a), n), dtype=np.float32)
    influence[: len(marginal)] = [margin.influence[:, k] for margin, k in marginal]
    cov = np.diag([margin.sd**2 for margin in margins])
    polychorics = _polychorics(margins, weights)
    for row, (j, k) in enumerate(zip(a.tolist(), b.tolist(), strict=True), len(marginal)):
        first, second = sorted((margins[j], margins[k]), key=lambda margin: margin.z is None)
        if first.z is None:
            r, scores, by_first, by_second = polychorics(j, k)
        else:
            r, scores, by_first, by_second = (_polyserial if second.z is None else _pearson)(first, second, weights)
        # The score, less what the estimated margins take of it, over the information.
        of_pair = (scores - first.influence @ by_first - second.influence @ by_second) / (weights @ scores**2 + 1e-12)
        for margin in (first, second):
            if margin.z is not None:  # from the correlation to the covariance
                of_pair += r * margin.influence[:, 1] / (2 * margin.sd**2)
        cov[j, k] = cov[k, j] = r * first.sd * second.sd
        influence[row] = of_pair * first.sd * second.sd
    products = np.zeros((len(influence), len(influence)))
    for rows in row_chunks(n, len(influence) // 8):
        weighted = influence[:, rows] * weights[rows]
        products += weighted @ weighted.T
    mean = np.array([0.0 if margin.z is None else margin.parameters[0] for margin in margins])
    thresholds = tuple(margin.parameters if margin.z is None else np.zeros(0) for margin in margins)
    values = np.r_[[margin.parameters[k] for margin, k in marginal], cov[a, b]]
    return Statistics(Moments(mean, cov, thresholds), values, n * products)


def _margin(column: Floats, levels: Floats, weights: Floats) -> _Margin:
    present = ~np.isnan(column)
    total = weights[present].sum()
    if len(levels):
        codes = np.where(present, np.searchsorted(levels, column), -1)
        below = np.cumsum(np.bincount(codes[present], weights[present]))[:-1] / total
        thresholds = special.ndtri(below)
        moves = (codes[:, None] <= np.arange(len(below))) - below
        return _Margin(thresholds, codes, None, present[:, None] * moves / (total * normal_density(thresholds)))
    mean = weights[present] @ column[present] / total
    variance = weights[present] @ (column[present] - mean) ** 2 / total
    z = np.nan_to_num(column - mean) / np.sqrt(variance)
    scores = present[:, None] * np.column_stack([z, (z * z - 1) / 2])
    # As in lavaan, the information is the product of the scores. That of a column with two values is singular.
    influence = scores @ np.linalg.pinv(scores.T @ (weights[:, None] * scores), 1e-8) * [np.sqrt(variance), variance]
    return _Margin(np.array([mean, variance]), present - 1, z, influence)


def _polychorics(margins: list[_Margin], weights: Floats) -> Callable[[int, int], _Pair]:
    """Fit every pair of ordinal columns at once (Olsson 1979), and give a function that looks one up."""
    ordinal = np.array([k for k, margin in enumerate(margins) if margin.z is None])
    size = max(len(margins[k].parameters) for k in ordinal) + 1
    bounds = np.full((len(margins), size + 1), _FAR)
    for k in ordinal:
        bounds[k, : len(margins[k].bounds)] = margins[k].bounds
    a, b = (ordinal[side] for side in np.triu_indices(len(ordinal), 1))

    def cells(j: int, k: int) -> Indices:
        """Each person's cell of the cross table. The first row and column are for a missing answer."""
        return (margins[j].codes + 1) * (size + 1) + margins[k].codes + 1

    tables = [np.bincount(cells(j, k), weights, (size + 1) ** 2) for j, k in zip(a, b, strict=True)]
    observed = np.array(tables, dtype=float).reshape(-1, size + 1, size + 1)[:, 1:, 1:]
    counts = observed.copy()
    for table, j, k in zip(counts, a, b, strict=True):
        _fill_empty_cell(table[: len(margins[j].parameters) + 1, : len(margins[k].parameters) + 1])
    h, g = bounds[a, :, None], bounds[b, None, :]
    r = _likeliest_correlations(counts, h, g)[:, None, None]
    shares, slopes = cell_shares(h, g, r)
    scores = slopes / shares
    weighted = observed * scores / shares
    by_rows = _through_thresholds(weighted, h, g, r)
    by_columns = _through_thresholds(weighted.transpose(0, 2, 1), g.transpose(0, 2, 1), h.transpose(0, 2, 1), r)
    padded = np.pad(scores, ((0, 0), (1, 0), (1, 0))).reshape(len(a), -1)
    position = {pair: number for number, pair in enumerate(zip(a, b, strict=True))}

    def look_up(j: int, k: int) -> _Pair:
        at, first, second = position[j, k], len(margins[j].parameters), len(margins[k].parameters)
        return float(r[at, 0, 0]), padded[at, cells(j, k)], by_rows[at, :first], by_columns[at, :second]

    return look_up


def _fill_empty_cell(table: Floats) -> None:
    """An empty cell in a 2 by 2 table would mean a correlation of ±1. As lavaan does, move half a person into it."""
    if table.shape == (2, 2) and np.count_nonzero(table) == 3:
        row, col = np.argwhere(table == 0)[0]
        table += (0.5 if row == col else -0.5) * np.array([[1, -1], [-1, 1]])


def _likeliest_correlations(counts: Floats, h: Floats, g: Floats) -> Floats:
    """Fisher scoring, with the thresholds held fixed."""
    r, active = np.zeros(len(counts)), np.arange(len(counts))
    for _ in range(_MOST_STEPS):
        shares, slopes = cell_shares(h[active], g[active], r[active, None, None])
        observed, scores = counts[active], slopes / shares
        expected = observed.sum(axis=(1, 2)) * (slopes * scores).sum(axis=(1, 2))
        information = np.maximum(expected, (observed * scores**2).sum(axis=(1, 2)))
        room = (1 - np.abs(r[active])) / 2
        step = np.clip((observed * scores).sum(axis=(1, 2)) / (information + 1e-12), -room, room)
        before = r[active]
        r[active] = np.clip(before + step, -_LARGEST, _LARGEST)
        if not len(active := active[np.abs(r[active] - before) > 1e-8]):
            break
    return r


def _through_thresholds(weighted: Floats, h: Floats, g: Floats, r: Floats) -> Floats:
    """(pairs, thresholds): the sum over the cells of `weighted` times the cell's derivative in a row threshold."""
    cuts = h[:, 1:-1]
    along = normal_density(cuts) * np.diff(special.ndtr((g - r * cuts) / np.sqrt(1 - r * r)), axis=2)
    return -(np.diff(weighted, axis=1) * along).sum(axis=2)


def _root_of(score: Callable[[float], float]) -> float:
    """The correlation at which the sum of the scores is 0. The search widens from 0, as the far tails underflow."""
    sign, inner = np.copysign(1.0, score(0.0)), 0.0
    for outer in sign * np.array([0.5, 0.8, 0.95, 0.99, _LARGEST]):
        if sign * score(outer) <= 0:
            return float(optimize.brentq(score, inner, outer, xtol=1e-9))
        inner = outer
    return float(inner)


def _polyserial(continuous: _Margin, ordinal: _Margin, weights: Floats) -> _Pair:
    """Given z, the answer's probability is `Φ(upper) - Φ(lower)`, with each bound `(τ - r z) / √(1 - r²)`."""
    both = (continuous.codes >= 0) & (ordinal.codes >= 0)
    z, codes, w = np.asarray(continuous.z)[both], ordinal.codes[both], weights[both]
    bounds = np.r_[-100.0, ordinal.parameters, 100.0][np.stack([codes, codes + 1])]

    def scores_at(r: float) -> tuple[Floats, Floats]:
        """For r, and for the lower and the upper threshold."""
        spread = np.sqrt(1 - r * r)
        ends = (bounds - r * z) / spread
        share = np.maximum(special.ndtr(ends[1]) - special.ndtr(ends[0]), 1e-300)
        for_bounds = np.array([[-1], [1]]) * normal_density(ends) / (share * spread)
        return (for_bounds * (r * bounds - z)).sum(axis=0) / spread**2, for_bounds

    r = _root_of(lambda r: float(w @ scores_at(r)[0]))
    for_r, for_bounds = scores_at(r)
    size = len(ordinal.parameters) + 2
    by_thresholds = sum(np.bincount(codes + side, w * for_r * for_bounds[side], size) for side in (0, 1))
    by_moments = _through_moments(continuous, z, z + r * for_bounds.sum(axis=0), w * for_r)
    scores = np.zeros(len(both))
    scores[both] = for_r
    return r, scores, by_moments, np.asarray(by_thresholds)[1:-1]


def _pearson(first: _Margin, second: _Margin, weights: Floats) -> _Pair:
    both = (first.codes >= 0) & (second.codes >= 0)
    x, y, w = np.asarray(first.z), np.asarray(second.z), weights * both

    def scores_at(r: float) -> Floats:
        return both * (r * (1 - r * r) + (x - r * y) * (y - r * x)) / (1 - r * r) ** 2

    r = _root_of(lambda r: float(w @ scores_at(r)))
    scores = scores_at(r)
    by_first = _through_moments(first, x, (x - r * y) / (1 - r * r), w * scores)
    return r, scores, by_first, _through_moments(second, y, (y - r * x) / (1 - r * r), w * scores)


def _through_moments(margin: _Margin, z: Floats, pull: Floats, weighted: Floats) -> Floats:
    """The sums of `weighted` times the scores for a mean and a variance. `pull` is minus the slope in z."""
    return np.array([weighted @ pull / margin.sd, weighted @ (z * pull - 1) / (2 * margin.sd**2)])
