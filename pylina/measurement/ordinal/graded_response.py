"""One factor's graded response model (Samejima 1969) with a free density, by marginal likelihood on a grid.

`P(answer ≤ c | f) = Φ(t_c - a f)`. The factor's log-density is a normal's plus a weighted sum of bumps. The weights
have a normal prior, which leans towards the normal where the answers say little, and also fixes the factor's scale.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from pylina.base.numeric import kish_share, normal_density
from pylina.base.types import Floats, Indices
from pylina.measurement.ordinal import coding

GRID = np.linspace(-5, 5, 45)
BUMPS = np.exp(-(((GRID[:, None] - np.linspace(-3.5, 3.5, 11)) / 0.7) ** 2) / 2)
PRIOR_SD = 1.5
_PRIOR_SDS = np.geomspace(0.25, 3, 12)  # from which the answers choose
SLOPE_PRIOR_SD = 5.0  # keeps an item that repeats another from running off to a loading of 1
_TIE_SD = 1e-3  # in slopes: no number of rows can loosen it much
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
    shape_cov: Floats  # the sampling covariance of `density`
    prior_sd: float = PRIOR_SD  # of the bumps' weights

    def turned(self, items: Indices, keys: Floats, sign: float) -> GradedResponse:
        """For these of its `items`, with the answers multiplied by `keys` and the factor by `sign`."""
        grid = slice(None, None, int(sign))
        thresholds = [np.sort(key * self.thresholds[item]) for item, key in zip(items, keys, strict=True)]
        loadings, shape_cov = self.loadings[items] * keys * sign, self.shape_cov[grid, grid]
        points, density = sign * self.points[grid], self.density[grid]
        return GradedResponse(points, density, loadings, thresholds, self.reliability, shape_cov, self.prior_sd)


def category_probabilities(bounds: Floats, means: Floats) -> Floats:
    """(..., categories, points), for `bounds` (..., categories + 1) and the response's `means` (..., points)."""
    gaps = bounds[..., :, None] - means[..., None, :]
    # Each bound's smaller tail is used, since the difference of two numbers near 1 would lose its digits.
    tails, is_above = special.ndtr(-np.abs(gaps)), gaps > 0
    tails = np.where(is_above, -tails, tails)  # Φ, less 1 where the bound is above the mean
    holds_mean = is_above[..., 1:, :] & ~is_above[..., :-1, :]
    return np.maximum(tails[..., 1:, :] - tails[..., :-1, :] + holds_mean, 1e-30)


def padded_bounds(thresholds: list[Floats]) -> Floats:
    """The thresholds between -inf and inf, (items, categories + 1). Items with fewer categories get empty ones."""
    bounds = np.full((len(thresholds), max(map(len, thresholds)) + 2), np.inf)
    for row, cuts in zip(bounds, thresholds, strict=True):
        row[: len(cuts) + 1] = [-np.inf, *cuts]
    return bounds


def log_likelihoods(probabilities: Floats, codes: Indices) -> Floats:
    """(rows, points), from `probabilities` (items, categories, points) and `codes` (rows, items)."""
    # A missing answer, coded -1, picks the added last category, which counts for nothing.
    logs = np.concatenate([np.log(probabilities), np.zeros_like(probabilities[:, :1])], axis=1)
    total = np.zeros((len(codes), probabilities.shape[-1]))
    for item_logs, column in zip(logs, codes.T, strict=True):
        total += item_logs[column]
    return total


def fit(
    codes: Indices,
    loadings: Floats,
    free_density: bool = True,
    is_resample: bool = False,
    weights: Floats | None = None,
) -> GradedResponse:
    """Fit a normal density first, and then free it. `codes` is (rows, items); `loadings` are standardised starts."""
    problem = _Likelihood(codes, _RESAMPLE_TOLERANCE if is_resample else _TOLERANCE, weights)
    loadings = np.clip(loadings, -0.95, 0.95)
    error_sd = np.sqrt(1 - loadings**2)
    cuts = [coding.normal_thresholds(column, weights) / sd for column, sd in zip(codes.T, error_sd, strict=True)]
    problem.tie_pair(loadings)
    start = np.concatenate([loadings / error_sd, *cuts, np.zeros(BUMPS.shape[1])])
    normal = problem.maximised(problem.at(start), len(start) - BUMPS.shape[1], most_steps=3 if free_density else 30)
    best = problem.maximised(normal, len(start), _MOST_STEPS) if free_density else normal
    if free_density:
        problem.adapt_prior(best)
        best = problem.maximised(problem.at(best.parameters), len(start), _MOST_STEPS)
    return problem.standardised(best)


def normal_factor() -> GradedResponse:
    """For a factor that has too few items of its own to show a density."""
    density = special.softmax(-(GRID**2) / 2)
    return GradedResponse(GRID, density, np.zeros(0), [], 0.0, np.zeros((len(GRID), len(GRID))))


