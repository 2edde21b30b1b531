"""Turn an edge's slots into a smooth curve: the straightest one that stays in the room that the layout gave it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.interpolate import CubicSpline

from pylina.base.types import Floats, Mask
from pylina.output.layered import Layout, Slot

_STEP = 0.09  # inches between the points that are solved for
_STIFFNESS = 3.0
_CLEARANCE = 0.07
_PORT_PITCH = 0.11


def curve(layout: Layout, edge: int, inside: Callable[[Slot, Floats], Mask]) -> tuple[Floats, tuple[float, float]]:
    """Points from the cause's outline to the effect's, and the place of the label.

    `inside(slot, points)` says which points lie within a node's shape.
    """
    route, label = layout.routes[edge], layout.labels[edge]
    first, last = route[0], route[-1]
    y = np.linspace(first.y, last.y, int((last.y - first.y) / _STEP) + 2)
    lower, upper = np.full(len(y), -np.inf), np.full(len(y), np.inf)

    def confine(where: Mask, left: float, right: float) -> None:
        lower[where], upper[where] = np.maximum(lower[where], left), np.minimum(upper[where], right)

    for slot in route:
        left, right = _room(layout.rows[slot.row], slot)
        confine(np.abs(y - slot.y) <= layout.heights[slot.row] / 2 + _STEP / 2, left, right)
        if slot is label:
            confine(np.abs(y - slot.y) <= _STEP, min(left + slot.left, slot.x), max(right - slot.right, slot.x))

    ends = np.array([_port(first, first.below, route[1]), _port(last, last.above, route[-2])])
    identity = np.eye(len(y))
    roughness = np.vstack([np.diff(identity, axis=0), _STIFFNESS * np.diff(identity, 2, axis=0)])
    bounds = lower[1:-1], np.maximum(upper, lower + 1e-6)[1:-1]
    x = optimize.lsq_linear(roughness[:, 1:-1], -roughness[:, [0, -1]] @ ends, bounds, method="bvls").x
    spline, fine = CubicSpline(y, np.r_[ends[0], x, ends[1]]), np.linspace(y[0], y[-1], 24 * len(y))
    points = np.column_stack([spline(fine), fine])
    return points[~inside(first, points) & ~inside(last, points)], (float(spline(label.y)), label.y)


def _room(row: list[Slot], slot: Slot) -> tuple[float, float]:
    """How far an edge may stray from its slot: up to a node beside it, or halfway to another edge."""
    place, limits = row.index(slot), []
    for side, neighbours in ((-1, row[:place][-1:]), (1, row[place + 1 :][:1])):
        own = slot.x + (slot.right if side > 0 else -slot.left)
        if slot.is_node and (side > 0 or neighbours):
            limits.append(slot.x + side * slot.left)  # the room on the right may hold items
        elif neighbours:
            rim = neighbours[0].x + (-neighbours[0].left if side > 0 else neighbours[0].right)
            limits.append(
                rim - side * 1.5 * _CLEARANCE if neighbours[0].is_node else (own + rim - side * _CLEARANCE) / 2
            )
        else:
            limits.append(side * np.inf)
    return limits[0], limits[1]


def _port(node: Slot, fellows: list[Slot], own: Slot) -> float:
    """Edges aim at points side by side within a node, so that their heads do not pile up."""
    rank = sorted(fellows, key=lambda fellow: fellow.x).index(own) - (len(fellows) - 1) / 2
    return node.x + rank * min(_PORT_PITCH, 1.5 * node.left / len(fellows))
