"""Factor scores of a fitted CFA, in the forms that Phase II needs."""

from __future__ import annotations

import numpy as np

from pylina._numeric import covariance, standardised
from pylina._types import Array
from pylina.measurement import moments
from pylina.measurement.cfa import Cfa
from pylina.structure.inputs import Scores

_EXACT = 1e6  # degrees of freedom that hold a known error variance in place


def bartlett(cfa: Cfa, nodes: Array, signs: Array, rng: np.random.Generator | None = None) -> Scores:
    """Scores in the order of their `nodes`. With `rng`, missing items are drawn instead of set to their means."""
    order = np.argsort(nodes)
    weights = (cfa.weights * signs)[:, order]
    values, cov = cfa.scores(weights), weights.T @ cfa.expected.cov @ weights
    rows = float(len(values))
    if not cfa.sample.complete:
        # A covariance of two scores keeps about the product of the shares of variance that they were observed for.
        observed = np.sort(np.diag(covariance(values)) / np.diag(cov))
        rows *= min(observed[0] * observed[1], 1.0)
        if rng is not None:
            values = moments.expect(cfa.sample.values, cfa.expected.mean, cfa.implied, rng).filled @ weights
            values -= values.mean(axis=0)
    spare_items = np.count_nonzero(cfa.loadings, axis=0)[order] - 1.0
    noise_df = np.where(spare_items > 0, spare_items, _EXACT)
    return Scores(values, cov, weights.T @ cfa.error_cov @ weights, noise_df, nodes[order], rows)


def least_squares_weights(cfa: Cfa) -> Array:
    """The paper's `(G'G)⁻¹G'`, items by factors."""
    return np.linalg.pinv(cfa.loadings).T


def least_squares(cfa: Cfa) -> Array:
    return standardised(cfa.scores(least_squares_weights(cfa)))


def pure_items(cfa: Cfa, factor: int) -> Array:
    loads = cfa.loadings != 0
    return np.flatnonzero(loads[:, factor] & (loads.sum(axis=1) == 1))


def halves(cfa: Cfa) -> tuple[Array, Array]:
    """Two scores per factor from different items, dealt out by strength. Without two pure items they are the same."""
    weights = np.stack([cfa.weights, cfa.weights])
    errors = np.maximum(np.diag(cfa.error_cov), 1e-9)
    for factor in range(cfa.loadings.shape[1]):
        items = pure_items(cfa, factor)
        if len(items) > 1:
            loadings = cfa.loadings[:, factor]
            items = items[np.argsort(-(loadings[items] ** 2) / errors[items])]
            weights[:, :, factor] = 0
            for half in (0, 1):
                own = items[half::2]
                weights[half, own, factor] = loadings[own] / errors[own] / np.sum(loadings[own] ** 2 / errors[own])
    return cfa.scores(weights[0]), cfa.scores(weights[1])
