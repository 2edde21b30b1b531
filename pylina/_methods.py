"""Run the chosen Phase II method on a problem."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pylina import _alignment
from pylina._errors import PylinaError
from pylina._numeric import correlation
from pylina._options import PENALISED_METHODS, Options
from pylina._problem import Problem
from pylina._types import Array, Label
from pylina.measurement import scores
from pylina.measurement.cfa import Cfa
from pylina.structure import estimates, nica, penalised, transformation, triad_order
from pylina.structure.graphs import Graph, to_graph, to_masks
from pylina.structure.search import Search, seen_by


@dataclass(frozen=True)
class Learned:
    problem: Problem  # MD-LiNA's optimiser may have revised its alignment
    graph: Graph
    search: Search  # with the graphs scored so far


def aligned(cfas: list[Cfa], labels: list[Label], options: Options) -> tuple[Problem, list[str]]:
    @cache
    def own_effects(m: int) -> Array:
        alone = Problem([cfas[m]], _alignment.by_name([cfas[m]]))
        return effects(learn(alone, Options(seed=options.seed)))[0][np.ix_(alone.nodes[0], alone.nodes[0])]

    alignment, notes = _alignment.align(cfas, labels, options.align, own_effects)
    return Problem(cfas, alignment, options.tiers), notes


def learn(problem: Problem, options: Options, update: bool = True) -> Learned:
    """`update=False` leaves out line 6 of the paper's Algorithm 1, which gives its MD* baseline."""
    if options.method in PENALISED_METHODS:
        problem, graph = _penalised(problem, options, update)
        return Learned(problem, graph, Search(problem.domains, problem.prior))
    search = Search(problem.domains, problem.prior)
    if options.method == "search":
        return Learned(problem, search.run(options.seed), search)
    return Learned(problem, search.screen.graph_of(_baseline_order(problem, options))[0], search)


def effects(learned: Learned) -> list[Array]:
    """Per domain, the standardised effects among its own factors, in the order of their shared nodes."""
    return [estimates.fitted(d, seen_by(d, [learned.graph])[0]).standardised[0] for d in learned.problem.domains]


def pooled(learned: Learned, by_domain: list[Array], power: int = 1) -> Array:
    """A mean over the domains that measure both ends of an edge, weighted as in a pooled regression.

    The weight is the rows over the cause's VIF among the effect's causes, so a domain in which the causes are nearly
    the same, and the estimates wild, hardly counts.
    With `power=2` it turns the domains' variances into the variance of that mean.
    """
    total, weight = np.zeros((2, len(learned.graph), len(learned.graph)))
    for domain, values in zip(learned.problem.domains, by_domain, strict=True):
        own, corr = np.ones_like(values), correlation(domain.factor_cov)
        for effect, causes in enumerate(seen_by(domain, [learned.graph])[0]):
            own[effect, causes] = len(domain.values) / np.diag(np.linalg.inv(corr[np.ix_(causes, causes)]))
        total[np.ix_(domain.nodes, domain.nodes)] += own**power * values
        weight[np.ix_(domain.nodes, domain.nodes)] += own
    return np.divide(total, weight**power, out=np.zeros_like(total), where=to_masks([learned.graph])[0])


def settings_of(options: Options) -> penalised.Settings:
    given = options.as_dict()
    own = {name: given[name] for name in ("density", "lambda1", "lambda2", "lambda3", "threshold")}
    return penalised.Settings(lagrangian=options.method == "alm", **own)


def _penalised(problem: Problem, options: Options, update: bool) -> tuple[Problem, Graph]:
    settings, blocks, prior = settings_of(options), problem.blocks(), problem.prior
    if len(blocks) == 1:
        return problem, to_graph(
            penalised.thresholded(penalised.solve(blocks, prior, settings), blocks, prior, settings.threshold)
        )

    stated = np.logical_or(*problem.stated)
    spoken_of = (stated | stated.T).sum(axis=0) > 0  # prior knowledge must stay with the factor it was given for
    settled = [
        (np.array([match.how != "graph" for match in matches]) | spoken_of[nodes])[np.argsort(nodes)]
        for matches, nodes in zip(problem.alignment, problem.nodes, strict=True)
    ]
    solution = transformation.solve(blocks, settled, prior, settings, update)
    mask = penalised.thresholded(solution.effects, solution.blocks, prior, settings.threshold)
    alignment = [
        [
            replace(match, shared=problem.names[moved[k]])
            for match, k in zip(matches, np.argsort(np.argsort(nodes)), strict=True)
        ]
        for matches, nodes, moved in zip(problem.alignment, problem.nodes, solution.matches, strict=True)
    ]
    revised = problem if alignment == problem.alignment else replace(problem, alignment=alignment)
    order = [problem.names.index(name) for name in revised.names]
    return revised, to_graph(mask[np.ix_(order, order)])


def _baseline_order(problem: Problem, options: Options) -> list[int]:
    if np.any(problem.stated):
        raise PylinaError(f"method='{options.method}' cannot keep to '~' or tiers. Use 'search', 'qpm' or 'alm'.")
    if any(len(nodes) < len(problem.names) for nodes in problem.nodes):
        raise PylinaError(
            f"method='{options.method}' needs every factor in every domain. Use 'search', 'qpm' or 'alm'."
        )
    if options.method == "nica":
        return nica.causal_order(problem.domains, options.seed)
    halves = [scores.halves(cfa) for cfa in problem.cfas]
    return triad_order.causal_order(
        [(problem.arranged(m, a), problem.arranged(m, b)) for m, (a, b) in enumerate(halves)]
    )
