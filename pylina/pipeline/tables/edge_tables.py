"""The tables of edges."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pylina.base.errors import listed
from pylina.base.types import Floats, Label
from pylina.evidence.direction import EdgeVerdict
from pylina.evidence.lagged import Effect
from pylina.measurement.indices import cochran_pvalue
from pylina.measurement.ordinal import coding
from pylina.pipeline.graph.pooled_effects import Effects
from pylina.pipeline.graph.problem import Problem
from pylina.results.fit import Domain, lagged_table, typed_table

Verdicts = dict[tuple[int, int], EdgeVerdict]

_EDGE_COLUMNS = {"cause": str, "effect": str, "estimate": float, "se": float, "direction": str}
_EVIDENCE_COLUMNS = {"reason": str, "gap": float, "z": float, "p_independent": float}
_LINK_COLUMNS = {"link": str, "basis": str, "confounded": bool}
_PARTIAL_COLUMNS = {"partial": float, "partial_se": float}
_UNSTABLE_SE = 0.25
_FIXED_TRAIT = re.compile(r"(^|[^a-z])(age|sex|gender|male|female|arm|treatment|condition)($|[^a-z]|y(ea)?r|mo)")


def in_order(verdicts: Verdicts, problem: Problem, order: list[str]) -> Verdicts:
    """By their effect's place in the causal order, and then by their cause's. A two-headed link follows that order."""
    rank = [order.index(name) for name in problem.names]
    oriented = {}
    for (a, b), verdict in verdicts.items():
        edge = (a, b) if rank[a] < rank[b] else (b, a)
        oriented[edge] = verdict
    return {edge: oriented[edge] for edge in sorted(oriented, key=lambda edge: (rank[edge[1]], rank[edge[0]]))}


def tabulate(
    problem: Problem, labels: list[Label], verdicts: Verdicts, effects: Effects
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables `edges` and `domain_edges`."""
    shared_rows, domain_rows = [], []
    improper = _improper(problem, verdicts)
    for (cause, effect), verdict in verdicts.items():
        row = {"cause": problem.names[cause], "effect": problem.names[effect], **vars(verdict)}
        row["improper"] = (cause, effect) in improper
        partials = effects.partials[frozenset((cause, effect))]
        estimates, errors = [], []
        for m, (label, scores, result) in enumerate(zip(labels, problem.domains, effects.by_domain, strict=True)):
            if cause in scores.nodes and effect in scores.nodes:
                cell = tuple(np.searchsorted(scores.nodes, [effect, cause]))
                estimates.append(result.effects[cell])
                errors.append(result.se[cell])
                slope = {"estimate": result.effects[cell], "se": result.se[cell]}
                partial = {"partial": partials.by_domain[m], "partial_se": partials.se_by_domain[m]}
                domain_rows.append({**row, "domain": label, **slope, **partial})
        row |= {"estimate": effects.pooled[effect, cause], "se": effects.pooled_se[effect, cause]}
        row |= {"partial": partials.pooled, "partial_se": partials.pooled_se}
        if verdict.direction == "undetermined" and not verdict.confounded:
            # Slopes can be equal in one direction and differ in the other, so a guess would decide the test.
            row["p_heterogeneity"] = _heterogeneity_of_correlations(partials.by_domain, partials.se_by_domain)
        else:
            row["p_heterogeneity"] = cochran_pvalue(np.array(estimates), np.array(errors))
        shared_rows.append(row)
    heterogeneity = {"p_heterogeneity": float} if len(labels) > 1 else {}
    last_columns = {"improper": bool, **_PARTIAL_COLUMNS}
    columns = {**_EDGE_COLUMNS, **_EVIDENCE_COLUMNS, **heterogeneity, **_LINK_COLUMNS, **last_columns}
    domain_columns = {**_EDGE_COLUMNS, "confounded": bool, **last_columns}
    domain_edges = typed_table(domain_rows, domain_columns)
    domain_edges.insert(0, "domain", pd.Series([row["domain"] for row in domain_rows]))
    return typed_table(shared_rows, columns), domain_edges


def tabulate_lagged(problem: Problem, effects: Sequence[Effect], order: list[str]) -> pd.DataFrame:
    """The table `lagged_edges`. Effects between different nodes come first."""
    rows = []
    for edge in effects:
        row = {
            **vars(edge),
            "cause": problem.names[edge.cause],
            "effect": problem.names[edge.effect],
            "confounded": False,
        }
        rows.append({**row, "basis": "" if row["reason"] else "time"})
    rows.sort(key=lambda row: (row["cause"] == row["effect"], order.index(row["effect"]), order.index(row["cause"])))
    return lagged_table(rows)


def _improper(problem: Problem, verdicts: Verdicts) -> set[tuple[int, int]]:
    """The edges whose size rests on impossible correlations: within such a group, or from several of it to one node."""
    edges = set()
    for measured, nodes in zip(problem.measured, problem.nodes, strict=True):
        for members in measured.improper:
            group = set(nodes[members].tolist())
            for cause, effect in verdicts:
                family = {effect, *(a for a, b in verdicts if b == effect)}
                if cause in group and len(family & group) > 1:
                    edges.add((cause, effect))
    return edges


def remarks(edges: pd.DataFrame, domains: Sequence[Domain]) -> list[str]:
    """Notes on estimates that are unstable, and on covariates that probably should be exogenous."""
    notes = []
    rows = list(edges.itertuples())
    arrows = [edge for edge in rows if edge.direction != "undetermined"]  # an open link's slope is never printed
    unstable = [edge for edge in arrows if abs(edge.estimate) > 1 and edge.se > _UNSTABLE_SE and not edge.improper]
    if unstable:
        pairs = [f"{edge.cause} on {edge.effect}" for edge in unstable]
        notes.append(
            f"Do not interpret the size of the effect of {listed(pairs)}. A standardised effect "
            "beyond 1 with a large error comes from causes that are nearly the same and cancel out. Merge them, or "
            "drop one."
        )
    effects = {edge.effect for edge in rows if edge.direction != "assumed" and not edge.confounded}
    if fixed := [name for name in _seemingly_fixed(domains) if name in effects]:
        notes.append(
            f"{listed(fixed)} came out as an effect. If nothing in the graph can cause it, as with age, sex or a "
            f"randomised arm, pass exogenous={fixed}."
        )
    return notes


def _seemingly_fixed(domains: Sequence[Domain]) -> list[str]:
    """Covariates with two values, or with a name such as age."""
    names: dict[str, None] = {}  # an ordered set
    for domain in domains:
        columns = domain.values.T[len(domain.model.items) :]
        for name, column in zip(domain.model.covariates, columns, strict=True):
            if len(coding.levels_of(column)) == 2 or _FIXED_TRAIT.search(name.casefold()):
                names[name] = None
    return list(names)


def _heterogeneity_of_correlations(values: Floats, errors: Floats) -> float:
    """Cochran's Q over the domains that have a value, on Fisher's z, whose error does not shrink as it grows."""
    present = ~np.isnan(values)
    if present.sum() < 2:
        return np.nan
    return cochran_pvalue(np.arctanh(values[present]), errors[present] / (1 - values[present] ** 2))