def refit(codes: Indices, loadings: Floats, start: GradedResponse, weights: Floats | None = None) -> GradedResponse:
    """Fit a resample, from the model of all the rows and under its prior. Both must have the same categories."""
    problem = _Likelihood(codes, _RESAMPLE_TOLERANCE, weights)
    problem.set_prior(start.prior_sd)
    problem.tie_pair(loadings)
    # This undoes `_Likelihood.standardised`.
    sd = (GRID[1] - GRID[0]) / (start.points[1] - start.points[0])
    mean, error_sd = GRID[0] - sd * start.points[0], np.sqrt(1 - start.loadings**2)
    slopes = start.loadings / error_sd / sd
    cuts = [cuts / error + slope * mean for cuts, error, slope in zip(start.thresholds, error_sd, slopes, strict=True)]
    bumps = np.linalg.lstsq(BUMPS - BUMPS.mean(axis=0), np.log(start.density) + GRID**2 / 2, rcond=None)[0]
    parameters = np.concatenate([slopes, *cuts, bumps])
    return problem.standardised(problem.maximised(problem.at(parameters), len(parameters), _MOST_STEPS))


def likeliest_prior_sd(posterior_cov: Floats, prior_precision: Floats, weights: Floats) -> float:
    """The prior on the bumps' `weights` under which the answers are likeliest, by Laplace's approximation."""
    posterior_precision = np.linalg.inv(posterior_cov)
    eigenvalues, axes = np.linalg.eigh(posterior_precision - np.diag(prior_precision))
    pulls = axes.T @ posterior_precision @ weights
    precisions = np.maximum(eigenvalues, 0) + _PRIOR_SDS[:, None] ** -2
    evidence = np.sum(pulls**2 / precisions - np.log(precisions * _PRIOR_SDS[:, None] ** 2), axis=1)
    return float(_PRIOR_SDS[np.argmax(evidence)])


@dataclass(frozen=True)
class _Iterate:
    """The model at one value of its parameters."""

    parameters: Floats  # the slopes, then each item's thresholds, then the bumps' weights
    value: float  # the log-likelihood plus the log-prior
    bounds: Floats
    probabilities: Floats
    density: Floats
    posterior: Floats  # (points, patterns)


