"""Fit indices, and the scaled difference tests of what a panel model assumes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pylina.base.errors import PylinaError
from pylina.measurement import indices
from pylina.measurement.panel import proper
from pylina.measurement.panel.least_squares import standardised_moments
from pylina.measurement.panel.panel_problem import Fitted, Problem
from pylina.measurement.panel.records import Assumption, Comparison
from pylina.measurement.panel.structure import Structure, Traits

_ROUNDING = 1e-6  # of an objective


def fit_indices(problem: Problem, fitted: Fitted) -> dict[str, float]:
    """As lavaan's `chisq.scaled`, `cfi.scaled` and so on. Empty where the saturated model cannot be estimated."""
    estimator, wide, baseline = problem.estimator, problem.wide, problem.baseline
    if estimator.moments is None or baseline is None:
        return {}
    (chisq, further), df = estimator.chisq(fitted), estimator.moment_count - fitted.free_count
    null_chisq, null_df = estimator.chisq(baseline)[0], estimator.moment_count - baseline.free_count
    chisq, groups = max(chisq, 0.0), len(wide.groups)
    rows = wide.people - groups * bool(wide.ordinal.any())  # lavaan's least squares count one less per group
    srmr = 0.0
    for group, table, sample in zip(wide.groups, fitted.tables, estimator.moments, strict=True):
        implied, sd = standardised_moments(table, wide.ordinal), np.sqrt(np.diag(sample.cov))
        residuals = ((sample.cov - implied.cov) / np.outer(sd, sd))[np.tril_indices(len(sd))]
        if not wide.ordinal.any():
            residuals = np.r_[residuals, (sample.mean - implied.mean) / sd]
        srmr += float(np.sqrt(np.mean(residuals**2))) * float(group.weights.sum()) / wide.people
    # From the scaled χ² itself, so that it agrees with p. For MLR lavaan scales the df instead.
    interval = indices.rmsea_interval(chisq, df, rows)
    return {
        **indices.from_chisq(wide.people, chisq, df, null_chisq, null_df),
        "rmsea": indices.rmsea(chisq, df, rows, groups),
        **{name: float(end * np.sqrt(groups)) for name, end in interval.items()},
        "srmr": srmr,
        **further,
    }


@dataclass(frozen=True)
class Tests:
    comparisons: tuple[Comparison, ...]
    free_lags: Fitted | None  # the model whose lags differ by wave


def compare(problem: Problem, fitted: Fitted) -> Tests:
    """Each test that these data allow.

    Loadings are tested in the CFA of all waves. With free loadings, a model with traits or equal lags depends on which
    item is the marker, and so would its test.
    """
    layout, model, has_groups = problem.layout, fitted.structure, len(problem.wide.groups) > 1
    models: dict[Structure, Fitted | None] = {model: fitted}

    def fit(wanted: Structure, near: Fitted | None) -> Fitted | None:
        if wanted not in models:
            try:
                models[wanted] = problem.fit(wanted, near or fitted)
            except PylinaError:
                models[wanted] = None
        return models[wanted]

    def test(assumption: Assumption, narrow: Structure, broad: Structure, assumed: bool) -> Comparison:
        within = fit(narrow, fitted)
        return _comparison(problem, assumption, assumed, within, fit(broad, within))

    rows, free_lags = [], replace(model, equal_lags=False)
    cfa = replace(model, is_cfa=True)
    has_loadings = any(term.value is None for term in layout.loadings)
    if has_loadings:
        narrow, broad = replace(cfa, equal_loadings=True), replace(cfa, equal_loadings=False)
        rows.append(test("equal loadings over waves", narrow, broad, model.equal_loadings))
    if layout.waves > 2:
        rows.append(test("equal lags over waves", replace(model, equal_lags=True), free_lags, model.equal_lags))
        rows.append(_trait_test(problem, fitted))
    if has_groups and has_loadings:
        narrow, broad = replace(cfa, groups_share_loadings=True), replace(cfa, groups_share_loadings=False)
        rows.append(test("equal loadings over groups", narrow, broad, model.groups_share_loadings))
    if has_groups:
        narrow, broad = replace(model, groups_share_lags=True), replace(model, groups_share_lags=False)
        rows.append(test("equal lags over groups", narrow, broad, model.groups_share_lags))
    by_wave = models.get(free_lags)
    return Tests(tuple(rows), by_wave if by_wave is not None and by_wave.maximum.converged else None)


def _comparison(
    problem: Problem, assumption: Assumption, assumed: bool, narrow: Fitted | None, broad: Fitted | None
) -> Comparison:
    if narrow is None or broad is None:
        return Comparison(assumption, assumed, np.nan, 0, np.nan, np.nan, np.nan)
    df, gain = broad.free_count - narrow.free_count, broad.maximum.point.value - narrow.maximum.point.value
    # A broad model that fits worse has stopped at a lesser peak.
    if not (narrow.maximum.converged and broad.maximum.converged) or gain < -_ROUNDING:
        return Comparison(assumption, assumed, np.nan, df, np.nan, np.nan, np.nan)
    chisq = max(problem.estimator.difference(narrow, broad), 0.0)
    with_it, without = fit_indices(problem, narrow), fit_indices(problem, broad)
    cfi, rmsea = (float(with_it.get(name, np.nan) - without.get(name, np.nan)) for name in ("cfi", "rmsea"))
    return Comparison(assumption, assumed, float(chisq), df, indices.chisq_pvalue(chisq, df), cfi, rmsea)


def _trait_test(problem: Problem, fitted: Fitted) -> Comparison:
    """No variance lies on the edge of the proper region, so the statistic is a mixture of χ² distributions.

    With d trait variances and covariances, p is at most the mean of the tails on d and d - 1 df (Kodde and Palm 1986).
    That bound is reported. For one factor it is exact.
    """
    model, q, groups = fitted.structure, len(problem.layout.factors), len(problem.wide.groups)
    assumed, df = not model.exogenous_on_traits, groups * q * (q + 1) // 2
    without, every = replace(model, traits=groups * (Traits(),)), groups * (Traits(tuple(range(q))),)
    try:
        broad = (
            proper.with_proper_traits(problem, problem.fit(replace(model, traits=every), fitted)) if assumed else fitted
        )
        if broad.structure == without:
            return Comparison("no traits", assumed, 0.0, df, 1.0, 0.0, 0.0)
        narrow = fitted if assumed else problem.fit(without, fitted)
    except PylinaError:
        return Comparison("no traits", assumed, np.nan, df, np.nan, np.nan, np.nan)
    row = _comparison(problem, "no traits", assumed, narrow, broad)
    tails = indices.chisq_pvalue(row.chisq, df), indices.chisq_pvalue(row.chisq, df - 1) if df > 1 else 0.0
    return replace(row, df=df, p=sum(tails) / 2)
