"""What a fit found, what would settle the rest, and what went wrong, in plain sentences."""

from __future__ import annotations

import math
import re
from itertools import combinations
from typing import Any

import pandas as pd

from pylina.base import notes
from pylina.base.errors import counted, listed
from pylina.output import heterogeneity, printed, reversed_factors
from pylina.output.heterogeneity import Ranges
from pylina.output.text import PARTIAL, UNSETTLED, edge_name, estimate, labelled_estimate, marks, number
from pylina.results.fit import FitRecord

_MOST_NAMED = 12
_NOTABLE_CORRELATION = 0.1  # Cohen's small one. It only decides what a sentence names
_BASIS_PHRASES = {
    "shape": "by the skew and tails of the data",
    "pattern": "by the pattern of correlations",
    "time": "by order in time",
}
FIRM_LINK_CAVEAT = (
    "A firm link is direct only given what was measured: a general factor or another unmeasured confounder makes firm "
    "links too."
)
CENTRED_INDICES_KEY = (
    "The fit indices are those of maximum likelihood within clusters, with the answers taken as continuous."
)
SHARED_INDICES_KEY = "The fit indices are those of maximum likelihood, with the ordinal answers taken as continuous."
UNSETTLED_KEY = f"A number with {UNSETTLED} takes the best guess for an open link, and may change if that is wrong."
# By a regular expression for the reason why a direction is open, in this release's words or in an earlier one's. The
# first that matches counts.
_REMEDIES = {
    "improper|residual covariances|share errors": "A measurement model that fits better",
    "autocorrelated": "Modelling the earlier rows, with lags",
    "needs rows": "The raw rows, whose skew and tails may show the direction",
    "too small": "Larger domains, whose skew and tails may show the direction",
    "Gaussian": "Evidence other than shape, since the factors are too close to normal",
    "general factor|general cause": "Measuring the likely general factor or subgroup, and adding it to the model",
    "subgroup|selected sample": "Recording the subgroups, for group or exogenous, or a sample that was not selected",
    "(nonlinear|bent) scales": "Interval-scaled measures, such as amounts, whose skew cannot come from the scale",
    "(nonlinear|curved) effect": "Checking the scores' scatter plot for a curve, and a transformation that removes it",
    "heteroscedasticity|uneven spread": "Measuring what the variance depends on, or a transformation that evens it",
    "no linear effect|no straight arrow": "Checking the scores' scatter plot for a curve, subgroups or a confounder",
    "floor|two values|at one end|disagree": "Items with more response options, and no floor or ceiling effect",
    "dependent|confounder|hidden common": "Measuring the likely confounders, and adding them to the model",
    "not linear": "A transformation that makes the effect linear",
    "outlying": "Checking the most extreme rows",
    "": "More rows, or more reliable items",
}
# What undermines the whole fit comes first, and what only leaves directions open comes last.
_CHECKS_BY_IMPORTANCE = (
    "CFA fit, required arrows, stationarity, autocorrelation, pure items, VIF, independence, correlations, "
    "response scales, linearity, outliers, reliability, non-Gaussianity"
)


def lavaan_share(fit: FitRecord) -> float:
    """The share of the domains whose CFA lavaan fitted. `engine` is the one that was tried first."""
    if fit.engine != "lavaan":
        return 0.0
    fallbacks = sum(notes.domain_count(note) for note in fit.notes if "so this CFA is the native engine's." in note)
    return 1 - fallbacks / len(fit.workings.domains)


def indices_are_of_centred_answers(fit: FitRecord) -> bool:
    """Whether the fit indices take ordinal answers as continuous, in order to be those within clusters."""
    return any(domain.ordinal and domain.design.clusters is not None for domain in fit.workings.domains)


def shares_ordinal_items(fit: FitRecord) -> bool:
    """Whether domains share graded response models, which have no fit indices of their own."""
    has_ordinal = any(domain.ordinal for domain in fit.workings.domains)
    return has_ordinal and fit.measurement.freed is not None and fit.measurement.estimator == "ML"


def release(fit: FitRecord) -> tuple[int, ...]:
    """The first two numbers of the version that made the fit."""
    return tuple(map(int, re.findall(r"\d+", fit.versions["pylina"])[:2]))


