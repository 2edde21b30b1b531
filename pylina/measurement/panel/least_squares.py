"""Diagonally weighted least squares with robust errors and tests, as lavaan's WLSMV with `missing = "pairwise"`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from pylina.base.errors import PylinaError
from pylina.base.types import Floats, Mask
from pylina.measurement.indices import scaled_and_shifted
from pylina.measurement.panel import polychorics
from pylina.measurement.panel.optimiser import Tables, count_free
from pylina.measurement.panel.ram import MEAN, THRESHOLD, Ram
from pylina.measurement.panel.solution import Moments, Solution
from pylina.measurement.panel.wide import Wide, WideGroup

MOST_COLUMNS = 120  # the statistics' covariance matrix has a row per pair of columns


@dataclass(frozen=True)
class _Group:
    moments: Moments
    statistics: Floats
    root_weights: Floats  # the inverse of each statistic's standard error
    corr: Floats  # of the statistics' sampling errors

    @classmethod
    def of(cls, group: WideGroup) -> _Group:
        statistics = polychorics.estimate(group)
        sd = np.sqrt(np.diag(statistics.cov)) + np.finfo(float).tiny ** 0.25
        # lavaan counts one person less, where a person is a unit of weight.
        root_weights = np.sqrt(len(group.rows) * (1 - 1 / max(group.weights.sum(), 2))) / sd
        return cls(statistics.moments, statistics.values, root_weights, statistics.cov / sd / sd[:, None])


class LeastSquares:
    """The estimator of a panel with ordinal items. It minimises T, the sum of the squared standardised residuals."""

    def __init__(self, wide: Wide) -> None:
        if len(wide.names) > MOST_COLUMNS:
            raise PylinaError(
                f"A panel with ordinal items takes at most {MOST_COLUMNS} columns over all waves, and this one has "
                f"{len(wide.names)}. Treat the items as continuous, or use fewer items or waves."
            )
        self._ordinal = wide.ordinal
        self._groups = [_Group.of(group) for group in wide.groups]
        self.moment_count = sum(len(group.statistics) for group in self._groups)

    @property
    def moments(self) -> list[Moments]:
        return [group.moments for group in self._groups]

    @property
    def rough_moments(self) -> list[Moments]:
        return self.moments

    def evaluate(self, tables: Tables) -> _Point | None:
        is_possible = all((np.diag(table.implied) > 0).all() for table in tables)
        return _Point(self._groups, self._ordinal, tables) if is_possible else None

    def chisq(self, solution: Solution) -> tuple[float, dict[str, float]]:
        """With R the statistics' correlations and P the projection off the Jacobian Δ, T's weights are those of P R."""
        point = _Point(self._groups, self._ordinal, solution.tables)
        absorbed = solution.bread @ solution.meat
        # The traces of P R and of its square, without forming P = I - Δ H⁻¹ Δ'.
        twice_spread = sum(np.sum((spread @ solution.bread) * spread) for spread in point.spreads)
        first = self.moment_count - np.trace(absorbed)
        second = sum(np.sum(group.corr**2) for group in self._groups) - 2 * twice_spread + np.sum(absorbed * absorbed.T)
        return scaled_and_shifted(-2 * point.value, self.moment_count - solution.free_count, first, second), {}

    def difference(self, narrow: Solution, broad: Solution) -> float:
        """Satorra (2000). The rows of A are the directions of the broad model in which the narrow one cannot move."""
        narrow_jacobian, broad_jacobian = (
            np.vstack([jacobian / group.root_weights[:, None] for jacobian, group in self._jacobians(solution)])
            for solution in (narrow, broad)
        )
        size = np.linalg.norm(broad_jacobian, axis=0)
        scaled = broad_jacobian / size
        embedding = np.linalg.solve(scaled.T @ scaled, scaled.T @ narrow_jacobian)
        a = linalg.qr(embedding)[0][:, narrow.free_count :].T * size
        ratio = np.linalg.solve(a @ broad.bread @ a.T, a @ broad.cov @ a.T)
        gain = 2 * (broad.maximum.point.value - narrow.maximum.point.value)
        return scaled_and_shifted(gain, len(a), np.trace(ratio), np.sum(ratio * ratio.T))

    def _jacobians(self, solution: Solution) -> list[tuple[Floats, _Group]]:
        return list(zip(_Point(self._groups, self._ordinal, solution.tables).jacobians, self._groups, strict=True))


@dataclass(frozen=True)
class _Point:
    groups: list[_Group]
    ordinal: Mask
    tables: Tables

    @cached_property
    def _residuals(self) -> list[Floats]:
        pairs = zip(self.groups, self.tables, strict=True)
        return [group.root_weights * (group.statistics - _implied(table, self.ordinal)) for group, table in pairs]

    @cached_property
    def jacobians(self) -> list[Floats]:
        """Per group, of the standardised statistics in the free parameters."""
        jacobians = []
        for group, table in zip(self.groups, self.tables, strict=True):
            slots = table.slot[table.slot >= 0]
            shape = count_free(self.tables), len(slots)
            to_slots = sparse.csr_array((np.ones(len(slots)), (slots, np.arange(len(slots)))), shape)
            jacobians.append((to_slots @ _jacobian(table, self.ordinal) * group.root_weights).T)
        return jacobians

    @cached_property
    def spreads(self) -> list[Floats]:
        """R Δ."""
        return [group.corr @ jacobian for group, jacobian in zip(self.groups, self.jacobians, strict=True)]

    @property
    def value(self) -> float:
        return -sum(float(residuals @ residuals) for residuals in self._residuals) / 2

    def gradient(self) -> Floats:
        return np.sum([r @ jacobian for r, jacobian in zip(self._residuals, self.jacobians, strict=True)], axis=0)

    def expected_information(self) -> Floats:
        return self._information

    def information(self) -> Floats:
        return self._information

    @cached_property
    def _information(self) -> Floats:
        return np.sum([jacobian.T @ jacobian for jacobian in self.jacobians], axis=0)

    def score_cov(self) -> Floats:
        return np.sum([left.T @ right for left, right in zip(self.jacobians, self.spreads, strict=True)], axis=0)


def standardised_moments(table: Ram, ordinal: Mask) -> Moments:
    """The implied moments, with each latent response brought to mean 0 and variance 1."""
    unit = np.where(ordinal, np.sqrt(np.diag(table.implied)), 1.0)
    is_threshold = table.kind == THRESHOLD
    column = table.row[is_threshold]
    cuts = (table.value[is_threshold] - table.mean[column]) / unit[column]
    thresholds = tuple(np.split(cuts, np.searchsorted(column, np.arange(1, table.width))))
    return Moments(np.where(ordinal, 0.0, table.mean), table.implied / np.outer(unit, unit), thresholds)


def _implied(table: Ram, ordinal: Mask) -> Floats:
    """In the order of `polychorics.Statistics`."""
    moments = standardised_moments(table, ordinal)
    pairs = moments.cov[np.triu_indices(table.width, 1)]
    return np.concatenate([*moments.thresholds, moments.mean[~ordinal], np.diag(moments.cov)[~ordinal], pairs])


def _jacobian(table: Ram, ordinal: Mask) -> Floats:
    """(free entries, statistics)."""
    moments = standardised_moments(table, ordinal)
    unit = np.where(ordinal, np.sqrt(np.diag(table.implied)), 1.0)
    u, v = (side.T / unit for side in table.directions)
    stretch = ordinal * u * v  # the change in the log of each unit
    a, b = np.triu_indices(table.width, 1)
    is_threshold = table.kind == THRESHOLD
    column, cuts = table.row[is_threshold], np.concatenate(moments.thresholds)
    continuous = np.flatnonzero(~ordinal)
    means, variances, pairs = len(cuts) + len(continuous) * np.arange(3)

    jacobian = np.zeros((np.count_nonzero(table.slot >= 0), pairs + len(a)))
    in_cov, in_means, in_thresholds = np.split(jacobian, [len(u), len(u) + len(table.free(MEAN))])
    in_cov[:, :means] = -stretch[:, column] * cuts
    in_cov[:, variances:pairs] = 2 * (u * v)[:, continuous]
    in_cov[:, pairs:] = u[:, a] * v[:, b] + u[:, b] * v[:, a] - moments.cov[a, b] * (stretch[:, a] + stretch[:, b])
    moved = table.row[table.free(MEAN)][:, None]
    in_means[:, :means] = (moved == column) / -unit[column]
    in_means[:, means:variances] = moved == continuous
    in_thresholds[:, :means] = np.diag(1 / unit[column])
    return jacobian
