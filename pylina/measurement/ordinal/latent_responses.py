"""From a domain's answers to several draws of its latent responses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pylina.base.limits import FEWEST_ROWS
from pylina.base.numeric import correlation, positive_definite
from pylina.base.types import Floats, Indices, Mask
from pylina.measurement import moments
from pylina.measurement.cfa import Cfa
from pylina.measurement.ordinal import coding, gibbs, graded_response
from pylina.measurement.ordinal.graded_response import GradedResponse
from pylina.measurement.ordinal.row_likelihoods import OrdinalFactor

_TIED = 0.02  # the share of answers with one value, from which a straightened item needs several draws
_LARGEST_LOADING = 0.995
_SWEEPS_PER_ROUND = 6  # of EM. The rows that answered hide their factors too, binary items most, which slows it
_RESPONSE_GRID = np.linspace(-8, 8, 161)


@dataclass(frozen=True)
class ResponseDraws:
    values: Floats  # (draws, rows, columns), in the data's order. A column that is not treated repeats its answers
    factors: dict[int, GradedResponse]  # by node, for those with treated items
    information_shares: Floats  # per node, the share of its responses' information that the answers hold
    answered: dict[int, OrdinalFactor]  # by node, for those that have a fitted graded response model
    loadings: Floats  # (columns, nodes): of the responses, on the factors as those models scale them
    as_starts: Starts


@dataclass(frozen=True)
class GivenFactor:
    """A graded response model that was fitted elsewhere, to answers that are numbered 0, 1, 2, ..."""

    model: GradedResponse
    columns: Indices


@dataclass(frozen=True)
class Starts:
    """What a resample takes over from its fit."""

    factors: dict[int, GivenFactor]  # by node, the fitted models with the data's columns and keying
    drift: Floats  # (nodes, nodes): the copula's correlations less the CFA's


def draw(
    values: Floats,
    filled: Floats,
    treated: Mask,
    start: Cfa,
    context: Floats,
    neighbours: Indices | None,
    draws: int,
    is_resample: bool = False,
    person_starts: Indices | None = None,
    given: Mapping[int, GivenFactor] | None = None,
    starts: Starts | None = None,
) -> ResponseDraws:
    """Draw the latent responses of the `treated` columns: `draws` times, or once if none are tied or missing.

    `start` gives the pattern of the model and first estimates. `context` is (rows, k): what else is known of a row.
    Draws are independent of whatever they are not conditioned on, so that must be in `values` or in `context`.
    In a series, `neighbours` (2, rows) holds the rows before and after, and the rows keep their order in time.
    In a diary, `person_starts` holds each person's first row, and `context` starts with each node's person mean.
    `filled` is `values` with a draw in the gaps of the untreated columns. A missing answer's response is left missing.
    `given`, by node, is for a domain that shares its measurement model. A resample may have its fit's as `starts`.
    """
    order = coding.canonical_order(np.hstack([values, context]) if context.size else values, start.sample.row_weights)
    if neighbours is not None:
        rows, neighbours, person_starts = _in_time_order(order.rows, neighbours, person_starts)
        order = replace(order, rows=rows)
    weights = None if start.sample.row_weights is None else start.sample.row_weights[order.rows]
    items = order.columns[np.isin(order.columns, np.flatnonzero(treated))]
    keys = order.keys[items]
    loadings = start.standardised_loadings[items] * keys[:, None]
    nodes = np.flatnonzero(loadings.any(axis=0))
    # The factors are ordered and signed by the items, so that the way the model is written cannot sway a draw.
    first_items = (loadings[:, nodes] != 0).argmax(axis=0)
    nodes = nodes[np.lexsort((-np.abs(loadings[first_items, nodes]).round(4), first_items))]
    signs = np.sign(loadings[np.sort(first_items), nodes])

    # An item whose error covaries with an observed node would carry that node into its factor's draws.
    loadings[np.isin(items, [start.model.columns.index(t.lhs) for t in start.model.errors_with_covariates])] = 0.0
    errors = start.error_cov[np.ix_(items, items)] * np.outer(keys, keys)
    answers = [key * values[order.rows, item] for item, key in zip(items, keys, strict=True)]
    corr = start.factor_corr[np.ix_(nodes, nodes)] * np.outer(signs, signs)
    background = np.zeros_like(errors) if start.background is None else start.background[items] * keys[:, None]
    unique_errors = errors - background @ background.T

    def in_order(by_node: Mapping[int, GivenFactor] | None) -> dict[int, GivenFactor]:
        return {
            j: _in_order(by_node[node], items, keys, loadings[:, node] * sign)
            for j, (node, sign) in enumerate(zip(nodes.tolist(), signs, strict=True))
            if by_node and node in by_node
        }

    signed, first_models = loadings[:, nodes] * signs, in_order(starts.factors if starts else None)
    model = _ResponseModel(
        answers, signed, errors, unique_errors, corr, is_resample, weights, in_order(given), first_models
    )
    untreated_nodes = np.setdiff1d(np.arange(len(start.model.nodes)), nodes)
    observed = _normal_scores(_rough_scores(filled, start, untreated_nodes), start)[order.rows]
    if person_starts is not None:
        context = np.hstack([context[:, nodes] * signs, np.delete(context, nodes, axis=1)])
    context = _normal_scores(context, start)[order.rows]

    gaps = np.isnan(values)
    count = draws if gaps.any() or any(map(_has_ties, answers)) else 1
    del answers  # frees the memory for the draws
    drawn = np.repeat(values[None], count, axis=0)
    gap_sweeps = _SWEEPS_PER_ROUND * moments.rounds_needed(gaps[:, treated])
    # Where the copula joins these factors alone, a resample's lies as far from its CFA as the fit's did.
    drift = (
        starts.drift if starts and not (observed.size or context.size or gap_sweeps) and neighbours is None else None
    )
    among_nodes, turning = np.ix_(nodes, nodes), np.outer(signs, signs)
    chain = gibbs.draw(
        model.factors(),
        model.responses(),
        observed,
        context,
        neighbours,
        corr if drift is None else corr + drift[among_nodes] * turning,
        count,
        weights,
        gap_sweeps,
        person_starts,
        seed=0 if given is None else coding.seed_of(values[:, treated]),
        is_settled=drift is not None,
    )
    own_drift = np.zeros_like(start.factor_corr)
    for one_draw, (responses, copula) in zip(drawn, chain, strict=True):
        own_drift[among_nodes] = (copula[: len(nodes), : len(nodes)] - corr) * turning
        for item, key, column in zip(items, keys, responses, strict=True):
            one_draw[order.rows, item] = key * column
    drawn[:, gaps] = np.nan
    information_shares = np.ones(len(start.model.nodes))
    information_shares[nodes] = model.information_shares()
    in_data_order = np.argsort(order.rows)
    answered = {
        node: OrdinalFactor(fitted, codes[in_data_order], sign)
        for node, fitted, codes, sign in zip(nodes.tolist(), model.fitted, model.fitted_codes, signs, strict=True)
        if len(fitted.loadings)
    }
    fitted_loadings = np.zeros_like(start.loadings)
    fitted_loadings[np.ix_(items, nodes)] = model.loadings * np.outer(keys, signs)
    factors = dict(zip(nodes.tolist(), model.fitted, strict=True))
    as_given = {
        node: GivenFactor(fitted.turned(np.arange(len(places)), keys[places], 1.0), items[places])
        for node, fitted, places in zip(nodes.tolist(), model.fitted, model.fitted_items, strict=True)
        if len(fitted.loadings)
    }
    return ResponseDraws(drawn, factors, information_shares, answered, fitted_loadings, Starts(as_given, own_drift))


def _in_time_order(
    canonical: Indices, neighbours: Indices, person_starts: Indices | None
) -> tuple[Indices, Indices, Indices | None]:
    """The rows of a series, and the other two as places among them.

    People follow in the order of their first `canonical` row, so that their labels cannot sway a draw.
    """
    if person_starts is None:
        return np.arange(len(canonical)), neighbours, None
    sizes = np.diff(np.r_[person_starts, len(canonical)])
    first_ranks = np.minimum.reduceat(np.argsort(canonical), person_starts)
    rows = np.argsort(np.repeat(first_ranks, sizes), kind="stable")
    places = np.r_[np.argsort(rows), -1]  # an absent neighbour, -1, picks the last
    return rows, places[neighbours[:, rows]], np.sort(places[person_starts])


def _in_order(given: GivenFactor, items: Indices, keys: Floats, loadings: Floats) -> GivenFactor:
    """With its columns as places among the `items`, keyed by `keys`, and its factor signed as in `loadings`."""
    places = np.flatnonzero(np.isin(items, given.columns))
    in_given = np.array([given.columns.tolist().index(item) for item in items[places]])
    sign = np.copysign(1.0, given.model.loadings[in_given] * keys[places] @ loadings[places])
    return GivenFactor(given.model.turned(in_given, keys[places], sign), places)


def _has_ties(column: Floats) -> bool:
    return bool(np.unique(column, return_counts=True)[1].max() > max(_TIED * len(column), 1))


def _normal_scores(columns: Floats, start: Cfa) -> Floats:
    scores = [coding.normal_scores(column, start.sample.row_weights) for column in columns.T]
    return np.column_stack(scores) if scores else columns


def _rough_scores(values: Floats, start: Cfa, nodes: Indices) -> Floats:
    """(rows, nodes): weighted sums of the items of nodes that have no treated one."""
    scores = np.zeros((len(values), len(nodes)))
    for k, node in enumerate(nodes):
        items = np.flatnonzero(start.loadings[:, node])
        weights = start.loadings[items, node] / np.maximum(np.diag(start.error_cov)[items], 1e-3)
        centred = (values[:, items] - np.nanmean(values[:, items], axis=0)) / np.nanstd(values[:, items], axis=0)
        scores[:, k] = (np.nan_to_num(centred) @ weights).round(9)
    return scores


class _ResponseModel:
    """Each factor's graded response model, joined with the CFA's cross-loadings and shared errors."""

    def __init__(
        self,
        answers: list[Floats],
        loadings: Floats,
        errors: Floats,
        unique_errors: Floats,
        corr: Floats,
        is_resample: bool,
        weights: Floats | None,
        given: Mapping[int, GivenFactor],
        starts: Mapping[int, GivenFactor],
    ):
        """`unique_errors` leaves out the background factors, which are too weak to spoil a factor's density."""
        self._codes = np.column_stack([coding.categories(column) for column in answers])
        self.loadings = np.clip(loadings, -_LARGEST_LOADING, _LARGEST_LOADING)
        self._errors, self._corr, self._weights = errors, corr, weights
        crossing = np.count_nonzero(loadings, axis=1) > 1
        self._entangled = crossing | (np.count_nonzero(errors, axis=1) > 1)
        self.fitted: list[GradedResponse] = []
        self.fitted_items: list[Indices] = []  # per factor, the items that its model was fitted to
        self.fitted_codes: list[Indices] = []  # and their answers
        fitted_thresholds: dict[int, Floats] = {}
        for j, column in enumerate(loadings.T):
            items = locally_independent(np.flatnonzero((column != 0) & ~crossing), np.abs(unique_errors) > 1e-9)
            fitted = graded_response.normal_factor()
            if j in given:
                items, fitted = given[j].columns, given[j].model
                for item, cuts in zip(items, fitted.thresholds, strict=True):
                    # This domain may lack some of the categories. Answers that were turned round run up to 0.
                    numbers = answers[item] + len(cuts) * np.signbit(np.nanmin(answers[item]))
                    self._codes[:, item] = np.nan_to_num(numbers, nan=coding.ABSENT)
            elif j in starts and self._has_categories_of(starts[j], items):
                fitted = graded_response.refit(self._codes[:, items], column[items], starts[j].model, weights)
            elif len(items) > 1 and len(self._codes) >= FEWEST_ROWS and self._codes[:, items].max(axis=0).all():
                fitted = graded_response.fit(
                    self._codes[:, items], column[items], is_resample=is_resample, weights=weights
                )
            self.fitted.append(fitted)
            self.fitted_items.append(items)
            self.fitted_codes.append(self._codes[:, items])
            for item, loading, thresholds in zip(items, fitted.loadings, fitted.thresholds, strict=False):
                if not self._entangled[item]:
                    self.loadings[item, j], fitted_thresholds[item] = loading, thresholds
        explained = np.einsum("ij,jk,ik->i", self.loadings, corr, self.loadings)
        self._error_sd = np.sqrt(np.maximum(1 - explained, 1 - _LARGEST_LOADING**2))
        # An item that no graded response model has fitted gets the thresholds that match its shares of answers.
        self._thresholds = [
            fitted_thresholds[item]
            if item in fitted_thresholds
            else self._quantiles(item, coding.normal_thresholds(codes, weights))
            for item, codes in enumerate(self._codes.T)
        ]
        self._items = [self._gibbs_item(item, column) for item, column in enumerate(answers)]

    def _has_categories_of(self, start: GivenFactor, items: Indices) -> bool:
        """A resample may lack a rare answer, and then starts afresh."""
        cut_counts = [len(cuts) for cuts in start.model.thresholds]
        return np.array_equal(start.columns, items) and self._codes[:, items].max(axis=0).tolist() == cut_counts

    def _quantiles(self, item: int, normal: Floats) -> Floats:
        """The quantiles of an item's response that match those of a standard normal."""
        with_factors = self.loadings[item] @ self._corr
        j = int(np.argmax(np.abs(self.loadings[item])))
        loading = np.clip(with_factors[j], -_LARGEST_LOADING, _LARGEST_LOADING)
        factor = self.fitted[j]
        errors = (_RESPONSE_GRID[:, None] - loading * factor.points) / np.sqrt(1 - loading**2)
        cdf = special.ndtr(errors) @ self._density_where_answered(item, j)
        return np.interp(normal, special.ndtri(np.clip(cdf, 1e-15, 1 - 1e-15)), _RESPONSE_GRID)

    def _density_where_answered(self, item: int, j: int) -> Floats:
        """Of factor j, among the rows that answered the item. Its other items show how these differ from the rest."""
        factor, rows = self.fitted[j], np.flatnonzero(self._codes[:, item] != coding.ABSENT)
        if len(rows) == len(self._codes) or not len(factor.loadings):
            return factor.density
        patterns, which = coding.patterns(self.fitted_codes[j][rows])
        counts = np.bincount(which, None if self._weights is None else self._weights[rows])
        logs = OrdinalFactor(factor, patterns, 1.0).log_likelihoods(np.arange(len(patterns)), factor.points[None])
        return counts @ special.softmax(logs + np.log(factor.density), axis=1) / counts.sum()

    def _gibbs_item(self, item: int, column: Floats) -> gibbs.Item:
        """A continuous item keeps all its values as levels, and so is only bent, not cut."""
        levels, cuts = coding.levels_of(column), self._thresholds[item]
        level: Indices = self._codes[:, item]
        if len(levels) > coding.MOST_CATEGORIES:
            level = np.where(np.isnan(column), coding.ABSENT, np.searchsorted(levels, column)).astype(np.int32)
            cuts = self._quantiles(item, coding.normal_thresholds(level, self._weights))
        return gibbs.Item(np.r_[-np.inf, cuts, np.inf], level)

    def factors(self) -> list[gibbs.Factor]:
        """For the sampler: each factor's density, and the likelihood of the items that depend on it alone."""
        factors = []
        signals = np.sum((self.loadings / self._error_sd[:, None]) ** 2, axis=0)
        reliabilities = self.information_shares() * signals / (1 + signals)
        for loadings, fitted, reliability in zip(self.loadings.T, self.fitted, reliabilities, strict=True):
            items = np.flatnonzero((loadings != 0) & ~self._entangled)
            patterns, which = coding.patterns(self._codes[:, items])
            logs: Floats = np.zeros((1, len(fitted.points)))
            if len(items):
                cuts = [self._thresholds[item] / self._error_sd[item] for item in items]
                bounds = graded_response.padded_bounds(cuts)
                means = np.outer(loadings[items] / self._error_sd[items], fitted.points)
                probabilities = graded_response.category_probabilities(bounds, means)
                logs = graded_response.log_likelihoods(probabilities, patterns)
            factors.append(gibbs.Factor(fitted.points, fitted.density, logs, which, reliability))
        return factors

    def responses(self) -> gibbs.Responses:
        """For the sampler: the responses' model, with the CFA's error correlations at these error variances."""
        corr = correlation(self._errors + 1e-6 * np.eye(len(self._errors)))
        error_cov = positive_definite(corr, 0.02) * np.outer(self._error_sd, self._error_sd)
        categories = [
            gibbs.Item(np.r_[-np.inf, cuts, np.inf], codes)
            for cuts, codes in zip(self._thresholds, self._codes.T, strict=True)
        ]
        return gibbs.Responses(self._items, categories, self.loadings, error_cov, self._entangled)

    def information_shares(self) -> Floats:
        """Per factor, the reliability of its answers over that of its responses."""
        shares = np.ones(len(self.fitted))
        for j, fitted in enumerate(self.fitted):
            items = np.flatnonzero(self.loadings[:, j])
            is_cut = any(len(self._items[k].bounds) <= coding.MOST_CATEGORIES + 1 for k in items)
            if is_cut and len(fitted.loadings):
                # The responses' own reliability is signal / (1 + signal).
                signal = np.sum(fitted.loadings**2 / (1 - fitted.loadings**2))
                shares[j] = min(fitted.reliability * (1 + signal) / signal, 1.0)
        return shares


def locally_independent(items: Indices, shared: Mask) -> Indices:
    """As many of the items, in their order, as share no error with each other."""
    kept: list[int] = []
    for item in items:
        if not shared[item, kept].any():
            kept.append(int(item))
    return np.array(kept, dtype=int)
