"""Linear algebra that both phases share."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pylina.base.types import Floats, Indices

_CHUNK_CELLS = 2**18  # small enough to stay in the processor's cache


def transposed(matrices: Floats) -> Floats:
    return np.swapaxes(matrices, -1, -2)


def diagonals(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def correlation(cov: Floats) -> Floats:
    sd = np.sqrt(diagonals(cov))
    return cov / (sd[..., :, None] * sd[..., None, :])


def covariance(centred: Floats, weights: Floats | None = None) -> Floats:
    if weights is not None:
        centred = centred * np.sqrt(weights / weights.mean())[:, None]
    return centred.T @ centred / len(centred)


def mean(values: Floats, weights: Floats | None = None) -> Floats:
    """Over the first axis of a vector or a matrix. `np.average` takes several times as long."""
    return np.ones(len(values)) @ values / len(values) if weights is None else weights @ values / weights.sum()


def standardised(values: Floats, weights: Floats | None = None) -> Floats:
    centred = values - values[:1]  # which leaves a constant column exactly 0
    centred = centred - mean(centred, weights)
    return centred / np.maximum(np.sqrt(mean(centred * centred, weights)), np.finfo(float).tiny)


def observed_means(values: Floats, weights: Floats | None) -> Floats:
    """Each column's mean over the rows that have it."""
    if weights is None:
        return np.nanmean(values, axis=0)
    return weights @ np.nan_to_num(values) / (weights @ ~np.isnan(values))


def relative_weights(weights: Floats | None) -> Floats | None:
    """Sampling weights with a mean of 1; None if there are none, or all are equal."""
    return None if weights is None or np.ptp(weights) == 0 else weights / weights.mean()


def per_draw(weights: Floats | None, draws: int) -> Floats | None:
    """The weights of the rows of several draws stacked."""
    return None if weights is None else np.tile(weights, draws)


def kish_share(weights: Floats | None) -> float:
    """The effective sample size of Kish (1965), `(Σw)² / Σw²`, over the number of rows."""
    return 1.0 if weights is None else float(weights.mean() ** 2 / np.mean(weights**2))


def in_proportion(values: Floats, weights: Floats, count: int = 20_000) -> Floats:
    """`count` rows, among which each of `values` turns up as often as its weight asks. Their order does not matter."""
    order = np.argsort(np.abs(values).sum(axis=1))
    shares = np.cumsum(weights[order]) / weights.sum()
    return values[order[np.searchsorted(shares, (np.arange(count) + 0.5) / count)]]


def positive_definite(matrix: Floats, floor: float) -> Floats:
    """The nearest symmetric matrix with no eigenvalue under `floor`."""
    values, vectors = np.linalg.eigh(matrix)
    return matrix if values[0] >= floor else (vectors * np.maximum(values, floor)) @ vectors.T


def row_chunks(rows: int, width: int) -> Iterator[slice]:
    """Slices that cover the rows, in pieces that fit the cache at `width` cells per row."""
    step = max(256, _CHUNK_CELLS // max(width, 1))
    return (slice(start, start + step) for start in range(0, rows, step))


def gaussian_scoring(precision: Floats, sample: Floats, u: Floats, v: Floats) -> tuple[Floats, Floats]:
    """Gradient and Fisher information, per row, of a Gaussian log-likelihood.

    Parameter k moves the covariance matrix by `u_k v_k' + v_k u_k'`, where `u_k` and `v_k` are columns.
    Every parameter of a CFA or a path model has this form. With `K = precision` and `S = sample`, the general results
    `g_k = tr(K (S - C) K C_k) / 2` and `F_kl = tr(K C_k K C_l) / 2` (Jöreskog 1969) then become

        g_k = u_k' K (S K v_k - v_k)        F_kl = (u_k' K u_l)(v_k' K v_l) + (u_k' K v_l)(u_l' K v_k)

    `precision` and `sample` are (..., p, p), and `u` and `v` (..., p, parameters). Leading axes are batch axes.
    """
    ku, kv = precision @ u, precision @ v
    gradient = (ku * (sample @ kv - v)).sum(axis=-2)
    cross = transposed(u) @ kv
    return gradient, (transposed(u) @ ku) * (transposed(v) @ kv) + cross * transposed(cross)


def ranks(values: Indices) -> Indices:
    """Each value's place in sorted order, from 0. The values must differ."""
    return np.searchsorted(np.sort(values), values)


def thinning(rows: int, most: int) -> slice:
    """Evenly spaced rows, at most `most` of them."""
    return slice(None, None, math.ceil(rows / most))


def normal_density(x: Floats) -> Floats:
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
