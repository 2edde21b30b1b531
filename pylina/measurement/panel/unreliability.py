"""Refit a panel as if its single columns had measurement error.

An error in y leaves part of y's past out of the regression. Whatever correlates with that part then seems to predict y,
so two sum scores that only move together get cross-lags both ways. The error's variance is hardly identified from a few
waves, so a typical one is assumed.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pylina.base.errors import PylinaError
from pylina.measurement.panel import effects
from pylina.measurement.panel.panel_problem import Fitted, Problem
from pylina.measurement.panel.records import Lags
from pylina.measurement.panel.wide_layout import Layout
from pylina.spec.model import Model, Term

RELIABILITY = 0.8  # of a usual sum score
_MOST_OF_INNOVATION = 0.5  # the error comes out of the innovation's variance, which must stay positive


def taken_as_exact(model: Model, layout: Layout) -> tuple[str, ...]:
    """The single columns that have no error only because the model says nothing of it."""
    stated = {term.lhs for term in model.with_op("~~") if term.lhs == term.rhs and term.value is not None}
    exact = {term.lhs for term in layout.errors if term.lhs == term.rhs and term.value == 0}
    return tuple(name for name in layout.columns if name in exact - stated)


def lags_with_error(problem: Problem, fitted: Fitted, columns: tuple[str, ...]) -> tuple[Lags, ...] | None:
    """Per group; None if that model cannot be fitted."""
    layout = problem.layout
    kept = [term for term in layout.errors if not (term.lhs == term.rhs and term.lhs in columns)]
    added = [Term(name, "~~", name, value=_error_variance(layout, fitted, name)) for name in columns]
    with_error = replace(problem, layout=replace(layout, errors=(*kept, *added)))
    try:
        refitted = with_error.fit(fitted.structure, fitted)
    except PylinaError:
        return None
    return effects.lags_of(with_error, refitted) if refitted.maximum.converged else None


def _error_variance(layout: Layout, fitted: Fitted, name: str) -> float:
    """One value for all waves and groups, in the column's units."""
    items, limits = layout.item_at[:, layout.columns.index(name)], []
    for table in fitted.tables:
        limits.append((1 - RELIABILITY) * np.diag(table.cov)[items].mean())
        for item, factors, states in zip(items, layout.factor_at, layout.state_at, strict=True):
            loadings = table.paths[item, factors]
            limits.append(_MOST_OF_INNOVATION * loadings @ table.residual_cov[np.ix_(states, states)] @ loadings)
    return max(float(min(limits)), 0.0)
