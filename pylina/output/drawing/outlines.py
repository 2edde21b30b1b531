"""A figure as plain outlines, which R's graphics draw as vectors on any device."""

from __future__ import annotations

from typing import Any

from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

_FINENESS = 10  # curves are flattened to a tenth of a point


def of(figure: Figure) -> dict[str, Any]:
    """In points, from the lower left corner. Letters are outlines too, since R's devices may lack their font."""
    figure.set_dpi(72)  # so that a pixel is a point
    recorder = _Recorder(*figure.bbox.size)
    # Settle the layout with matplotlib's usual renderer, and freeze it for the recording.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    figure.draw(recorder)
    return {"size": [float(side) for side in figure.bbox.size], "shapes": recorder.shapes}


class _Recorder(RendererBase):
    """A renderer that keeps each path as polygons. Its base class turns text and markers into paths."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__()
        self.shapes: list[dict[str, Any]] = []
        self._size = width, height

    def flipy(self) -> bool:
        return False

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self._size

    def draw_path(self, gc: Any, path: Any, transform: Any, rgbFace: Any = None) -> None:
        finer = Affine2D().scale(_FINENESS)
        # Clipping would cut a filled shape open, so only lines are clipped.
        clip_box = gc.get_clip_rectangle() if rgbFace is None else None
        flat = path.cleaned(
            transform + finer, remove_nans=True, clip=clip_box and tuple(clip_box.transformed(finer).extents)
        )
        pieces = [polygon / _FINENESS for polygon in flat.to_polygons(closed_only=False) if len(polygon) > 1]
        if pieces:
            self.shapes.append(
                {
                    "x": [x for piece in pieces for x in piece[:, 0].tolist()],
                    "y": [y for piece in pieces for y in piece[:, 1].tolist()],
                    "lengths": [len(piece) for piece in pieces],
                    "fill": "" if rgbFace is None else to_hex(rgbFace, keep_alpha=True),
                    "colour": to_hex(gc.get_rgb(), keep_alpha=True),
                    "width": float(gc.get_linewidth()),
                    "dashes": [float(length) for length in gc.get_dashes()[1] or ()],
                }
            )
