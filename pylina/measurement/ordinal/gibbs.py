"""Draw the latent responses, given the answers, by Gibbs sampling.

Each factor keeps its own density. They are tied together by a Gaussian copula, which favours no direction: whatever
shows a direction in the draws came from the answers. The copula's correlations are estimated along the way, by
stochastic EM.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from pylina.base.numeric import correlation, covariance, positive_definite, row_chunks, standardised
from pylina.base.types import Floats, Indices, Mask
from pylina.measurement.ordinal.graded_response import GRID
from pylina.measurement.ordinal.item_levels import ItemLevels

_WIDTH = len(GRID)
_SUMMING = np.tril(np.ones((_WIDTH, _WIDTH), dtype=np.float32))  # a product with it is a running sum, and quicker
# The factors start independent. Correlations that were estimated from them at once would fall, and climb back slowly.
_HELD_SWEEPS = 2
_BURN_IN = 6
_MOST_SLOW_SWEEPS = 30
_ROWS_PER_SLOW_SWEEP = 30  # each sweep adds noise of the order 1 / √rows, which in few rows outweighs what it mends
_SERIES_SWEEPS = 20  # more, since the lagged correlations start attenuated, and close factors' climb slowly
_SMALLEST_EIGENVALUE = 0.02  # nearly identical factors would otherwise hold each other in place


@dataclass(frozen=True)
class Factor:
    """A factor's density on the grid, and what each row's answers say of it."""

    points: Floats
    density: Floats
    log_likelihoods: Floats  # (patterns, points), of the items that depend on this factor alone
    pattern: Indices  # per row
    reliability: float  # the share of its variance that all its answers show


@dataclass(frozen=True)
class Item:
    """Row r's response lies between `bounds[level[r]]` and the next bound. A level of -1 means no answer."""

    bounds: Floats
    level: Indices

    @cached_property
    def limits(self) -> Floats:
        """(2, levels + 1): each level's two bounds. A missing answer picks the added infinite ones."""
        return np.array([np.append(self.bounds[:-1], -np.inf), np.append(self.bounds[1:], np.inf)])


@dataclass(frozen=True)
class Responses:
    """`y* = loadings f + e`, for standardised responses and factors."""

    items: Sequence[Item]
    categories: Sequence[Item]  # the same, but a continuous item is cut into a few levels
    loadings: Floats
    error_cov: Floats
    entangled: Mask  # items with a cross-loading or a shared error, which are in no factor's `log_likelihoods`


