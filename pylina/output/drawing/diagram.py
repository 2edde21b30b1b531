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
from pylina.output.plot_options import PlotOptions
from pylina.output.text import decimal

FONT, _SMALL_FONT = 10.0, 8.5  # in points
_ITEM_PITCH = 0.25  # from one item's box to the next
_ITEM_REACH = 0.75  # from a factor to its items
_GAPS = np.array([0.6, 0.62])  # between nodes, across and down
_KEY_PITCH = 0.22  # from one row of the key to the next
_MARGIN = 0.1
_DOUBTFUL = "doubtful link"


class Diagram:
    """A diagram that is laid out when it is made, so that its `size` is known before there is a figure to draw in."""

    def __init__(self, content: Content, look: PlotOptions) -> None:
        look.require_names(content.nodes, content.item_names)
        self._content, self._look = content, look
        self._texts = {name: _wrapped(look.label(name)) for name in content.nodes}
        radii = {name: _radius(text, name not in content.observed) for name, text in self._texts.items()}
        blocks = {name: self._block_radius(items) for name, items in content.items.items() if items}
        self._nodes = {
            name: Shape(centre, radii[name], name not in content.observed)
            for name, centre in zip(content.nodes, self._centres(radii, blocks), strict=True)
        }
        self._blocks = {
            name: Shape(self._nodes[name].centre + np.array([radii[name][0] + radius[0], 0]), radius)
            for name, radius in blocks.items()
        }
        shapes = [*self._nodes.values(), *self._blocks.values()]
        self._curves = self._route_links(shapes)
        self._labels = self._place_labels(self._curves, shapes)
        self._error_curves = self._route_error_covariances()

        corners = [
            shape.centre + side * shape.radius for shape in (*shapes, *self._labels.values()) for side in (-1, 1)
        ]
        points = np.vstack([*corners, *self._curves.values(), *self._error_curves])
        self._low, self._high = points.min(axis=0), points.max(axis=0)
        self._key = self._key_rows(max(self._high[0] - self._low[0], 3.2))
        key_widths = [sum(map(_key_width, row)) for row in self._key]
        key_widths += [text_width(note, _SMALL_FONT) for note in content.notes]
        width = max([self._high[0] - self._low[0], *key_widths])
        height = self._high[1] - self._low[1] + (_KEY_PITCH * len(key_widths) + 0.18 if key_widths else 0)
        self.size = (width + 2 * _MARGIN, height + 2 * _MARGIN)

    def _block_radius(self, items: list[tuple[str, float]]) -> Floats:
        """The half sizes of the room that a factor's items take on its right."""
        widest = max(text_width(self._look.label(item), _SMALL_FONT) for item, _ in items)
        return np.array([_ITEM_REACH + widest + 0.14, _ITEM_PITCH * len(items)]) / 2

    def _centres(self, radii: dict[str, Floats], blocks: dict[str, Floats]) -> Floats:
        """Each node's centre: where the user put it, or else on a grid."""
        names = self._content.nodes
        cell = self._cell_size(radii, blocks)
        if self._look.positions is not None:
            # The user's y grows upwards, in any unit. Scale it so that the closest two nodes are one cell apart.
            given = np.array([self._look.positions[name] for name in names], dtype=float) * [1, -1]
            cells_apart = [(np.abs(a - b) / cell).max() for a, b in combinations(given, 2)]
            return given / min(cells_apart, default=1)
        arrows: list[tuple[int, int]] = []
        others: list[tuple[int, int]] = []
        for link in self._content.links:
            if link.start != link.end:
                pairs = arrows if STYLES[link.kind].sets_flow else others
                pairs.append((names.index(link.start), names.index(link.end)))
        is_sideways = self._look.layout == "left-right"
        cells = placing.on_grid(len(names), sorted(arrows), others, is_wide=bool(blocks) and not is_sideways)
        return cells[:, ::-1] * (cell + np.array([0.15, -0.1])) if is_sideways else cells * cell

    def _cell_size(self, radii: dict[str, Floats], blocks: dict[str, Floats]) -> Floats:
        """Room for the largest node, the largest block of items, and the links between them."""
        node = 2 * np.max(list(radii.values()), axis=0)
        block = 2 * np.max([np.zeros(2), *blocks.values()], axis=0)
        room = np.array([node[0] + block[0], max(node[1], block[1])])
        has_lags = any("lag" in link.kind for link in self._content.links)  # they bring loops and longer labels
        return room + _GAPS + 0.45 * has_lags

    def _route_links(self, shapes: list[Shape]) -> dict[int, Floats]:
        """Each link's curve, by its position. Earlier ones get straighter ways, so lagged links and loops come last."""
        links = self._content.links
        order = sorted(range(len(links)), key=lambda k: (links[k].start == links[k].end, "lag" in links[k].kind))
        routed: dict[int, Floats] = {}
        for k in order:
            start, end = self._nodes[links[k].start], self._nodes[links[k].end]
            is_two_headed = STYLES[links[k].kind].heads == 2
            routed[k] = routing.curve(start, end, shapes, list(routed.values()), must_bend=is_two_headed)
        return routed

    def _place_labels(self, routed: dict[int, Floats], shapes: list[Shape]) -> dict[int, Shape]:
        """Each label's box, by its link's position. Short links choose first, as they have the fewest places."""
        placed: dict[int, Shape] = {}
        for k in sorted(routed, key=lambda k: np.linalg.norm(routed[k][-1] - routed[k][0])):
            radius = np.array([text_width(self._content.links[k].label or " ", _SMALL_FONT) / 2 + 0.025, 0.08])
            others = [points for other, points in routed.items() if other != k]
            placed[k] = routing.label_place(routed[k], radius, [*shapes, *placed.values()], others)
        return placed

    def _route_error_covariances(self) -> list[Floats]:
        boxes = {item: box for name in self._blocks for item, _, box in self._item_boxes(name)}
        return [_bracket(boxes[a], boxes[b]) for a, b in self._content.error_covariances if a in boxes and b in boxes]

    def _item_boxes(self, name: str) -> list[tuple[str, float, Shape]]:
        """A factor's items, each with its loading and its box."""
        block, items = self._blocks[name], self._content.items[name]
        radius = np.array([block.radius[0] - _ITEM_REACH / 2, 0.1])
        rows = (np.arange(len(items)) - (len(items) - 1) / 2) * _ITEM_PITCH
        return [
            (item, loading, Shape(block.centre + np.array([_ITEM_REACH / 2, y]), radius))
            for (item, loading), y in zip(items, rows, strict=True)
        ]

    def _key_rows(self, width: float) -> list[list[str]]:
        """The kinds of link that occur, wrapped into rows of this width."""
        links = self._content.links
        kinds = [kind for kind in STYLES if any(link.kind == kind for link in links)]
        if any(link.is_faint for link in links):
            kinds.append(_DOUBTFUL)
        rows: list[list[str]] = []
        for kind in kinds:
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
        for k, link in enumerate(self._content.links):
            style = STYLES[link.kind]
            pen.link(self._curves[k], style, 0.6 + 2.6 * link.size, link.is_faint, gid="edge")
            colour = "0.5" if link.is_faint else style.colour
            pen.text(self._labels[k].centre, link.label, _SMALL_FONT, on_white=True, color=colour)
        self._draw_key(pen, middle)

    def _draw_key(self, pen: Pen, middle: float) -> None:
        top = self._high[1] + 0.3
        for k, row in enumerate(self._key):
            x = middle - sum(map(_key_width, row)) / 2
            y = top + k * _KEY_PITCH
            for kind in row:
                line = np.linspace([x, y], [x + 0.45, y], 30)
                pen.link(line, STYLES.get(kind, Style(0, "0.3")), 1.2, is_faint=kind == _DOUBTFUL)
                pen.text((x + 0.52, y), kind, _SMALL_FONT, ha="left")
                x += _key_width(kind)
        for k, note in enumerate(self._content.notes, start=len(self._key)):
            pen.text((middle, top + k * _KEY_PITCH), note, _SMALL_FONT)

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
    """A long name on several lines, unless it has line breaks already."""
    return name if "\n" in name else "\n".join(textwrap.wrap(name, 14, break_long_words=len(name) > 24)) or name


def _radius(text: str, is_round: bool) -> Floats:
    """The half sizes of a node that holds this text."""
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
    """Of one entry in the key: a sample of the line, and its words."""
    return 0.72 + text_width(kind, _SMALL_FONT)
