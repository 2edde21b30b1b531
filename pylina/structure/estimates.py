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
    residuals: Floats  # (I - B) z: the disturbances, plus measurement error, in one draw


def fitted(scores: Scores, mask: Mask) -> PathModels:
    return likelihood.fit(scores, mask[None], steps=100, tolerance=1e-7, restraint=0.0)


def residuals(scores: Scores, direct: Floats) -> Floats:
    return scores.values @ (np.eye(len(direct)) - direct).T


def estimate(scores: Scores, mask: Mask) -> Estimates:
    model = fitted(scores, mask)
    first_draw = residuals(scores, model.direct[0])[: scores.count]
    return Estimates(model.standardised[0], _standard_errors(scores, model), first_draw)


def _standard_errors(scores: Scores, model: PathModels) -> Floats:
    """The sandwich estimator, carried to the standardised effects by the delta method: (q, q).

    The parameters' covariance is `F⁻¹ J F⁻¹ / n` (White 1982), with F the Fisher information and J the covariance of
    the rows' gradients.
    """
    q, size = len(scores.cov), model.parameters.shape[1]
    u, v = (model.precision[0] @ vectors[0] for vectors in likelihood.directions(scores, model))
    meat, mean = np.zeros((size, size)), np.zeros(size)
    for rows in row_chunks(len(scores.values), size):
        per_row = (scores.values[rows] @ u) * (scores.values[rows] @ v)
        share = len(per_row) / len(scores.values)
        meat += share * covariance(per_row)
        mean += share * per_row.mean(axis=0)
    meat -= np.outer(mean, mean)
    meat[-q:, -q:] += np.diag(scores.noise_df / 2)
    bread = np.linalg.pinv(likelihood.scoring_system(scores, model)[1][0], hermitian=True)

    nudge = 1e-6
    nudged = likelihood.at(scores, model.edges.take(np.zeros(size, dtype=int)), model.parameters + nudge * np.eye(size))
    influence = bread @ ((nudged.standardised - model.standardised) / nudge).reshape(size, q * q)
    return np.sqrt(np.maximum((influence * (meat @ influence)).sum(axis=0), 0) / scores.rows).reshape(q, q)
