"""Put names on the arrays, in the order of the user's model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pylina.base.types import Floats, Label
from pylina.pipeline.graph.problem import Learned, Problem
from pylina.results.fit import Domain
from pylina.structure.estimates import Estimates
from pylina.structure.graphs import causal_order, is_acyclic, to_graph, to_masks, with_edge


def named_order(learned: Learned) -> list[str]:
    """A two-headed link keeps the order of the arrow that it replaced, where the other arrows allow it."""
    graph = learned.graph
    for a, b in learned.problem.two_headed:
        if is_acyclic(with_edge(graph, a, b)):
            graph = with_edge(graph, a, b)
    graph = to_graph(learned.problem.in_model_order(to_masks([graph])[0]))
    return [learned.problem.names_in_model_order[k] for k in causal_order(graph)]


def adjacency(problem: Problem, effects: Floats) -> pd.DataFrame:
    names = problem.names_in_model_order
    return pd.DataFrame(problem.in_model_order(effects), pd.Index(names, name="effect"), pd.Index(names, name="cause"))


def r_squared(problem: Problem, by_domain: list[Estimates]) -> pd.Series:
    """With several domains, the mean over their rows."""
    total, rows = np.zeros((2, len(problem.names)))
    for scores, own in zip(problem.domains, by_domain, strict=True):
        total[scores.nodes] += scores.row_count * (1 - own.unexplained)
        rows[scores.nodes] += scores.row_count
    return pd.Series((total / rows).round(12) + 0.0, problem.names, name="r_squared")[problem.names_in_model_order]


def with_past(domains: list[Domain], problem: Problem) -> list[Domain]:
    """The domains with only those rows that have a disturbance."""
    if not problem.lags:
        return domains
    return [domain.take(series.rows) for domain, series in zip(domains, problem.series, strict=True)]


def by_row(index: pd.Index, domains: list[Domain], problem: Problem, values: list[Floats]) -> pd.DataFrame:
    names = problem.names_in_model_order
    table = np.full((len(index), len(names)), np.nan)
    for domain, scores, own in zip(domains, problem.domains, values, strict=True):
        table[domain.rows[:, None], [names.index(problem.names[node]) for node in scores.nodes]] = own
    return pd.DataFrame(table, index, names, copy=False)


def alignment(problem: Problem, labels: list[Label]) -> pd.DataFrame:
    names = problem.names_in_model_order
    index = [(label, node) for label, cfa in zip(labels, problem.cfas, strict=True) for node in cfa.model.nodes]
    rows = [
        [*(match.sign if name == match.shared else 0.0 for name in names), match.how, ", ".join(match.tied)]
        for matches in problem.alignment
        for match in matches
    ]
    return pd.DataFrame(
        rows, pd.MultiIndex.from_tuples(index, names=["domain", "factor"]), [*names, "matched_by", "tied_with"]
    )
