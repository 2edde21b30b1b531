"""Tables and figures from the logged trials of the paper's experiments."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pylina
from benchmarks.common import markdown
from benchmarks.designs import Setting

Records = list[dict[str, Any]]
Lookup = Callable[[Setting, str], Records]

_MEASURES = {"f1": "F1", "recall": "Recall", "precision": "Precision"}
_PREAMBLE = """# The paper's experiments, in full

`python -m benchmarks.paper` writes this page. [Benchmarks](../benchmarks.md) gives the method and the hardware.

A cell is the mean over the trials that finished, with its standard error. "Trials" gives how many finished, of how many
were run, and the median processor seconds of a trial.
"""


def _values(records: Records, measure: str) -> list[float]:
    return [record[measure] for record in records if "failure" not in record]


def _mean_and_error(values: list[float]) -> tuple[float, float]:
    if not values:
        return np.nan, np.nan
    return float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else 0.0


def _contenders(settings: list[Setting], lookup: Lookup) -> list[str]:
    return list(dict.fromkeys(c for setting in settings for c in setting.contenders if lookup(setting, c)))


def _cell(records: Records, measure: str) -> str:
    if not records:
        return ""
    if measure == "seconds":
        times = _values(records, measure)
        return f"{len(times)}/{len(records)}" + (f", {np.median(times):.2g} s" if times else "")
    values = _values(records, measure)
    return "{:.2f} ± {:.2f}".format(*_mean_and_error(values)) if values else "none finished"


def _tables(name: str, settings: list[Setting], lookup: Lookup) -> list[str]:
    names, lines = _contenders(settings, lookup), [f"## {name}", ""]
    for measure, title in {**_MEASURES, "seconds": "Trials"}.items():
        rows = [[title, *(c.replace("*", r"\*") for c in names)]]
        rows += [
            [s.label, *(_cell(lookup(s, c), measure) if c in s.contenders else "" for c in names)] for s in settings
        ]
        lines += [markdown(rows), ""]
    return lines


def _curves(designs: dict[str, list[Setting]], lookup: Lookup) -> Figure:
    figure = Figure((13, 10.5), layout="constrained")
    axes = iter(figure.subplots(3, 3, sharey=True).ravel())
    every = _contenders([setting for settings in designs.values() for setting in settings], lookup)
    handles = {}
    for (name, settings), ax in zip(designs.items(), axes, strict=False):
        series = [setting.label.replace(",", " ").split()[0] if " " in setting.label else "" for setting in settings]
        place = np.arange(len(settings)) + np.cumsum([0, *(a != b for a, b in pairwise(series))])
        for contender in _contenders(settings, lookup):
            means, errors = np.full((2, place[-1] + 1), np.nan)  # the gaps break a line between series
            for x, setting in zip(place, settings, strict=True):
                if contender in setting.contenders:
                    means[x], errors[x] = _mean_and_error(_values(lookup(setting, contender), "f1"))
            k = every.index(contender)
            look = {
                "color": "black" if k == 0 else f"C{(k - 1) % 10}",
                "marker": "osD^v<>PX*hpd8"[k],
                "markersize": 4,
                "linewidth": 1.2,
            }
            handles[contender] = ax.errorbar(np.arange(len(means)), means, errors, **look)
        ax.set_xticks(
            place,
            [setting.label for setting in settings],
            rotation=60 * any(series),
            ha="right" if any(series) else "center",
            fontsize=8,
        )
        ax.set(title=name, ylim=(0, 1.03), ylabel="F1" * ax.get_subplotspec().is_first_col())
        ax.grid(axis="y", color="0.9")
    spare = list(axes)
    for ax in spare:
        ax.set_axis_off()
    spare[0].legend(handles.values(), handles.keys(), loc="upper left", frameon=False)
    return figure


def _scatter(settings: list[Setting], lookup: Lookup) -> Figure:
    panels = ("loadings", "search", "qpm", "nica")
    figure = Figure((9.5, 0.5 + 2.2 * len(settings)), layout="constrained")
    for setting, row in zip(settings, figure.subplots(len(settings), len(panels), squeeze=False), strict=True):
        for panel, ax in zip(panels, row, strict=True):
            kept = [r for r in lookup(setting, "search" if panel == "loadings" else panel) if "true" in r]
            if panel == "loadings":
                truths = [pylina.simulate(seed=record["seed"], **setting.data) for record in kept]
                true = np.ravel([truth.loadings for truth in truths])
                estimated = np.ravel(
                    [pylina.lina(truth.model, truth.data, engine="native").loadings for truth in truths]
                )
            else:
                true, estimated = (np.ravel([record[side] for record in kept]) for side in ("true", "found"))
            ax.axline((0, 0), slope=1, color="0.7", linewidth=0.8)
            ax.plot(true.clip(-2, 2), estimated.clip(-2, 2), ".", markersize=3, alpha=0.6)
            ax.set(xlim=(-2.1, 2.1), ylim=(-2.1, 2.1))
            ax.set_title(f"{'G' if panel == 'loadings' else f'B by {panel}'}, {setting.label} factors", fontsize=10)
    figure.supxlabel("True standardised value")
    figure.supylabel("Estimate")
    return figure


def write(out: Path, designs: dict[str, list[Setting]], lookup: Lookup) -> None:
    tables = [line for name, settings in designs.items() for line in _tables(name, settings, lookup)]
    (out / "tables.md").write_text("\n".join([_PREAMBLE, *tables]), encoding="utf-8")
    _curves(designs, lookup).savefig(out / "f1.png", dpi=100)
    _scatter(designs["iii. Factors"], lookup).savefig(out / "scatter.png", dpi=100)
