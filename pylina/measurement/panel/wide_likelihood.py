"""Full-information maximum likelihood with robust errors and tests, as lavaan's `estimator = "MLR"`."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from pylina.base.numeric import correlation, positive_definite
from pylina.base.types import Floats, Mask
from pylina.measurement.panel import patterns
from pylina.measurement.panel.optimiser import Tables, count_free
from pylina.measurement.panel.patterns import Whitened
from pylina.measurement.panel.ram import Ram, halves
from pylina.measurement.panel.solution import Moments, Solution
from pylina.measurement.panel.wide import Wide, WideGroup
from pylina.measurement.panel.wide_layout import Layout

MOST_COLUMNS_SCALED = 100  # the information of the saturated model has a row per pair of columns
_MOST_STEERING_PATTERNS = 8
_MOST_EM_STEPS = 2000
_EM_TOLERANCE = 1e-7  # in standard deviations


class Likelihood:
    """The estimator of continuous columns."""

    def __init__(self, layout: Layout, wide: Wide) -> None:
        self._groups = [_Group(layout, group) for group in wide.groups]
        self._people = wide.people
        self.moment_count = len(wide.groups) * layout.width * (layout.width + 3) // 2

    @property
    def rough_moments(self) -> list[Moments]:
        return [group.pairwise for group in self._groups]

    @property
    def moments(self) -> list[Moments] | None:
        """Those of the saturated model; None if the people are too few for it."""
        found = [group.saturated for group in self._groups if group.saturated is not None]
        return found if len(found) == len(self._groups) else None

    def evaluate(self, tables: Tables) -> _Point | None:
        try:
            parts = [group.whiten(t.mean, t.implied) for group, t in zip(self._groups, tables, strict=True)]
        except np.linalg.LinAlgError:
            return None
        return _Point(self._groups, tables, parts)

    def chisq(self, solution: Solution) -> tuple[float, dict[str, float]]:
        """The scaled χ² of Yuan and Bentler (2000), in Mplus's form, and the indices that only a likelihood has.

        The scaling factor is `(tr(H₁⁻¹ J₁) - tr(H⁻¹ J)) / df`. H is the information and J the covariance of the
        scores, in this model and in the saturated one. Where it cannot be had it is NaN, and χ² is not scaled.
        """
        loglik, free = solution.maximum.point.value, solution.free_count
        df = self.moment_count - free
        unscaled = max(2 * (self._saturated_loglik - loglik), 0.0) if df > 0 else 0.0
        scaling = (self._saturated_trace - solution.trace) / df if df > 0 else 1.0
        scaling = scaling if scaling > 0 else np.nan
        loglik -= sum(group.answer_count for group in self._groups) * math.log(2 * math.pi) / 2
        criteria = {"loglik": loglik, "aic": 2 * (free - loglik), "bic": free * math.log(self._people) - 2 * loglik}
        return unscaled / scaling if scaling > 0 else unscaled, {"scaling": scaling, **criteria}

    def difference(self, narrow: Solution, broad: Solution) -> float:
        """The scaled difference of Satorra and Bentler (2001), whose factor is the difference of `tr(H⁻¹ J)` per df.

        That can be negative in a small sample. The broad model's mean of the trace then takes its place.
        """
        scaling = (broad.trace - narrow.trace) / (broad.free_count - narrow.free_count)
        scaling = scaling if scaling > 0 else broad.trace / broad.free_count
        return 2 * (broad.maximum.point.value - narrow.maximum.point.value) / scaling

    @cached_property
    def _saturated_loglik(self) -> float:
        pairs = zip(self._groups, self.moments or [], strict=True)
        return sum(part.loglik for group, moments in pairs for part in group.whiten(moments.mean, moments.cov))

    @cached_property
    def _saturated_trace(self) -> float:
        pairs = zip(self._groups, self.moments or [], strict=True)
        return sum(group.saturated_trace(moments) for group, moments in pairs)


class _Group:
    def __init__(self, layout: Layout, group: WideGroup) -> None:
        present = ~np.isnan(group.values)
        weighted = group.weights[:, None] * present
        # Centring keeps the sums of squares precise.
        self._centre = np.nansum(group.weights[:, None] * group.values, axis=0) / weighted.sum(axis=0)
        centred = group.values - self._centre
        self._summed = patterns.summed_batches(centred, group.weights)
        self._rows = patterns.row_batches(centred, group.weights)
        self._total_weight = group.weights.sum()
        self.answer_count = float(weighted.sum())
        self.steering = _wave_patterns(layout, present, group.weights)
        filled = np.nan_to_num(centred)
        cov = (group.weights[:, None] * filled).T @ filled / (weighted.T @ present)
        scale = np.sqrt(np.outer(np.diag(cov), np.diag(cov)))
        self.pairwise = Moments(self._centre, positive_definite(cov / scale, 1e-3) * scale)

    def whiten(self, mean: Floats, cov: Floats) -> list[Whitened]:
        return list(patterns.whiten(self._summed, mean - self._centre, cov))

    def score_cov(self, mean: Floats, cov: Floats, u: Floats, v: Floats) -> Floats:
        total = np.zeros(2 * (u.shape[1] + len(mean),))
        for scores in self._row_scores(mean, cov, u, v):
            total += scores.T @ scores
        return total

    def _row_scores(self, mean: Floats, cov: Floats, u: Floats, v: Floats) -> Iterable[Floats]:
        """In pieces that are large enough for fast products, and small enough to hold."""
        pending = []
        for part in patterns.whiten(self._rows, mean - self._centre, cov):
            pending.append(patterns.row_scores(part, u, v))
            if part.batch is self._rows[-1] or sum(map(len, pending)) > 1000:
                yield np.vstack(pending)
                pending = []

    @cached_property
    def saturated(self) -> Moments | None:
        """By the EM algorithm, whose step is Σ times the slope. None where it runs into a singular matrix."""
        mean, cov = self.pairwise.mean, self.pairwise.cov
        sd = np.sqrt(np.diag(cov))
        for _ in range(_MOST_EM_STEPS):
            in_mean, in_cov = patterns.slopes(self.whiten(mean, cov))
            shift = cov @ in_mean / self._total_weight
            change = 2 * cov @ in_cov @ cov / self._total_weight - np.outer(shift, shift)
            mean, cov = mean + shift, cov + (change + change.T) / 2
            if np.linalg.eigvalsh(correlation(cov))[0] < 10 * _EM_TOLERANCE:
                return None
            if max(np.abs(change / np.outer(sd, sd)).max(), np.abs(shift / sd).max()) < _EM_TOLERANCE:
                break
        return Moments(mean, cov)

    def saturated_trace(self, moments: Moments) -> float:
        """`tr(H₁⁻¹ J₁)`."""
        p = len(moments.mean)
        if p > MOST_COLUMNS_SCALED:
            return np.nan
        information = patterns.information_of_moments(self.whiten(moments.mean, moments.cov))
        try:
            cholesky = linalg.cholesky(information.T, lower=True, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            return np.nan
        u, v = (np.eye(p)[:, side] for side in np.triu_indices(p))
        return sum(
            float(np.sum(linalg.solve_triangular(cholesky, scores.T, lower=True, check_finite=False) ** 2))
            for scores in self._row_scores(moments.mean, moments.cov, u, v)
        )


def _wave_patterns(layout: Layout, present: Mask, weights: Floats) -> list[tuple[Mask, float]]:
    """The commonest patterns of missed waves, and their weights. Single gaps and rare patterns count as seen."""
    attended = np.count_nonzero(present[:, layout.item_at], axis=2) > 0
    number = patterns.number_patterns(attended)
    totals = np.bincount(number, weights)
    partial = [k for k in np.argsort(-totals) if not attended[np.argmax(number == k)].all()][:_MOST_STEERING_PATTERNS]
    steering = [(np.ones(layout.width, dtype=bool), float(totals.sum() - totals[partial].sum()))]
    for k in partial:
        seen = np.ones(layout.width, dtype=bool)
        seen[layout.item_at[~attended[np.argmax(number == k)]]] = False
        steering += [(seen, float(totals[k]))] if seen.any() else []
    return steering


@dataclass(frozen=True)
class _Point:
    groups: list[_Group]
    tables: Tables
    parts: list[list[Whitened]]

    @property
    def value(self) -> float:
        return sum(part.loglik for parts in self.parts for part in parts)

    @cached_property
    def _slopes(self) -> list[tuple[Floats, Floats]]:
        return [patterns.slopes(parts) for parts in self.parts]

    def _by_slot(self, by_entry: list[Floats]) -> Floats:
        total = np.zeros(by_entry[0].ndim * (count_free(self.tables),))
        for table, of_group in zip(self.tables, by_entry, strict=True):
            table.add_by_slot(total, of_group)
        return total

    def gradient(self) -> Floats:
        by_entry = []
        for table, (in_mean, in_cov) in zip(self.tables, self._slopes, strict=True):
            u, v = table.directions
            by_entry.append(np.r_[2 * np.sum(u * (in_cov @ v), axis=0), in_mean])
        return self._by_slot(by_entry)

    def expected_information(self) -> Floats:
        return self._by_slot([_expected(t, group.steering) for t, group in zip(self.tables, self.groups, strict=True)])

    def information(self) -> Floats:
        """Minus the Hessian."""
        groups = zip(self.tables, self.parts, self._slopes, strict=True)
        return self._by_slot([_observed(table, parts, in_cov) for table, parts, (_, in_cov) in groups])

    def score_cov(self) -> Floats:
        groups = zip(self.groups, self.tables, strict=True)
        return self._by_slot([group.score_cov(t.mean, t.implied, *t.directions) for group, t in groups])


def _expected(table: Ram, steering: list[tuple[Mask, float]]) -> Floats:
    """`tr(K Σ_a K Σ_b) / 2` for the covariance structure, and K for the means."""
    u, v = table.directions
    in_cov, in_mean = np.zeros((u.shape[1], u.shape[1])), np.zeros((table.width, table.width))
    for seen, weight in steering:
        cholesky = np.linalg.cholesky(table.implied[np.ix_(seen, seen)])
        root = linalg.solve_triangular(cholesky, np.eye(table.width)[seen], lower=True, check_finite=False)
        left, right = root @ u, root @ v
        crossed = left.T @ right
        in_cov += weight * ((left.T @ left) * (right.T @ right) + crossed * crossed.T)
        in_mean += weight * root.T @ root
    return linalg.block_diag(in_cov, in_mean)


def _observed(table: Ram, parts: list[Whitened], slope: Floats) -> Floats:
    u, v = table.directions
    (p, k), pattern_count = u.shape, sum(len(part.batch.weights) for part in parts)
    a, b = np.triu_indices(p)
    # Each pattern costs about 6 p k² operations, unless they are first summed for all the moments.
    if p > MOST_COLUMNS_SCALED or pattern_count * 6 * p * k**2 < len(a) ** 2 * (k + pattern_count):
        information = patterns.information_along(parts, u, v)
    else:
        jacobian = linalg.block_diag((u[a] * v[b] + u[b] * v[a]) * halves(a, b)[:, None], np.eye(p))
        information = jacobian.T @ patterns.information_of_moments(parts) @ jacobian
    information[:k, :k] -= table.bending(slope)
    return information
