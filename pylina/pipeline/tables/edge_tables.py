"""The tables of edges."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pylina.base.errors import listed
from pylina.base.types import Floats, Label
from pylina.evidence.direction import Evidence
from pylina.evidence.lagged import Effect
from pylina.measurement.indices import chisq_pvalue
from pylina.measurement.ordinal import coding
from pylina.pipeline.graph.pooled_effects import Effects
from pylina.pipeline.graph.problem import Problem
from pylina.results.fit import Domain, lagged_table, typed_table

Verdicts = dict[tuple[int, int], Evidence]

_EDGE_COLUMNS = {"cause": str, "effect": str, "estimate": float, "se": float, "direction": str}
_EVIDENCE_COLUMNS = {"reason": str, "gap": float, "z": float, "p_independent": float}
_LINK_COLUMNS = {"link": str, "basis": str, "confounded": bool}
_UNSTABLE_SE = 0.25
_FIXED_TRAIT = re.compile(r"(^|[^a-z])(age|sex|gender|male|female|arm|treatment|condition)($|[^a-z]|y(ea)?r|mo)")


def in_order(verdicts: Verdicts, problem: Problem, order: list[str]) -> Verdicts:
    """By their effect's place in the causal order, and then by their cause's. A two-headed link follows that order."""
    rank = [order.index(name) for name in problem.names]
    turned = {((a, b) if rank[a] < rank[b] else (b, a)): found for (a, b), found in verdicts.items()}
    return {edge: turned[edge] for edge in sorted(turned, key=lambda edge: (rank[edge[1]], rank[edge[0]]))}


def tabulate(
    problem: Problem, labels: list[Label], verdicts: Verdicts, effects: Effects
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`edges` and `domain_edges`."""
    shared, by_domain, improper = [], [], _improper(problem, verdicts)
    for (cause, effect), found in verdicts.items():
        row = {"cause": problem.names[cause], "effect": problem.names[effect], **vars(found)}
        row["improper"] = (cause, effect) in improper
        own = []
        for label, scores, result in zip(labels, problem.domains, effects.by_domain, strict=True):
            if cause in scores.nodes and effect in scores.nodes:
                cell = tuple(np.searchsorted(scores.nodes, [effect, cause]))
                own.append((result.effects[cell], result.se[cell]))
                by_domain.append({**row, "domain": label, "estimate": result.effects[cell], "se": result.se[cell]})
        pooled = {"estimate": effects.pooled[effect, cause], "se": effects.pooled_se[effect, cause]}
        shared.append({**row, **pooled, "p_heterogeneity": _heterogeneity(*np.array(own).T)})
    several = {"p_heterogeneity": float} if len(labels) > 1 else {}
    columns = {**_EDGE_COLUMNS, **_EVIDENCE_COLUMNS, **several, **_LINK_COLUMNS, "improper": bool}
    own_columns = {**_EDGE_COLUMNS, "confounded": bool, "improper": bool}
    domain_edges = typed_table(by_domain, own_columns)
    domain_edges.insert(0, "domain", pd.Series([row["domain"] for row in by_domain]))
    return typed_table(shared, columns), domain_edges


def tabulate_lagged(problem: Problem, effects: Sequence[Effect], order: list[str]) -> pd.DataFrame:
    """Effects between different nodes come first."""
    rows = []
    for own in effects:
        row = {**vars(own), "cause": problem.names[own.cause], "effect": problem.names[own.effect], "confounded": False}
        rows.append({**row, "basis": "" if row["reason"] else "time"})
    rows.sort(key=lambda row: (row["cause"] == row["effect"], order.index(row["effect"]), order.index(row["cause"])))
    return lagged_table(rows)


def _improper(problem: Problem, verdicts: Verdicts) -> set[tuple[int, int]]:
    """The edges whose size rests on impossible correlations: within such a group, or from several of it to one node."""
    found = set()
    for measured, nodes in zip(problem.measured, problem.nodes, strict=True):
        for group in (set(nodes[own].tolist()) for own in measured.improper):
            for cause, effect in verdicts:
                family = {effect, *(a for a, b in verdicts if b == effect)}
                if cause in group and len(family & group) > 1:
                    found.add((cause, effect))
    return found


def remarks(edges: pd.DataFrame, domains: Sequence[Domain]) -> list[str]:
    notes = []
    rows = list(edges.itertuples())
    if wild := [
        f"{e.cause} on {e.effect}" for e in rows if abs(e.estimate) > 1 and e.se > _UNSTABLE_SE and not e.improper
    ]:
        notes.append(
            f"Do not interpret the size of the effect of {listed(wild)}. A standardised effect "
            "beyond 1 with a large error comes from causes that are nearly the same and cancel out. Merge them, or "
            "drop one."
        )
    effects = {e.effect for e in rows if e.direction != "assumed" and not e.confounded}
    if fixed := [name for name in _seemingly_fixed(domains) if name in effects]:
        notes.append(
            f"{listed(fixed)} came out as an effect. If nothing in the graph can cause it, as with age, sex or a "
            f"randomised arm, pass exogenous={fixed}."
        )
    return notes


def _seemingly_fixed(domains: Sequence[Domain]) -> list[str]:
    """Covariates with two values, or with a name such as age."""
    found: dict[str, None] = {}
    for domain in domains:
        columns = domain.values.T[len(domain.model.items) :]
        for name, column in zip(domain.model.covariates, columns, strict=True):
            if len(coding.levels_of(column)) == 2 or _FIXED_TRAIT.search(name.casefold()):
                found[name] = None
    return list(found)


def _heterogeneity(values: Floats, errors: Floats) -> float:
    """Cochran's Q test that the domains' standardised effects are equal."""
    weights = 1 / np.maximum(errors, 1e-9) ** 2
    return chisq_pvalue(float(weights @ (values - np.average(values, weights=weights)) ** 2), len(values) - 1)
