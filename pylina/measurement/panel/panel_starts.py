"""Start values: from the sample moments for the first model, and from a fitted model for its neighbours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.numeric import correlation, positive_definite
from pylina.base.types import Floats, Mask
from pylina.measurement.ordinal.coding import MOST_CATEGORIES
from pylina.measurement.panel.optimiser import Tables, count_free
from pylina.measurement.panel.ram import COVARIANCE, MEAN, PATH, THRESHOLD, Ram
from pylina.measurement.panel.solution import Moments
from pylina.measurement.panel.structure import Structure, Traits
from pylina.measurement.panel.wide_layout import Layout

_TRAIT_SHARE = 0.5  # of a factor's variance
_CARRY_OVER = 0.3


@dataclass(frozen=True)
class Start:
    """A value for every entry that one group's table might have: a matrix per kind."""

    cells: Floats  # (kinds, variables, variables or thresholds)

    @classmethod
    def empty(cls, size: int) -> Start:
        return cls(np.zeros((4, size, max(size, MOST_CATEGORIES))))

    @classmethod
    def at(cls, table: Ram) -> Start:
        start = cls.empty(table.size)
        start.cells[table.kind, table.row, table.col] = table.value
        return start


def parameters(tables: Tables, starts: list[Start]) -> Floats:
    """A parameter that several entries share starts at their mean."""
    slots = np.concatenate([table.slot for table in tables])
    values = np.concatenate([s.cells[t.kind, t.row, t.col] for t, s in zip(tables, starts, strict=True)])
    free, count = slots >= 0, count_free(tables)
    return np.bincount(slots[free], values[free], count) / np.bincount(slots[free], minlength=count)


def independent(layout: Layout, moments: Moments, unit: Floats | None = None) -> Start:
    """The sample moments as they are, or with each column multiplied by its `unit`."""
    unit = np.ones(layout.width) if unit is None else unit
    start, columns = Start.empty(layout.size), np.arange(layout.width)
    start.cells[COVARIANCE, : layout.width, : layout.width] = moments.cov * np.outer(unit, unit)
    start.cells[MEAN, columns, columns] = moments.mean
    for column, thresholds in enumerate(moments.thresholds):
        start.cells[THRESHOLD, column, : len(thresholds)] = unit[column] * thresholds
    return start


def from_moments(layout: Layout, moments: Moments, ordinal: Mask, traits: Traits) -> Start:
    """Loadings from each factor's first principal component, in the covariance matrix of an average wave."""
    items = layout.item_at
    within = np.mean([moments.cov[np.ix_(wave, wave)] for wave in items], axis=0)
    sd, corr = np.sqrt(np.diag(within)), positive_definite(correlation(within), 1e-3)
    pattern, composites = np.zeros((2, len(layout.columns), len(layout.factors)))
    for j, factor in enumerate(layout.factors):
        members = layout.items_of(factor)
        values, vectors = np.linalg.eigh(corr[np.ix_(members, members)])
        composites[members, j] = vectors[:, -1]
        # Equal loadings λ give the eigenvalue 1 + (k - 1) λ².
        common = np.clip((values[-1] - 1) / (len(members) - 1), 0.1, 0.9) if len(members) > 1 else 1.0
        pattern[members, j] = vectors[:, -1] * np.sqrt(len(members) * common)
    pattern /= np.sqrt(np.maximum(np.count_nonzero(pattern, axis=1), 1))[:, None]
    error_share = np.maximum(1 - np.sum(pattern**2, axis=1), 0.1)
    sd = np.where(ordinal[items[0]], 1 / np.sqrt(error_share), sd)  # a latent response's error has variance 1
    loadings = pattern * sd[:, None]
    factor_sd = np.ones(len(layout.factors))
    for term in reversed(layout.loadings):
        if term.value:
            k, j = layout.columns.index(term.rhs), layout.factors.index(term.lhs)
            factor_sd[j] = np.copysign(max(abs(pattern[k, j]), 0.1), pattern[k, j]) * sd[k] / term.value
    factor_cov = correlation(composites.T @ corr @ composites) * np.outer(factor_sd, factor_sd)

    unit = np.ones(layout.width)
    unit[items] = np.where(ordinal[items], sd, 1.0)
    start = independent(layout, moments, unit)
    start.cells[COVARIANCE, : items.size] = 0.0
    start.cells[COVARIANCE, items, items] = error_share * sd**2
    for wave, factors in zip(items, layout.factor_at, strict=True):
        start.cells[PATH][np.ix_(wave, factors)] = loadings / factor_sd
    _split(layout, start, factor_cov, traits)
    return start


def from_fitted(layout: Layout, table: Ram, structure: Structure, traits: Traits, same_traits: bool) -> Start:
    """The fitted values. A model with other traits keeps the measurement model, and splits the factors anew."""
    start = Start.at(table)
    if structure.is_cfa:
        states, factors = layout.state_at.ravel(), layout.factor_at.ravel()
        start.cells[COVARIANCE][np.ix_(states, states)] = table.cov[np.ix_(factors, factors)]
        start.cells[PATH, states] = 0.0
    elif not same_traits:
        factor_cov = np.mean([table.cov[np.ix_(wave, wave)] for wave in layout.factor_at], axis=0)
        scale = np.sqrt(np.abs(np.outer(np.diag(factor_cov), np.diag(factor_cov))))
        _split(layout, start, positive_definite(factor_cov / scale, 0.05) * scale, traits)
        if traits.rank is not None:
            _take_sources(layout, start, table, traits)
    return start


def _split(layout: Layout, start: Start, factor_cov: Floats, traits: Traits) -> None:
    """Share out the factors' covariance matrix among traits and stationary states."""
    paths, covariances, states = start.cells[PATH], start.cells[COVARIANCE], layout.state_at
    has_trait = np.isin(np.arange(len(layout.factors)), traits.factors)
    covariances[np.ix_(layout.trait_at, layout.trait_at)] = _TRAIT_SHARE * factor_cov
    state_sd = np.sqrt(1 - _TRAIT_SHARE * has_trait)
    for wave, at in enumerate(states):
        covariances[np.ix_(at, at)] = factor_cov * np.outer(state_sd, state_sd) * (1 - _CARRY_OVER**2 * (wave > 0))
    paths[states.ravel()] = 0.0
    paths[states[1:], states[:-1]] = _CARRY_OVER


def _take_sources(layout: Layout, start: Start, table: Ram, traits: Traits) -> None:
    """L, from the leading eigenvectors of the fitted traits' correlations, turned to be lower triangular."""
    rank, kept = traits.rank or 0, layout.trait_at[list(traits.factors)]
    cov = unexplained_trait_cov(layout, table)[np.ix_(traits.factors, traits.factors)]
    values, vectors = np.linalg.eigh(correlation(cov))
    root = np.sqrt(np.diag(cov))[:, None] * vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 0.01))
    start.cells[PATH][np.ix_(kept, layout.source_at[:rank])] = np.linalg.qr(root.T)[1].T


def unexplained_trait_cov(layout: Layout, table: Ram) -> Floats:
    """The traits' covariance matrix, given the exogenous columns."""
    sources = table.paths[np.ix_(layout.trait_at, layout.source_at)]
    return table.residual_cov[np.ix_(layout.trait_at, layout.trait_at)] + sources @ sources.T
