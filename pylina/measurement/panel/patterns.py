"""Sums of the normal likelihood over rows with missing values, by missing pattern.

For a row, K is the inverse of the observed block of Σ, padded with zeros, and `z = K (y - μ)`. Its log-likelihood has
the slope z in μ and `(z z' - K) / 2` in Σ. With P the inverse of all of Σ and m the missing columns,
`K = P - P[:, m] P[m, m]⁻¹ P[m, :]`, so a pattern costs only the inverse of its missing block.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pylina.base.numeric import row_chunks, transposed
from pylina.base.types import Floats, Indices, Mask


@dataclass(frozen=True)
class Batch:
    """Rows that miss equally many columns, sorted by pattern. Each is multiplied by the root of its weight."""

    rows: Indices
    values: Floats  # 0 where missing
    roots: Floats  # what multiplies the mean: the root of the weight
    pattern: Indices  # per row
    starts: Indices  # per pattern, its first row
    missing: Indices  # (patterns, count)
    weights: Floats  # per pattern


@dataclass(frozen=True)
class Whitened:
    """A batch under a mean and a covariance matrix."""

    batch: Batch
    precision: Floats  # P
    conditional_cov: Floats  # P[m, m]⁻¹ per pattern
    z: Floats  # per row, times the root of its weight
    loglik: float  # without the constant

    def precisions(self) -> Floats:
        """K per pattern."""
        sides = self.precision[self.batch.missing]
        return self.precision - transposed(sides) @ self.conditional_cov @ sides

    def sums(self) -> tuple[Floats, Floats]:
        """Per pattern, the weighted sums of z and of z z'."""
        first = np.add.reduceat(self.batch.roots[:, None] * self.z, self.batch.starts)
        return first, np.array([z.T @ z for z in np.split(self.z, self.batch.starts[1:])])


def number_patterns(absent: Mask) -> Indices:
    """Each row's missing pattern, as a number from 0."""
    packed = np.ascontiguousarray(np.packbits(absent, axis=1))
    return np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]


def row_batches(values: Floats, weights: Floats) -> list[Batch]:
    """A row for each person."""
    roots = np.sqrt(weights)
    return _batches(roots[:, None] * values, roots)


def summed_batches(values: Floats, weights: Floats) -> list[Batch]:
    """The same sums from at most p + 1 rows per pattern: the R of a QR decomposition has the same cross-products."""
    rows = np.sqrt(weights)[:, None] * np.column_stack([np.ones(len(values)), values])
    pattern = number_patterns(np.isnan(values))
    is_common = np.bincount(pattern) > rows.shape[1]
    order = np.flatnonzero(is_common[pattern])
    order = order[np.argsort(pattern[order], kind="stable")]
    pieces = [rows[~is_common[pattern]]]
    for members in np.split(order, np.flatnonzero(np.diff(pattern[order])) + 1) if len(order) else []:
        present = ~np.isnan(rows[members[0]])
        pieces.append(np.full((present.sum(), len(present)), np.nan))
        pieces[-1][:, present] = np.linalg.qr(rows[np.ix_(members, present)], mode="r")
    stacked = np.vstack(pieces)
    return _batches(stacked[:, 1:], stacked[:, 0])


def _batches(values: Floats, roots: Floats) -> list[Batch]:
    absent = np.isnan(values)
    pattern, counts = number_patterns(absent), absent.sum(axis=1)
    order = np.argsort(pattern, kind="stable")
    batches = []
    for count in np.unique(counts):
        same = order[counts[order] == count]
        for chunk in row_chunks(len(same), values.shape[1] ** 2):
            rows = same[chunk]
            _, starts, local = np.unique(pattern[rows], return_index=True, return_inverse=True)
            missing = np.nonzero(absent[rows[starts]])[1].reshape(len(starts), count)
            weights = np.bincount(local, roots[rows] ** 2).astype(float)
            batches.append(Batch(rows, np.nan_to_num(values[rows]), roots[rows], local, starts, missing, weights))
    return batches


def whiten(batches: list[Batch], mean: Floats, cov: Floats) -> Iterator[Whitened]:
    """Raises `LinAlgError` unless `cov` is positive definite."""
    cholesky = np.linalg.cholesky(cov)
    root = linalg.solve_triangular(cholesky, np.eye(len(cov)), lower=True, check_finite=False)
    precision, logdet = root.T @ root, 2 * np.log(np.diag(cholesky)).sum()
    for batch in batches:
        block = precision[batch.missing[:, :, None], batch.missing[:, None, :]]
        conditional_cov = np.linalg.inv(block)
        cells = np.arange(len(batch.rows))[:, None], batch.missing[batch.pattern]
        residuals = batch.values - batch.roots[:, None] * mean
        residuals[cells] = 0.0
        # With the missing values at their conditional means, P does the work of K.
        pull = (residuals @ precision)[cells]
        residuals[cells] = -(conditional_cov[batch.pattern] @ pull[..., None])[..., 0]
        z = residuals @ precision
        # |observed block of Σ| = |Σ| |missing block of P|
        loglik = -(batch.weights @ (logdet + np.linalg.slogdet(block)[1]) + np.vdot(z, residuals)) / 2
        yield Whitened(batch, precision, conditional_cov, z, float(loglik))


