"""Lay out a DAG in rows, causes above effects, after Sugiyama's method.

Every edge has a slot of its own in each row that it passes, and another for its label. An edge that keeps to its
slots cannot cross a node or a label, and no two labels can overlap.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import isotonic_regression

_SWEEPS = 12
_MOST_EDGES_TO_POLISH = 80


@dataclass(eq=False)
class Slot:
    """Room in a row. `left` and `right` reach out from the point where edges attach."""

    left: float = 0.0
    right: float = 0.0
    height: float = 0.0
    is_node: bool = False
    row: int = 0
    x: float = 0.0
    y: float = 0.0
    above: list[Slot] = field(default_factory=list)
    below: list[Slot] = field(default_factory=list)


@dataclass(frozen=True)
class Layout:
    routes: list[list[Slot]]  # per edge, from its cause to its effect
    labels: list[Slot]
    rows: list[list[Slot]]  # each from left to right
    heights: list[float]


def arrange(nodes: Sequence[Slot], edges: Sequence[tuple[int, int]], label_size: tuple[float, float]) -> Layout:
    """Place the `nodes`, which come in causal order, in inches. y grows downwards."""
    for cause, effect in sorted(edges):
        nodes[effect].row = max(nodes[effect].row, nodes[cause].row + 2)
    for k in reversed(range(len(nodes))):  # bring a node down to just above its effects, where that shortens edges
        children = [nodes[effect].row for cause, effect in edges if cause == k]
        if len(children) > sum(effect == k for _, effect in edges):
            nodes[k].row = min(children) - 2

    routes, labels = [], []
    for cause, effect in edges:
        passing = [Slot(row=row) for row in range(nodes[cause].row + 1, nodes[effect].row)]
        label = passing[len(passing) // 4 * 2]  # an odd row, where there are no nodes
        label.left = label.right = label_size[0] / 2
        label.height = label_size[1]
        labels.append(label)
        routes.append([nodes[cause], *passing, nodes[effect]])
        for upper, lower in pairwise(routes[-1]):
            upper.below.append(lower)
            lower.above.append(upper)

    slots = [*nodes, *(slot for route in routes for slot in route[1:-1])]
    rows = [[slot for slot in slots if slot.row == k] for k in range(max(slot.row for slot in slots) + 1)]
    _untangle(rows, polish=len(edges) <= _MOST_EDGES_TO_POLISH)
    _spread(rows)
    heights, top = [max(slot.height for slot in row) for row in rows], 0.0
    for row, height in zip(rows, heights, strict=True):
        for slot in row:
            slot.y = top + height / 2
        reach = max((abs(slot.x - lower.x) for slot in row for lower in slot.below), default=0.0)
        top += height + float(np.clip(0.2 * reach, 0.2, 0.5))
    return Layout(routes, labels, rows, heights)


def _number(row: list[Slot]) -> None:
    for k, slot in enumerate(row):
        slot.x = k


def _crossings(first: Slot, second: Slot) -> int:
    """Among the edges of two slots, if `first` is on the left."""
    return sum(a.x > b.x for side in ("above", "below") for a in getattr(first, side) for b in getattr(second, side))


def _untangle(rows: list[list[Slot]], polish: bool) -> None:
    """Order each row by its neighbours' mean position, sweeping down and up, and keep the least tangled order."""
    for row in rows:
        _number(row)
    best, fewest = [list(row) for row in rows], np.inf
    for sweep in range(_SWEEPS):
        side, ordered = ("above", rows) if sweep % 2 == 0 else ("below", rows[::-1])
        for row in ordered:
            row.sort(key=lambda slot: np.mean([other.x for other in getattr(slot, side) or [slot]]))
            _number(row)
        if not polish:
            best = rows
            continue
        for row in [*ordered, *ordered]:
            for k in range(len(row) - 1):
                if _crossings(row[k + 1], row[k]) < _crossings(row[k], row[k + 1]) + (sweep % 3 == 1):
                    row[k], row[k + 1] = row[k + 1], row[k]
                    _number(row)
        if (count := sum(_crossings(a, b) for row in rows for a, b in combinations(row, 2))) < fewest:
            best, fewest = [list(row) for row in rows], count
    rows[:] = best


def _spread(rows: list[list[Slot]]) -> None:
    """Pull each slot towards its neighbours, as far as the slots beside it allow."""

    def margin(a: Slot, b: Slot) -> float:
        return 0.35 if a.is_node and b.is_node else 0.18

    offsets = [np.cumsum([0.0, *(a.right + b.left + margin(a, b) for a, b in pairwise(row))]) for row in rows]
    for row, offset in zip(rows, offsets, strict=True):
        for slot, x in zip(row, offset - offset[-1] / 2, strict=True):
            slot.x = x
    for _ in range(5 * _SWEEPS):
        for row, offset in zip(rows, offsets, strict=True):
            # Links between two passing slots pull hardest, which keeps long edges straight.
            pulls = [
                [(other.x, 1.0 if slot.is_node or other.is_node else 4.0) for other in slot.above + slot.below]
                or [(0.0, 1e-3)]
                for slot in row
            ]
            weights = np.array([sum(weight for _, weight in own) for own in pulls])
            wishes = np.array([sum(x * weight for x, weight in own) for own in pulls]) / weights
            for slot, x in zip(row, isotonic_regression(wishes - offset, weights=weights).x + offset, strict=True):
                slot.x = x
