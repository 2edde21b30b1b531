"""Means and covariances of rows that may have missing values, by the EM algorithm."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pylina.base.numeric import covariance, row_chunks, transposed
from pylina.base.types import Floats, Indices, Mask

_MOST_ITERATIONS = 500
_MOST_ROUNDS = 40  # of a stochastic EM, which has no test of convergence
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Expectation:
    """What a normal distribution expects of the missing values, and the moments that follow."""

    filled: Floats
    mean: Floats
    cov: Floats
    loglik: float  # of the observed values, without the constant


def rounds_needed(gaps: Mask) -> int:
    """The rounds of EM after which 2% of a start's error is left.

    Each round leaves the fraction of the information that is missing (Dempster, Laird and Rubin 1977). If a share s of
    a column is cut off at one end, that is about `1 - (1 - s)³`.
    """
    if not gaps.any():
        return 0
    return min(math.ceil(math.log(0.02) / math.log(1 - (1 - min(gaps.mean(axis=0).max(), 0.9)) ** 3)), _MOST_ROUNDS)


def gap_blocks(absent: Mask, precision: Floats, width: int = 0) -> Iterator[tuple[Indices, Indices, Floats]]:
    """Some rows, their missing columns (rows, count), and those columns' covariances given the rest of the row.

    Rows that miss equally many values are solved together, through the small missing block of the precision. `width`
    is the cells per missing value that the caller needs.
    """
    counts = absent.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        same = np.flatnonzero(counts == count)
        for chunk in row_chunks(len(same), max(len(precision), count * max(count, width))):
            rows = same[chunk]
            missing = np.nonzero(absent[rows])[1].reshape(len(rows), count)
            yield rows, missing, np.linalg.inv(precision[missing[:, :, None], missing[:, None, :]])


def conditional_covs(absent: Mask, cov: Floats, combinations: Floats) -> Floats:
    """(rows, k, k): the covariance of the `combinations` (columns, k) of a row's values, given those that it has."""
    k = combinations.shape[1]
    covs = np.zeros((len(absent), k, k))
    for rows, missing, conditional_cov in gap_blocks(absent, np.linalg.inv(cov), k):
        covs[rows] = transposed(combinations[missing]) @ conditional_cov @ combinations[missing]
    return covs


def expect(
    values: Floats, mean: Floats, cov: Floats, rng: np.random.Generator | None = None, weights: Floats | None = None
) -> Expectation:
    """One E step. With `rng`, `filled` holds random draws of the missing values in place of their means.

    Sampling `weights` have a mean of 1.
    """
    n, p = values.shape
    absent = np.isnan(values)
    precision = np.linalg.inv(cov)
    filled = np.where(absent, 0.0, values - mean)
    conditional_cov_sum = np.zeros(p * p)
    logdet = n * np.linalg.slogdet(cov)[1]
    for rows, missing, conditional_cov in gap_blocks(absent, precision):
        pull = np.take_along_axis(filled[rows] @ precision, missing, axis=1)
        guess = -conditional_cov @ pull[..., None]
        if rng is not None:
            guess += np.linalg.cholesky(conditional_cov) @ rng.normal(size=guess.shape)
        filled[rows[:, None], missing] = guess[..., 0]
        counts = np.ones(len(rows)) if weights is None else weights[rows]
        cells = missing[:, :, None] * p + missing[:, None, :]
        conditional_cov_sum += np.bincount(cells.ravel(), (conditional_cov * counts[:, None, None]).ravel(), p * p)
        # |observed block of the covariance| = |covariance| / |covariance of the missing values given the rest|
        logdet -= counts @ np.linalg.slogdet(conditional_cov)[1]
    second_moment = covariance(filled, weights)
    shift = np.average(filled, axis=0, weights=weights)
    filled += mean
    return Expectation(
        filled,
        mean + shift,
        second_moment - np.outer(shift, shift) + conditional_cov_sum.reshape(p, p) / n,
        -0.5 * (logdet + n * np.sum(precision * second_moment)),
    )


def saturated(values: Floats, weights: Floats | None = None) -> Expectation:
    """Maximum-likelihood moments with no model imposed. `values` must be roughly standardised."""
    n, p = values.shape
    if not np.isnan(values).any():
        mean = np.average(values, axis=0, weights=weights)
        cov = covariance(values, weights) - np.outer(mean, mean)
        return Expectation(values, mean, cov, -0.5 * n * (np.linalg.slogdet(cov)[1] + p))
    current = expect(values, np.nanmean(values, axis=0), np.diag(np.nanvar(values, axis=0)), weights=weights)
    for _ in range(_MOST_ITERATIONS):
        if np.linalg.eigvalsh(current.cov)[0] < TOLERANCE**1.5:
            break  # singular: the caller names the items
        previous, current = current, expect(values, current.mean, current.cov, weights=weights)
        if np.abs(current.cov - previous.cov).max() < TOLERANCE:
            break
    return current