def slopes(parts: list[Whitened]) -> tuple[Floats, Floats]:
    """Of the log-likelihood, in the mean and in the covariance matrix."""
    precision = parts[0].precision
    p = len(precision)
    in_mean, products, conditional = np.zeros(p), np.zeros((p, p)), np.zeros(p * p)
    for part in parts:
        batch = part.batch
        in_mean += batch.roots @ part.z
        products += part.z.T @ part.z - batch.weights.sum() * precision
        cells = batch.missing[:, :, None] * p + batch.missing[:, None, :]
        conditional += np.bincount(cells.ravel(), (batch.weights[:, None, None] * part.conditional_cov).ravel(), p * p)
    return in_mean, (products + precision @ conditional.reshape(p, p) @ precision) / 2


def row_scores(part: Whitened, u: Floats, v: Floats) -> Floats:
    """Each row's weighted slopes: along the directions `u v' + v u'` of Σ, and then in the means."""
    roots = part.batch.roots[:, None]
    expected = (u * (part.precisions() @ v)).sum(axis=1)[part.batch.pattern]
    return np.hstack([(part.z @ u) * (part.z @ v) - roots**2 * expected, roots * part.z])


def information_along(parts: list[Whitened], u: Floats, v: Floats) -> Floats:
    """The observed information of those directions and of the means, if Σ were linear in them.

    For two directions it is `tr(Σ_a K Σ_b M)`, with `M = Σ z z' - n K / 2` per pattern. For a direction and the
    means it is `K Σ_a Σ z`, and for the means `n K`.
    """
    p, k = u.shape
    in_cov, mixed, in_mean = np.zeros((k, k)), np.zeros((p, k)), np.zeros((p, p))
    for part in parts:
        for precision, weight, first, second in zip(part.precisions(), part.batch.weights, *part.sums(), strict=True):
            spread = second - weight * precision / 2
            ku, kv, mu, mv = precision @ u, precision @ v, spread @ u, spread @ v
            crossed = (u.T @ kv) * (v.T @ mu)
            in_cov += (u.T @ ku) * (v.T @ mv) + (v.T @ kv) * (u.T @ mu) + crossed + crossed.T
            mixed += ku * (first @ v) + kv * (first @ u)
            in_mean += weight * precision
    return np.block([[in_cov, mixed.T], [mixed, in_mean]])


def information_of_moments(parts: list[Whitened]) -> Floats:
    """`information_along` every `u = e_a` and `v = e_b` with a ≤ b. All patterns are summed in one matrix product."""
    p = len(parts[0].precision)
    a, b = np.triu_indices(p)
    cell = np.zeros((p, p), dtype=int)
    cell[a, b] = cell[b, a] = np.arange(len(a))
    products, with_sums, in_mean = np.zeros((len(a), len(a))), np.zeros((len(a), p)), np.zeros(len(a))
    pending: list[tuple[Floats, Floats]] = []
    for part in parts:
        precisions, (first, second) = part.precisions()[:, a, b], part.sums()
        pending.append((precisions, second[:, a, b] - part.batch.weights[:, None] * precisions / 2))
        with_sums += precisions.T @ first
        in_mean += part.batch.weights @ precisions
        # A product per batch would spend its time on writing the result.
        if part is parts[-1] or sum(len(left) for left, _ in pending) > 500:
            products += np.vstack([left for left, _ in pending]).T @ np.vstack([right for _, right in pending])
            pending = []
    products += products.T
    information = np.empty((len(a) + p, len(a) + p))
    for j in range(p):
        first_side, second_side = cell[j], cell[j:]
        rows = cell[j, j:]
        information[rows, : len(a)] = (
            products[first_side[a], second_side[:, b]] + products[first_side[b], second_side[:, a]]
        )
    mixed = with_sums[cell[:, a], b] + with_sums[cell[:, b], a]
    information[len(a) :, : len(a)], information[: len(a), len(a) :] = mixed, mixed.T
    information[len(a) :, len(a) :] = in_mean[cell]
    return information
