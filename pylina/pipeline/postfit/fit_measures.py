"""How well a measurement model, and a graph on top of it, fit the answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from pylina.base.numeric import ranks
from pylina.base.types import Mask
from pylina.measurement import indices, native, nesting, sem
from pylina.measurement.cfa import fit_cfa, under_model
from pylina.measurement.measured import evenly_spaced
from pylina.measurement.ordinal import wlsmv
from pylina.measurement.sample import standardise
from pylina.measurement.table import Table
from pylina.pipeline.postfit import refit
from pylina.results.fit import Domain, FitRecord, cells_of
from pylina.structure.graphs import marginal, to_graph, to_masks


class Scorekeeper:
    """One domain's answers, to which any graph can be fitted by the estimator of its CFA."""

    def __init__(self, domain: Domain, is_series: bool) -> None:
        model, ordinal = domain.fitted_model, np.isin(domain.model.columns, domain.ordinal)
        values, self._least_squares = evenly_spaced(domain.values, ordinal), None
        self._sample = standardise(model.columns, values)
        if ordinal.any() and len(ordinal) <= wlsmv.MOST_ITEMS:
            correlations = wlsmv.Correlations.of(self._sample, ordinal)
            self._sample, self._least_squares = correlations.sample, wlsmv.LeastSquares(correlations)
        elif domain.design.clusters is not None:
            within = standardise(model.columns, nesting.within(values, domain.design, is_series))
            self._sample = replace(within, effective_share=1 - len(domain.design.starts) / len(values))
        self._cfa = cast(Table, fit_cfa(model, self._sample, "native", check_identified=False).table)

    def measures(self, mask: Mask | None, robust: bool) -> dict[str, float]:
        """For a graph over the model's nodes, or for the CFA alone."""
        table, sample = self._cfa, self._sample
        if mask is not None:
            table = native.solve(sem.with_graph(table, mask), sample)[0]
        n, extra = len(sample), {}
        if self._least_squares is not None:
            table = self._least_squares.solve(table)[0]
            found = self._least_squares.indices(table)
            bic = found["chisq"] - found["df"] * np.log(n)  # there is no likelihood: Raftery's (1995) form
        else:
            implied = table.implied() * np.outer(table.unit / sample.sd, table.unit / sample.sd)
            expected = under_model(sample, implied)
            found = indices.fit_indices(sample, implied, expected, table.free_count)
            constant = np.count_nonzero(~np.isnan(sample.values), axis=0) @ np.log(2 * np.pi * sample.sd**2)
            count = table.free_count + (0 if sample.complete else len(sample.sd))
            bic = sample.effective_share * (constant - 2 * expected.loglik) + count * np.log(n)
            extra = sem.robust_indices(table, sample, found) if robust and sample.complete else {}
        return {**found, **indices.rmsea_interval(found["chisq"], int(found["df"]), n), "bic": bic, **extra}


def own_masks(fit: FitRecord, mask: Mask) -> list[Mask]:
    """A graph over the fit's nodes as each domain sees it, in the order of that domain's model."""
    found, names = [], list(fit.adjacency.index)
    for domain, matches in zip(fit.workings.domains, refit.alignment_of(fit), strict=True):
        nodes = [names.index(match.shared) for match in matches]
        order = ranks(np.array(nodes))
        arrows = to_masks([marginal(to_graph(mask & ~mask.T), sorted(nodes))])[0][np.ix_(order, order)]
        links = (mask & mask.T)[np.ix_(nodes, nodes)]
        given = np.isin(domain.model.nodes, domain.model.exogenous)
        found.append(arrows | links | (np.outer(given, given) & ~np.eye(len(nodes), dtype=bool)))
    return found


def found_mask(fit: FitRecord) -> Mask:
    links = cells_of(fit, fit.edges["confounded"])
    return (fit.adjacency.to_numpy() != 0) | links | links.T


def of_fit(fit: FitRecord) -> pd.DataFrame:
    """A same-time graph says nothing of the answers' covariances, so a fit with lags has only its measurement rows."""
    rows = {}
    for domain, mask in zip(fit.workings.domains, own_masks(fit, found_mask(fit)), strict=True):
        keeper = Scorekeeper(domain, fit.workings.lags > 0)
        rows["measurement", domain.label] = keeper.measures(None, robust=True)
        if not fit.workings.lags:
            rows["graph", domain.label] = keeper.measures(mask, robust=True)
    keys = sorted(rows, key=lambda key: key[0] == "graph")
    return pd.DataFrame([rows[key] for key in keys], pd.MultiIndex.from_tuples(keys, names=["model", "domain"]))


def pooled(by_domain: Sequence[dict[str, float]]) -> dict[str, float]:
    """χ², df and BIC add up over the domains. CFI, TLI and SRMR are their means over the rows."""
    table = pd.DataFrame(by_domain)
    n, chisq, df = int(table["n"].sum()), float(table["chisq"].sum()), int(table["df"].sum())
    means = {name: float(np.average(table[name], weights=table["n"])) for name in ("cfi", "tli", "srmr")}
    tests = {"chisq": chisq, "df": df, "pvalue": indices.chisq_pvalue(chisq, df)}
    return {**tests, **means, "rmsea": indices.rmsea(chisq, df, n, len(table)), "bic": float(table["bic"].sum())}
