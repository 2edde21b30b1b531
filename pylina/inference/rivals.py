"""Compare a graph with the best graphs that reverse or lack one of its edges."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from pylina._types import Array
from pylina.structure import likelihood, negentropy
from pylina.structure.graphs import Graph, causal_order, is_acyclic, members
from pylina.structure.inputs import Scores
from pylina.structure.search import Search, edited, seen_by

_SHORTLIST = 10
_RIVALS = 3  # the best-scoring rival is not always the hardest to tell apart
_MOST_ROWS = 20_000  # enough to estimate a variance


@dataclass(frozen=True)
class Contest:
    rival: Graph
    gap: float  # in log-likelihood, after the penalties
    z: float  # the gap over its standard error


def _reverses(cause: int, effect: int) -> Callable[[Graph], bool]:
    return lambda graph: bool(graph[cause] >> effect & 1)


def _lacks(cause: int, effect: int) -> Callable[[Graph], bool]:
    return lambda graph: not (graph[cause] >> effect & 1 or graph[effect] >> cause & 1)


def explore(search: Search, graph: Graph, edges: Sequence[tuple[int, int]]) -> None:
    """Climb to the best rivals of each (cause, effect), which leaves them among the scored graphs."""
    order = causal_order(graph)
    starts = {
        (cause, effect): [
            edited(graph, effect, graph[effect] & ~(1 << cause)),
            *search.reversals(graph, cause, effect),
            *_reordered(search, graph, order, cause, effect),
        ]
        for cause, effect in edges
    }
    search.score([graph, *(start for own in starts.values() for start in own)])
    for cause, effect in edges:
        ends = 1 << cause | 1 << effect
        around = {cause, effect, *members(graph[cause] | graph[effect]), *(k for k in order if graph[k] & ends)}
        for allowed in (_reverses(cause, effect), _lacks(cause, effect)):
            if known := list(filter(allowed, search.scored)):
                search.climb(search.best(known), sorted(around), allowed, _SHORTLIST)


def _reordered(search: Search, graph: Graph, order: list[int], cause: int, effect: int) -> list[Graph]:
    """Graphs in which one end has moved past the other. They reverse an edge even where a longer path runs beside it."""
    if search.screen.forbidden[cause] >> effect & 1:
        return []
    found = []
    for node, other in ((cause, effect), (effect, cause)):
        for _, place, moved in search.screen.insertions(order, node, graph):
            if place == order.index(other):
                found.append(edited(moved, cause, moved[cause] | 1 << effect))
    upstream = _with_required_ancestors(search, effect)
    moved = search.screen.graph_of(sorted(order, key=lambda k: k not in upstream and order.index(k) >= order.index(cause)))[0]
    return [g for g in (*found, edited(moved, cause, moved[cause] | 1 << effect)) if is_acyclic(g)]


def _with_required_ancestors(search: Search, node: int) -> set[int]:
    found, waiting = {node}, [node]
    while waiting:
        new = set(members(search.screen.required[waiting.pop()])) - found
        found |= new
        waiting += new
    return found


class Referee:
    """Judges a graph against its rivals by Vuong's test: the score gap against the spread of the per-row differences."""

    def __init__(self, search: Search, graph: Graph, inflation: Sequence[float]) -> None:
        self._search, self._graph, self._inflation = search, graph, inflation
        self._ranked = sorted(search.scored, key=search.scored.__getitem__, reverse=True)
        self._own = [_row_scores(scores, [graph])[0] for scores in search.domains]
        self._contest = cache(self._hold)

    def reversed(self, cause: int, effect: int) -> Contest | None:
        return self._closest(_reverses(cause, effect))

    def without(self, cause: int, effect: int) -> Contest | None:
        return self._closest(_lacks(cause, effect))

    def _closest(self, is_rival: Callable[[Graph], bool]) -> Contest | None:
        contests = [self._contest(rival) for rival in list(filter(is_rival, self._ranked))[:_RIVALS]]
        return Contest(contests[0].rival, contests[0].gap, min(c.z for c in contests)) if contests else None

    def _hold(self, rival: Graph) -> Contest:
        variance = sum(
            inflation * scores.rows * np.var(own - _row_scores(scores, [rival])[0])
            for scores, own, inflation in zip(self._search.domains, self._own, self._inflation, strict=True)
        )
        gap = self._search.scored[self._graph] - self._search.scored[rival]
        return Contest(rival, gap, gap / max(float(np.sqrt(variance)), 1e-6))


def _row_scores(scores: Scores, graphs: Sequence[Graph]) -> Array:
    """Each row's share in each graph's score, up to a constant."""
    models = likelihood.fit(scores, seen_by(scores, graphs))
    sources = likelihood.sources(scores, models)
    z = scores.values[:: -(-len(scores.values) // _MOST_ROWS)]
    shares = negentropy.row_deviations(z @ sources.unmixing.transpose(0, 2, 1))
    return np.einsum("gtif,gif->gt", shares, sources.weights) - 0.5 * (z @ models.precision * z).sum(axis=-1)
