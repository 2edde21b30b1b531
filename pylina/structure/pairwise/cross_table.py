"""Two noisily measured factors as a cross table, in which any joint density has an exact likelihood.

The density P lives on a grid. Each row is put in a class on each axis, by what its items say there. With `K[k, g]` the
likelihood of class k at point g, a cell has the likelihood `K₁ P K₂'`. So a fit costs the same for any number of rows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, special

from pylina.base.numeric import correlation, row_chunks
from pylina.base.types import Floats, Indices

# The points are `a sinh(u / a)` for evenly spaced u: 0.3 standard deviations apart in the middle, and 0.7 at ±5.25. Few
# rows lie far out, so this keeps as much of an arrow's lead as an even grid with twice the points.
_EVEN_WITHIN = 2.1  # a
_EVEN, _EVEN_STEP = np.linspace(-3.46, 3.46, 24, retstep=True)
GRID = _EVEN_WITHIN * np.sinh(_EVEN / _EVEN_WITHIN)
_STEPS = _EVEN_STEP * np.cosh(_EVEN / _EVEN_WITHIN)  # the stretch that each point stands for
AREAS = np.outer(_STEPS, _STEPS).ravel()  # of the points of the plane
_CLASS_BOUNDS = np.linspace(-3.3, 3.3, 34)  # of a posterior mean, which spreads less than the factor
_LARGEST_CORRELATION = 0.97  # beyond it, the density is a ridge between the points of the grid
_NEGLIGIBLE = 1e-12  # a floor on likelihoods, since products of far smaller ones are slow in single precision


@dataclass(frozen=True)
class Axis:
    classes: Indices  # per row
    likelihoods: Floats  # (classes, points), each class up to a constant


@dataclass(frozen=True)
class CrossTable:
    counts: Floats  # (classes, classes), in effective rows
    first: Floats  # K₁
    second: Floats  # K₂
    cause: Floats  # the standardised cause at each point of the flattened grid
    effect: Floats
    correlation: float

    @classmethod
    def of(cls, first: Axis, second: Axis, weights: Floats, to_factors: Floats, correlation: float) -> CrossTable:
        """`to_factors` (2, 2) turns the two axes into the cause and the effect."""
        shape = len(first.likelihoods), len(second.likelihoods)
        counts = np.bincount(first.classes * shape[1] + second.classes, weights, shape[0] * shape[1]).reshape(shape)
        cause, effect = to_factors @ np.array([np.repeat(GRID, len(GRID)), np.tile(GRID, len(GRID))])
        in_first, in_second = counts.any(axis=1), counts.any(axis=0)
        filled = counts[np.ix_(in_first, in_second)].astype(float)
        return cls(filled, first.likelihoods[in_first], second.likelihoods[in_second], cause, effect, correlation)


def from_scores(scores: Floats, factor_cov: Floats, error_cov: Floats, weights: Floats) -> CrossTable:
    """For the cause's and the effect's `scores` (rows, 2), whose errors are Gaussian.

    The axes are those along which neither the factors nor the errors correlate. So the errors may be shared, and the
    grid suits factors that are nearly the same.
    """
    sd = np.sqrt(np.diag(factor_cov))
    error_variances, to_axes = linalg.eigh(error_cov, factor_cov)
    first, second = map(_score_axis, (scores @ to_axes).T, np.maximum(error_variances, 0))
    to_factors = np.linalg.inv(to_axes.T) / sd[:, None]
    return CrossTable.of(first, second, weights, to_factors, factor_cov[0, 1] / sd.prod())


def from_skewed_scores(
    scores: Floats, factor_cov: Floats, error_variances: Floats, error_skews: Floats, weights: Floats
) -> CrossTable:
    """For `scores` (rows, 2) whose errors are independent, with these variances and third cumulants."""
    sd = np.sqrt(np.diag(factor_cov))
    first, second = map(_score_axis, (scores / sd).T, error_variances / sd**2, error_skews / sd**3)
    return _along_factors(first, second, weights, correlation(factor_cov)[0, 1])


def _along_factors(first: Axis, second: Axis, weights: Floats, r: float) -> CrossTable:
    return CrossTable.of(first, second, weights, np.eye(2), np.clip(r, -_LARGEST_CORRELATION, _LARGEST_CORRELATION))


def _score_axis(scores: Floats, error_variance: float, error_skew: float = 0.0) -> Axis:
    """For scores of a factor with variance 1. Noisier scores get wider classes."""
    bounds = (GRID[:-1] + GRID[1:]) / 2 * (1 + error_variance) ** 0.25
    error_sd = np.maximum(np.sqrt(error_variance), _STEPS / 3)  # a point stands for its whole stretch
    errors = (np.r_[-np.inf, bounds, np.inf][:, None] - GRID) / error_sd
    probabilities = np.diff(_error_cdf(errors, error_skew / error_sd.min() ** 3), axis=0)
    return Axis(np.digitize(scores, bounds), np.maximum(probabilities, _NEGLIGIBLE))


def _error_cdf(errors: Floats, skewness: float) -> Floats:
    """Of a standardised error: Gaussian, or else the gamma distribution that has this skewness."""
    if abs(skewness) < 0.01:
        return special.ndtr(errors)
    shape = 4 / skewness**2
    below = special.gammainc(shape, np.maximum(shape + np.sign(skewness) * errors * np.sqrt(shape), 0))
    return below if skewness > 0 else 1 - below


def from_likelihoods(likelihoods: Callable[[int, Indices], Floats], r: float, weights: Floats) -> CrossTable:
    """For factors that correlate r. `likelihoods(end, rows)` gives those of the cause (0) or the effect on the grid."""
    first, second = (_classified_axis(partial(likelihoods, end), len(weights)) for end in (0, 1))
    return _along_factors(first, second, weights, r)


def _classified_axis(likelihoods: Callable[[Indices], Floats], row_count: int) -> Axis:
    """Class the rows by their posterior mean. A class has the mean likelihood of its rows, which are much alike."""
    prior = special.softmax(np.log(_STEPS) - GRID**2 / 2) + 1e-4  # the floor lets a far row find its place
    classes = np.empty(row_count, dtype=int)
    sums = np.zeros((len(_CLASS_BOUNDS) + 1, len(GRID)))
    for rows in row_chunks(row_count, len(GRID)):
        at_points = likelihoods(np.arange(*rows.indices(row_count))) + 1e-30
        at_points /= (at_points @ prior)[:, None]
        classes[rows] = np.digitize(at_points @ (prior * GRID), _CLASS_BOUNDS)
        sums += np.eye(len(sums))[classes[rows]].T @ at_points
    filled, classes, sizes = np.unique(classes, return_inverse=True, return_counts=True)
    return Axis(classes, np.maximum(sums[filled] / sizes[:, None], _NEGLIGIBLE))
