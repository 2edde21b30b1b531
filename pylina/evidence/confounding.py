"""Try a hidden common cause in place of an arrow.

A hidden cause correlates two disturbances, and adds a source of non-Gaussianity that neither arrow has. Unlike an
arrow, it does not pass on the effects of the two nodes' parents. Wang and Drton (2023) show that graphs with such
two-headed links, and no arrow beside them, are identified.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pylina.evidence import skew_rivals
from pylina.evidence.case import Case
from pylina.evidence.disturbances import Disturbances
from pylina.evidence.faults import Faults
from pylina.evidence.rivals import RIVALS, SHORTLIST, Edge
from pylina.evidence.shapes import Shapes
from pylina.evidence.thresholds import CLEAR_LEAD, LEVEL, RESAMPLE_Z, SMALL_SHARE
from pylina.structure import vuong
from pylina.structure.graphs import Graph, adjacent, around, edges_of, with_edge, without_edge
from pylina.structure.search import Search

_WORTH_A_CLIMB = -8.0  # the gain of the first try, from which other edges are fitted to the hidden cause as well
# With strong shapes the score's approximation sees hidden causes that are not there. The independence test is exact,
# so even a clear gain needs its p under this level.
_SUSPECT_LEVEL = 0.2
_UNDERSTATED = 1.0  # added to a hidden cause's gain with ordinal items, whose drawn responses understate it


@dataclass(frozen=True)
class Confounding:
    """A graph after hidden common causes have replaced some of its arrows."""

    graph: Graph
    search: Search  # under the links that were found
    pairs: tuple[tuple[int, int], ...]  # the ends of those links


def _first_tries(search: Search, graph: Graph, edges: Iterable[Edge]) -> dict[Edge, tuple[float, Graph]]:
    """Per (cause, effect), what a hidden cause gains over the arrow, and the other edges that go best with it.

    To fit an arrow that is not there, a search joins each end to the other's neighbours. So those are tried without.
    """
    tries = []
    for cause, effect in edges:
        bare = without_edge(graph, cause, effect)
        common_neighbours = [k for k in range(len(graph)) if adjacent(bare, k, cause) and adjacent(bare, k, effect)]
        variants = [bare]
        for end in (cause, effect):
            variants += [_disconnected(search, bare, end, [other]) for other in common_neighbours]
            variants.append(_disconnected(search, bare, end, common_neighbours))
        tries += [((cause, effect), variant) for variant in dict.fromkeys(variants)]
    search.score([graph])
    totals = search.evaluate([_with_two_headed(variant, *edge) for edge, variant in tries])
    best: dict[Edge, tuple[float, Graph]] = {}
    for (edge, variant), total in zip(tries, totals.tolist(), strict=True):
        gain = total - search.scored[graph]
        if edge not in best or gain > best[edge][0]:
            best[edge] = gain, variant
    return best


def threats(search: Search, graph: Graph) -> dict[Edge, float]:
    """Per arrow, the most that a graph gains in which a hidden cause takes its place, or makes it needless."""
    gains = dict.fromkeys(edges_of(graph), -np.inf)
    for gain, variant in _first_tries(search, graph, _reversible_edges(search, graph)).values():
        for edge in gains.keys() - set(edges_of(variant)):
            gains[edge] = max(gains[edge], gain)
    return gains


def _disconnected(search: Search, graph: Graph, node: int, others: list[int]) -> Graph:
    """The graph without the edges between `node` and the `others`, unless they are required."""
    for other in others:
        for cause, effect in ((node, other), (other, node)):
            if not search.prior.required[effect, cause]:
                graph = without_edge(graph, cause, effect)
    return graph


def _reversible_edges(search: Search, graph: Graph) -> list[Edge]:
    """The edges whose direction the user has left to the data."""
    return [(a, b) for a, b in edges_of(graph) if not search.prior.forbidden[a, b]]


def find(case: Case, shapes: Shapes, refit: bool) -> Confounding:
    """Turn arrows into two-headed links, best first, while that clearly gains. With `refit`, other edges may change."""
    search, graph = case.search, case.graph
    faults = Faults(case, shapes.disturbances)

    def open_edges(search: Search, graph: Graph) -> list[Edge]:
        """The edges whose measurement is sound. A fault in the items mimics a hidden cause as it mimics an arrow."""
        return [
            edge for edge in _reversible_edges(search, graph) if not (faults.in_items(*edge) or faults.improper(*edge))
        ]

    # Drawn latent responses follow a model without hidden causes, so they understate the gain.
    least_gain = -_UNDERSTATED if any(measured.factors and measured.draws > 1 for measured in case.measured) else 0.0
    inflation = shapes.disturbances.inflation
    pairs: list[Edge] = []
    while swap := _best_swap(search, graph, open_edges(search, graph), inflation, least_gain, refit):
        # Bent scales leave every pair dependent, and are asked for only now since that takes a fit per edge.
        if not pairs and skew_rivals.are_scales_bent(case, shapes.disturbances, open_edges(search, graph)):
            break
        (a, b), graph = swap
        # The other local optima stay in the running, as rivals and as starts.
        others = [without_edge(without_edge(optimum, a, b), b, a) for optimum in search.optima]
        search = search.with_rules(two_headed=[(a, b)])
        search.optima = list(dict.fromkeys([graph, *others]))
        pairs.append((a, b))
        if refit:
            graph = search.best(search.climb(start) for start in dict.fromkeys([graph, search.best(search.optima)]))
    for pair in list(pairs):  # a later swap can make an earlier one needless
        rest = [other for other in pairs if other != pair]
        if rest and link_gain(case.search.with_rules(two_headed=rest), graph, *pair) < 0:
            pairs = rest
            search = case.search.with_rules(two_headed=rest)
            graph = search.climb(graph) if refit else graph
    return Confounding(graph, search, tuple(pairs))


def _best_swap(
    search: Search, graph: Graph, edges: list[Edge], inflation: Sequence[float], least_gain: float, refit: bool
) -> tuple[Edge, Graph] | None:
    """The arrow that a hidden cause best replaces, with the graph of the other arrows; None if the data need none."""
    swaps = _promising_swaps(search, graph, edges, refit)
    rivals = [_with_two_headed(arrows, *edge) for edge, arrows in swaps]
    gains = search.evaluate(rivals) - search.scored[graph]
    if not (gains > least_gain).any():
        return None
    errors = vuong.gap_errors(search.domains, graph, rivals, inflation)
    current = Disturbances(search.domains, graph)
    for k in np.argsort(-gains)[: np.count_nonzero(gains > least_gain)]:
        edge, arrows = swaps[k]
        is_clear = gains[k] > max(CLEAR_LEAD, RESAMPLE_Z * errors[k])
        level = _SUSPECT_LEVEL if is_clear else LEVEL
        is_dependent = current.dependence(*edge).pvalue < level
        if is_dependent and not _is_curve(search, graph, edge, gains[k]) and link_gain(search, arrows, *edge) > 0:
            return edge, arrows
    return None


def _promising_swaps(search: Search, graph: Graph, edges: list[Edge], refit: bool) -> list[tuple[Edge, Graph]]:
    """The few edges at which a hidden cause gains most, each with the graph of the arrows that would remain."""
    tries = _first_tries(search, graph, edges)
    gains = {edge: gain for edge, (gain, _) in tries.items() if gain > _WORTH_A_CLIMB}
    swaps = []
    for a, b in sorted(gains, key=lambda edge: -gains[edge])[:RIVALS]:
        if refit:
            _, start = tries[a, b]
            linked = search.with_rules(two_headed=[(a, b)])
            arrows = linked.climb(start, around(graph, a, b), shortlist=SHORTLIST)
        else:
            arrows = without_edge(graph, a, b)
        swaps.append(((a, b), arrows))
    return swaps


def _is_curve(search: Search, graph: Graph, edge: Edge, gain: float) -> bool:
    """Whether a curved arrow, either way, would gain more. A hidden cause bends a regression too, but less."""
    cause, effect = edge
    orientations = [(graph, cause, effect)]
    orientations += [(reversal, effect, cause) for reversal in search.reversals(graph, cause, effect)[:1]]
    search.score(oriented for oriented, _, _ in orientations)
    for oriented, a, b in orientations:
        disturbances = Disturbances(search.domains, oriented)
        _, share = disturbances.bend(a, b)
        rows = sum(pair.rows for pair in disturbances.pairs(a, b))
        # To explain a share R² of a residual's variance adds -n/2 log(1 - R²) to the log-likelihood.
        if share > SMALL_SHARE and search.scored[oriented] - rows * np.log1p(-share) / 2 > search.scored[graph] + gain:
            return True
    return False


def link_gain(search: Search, graph: Graph, a: int, b: int) -> float:
    """What a two-headed link adds to the covariances' fit, less an edge's charge. It is no link for its shape alone."""
    without, joined = search.with_rules(shape_weight=0.0).evaluate([graph, _with_two_headed(graph, a, b)])
    return float(joined + search.hidden_cause_penalties[a, b] - without)


def _with_two_headed(graph: Graph, a: int, b: int) -> Graph:
    return with_edge(with_edge(graph, a, b), b, a)
