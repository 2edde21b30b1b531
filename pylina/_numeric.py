"""Linear algebra that both phases share."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pylina._types import Array

_CHUNK_CELLS = 2**18  # small enough to stay in the processor's cache


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def diagonals(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def correlation(cov: Array) -> Array:
    sd = np.sqrt(diagonals(cov))
    return cov / (sd[..., :, None] * sd[..., None, :])


def covariance(centred: Array) -> Array:
    return centred.T @ centred / len(centred)


def standardised(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    return centred / np.maximum(centred.std(axis=0), np.finfo(float).tiny)


def positive_definite(matrix: Array, floor: float) -> Array:
    """The nearest symmetric matrix with no eigenvalue under `floor`."""
    values, vectors = np.linalg.eigh(matrix)
    return matrix if values[0] >= floor else (vectors * np.maximum(values, floor)) @ vectors.T


def row_chunks(rows: int, width: int) -> Iterator[slice]:
    step = max(256, _CHUNK_CELLS // max(width, 1))
    return (slice(start, start + step) for start in range(0, rows, step))


def gaussian_scoring(precision: Array, sample: Array, u: Array, v: Array) -> tuple[Array, Array]:
    """Gradient and Fisher information, per row, of a Gaussian log-likelihood.

    Parameter k moves the covariance matrix by `u_k v_k' + v_k u_k'`, where `u_k` and `v_k` are columns.
    Every parameter of a CFA or a path model has this form. Leading axes are batch axes.
    """
    ku, kv = precision @ u, precision @ v
    gradient = (ku * (sample @ kv - v)).sum(axis=-2)
    cross = transposed(u) @ kv
    return gradient, (transposed(u) @ ku) * (transposed(v) @ kv) + cross * transposed(cross)