def draw(
    factors: Sequence[Factor],
    responses: Responses,
    observed: Floats,
    context: Floats,
    neighbours: Indices | None,
    start: Floats,
    count: int,
    weights: Floats | None = None,
    gap_sweeps: int = 0,
    person_starts: Indices | None = None,
    seed: int = 0,
    is_settled: bool = False,
) -> Iterator[tuple[Floats, Floats]]:
    """`count` draws, each (items, rows), and with each the estimate so far of the copula's correlations.

    `observed` (rows, others) holds normal scores of a row's other nodes, and `context` those of what other rows say
    of it. In a series, `neighbours` (2, rows) holds the rows before and after, or -1. A neighbour's context is not
    used: it is made partly of the row's own answers, which would then count twice. `start` is the factors' correlation
    matrix. If it `is_settled`, it is all of the copula, and is held. The random numbers are always the same, as a
    quadrature's points would be.

    Where answers are missing, a factor's density is that of the rows that answered, and these may differ from the
    rest. So the normal scores then get a free mean and variance too, and `gap_sweeps` more sweeps to settle.

    In a diary, `person_starts` holds each person's first row, and each item gets a stable level per person. The
    context must then start with each factor's mean over the person's other rows, which the sampler keeps up to date.
    """
    chain = _Chain(factors, responses, observed, context, neighbours, weights, seed)
    corr = chain.first_correlations(start)
    if person_starts is not None:
        chain.add_item_levels(person_starts)
    settling = max(gap_sweeps, 0 if neighbours is None else _SERIES_SWEEPS)
    settling = max(settling, _slow_sweeps(factors, corr, len(observed)))
    # Under fixed correlations only the factors must mix, which is several times quicker.
    settling, burn_in = (settling // 4, 0) if is_settled else (settling, _BURN_IN)
    for sweep in range(-settling, burn_in + count):
        chain.sweep(corr)
        if person_starts is not None:
            chain.redraw_item_levels()
            chain.update_person_means(person_starts)
        # Once the estimate has settled, a running mean takes the noise out of it.
        estimates_so_far = max(sweep - burn_in / 2, 1)
        if gap_sweeps:
            chain.restandardise(1 / estimates_so_far)
        if not is_settled:
            corr = corr + (chain.correlations(corr) - corr) / estimates_so_far
        if sweep >= burn_in:
            yield chain.responses(), corr


def _slow_sweeps(factors: Sequence[Factor], corr: Floats, rows: int) -> int:
    """The further sweeps that close and unreliable factors need.

    A step of EM closes the share of its error that the observed information has of the complete (Dempster, Laird and
    Rubin 1977). For a correlation that is at least m², for the reliability m of the least reliable blend of the
    factors. The burn-in is enough where m² is 1/8 or more.
    """
    among_factors = corr[: len(factors), : len(factors)]
    noise = np.diag([1 / max(factor.reliability, 1e-3) - 1 for factor in factors])
    least = linalg.eigh(among_factors, among_factors + noise, eigvals_only=True)[0]
    return int(min(max(least**-2 - 8, 0) / 2, _MOST_SLOW_SWEEPS, rows / _ROWS_PER_SLOW_SWEEP))


@dataclass(frozen=True)
class _Batch:
    """Rows that are independent of each other given the rest, and so can be drawn at once."""

    rows: Indices
    known: Mask  # which of a row's normal scores, and then its two neighbours', exist


def _batches(rows: int, widths: list[int], neighbours: Indices | None) -> list[_Batch]:
    """`widths` counts the normal scores of a row, and those that are used of each neighbour."""
    if neighbours is None:
        every = np.arange(rows)  # made once, since each batch's view keeps its whole array alive
        return [_Batch(every[some], np.ones(widths[0], dtype=bool)) for some in row_chunks(rows, _WIDTH)]
    # Rows of one parity are never neighbours. Those of a batch must also have the same neighbours present.
    kinds = np.vstack([np.arange(rows) % 2, neighbours >= 0]).T
    batches = []
    for kind in np.unique(kinds, axis=0):
        of_kind = np.flatnonzero((kinds == kind).all(axis=1))
        known = np.repeat([True, *kind[1:]], widths).astype(bool)
        batches += [_Batch(of_kind[some], known) for some in row_chunks(len(of_kind), _WIDTH)]
    return batches


class _Chain:
    """The sampler's state: each row's factors, their normal scores, and the entangled items' responses."""

    def __init__(
        self,
        factors: Sequence[Factor],
        responses: Responses,
        observed: Floats,
        context: Floats,
        neighbours: Indices | None,
        weights: Floats | None,
        seed: int,
    ):
        self._factors, self._weights = list(factors), weights
        self._item_levels: dict[int, ItemLevels] = {}
        self._model = responses
        self._rng = np.random.default_rng(seed)
        self._rows, self._neighbours = len(observed), neighbours
        self._grid_scores = [_normal_scores(factor.density) for factor in factors]
        self._margin_scores = list(self._grid_scores)  # these stay standard normal under each factor's own density
        self._log_joints = [(factor.log_likelihoods + np.log(factor.density)).astype(np.float32) for factor in factors]
        self._factor_values = np.zeros((len(factors), self._rows), dtype=np.float32)
        self._row_scores = np.vstack([self._factor_values, observed.T, context.T], dtype=np.float32)
        self._nodes = len(factors) + observed.shape[1]
        self._widths = [len(self._row_scores), self._nodes, self._nodes]
        self._batches = _batches(self._rows, self._widths, neighbours)
        self._entangled = np.flatnonzero(responses.entangled).tolist()
        self._entangled_precision = np.linalg.inv(responses.error_cov[np.ix_(self._entangled, self._entangled)])
        self._entangled_responses = np.zeros((len(self._entangled), self._rows))
        for k, item in enumerate(self._entangled):
            self._entangled_responses[k] = self._truncated(item, np.zeros(self._rows), 1.0)

    def first_correlations(self, start: Floats) -> Floats:
        """Sweep with the factors' correlations held at `start`. The copula's others come from these sweeps."""
        corr: Floats = np.eye(len(self._batches[0].known))
        for _ in range(1 + _HELD_SWEEPS):
            self.sweep(corr)
            if len(start) < len(corr):
                corr = self.correlations(corr)
            corr[: len(start), : len(start)] = start
            corr = correlation(positive_definite(corr, _SMALLEST_EIGENVALUE))
        return corr

    def _pure_items(self, j: int) -> list[int]:
        return np.flatnonzero((self._model.loadings[:, j] != 0) & ~self._model.entangled).tolist()

    def add_item_levels(self, person_starts: Indices) -> None:
        """For the items that depend on one factor alone. It takes two to tell an item's level from the factor's."""
        for j in range(len(self._factors)):
            if len(items := self._pure_items(j)) > 1:
                for item in items:
                    error_sd = np.sqrt(self._model.error_cov[item, item])
                    self._item_levels[item] = ItemLevels(person_starts, self._rows, error_sd, self._weights)

    def redraw_item_levels(self) -> None:
        """Draw the items' levels given the factors. What a row's answers say of a factor then depends on its person."""
        for j, factor in enumerate(self._factors):
            if not (items := [item for item in self._pure_items(j) if item in self._item_levels]):
                continue
            log_joint = np.tile(np.log(factor.density).astype(np.float32), (self._rows, 1))
            for item in items:
                levels, loading = self._item_levels[item], self._model.loadings[item, j]
                levels.redraw(self._response(item) - loading * self._factor_values[j], self._rng)
                answers = self._model.categories[item]
                log_joint += levels.log_likelihoods(answers.bounds, answers.level, loading * factor.points)
            self._log_joints[j], self._factors[j] = log_joint, replace(factor, pattern=np.arange(self._rows))

    def update_person_means(self, person_starts: Indices) -> None:
        """Take them from the draws. Answers at a floor hide part of a person's level, which would pass for inertia."""
        sizes = np.diff(np.r_[person_starts, self._rows])
        for j, scores in enumerate(self._row_scores[: len(self._factors)]):
            of_others = np.repeat(np.add.reduceat(scores, person_starts), sizes) - scores
            means = of_others / np.repeat(np.maximum(sizes - 1, 1), sizes)
            self._row_scores[self._nodes + j] = standardised(means, self._weights)

    def _with_neighbours(self, rows: Indices | slice) -> Floats:
        """The rows' normal scores, above those of the rows before and after. Those that do not exist are 0."""
        if self._neighbours is None:
            return self._row_scores[:, rows]
        nodes = self._row_scores[: self._nodes]
        return np.vstack([self._row_scores[:, rows], *(nodes[:, k] * (k >= 0) for k in self._neighbours[:, rows])])

    def restandardise(self, step: float) -> None:
        """Move the factors' normal scores this share of the way to a mean of 0 and a variance of 1 over all rows."""
        for j, scores in enumerate(self._row_scores[: len(self._factors)]):
            mean = np.average(scores, weights=self._weights)
            sd = np.sqrt(np.average((scores - mean) ** 2, weights=self._weights))
            self._grid_scores[j] = (self._grid_scores[j] - step * mean) / sd**step
            self._row_scores[j] = (scores - step * mean) / sd**step

    def correlations(self, corr: Floats) -> Floats:
        """The correlations of the current normal scores, which is the M step of the stochastic EM.

        A neighbour that is absent gets its conditional mean and covariance under `corr`. Correlations taken from
        different sets of rows would not fit together, and stable differences between people would make that worse.
        """
        scores = self._with_neighbours(slice(None))
        weights = np.ones(self._rows) if self._weights is None else self._weights
        unseen_cov = np.zeros_like(corr)
        for batch in self._batches:
            known, absent = np.flatnonzero(batch.known), np.flatnonzero(~batch.known)
            if len(absent):
                slopes = np.linalg.solve(corr[np.ix_(known, known)], corr[np.ix_(known, absent)]).T
                scores[np.ix_(absent, batch.rows)] = slopes @ scores[np.ix_(known, batch.rows)]
                residual_cov = corr[np.ix_(absent, absent)] - slopes @ corr[np.ix_(known, absent)]
                unseen_cov[np.ix_(absent, absent)] += residual_cov * weights[batch.rows].sum() / weights.sum()
        cov = covariance(scores.T - np.average(scores, axis=1, weights=self._weights), self._weights) + unseen_cov
        return correlation(positive_definite(correlation(cov + 1e-9 * np.eye(len(cov))), _SMALLEST_EIGENVALUE))

    def sweep(self, corr: Floats) -> None:
        """Draw each factor given the rest, and then each entangled item's response."""
        loadings = self._model.loadings[self._entangled]
        # Entangled responses y add `f' Λ' P y - f' Λ' P Λ f / 2` to the log-density, for their errors' precision P.
        weights = loadings.T @ self._entangled_precision
        pulls, curvature = weights @ self._entangled_responses, weights @ loadings
        for batch in self._batches:
            precision = np.linalg.inv(corr[np.ix_(batch.known, batch.known)]).astype(np.float32)
            normal = self._with_neighbours(batch.rows)[batch.known]
            values = self._factor_values[:, batch.rows]
            for j, factor in enumerate(self._factors):
                pull = pulls[j, batch.rows] - curvature[j] @ values + curvature[j, j] * values[j]
                point = self._draw_factor(j, batch.rows, precision[j], normal, pull, curvature[j, j])
                values[j], normal[j] = factor.points[point], self._grid_scores[j][point]
            self._factor_values[:, batch.rows] = values
            self._row_scores[: len(values), batch.rows] = normal[: len(values)]
        errors = self._entangled_responses - loadings @ self._factor_values
        for k, item in enumerate(self._entangled):
            precision_row = self._entangled_precision[k]
            mean = self._entangled_responses[k] - precision_row @ errors / precision_row[k]
            drawn = self._truncated(item, mean, precision_row[k] ** -0.5)
            errors[k] += drawn - self._entangled_responses[k]
            self._entangled_responses[k] = drawn

    def _draw_factor(
        self, j: int, rows: Indices, precision: Floats, normal: Floats, pull: Floats, curvature: float
    ) -> Indices:
        """Points of the grid. The copula is quadratic in the normal score, and the entangled items in the factor."""
        factor, scores = self._factors[j], self._grid_scores[j]
        linear = np.ones((3, len(rows)), dtype=np.float32)
        linear[0] = precision[j] * normal[j] - precision @ normal
        linear[1] = pull
        quadratic = (self._margin_scores[j] ** 2 - precision[j] * scores**2 - curvature * factor.points**2) / 2
        logs = np.array([scores, factor.points, quadratic], dtype=np.float32).T @ linear  # (points, rows)
        log_joint = self._log_joints[j]
        logs += log_joint.T if len(log_joint) == 1 else log_joint.take(factor.pattern[rows], axis=0).T
        logs -= logs.max(axis=0)
        cumulative = _SUMMING @ np.exp(np.maximum(logs, -40, out=logs), out=logs)
        is_passed = cumulative < self._rng.random(len(rows), dtype=np.float32) * cumulative[-1]
        return is_passed.view(np.uint8).sum(axis=0, dtype=np.uint8).astype(int)

    def responses(self) -> Floats:
        """One draw (items, rows), given the current factors."""
        drawn = np.empty((len(self._model.items), self._rows), dtype=np.float32)
        drawn[self._entangled] = self._entangled_responses
        for item in np.flatnonzero(~self._model.entangled).tolist():
            drawn[item] = self._response(item)
        return drawn

    def _response(self, item: int) -> Floats:
        """A draw for an item that is not entangled."""
        mean = self._model.loadings[item] @ self._factor_values
        if (levels := self._item_levels.get(item)) is not None:
            return self._truncated(item, mean + levels.by_row, levels.error_sd)
        return self._truncated(item, mean, np.sqrt(self._model.error_cov[item, item]))

    def _truncated(self, item: int, mean: Floats, sd: float) -> Floats:
        """Normal draws within each row's bounds, by inverting the distribution function."""
        answers = self._model.items[item]
        limits = answers.limits.take(answers.level, axis=1)
        signed_sd = np.where(limits[0] > mean, -sd, sd)  # far out, only the lower tail keeps its digits
        near, far = special.ndtr((limits - mean) / signed_sd)
        share = (near + (far - near) * self._rng.random(self._rows)).clip(1e-300, 1 - 1e-16)
        return np.minimum(np.maximum(mean + signed_sd * special.ndtri(share), limits[0]), limits[1])


def _normal_scores(density: Floats) -> Floats:
    """Φ⁻¹ of the middle of the quantiles that each point of the grid covers, standardised."""
    middles = np.clip(np.cumsum(density) - density / 2, 1e-7, 1 - 1e-7)
    scores = special.ndtri(middles)
    scores -= density @ scores
    return scores / np.sqrt(density @ scores**2)
