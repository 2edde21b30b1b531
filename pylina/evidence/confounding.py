"""Try a hidden common cause in place of an arrow.

A hidden cause correlates two disturbances, and adds a source of non-Gaussianity that neither arrow has. Unlike an
arrow, it does not pass on the effects of the two nodes' parents. Wang and Drton (2023) show that graphs with such
two-headed links, and no arrow beside them, are identified.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pylina.evidence import disturbances
from pylina.evidence.case import Case
from pylina.evidence.disturbances import Disturbances
from pylina.evidence.faults import Faults
from pylina.evidence.shapes import Shapes
from pylina.structure import vuong
from pylina.structure.graphs import Graph, adjacent, around, edges_of, with_edge, without_edge
from pylina.structure.search import Search

Pair = tuple[int, int]

# docs/arrows.md lists each of these thresholds by name.
_WORTH_A_CLIMB = -8.0  # the gain of the first try, from which other edges are fitted to the hidden cause as well
_MOST_CLIMBS = 4
_HIDDEN_SHORTLIST = 12
_CLEAR_GAIN = (3.0, 1.0)  # as (gap, z), over the best graph of arrows
# With strong shapes the score's approximation sees hidden causes that are not there. The independence test is exact,
# so its p must be under this level too.
SUSPECT_LEVEL = 0.2
_CURVED_SHARE = 0.025
_UNDERSTATED = 1.0
_REJECTED_ARROW_LEVEL = 0.05  # under this p of the independence test, any gain is enough


@dataclass(frozen=True)
class Confounding:
    graph: Graph
    search: Search  # under the links that were found
    pairs: tuple[Pair, ...]


def first_tries(search: Search, graph: Graph, edges: Iterable[Pair]) -> dict[Pair, tuple[float, Graph]]:
    """Per (cause, effect), what a hidden cause gains over the arrow, and the other edges that go best with it.

    To fit an arrow that is not there, a search joins each end to the other's neighbours. So those are tried without.
    """
    tries = []
    for cause, effect in edges:
        bare = without_edge(graph, cause, effect)
        common = [k for k in range(len(graph)) if adjacent(bare, k, cause) and adjacent(bare, k, effect)]
        variants = [bare]
        for end in (cause, effect):
            variants += [_apart(search, bare, end, [other]) for other in common]
            variants.append(_apart(search, bare, end, common))
        tries += [((cause, effect), variant) for variant in dict.fromkeys(variants)]
    search.score([graph])
    totals = search.evaluate([_two_headed(variant, *edge) for edge, variant in tries])
    found: dict[Pair, tuple[float, Graph]] = {}
    for (edge, variant), total in zip(tries, totals.tolist(), strict=True):
        if edge not in found or total - search.scored[graph] > found[edge][0]:
            found[edge] = total - search.scored[graph], variant
    return found


def threats(search: Search, graph: Graph) -> dict[Pair, float]:
    """Per arrow, the most that a graph gains in which a hidden cause takes its place, or makes it needless."""
    found = dict.fromkeys(edges_of(graph), -np.inf)
    for gain, variant in first_tries(search, graph, eligible(search, graph)).values():
        for edge in found.keys() - set(edges_of(variant)):
            found[edge] = max(found[edge], gain)
    return found


def _apart(search: Search, graph: Graph, node: int, others: list[int]) -> Graph:
    for other in others:
        for cause, effect in ((node, other), (other, node)):
            if not search.prior.required[effect, cause]:
                graph = without_edge(graph, cause, effect)
    return graph


def eligible(search: Search, graph: Graph) -> list[Pair]:
    """The edges whose direction the user has left to the data."""
    return [(a, b) for a, b in edges_of(graph) if not search.prior.forbidden[a, b]]


def find(case: Case, shapes: Shapes, refit: bool) -> Confounding:
    """Turn arrows into two-headed links, best first, while that clearly gains. With `refit`, other edges may change."""
    plain, search, graph, faults = case.search, case.search, case.graph, Faults(case, shapes)

    def open_edges(search: Search, graph: Graph) -> list[Pair]:
        """A fault in the items mimics a hidden cause as it mimics an arrow."""
        return [edge for edge in eligible(search, graph) if not (faults.items(*edge) or faults.improper(*edge))]

    pairs: list[Pair] = []
    while found := _best_swap(search, graph, open_edges(search, graph), shapes.disturbances.inflation, refit):
        (a, b), graph = found
        # The other local optima stay in the running, as rivals and as starts.
        others = [without_edge(without_edge(own, a, b), b, a) for own in search.optima]
        search = search.with_rules(two_headed=[(a, b)])
        search.optima = list(dict.fromkeys([graph, *others]))
        pairs.append((a, b))
        if refit:
            graph = search.best(search.climb(start) for start in dict.fromkeys([graph, search.best(search.optima)]))
    for pair in list(pairs):  # a later swap can make an earlier one needless
        rest = [own for own in pairs if own != pair]
        if rest and link_gain(plain.with_rules(two_headed=rest), graph, *pair) < 0:
            pairs, search = rest, plain.with_rules(two_headed=rest)
            graph = search.climb(graph) if refit else graph
    return Confounding(graph, search, tuple(pairs))


def _best_swap(
    search: Search, graph: Graph, edges: list[Pair], inflation: Sequence[float], refit: bool
) -> tuple[Pair, Graph] | None:
    tries = first_tries(search, graph, edges)
    promising = sorted((edge for edge in tries if tries[edge][0] > _WORTH_A_CLIMB), key=lambda edge: -tries[edge][0])
    swaps = []
    for a, b in promising[:_MOST_CLIMBS]:
        own = without_edge(graph, a, b)
        if refit:
            own = search.with_rules(two_headed=[(a, b)]).climb(
                tries[a, b][1], around(graph, a, b), shortlist=_HIDDEN_SHORTLIST
            )
        swaps.append(((a, b), own))
    rivals = [_two_headed(own, *pair) for pair, own in swaps]
    gains = search.evaluate(rivals) - search.scored[graph]
    # Drawn responses follow a model without hidden causes, so they understate the gain.
    least = -_UNDERSTATED if any(scores.draws > 1 for scores in search.domains) else 0.0
    if not (gains > least).any():
        return None
    errors = vuong.gap_errors(search.domains, graph, rivals, inflation)
    found = Disturbances(search.domains, graph)
    for k in np.argsort(-gains)[: np.count_nonzero(gains > least)]:
        is_clear = gains[k] > max(_CLEAR_GAIN[0], _CLEAR_GAIN[1] * errors[k])
        pairs = found.pairs(*swaps[k][0])
        is_needed = disturbances.dependence(pairs).pvalue < (SUSPECT_LEVEL if is_clear else _REJECTED_ARROW_LEVEL)
        if (
            is_needed
            and not _is_curve(search, graph, swaps[k][0], gains[k])
            and link_gain(search, swaps[k][1], *swaps[k][0]) > 0
        ):
            return swaps[k]
    return None


def _is_curve(search: Search, graph: Graph, edge: Pair, gain: float) -> bool:
    """Whether a curved arrow, either way, would gain more. A hidden cause bends a regression too, but less."""
    cause, effect = edge
    ways = [(graph, cause, effect), *((own, effect, cause) for own in search.reversals(graph, cause, effect)[:1])]
    search.score(own for own, _, _ in ways)
    for own, a, b in ways:
        pairs = Disturbances(search.domains, own).pairs(a, b)
        share, rows = disturbances.bend(pairs)[1], sum(pair.rows for pair in pairs)
        if share > _CURVED_SHARE and search.scored[own] - rows * np.log1p(-share) / 2 > search.scored[graph] + gain:
            return True
    return False


def link_gain(search: Search, graph: Graph, a: int, b: int) -> float:
    """What a two-headed link adds to the covariances' fit, less an edge's charge. It is no link for its shape alone."""
    without, joined = search.with_rules(shape_weight=0.0).evaluate([graph, _two_headed(graph, a, b)])
    return float(joined + search.surcharges[a, b] - without)


def _two_headed(graph: Graph, a: int, b: int) -> Graph:
    return with_edge(with_edge(graph, a, b), b, a)
