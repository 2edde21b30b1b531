"""How far arrows, intervals and alignments can be trusted: `python -m benchmarks.trust [SECTION ...]`."""

from __future__ import annotations

from dataclasses import replace
from itertools import count
from typing import Any

import networkx
import numpy as np

import pylina
from benchmarks import contenders, traps
from benchmarks.common import SURVEY, Table, command, over_seeds
from pylina.base.types import Method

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
        shares = [over_seeds(_trap_trial, 1 if quick else 200, name, rows).mean(axis=0) for rows in sizes]
        table.append([name, *(f"{share:.1%}" for share in np.ravel(shares))])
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
    command({"arrows": arrows, "mistakes": mistakes, "coverage": coverage, "alignment": alignment}, __doc__)()