def headline(fit: FitRecord) -> str:
    """The number of edges of each kind, in one sentence."""
    edges = fit.edges
    lagged = fit.lagged_edges[fit.lagged_edges["direction"] == "supported"]
    is_autoregressive = lagged["cause"] == lagged["effect"]
    supported = (edges["direction"] == "supported").sum() + (~is_autoregressive).sum()
    is_firm = _undetermined(edges)["link"] == "firm"
    counts = {
        "supported arrow": supported,
        "autoregressive effect": is_autoregressive.sum(),
        "assumed link": (edges["direction"] == "assumed").sum(),
        "other firm link": is_firm.sum(),
        "doubtful link": (~is_firm).sum(),
    }
    parts = [counted(int(count), noun) for noun, count in counts.items() if count]
    if not supported:
        parts = ["no supported arrow", *(part.replace("other ", "") for part in parts)]
    return f"pylina found {listed(parts)}{_within(fit)}{heterogeneity.headline_clause(fit)}"


def units(fit: FitRecord) -> str:
    """What the graph is within, or nothing."""
    if fit.options.get("waves"):
        return "" if fit.between is None else "persons"
    if fit.workings.domains[0].design.clusters is None:
        return ""
    return "persons" if fit.workings.lags else "clusters"


def cluster_count(fit: FitRecord) -> int:
    """In all the domains; 0 without `cluster`."""
    return sum(len(domain.design.starts) for domain in fit.workings.domains if domain.design.clusters is not None)


def _within(fit: FitRecord) -> str:
    return f" within {units(fit)}" if units(fit) else ""


def _undetermined(edges: pd.DataFrame) -> pd.DataFrame:
    return edges[edges["direction"] == "undetermined"]


def _edge_list(edges: pd.DataFrame, ranges: Ranges | None) -> str:
    """Edges of `printed` as a list in words, the largest first, cut short when there are many.

    Each has its size, or in place of that its entry in `ranges`. Without `ranges` none has a size.
    """

    def described(edge: Any) -> str:
        lag = f" at lag {edge.lag}" if hasattr(edge, "lag") else ""
        size = "" if ranges is None else labelled_estimate(edge, 2)
        if ranges and (ends := ranges.get((edge.cause, edge.effect, getattr(edge, "lag", 0)))):
            size = f"{PARTIAL} " * edge.is_partial + f"from {heterogeneity.span(ends)}{marks(edge)}"
        return f"{edge_name(edge)}{lag}" + (f" ({size})" if size else "")

    largest_first = edges.sort_values("estimate", key=abs, ascending=False, kind="stable")
    return listed(map(described, largest_first.itertuples()), 3 if ranges is None else _MOST_NAMED)


def findings(fit: FitRecord) -> list[str]:
    """A sentence for each kind of edge that the fit has, from the best supported to the doubtful; then caveats."""
    same_time = printed.edges(fit)
    by_opening = {}
    for basis, phrase in _BASIS_PHRASES.items():
        edges = printed.lagged_edges(fit) if basis == "time" else same_time
        by_opening[f"Supported {phrase}"] = edges[(edges["direction"] == "supported") & (edges["basis"] == basis)]
    undetermined = _undetermined(same_time)
    firm = undetermined[undetermined["link"] == "firm"]
    assumed = same_time[same_time["direction"] == "assumed"]
    by_opening |= {
        "The direction comes from your design or model": assumed[assumed["link"] == "firm"],
        "The direction comes from your design or model, but the link is doubtful": assumed[assumed["link"] != "firm"],
        "Firmly linked, but the data do not say which way": firm[~firm["confounded"]],
        "Related, and better explained by an unmeasured confounder than by an arrow": firm[firm["confounded"]],
        "Doubtful, as a graph without the link fits about as well": undetermined[undetermined["link"] != "firm"],
    }
    ranges = heterogeneity.ranges_for_means(fit)
    sentences = [f"{opening}: {_edge_list(edges, ranges)}." for opening, edges in by_opening.items() if len(edges)]
    sentences += [*_other_lagged_effects(fit, ranges), *heterogeneity.sentences(fit)]
    if not sentences and not units(fit):
        return ["No link was found: the factors look unrelated."]
    sentences = [*(sentences or [f"No link was found{_within(fit)}."]), *_stable_parts(fit)]
    sentences += reversed_factors.sentences(fit)
    if any(not edges["settled"].all() for edges in by_opening.values()):
        sentences.append(UNSETTLED_KEY)
    if any((edges["link"] == "firm").any() for edges in by_opening.values()):
        sentences.append(FIRM_LINK_CAVEAT)
    return sentences


