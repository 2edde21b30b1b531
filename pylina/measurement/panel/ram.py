"""A parameter table in the reticular action model (RAM; McArdle and McDonald 1984), and its derivatives.

All variables, observed or not, follow `v = A v + ζ` with `Cov ζ = S`. With `B = (I - A)⁻¹` their covariance matrix is
`C = B S B'`, whose leading block is that of the wide columns. Each column's mean is a parameter of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from pylina.base.types import Floats, Indices

PATH, COVARIANCE, MEAN, THRESHOLD = range(4)


@dataclass(frozen=True)
class Ram:
    """One group's entries, sorted by kind. A threshold has its wide column in `row`, and its number in `col`."""

    size: int
    width: int  # the observed variables, which come first
    kind: Indices
    row: Indices
    col: Indices
    slot: Indices  # the free parameter that an entry takes, numbered over all groups; -1 where it is fixed
    value: Floats

    def at(self, parameters: Floats) -> Ram:
        return replace(self, value=np.where(self.slot >= 0, parameters[self.slot], self.value))

    def _matrix(self, kind: int) -> Floats:
        matrix, of_kind = np.zeros((self.size, self.size)), self.kind == kind
        matrix[self.row[of_kind], self.col[of_kind]] = self.value[of_kind]
        return matrix

    @cached_property
    def paths(self) -> Floats:
        """A."""
        return self._matrix(PATH)

    @cached_property
    def residual_cov(self) -> Floats:
        """S. Entries lie in its lower triangle."""
        lower = self._matrix(COVARIANCE)
        return lower + np.tril(lower, -1).T

    @cached_property
    def total_effects(self) -> Floats:
        """B."""
        return linalg.inv(np.eye(self.size) - self.paths, check_finite=False)

    @cached_property
    def cov(self) -> Floats:
        """C."""
        return self.total_effects @ self.residual_cov @ self.total_effects.T

    @property
    def implied(self) -> Floats:
        return self.cov[: self.width, : self.width]

    @property
    def mean(self) -> Floats:
        return self.value[self.kind == MEAN]

    def free(self, *kinds: int) -> Indices:
        """The free entries of these kinds."""
        return np.flatnonzero((self.slot >= 0) & np.isin(self.kind, kinds))

    @cached_property
    def directions(self) -> tuple[Floats, Floats]:
        """u and v (wide columns, free paths and covariances): each moves the implied matrix by `u v' + v u'`."""
        entries = self.free(PATH, COVARIANCE)
        row, col = self.row[entries], self.col[entries]
        effects, cov = self.total_effects[: self.width], self.cov[: self.width]
        return effects[:, row], np.where(self.kind[entries] == PATH, cov[:, col], effects[:, col] * halves(row, col))

    def bending(self, slope: Floats) -> Floats:
        """`tr(G ∂²Σ / ∂a ∂b)` for those entries, where G is the `slope` of a function in the implied matrix Σ.

        It is the derivative of `tr(G ∂Σ / ∂A_ij) = 2 (B' G C)_ij`. Σ is linear in S, so that block is 0.
        """
        paths, covariances = self.free(PATH), self.free(COVARIANCE)
        i, j, k, m = self.row[paths], self.col[paths], self.row[covariances], self.col[covariances]
        b = self.total_effects
        bgb, bgc = (b[: self.width].T @ slope @ right[: self.width] for right in (b, self.cov))
        chained = bgc[np.ix_(i, j)] * b[np.ix_(j, i)]
        two_paths = chained + chained.T + bgb[np.ix_(i, i)] * self.cov[np.ix_(j, j)]
        mixed = (bgb[np.ix_(i, k)] * b[np.ix_(j, m)] + bgb[np.ix_(i, m)] * b[np.ix_(j, k)]) * halves(k, m)
        return 2 * np.block([[two_paths, mixed], [mixed.T, np.zeros((len(k), len(k)))]])

    def add_by_slot(self, total: Floats, by_entry: Floats) -> None:
        """Add a vector or a square matrix over all free entries to one over the free parameters."""
        slots = self.slot[self.slot >= 0]
        cells = slots if by_entry.ndim == 1 else (slots[:, None] * len(total) + slots).ravel()
        np.add.at(total.reshape(-1), cells, by_entry.ravel())


def halves(row: Indices, col: Indices) -> Floats:
    """A variance fills one cell of a matrix, where a covariance fills two."""
    return np.where(row == col, 0.5, 1.0)
