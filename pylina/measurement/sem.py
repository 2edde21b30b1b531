"""A whole SEM: a CFA whose nodes obey a graph, fitted to the items as lavaan would."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pylina.base.numeric import covariance, positive_definite, row_chunks
from pylina.base.types import Floats, Mask
from pylina.measurement import indices, native
from pylina.measurement.sample import Sample
from pylina.measurement.table import FACTOR, PATH, Table

_NUDGE = 1e-6


def with_graph(cfa: Table, mask: Mask) -> Table:
    """A fitted CFA's table, with the nodes' covariances replaced by a graph, and started from regressions.

    `mask` has the effect in the row, and a two-headed link both ways.
    """
    q = len(mask)
    arrows = mask & ~mask.T
    cov = positive_definite(cfa.matrices()[1][:q, :q], 1e-3)
    paths = np.zeros((q, q))
    for effect, causes in enumerate(arrows):
        paths[effect, causes] = np.linalg.solve(cov[np.ix_(causes, causes)], cov[causes, effect])
    disturbance_variances = np.diag((np.eye(q) - paths) @ cov @ (np.eye(q) - paths).T)
    among_nodes = (cfa.kind == FACTOR) & (cfa.row < q)
    kept = ~among_nodes | (cfa.row == cfa.col)
    value = cfa.value.copy()
    free_variances = among_nodes & kept & (cfa.slot >= 0)
    value[free_variances] = disturbance_variances[cfa.row[free_variances]]
    rows, cols = np.nonzero(arrows | np.tril(mask))
    slot = np.r_[cfa.slot[kept], cfa.free_count + np.arange(len(rows))]
    # The dropped covariances leave gaps in the numbering of the free parameters.
    slot[slot >= 0] = np.unique(slot[slot >= 0], return_inverse=True)[1]
    return replace(
        cfa,
        kind=np.r_[cfa.kind[kept], np.where(arrows[rows, cols], PATH, FACTOR)],
        row=np.r_[cfa.row[kept], rows],
        col=np.r_[cfa.col[kept], cols],
        slot=slot,
        value=np.r_[value[kept], paths[rows, cols]],
        lower=np.r_[cfa.lower[kept], np.full(len(rows), -np.inf)],
    )


@dataclass(frozen=True)
class Sandwich:
    """The two matrices of White (1982), per row, for a fitted table."""

    hessian: Floats  # the observed information
    outer: Floats  # the covariance of the rows' gradients

    @classmethod
    def of(cls, table: Table, sample: Sample) -> Sandwich:
        ratio = sample.sd / table.unit
        cov = sample.moments.cov * np.outer(ratio, ratio)
        free = table.per_slot(table.value)
        # Fisher's information is the observed one only if the model holds, so the gradient is differenced.
        at_optimum = native.information(table, cov)[0]
        nudged = [native.gradient(table.with_free(free + step), cov) for step in _NUDGE * np.eye(len(free))]
        hessian = (at_optimum - np.array(nudged)) / _NUDGE
        u, v = (np.linalg.solve(table.implied(), side) for side in native.directions(table))
        entry_to_slot = np.eye(len(free))[table.slot[table.slot >= 0]]
        values = sample.moments.filled
        second_moment, mean = np.zeros_like(hessian), np.zeros(len(free))
        for rows in row_chunks(len(values), len(entry_to_slot)):
            x = (values[rows] - sample.moments.mean) * ratio
            row_gradients = (x @ u) * (x @ v) @ entry_to_slot
            second_moment += covariance(row_gradients) * len(x) / len(values)
            mean += row_gradients.sum(axis=0) / len(values)
        return cls((hessian + hessian.T) / 2, second_moment - np.outer(mean, mean))

    @property
    def cov(self) -> Floats:
        """The robust covariance of the free parameters, times the number of rows."""
        bread = np.linalg.pinv(self.hessian, hermitian=True)
        return bread @ self.outer @ bread


def robust_indices(table: Table, sample: Sample, plain: dict[str, float]) -> dict[str, float]:
    """lavaan's MLR: χ² over the factor of Yuan and Bentler (2000), and the indices of Brosseau-Liard and Savalei.

    The factor is `(tr(A₁⁻¹B₁) - tr(A⁻¹B)) / df`, with A and B as in `Sandwich`, and 1 for the saturated model. There
    the trace is half of Mardia's kurtosis less p, and for independent items it is the sum of half of each one's less 1.
    """
    x = sample.values
    n, p = x.shape
    chisq, df = plain["chisq"], int(plain["df"])
    null_df = p * (p - 1) // 2
    if df <= 0:
        return {}
    saturated_trace = (np.mean((x @ np.linalg.inv(sample.moments.cov) * x).sum(axis=1) ** 2) - p) / 2
    sandwich = Sandwich.of(table, sample)
    scaling = (saturated_trace - np.trace(np.linalg.pinv(sandwich.hessian, hermitian=True) @ sandwich.outer)) / df
    null_scaling = (saturated_trace - np.sum(np.mean(x**4, axis=0) - 1) / 2) / null_df
    excess = chisq - scaling * df
    null_excess = sample.effective_share * indices.baseline_chisq(sample) - null_scaling * null_df
    return {
        "chisq_scaled": chisq / scaling,
        "pvalue_scaled": indices.chisq_pvalue(chisq / scaling, df),
        "cfi_robust": 1 - max(excess, 0) / max(excess, null_excess, 1e-12),
        "tli_robust": 1 - (excess / df) / (null_excess / null_df),
        "rmsea_robust": float(np.sqrt(max(excess, 0) / (n * df))),
    }
