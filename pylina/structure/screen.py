"""A cheap score, cached per node, that proposes graphs for the full score to judge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pylina.base.numeric import diagonals
from pylina.base.types import Floats
from pylina.structure import negentropy
from pylina.structure.graphs import Graph, Nodes, including, members, node_set, to_graph, without
from pylina.structure.inputs import Prior, Scores


@dataclass(frozen=True)
class Family:
    """A node regressed on some parents."""

    value: float  # the residual's negentropy times the rows, less the parents' penalty
    links: list[float]  # per other node, the log-likelihood of its edge, given the other parents
    margins: list[float]  # the links less their penalties
    promising: list[int]  # the other nodes whose margin is positive, the best first


class Choice(NamedTuple):
    """The parents that a node takes from some earlier nodes."""

    parents: Nodes
    value: float
    links: list[float]  # as in their `Family`
    decisive: Nodes  # those that the selection took or passed over. Any other may come or go and leave it the same


class Screen:
    """Scores a causal order by one regression per node, on parents that are chosen among the earlier nodes."""

    def __init__(self, domains: Sequence[Scores], prior: Prior, penalty: Floats) -> None:
        self.size = prior.size
        self.required, self.forbidden = to_graph(prior.required), to_graph(prior.forbidden)
        self._penalty = penalty
        by_nodes: dict[tuple[int, ...], list[Scores]] = {}
        for scores in domains:
            by_nodes.setdefault(tuple(scores.nodes.tolist()), []).append(scores)
        self._batches = [_Batch(alike) for alike in by_nodes.values()]
        self._families: dict[tuple[int, int], Family] = {}
        self._choices: dict[tuple[int, int], Choice] = {}
        self._prunings: dict[tuple[int, int], Nodes] = {}

    def permitted(self, node: int, parents: Nodes) -> Nodes:
        """The parents without those that are forbidden, and with those that are required."""
        allowed = parents & ~self.forbidden[node]
        return allowed | self.required[node]

    def family(self, node: int, parents: Nodes) -> Family:
        """The node's regression on these parents, summed over the domains that measure it."""
        if (cached := self._families.get((node, parents))) is None:
            value, links = -self._penalty[node, list(members(parents))].sum(), np.zeros(self.size)
            for batch in self._batches:
                if node in batch.column:
                    gain, batch_links = batch.regression(node, parents)
                    value += gain
                    links[batch.nodes] += batch_links
            margins = (links - self._penalty[node]).tolist()
            promising = [k for k, margin in enumerate(margins) if margin > 0 and not parents >> k & 1]
            promising.sort(key=margins.__getitem__, reverse=True)
            cached = Family(float(value), links.tolist(), margins, promising)
            self._families[node, parents] = cached
        return cached

    def choose(self, node: int, earlier: Nodes) -> Choice:
        """Stepwise selection among the earlier nodes.

        All complete graphs fit the covariances alike, so a family is charged for the links that it leaves out.
        """
        if (cached := self._choices.get((node, earlier))) is None:
            selected, decisive = self._selected(node, earlier & ~self.forbidden[node])
            parents = self._pruned(node, selected)
            family = self.family(node, parents)
            left_out = sum(map(family.links.__getitem__, members(earlier & ~parents)))
            cached = self._choices[node, earlier] = Choice(parents, family.value - left_out, family.links, decisive)
        return cached

    def _selected(self, node: int, allowed: Nodes) -> tuple[Nodes, Nodes]:
        """Forward selection: the parents that it takes, and all the nodes that it looks at on the way."""
        parents = seen = self.required[node]
        while True:
            for best in self.family(node, parents).promising:
                seen |= 1 << best
                if allowed >> best & 1:
                    parents |= 1 << best
                    break
            else:
                return parents, seen

    def _pruned(self, node: int, parents: Nodes) -> Nodes:
        """Backward elimination: drop the weakest parent until each one earns its penalty."""
        if (kept := self._prunings.get((node, parents))) is None:
            kept = parents
            while spare := members(kept & ~self.required[node]):
                margins = self.family(node, kept).margins
                if margins[worst := min(spare, key=margins.__getitem__)] > 0:
                    break
                kept = without(kept, worst)
            self._prunings[node, parents] = kept
        return kept

    def graph_of(self, order: Sequence[int]) -> tuple[Graph, float]:
        """The graph in which each node chooses its parents among the earlier ones, and its score."""
        parents, earlier, total = [0] * self.size, 0, 0.0
        for node in order:
            parents[node], value, _, _ = self.choose(node, earlier)
            earlier = including(earlier, node)
            total += value
        return tuple(parents), total

    def insertions(self, order: Sequence[int], node: int, graph: Graph) -> list[tuple[float, int, Graph]]:
        """For each other place that `node` may take in the order: the gain, the place, and the graph that results.

        Only the moved node and those that it passes choose their parents anew.
        """
        home = order.index(node)
        before = node_set(order[:home])
        staying = self.choose(node, before)
        moves = []
        # This is the search's inner loop, hence the local names and the bit operations written out.
        choose, required, bit = self.choose, self.required, 1 << node
        for sign, places in ((1, range(home - 1, -1, -1)), (-1, range(home + 1, self.size))):
            parents, moved = list(graph), graph
            earlier, gain = before, -staying.value
            node_parents, node_value, node_links, decisive = staying
            for place in places:
                other = order[place]
                if required[node] >> other & 1 or required[other] & bit:
                    break
                earlier ^= 1 << other
                before_other = earlier if sign > 0 else (earlier & ~(1 << other)) | bit
                old = new = choose(other, before_other)
                if old.decisive & bit:
                    new = choose(other, before_other ^ bit)
                    gain += new.value - old.value
                else:
                    gain -= sign * old.links[node]
                if decisive >> other & 1:
                    node_parents, node_value, node_links, decisive = choose(node, earlier)
                else:
                    node_value += sign * node_links[other]
                # A passed node that the move does not concern keeps its parents, which the full score may have chosen.
                other_changes = new.parents != old.parents or parents[other] & bit
                if other_changes or node_parents != parents[node]:
                    parents[node] = node_parents
                    if other_changes:
                        parents[other] = new.parents
                    moved = tuple(parents)
                moves.append((gain + node_value, place, moved))
        return moves

    def improved(self, order: Sequence[int]) -> list[int]:
        """Move each node to its best place until none gains."""
        order = list(order)
        unused: Graph = (0,) * self.size  # the gains do not depend on the graph
        moving = True
        while moving:
            moving = False
            for node in list(order):
                gain, place, _ = max(self.insertions(order, node, unused), default=(0.0, 0, unused))
                if gain > 1e-6:
                    order.remove(node)
                    order.insert(place, node)
                    moving = True
        return order


