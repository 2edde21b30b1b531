"""The parameter table of a CFA, which both engines solve."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pylina.base.numeric import correlation, positive_definite
from pylina.base.types import Floats, Indices, Mask
from pylina.spec.model import Model, Term
from pylina.spec.scaling import by_label, linked_factors, linked_groups

LOADING, FACTOR, ERROR = range(3)
SMALLEST_ERROR = 1e-3  # bound on an error variance, as a share of the item's variance
_SMALLEST_FACTOR_VARIANCE = 1e-4


@dataclass(frozen=True)
class Table:
    """An entry per loading, factor (co)variance and error (co)variance, for the items `raw / unit`."""

    kind: Indices
    row: Indices
    col: Indices
    slot: Indices  # the free parameter that an entry takes; -1 where it is fixed
    value: Floats  # fixed value, start or estimate
    lower: Floats
    unit: Floats

    @property
    def free_count(self) -> int:
        return int(self.slot.max()) + 1

    def matrices(self) -> tuple[Floats, Floats, Floats]:
        """Loadings, factor covariances and error covariances."""
        p, q = len(self.unit), int(self.row[self.kind == FACTOR].max()) + 1
        matrices = np.zeros((p, q)), np.zeros((q, q)), np.zeros((p, p))
        for kind, matrix in enumerate(matrices):
            own = self.kind == kind
            matrix[self.row[own], self.col[own]] = self.value[own]
            if kind != LOADING:
                matrix[self.col[own], self.row[own]] = self.value[own]
        return matrices

    def implied(self) -> Floats:
        loadings, factor_cov, error_cov = self.matrices()
        return loadings @ factor_cov @ loadings.T + error_cov

    def per_slot(self, entries: Floats | Mask) -> Floats:
        """The mean of `entries` over each free parameter."""
        free = self.slot >= 0
        return np.bincount(self.slot[free], entries[free]) / np.bincount(self.slot[free])

    def with_free(self, parameters: Floats) -> Table:
        return replace(self, value=np.where(self.slot >= 0, parameters[self.slot], self.value))


def working_units(model: Model, terms: list[Term], sd: Floats) -> Floats:
    """Each item's standard deviation, but one unit for items that a label ties together, so the label still holds."""
    position = {name: k for k, name in enumerate(model.columns)}
    ties = ([name for t in same for name in (t.lhs, t.rhs) if name in position] for same in by_label(terms))
    unit = sd.copy()
    for group in linked_groups(model.columns, ties):
        members = [position[name] for name in group]
        unit[members] = np.exp(np.log(sd[members]).mean())
    return unit


def build_table(model: Model, terms: list[Term], raw_cov: Floats, unit: Floats) -> Table:
    """Lay out explicit terms. A covariate is a factor with one item and no error."""
    item = {name: k for k, name in enumerate(model.columns)}
    node = {name: k for k, name in enumerate(model.nodes + model.background)}
    factor_unit = _factor_units(model, terms, unit)
    entries: list[tuple[int, int, int, float, Term]] = []  # kind, row, column, raw-to-working multiplier, term
    for term in terms:
        if term.op == "=~":
            row, col = item[term.rhs], node[term.lhs]
            entries.append((LOADING, row, col, factor_unit[col] / unit[row], term))
        elif term.lhs in node and term.lhs != term.rhs:
            continue  # covariances of factors are laid out below
        elif term.lhs in model.latent:
            entries.append((FACTOR, node[term.lhs], node[term.lhs], factor_unit[node[term.lhs]] ** -2, term))
        else:
            row, col = item[term.lhs], item[term.rhs]
            entries.append((ERROR, row, col, 1 / (unit[row] * unit[col]), term))
    free, one, zero = (Term("", "", "", value) for value in (None, 1.0, 0.0))
    for name in model.covariates:
        row, col = item[name], node[name]
        entries += [(LOADING, row, col, 1, free), (FACTOR, col, col, 1, one), (ERROR, row, row, 1, zero)]
    entries += [(FACTOR, a, b, 1, free) for a in range(len(model.nodes)) for b in range(a)]

    slots: dict[str | int, int] = {}
    kinds, rows, cols, multiplier = (np.array([entry[k] for entry in entries]) for k in range(4))
    own = [entry[4] for entry in entries]
    slot = np.array([slots.setdefault(t.label or k, len(slots)) if t.value is None else -1 for k, t in enumerate(own)])
    given = np.array([t.start if t.value is None else t.value for t in own], dtype=float) * multiplier
    cov = raw_cov / np.outer(unit, unit)
    lower = np.where(kinds == ERROR, SMALLEST_ERROR * np.diag(cov)[rows], _SMALLEST_FACTOR_VARIANCE)
    lower[(kinds == LOADING) | (rows != cols) | (slot < 0)] = -np.inf
    table = Table(kinds, rows, cols, slot, given, lower, unit)
    table = replace(table, lower=table.with_free(table.per_slot(lower)).value.copy())
    table.lower[slot < 0] = -np.inf
    return _with_starts(table, cov, len(model.nodes))


