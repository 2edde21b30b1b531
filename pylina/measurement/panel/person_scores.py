"""Regression scores of the traits and the states: their covariance with the answers, times `K (y - μ)`."""

from __future__ import annotations

import numpy as np
from scipy import special

from pylina.base.numeric import normal_density, positive_definite
from pylina.base.types import Floats
from pylina.measurement.panel import patterns
from pylina.measurement.panel.least_squares import standardised_moments
from pylina.measurement.panel.panel_problem import Fitted, Problem
from pylina.measurement.panel.records import Scores

_ORDERS = np.arange(1, 21)


def scores_of(problem: Problem, fitted: Fitted) -> Scores:
    layout, wide = problem.layout, problem.wide
    latent = np.r_[layout.trait_at, layout.state_at.ravel()]
    scores = np.full((len(wide.values), len(latent)), np.nan)
    has_answers = ~np.isnan(wide.values).all(axis=1)
    for number, (group, table) in enumerate(zip(wide.groups, fitted.tables, strict=True)):
        rows = np.flatnonzero(has_answers & (wide.membership == number))
        moments = standardised_moments(table, wide.ordinal)
        sd = np.sqrt(np.diag(moments.cov))
        values, corr = (wide.values[rows] - moments.mean) / sd, moments.cov / np.outer(sd, sd)
        variances, coefficients = np.ones(table.width), np.outer(_ORDERS == 1, np.ones(table.width))
        for k in np.flatnonzero(wide.ordinal):
            values[:, k], variances[k], coefficients[:, k] = _responses(
                values[:, k], group.levels[k], moments.thresholds[k]
            )
        # Mehler's formula: functions of two standard normal variables have the covariance Σ aₙ bₙ ρⁿ.
        cov = np.sum([np.outer(c, c) * corr**order for order, c in zip(_ORDERS, coefficients, strict=True)], axis=0)
        np.fill_diagonal(cov, variances)
        with_answers = table.cov[: table.width, latent] / np.sqrt(np.diag(table.implied))[:, None]
        batches = patterns.row_batches(values, np.ones(len(rows)))
        for part in patterns.whiten(batches, np.zeros(table.width), positive_definite(cov, 1e-8)):
            scores[rows[part.batch.rows]] = part.z @ with_answers
    traits, states = np.split(scores, [len(layout.factors)], axis=1)
    return Scores(traits, states.reshape(len(scores), layout.waves, -1))


def _responses(answers: Floats, levels: Floats, thresholds: Floats) -> tuple[Floats, float, Floats]:
    """Stand-ins for an ordinal item's latent responses, their variance, and their Hermite coefficients.

    A stand-in is the mean response of the answer's category, stretched to covary with any normal variable as the
    response does. Its coefficient of order n is the sum over the thresholds of `jump φ(τ) He_n-1(τ) / √n!`.
    """
    cuts = np.sort(thresholds)
    bounds = np.r_[-np.inf, cuts, np.inf]
    shares = np.maximum(np.diff(special.ndtr(bounds)), 1e-12)
    means = -np.diff(normal_density(bounds)) / shares
    stand_ins = means / (shares @ means**2)
    heights = special.eval_hermitenorm(_ORDERS[:, None] - 1, cuts) * normal_density(cuts)
    coefficients = heights @ np.diff(stand_ins) / np.sqrt(special.factorial(_ORDERS))
    return np.interp(answers, levels, stand_ins), float(shares @ stand_ins**2), coefficients