class _Likelihood:
    """The marginal likelihood of one factor's answer patterns, with the priors."""

    def __init__(self, codes: Indices, tolerance: float = _TOLERANCE, weights: Floats | None = None) -> None:
        self._tolerance = tolerance
        self._codes, which = coding.patterns(codes)
        self._counts = np.bincount(which, weights) * kish_share(weights)  # against the priors, rows count as effective
        self._item_count = codes.shape[1]
        self._cut_counts = codes.max(axis=0).astype(int)  # thresholds per item
        self._first_cut = self._item_count + np.r_[0, np.cumsum(self._cut_counts)]
        self._prior_precision = np.r_[
            np.full(self._item_count, SLOPE_PRIOR_SD**-2),
            np.zeros(self._cut_counts.sum()),
            np.full(BUMPS.shape[1], PRIOR_SD**-2),
        ]
        self._tie = np.zeros(len(self._prior_precision))  # a blend of the parameters that has a standard normal prior
        categories = np.arange(self._cut_counts.max() + 1)
        # Patterns are on the last axis throughout, where sums over the few points or categories are quick.
        self._is_answer = (self._codes.T[:, None] == categories[:, None]).astype(float)  # (items, categories, patterns)
        self._last_system: tuple[_Iterate, Floats, Floats] | None = None
        self._has_cut = categories[:-1] < self._cut_counts[:, None]

    def tie_pair(self, loadings: Floats) -> None:
        """Hold the slopes of just two items in the ratio of the CFA's `loadings`, which other factors identify.

        By themselves two items cannot. A free density would then copy one of them, and give it a loading near 1.
        """
        if self._item_count == 2:
            loadings = np.clip(loadings, -0.95, 0.95)
            first, second = loadings / np.sqrt(1 - loadings**2)
            self._tie[:2] = np.array([second, -first]) / max(np.hypot(first, second), 1e-9) / _TIE_SD

    def _cuts(self, parameters: Floats) -> list[Floats]:
        return [parameters[start:end] for start, end in pairwise(self._first_cut)]

    def _is_in_order(self, parameters: Floats) -> bool:
        """Whether each item's thresholds rise."""
        return all((cuts[1:] >= cuts[:-1]).all() for cuts in self._cuts(parameters))

    def at(self, parameters: Floats) -> _Iterate:
        bounds = padded_bounds(self._cuts(parameters))
        probabilities = category_probabilities(bounds, np.outer(parameters[: self._item_count], GRID))
        density = special.softmax(BUMPS @ parameters[self._first_cut[-1] :] - GRID**2 / 2)
        is_answer = self._is_answer.reshape(-1, len(self._counts))
        logs = np.log(probabilities).reshape(-1, len(GRID)).T @ is_answer
        top = logs.max(axis=0)
        joint = np.exp(np.subtract(logs, top, out=logs), out=logs) * density[:, None]
        marginal = joint.sum(axis=0)
        value = self._counts @ (np.log(marginal) + top) - self._prior_precision @ parameters**2 / 2
        value -= (self._tie @ parameters) ** 2 / 2
        return _Iterate(parameters, float(value), bounds, probabilities, density, joint / marginal)

    def _scoring_system(self, iterate: _Iterate) -> tuple[Floats, Floats]:
        """The gradient and the information, with the prior's. A climb's last is asked for again, and so is kept."""
        if self._last_system is None or self._last_system[0] is not iterate:
            self._last_system = iterate, *self._of_answers(iterate)
        _, gradient, information = self._last_system
        prior = np.diag(self._prior_precision) + np.outer(self._tie, self._tie)
        return gradient - prior @ iterate.parameters, information + prior + 1e-6 * np.eye(len(prior))

    def _of_answers(self, iterate: _Iterate) -> tuple[Floats, Floats]:
        """A pattern's gradient is the posterior mean of that for a known factor."""
        means = np.outer(iterate.parameters[: self._item_count], GRID)
        heights = normal_density(iterate.bounds[..., None] - means[:, None])
        upper, lower = heights[:, 1:] / iterate.probabilities, heights[:, :-1] / iterate.probabilities
        derivatives = np.stack([upper, -lower, (lower - upper) * GRID]).reshape(-1, len(GRID))
        by_answer = (derivatives @ iterate.posterior).reshape(3, *self._is_answer.shape)
        above, below, by_slope = np.multiply(by_answer, self._is_answer, out=by_answer)
        by_cut = (above[:, :-1] + below[:, 1:])[self._has_cut]
        by_bump = BUMPS.T @ iterate.posterior - (iterate.density @ BUMPS)[:, None]
        by_pattern = np.concatenate([by_slope.sum(axis=1), by_cut, by_bump])
        gradient = by_pattern @ self._counts
        by_pattern *= np.sqrt(self._counts)
        return gradient, by_pattern @ by_pattern.T

    def maximised(self, iterate: _Iterate, free: int, most_steps: int) -> _Iterate:
        """Move the first `free` parameters by the steps of Berndt, Hall, Hall and Hausman (1974), halved as needed."""
        for _ in range(most_steps):
            gradient, information = self._scoring_system(iterate)
            information[self._first_cut[-1] :, self._first_cut[-1] :] += self._unseen_curvature(iterate)
            step = np.zeros(len(gradient))
            step[:free] = np.linalg.solve(information[:free, :free], gradient[:free])
            if step @ gradient / 2 < self._tolerance:
                break
            moved = (iterate.parameters + step / 2**halvings for halvings in range(12))
            trials = (self.at(parameters) for parameters in moved if self._is_in_order(parameters))
            better = next((trial for trial in trials if trial.value > iterate.value), None)
            if better is None:
                break
            iterate = better
        return iterate

    def _unseen_curvature(self, iterate: _Iterate) -> Floats:
        """The bumps' curvature at points that have more mass than rows. The outer product misses it, and overshoots.

        The Hessian of the weights has the term `B' diag(n p - Q) B`, for the centred bumps B, the density p and the
        rows Q that are expected at each point (Louis 1982). This is its positive part.
        """
        centred = BUMPS - iterate.density @ BUMPS
        excess = np.maximum(self._counts.sum() * iterate.density - iterate.posterior @ self._counts, 0)
        return (centred.T * excess) @ centred

    def adapt_prior(self, iterate: _Iterate) -> None:
        weights = slice(self._first_cut[-1], None)
        cov = np.linalg.inv(self._scoring_system(iterate)[1])[weights, weights]
        self.set_prior(likeliest_prior_sd(cov, self._prior_precision[weights], iterate.parameters[weights]))

    def set_prior(self, sd: float) -> None:
        self._prior_precision[self._first_cut[-1] :] = sd**-2

    def standardised(self, iterate: _Iterate) -> GradedResponse:
        """The estimates, rescaled to a factor and responses of mean 0 and variance 1."""
        mean = iterate.density @ GRID
        sd = np.sqrt(iterate.density @ (GRID - mean) ** 2)
        points = (GRID - mean) / sd
        slopes = iterate.parameters[: self._item_count]
        response_sd = np.sqrt(1 + (slopes * sd) ** 2)
        cuts = self._cuts(iterate.parameters)
        thresholds = [
            (item_cuts - slope * mean) / scale
            for item_cuts, slope, scale in zip(cuts, slopes, response_sd, strict=True)
        ]
        reliability = self._counts @ (points @ iterate.posterior) ** 2 / self._counts.sum()
        weights = slice(self._first_cut[-1], None)
        by_weight = iterate.density[:, None] * (BUMPS - iterate.density @ BUMPS)
        information = self._scoring_system(iterate)[1]
        bread = by_weight @ np.linalg.inv(information)[weights]
        # The prior does not vary over samples, so it is left out of the sandwich's meat.
        shape_cov = bread @ (information - np.diag(self._prior_precision) - np.outer(self._tie, self._tie)) @ bread.T
        loadings, prior_sd = slopes * sd / response_sd, float(self._prior_precision[-1] ** -0.5)
        return GradedResponse(points, iterate.density, loadings, thresholds, float(reliability), shape_cov, prior_sd)
