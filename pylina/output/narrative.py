"""What a fit found, what would settle the rest, and what went wrong, in plain sentences."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from pylina.base.errors import counted, listed
from pylina.output.text import edge_name, estimate
from pylina.results.fit import FitRecord

_MOST_NAMED = 12
_BASES = {
    "shape": "by the skew and tails of the data",
    "pattern": "by the pattern of correlations",
    "time": "by order in time",
}
# By the words of an open direction's reason. The first that matches counts.
_REMEDIES = {
    "improper|share errors": "A measurement model that fits better",
    "autocorrelated": "Modelling the earlier rows, with lags",
    "Gaussian": "Evidence other than shape, since the factors are too close to normal",
    "floor|two values|at one end|disagree": "Items with more room, so that answers do not pile up at one end",
    "dependent|hidden common": "Measuring the likely common causes, and adding them to the model",
    "not linear": "A transformation that makes the effect linear",
    "outlying": "Checking the most extreme rows",
    "": "More rows, or more reliable items",
}
# What undermines the whole fit comes first, and what only leaves directions open comes last.
_BY_WEIGHT = (
    "CFA fit, required arrows, stationarity, autocorrelation, pure items, VIF, independence, correlations, "
    "response scales, linearity, outliers, reliability, non-Gaussianity"
)


def headline(fit: FitRecord) -> str:
    edges = fit.edges
    supported = (edges["direction"] == "supported").sum() + (fit.lagged_edges["direction"] == "supported").sum()
    counts = {
        "supported arrow": supported,
        "assumed link": (edges["direction"] == "assumed").sum(),
        "other firm link": (_open(fit)["link"] == "firm").sum(),
        "doubtful link": (_open(fit)["link"] != "firm").sum(),
    }
    parts = [counted(int(count), noun) for noun, count in counts.items() if count]
    found = listed(parts if supported else ["no supported arrow", *(part.replace("other ", "") for part in parts)])
    return f"pylina found {found}"


def _open(fit: FitRecord) -> pd.DataFrame:
    return fit.edges[fit.edges["direction"] == "undetermined"]


def _named(edges: pd.DataFrame, with_sizes: bool = True) -> str:
    def one(edge: Any) -> str:
        lag = f" at lag {edge.lag}" if hasattr(edge, "lag") else ""
        return f"{edge_name(edge)}{lag}" + f" ({estimate(edge, 2)})" * with_sizes

    largest_first = edges.sort_values("estimate", key=abs, ascending=False, kind="stable")
    return listed(map(one, largest_first.itertuples()), _MOST_NAMED if with_sizes else 3)


def findings(fit: FitRecord) -> list[str]:
    found = []
    for basis, words in _BASES.items():
        edges = fit.lagged_edges if basis == "time" else fit.edges
        if len(own := edges[(edges["direction"] == "supported") & (edges["basis"] == basis)]):
            found.append(f"Supported {words}: {_named(own)}.")
    if len(own := fit.edges[fit.edges["direction"] == "assumed"]):
        found.append(f"The direction comes from your design or model: {_named(own)}.")
    firm = _open(fit)[_open(fit)["link"] == "firm"]
    if len(own := firm[~firm["confounded"]]):
        found.append(f"Directly related, but the data do not say which way: {_named(own)}.")
    if len(own := firm[firm["confounded"]]):
        found.append(f"Related, and better explained by a hidden common cause than by an arrow: {_named(own)}.")
    if len(own := _open(fit)[_open(fit)["link"] != "firm"]):
        found.append(f"Doubtful, as a graph without the link fits about as well: {_named(own)}.")
    return found or ["No link was found: the factors look unrelated."]


def next_steps(fit: FitRecord) -> list[str]:
    firm = _open(fit)[_open(fit)["link"] == "firm"]
    if firm.empty:
        return []
    remedies = [next(cure for words, cure in _REMEDIES.items() if re.search(words, own)) for own in firm["reason"]]
    steps = [
        f"For {_named(own, False)}: {cure[0].lower()}{cure[1:]}."
        for cure, own in firm.groupby(pd.Series(remedies, firm.index))
    ]
    design = "an experiment that moves one of the two (exogenous), or measuring them over time (lags or tiers)."
    return [f"For any of them: {design}", *steps]


def checks(fit: FitRecord, passed: bool) -> pd.DataFrame:
    """The weightiest first."""
    table, weights = diagnostics(fit), {name: k for k, name in enumerate(_BY_WEIGHT.split(", "))}
    return table[table["passed"] == passed].sort_values("check", key=lambda names: names.map(weights), kind="stable")


def diagnostics(fit: FitRecord) -> pd.DataFrame:
    """With each edge in its usual notation, so that an open direction never looks like an arrow."""
    table = fit.workings.diagnostics
    texts = list(table["finding"])
    for edge in fit.edges.itertuples():
        plain = re.compile(rf"(?<!\w){re.escape(edge.cause)} -> {re.escape(edge.effect)}(?!\w)")
        texts = [plain.sub(edge_name(edge).replace("\\", r"\\"), text) for text in texts]
    return table.assign(finding=texts)
