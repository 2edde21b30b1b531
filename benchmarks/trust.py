"""How far arrows, intervals and alignments can be trusted: `python -m benchmarks.trust [SECTION ...]`."""

from __future__ import annotations

import os
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, get_args

import networkx
import numpy as np
import pandas as pd

import pylina
from benchmarks import contenders, traps
from benchmarks.common import LIKERT, SURVEY, Table, command, over_seeds
from pylina.base.numeric import standardised
from pylina.base.types import Floats, Method, World
from pylina.simulation.respondents import ResponseStyle

SETTINGS: dict[str, dict[str, Any]] = {
    "the paper's": {},
    "the paper's, 100 rows": {"rows": 100},
    "the paper's, noise ratio 0.5": {"noise_ratio": 0.5},
    "survey, 300 rows": {**SURVEY, "rows": 300},
    "survey": SURVEY,
    "survey, five-point items": {**SURVEY, "categories": 5},
    "survey, 5000 rows": {**SURVEY, "rows": 5000},
    "survey, 5000 rows, 15% of cells missing": {**SURVEY, "rows": 5000, "gaps": 0.15},
    "survey, 5 sites of 200 rows": {**SURVEY, "rows": 200, "domains": 5},
    "survey, Gaussian": {**SURVEY, "noise": "gaussian"},
}


def _simulate(seed: int, categories: int = 0, gaps: float = 0.0, **options: Any) -> pylina.Simulation:
    truth = pylina.simulate(seed=seed, **options)
    data = truth.data
    if categories:
        data = data.apply(np.digitize, bins=np.linspace(-1.5, 1.5, categories - 1))
    if gaps:
        data = data.mask(np.random.default_rng(seed).random(data.shape) < gaps)
    return replace(truth, data=data)


def _fit(truth: pylina.Simulation) -> pylina.Fit:
    return pylina.lina(truth.model, truth.data, group=truth.group, missing="fiml", engine="native")


def _arrow_trial(setting: dict[str, Any], seed: int) -> tuple[float, float, int, int, int]:
    truth = _simulate(seed, **setting)
    fit, peer = _fit(truth), "MultiGroupDirectLiNGAM" if truth.group else "DirectLiNGAM"
    theirs = np.nan
    if contenders.is_installed(peer) and "gaps" not in setting:
        theirs = contenders.accuracy(contenders.run(peer, truth, {}), truth.adjacency)["f1"]
    supported = fit.edges[fit.edges["direction"] == "supported"]
    right = sum(truth.adjacency.loc[edge.effect, edge.cause] != 0 for edge in supported.itertuples())
    return contenders.accuracy(fit.adjacency, truth.adjacency)["f1"], theirs, right, len(supported), len(truth.edges)


def arrows(quick: bool) -> Table:
    table: Table = [["Setting", "F1", "F1 of DirectLiNGAM", "True arrows supported", "Supported arrows that are wrong"]]
    for name, setting in SETTINGS.items():
        trials = over_seeds(_arrow_trial, 1 if quick else 100, setting)
        (ours, theirs), (right, supported, true) = trials[:, :2].mean(axis=0), trials[:, 2:].sum(axis=0)
        peer = "" if np.isnan(theirs) else f"{theirs:.2f}"
        table.append([name, f"{ours:.2f}", peer, f"{right / true:.0%}", f"{supported - right:.0f} of {supported:.0f}"])
    return table


def _trap_trial(name: str, rows: int, seed: int) -> tuple[bool, bool]:
    trap = traps.TRAPS[name]
    edges = pylina.lina(traps.MODEL, trap.draw(np.random.default_rng(seed), rows), engine="native").edges
    return trap.misleads(edges.assign(direction="supported")), trap.misleads(edges)


def mistakes(quick: bool) -> Table:
    sizes = (500, 2000)
    table: Table = [["Trap", *(f"{rows} rows: {kind}" for rows in sizes for kind in ("found", "supported"))]]
    for name in traps.TRAPS:
        shares = [over_seeds(_trap_trial, 1 if quick else 100, name, rows).mean(axis=0) for rows in sizes]
        table.append([name, *(f"{share:.1%}" for share in np.ravel(shares))])
    return table


def _supported(fit: pylina.Fit) -> set[tuple[str, str]]:
    return {(edge.cause, edge.effect) for edge in fit.edges.itertuples() if edge.direction == "supported"}


def _world_trial(world: World, rows: int, seed: int) -> tuple[int, int, int]:
    """The supported arrows that are right, those that are wrong, and the true arrows."""
    setting: dict[str, Any] = {**LIKERT, "noise": LIKERT["noise"] if world == "plain" else "gaussian"}
    truth = pylina.simulate(factors=4, rows=rows, seed=seed, world=world, **setting)
    supported, true = _supported(_fit(truth)), {(edge.cause, edge.effect) for edge in truth.edges.itertuples()}
    return len(supported & true), len(supported - true), len(true)


