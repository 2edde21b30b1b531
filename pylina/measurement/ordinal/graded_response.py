"""One factor's graded response model (Samejima 1969) with a free density, by marginal likelihood on a grid.

`P(answer ≤ c | f) = Φ(t_c - a f)`. The factor's log-density is a normal's plus a weighted sum of bumps. The weights
have a normal prior, which leans towards the normal where the answers say little, and also fixes the factor's scale.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pylina.base.numeric import normal_density
from pylina.base.types import Floats, Indices
from pylina.measurement.ordinal import coding

GRID = np.linspace(-5, 5, 45)
_BUMPS = np.exp(-(((GRID[:, None] - np.linspace(-3.5, 3.5, 11)) / 0.7) ** 2) / 2)
_PRIOR_SD = 1.5
_PRIOR_SDS = np.geomspace(0.25, 3, 12)  # from which the answers choose
_SLOPE_PRIOR_SD = 5.0  # keeps an item that repeats another from running off to a loading of 1
_MOST_STEPS = 80
_TOLERANCE = 1e-3  # in log-likelihood
_RESAMPLE_TOLERANCE = 0.1  # resampling itself moves the maximum by half a nat per parameter


@dataclass(frozen=True)
class GradedResponse:
    """A fitted model, for a standardised factor and standardised responses."""

    points: Floats  # the grid, in units of the factor
    density: Floats  # the mass at each point
    loadings: Floats
    thresholds: list[Floats]
    reliability: float  # the share of the factor's variance that the answers show
    gain: float  # in log-likelihood, over a normal density
    shape_cov: Floats  # the sampling covariance of `density`


def category_chances(bounds: Floats, means: Floats) -> Floats:
    """(..., categories, points), for `bounds` (..., categories + 1) and the response's `means` (..., points)."""
    gaps = bounds[..., :, None] - means[..., None, :]
    upper, lower = gaps[..., 1:, :], gaps[..., :-1, :]
    flipped = lower > 0  # the difference of two numbers near 1 would lose its digits
    chances = special.ndtr(np.where(flipped, -lower, upper)) - special.ndtr(np.where(flipped, -upper, lower))
    return np.maximum(chances, 1e-30)


def with_ends(thresholds: list[Floats]) -> Floats:
    """(items, categories + 1). An item with fewer categories is padded with empty ones."""
    bounds = np.full((len(thresholds), max(map(len, thresholds)) + 2), np.inf)
    for row, own in zip(bounds, thresholds, strict=True):
        row[: len(own) + 1] = [-np.inf, *own]
    return bounds


def log_likelihoods(chances: Floats, codes: Indices) -> Floats:
    """(rows, points), from `chances` (items, categories, points) and `codes` (rows, items)."""
    logs = np.concatenate([np.log(chances), np.zeros_like(chances[:, :1])], axis=1)  # the last is for a missing answer
    total = np.zeros((len(codes), chances.shape[-1]))
    for own, column in zip(logs, codes.T, strict=True):
        total += own[column]
    return total


def fit(codes: Indices, loadings: Floats, free_density: bool = True, is_resample: bool = False) -> GradedResponse:
    """`codes` is (rows, items), and `loadings` holds standardised start values."""
    problem = _Likelihood(codes, _RESAMPLE_TOLERANCE if is_resample else _TOLERANCE)
    loadings = np.clip(loadings, -0.95, 0.95)
    spread = np.sqrt(1 - loadings**2)
    cuts = [coding.normal_thresholds(column) / own for column, own in zip(codes.T, spread, strict=True)]
    start = np.concatenate([loadings / spread, *cuts, np.zeros(_BUMPS.shape[1])])
    normal = problem.maximised(problem.at(start), len(start) - _BUMPS.shape[1], most_steps=3 if free_density else 30)
    best = problem.maximised(normal, len(start), _MOST_STEPS) if free_density else normal
    gain = best.value - normal.value
    if free_density:
        problem.adapt_prior(best)
        best = problem.maximised(problem.at(best.parameters), len(start), _MOST_STEPS)
    return replace(problem.standardised(best), gain=gain)


def normal_factor() -> GradedResponse:
    """For a factor that has too few items of its own to show a density."""
    density = special.softmax(-(GRID**2) / 2)
    return GradedResponse(GRID, density, np.zeros(0), [], 0.0, 0.0, np.zeros((len(GRID), len(GRID))))


@dataclass(frozen=True)
class _Point:
    parameters: Floats  # the slopes, then each item's thresholds, then the bumps' weights
    value: float  # the log-likelihood plus the log-prior
    bounds: Floats
    chances: Floats
    density: Floats
    posterior: Floats  # (patterns, points)


