"""Bend each link just enough to clear the nodes, and slide each label along it to a free place. Sizes are in inches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from pylina.base.types import Floats, Mask

_ALONG = np.linspace(0, 1, 240)[:, None]  # a curve's parameter
# How far a link may swing out to either side, the straightest first. An uneven bend has one for each half.
_BENDS = [0.0, *(side * size for size in (0.15, 0.3, 0.45, 0.6, 0.8, 1.0, 1.3, 1.7) for side in (1, -1))]
_UNEVEN_BENDS = sorted(product(_BENDS[::3] + _BENDS[2::3], repeat=2), key=lambda pair: abs(pair[0]) + abs(pair[1]))
_CLEARANCE = 0.07


@dataclass(frozen=True)
class Shape:
    """An ellipse or a rectangle."""

    centre: Floats
    radius: Floats  # half the width and half the height
    is_round: bool = False

    def contains(self, points: Floats, margin: float = 0.0) -> Mask:
        scaled = (points - self.centre) / (self.radius + margin)
        return np.linalg.norm(scaled, ord=2 if self.is_round else np.inf, axis=-1) < 1

    def overlaps(self, other: Shape) -> bool:
        """`other` counts as a rectangle."""
        nearest = np.clip(self.centre, other.centre - other.radius, other.centre + other.radius)
        return bool(self.contains(nearest, 0.02))


def curve(start: Shape, end: Shape, obstacles: Sequence[Shape], drawn: Sequence[Floats], must_bend: bool) -> Floats:
    """Points from the outline of `start` to that of `end`, clear of the obstacles and of the curves already drawn."""
    even_bends = _BENDS[1:] if must_bend else _BENDS
    bends = [*((bend, bend) for bend in even_bends), *_UNEVEN_BENDS]
    candidates = iter(_loops(start)) if start is end else (_arc(start.centre, end.centre, pair) for pair in bends)
    obstacles = [shape for shape in obstacles if shape is not start and shape is not end]
    drawn_points = _stacked([points[::3] for points in drawn])
    best, least_cost = np.linspace(start.centre, end.centre, 9), np.inf
    for rank, whole in enumerate(candidates):
        detour = 2 * min(rank, len(_BENDS)) + rank / 50
        if detour >= least_cost:  # it only grows, so no later candidate can win
            break
        points = whole[~start.contains(whole) & ~end.contains(whole)]
        if len(points) < 6:
            continue
        blocked = sum(shape.contains(points, _CLEARANCE).sum() for shape in obstacles)
        if start is end:  # a loop's label needs room too
            blocked += np.mean(np.linalg.norm(points[len(points) // 2] - drawn_points, axis=1) < 0.7)
        distance = np.linalg.norm(points[::3, None] - drawn_points, axis=2).min(axis=1)
        share_beside_a_link = np.mean(distance < 0.1)
        head_is_crowded = distance[-1] < 0.09
        cost = detour + 200 * blocked + 40 * share_beside_a_link + 8 * head_is_crowded
        if cost < least_cost:
            best, least_cost = points, cost
    return best


def _stacked(curves: Sequence[Floats]) -> Floats:
    """The curves' points, and one at infinity, so that there is always a nearest."""
    return np.vstack([np.full((1, 2), np.inf), *curves])


def _arc(start: Floats, end: Floats, bends: Sequence[float]) -> Floats:
    """A cubic Bézier curve whose two halves swing out by `bends`."""
    span = end - start
    # The middle of the curve moves 3/4 as far as its control points do.
    offset = np.array([-span[1], span[0]]) / np.linalg.norm(span) * 4 / 3
    first = start + span / 4 + bends[0] * offset
    second = end - span / 4 + bends[1] * offset
    t = _ALONG
    return (1 - t) ** 3 * start + 3 * t * (1 - t) ** 2 * first + 3 * t**2 * (1 - t) * second + t**3 * end


def _loops(node: Shape) -> list[Floats]:
    """Circles that leave a node and return to it, in eight directions, the small ones first."""
    loops = []
    for size in (0.17, 0.38):
        for angle in np.radians([180, 0, 270, 90, 225, 315, 135, 45]):
            outward = np.array([np.cos(angle), np.sin(angle)])
            centre = node.centre + outward * (node.radius + size / 2)
            turn = angle + np.pi + 2 * np.pi * _ALONG  # from the side that lies inside the node
            loops.append(centre + size * np.hstack([np.cos(turn), np.sin(turn)]))
    return loops


def label_place(points: Floats, radius: Floats, taken: Sequence[Shape], others: Sequence[Floats]) -> Shape:
    """The box for a link's label: on the link and near its middle, or else beside it."""
    other_links = _stacked(others)
    best, least_cost = Shape(points[len(points) // 2], radius), np.inf
    for share in sorted(np.linspace(0.12, 0.88, 17), key=lambda share: abs(share - 0.5)):
        for shift in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)):
            cost = 4 * abs(share - 0.5) + 3 * any(shift)
            if cost >= least_cost:
                continue
            place = Shape(points[int(share * len(points))] + (radius + 0.03) * shift, radius)
            overlaps = sum(shape.overlaps(place) for shape in taken)
            hides_another_link = place.contains(other_links, 0.01).any()
            hides_an_end = place.contains(points[[0, -1]], 0.11).any()
            hides_much_of_its_link = place.contains(points).mean() > 0.33
            cost += 100 * overlaps + 6 * hides_another_link
            cost += 20 * hides_an_end + 10 * hides_much_of_its_link
            if cost < least_cost:
                best, least_cost = place, cost
    return best