def worlds(quick: bool) -> Table:
    """Four factors with five-point items. Only in the plain world are the disturbances themselves non-Gaussian."""
    table: Table = [
        ["World", "Rows", "True arrows supported", "Supported arrows that are wrong", "Studies with a wrong one"]
    ]
    for world in get_args(World):
        for rows in (600, 2500):
            right, wrong, true = over_seeds(_world_trial, 1 if quick else 50, world, rows).T
            wrong_arrows = f"{wrong.sum():.0f} of {right.sum() + wrong.sum():.0f}"
            misled = f"{np.count_nonzero(wrong)} of {len(wrong)}"
            table.append([world, rows, f"{right.sum() / true.sum():.0%}", wrong_arrows, misled])
    return table


def _pair_trial(real_pairs: list[Floats], categories: int, seed: int) -> tuple[bool, bool]:
    """Whether the true arrow is supported, and whether its reverse is. The seeds go through the pairs in turn."""
    rng = np.random.default_rng([seed, categories])
    factors = standardised(real_pairs[seed % len(real_pairs)])
    pattern = np.repeat(np.eye(2), 4, axis=0)
    loadings = rng.uniform(0.55, 0.9, len(pattern))
    errors = rng.normal(size=(len(factors), len(pattern))) * np.sqrt(1 - loadings**2)
    style = ResponseStyle(categories, lean=0.5, stretch=0, careless=0, acquiescence=0)
    answers = style.answers(factors @ pattern.T * loadings + errors, pattern, rng)
    cause, effect = rng.permutation(["a", "b"]).tolist()  # so that a tie broken by name favours neither
    data = pd.DataFrame(answers, columns=[f"{name}{k}" for name in (cause, effect) for k in (1, 2, 3, 4)])
    model = "a =~ a1 + a2 + a3 + a4\nb =~ b1 + b2 + b3 + b4"
    supported = _supported(pylina.lina(model, data.sort_index(axis=1), engine="native"))
    return (cause, effect) in supported, (effect, cause) in supported


def pairs(quick: bool) -> Table:
    """A real cause and its effect stand for two factors. Only their items are simulated, twice for each pair."""
    folder = os.environ.get("PYLINA_DATA")
    if not folder or not Path(folder, "pairs.csv").is_file():
        return [["Skipped"], ["This needs outside data: set PYLINA_DATA to the folder that holds `pairs.csv`."]]
    by_pair = pd.read_csv(Path(folder, "pairs.csv")).groupby("pair")
    real_pairs = [rows[["cause", "effect"]].to_numpy() for _, rows in by_pair]
    table: Table = [["Items", "Fits", "Supported and right", "Supported and wrong"]]
    for name, categories in {"continuous": 0, "five-point": 5, "seven-point": 7}.items():
        trials = over_seeds(_pair_trial, 1 if quick else 2 * len(real_pairs), real_pairs, categories)
        table.append([name, len(trials), *(f"{total:.0f}" for total in trials.sum(axis=0))])
    return table


def _coverage_trial(resamples: int, seed: int) -> tuple[int, int, int, int]:
    truth = _simulate(seed, **SETTINGS["survey, 300 rows"])
    intervals = pylina.bootstrap(_fit(truth), resamples).direct_effects
    true = np.array([truth.adjacency.loc[edge.effect, edge.cause] for edge in intervals.itertuples()])
    covered = (intervals["lower"] <= true) & (true <= intervals["upper"])
    return covered[true != 0].sum(), int(np.count_nonzero(true)), covered.sum(), len(true)


def coverage(quick: bool) -> Table:
    totals = over_seeds(_coverage_trial, *((1, 5) if quick else (100, 200))).sum(axis=0).reshape(2, 2)
    names = ("true edges that were found", "all edges that were found")
    rows = [[name, f"{hit / max(n, 1):.1%} of {n:.0f}"] for name, (hit, n) in zip(names, totals, strict=True)]
    return [["95% intervals of", "Cover the truth"], *rows]


def _is_asymmetric(truth: pylina.Simulation) -> bool:
    graph = networkx.DiGraph(truth.adjacency.to_numpy() != 0)
    return len(list(networkx.vf2pp_all_isomorphisms(graph, graph))) == 1


def _alignment_trial(method: Method, seed: int) -> bool:
    truth = next(filter(_is_asymmetric, (pylina.simulate(domains=3, seed=1000 * seed + k) for k in count())))
    rng, models, tables, meaning = np.random.default_rng(seed), {}, {}, []
    for label, table in truth.data.groupby("domain"):
        factors = rng.permutation(5)
        models[label] = "\n".join(
            f"{label}_{k} =~ {label}x{2 * j + 1} + {label}x{2 * j + 2}" for k, j in enumerate(factors)
        )
        tables[label] = table.add_prefix(label)
        meaning += factors.tolist()
    fit = pylina.lina(models, tables, method=method, engine="native")
    shared = fit.alignment[fit.adjacency.index].abs().idxmax(axis=1)
    return len(set(zip(shared, meaning, strict=True))) == 5


def alignment(quick: bool) -> Table:
    results = {method: over_seeds(_alignment_trial, 1 if quick else 50, method) for method in ("search", "qpm")}
    return [
        ["Method", "All matches right"],
        *([name, f"{all_right.sum():.0f} of {len(all_right)}"] for name, all_right in results.items()),
    ]


if __name__ == "__main__":
    sections = (arrows, mistakes, worlds, pairs, coverage, alignment)
    command({section.__name__: section for section in sections}, __doc__)()
