"""Factor scores of a fitted CFA, in the forms that Phase II needs."""

from __future__ import annotations

import numpy as np

from pylina.base.numeric import standardised
from pylina.base.types import Floats, Indices
from pylina.measurement.cfa import Cfa


def least_squares_weights(cfa: Cfa) -> Floats:
    """The paper's `(G'G)⁻¹G'`, items by factors."""
    return np.linalg.pinv(cfa.loadings).T


def least_squares(cfa: Cfa) -> Floats:
    """Standardised scores by the paper's weights, rows by factors."""
    return standardised(cfa.scores(least_squares_weights(cfa)))


def pure_items(cfa: Cfa, factor: int) -> Indices:
    """The columns that load on this factor and on no other."""
    loads = cfa.loadings != 0
    return np.flatnonzero(loads[:, factor] & (loads.sum(axis=1) == 1))


def split_half_scores(cfa: Cfa) -> tuple[Floats, Floats]:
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
                dealt = items[half::2]
                information = np.sum(loadings[dealt] ** 2 / errors[dealt])
                weights[half, dealt, factor] = loadings[dealt] / errors[dealt] / information
    return cfa.scores(weights[0]), cfa.scores(weights[1])
