"""The default method: climb the measurement-error likelihood over graphs, from several causal orders."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import special

from pylina.base.types import Floats, Mask
from pylina.structure import likelihood
from pylina.structure.graphs import (
    Graph,
    ancestors,
    causal_order,
    edited,
    has,
    including,
    is_acyclic,
    marginal,
    ready,
    to_masks,
    with_edge,
    without,
    without_edge,
)
from pylina.structure.inputs import Prior, Scores
from pylina.structure.screen import Screen

_STARTS = 5
_CLIMBS = 2
_SHORTLIST = 32
_BATCH = 64


def edge_penalties(domains: Sequence[Scores], size: int) -> Floats:
    """What an edge must add to the log-likelihood.

    With one domain this is BIC's charge, half a nat for the chance gain in negentropy, and a sparsity prior in large
    graphs. An edge has an effect in each domain that measures both ends, so the charge is set to let a false edge
    through equally rarely however many those are: with m effects it is half the χ²(m) quantile that has the tail
    probability of `log n + 2 log max((q - 1) / 4, 1) + 1` under χ²(1). Returns (q, q).
    """
    measured = np.array([np.isin(np.arange(size), d.nodes) for d in domains], dtype=float)
    effects = np.maximum(measured.T @ measured, 1)
    rows = np.maximum(measured.T * [d.rows for d in domains] @ measured, 3)
    single = np.log(rows) + 2 * np.log(max((size - 1) / 4, 1)) + 1
    return special.chdtri(effects, special.chdtrc(1, single)) / 2


class Search:
    """Scores graphs, and remembers every one that it has scored."""

    def __init__(self, domains: Sequence[Scores], prior: Prior) -> None:
        self.domains, self.prior, self.size = domains, prior, prior.size
        self.penalties = edge_penalties(domains, prior.size)
        self.screen = Screen(domains, prior, self.penalties)
        self.scored: dict[Graph, float] = {}

    def run(self, seed: int) -> Graph:
        rng = np.random.default_rng(seed)
        starts = [self._greedy_order(), *(self._random_order(rng) for _ in range(_STARTS - 1))]
        graphs = list(dict.fromkeys(self.screen.graph_of(self.screen.improved(order))[0] for order in starts))
        self.score(graphs)
        tops = sorted(graphs, key=self.scored.__getitem__, reverse=True)[:_CLIMBS]
        return self.best(self.climb(graph) for graph in tops)

    def score(self, graphs: Iterable[Graph]) -> None:
        new = [graph for graph in dict.fromkeys(graphs) if graph not in self.scored]
        for start in range(0, len(new), _BATCH):
            batch = new[start : start + _BATCH]
            totals = -(to_masks(batch) * self.penalties).sum(axis=(1, 2))
            for scores in self.domains:
                totals += likelihood.log_likelihoods(scores, seen_by(scores, batch))
            self.scored.update(zip(batch, totals.tolist(), strict=True))

    def best(self, graphs: Iterable[Graph]) -> Graph:
        graphs = list(graphs)
        self.score(graphs)
        return max(graphs, key=self.scored.__getitem__)

    def climb(
        self,
        graph: Graph,
        nodes: Sequence[int] | None = None,
        allowed: Callable[[Graph], bool] = lambda graph: True,
        shortlist: int = _SHORTLIST,
    ) -> Graph:
        """Take the best allowed move around `nodes` until none helps."""
        while True:
            gains = self._moves(graph, range(self.size) if nodes is None else nodes)
            candidates = sorted(filter(allowed, gains), key=gains.__getitem__, reverse=True)[:shortlist]
            self.score([graph, *candidates])
            best = self.best([graph, *candidates, *filter(allowed, self._combined(graph, candidates))])
            if best == graph:
                return graph
            graph = best

    def _moves(self, graph: Graph, nodes: Sequence[int]) -> dict[Graph, float]:
        """Neighbouring graphs, each with the screen's guess of its gain."""
        screen, order = self.screen, causal_order(graph)
        reach = ancestors(to_masks([graph])[0]).tolist()
        gains: dict[Graph, float] = {}

        def offer(candidate: Graph, gain: float) -> None:
            gains[candidate] = max(gain, gains.get(candidate, -np.inf))

        for node in nodes:
            for gain, _, candidate in screen.insertions(order, node, graph):
                offer(candidate, gain)
        for effect in range(self.size):
            family = screen.family(effect, graph[effect])
            for cause in range(self.size) if effect in nodes else nodes:
                if not has(graph[effect], cause):
                    if not (has(screen.forbidden[effect], cause) or reach[cause][effect]):
                        # An extra edge always fits a little, so it would otherwise crowd out every real alternative.
                        gain = family.margins[cause] if family.links[cause] > 1 else -1e9
                        offer(with_edge(graph, cause, effect), gain)
                elif not has(screen.required[effect], cause):
                    offer(without_edge(graph, cause, effect), -family.margins[cause])
                    for candidate in self.reversals(graph, cause, effect):
                        offer(candidate, self._rough_gain(graph, candidate))
        gains.pop(graph, None)
        return gains

    def reversals(self, graph: Graph, cause: int, effect: int) -> list[Graph]:
        """Ways to turn an edge round: alone, with the ends' parents swapped, and with their parents pooled."""
        screen = self.screen
        upper, lower = graph[cause], without(graph[effect], cause)
        if has(screen.forbidden[cause], effect) or has(screen.required[effect], cause):
            return []
        found = []
        for of_cause, of_effect in dict.fromkeys([(upper, lower), (lower, upper), (upper | lower, upper | lower)]):
            turned = edited(graph, cause, screen.permitted(cause, of_cause))
            turned = edited(turned, effect, screen.permitted(effect, of_effect))
            found.append(with_edge(turned, effect, cause))
        return [candidate for candidate in found if is_acyclic(candidate)]

    def _rough_gain(self, graph: Graph, candidate: Graph) -> float:
        changed = [node for node in range(self.size) if graph[node] != candidate[node]]
        return sum(self.screen.family(k, candidate[k]).value - self.screen.family(k, graph[k]).value for k in changed)

    def _combined(self, graph: Graph, candidates: list[Graph]) -> list[Graph]:
        """All the improving moves that touch different nodes, made at once. It saves steps in large graphs."""
        merged, count = graph, 0
        for candidate in sorted(candidates, key=self.scored.__getitem__, reverse=True):
            if self.scored[candidate] <= self.scored[graph]:
                break
            if all(new == old or now == old for old, new, now in zip(graph, candidate, merged, strict=True)):
                joined = tuple(
                    now if new == old else new for old, new, now in zip(graph, candidate, merged, strict=True)
                )
                if is_acyclic(joined):
                    merged, count = joined, count + 1
        return [merged] if count > 1 else []

    def _greedy_order(self) -> list[int]:
        """Take next the node whose residual is most non-Gaussian: sums of disturbances are less so than each."""
        order, placed = [], 0
        while free := ready(self.screen.required, placed):
            order.append(max(free, key=lambda k: self.screen.family(k, self.screen.choose(k, placed)[0]).value))
            placed = including(placed, order[-1])
        return order

    def _random_order(self, rng: np.random.Generator) -> list[int]:
        order, placed = [], 0
        while free := ready(self.screen.required, placed):
            order.append(free[rng.integers(len(free))])
            placed = including(placed, order[-1])
        return order


def seen_by(scores: Scores, graphs: Sequence[Graph]) -> Mask:
    """The graphs as masks over one domain's factors."""
    kept = scores.nodes.tolist()
    return to_masks([marginal(graph, kept) for graph in graphs])
