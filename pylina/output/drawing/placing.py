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
# The weights of a layout's faults, where one cell of a link's length costs 1.
_CROSSING = 2.0
_THROUGH_A_NODE = 5.0
_AGAINST_THE_FLOW = 50.0
_SPREAD = 0.25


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
    best = _annealed(cells, cost, rows, columns)
    _, without_empty_rows = np.unique(best[:, 1], return_inverse=True)
    return np.column_stack([best[:, 0], without_empty_rows])


def _annealed(cells: Floats, cost: _Cost, rows: int, columns: int) -> Floats:
    """The cheapest layout met while moving one node at a time. A node that is in the way swaps places with it."""
    count = len(cells)
    rng = np.random.default_rng(0)  # the same graph always gives the same picture
    current_cost = cost(cells)
    best, least_cost = cells, current_cost
    for temperature in np.geomspace(4, 0.05, min(150 * count**2, 8000)):
        node = rng.integers(count)
        target = np.array([rng.integers(2 * columns - 1) / 2, rng.integers(rows)])
        in_the_way = np.flatnonzero((np.abs(cells - target) < 1).all(axis=1) & (np.arange(count) != node))
        trial = cells.copy()
        if len(in_the_way):
            trial[node], trial[in_the_way[0]] = cells[in_the_way[0]], cells[node]
        else:
            trial[node] = target
        trial_cost = cost(trial)
        if trial_cost < current_cost + temperature * rng.exponential():  # the Metropolis rule
            cells, current_cost = trial, trial_cost
            if current_cost < least_cost:
                best, least_cost = cells, current_cost
    return best


def _depths(count: int, arrows: Pairs) -> Indices:
    """For each node, the length of the longest chain of arrows that leads to it."""
    graph = networkx.DiGraph(arrows)
    graph.add_nodes_from(range(count))
    merged = networkx.condensation(graph)  # a consensus may have cycles
    depth = np.zeros(count, dtype=int)
    for level, groups in enumerate(networkx.topological_generations(merged)):
        depth[[node for group in groups for node in merged.nodes[group]["members"]]] = level
    return depth


class _Cost:
    """How badly a layout reads: long links, crossings, links through nodes, arrows against the flow, and sprawl."""

    def __init__(self, pairs: Indices, arrows: Indices, may_turn: bool) -> None:
        self._pairs = pairs
        self._arrows = arrows
        # An arrow should go down a row. Where a chain is longer than the grid, a level one costs little.
        self._least_drop = 0.1 if may_turn else 1

    def __call__(self, cells: Floats) -> float:
        # As complex numbers, since one division then rotates and scales them.
        points = cells[:, 0] + 1j * cells[:, 1]
        start, end = self._pairs.T
        span = points[end] - points[start]
        # Each node in each link's own frame, in which the link runs from 0 to 1.
        relative = (points - points[start, None]) / span[:, None]
        through = (
            (relative.real > 0.01) & (relative.real < 0.99) & (np.abs(relative.imag) * np.abs(span)[:, None] < 0.35)
        )
        # Two links cross if each has its ends on opposite sides of the other.
        straddles = relative.imag[:, start] * relative.imag[:, end] < -1e-9
        drop = cells[self._arrows[:, 1], 1] - cells[self._arrows[:, 0], 1]
        return float(
            np.abs(span).sum()
            + _CROSSING * (straddles & straddles.T).sum() / 2
            + _THROUGH_A_NODE * through.sum()
            + _AGAINST_THE_FLOW * np.maximum(self._least_drop - drop, 0).sum()
            + _SPREAD * np.abs(points - points.mean()).sum()
        )
