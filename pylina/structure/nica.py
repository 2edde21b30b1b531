"""The noisy-ICA baseline: Shimizu, Hoyer and Hyvärinen (2009), "Estimation of linear non-Gaussian acyclic models for
latent factors". FastICA with the measurement error's bias removed, then LiNGAM's permutations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from pylina.base.numeric import positive_definite
from pylina.base.types import Floats
from pylina.structure import negentropy
from pylina.structure.inputs import Scores

_STARTS = 4
_FULL_STEPS = 8
_MOST_STEPS = 100


def causal_order(domains: Sequence[Scores], seed: int) -> list[int]:
    rng = np.random.default_rng(seed)
    strength = sum(scores.effective_n * _effects(scores, rng) ** 2 for scores in domains)
    return _most_triangular(np.asarray(strength))


def _effects(scores: Scores, rng: np.random.Generator) -> Floats:
    """B, from the unmixing matrix, with its rows permuted to a large diagonal and scaled to a unit one."""
    q = len(scores.cov)
    # A direction with less signal than sampling error in its noise would be blown up by the whitening.
    floor = max(np.diag(scores.noise).max() * 2 / np.sqrt(scores.effective_n), 1e-3)
    eigenvalues, vectors = np.linalg.eigh(positive_definite(scores.factor_cov, floor))
    whitening = vectors / np.sqrt(eigenvalues) @ vectors.T
    white = scores.values @ whitening
    cov = whitening @ scores.values_cov @ whitening
    skew_signs = np.where(
        (scores.values**3).sum(axis=0) < 0, -1, 1
    )  # so that the starts turn with a reverse-keyed factor
    starts = [np.eye(q), *(rng.normal(size=(q, q)) * skew_signs for _ in range(_STARTS - 1))]
    solutions = [_fast_ica(white, cov, start) for start in starts]
    rotation, _ = max(solutions, key=lambda solution: solution[1])
    unmixing = rotation @ whitening
    nodes = optimize.linear_sum_assignment(-np.log(np.abs(unmixing) + 1e-12))[1]
    unmixing = unmixing[np.argsort(nodes)]
    return np.eye(q) - unmixing / np.diag(unmixing)[:, None]


def _fast_ica(white: Floats, cov: Floats, start: Floats) -> tuple[Floats, float]:
    """The rotation and its negentropy.

    The symmetric fixed-point steps are `E[x g(w'x)] - cov(x) w E[g'(w'x)]`, to which Gaussian noise adds no bias.
    """
    rotation = _orthogonal(start)
    for step in range(_MOST_STEPS):
        sd = np.sqrt(np.einsum("ij,jk,ik->i", rotation, cov, rotation))
        y = white @ rotation.T / sd
        contrast, slope = negentropy.with_gradient(y)
        fixed_point = slope.T @ white - negentropy.curvature(y).mean(axis=0)[:, None] * (rotation @ cov) / sd[:, None]
        target = _orthogonal(fixed_point)
        agreement = np.sum(target * rotation, axis=1, keepdims=True)
        if np.abs(agreement).min() > 1 - 1e-8:
            break
        # Full steps wander chaotically in small samples, and rounding would then decide the result.
        stride = 1.0 if step < _FULL_STEPS else 0.2
        rotation = _orthogonal((1 - stride) * rotation + stride * target * np.where(agreement < 0, -1, 1))
    return rotation, contrast


def _orthogonal(matrix: Floats) -> Floats:
    """The nearest orthogonal matrix."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _most_triangular(strength: Floats) -> list[int]:
    """Take next the node that the remaining ones affect least."""
    order, rest = [], list(range(len(strength)))
    while rest:
        order.append(rest.pop(int(np.argmin(strength[np.ix_(rest, rest)].sum(axis=1)))))
    return order
