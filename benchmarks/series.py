"""Time series and diaries: `python -m benchmarks.series [SECTION ...]`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import pylina
from benchmarks import contenders
from benchmarks.common import LIKERT, SURVEY, Table, command, over_seeds
from pylina.base.types import Floats
from pylina.structure.graphs import ancestors

Graphs = tuple[Floats | pd.DataFrame, Floats | pd.DataFrame]  # the contemporaneous and the cross-lagged effects

SETTINGS: dict[str, dict[str, Any]] = {
    "continuous items": {**SURVEY, "lagged_edges": 4},
    "seven-point items": {**LIKERT, "categories": 7, "lagged_edges": 4},
}
DIARY = {**LIKERT, "factors": 4, "items": 3, "rows": 4000, "cluster_size": 40}


def _crossing(edges: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    cross_edges = edges[edges["cause"] != edges["effect"]]
    return pd.crosstab(cross_edges["effect"], cross_edges["cause"]).reindex(index=names, columns=names, fill_value=0)


def _ours(truth: pylina.Simulation) -> Graphs:
    fit = pylina.lina(truth.model, truth.data, lags=1, engine="native")
    return fit.adjacency, _crossing(fit.lagged_edges, truth.adjacency.index)


def _var_lingam(truth: pylina.Simulation) -> Graphs:
    import lingam

    scores = contenders.scale_scores(truth)
    now, past = lingam.VARLiNGAM(lags=1, criterion=None, prune=True).fit(scores).adjacency_matrices_
    return now, past * (1 - np.eye(len(past)))


def _trial(setting: dict[str, Any], method: Callable[[pylina.Simulation], Graphs], seed: int) -> list[float]:
    truth = pylina.simulate(seed=seed, **setting)
    now, past = method(truth)
    lagged = contenders.accuracy(past, _crossing(truth.lagged_edges, truth.adjacency.index))
    return [contenders.accuracy(now, truth.adjacency)["f1"], lagged["f1"], lagged["precision"], lagged["recall"]]


def peer(quick: bool) -> Table:
    methods = {"pylina": _ours}
    if contenders.is_installed("DirectLiNGAM"):
        methods["VARLiNGAM"] = _var_lingam
    table: Table = [["Setting", "Method", "Contemporaneous F1", "Lagged F1", "Lagged precision", "Lagged recall"]]
    for name, setting in SETTINGS.items():
        for label, method in methods.items():
            means = over_seeds(_trial, 1 if quick else 50, setting, method).mean(axis=0)
            table.append([name, label, *(f"{mean:.2f}" for mean in means)])
    return table


def _diary_trial(lagged_edges: int, seed: int) -> tuple[int, int, int]:
    """The supported cross-lagged effects that are true, false, and false but along a contemporaneous path."""
    truth = pylina.simulate(seed=seed, lagged_edges=lagged_edges, **DIARY)
    answered = truth.data.sample(frac=0.8, random_state=seed)
    edges = pylina.lina(truth.model, answered, lags=1, time="time", cluster="cluster", engine="native").lagged_edges
    supported = _crossing(edges[edges["direction"] == "supported"], truth.adjacency.index).to_numpy() > 0
    true = _crossing(truth.lagged_edges, truth.adjacency.index).to_numpy() > 0
    has_path = ancestors(truth.adjacency.to_numpy() != 0)
    false = supported & ~true
    return int((supported & true).sum()), int(false.sum()), int((false & has_path).sum())


def diaries(quick: bool) -> Table:
    header = ["True cross-lagged effects", "True ones supported", "Trials with a false one", "False ones mistimed"]
    table: Table = [header]
    for count in (0, 3):
        right, false, mistimed = over_seeds(_diary_trial, 1 if quick else 100, count).T
        found = f"{right.mean() / count:.0%}" if count else ""
        table.append([count, found, f"{(false > 0).mean():.0%}", f"{mistimed.sum():.0f} of {false.sum():.0f}"])
    return table


if __name__ == "__main__":
    command({"peer": peer, "diaries": diaries}, __doc__)()
