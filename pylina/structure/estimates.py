"""Standardised effects of one graph in one domain, with standard errors that do not assume normality."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.numeric import covariance, row_chunks
from pylina.base.types import Floats, Mask
from pylina.structure import likelihood
from pylina.structure.inputs import Scores
from pylina.structure.likelihood import PathModels


@dataclass(frozen=True)
class Estimates:
    effects: Floats  # standardised; row = effect, column = cause
    se: Floats
    unexplained: Floats  # per factor, the share of its variance that is its disturbance's
    residuals: Floats  # (I - B) z: the disturbances, plus measurement error, in one draw


def fitted(scores: Scores, mask: Mask) -> PathModels:
    """The graph fitted to convergence, and without the search's restraint on large effects."""
    return likelihood.fit(scores, mask[None], steps=100, tolerance=1e-7, restraint=0.0)


def residuals(scores: Scores, direct: Floats) -> Floats:
    return scores.values @ (np.eye(len(direct)) - direct).T


def effects(scores: Scores, mask: Mask) -> Floats:
    """The standardised effects alone, which is quicker than `estimate`."""
    return fitted(scores, mask).standardised[0] * _to_factor_units(scores, mask)


def _to_factor_units(scores: Scores, mask: Mask) -> Floats:
    """An effect among innovations is standardised by the whole factors, as a lagged effect is."""
    units = np.ones(len(mask)) if scores.units is None else scores.units
    return np.where(mask.T, 1.0, units[:, None] / units)


def estimate(scores: Scores, mask: Mask) -> Estimates:
    model = fitted(scores, mask)
    first_draw = residuals(scores, model.direct[0])[: scores.row_count]
    unexplained = model.variances[0] / np.diag(model.factor_cov[0]) * (1.0 if scores.units is None else scores.units**2)
    units = _to_factor_units(scores, mask)
    return Estimates(model.standardised[0] * units, _standard_errors(scores, model) * units, unexplained, first_draw)


def _standard_errors(scores: Scores, model: PathModels) -> Floats:
    """The sandwich estimator, carried to the standardised effects by the delta method: (q, q).

    The parameters' covariance is `F⁻¹ J F⁻¹ / n` (White 1982), with F the Fisher information and J the covariance of
    the rows' gradients. With clusters, J also comes from their sums, and the larger variance is taken, since that of a
    few clusters can be small by chance.
    """
    q, size = len(scores.cov), model.parameters.shape[1]
    u, v = (model.precision[0] @ vectors[0] for vectors in likelihood.directions(scores, model))
    meat, mean = np.zeros((size, size)), np.zeros(size)
    for rows in row_chunks(len(scores.values), size):
        gradients = (scores.values[rows] @ u) * (scores.values[rows] @ v)
        share = len(gradients) / len(scores.values)
        meat += share * covariance(gradients)
        mean += share * gradients.mean(axis=0)
    meat -= np.outer(mean, mean)
    meats = [meat]
    if scores.clusters is not None:
        by_row = np.mean([(draw @ u) * (draw @ v) for draw in scores.by_draw(scores.values)], axis=0)
        if (robust := scores.cluster_cov(by_row)) is not None:
            meats.append(robust * scores.effective_n / scores.row_count)  # its sums already show what the centring cost
    for meat in meats:
        # The multipliers of the error variances also vary with the CFA's estimates.
        meat[-q:, -q:] += np.diag(scores.noise_df / 2)
    _, fisher = likelihood.scoring_system(scores, model)
    bread = np.linalg.pinv(fisher[0], hermitian=True)

    nudge = 1e-6
    nudged = likelihood.at(scores, model.edges.take(np.zeros(size, dtype=int)), model.parameters + nudge * np.eye(size))
    jacobian = ((nudged.standardised - model.standardised) / nudge).reshape(size, q * q)
    influence = bread @ jacobian
    variances = np.max([(influence * (meat @ influence)).sum(axis=0) for meat in meats], axis=0)
    return np.sqrt(np.maximum(variances, 0) / scores.effective_n).reshape(q, q)
