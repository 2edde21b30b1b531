"""The tables of a bootstrap. Arrays are (refits, effect, cause), in the order of the fit's adjacency."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pylina.base.types import Floats, Mask
from pylina.pipeline.postfit import path_effects
from pylina.pipeline.postfit.path_effects import Recipe
from pylina.results.fit import FitRecord, cells_of
from pylina.structure.graphs import ancestors

_FEWEST_REFITS = 10  # with a given direction, for an interval of their own


def _in_causal_order(fit: FitRecord, mask: Mask) -> list[tuple[int, int]]:
    rank = [fit.causal_order.index(name) for name in fit.adjacency.index]
    return sorted(((int(i), int(j)) for i, j in np.argwhere(mask)), key=lambda cell: (rank[cell[0]], rank[cell[1]]))


def frequencies(fit: FitRecord, present: Mask) -> pd.DataFrame:
    """A two-headed link is in both cells of `present`, and is never reversed."""
    names, confounded = fit.adjacency.index, cells_of(fit, fit.edges["confounded"])
    share, in_fit = present.mean(axis=0), (fit.adjacency.to_numpy() != 0) | confounded
    commoner = (share > share.T) | np.tril((share == share.T) & (share > 0))
    others = sorted(_in_causal_order(fit, commoner & ~in_fit & ~in_fit.T), key=lambda c: -share[c] - share[c[::-1]])
    turned = (present.transpose(0, 2, 1) & ~present).mean(axis=0)
    absent = (~present & ~present.transpose(0, 2, 1)).mean(axis=0)
    rows = [
        (names[j], names[i], share[i, j], turned[i, j], absent[i, j], in_fit[i, j], 1 - absent[i, j], confounded[i, j])
        for i, j in _in_causal_order(fit, in_fit) + others
    ]
    shares = dict.fromkeys(("present", "reversed", "absent"), float)
    columns = {"cause": str, "effect": str, **shares, "in_fit": bool, "link": float, "confounded": bool}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def intervals(
    fit: FitRecord, estimate: Floats, draws: Floats, level: float, through_paths: bool = False
) -> pd.DataFrame:
    names, improper, rows = fit.adjacency.index, cells_of(fit, fit.edges["improper"]), []
    if through_paths:
        reach = ancestors(fit.adjacency.to_numpy() != 0) | np.eye(len(names), dtype=bool)
        improper = reach @ improper @ reach
    for i, j in _in_causal_order(fit, estimate != 0):
        own = draws[:, i, j]
        given = np.full(2, np.nan)
        if np.count_nonzero(own) >= min(_FEWEST_REFITS, len(own)):
            given = np.quantile(own[own != 0], [(1 - level) / 2, (1 + level) / 2])
        rows.append((names[j], names[i], estimate[i, j], *shortest_interval(own, level), *given, improper[i, j]))
    numbers = dict.fromkeys(("estimate", "lower", "upper", "lower_given", "upper_given"), float)
    columns = {"cause": str, "effect": str, **numbers, "improper": bool}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def lagged(fit: FitRecord, by_lag: Floats, level: float) -> pd.DataFrame:
    """`by_lag` is (refits, lags + 1, effect, cause)."""
    table, place = fit.lagged_edges[["cause", "effect", "lag", "estimate"]], fit.adjacency.index.get_indexer
    draws = by_lag[:, table["lag"].to_numpy(), place(table["effect"]), place(table["cause"])].T
    lower, upper = np.reshape([shortest_interval(own, level) for own in draws], (-1, 2)).T
    return table.assign(lower=lower, upper=upper, present=np.mean(draws != 0, axis=1))


def effects(fit: FitRecord, recipe: Recipe, readings: Floats, level: float) -> pd.DataFrame:
    """The rows of `Fit.effects`, standardised and then not. `readings` is (refits, readings)."""
    rows, tables = recipe.listing(fit), []
    own = path_effects.fitted_readings(fit, recipe)[0]
    for standardised in (True, False):
        draws = recipe.values(readings, rows, standardised).T
        lower, upper = np.reshape([shortest_interval(values, level) for values in draws], (-1, 2)).T
        estimate = recipe.values(own, rows, standardised)
        tables.append(rows.assign(standardised=standardised, estimate=estimate, lower=lower, upper=upper))
    return pd.concat(tables, ignore_index=True)


def shortest_interval(draws: Floats, level: float) -> tuple[float, float]:
    """Refits that lack the effect pile up at 0. Equal tails would spend half of the allowed misses on that side, where
    none can happen, and so cover too often."""
    ordered, inside = np.sort(draws), int(np.ceil(level * len(draws)))
    first = int(np.argmin(ordered[inside - 1 :] - ordered[: len(draws) - inside + 1]))
    return ordered[first], ordered[first + inside - 1]
