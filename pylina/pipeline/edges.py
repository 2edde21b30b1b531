"""The tables of edges."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pylina.base.errors import listed
from pylina.base.types import Floats, Label
from pylina.evidence.direction import Evidence
from pylina.measurement.indices import chisq_pvalue
from pylina.pipeline.effects import Effects
from pylina.pipeline.problem import Learned, Problem
from pylina.structure.graphs import edges_of

_EDGE_COLUMNS = {"cause": str, "effect": str, "estimate": float, "se": float, "direction": str}
_EVIDENCE_COLUMNS = {"reason": str, "gap": float, "z": float, "p_independent": float}
_UNSTABLE_SE = 0.25


def in_order(learned: Learned, order: list[str]) -> list[tuple[int, int]]:
    """The (cause, effect) pairs, by their effect's place in the causal order and then by their cause's."""
    rank = [order.index(name) for name in learned.problem.names]
    return sorted(edges_of(learned.graph), key=lambda edge: (rank[edge[1]], rank[edge[0]]))


def tabulate(
    problem: Problem, labels: list[Label], evidence: dict[tuple[int, int], Evidence], effects: Effects
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`edges` and `domain_edges`."""
    shared, by_domain = [], []
    for (cause, effect), found in evidence.items():
        ends = problem.names[cause], problem.names[effect]
        own = {}
        for label, scores, result in zip(labels, problem.domains, effects.by_domain, strict=True):
            if cause in scores.nodes and effect in scores.nodes:
                cell = tuple(np.searchsorted(scores.nodes, [effect, cause]))
                own[label] = result.effects[cell], result.se[cell]
        by_domain += [(label, *ends, *values, found.direction) for label, values in own.items()]
        proof = (getattr(found, column) for column in _EVIDENCE_COLUMNS)
        differs = _heterogeneity(*np.array(list(own.values())).T)
        shared.append(
            (*ends, effects.pooled[effect, cause], effects.pooled_se[effect, cause], found.direction, *proof, differs)
        )
    columns = {**_EDGE_COLUMNS, **_EVIDENCE_COLUMNS, "p_heterogeneity": float}
    edges = pd.DataFrame(shared, columns=list(columns)).astype(columns)
    domain_edges = pd.DataFrame(by_domain, columns=["domain", *_EDGE_COLUMNS]).astype(_EDGE_COLUMNS)
    return edges if len(labels) > 1 else edges.drop(columns="p_heterogeneity"), domain_edges


def unstable(edges: pd.DataFrame) -> list[str]:
    wild = edges[(edges["estimate"].abs() > 1) & (edges["se"] > _UNSTABLE_SE)]
    if wild.empty:
        return []
    return [
        f"Do not interpret the size of {listed(wild['cause'] + ' -> ' + wild['effect'])}. A standardised effect beyond "
        "1 with a large error comes from causes that are nearly the same and cancel out. Merge them, or drop one."
    ]


def _heterogeneity(values: Floats, errors: Floats) -> float:
    """Cochran's Q test that the domains' standardised effects are equal."""
    weights = 1 / np.maximum(errors, 1e-9) ** 2
    return chisq_pvalue(float(weights @ (values - np.average(values, weights=weights)) ** 2), len(values) - 1)