def _other_lagged_effects(fit: FitRecord, ranges: Ranges) -> list[str]:
    """Sentences on the lagged effects between nodes that are not supported, or that may not be direct."""
    crossing = printed.lagged_edges(fit).query("cause != effect") if len(fit.lagged_edges) else None
    sentences = []
    if crossing is not None and len(partly := crossing[(crossing["through"] != "") & (crossing["reason"] == "")]):
        sentences.append(f"A contemporaneous link may mediate part of the effect: {_routes(partly, with_sizes=False)}.")
    mediated = fit.workings.mediated_lags
    if mediated is not None and len(wholly := mediated[mediated["direction"] == "supported"]):
        sentences.append(
            "Supported by order in time, but not drawn, as a contemporaneous link may mediate all of the effect: "
            f"{_routes(wholly, with_sizes=True)}."
        )
    if crossing is not None and len(unsupported := _undetermined(crossing)):
        sentences.append(f"Related over time, but not supported as an effect: {_edge_list(unsupported, ranges)}.")
    return sentences


def _routes(edges: pd.DataFrame, with_sizes: bool) -> str:
    def described(edge: Any) -> str:
        size = f"{estimate(edge, 2)}, " if with_sizes else ""
        return f"{edge_name(edge)} at lag {edge.lag} ({size}through the later {edge.through})"

    return listed(map(described, edges.itertuples()), _MOST_NAMED)


def _stable_parts(fit: FitRecord) -> list[str]:
    """A sentence on the largest correlations between clusters, which the graph leaves out."""
    if fit.between is None:
        return []
    pairs = [(a, b, fit.between.loc[a, b]) for a, b in combinations(fit.between.index, 2)]
    least = max(_NOTABLE_CORRELATION, _chance_correlation(fit))
    pairs = sorted((pair for pair in pairs if abs(pair[2]) >= least), key=lambda pair: -abs(pair[2]))
    if not pairs:
        return []
    named = listed((f"{a} with {b} ({number(r, 2)})" for a, b, r in pairs), 3)
    return [f"Correlations between {units(fit)}, which are not effects: {named}."]


def _chance_correlation(fit: FitRecord) -> float:
    """What one sample of this many clusters in twenty exceeds by chance, by Fisher's z."""
    designs = [(domain.design, len(domain.values)) for domain in fit.workings.domains]
    clusters = sum(rows if design.clusters is None else len(design.starts) for design, rows in designs)
    return math.tanh(1.96 / math.sqrt(clusters - 3)) if clusters > 3 else math.inf


def next_steps(fit: FitRecord) -> list[str]:
    """What would settle the direction of each firm link that has none."""
    undetermined = _undetermined(printed.edges(fit))
    firm = undetermined[undetermined["link"] == "firm"]
    if firm.empty:
        return []
    remedies = pd.Series([_remedy(reason) for reason in firm["reason"]], firm.index)
    steps = [
        f"For {_edge_list(edges, ranges=None)}: {remedy[0].lower()}{remedy[1:]}."
        for remedy, edges in firm.groupby(remedies)
    ]
    over_time = "at shorter intervals" if fit.options.get("lags") else "over time (waves or lags)"
    design = f"an experiment that manipulates one of the two (exogenous), or measuring them {over_time}."
    return [f"For any of them: {design}", *steps]


def _remedy(reason: str) -> str:
    return next(remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, reason))


def checks(fit: FitRecord, passed: bool) -> pd.DataFrame:
    """The checks that passed, or those that failed, the most important first."""
    table = diagnostics(fit)
    rank = {name: k for k, name in enumerate(_CHECKS_BY_IMPORTANCE.split(", "))}
    return table[table["passed"] == passed].sort_values("check", key=lambda names: names.map(rank), kind="stable")


def diagnostics(fit: FitRecord) -> pd.DataFrame:
    """The checks, with each edge in its usual notation, so that an open direction never looks like an arrow."""
    table = fit.workings.diagnostics
    texts = list(table["finding"])
    for edge in fit.edges.itertuples():
        as_arrow = re.compile(rf"(?<!\w){re.escape(edge.cause)} -> {re.escape(edge.effect)}(?!\w)")
        replacement = edge_name(edge).replace("\\", r"\\")  # `sub` would read a name's backslash as an escape
        texts = [as_arrow.sub(replacement, text) for text in texts]
    return table.assign(finding=texts)
