"""The options of a path diagram."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from pylina.base.errors import PylinaError, listed, non_negative, one_of, suggestion
from pylina.base.types import Layout


@dataclass(frozen=True)
class PlotOptions:
    layout: Layout = "top-down"
    positions: Mapping[str, Sequence[float]] | None = None
    labels: Mapping[str, str] | None = None
    font_size: float | None = None
    figsize: Sequence[float] | None = None

    def __post_init__(self) -> None:
        one_of("layout", self.layout, get_args(Layout))
        if self.font_size is not None and non_negative("font_size", self.font_size) < 1:
            raise PylinaError(f"font_size is in points, as in 10, not {self.font_size!r}.")
        if self.figsize is not None and not (_is_pair(self.figsize) and min(self.figsize) > 0):
            raise PylinaError(f"figsize takes a width and a height in inches, as in (6, 4), not {self.figsize!r}.")
        if not isinstance(self.labels, Mapping | None):
            raise PylinaError("labels takes a dict of the text to show, by name.")
        if self.positions is not None:
            if not isinstance(self.positions, Mapping) or not all(map(_is_pair, self.positions.values())):
                raise PylinaError("positions takes a dict of each node's (x, y).")
            if len({tuple(position) for position in self.positions.values()}) < len(self.positions):
                raise PylinaError("Two nodes have the same place in positions. Move one of them.")

    def require_names(self, nodes: Sequence[str], items: Sequence[str]) -> None:
        """Refuse labels and positions for names that are not drawn, and positions that leave a node out."""
        for option, known in (("labels", [*nodes, *items]), ("positions", nodes)):
            for name in getattr(self, option) or ():
                if name not in known:
                    raise PylinaError(f"{option} names '{name}', which is not in the diagram.{suggestion(name, known)}")
        if self.positions is not None and (lacking := [name for name in nodes if name not in self.positions]):
            raise PylinaError(f"positions needs every node. Add {listed(lacking)}.")

    def label(self, name: str) -> str:
        """The text to show for a node or an item."""
        return str((self.labels or {}).get(name, name))


def _is_pair(value: Any) -> bool:
    """Whether it is two finite numbers."""
    try:
        return np.shape(value) == (2,) and bool(np.isfinite(value).all())
    except (TypeError, ValueError):
        return False