class _Batch:
    """Domains with the same nodes, whose regressions are computed together."""

    def __init__(self, domains: Sequence[Scores]) -> None:
        self._domains, self.nodes = domains, domains[0].nodes
        self.column = {node: k for k, node in enumerate(self.nodes.tolist())}
        self._cov = np.array([scores.cov for scores in domains])
        self._factor_cov = np.array([scores.factor_cov for scores in domains])
        self._effective_n = np.array([[scores.effective_n] for scores in domains])

    def regression(self, node: int, parents: Nodes) -> tuple[float, Floats]:
        """The non-Gaussian gain of a node's residual, and the evidence for a link with each column; each summed."""
        key = self.column[node], tuple(self.column[k] for k in members(parents) if k in self.column)
        if any(key not in scores.memory.regressions for scores in self._domains):
            for scores, residual, links in zip(self._domains, *self._regress(key[0], list(key[1])), strict=True):
                scores.memory.regressions[key] = _shape_gain(scores, key[0], residual), links
        by_domain = [scores.memory.regressions[key] for scores in self._domains]
        gain = sum(scores.shape_weight * gain for scores, (gain, _) in zip(self._domains, by_domain, strict=True))
        return gain, sum((links for _, links in by_domain[1:]), by_domain[0][1])

    def _regress(self, node: int, parents: list[int]) -> tuple[Floats, Floats]:
        """Per domain, the weights of the node's residual, and the links.

        A link is a partial covariance of the factors, measured against the spread of the noisy scores.
        """
        cov, q = self._cov, len(self.nodes)
        residuals = np.zeros_like(cov) + np.eye(q)  # column j gives node j's residual on the parents
        if parents:
            rows = self._factor_cov.take(parents, axis=1)
            inverse = np.linalg.inv(rows.take(parents, axis=2))
            slopes = inverse @ rows
            residuals[:, parents] -= slopes
            # A parent is compared as its residual on the other parents, against the node's residual without it.
            residuals[:, np.array(parents)[:, None], parents] = inverse / diagonals(inverse)[:, None]
        targets = residuals[:, :, node, None].repeat(q, axis=2)
        if parents:
            targets[:, :, parents] += residuals.take(parents, axis=2) * slopes[:, None, :, node]
        spread = (targets * (cov @ targets)).sum(axis=1) * (residuals * (cov @ residuals)).sum(axis=1)
        partial_r2 = (self._factor_cov[:, node, None] @ residuals)[:, 0] ** 2 / spread
        return residuals[:, :, node], -0.5 * self._effective_n * np.log1p(-np.minimum(partial_r2, 1 - 1e-9))


def _shape_gain(scores: Scores, node: int, residual: Floats) -> float:
    if node in scores.exogenous:
        return 0.0
    deviation = scores.deviations(residual / np.sqrt(residual @ scores.compact_cov @ residual))
    return scores.effective_n * float(negentropy.negentropy(deviation))
