"""The native engine: maximum-likelihood CFA by damped Fisher scoring."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from pylina.base.errors import PylinaError
from pylina.base.numeric import gaussian_scoring
from pylina.base.types import Floats, Indices, Mask
from pylina.measurement import moments
from pylina.measurement.sample import Sample
from pylina.measurement.table import ERROR, FACTOR, LOADING, PATH, Table

_MOST_STEPS = 300
_MOST_EM_STEPS = 300
_MANY_PARAMETERS = 400
_TOLERANCE = 1e-11  # on the gain in log-likelihood per row


@dataclass(frozen=True)
class Group:
    table: Table
    cov: Floats  # in the table's units
    rows: int


def solve(table: Table, sample: Sample) -> tuple[Table, bool]:
    """The fitted table, and whether the fit converged."""
    tables, converged = solve_together([table], [sample], shared=np.zeros(table.free_count, dtype=bool))
    return tables[0], converged


def solve_together(tables: Sequence[Table], samples: Sequence[Sample], shared: Mask) -> tuple[list[Table], bool]:
    """Fit several samples. `shared` marks, among each table's leading parameters, those common to all."""
    expected = [sample.moments for sample in samples]
    fitted = list(tables)
    for _ in range(_MOST_EM_STEPS):
        ratios = [np.outer(s.sd / t.unit, s.sd / t.unit) for t, s in zip(fitted, samples, strict=True)]
        groups = [Group(t, e.cov * r, len(e.filled)) for t, e, r in zip(fitted, expected, ratios, strict=True)]
        fitted, converged = _maximise(groups, np.flatnonzero(shared))
        if not converged or all(sample.complete for sample in samples):
            return fitted, converged
        previous = expected
        expected = [
            moments.expect(s.values, e.mean, t.implied() / r)
            for s, e, t, r in zip(samples, previous, fitted, ratios, strict=True)
        ]
        if max(np.abs(a.cov - b.cov).max() for a, b in zip(expected, previous, strict=True)) < moments.TOLERANCE:
            return fitted, True
    return fitted, False


def _maximise(groups: list[Group], shared: Indices) -> tuple[list[Table], bool]:
    total = sum(group.rows for group in groups)
    loglik = sum(map(_loglik, groups))
    if not np.isfinite(loglik):
        raise PylinaError(
            "The fixed and start values of the model imply an impossible covariance matrix. "
            "They are in the items' own units: check them, or free them."
        )
    if len(groups) == 1 and groups[0].table.free_count > _MANY_PARAMETERS:
        groups = [_approached(groups[0])]
        loglik = _loglik(groups[0])
    damping = 1e-4
    for _ in range(_MOST_STEPS):
        systems = [_system(group, shared) for group in groups]
        while damping < 1e8:
            trial = _stepped(groups, systems, shared, damping)
            gain = sum(map(_loglik, trial)) - loglik
            if gain >= 0:
                break
            damping *= 10
        else:
            break  # no uphill step is left
        groups, loglik = trial, loglik + gain
        if gain < _TOLERANCE * total:
            break
        damping = max(damping / 10, 1e-9)
    else:
        return [group.table for group in groups], False
    return [group.table for group in groups], True


def _approached(group: Group) -> Group:
    """Near the maximum, by steps that all use the first information matrix. Only that is dear in a large model."""
    fisher = information(group.table, group.cov)[1]
    factor, loglik = linalg.cho_factor(fisher + np.diag(1e-4 * (np.diag(fisher) + 1e-3))), _loglik(group)
    for _ in range(_MOST_STEPS):
        table = group.table
        moved = table.per_slot(table.value) + linalg.cho_solve(factor, gradient(table, group.cov), check_finite=False)
        trial = replace(group, table=table.with_free(np.maximum(moved, table.per_slot(table.lower))))
        if not (gain := _loglik(trial) - loglik) > _TOLERANCE * group.rows / 100:
            break
        group, loglik = trial, loglik + gain
    return group


