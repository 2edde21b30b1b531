"""Put names on the arrays, in the order of the user's model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pylina.base.types import Floats, Label
from pylina.pipeline.graph.problem import LearnedGraph, Problem
from pylina.results.fit import Domain
from pylina.structure.estimates import Estimates
from pylina.structure.graphs import causal_order, is_acyclic, to_graph, to_masks, with_edge


def causal_order_names(learned: LearnedGraph) -> list[str]:
    """The causal order. A two-headed link keeps the order of the arrow that it replaced, where the others allow it."""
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
    for scores, estimates in zip(problem.domains, by_domain, strict=True):
        total[scores.nodes] += scores.row_count * (1 - estimates.unexplained)
        rows[scores.nodes] += scores.row_count
    mean = (total / rows).round(12) + 0.0  # a node without causes gets exactly 0, and never -0.0
    return pd.Series(mean, problem.names, name="r_squared")[problem.names_in_model_order]


def with_past(domains: list[Domain], problem: Problem) -> list[Domain]:
    """The domains with only those rows that have a disturbance."""
    if not problem.lags:
        return domains
    return [domain.take(series.rows) for domain, series in zip(domains, problem.series, strict=True)]


def by_row(index: pd.Index, domains: list[Domain], problem: Problem, values: list[Floats]) -> pd.DataFrame:
    """Each domain's (rows, nodes) `values` in one table with the input's `index`. What no domain fills is NaN."""
    names = problem.names_in_model_order
    table = np.full((len(index), len(names)), np.nan)
    for domain, scores, domain_values in zip(domains, problem.domains, values, strict=True):
        table[domain.rows[:, None], [names.index(problem.names[node]) for node in scores.nodes]] = domain_values
    return pd.DataFrame(table, index, names, copy=False)


def alignment(problem: Problem, labels: list[Label]) -> pd.DataFrame:
    """H: a row per node of each domain, with its sign in the column of its shared node, and how it was matched."""
    names = problem.names_in_model_order
    keys, rows = [], []
    for label, cfa, matches in zip(labels, problem.cfas, problem.alignment, strict=True):
        for node, match in zip(cfa.model.nodes, matches, strict=True):
            signs = [match.sign if name == match.shared else 0.0 for name in names]
            keys.append((label, node))
            rows.append([*signs, match.how, ", ".join(match.tied)])
    index = pd.MultiIndex.from_tuples(keys, names=["domain", "factor"])
    return pd.DataFrame(rows, index, [*names, "matched_by", "tied_with"])
