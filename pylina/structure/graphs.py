"""Directed graphs, as masks (row = effect, column = cause) and as one bit set of parents per node."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from pylina._types import Array

Graph: TypeAlias = tuple[int, ...]


@lru_cache(maxsize=2**16)
def members(bits: int) -> tuple[int, ...]:
    return tuple(k for k in range(bits.bit_length()) if bits >> k & 1)


def to_graph(mask: Array) -> Graph:
    return tuple(sum(1 << int(k) for k in np.flatnonzero(row)) for row in mask)


def to_masks(graphs: Sequence[Graph]) -> Array:
    bits = np.array(graphs, dtype=np.int64)
    return (bits[..., None] >> np.arange(bits.shape[1]) & 1).astype(bool)


def ancestors(mask: Array) -> Array:
    """`result[i, j]` says whether a directed path leads from j to i."""
    reach = mask.copy()
    for k in range(len(mask)):
        reach |= reach[:, [k]] & reach[[k], :]
    return reach


def causal_order(graph: Graph) -> list[int]:
    """Nodes by depth, causes first. The list is incomplete if the graph has a cycle."""
    order: list[int] = []
    placed = 0
    while layer := [k for k, parents in enumerate(graph) if not placed >> k & 1 and not parents & ~placed]:
        order += layer
        placed |= sum(1 << k for k in layer)
    return order


def is_acyclic(graph: Graph) -> bool:
    return len(causal_order(graph)) == len(graph)


def strongest_dag(strength: Array, required: Array) -> Array:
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
    if len(kept) == len(graph):
        return graph
    parents, order = list(graph), causal_order(graph)
    for hidden in (node for node in reversed(order) if node not in kept):
        inherited = parents[hidden]
        for child in (node for node in order if parents[node] >> hidden & 1):
            parents[child] = (parents[child] | inherited) & ~(1 << hidden)
            inherited = parents[child] | 1 << child
        parents[hidden] = 0
    return tuple(sum(1 << k for k, other in enumerate(kept) if parents[node] >> other & 1) for node in kept)


def total_effects(direct: Array) -> Array:
    identity = np.eye(direct.shape[-1])
    return np.where(ancestors(direct != 0), np.linalg.inv(identity - direct), 0.0)