def _factor_units(model: Model, terms: list[Term], unit: Floats) -> Floats:
    """Rescale factors that a fixed loading scales, so that an optimiser meets variances near 1."""
    names = model.nodes + model.background
    units = np.ones(len(names))
    for group in linked_factors(model.latent, terms):
        fixed = [t for t in terms if t.lhs in group and t.value]
        marker = next((t for t in fixed if t.op == "=~"), None)
        if marker is not None and marker.value:
            size = unit[model.columns.index(marker.rhs)] / abs(marker.value)
            units[[names.index(factor) for factor in group]] = size
    return units


def _with_starts(table: Table, cov: Floats, q: int) -> Table:
    """Fill in the starts that the user did not give, from each factor's first principal axis.

    The first `q` factors are the nodes. Those after them start small.
    """
    corr, sd = correlation(cov), np.sqrt(np.diag(cov))
    is_loading = (table.kind == LOADING) & ((table.slot >= 0) | (table.value != 0))
    is_loading &= table.col < q
    loadings = np.zeros((len(cov), q))
    uses = np.bincount(table.row[is_loading], minlength=len(cov))
    scale = np.ones(q)
    for j in range(q):
        own = np.flatnonzero(is_loading & (table.col == j))
        rows = table.row[own]
        pure = rows[uses[rows] == 1]
        anchors = pure if len(pure) > 1 else rows
        loadings[anchors, j] = principal_axis(corr[np.ix_(anchors, anchors)])
        others = np.setdiff1d(rows, anchors)
        pull = corr[np.ix_(others, anchors)] @ loadings[anchors, j] / np.sum(loadings[anchors, j] ** 2)
        loadings[others, j] = pull / uses[others]
        if len(known := own[np.nan_to_num(table.value[own]) != 0]):
            k = known[np.argmax(table.slot[known] < 0)]
            start = loadings[table.row[k], j]
            size = max(abs(start), 0.1) * sd[table.row[k]] / abs(table.value[k])
            scale[j] = np.copysign(size if table.slot[k] < 0 else 1.0, start * table.value[k])
    for k in np.flatnonzero((table.kind == FACTOR) & (table.slot < 0) & (table.row < q)):
        scale[table.row[k]] = np.copysign(np.sqrt(table.value[k]), scale[table.row[k]])

    errors = np.clip(1 - (loadings**2).sum(axis=1), 0.02, None)
    weights = np.linalg.pinv(loadings)
    factor_corr = weights @ (corr - np.diag(errors)) @ weights.T
    np.fill_diagonal(factor_corr, 1.0)
    guesses = (
        loadings * sd[:, None] / scale,
        correlation(positive_definite(factor_corr, 0.05)) * np.outer(scale, scale),
        np.diag(errors * sd**2),
    )
    value = table.value.copy()
    behind = (table.kind != ERROR) & (table.col >= q) & np.isnan(value)
    value[behind] = np.where(table.kind[behind] == LOADING, 0.3, 0.05)
    for kind, guess in enumerate(guesses):
        open_ = (table.kind == kind) & np.isnan(value)
        value[open_] = guess[table.row[open_], table.col[open_]]
    table = replace(table, value=np.maximum(value, table.lower))
    return table.with_free(table.per_slot(table.value))


def principal_axis(corr: Floats) -> Floats:
    if len(corr) == 1:
        return np.array([0.99])
    reduced = corr - np.eye(len(corr))
    np.fill_diagonal(reduced, np.abs(reduced).max(axis=1))
    values, vectors = np.linalg.eigh(reduced)
    axis = vectors[:, -1] * np.sqrt(max(values[-1], 0.05))
    return np.clip(axis if axis[0] >= 0 else -axis, -0.99, 0.99)
