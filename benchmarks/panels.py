"""The latent RI-CLPM: `python -m benchmarks.panels [SECTION ...]`."""

from __future__ import annotations

import subprocess
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import Table, command
from pylina.measurement.panel.records import Panel, PanelFit, PanelOptions
from pylina.measurement.panel.riclpm import fit_panel
from pylina.rbridge import session
from pylina.simulation.panels import PanelSettings, SimulatedPanel, simulate_panel
from pylina.spec.model import Model, from_clusters

SMALL = PanelSettings(people=1000, waves=3, factors=2, items=3, lagged_edges=1, dropout=0.15)
LARGE = replace(SMALL, people=1500, factors=3, items=4, lagged_edges=2)
# The settings, and whether the items are fitted as ordinal.
TIMED = {
    "2 factors of 3 items, 3 waves": (SMALL, False),
    "3 factors of 4 items, 3 waves": (LARGE, False),
    "The same, 3% missing": (replace(LARGE, gaps=0.03), False),
    "The same, ordinal, no skipped answers": (replace(LARGE, categories=4), True),
    "3 factors of 4 items, 5 waves": (replace(LARGE, people=600, waves=5), False),
}
CHECKED = {
    "Continuous": (SMALL, False),
    "Five categories, as continuous": (replace(SMALL, categories=5), False),
    "Three categories, as ordinal": (replace(SMALL, categories=3), True),
    "The same, no drop-out": (replace(SMALL, categories=3, dropout=0), True),
    "Continuous, no traits": (replace(SMALL, icc=0), False),
}


def _case(settings: PanelSettings, is_ordinal: bool, seed: int) -> tuple[Model, Panel, SimulatedPanel]:
    truth = simulate_panel(settings, np.random.default_rng(seed))
    model = from_clusters({f: [f"{f}{k + 1}" for k in range(settings.items)] for f in "abcdef"[: settings.factors]})
    names = [[f"{item}_t{wave + 1}" for item in model.items] for wave in range(settings.waves)]
    return model, Panel(truth.values, names, ordinal=np.full(len(model.items), is_ordinal)), truth


def _timed(model: Model, panel: Panel, tests: bool) -> tuple[PanelFit, float]:
    start = time.process_time()
    fit = fit_panel(model, panel, PanelOptions(tests=tests))
    return fit, time.process_time() - start


def _lavaan(fit: PanelFit, panel: Panel) -> tuple[float, float]:
    """Its processor seconds for the one model, and its first lagged effect."""

    def in_r(value: str | bool | list[str]) -> str:
        if isinstance(value, list):
            return f"c({', '.join(map(in_r, value))})"
        return str(value).upper() if isinstance(value, bool) else f"'{value}'"

    options = ", ".join(f"{name} = {in_r(value)}" for name, value in fit.lavaan.options.items())
    code = f"""
        library(lavaan); data <- read.csv('panel.csv')
        syntax <- paste(readLines('panel.lav'), collapse = intToUtf8(10))
        seconds <- system.time(fit <- lavaan(syntax, data, {options}))
        cat(seconds[['user.self']] + seconds[['sys.self']], coef(fit)[['lag1']])
    """
    with tempfile.TemporaryDirectory() as folder:
        wide = pd.DataFrame(panel.values.reshape(len(panel.values), -1), columns=list(fit.lavaan.columns))
        wide.to_csv(Path(folder, "panel.csv"), index=False)
        Path(folder, "panel.lav").write_text(fit.lavaan.syntax + "\n")
        Path(folder, "panel.R").write_text(code)
        reply = subprocess.run(["Rscript", "panel.R"], cwd=folder, capture_output=True, text=True, check=True)
    seconds, effect = map(float, reply.stdout.split())
    return seconds, effect


def speed(quick: bool) -> Table:
    table: Table = [["Panel", "People", "Fit, s", "With all tests, s", "lavaan, one model, s", "Difference in a lag"]]
    for name, (settings, is_ordinal) in list(TIMED.items())[: 1 if quick else None]:
        model, panel, _ = _case(settings, is_ordinal, 0)
        (fit, with_tests), (_, alone) = _timed(model, panel, True), _timed(model, panel, False)
        theirs = ["", ""]
        if session.lavaan_problem() is None:
            seconds, effect = _lavaan(fit, panel)
            theirs = [f"{seconds:.1f}", f"{abs(effect - fit.groups[0].lags.raw.value[0, 0]):.0e}"]
        table.append([name, settings.people, f"{alone:.2f}", f"{with_tests:.2f}", *theirs])
    return table


def growth(quick: bool) -> Table:
    table: Table = [["People", "MLR, s", "MLR, MB", "WLSMV, s", "WLSMV, MB"]]
    for people in (1000,) if quick else (1000, 10_000, 100_000):
        row: list[object] = [people]
        for is_ordinal in (False, True):
            model, panel, _ = _case(replace(SMALL, people=people, categories=4, gaps=0.01), is_ordinal, 0)
            seconds = _timed(model, panel, True)[1]
            tracemalloc.start()
            fit_panel(model, panel)
            row += [f"{seconds:.1f}", round(tracemalloc.get_traced_memory()[1] / 2**20)]
            tracemalloc.stop()
        table.append(row)
    return table


def errors(quick: bool) -> Table:
    """The standardised lagged effects against the truth, and how often each test rejects at 5%."""
    table: Table = [["Items", "RMSE", "Coverage", "Equal loadings rejected", "Equal lags rejected", "Traits found"]]
    for name, (settings, is_ordinal) in CHECKED.items():
        misses, covered, rejected = [], [], []
        for seed in range(1 if quick else 200):
            model, panel, truth = _case(settings, is_ordinal, seed)
            fit = fit_panel(model, panel)
            lags = fit.groups[0].lags.standardised
            misses.append(lags.value - truth.lags)
            covered.append(np.abs(misses[-1]) < 1.96 * lags.se)
            rejected.append([row.p < 0.05 for row in fit.comparisons])
        shares = (f"{share:.1%}" for share in (np.mean(covered), *np.mean(rejected, axis=0)))
        table.append([name, f"{np.sqrt(np.nanmean(np.square(misses))):.3f}", *shares])
    return table


if __name__ == "__main__":
    command({"speed": speed, "growth": growth, "errors": errors}, __doc__)()
