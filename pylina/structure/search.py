"""The default method: climb the measurement-error likelihood over graphs, from several causal orders."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy import special

from pylina.base.types import Floats, Indices, Mask
from pylina.structure import graph_scores, small_domains
from pylina.structure.graphs import (
    Graph,
    Nodes,
    causal_order,
    edited,
    has,
    including,
    is_acyclic,
    marginal,
    members,
    node_set,
    on_a_cycle,
    ready,
    to_graph,
    to_masks,
    with_edge,
    without,
    without_edge,
)
from pylina.structure.inputs import Prior, Scores
from pylina.structure.likelihood import BATCH_CELLS
from pylina.structure.screen import Screen

_STARTS = 5  # causal orders per round
_CLIMBS = 2  # the best of their graphs, from which a round climbs
_SHORTLIST = 32  # moves per step that get the full score
_PATIENCE = 8  # rounds without a better graph
_PATIENCE_BY_SIZE = 1500  # over the squared number of nodes, since a round takes longer in a large graph
_CONFIRMATIONS = 4  # climbs that must end at the best score, for the search to stop early
_SAME_SCORE = 0.1  # in log-likelihood
_TIE_BREAK = 1e-6  # far above rounding error, and far below any evidence
_SCREEN_ALLOWANCE = 4  # a move is taken to gain at most this many times what the screen guesses
# What a hidden cause must add beyond an edge, in each domain, for the two features that it has of its own. Drawn
# responses follow a model without hidden causes and understate its gain, so there the second applies.
_HIDDEN_CAUSE = (3.5, 2.0)


def _measured(domains: Sequence[Scores], size: int) -> Floats:
    """(domains, nodes): 1 where the domain has the node."""
    measured = np.zeros((len(domains), size))
    for m, scores in enumerate(domains):
        measured[m, scores.nodes] = 1
    return measured


def single_penalties(domains: Sequence[Scores], size: int) -> Floats:
    """What an edge with one effect must add to the log-likelihood: `(log n + 1 + 2 log max((q - 1) / 4, 1)) / 2`.

    That is BIC's charge, half a nat for the chance gain in negentropy, and a sparsity prior in large graphs.
    """
    measured = _measured(domains, size)
    rows = np.maximum(measured.T * [scores.effective_n for scores in domains] @ measured, 3)
    return (np.log(rows) + 2 * np.log(max((size - 1) / 4, 1)) + 1) / 2


def edge_penalties(domains: Sequence[Scores], size: int) -> Floats:
    """What an edge must add to the log-likelihood: (q, q).

    An edge has an effect in each domain that measures both ends, so the charge is set to let a false edge through
    equally rarely however many those are. With m effects it is half the χ²(m) quantile that has the same tail as twice
    `single_penalties` under χ²(1), times the domains' mean `chance_inflation`.
    """
    measured = _measured(domains, size)
    effect_counts = np.maximum(measured.T @ measured, 1)
    inflation = measured.T * [small_domains.chance_inflation(scores) for scores in domains] @ measured / effect_counts
    tail = special.chdtrc(1, 2 * single_penalties(domains, size))
    return special.chdtri(effect_counts, tail) / 2 * np.where(effect_counts > 1, inflation, 1)


@dataclass(frozen=True)
class Climb:
    """Where a hill climb starts, and which graphs it may visit."""

    start: Graph
    nodes: Sequence[int] | None = None  # those whose edges may change; by default all
    allowed: Callable[[Graph], bool] = lambda graph: True


class Search:
    """Scores graphs, and remembers every one that it has scored."""

    def __init__(self, domains: Sequence[Scores], prior: Prior) -> None:
        domains = small_domains.for_search(domains)
        self.domains, self.prior, self.size = domains, prior, prior.size
        self.single_penalties = single_penalties(domains, prior.size)
        self.penalties = edge_penalties(domains, prior.size)
        measured = _measured(domains, prior.size)
        charges = [_HIDDEN_CAUSE[1] if scores.draws > 1 else _HIDDEN_CAUSE[0] for scores in domains]
        self.hidden_cause_penalties = measured.T * charges @ measured  # what a two-headed link costs beyond an edge
        for cause, effect in prior.uncharged:
            self.penalties[effect, cause] = 0.0
        self.screen = Screen(domains, prior, self.penalties)
        self.scored: dict[Graph, float] = {}
        self.optima: list[Graph] = []  # where the climbs of `run` ended

    def run(self) -> Graph:
        """Search from fresh orders until the best graph has been reached again and again, or has long stood unbeaten.

        The orders are always the same, so that no seed can sway a finding.
        """
        rng = np.random.default_rng(0)
        orders = [self._greedy_order(), *(self._random_order(rng) for _ in range(_STARTS - 1))]
        ends = self._climbed_from(orders)
        unbeaten = 0
        while len(set(ends)) > 1 and unbeaten < min(_PATIENCE, _PATIENCE_BY_SIZE // self.size**2):
            best = self.best(ends)
            if sum(self.scored[end] > self.scored[best] - _SAME_SCORE for end in ends) >= _CONFIRMATIONS:
                break
            orders = [self._shaken(best, rng) for _ in range(_STARTS - 1)]
            ends += self._climbed_from([self._random_order(rng), *orders], avoiding=set(self.scored))
            unbeaten = 0 if self.scored[self.best(ends)] > self.scored[best] + _SAME_SCORE else unbeaten + 1
        self.optima = list(dict.fromkeys(ends))
        return self.best(ends)

    def _climbed_from(self, orders: list[list[int]], avoiding: Container[Graph] = ()) -> list[Graph]:
        """The local optima that are reached from the most promising of these causal orders."""
        graphs = dict.fromkeys(self.screen.graph_of(self.screen.improved(order))[0] for order in orders)
        fresh = [graph for graph in graphs if graph not in avoiding] or [self.screen.graph_of(orders[-1])[0]]
        self.score(fresh)
        starts = sorted(fresh, key=self.scored.__getitem__, reverse=True)[:_CLIMBS]
        return self.climb_together([Climb(graph) for graph in starts], _SHORTLIST)

    def _shaken(self, graph: Graph, rng: np.random.Generator) -> list[int]:
        """The graph's order with a stretch of it turned round, as far as the required edges allow."""
        order = causal_order(graph)
        first, last = sorted(rng.choice(self.size + 1, 2, replace=False))
        order[first:last] = order[first:last][::-1]
        return self._order_by(lambda free, _: min(free, key=order.index))

    def evaluate(self, graphs: Sequence[Graph]) -> Floats:
        """The graphs' scores. Two nodes that are each other's parents stand for a further two-headed link."""
        totals, step = [], max(BATCH_CELLS // self.size**2, 1)
        for start in range(0, len(graphs), step):
            batch = graphs[start : start + step]
            masks = to_masks(batch)
            # A two-headed link fills two cells, so each bears half of its cost.
            charges = np.where(masks.swapaxes(1, 2), (self.penalties + self.hidden_cause_penalties) / 2, self.penalties)
            total = -(masks * charges).sum(axis=(1, 2))
            if not self.domains[0].shape_weight:  # equivalent graphs tie exactly, and rounding error must not choose
                total -= _TIE_BREAK * (masks * np.sqrt(np.arange(self.size**2)).reshape(self.size, -1)).sum(axis=(1, 2))
            totals.append(total + graph_scores.log_likelihoods(self.domains, masks_by_domain(self.domains, batch)))
        return np.concatenate(totals) if totals else np.zeros(0)

    def score(self, graphs: Iterable[Graph]) -> None:
        """Add the graphs to `scored`, evaluating only the new ones."""
        new = [graph for graph in dict.fromkeys(graphs) if graph not in self.scored]
        self.scored.update(zip(new, self.evaluate(new).tolist(), strict=True))

    def with_rules(self, two_headed: Sequence[tuple[int, int]] = (), shape_weight: float | None = None) -> Search:
        """A fresh search of the same data, with further two-headed links, or with another weight on negentropy."""
        forbidden, domains = self.prior.forbidden.copy(), []
        for a, b in two_headed:
            forbidden[a, b] = forbidden[b, a] = True
        for scores in self.domains:
            weight = scores.shape_weight if shape_weight is None else shape_weight
            domains.append(scores.rescored((*scores.two_headed, *columns_of(scores.nodes, two_headed)), weight))
        return Search(domains, replace(self.prior, forbidden=forbidden))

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
        return self.climb_together([Climb(graph, nodes, allowed)], shortlist)[0]

    def climb_together(self, climbs: Sequence[Climb], shortlist: int, goal: float = -np.inf) -> list[Graph]:
        """Climb in step, so that each round's candidates are fitted in one batch.

        A move is not tried if, by the screen's guess and with a wide allowance, it would leave the score under `goal`.
        """
        graphs = [climb.start for climb in climbs]
        active = list(range(len(climbs)))
        self.score(graphs)
        while active:
            tried = {k: self._best_moves(climbs[k], graphs[k], shortlist, goal) for k in active}
            self.score(chain.from_iterable(tried.values()))
            for k, candidates in tried.items():
                candidates += filter(climbs[k].allowed, self._combined(graphs[k], candidates))
            self.score(chain.from_iterable(tried.values()))
            best = {k: self.best([graphs[k], *candidates]) for k, candidates in tried.items()}
            active = [k for k in active if best[k] != graphs[k]]
            graphs = [best.get(k, graph) for k, graph in enumerate(graphs)]
        return graphs

    def _best_moves(self, climb: Climb, graph: Graph, count: int, goal: float) -> list[Graph]:
        """The allowed neighbours of `graph` that the screen ranks highest."""
        least_gain = (goal - self.scored[graph]) / _SCREEN_ALLOWANCE
        gains = self._moves(graph, range(self.size) if climb.nodes is None else climb.nodes)
        hopeful = [candidate for candidate, gain in gains.items() if least_gain < 0 or gain > least_gain]
        # Without shapes many gains tie, and rounding error must not rank them.
        return sorted(filter(climb.allowed, hopeful), key=lambda move: -round(gains[move], 6))[:count]

    def _moves(self, graph: Graph, nodes: Sequence[int]) -> dict[Graph, float]:
        """Neighbouring graphs, each with the screen's guess of its gain."""
        screen, order = self.screen, causal_order(graph)
        touched = node_set(nodes)
        ancestors = [0] * self.size
        for node in order:
            for parent in members(graph[node]):
                ancestors[node] |= including(ancestors[parent], parent)
        gains: dict[Graph, float] = {}

        def offer(candidate: Graph, gain: float) -> None:
            gains[candidate] = max(gain, gains.get(candidate, -np.inf))

        for node in nodes:
            for gain, _, candidate in screen.insertions(order, node, graph):
                if candidate is not graph:
                    offer(candidate, gain)
        weak_edges = 0
        for effect in range(self.size):
            family = screen.family(effect, graph[effect])
            for cause in range(self.size) if has(touched, effect) else nodes:
                if not has(graph[effect], cause):
                    # An extra edge always fits a little, so a weak one only fills up a shortlist.
                    is_weak = family.links[cause] <= 1
                    if is_weak and weak_edges >= _SHORTLIST:
                        continue
                    if not (has(screen.forbidden[effect], cause) or has(ancestors[cause], effect)):
                        offer(with_edge(graph, cause, effect), -1e9 if is_weak else family.margins[cause])
                        weak_edges += is_weak
                elif not has(screen.required[effect], cause):
                    offer(without_edge(graph, cause, effect), -family.margins[cause])
                    for candidate in self.reversals(graph, cause, effect):
                        offer(candidate, self._rough_gain(graph, candidate))
        gains.pop(graph, None)
        return gains

    def reversals(self, graph: Graph, cause: int, effect: int) -> list[Graph]:
        """Ways to turn an edge round: alone, with the ends' parents swapped, and with their parents pooled."""
        screen = self.screen
        cause_parents, effect_parents = graph[cause], without(graph[effect], cause)
        if has(screen.forbidden[cause], effect) or has(screen.required[effect], cause):
            return []
        candidates = []
        pooled = cause_parents | effect_parents
        ways = [(cause_parents, effect_parents), (effect_parents, cause_parents), (pooled, pooled)]
        for of_cause, of_effect in dict.fromkeys(ways):
            turned = edited(graph, cause, screen.permitted(cause, of_cause))
            turned = edited(turned, effect, screen.permitted(effect, of_effect))
            candidates.append(with_edge(turned, effect, cause))
        return [turned for turned in candidates if not (on_a_cycle(turned, cause) or on_a_cycle(turned, effect))]

    def _rough_gain(self, graph: Graph, candidate: Graph) -> float:
        """The screen's guess of what `candidate` gains over `graph`."""
        changed = [node for node in range(self.size) if graph[node] != candidate[node]]
        return sum(self.screen.family(k, candidate[k]).value - self.screen.family(k, graph[k]).value for k in changed)

    def _combined(self, graph: Graph, candidates: list[Graph]) -> list[Graph]:
        """All the improving moves that touch different nodes, made at once. It saves steps in large graphs."""
        merged, count = graph, 0
        for candidate in sorted(candidates, key=self.scored.__getitem__, reverse=True):
            if self.scored[candidate] <= self.scored[graph]:
                break
            by_node = list(zip(graph, candidate, merged, strict=True))  # parents: at first, in this move, and so far
            if all(new == old or now == old for old, new, now in by_node):
                joined = tuple(now if new == old else new for old, new, now in by_node)
                if is_acyclic(joined):
                    merged, count = joined, count + 1
        return [merged] if count > 1 else []

    def _order_by(self, pick: Callable[[list[int], Nodes], int]) -> list[int]:
        """A causal order that keeps to the required edges. `pick` gets the nodes that may come next, and the placed."""
        order, placed = [], 0
        while free := ready(self.screen.required, placed):
            order.append(pick(free, placed))
            placed = including(placed, order[-1])
        return order

    def _greedy_order(self) -> list[int]:
        """Take next the node whose residual is most non-Gaussian: sums of disturbances are less so than each."""

        def most_non_gaussian(free: list[int], placed: Nodes) -> int:
            return max(free, key=lambda k: self.screen.family(k, self.screen.choose(k, placed).parents).value)

        return self._order_by(most_non_gaussian)

    def _random_order(self, rng: np.random.Generator) -> list[int]:
        return self._order_by(lambda free, _: free[rng.integers(len(free))])


def columns_of(nodes: Indices, pairs: Iterable[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    """The pairs that a domain with these `nodes` measures, as its columns."""
    column = {int(node): k for k, node in enumerate(nodes)}
    return tuple((column[a], column[b]) for a, b in pairs if a in column and b in column)


def masks_by_domain(domains: Sequence[Scores], graphs: Sequence[Graph]) -> list[Mask]:
    """`masks_in_domain` for each domain. Domains with the same nodes share one array."""
    keys = [(scores.nodes.tobytes(), scores.two_headed, scores.held_fixed) for scores in domains]
    by_key = {key: masks_in_domain(scores, graphs) for key, scores in dict(zip(keys, domains, strict=True)).items()}
    return [by_key[key] for key in keys]


def masks_in_domain(scores: Scores, graphs: Sequence[Graph]) -> Mask:
    """The graphs as masks over one domain's factors, with its two-headed links."""
    masks = to_masks(graphs)
    if len(scores.nodes) < masks.shape[-1]:
        masks[:, list(scores.held_fixed)] = masks[:, :, list(scores.held_fixed)] = False
        both_ways = masks & masks.swapaxes(1, 2)
        arrows = [marginal(to_graph(mask), scores.nodes.tolist()) for mask in masks & ~both_ways]
        masks = to_masks(arrows) | both_ways[:, scores.nodes[:, None], scores.nodes]
    for a, b in scores.two_headed:
        masks[:, a, b] = masks[:, b, a] = True
    return masks
