"""pylina against the peers that give an equivalence class: `python -m benchmarks.race [SETTING ...]`."""

from __future__ import annotations

import contextlib
import io
import multiprocessing
import warnings
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import pylina
from benchmarks.common import LIKERT, SURVEY, Table, command
from benchmarks.rivals import RIVALS
from pylina.base.threads import single_threaded
from pylina.base.types import Mask

TRIALS, SECONDS = 10, 20  # past the limit, or with an error, a method has found nothing
SETTINGS: dict[str, dict[str, Any]] = {
    "paper": {},
    "likert": LIKERT,
    "gaussian": {**SURVEY, "items": 4, "noise": "gaussian"},
    "experiment": {**SURVEY, "items": 4, "noise": "gaussian", "treated": 1},
    "series": {**SURVEY, "items": 4, "lagged_edges": 3},
}


def _ours(truth: pylina.Simulation) -> tuple[Mask, Mask]:
    """The best guess, and the same with only the supported arrows decided."""
    design: dict[str, Any] = {"lags": 1, "time": "time"} if "time" in truth.data else {}
    fit = pylina.lina(truth.model, truth.data, engine="native", exogenous=["arm"] * ("arm" in truth.data), **design)
    factors = list(truth.loadings.columns)
    guess, decided = np.zeros((2, len(factors), len(factors)), dtype=bool)
    for edge in fit.edges[fit.edges["cause"].isin(factors)].itertuples():
        a, b = factors.index(edge.cause), factors.index(edge.effect)
        guess[b, a] = decided[b, a] = True
        guess[a, b], decided[a, b] = edge.confounded, edge.direction != "supported"
    return guess, decided


def _counts(true: Mask, guess: Mask, decided: Mask) -> list[float]:
    """F1 of links and of arrows, with an open link as a coin toss; the true, right and wrong decided arrows."""
    links, arrows = guess | guess.T, decided & ~decided.T
    total = links.sum() / 2 + true.sum()
    by_chance = (guess & true).sum() - (guess & guess.T & true).sum() / 2
    right = (arrows & true).sum()
    return [2 * (links & true).sum() / total, 2 * by_chance / total, true.sum(), right, arrows.sum() - right]


def _trial(setting: str, method: str, seed: int) -> list[float] | None:
    warnings.simplefilter("ignore")
    truth = pylina.simulate(**SETTINGS[setting], seed=seed)
    factors = list(truth.loadings.columns)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()), single_threaded():
        try:
            guess, decided = _ours(truth) if method == "pylina" else (RIVALS[method][0](truth),) * 2
        except Exception:  # each peer has errors of its own; they are counted in the table
            return None
    return _counts(truth.adjacency.loc[factors, factors].to_numpy() != 0, guess, decided)


def _trials(setting: str, method: str, count: int) -> list[list[float] | None]:
    """In a process of their own, since only killing it stops Java."""
    outcomes: list[list[float] | None] = []
    while len(outcomes) < count:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            try:
                while len(outcomes) < count:
                    outcomes.append(pool.apply_async(_trial, (setting, method, len(outcomes))).get(SECONDS))
            except multiprocessing.TimeoutError:
                outcomes.append(None)
    return outcomes


def race(setting: str, quick: bool) -> Table:
    table: Table = [["Method", "F1 of links", "F1 of arrows", "True arrows decided", "Decided wrongly", "Failed"]]
    for method in ["pylina", *(name for name, (_, package) in RIVALS.items() if find_spec(package))]:
        trials = _trials(setting, method, 1 if quick else TRIALS)
        done = np.array([trial for trial in trials if trial is not None]).reshape(-1, 5)
        links, arrows, true, right, wrong = done.sum(axis=0)
        shares = [f"{links / len(trials):.2f}", f"{arrows / len(trials):.2f}", f"{right / max(true, 1):.0%}"]
        table.append([method, *shares, f"{wrong:.0f} of {right + wrong:.0f}", len(trials) - len(done)])
    return table


if __name__ == "__main__":
    command({name: partial(race, name) for name in SETTINGS}, __doc__)()
