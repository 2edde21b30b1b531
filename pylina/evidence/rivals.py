"""Compare a graph with the best graphs that reverse or lack one of its edges."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

from pylina.structure import vuong
from pylina.structure.graphs import (
    Graph,
    adjacent,
    around,
    causal_order,
    has,
    is_acyclic,
    members,
    with_edge,
    without_edge,
)
from pylina.structure.search import Climb, Search

_SHORTLIST = 8
_OUT_OF_REACH = 40.0  # a rival that trails by more changes no verdict, so it need not be the very best
_RIVALS = 3  # the best-scoring rival is not always the hardest to tell apart


@dataclass(frozen=True)
class Contest:
    rival: Graph
    gap: float  # in log-likelihood, after the penalties
    z: float  # the gap over its standard error


def _reverses(cause: int, effect: int) -> Callable[[Graph], bool]:
    return lambda graph: has(graph[cause], effect)


def _lacks(cause: int, effect: int) -> Callable[[Graph], bool]:
    return lambda graph: not adjacent(graph, cause, effect)


def explore(search: Search, graph: Graph, edges: Sequence[tuple[int, int]]) -> None:
    """Climb to the best rivals of each (cause, effect), which leaves them among the scored graphs."""
    order = causal_order(graph)
    starts = {
        (cause, effect): [
            without_edge(graph, cause, effect),
            *search.reversals(graph, cause, effect),
            *reordered(search, graph, order, cause, effect),
        ]
        for cause, effect in edges
    }
    search.score([graph, *(start for own in starts.values() for start in own)])
    ranked, climbs = sorted(search.scored, key=search.scored.__getitem__, reverse=True), []
    for cause, effect in edges:
        for allowed in (_reverses(cause, effect), _lacks(cause, effect)):
            if (start := next(filter(allowed, ranked), None)) is not None:
                climbs.append(Climb(start, around(graph, cause, effect), allowed))
    search.climb_together(climbs, _SHORTLIST, goal=search.scored[graph] - _OUT_OF_REACH)


def reordered(search: Search, graph: Graph, order: list[int], cause: int, effect: int) -> list[Graph]:
    """Graphs in which one end has moved past the other. They reverse an edge even beside a longer path."""
    if has(search.screen.forbidden[cause], effect):
        return []
    found = []
    for node, other in ((cause, effect), (effect, cause)):
        for _, place, moved in search.screen.insertions(order, node, graph):
            if place == order.index(other):
                found.append(with_edge(moved, effect, cause))
    upstream = _with_required_ancestors(search, effect)
    first = [k for k in order if k in upstream or order.index(k) < order.index(cause)]
    moved = search.screen.graph_of([*first, *(k for k in order if k not in first)])[0]
    return [g for g in (*found, with_edge(moved, effect, cause)) if is_acyclic(g)]


def _with_required_ancestors(search: Search, node: int) -> set[int]:
    found, waiting = {node}, [node]
    while waiting:
        new = set(members(search.screen.required[waiting.pop()])) - found
        found |= new
        waiting += new
    return found


def _closest(search: Search, edges: Sequence[tuple[int, int]]) -> dict[tuple[int, int], list[list[Graph]]]:
    """Per edge, the best scored graphs that reverse it, and the best that lack it."""
    ranked = sorted(search.scored, key=search.scored.__getitem__, reverse=True)
    return {
        edge: [list(islice(filter(kind(*edge), ranked), _RIVALS)) for kind in (_reverses, _lacks)] for edge in edges
    }


def closest(search: Search, edges: Sequence[tuple[int, int]]) -> list[Graph]:
    return list(dict.fromkeys(rival for both in _closest(search, edges).values() for own in both for rival in own))


def contests(
    search: Search, graph: Graph, edges: Sequence[tuple[int, int]], inflation: Sequence[float]
) -> dict[tuple[int, int], tuple[Contest | None, Contest | None]]:
    """Per edge, how the graph fares against its reversal and against its absence; None where no such graph is allowed.

    This is the test of Vuong (1989) for models that are not nested. With `d_r` the difference between the two graphs'
    log-likelihoods in row r, `z = gap / sqrt(Σ_domains inflation · n · var(d_r))`.
    """
    rivals = closest(search, edges)
    errors = vuong.gap_errors(search.domains, graph, rivals, inflation)
    gaps = {rival: search.scored[graph] - search.scored[rival] for rival in rivals}
    zs = {rival: gaps[rival] / float(error) for rival, error in zip(rivals, errors, strict=True)}

    def contest(own: list[Graph]) -> Contest | None:
        return Contest(own[0], gaps[own[0]], min(zs[rival] for rival in own)) if own else None

    return {edge: (contest(turned), contest(without)) for edge, (turned, without) in _closest(search, edges).items()}
