"""Directed graphs, as masks (row = effect, column = cause) and as one bit set of parents per node."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from pylina.base.types import Floats, Mask

Nodes: TypeAlias = int  # a set of nodes, with bit k for node k: hashable, and quick enough for the search's inner loop
Graph: TypeAlias = tuple[Nodes, ...]  # each node's parents

# The nodes of each byte, at each of the eight places in a set.
_IN_BYTE = [[tuple(8 * place + k for k in range(8) if byte >> k & 1) for byte in range(256)] for place in range(8)]


@lru_cache(maxsize=2**16)
def members(nodes: Nodes) -> tuple[int, ...]:
    if nodes >> 8 == 0:
        return _IN_BYTE[0][nodes]
    indices: tuple[int, ...] = ()
    for table, byte in zip(_IN_BYTE, nodes.to_bytes(8, "little"), strict=True):
        indices += table[byte]
    return indices


def node_set(nodes: Iterable[int]) -> Nodes:
    return sum(1 << int(k) for k in nodes)


def has(nodes: Nodes, node: int) -> bool:
    return (nodes >> node) & 1 == 1


def including(nodes: Nodes, node: int) -> Nodes:
    return nodes | (1 << node)


def without(nodes: Nodes, node: int) -> Nodes:
    return nodes & ~(1 << node)


def edited(graph: Graph, node: int, parents: Nodes) -> Graph:
    """The graph with these as the node's parents."""
    return (*graph[:node], parents, *graph[node + 1 :])


def with_edge(graph: Graph, cause: int, effect: int) -> Graph:
    return edited(graph, effect, including(graph[effect], cause))


def without_edge(graph: Graph, cause: int, effect: int) -> Graph:
    return edited(graph, effect, without(graph[effect], cause))


def ready(graph: Graph, placed: Nodes) -> list[int]:
    """The nodes that are not placed yet, but whose parents all are."""
    waiting = ~placed
    return [k for k, parents in enumerate(graph) if not parents & waiting and waiting >> k & 1]


def to_graph(mask: Mask) -> Graph:
    return tuple(node_set(np.flatnonzero(row)) for row in mask)


def to_masks(graphs: Sequence[Graph]) -> Mask:
    bits = np.array(graphs, dtype=np.int64)
    shifted = bits[..., None] >> np.arange(bits.shape[1])
    return (shifted & 1).astype(bool)


def ancestors(mask: Mask) -> Mask:
    """`result[i, j]` says whether a directed path leads from j to i."""
    reach = mask.copy()
    for k in range(len(mask)):
        reach |= reach[:, k, None] & reach[k]
    return reach


def causal_order(graph: Graph) -> list[int]:
    """Nodes by depth, causes first. The list is incomplete if the graph has a cycle."""
    order: list[int] = []
    placed = 0
    while layer := ready(graph, placed):
        order += layer
        placed |= node_set(layer)
    return order


def is_acyclic(graph: Graph) -> bool:
    return len(causal_order(graph)) == len(graph)


def on_a_cycle(graph: Graph, node: int) -> bool:
    """Whether the node is its own ancestor. Quicker than `is_acyclic`, after a change around one node."""
    seen, frontier = 0, graph[node]
    while frontier:
        seen |= frontier
        above = 0
        for parent in members(frontier):
            above |= graph[parent]
        frontier = above & ~seen
    return has(seen, node)


def strongest_dag(strength: Floats, required: Mask) -> Mask:
    """The required edges, then every edge of positive strength, strongest first, that closes no cycle."""
    mask = required.copy()
    reach = ancestors(mask)
    for flat in np.argsort(-strength, axis=None, kind="stable")[: np.count_nonzero(strength > 0)]:
        effect, cause = divmod(int(flat), len(mask))
        if effect != cause and not reach[cause, effect]:
            mask[effect, cause] = True
            reach = ancestors(mask)
    return mask


def marginal(graph: Graph, kept: Sequence[int]) -> Graph:
    """The graph that a domain sees when it measures only the nodes in `kept`, renumbered from 0.

    A path through an unmeasured node becomes an edge, and that node's children, which it confounds, are joined.
    """
    if list(kept) == list(range(len(graph))):
        return graph
    parents, order = list(graph), causal_order(graph)
    for hidden in (node for node in reversed(order) if node not in kept):
        inherited = parents[hidden]
        for child in (node for node in order if has(parents[node], hidden)):
            parents[child] = without(parents[child] | inherited, hidden)
            inherited = including(parents[child], child)
        parents[hidden] = 0
    return tuple(node_set(k for k, other in enumerate(kept) if has(parents[node], other)) for node in kept)


def total_effects(direct: Floats) -> Floats:
    """`(I - B)⁻¹`, with exact zeros on the diagonal and wherever no path leads."""
    identity = np.eye(direct.shape[-1])
    return np.where(ancestors(direct != 0), np.linalg.inv(identity - direct), 0.0)


def edges_of(graph: Graph) -> list[tuple[int, int]]:
    """(cause, effect) pairs."""
    return [(cause, effect) for effect, parents in enumerate(graph) for cause in members(parents)]


def adjacent(graph: Graph, a: int, b: int) -> bool:
    return has(graph[a], b) or has(graph[b], a)


def compelled(mask: Mask, known: Mask, by_colliders: bool = True) -> Mask:
    """The arrows that every graph with the same independences shares, given that those in `known` are right.

    They are the colliders, and what follows by the four rules of Meek (1995). Masks have the effect in the row.
    """
    arrows = mask.T  # from row to column, as the rules are usually written
    skeleton = arrows | arrows.T
    nonadjacent = ~skeleton & ~np.eye(len(mask), dtype=bool)
    oriented = arrows & (known.T | (nonadjacent @ arrows & by_colliders))
    while True:
        undirected = skeleton & ~oriented & ~oriented.T
        forced = (oriented.T @ nonadjacent) | (oriented @ oriented)  # rule 1, no new collider; rule 2, no cycle
        for a, b in np.argwhere(arrows & ~oriented & ~forced):
            sides = undirected[a] & oriented[:, b]
            rule_3 = nonadjacent[np.ix_(sides, sides)].any()
            rule_4 = oriented[np.ix_(undirected[a] & nonadjacent[b], skeleton[a] & oriented[:, b])].any()
            forced[a, b] = rule_3 or rule_4
        if not (new := arrows & ~oriented & forced).any():
            return oriented.T
        oriented |= new


def around(graph: Graph, a: int, b: int) -> list[int]:
    """The two nodes and their neighbours."""
    return [k for k in range(len(graph)) if k in (a, b) or adjacent(graph, k, a) or adjacent(graph, k, b)]
