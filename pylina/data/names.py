"""Match the names in a model to the columns of a table."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from pylina.base.errors import PylinaError, listed, suggestion


def folded(name: object) -> str:
    """A name without its letter case, stray spaces or Unicode spelling variants."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).replace("\ufeff", "").casefold().split())


def default_names(count: int) -> list[str]:
    return [f"x{k + 1}" for k in range(count)]


def locate(name: str, columns: Sequence[str], context: str = "", also: Sequence[str] = ()) -> int:
    """The position of the column with this name: the exact spelling, or else the only one that folds alike.

    `also` lists factors that the name may have been meant for.
    """
    positions = [k for k, column in enumerate(columns) if column == name]
    positions = positions or [k for k, column in enumerate(columns) if folded(column) == folded(name)]
    if len(positions) > 1:
        raise PylinaError(
            f"The name '{name}' is duplicated: columns {listed(k + 1 for k in positions)} have it. Rename all but one."
        )
    if not positions:
        hint = suggestion(name, [*columns, *also]) or f" The columns are {listed(columns)}."
        raise PylinaError(f"{context}'{name}' is not {'a factor or ' if also else ''}a column of the data.{hint}")
    return positions[0]


def natural_order(name: str) -> tuple[list[str], str]:
    """A sort key under which x2 comes before x10."""
    return [piece.zfill(20) if piece.isdigit() else piece for piece in re.split(r"(\d+)", name.casefold())], name
