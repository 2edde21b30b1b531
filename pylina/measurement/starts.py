"""Start values for a CFA, from each factor's first principal axis."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pylina.base.numeric import correlation, positive_definite
from pylina.base.types import Floats, Mask
from pylina.measurement.table import ERROR, FACTOR, LOADING, PATH, Table

_FAINT_LOADING, _FAINT_VARIANCE = 0.3, 0.05  # of a background factor


def with_starts(table: Table, cov: Floats, background: Mask) -> Table:
    """Fill in the starts that the user did not give. `background` marks the factors that start small."""
    corr, sd = correlation(cov), np.sqrt(np.diag(cov))
    matters = (table.slot >= 0) | (table.value != 0)
    is_loading, is_path = ((table.kind == kind) & matters for kind in (LOADING, PATH))
    higher = np.isin(np.arange(len(background)), table.col[is_path])
    is_loading[is_loading] = ~(background | higher)[table.col[is_loading]]
    loadings, scale = _standardised(table, is_loading, corr, sd, len(background))

    errors = np.clip(1 - (loadings**2).sum(axis=1), 0.02, None)
    weights = np.linalg.pinv(loadings)
    factor_corr = weights @ (corr - np.diag(errors)) @ weights.T
    np.fill_diagonal(factor_corr, 1.0)
    factor_corr = correlation(positive_definite(factor_corr, 0.05))
    paths, higher_scale = _standardised(table, is_path, factor_corr, scale, len(background))
    scale = np.where(higher, higher_scale, scale)
    if higher.any():
        factor_corr = np.diag(np.clip(1 - (paths**2).sum(axis=1), 0.05, None))
    scale[background] = np.sqrt(_FAINT_VARIANCE)
    guesses = {
        LOADING: np.where(background | higher, _FAINT_LOADING, loadings * sd[:, None] / scale),
        FACTOR: factor_corr * np.outer(scale, scale),
        ERROR: np.diag(errors * sd**2),
        PATH: paths * scale[:, None] / scale,
    }
    value = table.value.copy()
    for kind, guess in guesses.items():
        open_ = (table.kind == kind) & np.isnan(value)
        value[open_] = guess[table.row[open_], table.col[open_]]
    table = replace(table, value=np.maximum(value, table.lower))
    return table.with_free(table.per_slot(table.value))


def _standardised(table: Table, chosen: Mask, corr: Floats, sd: Floats, count: int) -> tuple[Floats, Floats]:
    """Standardised loadings for the `chosen` entries, and each factor's signed standard deviation.

    `corr` and `sd` are those of the indicators.
    """
    loadings, scale = np.zeros((len(corr), count)), np.ones(count)
    uses = np.bincount(table.row[chosen], minlength=len(corr))
    for j in np.unique(table.col[chosen]):
        own = np.flatnonzero(chosen & (table.col == j))
        rows = table.row[own]
        pure = rows[uses[rows] == 1]
        anchors = pure if len(pure) > 1 else rows
        loadings[anchors, j] = principal_axis(corr[np.ix_(anchors, anchors)])
        if len(others := rows[uses[rows] > 1]) and len(anchors) < len(rows):
            pull = corr[np.ix_(others, anchors)] @ loadings[anchors, j] / np.sum(loadings[anchors, j] ** 2)
            loadings[others, j] = pull / uses[others]
        if len(known := own[np.nan_to_num(table.value[own]) != 0]):
            k = known[np.argmax(table.slot[known] < 0)]
            start = loadings[table.row[k], j] * np.sign(sd[table.row[k]])
            size = max(abs(start), 0.1) * abs(sd[table.row[k]] / table.value[k])
            scale[j] = np.copysign(size if table.slot[k] < 0 else 1.0, start * table.value[k])
    for k in np.flatnonzero((table.kind == FACTOR) & (table.slot < 0) & (table.row == table.col) & (table.value > 0)):
        scale[table.row[k]] = np.copysign(np.sqrt(table.value[k]), scale[table.row[k]])
    return loadings, scale


def principal_axis(corr: Floats) -> Floats:
    if len(corr) == 1:
        return np.array([0.99])
    reduced = corr - np.eye(len(corr))
    np.fill_diagonal(reduced, np.abs(reduced).max(axis=1))
    values, vectors = np.linalg.eigh(reduced)
    axis = vectors[:, -1] * np.sqrt(max(values[-1], 0.05))
    return np.clip(axis if axis[0] >= 0 else -axis, -0.99, 0.99)
