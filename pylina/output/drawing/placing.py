"""Put nodes on a grid by simulated annealing, with few crossings and short links.

Only arrows choose a node's row. A link without a head counts the same whichever way it was guessed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import networkx
import numpy as np

from pylina.base.types import Floats, Indices

Pairs = Sequence[tuple[int, int]]

_MOST_ROWS = 7  # of a small graph, so that it fits a page. A longer chain turns sideways
_CROSSING, _THROUGH_A_NODE, _AGAINST_THE_FLOW, _SPREAD = 2.0, 5.0, 50.0, 0.25


def on_grid(count: int, arrows: Pairs, others: Pairs, is_wide: bool) -> Floats:
    """Each node's place across and along the flow, in cells. Rows are staggered by half cells."""
    depth = _depths(count, arrows)
    side = math.ceil(math.sqrt(count))
    rows = max(min(depth.max() + 1, max(_MOST_ROWS, 2 * side)), side + is_wide + (count > 7))
    columns = max(math.ceil(count / rows) + (not is_wide), 2)
    pairs = np.array(sorted({(min(pair), max(pair)) for pair in (*arrows, *others)}), dtype=int).reshape(-1, 2)
    cost = _Cost(pairs, np.array(arrows, dtype=int).reshape(-1, 2), may_turn=depth.max() >= rows)

    order = np.argsort(depth, kind="stable")
    cells = np.empty((count, 2))
    cells[order] = np.column_stack([np.arange(count) % columns, np.arange(count) // columns])
    rng, steps = np.random.default_rng(0), min(150 * count**2, 8000)
    best, current = cells, cost(cells)
    least = current
    for temperature in np.geomspace(4, 0.05, steps):
        node, trial = rng.integers(count), cells.copy()
        target = np.array([rng.integers(2 * columns - 1) / 2, rng.integers(rows)])
        in_the_way = np.flatnonzero((np.abs(cells - target) < 1).all(axis=1) & (np.arange(count) != node))
        trial[node] = cells[in_the_way[0]] if len(in_the_way) else target
        trial[in_the_way[:1]] = cells[node]
        if (found := cost(trial)) < current + temperature * rng.exponential():
            cells, current = trial, found
            best, least = (cells, current) if current < least else (best, least)
    return np.column_stack([best[:, 0], np.unique(best[:, 1], return_inverse=True)[1]])


def _depths(count: int, arrows: Pairs) -> Indices:
    graph = networkx.DiGraph(arrows)
    graph.add_nodes_from(range(count))
    merged, depth = networkx.condensation(graph), np.zeros(count, dtype=int)  # a consensus may have cycles
    for level, groups in enumerate(networkx.topological_generations(merged)):
        depth[[node for group in groups for node in merged.nodes[group]["members"]]] = level
    return depth


class _Cost:
    def __init__(self, pairs: Indices, arrows: Indices, may_turn: bool) -> None:
        self._pairs, self._arrows, self._least_drop = pairs, arrows, 0.1 if may_turn else 1

    def __call__(self, cells: Floats) -> float:
        points = cells[:, 0] + 1j * cells[:, 1]
        start, end = self._pairs.T
        span = points[end] - points[start]
        # Each node in each link's own frame, in which the link runs from 0 to 1.
        seen = (points - points[start, None]) / span[:, None]
        through = (seen.real > 0.01) & (seen.real < 0.99) & (np.abs(seen.imag) * np.abs(span)[:, None] < 0.35)
        straddles = seen.imag[:, start] * seen.imag[:, end] < -1e-9
        drop = cells[self._arrows[:, 1], 1] - cells[self._arrows[:, 0], 1]
        return float(
            np.abs(span).sum()
            + _CROSSING * (straddles & straddles.T).sum() / 2
            + _THROUGH_A_NODE * through.sum()
            + _AGAINST_THE_FLOW * np.maximum(self._least_drop - drop, 0).sum()
            + _SPREAD * np.abs(points - points.mean()).sum()
        )
