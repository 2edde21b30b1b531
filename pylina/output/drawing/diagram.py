"""Lay out and draw a path diagram. All sizes are in inches, the axes have one unit per inch, and y grows downwards."""

from __future__ import annotations

import textwrap
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from pylina.base.types import Floats
from pylina.output.drawing import placing, routing
from pylina.output.drawing.content import Content
from pylina.output.drawing.pen import STYLES, Pen, Style, text_width
from pylina.output.drawing.routing import Shape
from pylina.output.look import Look
from pylina.output.text import decimal

FONT, _SMALL_FONT = 10.0, 8.5
_ITEM_PITCH, _ITEM_REACH = 0.25, 0.75
_GAPS = np.array([0.6, 0.62])
_KEY_PITCH, _MARGIN = 0.22, 0.1
_DOUBTFUL = "doubtful link"


class Diagram:
    def __init__(self, content: Content, look: Look) -> None:
        look.require_names(content.nodes, [item for own in content.items.values() for item, _ in own])
        self._content, self._look = content, look
        self._texts = {name: _wrapped(look.label(name)) for name in content.nodes}
        radii = {name: _radius(text, name not in content.observed) for name, text in self._texts.items()}
        blocks = {name: self._block(own) for name, own in content.items.items() if own}
        self._nodes = {
            name: Shape(centre, radii[name], name not in content.observed)
            for name, centre in zip(content.nodes, self._centres(radii, blocks), strict=True)
        }
        self._blocks = {
            name: Shape(self._nodes[name].centre + np.array([radii[name][0] + radius[0], 0]), radius)
            for name, radius in blocks.items()
        }
        shapes = [*self._nodes.values(), *self._blocks.values()]
        self._route(shapes)
        corners = [own.centre + side * own.radius for own in (*shapes, *self._labels) for side in (-1, 1)]
        points = np.vstack([*corners, *self._curves, *self._error_curves])
        self._low, self._high = points.min(axis=0), points.max(axis=0)
        self._key = self._key_rows(max(self._high[0] - self._low[0], 3.2))
        width = max([self._high[0] - self._low[0], *(sum(map(_key_width, row)) for row in self._key)])
        height = self._high[1] - self._low[1] + (_KEY_PITCH * len(self._key) + 0.18 if self._key else 0)
        self.size = (width + 2 * _MARGIN, height + 2 * _MARGIN)

    def _block(self, items: list[tuple[str, float]]) -> Floats:
        """The half sizes of the room that a factor's items take on its right."""
        widest = max(text_width(self._look.label(item), _SMALL_FONT) for item, _ in items)
        return np.array([_ITEM_REACH + widest + 0.14, _ITEM_PITCH * len(items)]) / 2

    def _centres(self, radii: dict[str, Floats], blocks: dict[str, Floats]) -> Floats:
        names, links = self._content.nodes, self._content.links
        block = np.max([np.zeros(2), *blocks.values()], axis=0)
        room = 2 * np.max(list(radii.values()), axis=0)
        room = np.array([room[0] + 2 * block[0], max(room[1], 2 * block[1])])
        cell = room + _GAPS + 0.45 * any("lag" in link.kind for link in links)
        if self._look.positions is not None:
            given = np.array([self._look.positions[name] for name in names], dtype=float) * [1, -1]
            apart = [np.abs(a - b) / cell for a, b in combinations(given, 2)]
            return given / min((own.max() for own in apart), default=1)
        pairs = [
            (names.index(k.start), names.index(k.end), STYLES[k.kind].sets_flow) for k in links if k.start != k.end
        ]
        arrows, others = ([(a, b) for a, b, flows in pairs if flows == wanted] for wanted in (True, False))
        is_sideways = self._look.layout == "left-right"
        cells = placing.on_grid(len(names), sorted(arrows), others, is_wide=bool(blocks) and not is_sideways)
        return cells[:, ::-1] * (cell + np.array([0.15, -0.1])) if is_sideways else cells * cell

    def _route(self, shapes: list[Shape]) -> None:
        links = self._content.links
        routed: dict[int, Floats] = {}
        for k, link in sorted(enumerate(links), key=lambda own: (own[1].start == own[1].end, "lag" in own[1].kind)):
            start, end = self._nodes[link.start], self._nodes[link.end]
            routed[k] = routing.curve(start, end, shapes, list(routed.values()), STYLES[link.kind].heads == 2)
        self._curves = [routed[k] for k in range(len(links))]
        boxes = {item: box for name in self._blocks for item, _, box in self._item_boxes(name)}
        self._error_curves = [
            _bracket(boxes[a], boxes[b]) for a, b in self._content.shared_errors if {a, b} <= set(boxes)
        ]
        placed: dict[int, Shape] = {}
        for k in sorted(routed, key=lambda k: np.linalg.norm(routed[k][-1] - routed[k][0])):
            radius = np.array([text_width(links[k].label or " ", _SMALL_FONT) / 2 + 0.025, 0.08])
            others = [points for other, points in routed.items() if other != k]
            placed[k] = routing.label_place(routed[k], radius, [*shapes, *placed.values()], others)
        self._labels = [placed[k] for k in range(len(links))]

    def _item_boxes(self, name: str) -> list[tuple[str, float, Shape]]:
        block, items = self._blocks[name], self._content.items[name]
        radius = np.array([block.radius[0] - _ITEM_REACH / 2, 0.1])
        rows = (np.arange(len(items)) - (len(items) - 1) / 2) * _ITEM_PITCH
        return [
            (item, loading, Shape(block.centre + np.array([_ITEM_REACH / 2, y]), radius))
            for (item, loading), y in zip(items, rows, strict=True)
        ]

    def _key_rows(self, width: float) -> list[list[str]]:
        links = self._content.links
        kinds = [kind for kind in STYLES if any(link.kind == kind for link in links)]
        rows: list[list[str]] = []
        for kind in kinds + [_DOUBTFUL] * any(link.is_faint for link in links):
            if not rows or sum(map(_key_width, [*rows[-1], kind])) > width:
                rows.append([])
            rows[-1].append(kind)
        return rows

    def draw(self, ax: Axes) -> None:
        """In axes of another size than `size`, text and lines are scaled along with the shapes."""
        middle, top = (self._low[0] + self._high[0]) / 2, self._low[1] - _MARGIN
        ax.set(xlim=(middle - self.size[0] / 2, middle + self.size[0] / 2), ylim=(top + self.size[1], top))
        ax.set_aspect("equal")
        ax.set_axis_off()
        ax.apply_aspect()
        pen = Pen(ax, ax.bbox.width / ax.figure.dpi / self.size[0])
        for name, shape in self._nodes.items():
            pen.node(shape)
            pen.text(shape.centre, self._texts[name], FONT)
        for name in self._blocks:
            self._draw_items(pen, name)
        for points in self._error_curves:
            pen.link(points, STYLES["correlated disturbances"], 0.7)
        for link, points, label in zip(self._content.links, self._curves, self._labels, strict=True):
            style = STYLES[link.kind]
            pen.link(points, style, 0.6 + 2.6 * link.size, link.is_faint, gid="edge")
            pen.text(label.centre, link.label, _SMALL_FONT, True, color="0.5" if link.is_faint else style.colour)
        for k, row in enumerate(self._key):
            x, y = middle - sum(map(_key_width, row)) / 2, self._high[1] + 0.3 + k * _KEY_PITCH
            for kind in row:
                line = np.linspace([x, y], [x + 0.45, y], 30)
                pen.link(line, STYLES.get(kind, Style(0, "0.3")), 1.2, kind == _DOUBTFUL)
                pen.text((x + 0.52, y), kind, _SMALL_FONT, ha="left")
                x += _key_width(kind)

    def _draw_items(self, pen: Pen, name: str) -> None:
        rim = self._nodes[name].centre + self._nodes[name].radius * [1, 0]
        for item, loading, box in self._item_boxes(name):
            tip = box.centre - box.radius * [1, 0]
            bend = tip - [0.5, 0]
            pen.node(box, 0.7, "white")
            pen.link(np.vstack([np.linspace(rim, bend, 9), np.linspace(bend, tip, 20)]), Style(1), 0.6)
            pen.text(box.centre, self._look.label(item), _SMALL_FONT)
            pen.text(tip - [0.29, 0.075], decimal(loading), 7)


def _wrapped(name: str) -> str:
    return name if "\n" in name else "\n".join(textwrap.wrap(name, 14, break_long_words=len(name) > 24)) or name


def _radius(text: str, is_round: bool) -> Floats:
    width, height = text_width(text, FONT), 0.17 * (text.count("\n") + 1)
    if is_round:
        return np.array([max((0.64 if "\n" in text else 0.53) * width + 0.1, 0.38), 0.72 * height + 0.11])
    return np.array([width / 2 + 0.12, height / 2 + 0.09])


def _bracket(first: Shape, second: Shape) -> Floats:
    """A curve between the right sides of two items."""
    start, end = first.centre + first.radius * [1, 0], second.centre + second.radius * [1, 0]
    t = np.linspace(0, 1, 120)[:, None]
    reach = max(start[0], end[0]) + 0.25 + 0.2 * abs(end[1] - start[1])
    inner = 3 * t * (1 - t) ** 2 * [reach, start[1]] + 3 * t**2 * (1 - t) * [reach, end[1]]
    return (1 - t) ** 3 * start + inner + t**3 * end


def _key_width(kind: str) -> float:
    return 0.72 + text_width(kind, _SMALL_FONT)
