"""Draw the path diagram. All sizes are in inches, and the axes have one unit per inch."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Ellipse, PathPatch, Polygon, Rectangle
from matplotlib.path import Path
from matplotlib.textpath import TextToPath

from pylina.base.types import Floats, Mask
from pylina.output.layered import Slot, arrange
from pylina.output.routing import curve
from pylina.output.text import number
from pylina.results.fit import FitRecord

_NODE_FONT, _SMALL_FONT = 10.5, 8.5
_ITEM_PITCH, _ITEM_REACH = 0.27, 0.8
_HEAD = (0.115, 0.04)
_KEY_HEIGHT, _MARGIN = 0.45, 0.12
# Line, head and shade all differ, so that the kinds stay apart in greyscale and at small sizes.
_STYLES: dict[str, dict[str, Any]] = {
    "supported": {"color": "black", "linewidth": 1.6, "dashes": None, "fill": "black"},
    "undetermined": {"color": "0.42", "linewidth": 1.1, "dashes": (4, 2.5), "fill": "white"},
    "assumed": {"color": "black", "linewidth": 1.3, "dashes": (1, 1.4), "fill": "black"},
}


@dataclass(frozen=True)
class _Node:
    text: str
    latent: bool
    radius: tuple[float, float]
    items: list[tuple[str, float]]
    item_width: float


def _text_width(text: str, size: float) -> float:
    measure, font = TextToPath().get_text_width_height_descent, FontProperties(size=size)
    return max(measure(line, font, ismath=False)[0] for line in text.split("\n")) / 72


def _minus(value: float) -> str:
    return number(value, 2).replace("-", "\N{MINUS SIGN}")


class Diagram:
    def __init__(self, fit: FitRecord, items: bool) -> None:
        self._edges = list(fit.edges.itertuples())
        self._nodes = [_node(fit, name, items) for name in fit.causal_order]
        self._slots = [
            Slot(
                left=node.radius[0],
                right=node.radius[0] + (_ITEM_REACH + node.item_width if node.items else 0),
                height=max(2 * node.radius[1], _ITEM_PITCH * len(node.items)),
                is_node=True,
            )
            for node in self._nodes
        ]
        ends = [(fit.causal_order.index(e.cause), fit.causal_order.index(e.effect)) for e in self._edges]
        widest = max((_text_width(_minus(e.estimate), _SMALL_FONT) for e in self._edges), default=0.0)
        layout = arrange(self._slots, ends, (widest, 0.17))
        self._curves = [curve(layout, k, self._inside) for k in range(len(ends))]
        self._kinds = [kind for kind in _STYLES if kind in set(fit.edges["direction"])]

        reach = [x for slot in self._slots for x in (slot.x - slot.left, slot.x + slot.right)]
        for points, (x, _) in self._curves:
            reach += [points[:, 0].min(), points[:, 0].max(), x - widest / 2, x + widest / 2]
        left, right = min(reach), max(reach)
        self._key_widths = [0.72 + _text_width(kind, _SMALL_FONT) for kind in self._kinds]
        self._centre, self._bottom = (left + right) / 2, max(s.y + s.height / 2 for s in self._slots)
        self.size = (
            max(right - left, sum(self._key_widths)) + 2 * _MARGIN,
            self._bottom + (_KEY_HEIGHT if self._kinds else 0) + 2 * _MARGIN,
        )

    def draw(self, ax: Axes) -> None:
        """In axes of another size than `size`, text and lines are scaled along with the shapes."""
        ax.set(
            xlim=(self._centre - self.size[0] / 2, self._centre + self.size[0] / 2),
            ylim=(self.size[1] - _MARGIN, -_MARGIN),
            aspect="equal",
        )
        ax.set_axis_off()
        ax.apply_aspect()
        pen = _Pen(ax, ax.bbox.width / ax.figure.dpi / self.size[0])
        for node, slot in zip(self._nodes, self._slots, strict=True):
            _draw_node(pen, node, slot)
        for edge, (points, label) in zip(self._edges, self._curves, strict=True):
            pen.arrow(points, edge.direction, gid="edge")
            if edge.confounded:
                pen.arrow(points[len(points) // 2 :: -1], edge.direction)
            pen.text(
                *label,
                "†" if edge.improper else _minus(edge.estimate),
                _SMALL_FONT,
                on_white=True,
                color="0.25" if edge.direction == "undetermined" else "black",
            )
        x, y = self._centre - sum(self._key_widths) / 2, self._bottom + 0.8 * _KEY_HEIGHT
        for kind, width in zip(self._kinds, self._key_widths, strict=True):
            pen.arrow(np.array([[x, y], [x + 0.45, y]]), kind)
            pen.text(x + 0.52, y, kind, _SMALL_FONT, ha="left")
            x += width

    def _inside(self, slot: Slot, points: Floats) -> Mask:
        node = self._nodes[self._slots.index(slot)]
        return np.linalg.norm((points - [slot.x, slot.y]) / node.radius, 2 if node.latent else np.inf, axis=1) < 1


def _node(fit: FitRecord, name: str, with_items: bool) -> _Node:
    text, latent = "\n".join(textwrap.wrap(name, 14, break_long_words=len(name) > 24)) or name, name in fit.loadings
    width, height = _text_width(text, _NODE_FONT), 0.18 * (text.count("\n") + 1)
    radius = (max(0.66 * width + 0.1, 0.42), 0.72 * height + 0.11) if latent else (width / 2 + 0.12, height / 2 + 0.09)
    items = []
    if with_items and latent:
        loadings = fit.loadings[name]
        items = list(loadings[loadings.fillna(0) != 0].groupby(level="item", sort=False).mean().items())
    return _Node(
        text, latent, radius, items, max((_text_width(item, _SMALL_FONT) + 0.14 for item, _ in items), default=0.0)
    )


def _draw_node(pen: _Pen, node: _Node, slot: Slot) -> None:
    a, b = node.radius
    look: dict[str, Any] = {"facecolor": "0.96", "edgecolor": "black", "linewidth": 1.1 * pen.scale, "gid": "node"}
    shape = (
        Ellipse((slot.x, slot.y), 2 * a, 2 * b, **look)
        if node.latent
        else Rectangle((slot.x - a, slot.y - b), 2 * a, 2 * b, **look)
    )
    pen.ax.add_patch(shape)
    pen.text(slot.x, slot.y, node.text, _NODE_FONT)
    left = slot.x + a + _ITEM_REACH
    for k, (item, loading) in enumerate(node.items):
        y = slot.y + (k - (len(node.items) - 1) / 2) * _ITEM_PITCH
        pen.ax.add_patch(
            Rectangle(
                (left, y - 0.105),
                node.item_width,
                0.21,
                facecolor="white",
                edgecolor="black",
                linewidth=0.7 * pen.scale,
                gid="node",
            )
        )
        pen.arrow(np.array([[slot.x + a, slot.y], [left - 0.52, y], [left, y]]), "supported", weight=0.45)
        pen.text(left + node.item_width / 2, y, item, _SMALL_FONT)
        pen.text(left - 0.3, y - 0.075, _minus(loading), 7)


@dataclass(frozen=True)
class _Pen:
    ax: Axes
    scale: float

    def text(self, x: float, y: float, text: str, size: float, on_white: bool = False, **look: Any) -> None:
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1.2 * self.scale} if on_white else None
        look = {"ha": "center", "va": "center_baseline" if "\n" not in text else "center", **look}
        self.ax.text(x, y, text, fontsize=size * self.scale, bbox=box, parse_math=False, **look)

    def arrow(self, points: Floats, kind: str, weight: float = 1.0, gid: str | None = None) -> None:
        style, (length, half_width) = _STYLES[kind], np.multiply(_HEAD, np.sqrt(weight))
        tip = points[-1]
        shaft = points[: np.flatnonzero(np.linalg.norm(points - tip, axis=1) >= length)[-1] + 1]
        along = (tip - shaft[-1]) / np.linalg.norm(tip - shaft[-1])
        base, across = tip - length * along, half_width * np.array([-along[1], along[0]])
        line = {"edgecolor": style["color"], "linewidth": style["linewidth"] * weight * self.scale}
        dashes = (0, style["dashes"]) if style["dashes"] else "solid"
        self.ax.add_patch(
            PathPatch(Path(np.vstack([shaft[::4], shaft[-1], base])), fill=False, linestyle=dashes, gid=gid, **line)
        )
        line["linewidth"] = 0.9 * weight * self.scale
        self.ax.add_patch(Polygon([tip, base + across, base - across], facecolor=style["fill"], zorder=2, **line))
