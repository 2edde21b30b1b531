"""Compare a graph with the best graphs that reverse or lack one of its edges."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from pylina.base.numeric import thinning
from pylina.base.types import Floats
from pylina.structure import likelihood, negentropy
from pylina.structure.graphs import Graph, causal_order, has, is_acyclic, members, node_set, with_edge, without_edge
from pylina.structure.inputs import Scores
from pylina.structure.search import Search, seen_by

_SHORTLIST = 8
_RIVALS = 3  # the best-scoring rival is not always the hardest to tell apart
_BATCH_CELLS = 2**19
_MOST_ROWS = 20_000  # enough to estimate a variance


@dataclass(frozen=True)
class Contest:
    rival: Graph
    gap: float  # in log-likelihood, after the penalties
    z: float  # the gap over its standard error


def _reverses(cause: int, effect: int) -> Callable[[Graph], bool]:
    return lambda graph: has(graph[cause], effect)


def _lacks(cause: int, effect: int) -> Callable[[Graph], bool]:
    return lambda graph: not (has(graph[cause], effect) or has(graph[effect], cause))


def explore(search: Search, graph: Graph, edges: Sequence[tuple[int, int]]) -> None:
    """Climb to the best rivals of each (cause, effect), which leaves them among the scored graphs."""
    order = causal_order(graph)
    starts = {
        (cause, effect): [
            without_edge(graph, cause, effect),
            *search.reversals(graph, cause, effect),
            *_reordered(search, graph, order, cause, effect),
        ]
        for cause, effect in edges
    }
    search.score([graph, *(start for own in starts.values() for start in own)])
    for cause, effect in edges:
        ends = node_set((cause, effect))
        around = {cause, effect, *members(graph[cause] | graph[effect]), *(k for k in order if graph[k] & ends)}
        for allowed in (_reverses(cause, effect), _lacks(cause, effect)):
            if known := list(filter(allowed, search.scored)):
                search.climb(search.best(known), sorted(around), allowed, _SHORTLIST)


def _reordered(search: Search, graph: Graph, order: list[int], cause: int, effect: int) -> list[Graph]:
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


def contests(
    search: Search, graph: Graph, edges: Sequence[tuple[int, int]], inflation: Sequence[float]
) -> dict[tuple[int, int], tuple[Contest | None, Contest | None]]:
    """Per edge, how the graph fares against its reversal and against its absence; None where no such graph is allowed.

    This is the test of Vuong (1989) for models that are not nested. With `d_r` the difference between the two graphs'
    log-likelihoods in row r, `z = gap / sqrt(Σ_domains inflation · n · var(d_r))`.
    """
    ranked = sorted(search.scored, key=search.scored.__getitem__, reverse=True)
    closest = {
        edge: [list(islice(filter(kind(*edge), ranked), _RIVALS)) for kind in (_reverses, _lacks)] for edge in edges
    }
    rivals = list(dict.fromkeys(rival for both in closest.values() for own in both for rival in own))
    variances = np.zeros(len(rivals))
    for scores, factor in zip(search.domains, inflation, strict=True):
        by_draw = scores.compact.reshape(-1, scores.draws, scores.count)
        z = by_draw[..., thinning(scores.count, _MOST_ROWS // scores.draws)].reshape(len(by_draw), -1)
        own = _row_likelihoods(scores, z, [graph])
        step = max(_BATCH_CELLS // z.size, 1)
        for k in range(0, len(rivals), step):
            differences = own - _row_likelihoods(scores, z, rivals[k : k + step])
            by_row = differences.reshape(len(differences), scores.draws, -1).mean(axis=1)
            variances[k : k + step] += factor * scores.rows * np.var(by_row, axis=1)
    gaps = {rival: search.scored[graph] - search.scored[rival] for rival in rivals}
    zs = {rival: gaps[rival] / max(float(np.sqrt(v)), 1e-6) for rival, v in zip(rivals, variances, strict=True)}

    def contest(own: list[Graph]) -> Contest | None:
        return Contest(own[0], gaps[own[0]], min(zs[rival] for rival in own)) if own else None

    return {edge: (contest(turned), contest(without)) for edge, (turned, without) in closest.items()}


def _row_likelihoods(scores: Scores, z: Floats, graphs: Sequence[Graph]) -> Floats:
    """Each row's share in each graph's score, up to a constant: (graphs, rows), for `z` (factors, rows)."""
    models = likelihood.fit(scores, seen_by(scores, graphs))
    sources = likelihood.sources(scores, models)
    gaussian = -0.5 * (models.precision.astype(z.dtype) @ z * z).sum(axis=1)
    return gaussian + negentropy.row_shares(sources.unmixing.astype(z.dtype) @ z, sources.weights)