class _Likelihood:
    def __init__(self, codes: Indices, tolerance: float = _TOLERANCE) -> None:
        self._tolerance = tolerance
        self._codes, which = coding.patterns(codes)
        self._counts = np.bincount(which).astype(float)
        self._items, self._sizes = codes.shape[1], codes.max(axis=0).astype(int)
        self._first_cut = self._items + np.r_[0, np.cumsum(self._sizes)]
        self._precision = np.r_[
            np.full(self._items, _SLOPE_PRIOR_SD**-2),
            np.zeros(self._sizes.sum()),
            np.full(_BUMPS.shape[1], _PRIOR_SD**-2),
        ]
        # Where each answer lies in the flattened (items, categories, patterns), and in (patterns, parameters).
        self._is_answered, pattern = self._codes.T != coding.ABSENT, np.arange(len(self._codes))
        answers = np.where(self._is_answered, self._codes.T, 0).astype(int)
        self._answer_cells = (np.arange(self._items)[:, None] * (self._sizes.max() + 1) + answers) * len(
            pattern
        ) + pattern
        self._cut_cells = pattern * len(self._precision) + self._first_cut[:-1, None] + answers

    def _cuts(self, parameters: Floats) -> list[Floats]:
        return np.split(parameters, self._first_cut)[1:-1]

    def at(self, parameters: Floats) -> _Point:
        bounds = with_ends(self._cuts(parameters))
        chances = category_chances(bounds, np.outer(parameters[: self._items], GRID))
        density = special.softmax(_BUMPS @ parameters[self._first_cut[-1] :] - GRID**2 / 2)
        logs = log_likelihoods(chances, self._codes)
        top = logs.max(axis=1, keepdims=True)
        joint = np.exp(logs - top) * density
        marginal = joint.sum(axis=1, keepdims=True)
        value = self._counts @ (np.log(marginal) + top)[:, 0] - self._precision @ parameters**2 / 2
        in_order = (bounds[:, 1:] >= bounds[:, :-1]).all()
        return _Point(parameters, float(value) if in_order else -np.inf, bounds, chances, density, joint / marginal)

    def _system(self, point: _Point) -> tuple[Floats, Floats]:
        """The gradient and the information. A pattern's gradient is the posterior mean of that for a known factor."""
        heights = normal_density(point.bounds[..., None] - np.outer(point.parameters[: self._items], GRID)[:, None])
        upper, lower = heights[:, 1:] / point.chances, heights[:, :-1] / point.chances
        slopes = np.stack([upper, -lower, (lower - upper) * GRID]).reshape(-1, len(GRID))
        above, below, by_slope = (slopes @ point.posterior.T).reshape(3, -1)[:, self._answer_cells] * self._is_answered
        by_pattern = np.zeros((len(self._codes), len(point.parameters)))
        by_pattern[:, : self._items] = by_slope.T
        # The outermost bounds are infinite, so the neighbouring parameters that they reach get 0.
        for cells, from_above, from_below in zip(self._cut_cells, above, below, strict=True):
            by_pattern.reshape(-1)[cells] += from_above
            by_pattern.reshape(-1)[cells - 1] += from_below
        by_pattern[:, self._first_cut[-1] :] = (point.posterior - point.density) @ _BUMPS
        gradient = self._counts @ by_pattern - self._precision * point.parameters
        return gradient, (by_pattern.T * self._counts) @ by_pattern + np.diag(self._precision + 1e-6)

    def maximised(self, point: _Point, free: int, most_steps: int) -> _Point:
        """Move the first `free` parameters by the steps of Berndt, Hall, Hall and Hausman (1974), halved as needed."""
        for _ in range(most_steps):
            gradient, information = self._system(point)
            step = np.zeros(len(gradient))
            step[:free] = np.linalg.solve(information[:free, :free], gradient[:free])
            if step @ gradient / 2 < self._tolerance:
                break
            trials = (self.at(point.parameters + step / 2**halvings) for halvings in range(12))
            better = next((trial for trial in trials if trial.value > point.value), None)
            if better is None:
                break
            point = better
        return point

    def adapt_prior(self, point: _Point) -> None:
        """Give the bumps' weights the prior under which the answers are likeliest, by Laplace's approximation."""
        weights = slice(self._first_cut[-1], None)
        posterior = np.linalg.inv(np.linalg.inv(self._system(point)[1])[weights, weights])
        sizes, axes = np.linalg.eigh(posterior - np.diag(self._precision[weights]))
        pulls = axes.T @ posterior @ point.parameters[weights]
        precisions = np.maximum(sizes, 0) + _PRIOR_SDS[:, None] ** -2
        evidence = np.sum(pulls**2 / precisions - np.log(precisions * _PRIOR_SDS[:, None] ** 2), axis=1)
        self._precision[weights] = _PRIOR_SDS[np.argmax(evidence)] ** -2

    def standardised(self, point: _Point) -> GradedResponse:
        mean = point.density @ GRID
        sd = np.sqrt(point.density @ (GRID - mean) ** 2)
        points, slopes = (GRID - mean) / sd, point.parameters[: self._items]
        spread = np.sqrt(1 + (slopes * sd) ** 2)
        cuts = self._cuts(point.parameters)
        thresholds = [(own - slope * mean) / size for own, slope, size in zip(cuts, slopes, spread, strict=True)]
        reliability = self._counts @ (point.posterior @ points) ** 2 / self._counts.sum()
        weights = slice(self._first_cut[-1], None)
        by_weight = point.density[:, None] * (_BUMPS - point.density @ _BUMPS)
        information = self._system(point)[1]
        bread = by_weight @ np.linalg.inv(information)[weights]
        shape_cov = bread @ (information - np.diag(self._precision)) @ bread.T  # the prior does not vary over samples
        return GradedResponse(
            points, point.density, slopes * sd / spread, thresholds, float(reliability), 0.0, shape_cov
        )
