"""The results that users read, as functions of the parameters, with standard errors by the delta method."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pylina.base.numeric import diagonals
from pylina.base.types import Floats, Indices
from pylina.measurement.panel.least_squares import standardised_moments
from pylina.measurement.panel.panel_problem import Fitted, Problem
from pylina.measurement.panel.ram import Ram
from pylina.measurement.panel.records import Estimate, GroupEstimates, Lags
from pylina.measurement.panel.wide_layout import Layout

_STEP = 1e-4  # of the central differences, in standard errors


def lags_of(problem: Problem, fitted: Fitted) -> tuple[Lags, ...]:
    """Per group."""
    return tuple(Lags(**_delta(fitted, table, lambda t: _lags(problem.layout, t))) for table in fitted.tables)


def estimates_of(problem: Problem, fitted: Fitted) -> tuple[GroupEstimates, ...]:
    layout, model, groups = problem.layout, fitted.structure, []
    predicted = layout.trait_at[None] if model.exogenous_on_traits else layout.state_at
    for group, table, traits, lags in zip(
        problem.wide.groups, fitted.tables, model.traits, lags_of(problem, fitted), strict=True
    ):
        sd, items, factors = _sd(table.cov), layout.item_at, layout.factor_at
        moments = standardised_moments(table, problem.wide.ordinal)
        groups.append(
            GroupEstimates(
                people=len(group.rows),
                lags=lags,
                has_trait=np.isin(np.arange(len(layout.factors)), traits.factors),
                state_cov=_blocks(table.cov, layout.state_at, layout.state_at),
                loadings=_blocks(table.paths, items, factors) * sd[factors][:, None] / sd[items][..., None],
                error_variances=np.diag(table.residual_cov)[items] / sd[items] ** 2,
                implied_mean=moments.mean,
                implied_cov=moments.cov,
                thresholds=moments.thresholds,
                **_delta(fitted, table, lambda t: _traits_and_innovations(layout, t, predicted)),
            )
        )
    return tuple(groups)


def _lags(layout: Layout, table: Ram) -> dict[str, Floats]:
    """Standardised, b is `b sd(cause at t - 1) / sd(effect at t)`. Pooling averages b and each variance."""
    states = layout.state_at
    raw, variances = _blocks(table.paths, states[1:], states[:-1]), np.diag(table.cov)[states]
    causes, effects = variances[:-1, None, :], variances[1:, :, None]
    return {
        "raw": raw.mean(axis=0),
        "standardised": raw.mean(axis=0) * _root(causes.mean(axis=0)) / _root(effects.mean(axis=0)),
        "raw_by_wave": raw,
        "standardised_by_wave": raw * _root(causes) / _root(effects),
    }


def _traits_and_innovations(layout: Layout, table: Ram, predicted: Indices) -> dict[str, Floats]:
    states, sd = layout.state_at, _sd(table.cov)
    traits = table.cov[np.ix_(layout.trait_at, layout.trait_at)]
    innovations = _blocks(table.residual_cov, states[1:], states[1:]).mean(axis=0)
    exogenous = table.paths[predicted[..., None], layout.exogenous_at]
    return {
        "trait_cov": traits,
        "trait_corr": _correlation(traits),
        "icc": np.diag(traits) / np.diag(table.cov)[layout.factor_at].mean(axis=0),
        "innovation_cov": innovations,
        "innovation_corr": _correlation(innovations),
        "innovation_partial": 2 * np.eye(len(traits)) - _correlation(np.linalg.inv(innovations)),
        "innovation_slopes": _slopes_in_order(_correlation(innovations)),
        "exogenous_raw": exogenous,
        "exogenous_standardised": exogenous * sd[layout.exogenous_at] / sd[predicted][..., None],
    }


def _slopes_in_order(corr: Floats) -> Floats:
    """Each variable's regression on those before it. It is 0 where an improper solution leaves no correlation."""
    slopes, known = np.zeros_like(corr), np.nan_to_num(corr)
    for k in range(1, len(corr)):
        slopes[k, :k] = np.linalg.lstsq(known[:k, :k], known[:k, k], rcond=None)[0]
    return slopes


def _delta(fitted: Fitted, table: Ram, results: Callable[[Ram], dict[str, Floats]]) -> dict[str, Estimate]:
    """For results that depend on the latent variables and the exogenous columns alone."""
    parameters, values = fitted.maximum.parameters, results(table)
    causes = np.flatnonzero(table.paths.any(axis=0))
    involved = (table.row >= table.width) | np.isin(table.row, causes)
    slots = np.unique(table.slot[involved & (table.slot >= 0)])
    cov = fitted.cov[np.ix_(slots, slots)]
    if not np.isfinite(cov).all():
        return {name: Estimate(value, np.full_like(value, np.nan)) for name, value in values.items()}
    slopes: dict[str, list[Floats]] = {name: [] for name in values}
    for slot in slots:
        # The information gives the standard error with all else held fixed, which is small even on a ridge.
        step = _STEP / np.sqrt(fitted.maximum.information[slot, slot])
        shift = step * (np.arange(len(parameters)) == slot)
        above, below = results(table.at(parameters + shift)), results(table.at(parameters - shift))
        for name in values:
            slopes[name].append((above[name] - below[name]) / (2 * step))
    estimates = {}
    for name, value in values.items():
        jacobian = np.array(slopes[name])
        variance = np.sum(jacobian * np.tensordot(cov, jacobian, 1), axis=0)
        estimates[name] = Estimate(value, np.sqrt(np.maximum(variance, 0)))
    return estimates


def _blocks(matrix: Floats, rows: Indices, cols: Indices) -> Floats:
    """A block per wave."""
    return matrix[rows[:, :, None], cols[:, None, :]]


def _root(variances: Floats) -> Floats:
    """NaN where a variance is not positive."""
    return np.sqrt(np.where(variances > 0, variances, np.nan))


def _sd(cov: Floats) -> Floats:
    return _root(diagonals(cov))


def _correlation(cov: Floats) -> Floats:
    """Rounded where it is ±1, so that rounding error does not pass for a standard error."""
    corr = cov / np.outer(_sd(cov), _sd(cov))
    return np.where(np.abs(np.abs(corr) - 1) < 1e-12, np.sign(corr), corr)
