"""Real data whose arrows are known: `PYLINA_DATA=... python -m benchmarks.known`.

The folder `known` has a CSV file per case, and `cases.json`: a list of each case's name, model, the arguments of `lina`
for a blind fit (options) and those that state its design (design), and its expected and impossible arrows.
"""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import click
import joblib
import pandas as pd

import pylina
from benchmarks.common import Table, command, quietly

_COLUMNS = ["Known arrows", "Blind guess right", "Blind guess reversed", "Supported blind", "Firm links"]
_COLUMNS += ["Supported by time", "Impossible, yet supported"]


def _arrows(edges: pd.DataFrame, column: str = "confounded", value: object = False) -> set[tuple[str, ...]]:
    return {(edge.cause, edge.effect) for edge in edges[edges[column] == value].itertuples()}


def _case(folder: Path, case: dict[str, Any]) -> list[int]:
    data = pd.read_csv(folder / f"{case['name']}.csv")
    expected, impossible = ({tuple(arrow.split(" -> ")) for arrow in case[key]} for key in ("expected", "impossible"))
    blind = informed = pylina.lina(case["model"], data, engine="native", **case["options"])
    if case["design"]:
        informed = pylina.lina(case["model"], data, engine="native", **{**case["options"], **case["design"]})
    guessed, firm = _arrows(blind.edges), _arrows(informed.edges, "link", "firm")
    firm |= _arrows(informed.lagged_edges, "link", "firm")
    by_shape, with_design, by_time = (
        _arrows(edges, "direction", "supported") for edges in (blind.edges, informed.edges, informed.lagged_edges)
    )
    return [
        len(expected),
        len(expected & guessed),
        len(expected & {arrow[::-1] for arrow in guessed}),
        len(expected & by_shape),
        len(expected & (firm | {arrow[::-1] for arrow in firm})),
        len(expected & by_time),
        len(impossible & (by_shape | with_design | by_time)),
    ]


def cases(quick: bool) -> Table:
    if not os.environ.get("PYLINA_DATA"):
        raise click.ClickException("This needs outside data: set PYLINA_DATA to the folder that holds `known`.")
    folder = Path(os.environ["PYLINA_DATA"]) / "known"
    listed = json.loads((folder / "cases.json").read_text())[: 1 if quick else None]
    counts = joblib.Parallel(-1)(joblib.delayed(quietly)(_case, folder, case) for case in listed)
    rows = [[case["name"], *case_counts] for case, case_counts in zip(listed, counts, strict=True)]
    return [["Case", *_COLUMNS], *rows, ["all", *map(sum, zip(*counts, strict=True))]]


if __name__ == "__main__":
    command({"cases": cases}, __doc__)()
