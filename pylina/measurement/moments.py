"""Means and covariances of rows that may have missing values, by the EM algorithm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.numeric import covariance, row_chunks
from pylina.base.types import Floats

_MOST_ITERATIONS = 500
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Expectation:
    """What a normal distribution expects of the missing values, and the moments that follow."""

    filled: Floats
    mean: Floats
    cov: Floats
    loglik: float  # of the observed values, without the constant


def expect(values: Floats, mean: Floats, cov: Floats, rng: np.random.Generator | None = None) -> Expectation:
    """One E step. With `rng`, `filled` holds random draws of the missing values in place of their means."""
    n, p = values.shape
    absent = np.isnan(values)
    precision = np.linalg.inv(cov)
    filled = np.where(absent, 0.0, values - mean)
    conditional_cov_sum = np.zeros(p * p)
    logdet = n * np.linalg.slogdet(cov)[1]
    counts = absent.sum(axis=1)
    # Rows that miss equally many values are solved together, through the small missing block of the precision.
    for count in np.unique(counts[counts > 0]):
        same = np.flatnonzero(counts == count)
        for chunk in row_chunks(len(same), max(p, count * count)):
            rows = same[chunk]
            missing = np.nonzero(absent[rows])[1].reshape(len(rows), count)
            block = precision[missing[:, :, None], missing[:, None, :]]
            conditional_cov = np.linalg.inv(block)
            pull = np.take_along_axis(filled[rows] @ precision, missing, axis=1)
            guess = -conditional_cov @ pull[..., None]
            if rng is not None:
                guess += np.linalg.cholesky(conditional_cov) @ rng.normal(size=guess.shape)
            filled[rows[:, None], missing] = guess[..., 0]
            cells = missing[:, :, None] * p + missing[:, None, :]
            conditional_cov_sum += np.bincount(cells.ravel(), conditional_cov.ravel(), p * p)
            # |observed block of the covariance| = |covariance| |missing block of the precision|
            logdet += np.linalg.slogdet(block)[1].sum()
    second_moment = covariance(filled)
    shift = filled.mean(axis=0)
    filled += mean
    return Expectation(
        filled,
        mean + shift,
        second_moment - np.outer(shift, shift) + conditional_cov_sum.reshape(p, p) / n,
        -0.5 * (logdet + n * np.sum(precision * second_moment)),
    )


def saturated(values: Floats) -> Expectation:
    """Maximum-likelihood moments with no model imposed. `values` must be roughly standardised."""
    n, p = values.shape
    if not np.isnan(values).any():
        mean = values.mean(axis=0)
        cov = covariance(values) - np.outer(mean, mean)
        return Expectation(values, mean, cov, -0.5 * n * (np.linalg.slogdet(cov)[1] + p))
    current = expect(values, np.nanmean(values, axis=0), np.diag(np.nanvar(values, axis=0)))
    for _ in range(_MOST_ITERATIONS):
        if np.linalg.eigvalsh(current.cov)[0] < TOLERANCE**1.5:
            break  # singular: the caller names the items
        previous, current = current, expect(values, current.mean, current.cov)
        if np.abs(current.cov - previous.cov).max() < TOLERANCE:
            break
    return current
