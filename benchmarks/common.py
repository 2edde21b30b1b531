"""What the benchmark commands share."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import click
import joblib
import numpy as np

from pylina.base.types import Floats

Table = list[Sequence[object]]  # the header, then the rows
Section = Callable[[bool], Table]  # takes whether to be quick

# Weaker effects and noisier items than the paper's: standardised loadings are 0.5 to 0.9.
SURVEY: dict[str, Any] = {"items": 3, "effects": (0.3, 0.8), "noise": "mixed", "noise_ratio": 0.35}
LIKERT: dict[str, Any] = {**SURVEY, "items": 4, "noise_ratio": 0.4, "categories": 5, "lean": 0.75}


def markdown(table: Iterable[Sequence[object]]) -> str:
    header, *rows = table
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))


def over_seeds(trial: Callable[..., Any], count: int, *arguments: Any) -> Floats:
    """A row per seed, which is the trial's last argument."""
    calls = (joblib.delayed(quietly)(trial, *arguments, seed) for seed in range(count))
    return np.array(joblib.Parallel(-1 if count > 1 else 1)(calls), dtype=float)


def quietly(trial: Callable[..., Any], *arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return trial(*arguments)


def command(sections: Mapping[str, Section], description: str | None) -> click.Command:
    @click.command(help=description)
    @click.argument("names", nargs=-1, type=click.Choice(list(sections)))
    @click.option("--quick", is_flag=True, help="A tiny run that only shows that the code works.")
    def main(names: tuple[str, ...], quick: bool) -> None:
        for name in names or sections:
            click.echo(f"{name}\n\n{markdown(quietly(sections[name], quick))}\n")

    return main
