"""Reliability and collinearity of a CFA's factors, one value per node."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from pylina.base.numeric import correlation, normal_density
from pylina.base.types import Floats
from pylina.measurement.cfa import Cfa
from pylina.measurement.ordinal import polychoric

_FAR = 8.0  # stands for an infinite threshold
_LARGEST = 0.9999


def latent_omega(cfa: Cfa) -> Floats:
    """McDonald's omega for the sum of a factor's standardised items, with reverse-keyed items turned round.

    An ordinal item counts as its latent response, which nobody can sum. That overstates the reliability of the answers.
    """
    keys = np.sign(cfa.loadings)
    return 1 - np.diag(keys.T @ cfa.error_cov @ keys) / np.diag(keys.T @ cfa.implied @ keys)


def omega(cfa: Cfa, thresholds: Sequence[Floats]) -> Floats:
    """The reliability of the sum of a factor's answers, with those of an ordinal item counted 0, 1, 2, ...

    It is the covariance of the sums of two parallel forms, over the variance of one (Green and Yang 2009). The forms'
    latent responses share the factors and none of the errors. `thresholds` are per column, and empty if continuous.
    """
    omegas = latent_omega(cfa)
    sd = np.sqrt(np.diag(cfa.implied))
    within_form = cfa.implied / np.outer(sd, sd)
    across_forms = (cfa.implied - cfa.error_cov) / np.outer(sd, sd)
    for node, loadings in enumerate(cfa.loadings.T):
        items = np.flatnonzero(loadings)
        cuts = [thresholds[item] for item in items.tolist()] if len(thresholds) else []
        if not any(map(len, cuts)):
            continue
        total, shared = (_answer_covariances(corr[np.ix_(items, items)], cuts) for corr in (within_form, across_forms))
        keys = np.sign(loadings[items])
        if not all(map(len, cuts)):  # beside a continuous item there is no common unit, so each is standardised
            keys /= np.sqrt(np.diag(total))
        omegas[node] = keys @ shared @ keys / (keys @ total @ keys)
    return omegas


def _answer_covariances(corr: Floats, thresholds: Sequence[Floats]) -> Floats:
    """The covariances of answers whose normal latent responses have these correlations.

    An answer is the number of thresholds below its response, so that of two is `Σ Σ Φ₂(s, t; ρ) - Φ(s) Φ(t)`.
    With a standardised continuous item it is `ρ Σ φ(t)`.
    """
    slopes = np.array([normal_density(cuts).sum() if len(cuts) else 1.0 for cuts in thresholds])
    cov = corr * np.outer(slopes, slopes)
    ordinal = np.flatnonzero(list(map(len, thresholds)))
    bounds = np.full((len(thresholds), max(map(len, thresholds)) + 2), _FAR)
    is_cut = np.zeros_like(bounds[:, 1:-1])  # the rest pads an item with few categories
    for k, cuts in enumerate(thresholds):
        bounds[k, : len(cuts) + 1], is_cut[k, : len(cuts)] = [-_FAR, *cuts], 1.0
    a, b = (ordinal[side] for side in np.triu_indices(len(ordinal)))
    rows, columns, r = bounds[a, :, None], bounds[b, None, :], corr[a, b, None, None]
    cells = polychoric.cell_shares(rows, columns, r.clip(-_LARGEST, _LARGEST))[0]
    if_same = special.ndtr(np.minimum(rows, columns))[:, 1:-1, 1:-1]  # as of an item with itself
    both_below = np.where(r > _LARGEST, if_same, cells.cumsum(axis=1).cumsum(axis=2)[:, :-1, :-1])
    below = np.sum(special.ndtr(bounds[:, 1:-1]) * is_cut, axis=1)
    cov[a, b] = cov[b, a] = np.einsum("ks,kst,kt->k", is_cut[a], both_below, is_cut[b]) - below[a] * below[b]
    return cov


def of_scores(cfa: Cfa) -> Floats:
    """The reliability of each node's Bartlett scores."""
    return 1 / (1 + np.diag(cfa.score_noise))


def vif(cfa: Cfa) -> Floats:
    """The variance inflation factor of each factor's scores among all the scores."""
    return np.diag(np.linalg.inv(correlation(cfa.factor_corr + cfa.score_noise)))
