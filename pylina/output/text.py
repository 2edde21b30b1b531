"""Plain-text layout."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

WIDTH = 100
IMPROPER = "†"
UNSETTLED = "‡"
PARTIAL = "partial r"


class Text(str):
    """A string that shows itself, unquoted, at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def number(value: float, digits: int = 3) -> str:
    """Fixed-point text, which is empty for NaN."""
    return "" if math.isnan(value) else f"{round(value, digits) + 0.0:.{digits}f}"  # adding 0.0 turns -0.0 into 0.0


def decimal(value: float, digits: int = 2) -> str:
    """Without the leading zero, as journals print a number that cannot pass 1."""
    return re.sub(r"\b0\.", ".", number(value, digits)).replace("-", "\N{MINUS SIGN}")


def p_value(value: float) -> str:
    return "< .001" if value < 0.001 else decimal(value, 3)


def edge_sign(edge: Any) -> str:
    """The one notation for an edge: -> where its direction is known, -- where it is open, and <-> for two heads."""
    if getattr(edge, "confounded", False):
        return "<->"
    return "--" if getattr(edge, "direction", "") == "undetermined" else "->"


def edge_name(edge: Any) -> str:
    return f"{edge.cause} {edge_sign(edge)} {edge.effect}"


def typeset(text: str) -> str:
    """With real arrows and minus signs, for a page or a picture. Plain text keeps to signs that every console has."""
    text = text.replace(" <-> ", " ↔ ").replace(" -> ", " → ").replace(" -- ", " \N{EM DASH} ")
    return re.sub(r"(?<![\w.])-(?=\.?\d)", "\N{MINUS SIGN}", text)


def estimate(edge: Any, digits: int = 3) -> str:
    """The estimate in a row of edges or effects, with its marks."""
    return number(edge.estimate, digits) + marks(edge)


def marks(edge: Any) -> str:
    """A dagger for an estimate that rests on an improper solution, and a double one for one that a guess sways."""
    is_improper, is_settled = getattr(edge, "improper", False), getattr(edge, "settled", True)
    return (IMPROPER if is_improper else "") + ("" if is_settled else UNSETTLED)


def labelled_estimate(edge: Any, digits: int = 3) -> str:
    """For a row of `printed.edges` that has no column title to say what its number is. It is empty if there is none."""
    is_labelled = edge.is_partial and not math.isnan(edge.estimate)
    return (f"{PARTIAL} = " if is_labelled else "") + estimate(edge, digits)


def paragraphs(texts: Iterable[str], first: str = "  - ", rest: str = "    ") -> list[str]:
    """The texts wrapped into lines, by default as bullets. `first` and `rest` are the indents."""
    wrapper = textwrap.TextWrapper(WIDTH, first, rest, break_long_words=False, break_on_hyphens=False)
    return [line for text in texts for line in wrapper.wrap(" ".join(text.split()))]


def display_width(text: str) -> int:
    """In a terminal's columns: a combining accent takes none, and an East Asian character two."""
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def table(rows: Sequence[Sequence[object]], left: Sequence[int] = (0,)) -> list[str]:
    """Aligned lines. The columns in `left` are flush left and the others flush right."""
    cells = [[str(cell) for cell in row] for row in rows]
    columns = max(map(len, cells))
    widths = [max(display_width(row[k]) for row in cells if k < len(row)) for k in range(columns)]

    def padded(k: int, cell: str) -> str:
        gap = " " * (widths[k] - display_width(cell))
        return cell + gap if k in left else gap + cell

    return [("  " + "   ".join(padded(k, cell) for k, cell in enumerate(row))).rstrip() for row in cells]