def _loglik(group: Group) -> float:
    try:
        factor = linalg.cho_factor(group.table.implied())
    except (linalg.LinAlgError, ValueError):
        return -np.inf
    trace = np.trace(linalg.cho_solve(factor, group.cov, check_finite=False))
    return -0.5 * group.rows * (2 * np.log(np.diag(factor[0])).sum() + trace)


def directions(table: Table) -> tuple[Floats, Floats]:
    """u and v (items, free entries), such that each entry moves the covariance matrix by `u v' + v u'`."""
    loadings, factor_cov, _ = table.matrices()
    paths, identity = loadings @ factor_cov @ table.mixing().T, np.eye(len(loadings))
    entries = np.flatnonzero(table.slot >= 0)
    kinds, rows, cols = table.kind[entries], table.row[entries], table.col[entries]
    u, v = np.empty((2, len(loadings), len(entries)))
    sides = {
        LOADING: (identity, paths),
        FACTOR: (loadings, loadings),
        ERROR: (identity, identity),
        PATH: (loadings, paths),
    }
    for kind, (left, right) in sides.items():
        own = kinds == kind
        u[:, own], v[:, own] = left[:, rows[own]], right[:, cols[own]]
    v[:, (kinds != LOADING) & (rows == cols)] /= 2
    return u, v


def gradient(table: Table, cov: Floats) -> Floats:
    """That of `information`, without the cost of the rest."""
    precision, (u, v) = np.linalg.inv(table.implied()), directions(table)
    by_entry = np.sum(u * ((precision @ cov @ precision - precision) @ v), axis=0)
    return np.bincount(table.slot[table.slot >= 0], by_entry).astype(float)


def information(table: Table, cov: Floats) -> tuple[Floats, Floats]:
    """Gradient and Fisher information of the free parameters, per row."""
    gradient, fisher = gaussian_scoring(np.linalg.inv(table.implied()), cov, *directions(table))
    entries = np.flatnonzero(table.slot >= 0)
    gather = table.slot[entries]
    if np.array_equal(gather, np.arange(len(entries))):
        return gradient, fisher
    summing = np.eye(table.free_count)[gather]
    return gradient @ summing, summing.T @ fisher @ summing


def _system(group: Group, shared: Indices) -> tuple[Floats, Floats, Indices]:
    """Gradient, information and the group's own parameters, without those that press against their bound."""
    table = group.table
    gradient, fisher = information(table, group.cov)
    own = (table.per_slot(table.value - table.lower) > 1e-12) | (gradient > 0)
    own[shared] = False
    return group.rows * gradient, group.rows * fisher, np.flatnonzero(own)


def _stepped(
    groups: list[Group], systems: list[tuple[Floats, Floats, Indices]], shared: Indices, damping: float
) -> list[Group]:
    """One step. Each group's own parameters are eliminated first, so the cost is linear in the groups."""
    schur, pull = np.zeros((len(shared), len(shared))), np.zeros(len(shared))
    solved = []
    for gradient, fisher, own in systems:
        fisher = fisher + np.diag(damping * (np.diag(fisher) + 1e-3))
        cross = fisher[np.ix_(own, shared)]
        solved.append(np.linalg.solve(fisher[np.ix_(own, own)], np.column_stack([gradient[own], cross])))
        schur += fisher[np.ix_(shared, shared)] - cross.T @ solved[-1][:, 1:]
        pull += gradient[shared] - cross.T @ solved[-1][:, 0]
    common = np.linalg.solve(schur, pull) if len(shared) else pull
    moved = []
    for group, (_, _, own), solution in zip(groups, systems, solved, strict=True):
        table = group.table
        parameters = table.per_slot(table.value)
        parameters[own] += solution[:, 0] - solution[:, 1:] @ common
        parameters[shared] += common
        moved.append(replace(group, table=table.with_free(np.maximum(parameters, table.per_slot(table.lower)))))
    return moved
