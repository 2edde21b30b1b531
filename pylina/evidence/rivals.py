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

SHORTLIST = 8  # moves that are tried at each step towards a rival
_OUT_OF_REACH = 40.0  # a rival that trails by more changes no verdict, so it need not be the very best
RIVALS = 3  # the best-scoring rival is not always the hardest to tell apart

Edge = tuple[int, int]  # (cause, effect)


@dataclass(frozen=True)
class Contest:
    """A graph's lead over its best rivals of one kind: those that reverse an edge, or those that lack it."""

    gap: float  # to the best-scoring one, in log-likelihood, after the penalties
    z: float  # a gap over its standard error; the least among the rivals


def _reverses(cause: int, effect: int) -> Callable[[Graph], bool]:
    return lambda graph: has(graph[cause], effect)


def _lacks(cause: int, effect: int) -> Callable[[Graph], bool]:
    return lambda graph: not adjacent(graph, cause, effect)


def _best_first(search: Search) -> list[Graph]:
    return sorted(search.scored, key=search.scored.__getitem__, reverse=True)


def explore(search: Search, graph: Graph, edges: Sequence[Edge]) -> None:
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
    search.score([graph, *(start for edge_starts in starts.values() for start in edge_starts)])
    ranked = _best_first(search)
    climbs = []
    for cause, effect in edges:
        for allowed in (_reverses(cause, effect), _lacks(cause, effect)):
            if (start := next(filter(allowed, ranked), None)) is not None:
                climbs.append(Climb(start, around(graph, cause, effect), allowed))
    search.climb_together(climbs, SHORTLIST, goal=search.scored[graph] - _OUT_OF_REACH)


def reordered(search: Search, graph: Graph, order: list[int], cause: int, effect: int) -> list[Graph]:
    """Graphs in which one end has moved past the other. They reverse an edge even beside a longer path."""
    if has(search.screen.forbidden[cause], effect):
        return []
    candidates = []
    for node, other in ((cause, effect), (effect, cause)):
        for _, place, moved in search.screen.insertions(order, node, graph):
            if place == order.index(other):
                candidates.append(with_edge(moved, effect, cause))
    # The effect cannot pass its required ancestors, so one more candidate moves them along with it.
    upstream = _with_required_ancestors(search, effect)
    ahead = [k for k in order if k in upstream or order.index(k) < order.index(cause)]
    behind = [k for k in order if k not in ahead]
    moved = search.screen.graph_of(ahead + behind)[0]
    candidates.append(with_edge(moved, effect, cause))
    return [candidate for candidate in candidates if is_acyclic(candidate)]


def _with_required_ancestors(search: Search, node: int) -> set[int]:
    reached, waiting = {node}, [node]
    while waiting:
        new = set(members(search.screen.required[waiting.pop()])) - reached
        reached |= new
        waiting += new
    return reached


def _closest_by_edge(search: Search, edges: Sequence[Edge]) -> dict[Edge, tuple[list[Graph], list[Graph]]]:
    """Per edge, the best scored graphs that reverse it, and the best that lack it."""
    ranked = _best_first(search)

    def best(allowed: Callable[[Graph], bool]) -> list[Graph]:
        return list(islice(filter(allowed, ranked), RIVALS))

    return {edge: (best(_reverses(*edge)), best(_lacks(*edge))) for edge in edges}


def closest(search: Search, edges: Sequence[Edge]) -> list[Graph]:
    """The best scored rivals of all the `edges`, each once."""
    rivals = []
    for reversing, lacking in _closest_by_edge(search, edges).values():
        rivals += reversing + lacking
    return list(dict.fromkeys(rivals))


def contests(
    search: Search, graph: Graph, edges: Sequence[Edge], inflation: Sequence[float]
) -> dict[Edge, tuple[Contest | None, Contest | None]]:
    """Per edge, how the graph fares against its reversal and against its absence; None where no such graph is allowed.

    This is the test of Vuong (1989) for models that are not nested. With `d_r` the difference between the two graphs'
    log-likelihoods in row r, `z = gap / sqrt(Σ_domains inflation · n · var(d_r))`.
    """
    rivals = closest(search, edges)
    errors = vuong.gap_errors(search.domains, graph, rivals, inflation)
    gaps = {rival: search.scored[graph] - search.scored[rival] for rival in rivals}
    z_values = {rival: gaps[rival] / float(error) for rival, error in zip(rivals, errors, strict=True)}

    def contest(best_first: list[Graph]) -> Contest | None:
        if not best_first:
            return None
        return Contest(gaps[best_first[0]], min(z_values[rival] for rival in best_first))

    return {
        edge: (contest(reversing), contest(lacking))
        for edge, (reversing, lacking) in _closest_by_edge(search, edges).items()
    }
