"""Say why an item belongs to no cluster."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from pylina.base.types import Floats
from pylina.measurement.starts import principal_axis

UNRELATED = "it hardly correlates with any other item"
_WEAK = 0.3  # multiple correlation with the factors


def explain(corr: Floats, names: Sequence[str], clusters: Mapping[str, Sequence[str]], item: str) -> str:
    """See whether two factors fit the item's correlations best, or one factor and a shared error."""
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
    # An unclustered item may be the one that shares the error, so it needs a loading too.
    for row in np.flatnonzero(~clustered):
        best = int(np.argmin([_misfit(patterns[:, [j]], corr[clustered, row]) for j in range(len(factors))]))
        loadings[row, best] = patterns[:, best] @ corr[clustered, row] / np.sum(patterns[:, best] ** 2)

    position = names.index(item)
    nearest = int(np.argmax(np.abs(loadings[position])))
    others = np.arange(len(names)) != position
    patterns, target = (loadings @ factor_corr)[others], corr[others, position]
    coefficients = np.linalg.lstsq(patterns, target, rcond=None)[0]
    if coefficients @ factor_corr @ coefficients < _WEAK**2:
        return f"it is only weakly related to its nearest factor, {factors[nearest]}"
    causes = np.hstack([patterns, np.eye(len(target))])  # the factors, then an error shared with each other item
    cross_loadings = list(combinations(range(len(factors)), 2))
    shared_errors = [(nearest, k) for k in range(len(factors), causes.shape[1])]
    a, b = min(cross_loadings + shared_errors, key=lambda pair: _misfit(causes[:, pair], target))
    if b < len(factors):
        return f"it loads on both {factors[a]} and {factors[b]}"
    return f"it is closest to {factors[a]}, but shares an error with {np.array(names)[others][b - len(factors)]}"


def _misfit(design: Floats, target: Floats) -> float:
    """The residual sum of squares of `target` regressed on `design`."""
    return float(np.sum((target - design @ np.linalg.lstsq(design, target, rcond=None)[0]) ** 2))
