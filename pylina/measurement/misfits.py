"""Say why an item belongs to no cluster."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pylina._types import Array
from pylina.measurement.table import principal_axis

UNRELATED = "it hardly correlates with any other item"


def explain(corr: Array, names: Sequence[str], clusters: Mapping[str, Sequence[str]], item: str) -> str:
    """Fit the item's correlations by its best factor, then see whether a second factor or one item adds more."""
    factors = [name for name, items in clusters.items() if len(set(items) & set(names)) > 1]
    if not factors:
        return "no other item shares a factor with it"
    loadings = np.zeros((len(names), len(factors)))
    for j, factor in enumerate(factors):
        rows = [names.index(name) for name in clusters[factor] if name in names]
        loadings[rows, j] = principal_axis(corr[np.ix_(rows, rows)])
    clustered = loadings.any(axis=1)
    weights = np.linalg.pinv(loadings)
    factor_corr = weights @ corr @ weights.T
    np.fill_diagonal(factor_corr, 1.0)
    patterns = (loadings @ factor_corr)[clustered]  # each factor's correlations with the clustered items
    for row in np.flatnonzero(~clustered):
        best = int(np.argmin([_misfit(patterns[:, [j]], corr[clustered, row]) for j in range(len(factors))]))
        loadings[row, best] = patterns[:, best] @ corr[clustered, row] / np.sum(patterns[:, best] ** 2)

    own = names.index(item)
    first, others = int(np.argmax(np.abs(loadings[own]))), np.arange(len(names)) != own
    patterns, target = (loadings @ factor_corr)[others], corr[others, own]
    if abs(loadings[own, first]) < 0.3:
        return f"it is only weakly related to its nearest factor, {factors[first]}"
    extras = np.hstack([patterns, np.eye(len(target))])
    second = int(np.argmin([_misfit(np.column_stack([patterns[:, first], extra]), target) for extra in extras.T]))
    if second < len(factors):
        return f"it loads on both {factors[first]} and {factors[second]}"
    return (
        f"it is closest to {factors[first]}, but shares an error with {np.array(names)[others][second - len(factors)]}"
    )


def _misfit(design: Array, target: Array) -> float:
    return float(np.sum((target - design @ np.linalg.lstsq(design, target, rcond=None)[0]) ** 2))
