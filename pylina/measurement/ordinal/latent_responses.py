"""From a domain's answers to several draws of its hidden responses."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pylina.base.numeric import correlation, positive_definite
from pylina.base.types import Floats, Indices, Mask
from pylina.measurement.cfa import Cfa
from pylina.measurement.ordinal import coding, gibbs, graded_response
from pylina.measurement.ordinal.graded_response import GradedResponse

_TIED = 0.02  # the share of answers with one value, from which a straightened item needs several draws
_LARGEST_LOADING = 0.995
_SCALE = np.linspace(-8, 8, 161)


@dataclass(frozen=True)
class Drawn:
    values: Floats  # (draws, rows, columns), in the data's order. A column that is not treated repeats its answers
    factors: dict[int, GradedResponse]  # by node, for those with treated items
    shown: Floats  # per node, the share of its responses' information that the answers hold


def draw(
    values: Floats,
    treated: Mask,
    start: Cfa,
    context: Floats,
    neighbours: Indices | None,
    draws: int,
    is_resample: bool = False,
) -> Drawn:
    """`start` gives the pattern of the model and first estimates. `context` is (rows, k): what else is known of a row.

    Draws are independent of whatever they are not conditioned on, so that must be in `values` or in `context`.
    In a series, `neighbours` (2, rows) holds the rows before and after, and the rows keep their order in time.
    """
    order = coding.arrange(np.hstack([values, context]) if context.size else values)
    if neighbours is not None:
        order = replace(order, rows=np.arange(len(values)))
    items = order.columns[np.isin(order.columns, np.flatnonzero(treated))]
    keys = order.keys[items]
    loadings = start.standardised_loadings[items] * keys[:, None]
    nodes = np.flatnonzero(loadings.any(axis=0))
    firsts = (loadings[:, nodes] != 0).argmax(axis=0)
    nodes = nodes[np.lexsort((-np.abs(loadings[firsts, nodes]).round(4), firsts))]
    signs = np.sign(loadings[np.sort(firsts), nodes])

    errors = start.error_cov[np.ix_(items, items)] * np.outer(keys, keys)
    answers = [key * values[order.rows, item] for item, key in zip(items, keys, strict=True)]
    corr = start.factor_corr[np.ix_(nodes, nodes)] * np.outer(signs, signs)
    shared = np.zeros_like(errors) if start.background is None else start.background[items] * keys[:, None]
    model = _Model(answers, loadings[:, nodes] * signs, errors, errors - shared @ shared.T, corr, is_resample)
    observed = _observed(values, start, np.setdiff1d(np.arange(len(start.model.nodes)), nodes), context)

    count = draws if any(map(_has_ties, answers)) else 1
    del answers
    drawn = np.repeat(values[None], count, axis=0)
    chain = gibbs.draw(model.factors(), model.responses(), observed[order.rows], neighbours, corr, count)
    for table, responses in zip(drawn, chain, strict=True):
        for item, key, column in zip(items, keys, responses, strict=True):
            table[order.rows, item] = key * column
    shown = np.ones(len(start.model.nodes))
    shown[nodes] = model.shown()
    return Drawn(drawn, dict(zip(nodes.tolist(), model.fitted, strict=True)), shown)


def _has_ties(column: Floats) -> bool:
    return bool(np.unique(column, return_counts=True)[1].max() > max(_TIED * len(column), 1))


def _observed(values: Floats, start: Cfa, nodes: Indices, context: Floats) -> Floats:
    """Normal scores of the nodes that have no treated item, and of the context."""
    columns = [coding.normal_scores(column) for column in context.T]
    for node in nodes:
        own = np.flatnonzero(start.loadings[:, node])
        weights = start.loadings[own, node] / np.maximum(np.diag(start.error_cov)[own], 1e-3)
        centred = (values[:, own] - np.nanmean(values[:, own], axis=0)) / np.nanstd(values[:, own], axis=0)
        columns.append(coding.normal_scores((np.nan_to_num(centred) @ weights).round(9)))
    return np.column_stack(columns) if columns else np.zeros((len(values), 0))


class _Model:
    """Each factor's graded model, joined with the CFA's cross-loadings and shared errors."""

    def __init__(
        self,
        answers: list[Floats],
        loadings: Floats,
        errors: Floats,
        own_errors: Floats,
        corr: Floats,
        is_resample: bool,
    ):
        """`own_errors` leaves out the background factors, which are too weak to spoil a factor's density."""
        self._codes = np.column_stack([coding.categories(column) for column in answers])
        self._loadings = np.clip(loadings, -_LARGEST_LOADING, _LARGEST_LOADING)
        self._errors, self._corr = errors, corr
        crossing = np.count_nonzero(loadings, axis=1) > 1
        self._entangled = crossing | (np.count_nonzero(errors, axis=1) > 1)
        self.fitted: list[GradedResponse] = []
        known: dict[int, Floats] = {}
        for j, column in enumerate(loadings.T):
            own = _locally_independent(np.flatnonzero((column != 0) & ~crossing), np.abs(own_errors) > 1e-9)
            found = graded_response.normal_factor()
            if len(own) > 1:
                found = graded_response.fit(self._codes[:, own], column[own], is_resample=is_resample)
            self.fitted.append(found)
            for item, loading, thresholds in zip(own, found.loadings, found.thresholds, strict=False):
                if not self._entangled[item]:
                    self._loadings[item, j], known[item] = loading, thresholds
        explained = np.einsum("ij,jk,ik->i", self._loadings, corr, self._loadings)
        self._sd = np.sqrt(np.maximum(1 - explained, 1 - _LARGEST_LOADING**2))
        self._cuts = [
            known[item] if item in known else self._quantiles(item, coding.normal_thresholds(codes))
            for item, codes in enumerate(self._codes.T)
        ]
        self._items = [self._item(item, column) for item, column in enumerate(answers)]

    def _quantiles(self, item: int, normal: Floats) -> Floats:
        """The quantiles of an item's response that match those of a standard normal."""
        with_factors = self._loadings[item] @ self._corr
        j = int(np.argmax(np.abs(self._loadings[item])))
        loading, factor = np.clip(with_factors[j], -_LARGEST_LOADING, _LARGEST_LOADING), self.fitted[j]
        below = special.ndtr((_SCALE[:, None] - loading * factor.points) / np.sqrt(1 - loading**2)) @ factor.density
        return np.interp(normal, special.ndtri(np.clip(below, 1e-15, 1 - 1e-15)), _SCALE)

    def _item(self, item: int, column: Floats) -> gibbs.Item:
        """A continuous item keeps all its values as levels, and so is only bent, not cut."""
        levels, cuts = coding.levels_of(column), self._cuts[item]
        level: Indices = self._codes[:, item]
        if len(levels) > coding.MOST_CATEGORIES:
            level = np.where(np.isnan(column), coding.ABSENT, np.searchsorted(levels, column)).astype(np.int32)
            cuts = self._quantiles(item, coding.normal_thresholds(level))
        return gibbs.Item(np.r_[-np.inf, cuts, np.inf], level)

    def factors(self) -> list[gibbs.Factor]:
        found = []
        for loadings, fitted in zip(self._loadings.T, self.fitted, strict=True):
            own = np.flatnonzero((loadings != 0) & ~self._entangled)
            patterns, which = coding.patterns(self._codes[:, own])
            logs: Floats = np.zeros((1, len(fitted.points)))
            if len(own):
                bounds = graded_response.with_ends([self._cuts[item] / self._sd[item] for item in own])
                chances = graded_response.category_chances(
                    bounds, np.outer(loadings[own] / self._sd[own], fitted.points)
                )
                logs = graded_response.log_likelihoods(chances, patterns)
            found.append(gibbs.Factor(fitted.points, fitted.density, logs, which))
        return found

    def responses(self) -> gibbs.Responses:
        corr = correlation(self._errors + 1e-6 * np.eye(len(self._errors)))
        error_cov = positive_definite(corr, 0.02) * np.outer(self._sd, self._sd)
        return gibbs.Responses(self._items, self._loadings, error_cov, self._entangled)

    def shown(self) -> Floats:
        """Per factor, the reliability of its answers over that of its responses."""
        shares = np.ones(len(self.fitted))
        for j, fitted in enumerate(self.fitted):
            is_cut = any(
                len(self._items[k].bounds) <= coding.MOST_CATEGORIES + 1 for k in np.flatnonzero(self._loadings[:, j])
            )
            if is_cut and len(fitted.loadings):
                signal = np.sum(fitted.loadings**2 / (1 - fitted.loadings**2))
                shares[j] = min(fitted.reliability * (1 + signal) / signal, 1.0)
        return shares


def _locally_independent(items: Indices, shared: Mask) -> Indices:
    """As many of the items, in their order, as share no error with each other."""
    kept: list[int] = []
    for item in items:
        if not shared[item, kept].any():
            kept.append(int(item))
    return np.array(kept, dtype=int)
