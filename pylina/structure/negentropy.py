"""How far standardised variables are from Gaussian, in nats per row.

As in Hyvärinen (1998), "New approximations of differential entropy", negentropy is half the squared distance of two
feature means from their Gaussian values. `exp(-y²/2)` sees the tails and `y exp(-y²/2)` the skew. Both are bounded.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import hermite_e

from pylina.base.numeric import row_chunks
from pylina.base.types import Floats

FEATURES = 2
_RIDGE = 0.1  # keeps two nearly equal variables from fitting the noise in their difference
_ORDERS = 24


def features(y: Floats) -> Floats:
    """The raw features of `y`, on a new first axis."""
    out = np.empty((FEATURES, *y.shape), dtype=y.dtype)
    np.multiply(y, y, out=out[0])
    out[0] *= -0.5
    np.exp(out[0], out=out[0])
    np.multiply(out[0], y, out=out[1])
    return out


def _hermite_expansion() -> tuple[Floats, Floats, Floats]:
    """The matrix that makes the features orthonormal, and their Hermite coefficients: orders 0 to 2, and the rest."""
    grid, weights = hermite_e.hermegauss(120)
    norms = np.sqrt(np.cumprod(np.maximum(np.arange(_ORDERS, dtype=float), 1)))
    series = features(grid) * weights / weights.sum() @ (hermite_e.hermevander(grid, _ORDERS - 1) / norms)
    # Orders 0 to 2 are fixed by standardising; what is left of the features is made orthonormal.
    whitening = np.linalg.inv(np.linalg.cholesky(series[:, 3:] @ series[:, 3:].T))
    return whitening, whitening @ series[:, :3], whitening @ series[:, 3:]


_WHITENING, _LOW_ORDERS, _HIGH_ORDERS = _hermite_expansion()
_EVEN_TERMS, _ODD_TERMS = _HIGH_ORDERS[0, 1::2] ** 2, _HIGH_ORDERS[1, ::2] ** 2  # of Mehler's formula, from r⁴ and r³


def deviations(weights: Floats, compact: Floats, row_weights: Floats | None = None) -> Floats:
    """Mean orthonormal features, on a last axis, of the standardised variables `weights @ compact`.

    `weights` is (..., q) and `compact` (q, rows). The result is (..., 2): the tails, then the skew. Under a Gaussian
    each has mean 0 and variance 1 / rows. Sampling weights have a mean of 1.
    """
    flat = weights.reshape(-1, weights.shape[-1]).astype(np.float32)
    n = compact.shape[1]
    counts = np.ones(n, dtype=np.float32) if row_weights is None else row_weights.astype(np.float32)
    totals = np.zeros((FEATURES, len(flat)))
    for variables in row_chunks(len(flat), 1024):
        for rows in row_chunks(n, 2 * len(flat[variables])):
            block = features(flat[variables] @ compact[:, rows])
            totals[:, variables] += block @ counts[rows]
    return (totals.T / n @ _WHITENING.T - _LOW_ORDERS[:, 0]).reshape(*weights.shape[:-1], FEATURES)


def grid_features(points: Floats) -> Floats:
    """(2, points): the orthonormal features of a standardised variable, less their parts of order 0 to 2."""
    low = np.stack([np.ones_like(points), points, (points**2 - 1) / np.sqrt(2)])
    return _WHITENING @ features(points) - _LOW_ORDERS @ low


def of_skew(skewness: Floats) -> Floats:
    """The `deviations` (..., 2) that a small skewness produces, by the first term of Edgeworth's series."""
    return skewness[..., None] * _HIGH_ORDERS[:, 0] / np.sqrt(6)


def row_shares(y: Floats, weights: Floats) -> Floats:
    """Each row's share in the weighted sum of `deviations`, up to a constant, allowing for the standardising.

    `y` is graphs by variables by rows, and `weights` graphs by variables by features.
    """
    low = -weights @ _LOW_ORDERS[:, 1:] / [1, np.sqrt(2)]
    coefficients = np.concatenate([weights @ _WHITENING, low], axis=-1).astype(y.dtype)
    return np.sum([coefficients[:, None, :, k] @ term for k, term in enumerate((*features(y), y, y * y))], axis=0)[:, 0]


def negentropy(deviation: Floats) -> Floats:
    return 0.5 * (deviation**2).sum(axis=-1)


def joint_weights(deviation: Floats, corr: Floats) -> Floats:
    """Weights `w` such that `w · deviation / 2` is the negentropy that correlated variables show together.

    A plain sum would count twice what two nearly equal variables share. The features' covariance under a Gaussian
    follows from Mehler's formula, `cov(f(x), g(y)) = Σ_k f_k g_k r^k` for Hermite coefficients f_k and g_k.
    `deviation` and the result are (..., variables, 2), and `corr` (..., variables, variables).
    For uncorrelated variables the weights are the deviations themselves.
    """
    weights, squares = np.empty_like(deviation), corr * corr
    # The tails' feature is even and the skew's is odd. So each has every other order, and they never covary.
    for feature, (first_power, terms) in enumerate(((squares * squares, _EVEN_TERMS), (squares * corr, _ODD_TERMS))):
        cov = np.full_like(corr, terms[-1])
        for term in terms[-2::-1]:
            cov *= squares
            cov += term
        cov = (1 - _RIDGE) * first_power * cov + _RIDGE * np.eye(corr.shape[-1])
        weights[..., feature] = np.linalg.solve(cov, deviation[..., feature, None])[..., 0]
    return weights


def _with_feature_gradient(raw: Floats) -> tuple[float, Floats]:
    """The summed negentropy, and its derivative with respect to each column's raw feature means."""
    deviation = raw.mean(axis=1).T @ _WHITENING.T - _LOW_ORDERS[:, 0]
    return float(negentropy(deviation).sum()), (deviation @ _WHITENING).T


def with_gradient(y: Floats) -> tuple[float, Floats]:
    """The summed negentropy of the standardised columns of `y`, and its gradient with respect to `y`."""
    even, odd = raw = features(y)
    value, by_feature = _with_feature_gradient(raw)
    return value, (by_feature[1] * (even - y * odd) - by_feature[0] * odd) / len(y)


def curvature(y: Floats) -> Floats:
    """The second derivative of the blend of features whose first derivative, over the rows, is that gradient."""
    even, odd = raw = features(y)
    by_feature = _with_feature_gradient(raw)[1]
    return by_feature[0] * (y * odd - even) + by_feature[1] * (y * y - 3) * odd
