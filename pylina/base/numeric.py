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


def covariance(centred: Floats) -> Floats:
    return centred.T @ centred / len(centred)


def standardised(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    return centred / np.maximum(centred.std(axis=0), np.finfo(float).tiny)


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
