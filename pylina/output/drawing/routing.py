"""Bend each link just enough to clear the nodes, and slide each label along it to a free place. Sizes are in inches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from pylina.base.types import Floats, Mask

_ALONG = np.linspace(0, 1, 240)[:, None]
_BENDS = [0.0, *(side * size for size in (0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.7) for side in (1, -1))]
_UNEVEN_BENDS = sorted(product(_BENDS[::3] + _BENDS[2::3], repeat=2), key=lambda pair: abs(pair[0]) + abs(pair[1]))
_CLEARANCE = 0.07


@dataclass(frozen=True)
class Shape:
    centre: Floats
    radius: Floats
    is_round: bool = False

    def holds(self, points: Floats, margin: float = 0.0) -> Mask:
        return np.linalg.norm((points - self.centre) / (self.radius + margin), 2 if self.is_round else np.inf, -1) < 1

    def overlaps(self, other: Shape) -> bool:
        nearest = np.clip(self.centre, other.centre - other.radius, other.centre + other.radius)
        return bool(self.holds(nearest, 0.02))


def curve(start: Shape, end: Shape, obstacles: Sequence[Shape], drawn: Sequence[Floats], must_bend: bool) -> Floats:
    """Points from the outline of `start` to that of `end`."""
    bends = [*((own, own) for own in _BENDS[must_bend:]), *_UNEVEN_BENDS]
    candidates = iter(_loops(start)) if start is end else (_arc(start.centre, end.centre, own) for own in bends)
    others = np.vstack([np.full((1, 2), np.inf), *(points[::3] for points in drawn)])
    best, least = np.linspace(start.centre, end.centre, 9), np.inf
    for rank, whole in enumerate(candidates):
        if (detour := 2 * min(rank, len(_BENDS)) + rank / 50) >= least:
            break
        points = whole[~start.holds(whole) & ~end.holds(whole)]
        if len(points) < 6:
            continue
        blocked = sum(own.holds(points, _CLEARANCE).sum() for own in obstacles if own is not start and own is not end)
        if start is end:  # a loop's label needs room too
            blocked += np.mean(np.linalg.norm(points[len(points) // 2] - others, axis=1) < 0.7)
        distance = np.linalg.norm(points[::3, None] - others, axis=2).min(axis=1)
        cost = detour + 200 * blocked + 40 * np.mean(distance < 0.1) + 8 * (distance[-1] < 0.09)
        best, least = (points, cost) if cost < least else (best, least)
    return best


def _arc(start: Floats, end: Floats, bends: Sequence[float]) -> Floats:
    """A cubic Bézier curve whose two halves swing out by `bends`."""
    span = end - start
    offset = np.array([-span[1], span[0]]) / np.linalg.norm(span) * 4 / 3
    first, second, t = start + span / 4 + bends[0] * offset, end - span / 4 + bends[1] * offset, _ALONG
    return (1 - t) ** 3 * start + 3 * t * (1 - t) ** 2 * first + 3 * t**2 * (1 - t) * second + t**3 * end


def _loops(node: Shape) -> list[Floats]:
    loops = []
    for size in (0.17, 0.38):
        for angle in np.radians([180, 0, 270, 90, 225, 315, 135, 45]):
            outward, turn = np.array([np.cos(angle), np.sin(angle)]), angle + np.pi + 2 * np.pi * _ALONG
            loops.append(
                node.centre + outward * (node.radius + size / 2) + size * np.hstack([np.cos(turn), np.sin(turn)])
            )
    return loops


def label_place(points: Floats, radius: Floats, taken: Sequence[Shape], others: Sequence[Floats]) -> Shape:
    """On the link and near its middle, or else beside it."""
    crowd = np.vstack([np.full((1, 2), np.inf), *others])
    best, least = Shape(points[len(points) // 2], radius), np.inf
    for share in sorted(np.linspace(0.12, 0.88, 17), key=lambda share: abs(share - 0.5)):
        for shift in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)):
            if (cost := 4 * abs(share - 0.5) + 3 * any(shift)) >= least:
                continue
            place = Shape(points[int(share * len(points))] + (radius + 0.03) * shift, radius)
            hidden = place.holds(points)
            cost += 100 * sum(own.overlaps(place) for own in taken) + 6 * place.holds(crowd, 0.01).any()
            cost += 20 * place.holds(points[[0, -1]], 0.11).any() + 10 * (hidden.mean() > 0.33)
            best, least = (place, cost) if cost < least else (best, least)
    return best
