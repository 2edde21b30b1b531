"""Whether the mean effect, tau and their intervals are honest over many sites: `python -m benchmarks.sites`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import pylina
from benchmarks.common import Table, command, over_seeds
from pylina.api.fit import record_of
from pylina.base.types import Floats
from pylina.output import heterogeneity

LOADING = 0.8
STEADY_EFFECT = 0.4


@dataclass(frozen=True)
class Sites:
    """The graph is a -> b -> c, beside an unrelated d. Only the effect of a varies, and it is lagged in a diary."""

    count: int
    rows: tuple[int, int]
    mean: float = 0.4
    tau: float = 0.15
    skewed: bool = False
    is_diary: bool = False


DESIGNS = {
    "40 sites of 8 to 80 rows": Sites(40, (8, 80)),
    "The same, with tau 0": Sites(40, (8, 80), tau=0.0),
    "The same, with skew": Sites(40, (8, 80), skewed=True),
    "The same, with a mean of 0.15 and tau 0": Sites(40, (8, 80), mean=0.15, tau=0.0),
    "100 sites of 6 to 15 rows": Sites(100, (6, 15)),
    "10 sites of 30 to 300 rows": Sites(10, (30, 300)),
    "3 sites of 300 rows": Sites(3, (300, 300), tau=0.1),
    "40 diaries of 10 to 80 days": Sites(40, (10, 80), mean=0.3, is_diary=True),
}
MODEL = "\n".join(f"{factor} =~ {factor}1 + {factor}2 + {factor}3" for factor in "abcd")


def _site(design: Sites, effect: float, rng: np.random.Generator) -> pd.DataFrame:
    """Every factor and item has a variance of 1, so the effects are standardised ones."""
    rows = rng.integers(design.rows[0], design.rows[1] + 1)
    a, b, c, d = rng.exponential(size=(4, rows + 1)) - 1 if design.skewed else rng.normal(size=(4, rows + 1))
    b = effect * (np.roll(a, 1) if design.is_diary else a) + np.sqrt(1 - effect**2) * b
    c = STEADY_EFFECT * b + np.sqrt(1 - STEADY_EFFECT**2) * c
    items = {
        f"{name}{k}": LOADING * factor[1:] + np.sqrt(1 - LOADING**2) * rng.normal(size=rows)
        for name, factor in zip("abcd", (a, b, c, d), strict=True)
        for k in (1, 2, 3)
    }
    return pd.DataFrame(items) + rng.normal(0, 0.3)


def draw(design: Sites, seed: int) -> tuple[pd.DataFrame, Floats]:
    """The data, and each site's true effect."""
    rng = np.random.default_rng(seed)
    effects = rng.normal(design.mean, design.tau, design.count).clip(-0.9, 0.9)
    sites = [_site(design, effect, rng).assign(site=m) for m, effect in enumerate(effects)]
    return pd.concat(sites, ignore_index=True), effects


def effect_trial(design: Sites, seed: int) -> list[Any]:
    """With the causal order given."""
    data, effects = draw(design, seed)
    model = MODEL if design.is_diary else f"{MODEL}\nb ~ a"
    fit = pylina.lina(
        model, data, group="site", tiers=[["a"], ["b"], ["c"]], lags=int(design.is_diary), engine="native"
    )
    spread = heterogeneity.spreads(record_of(fit))["a", "b", int(design.is_diary)]
    low, high = spread.interval
    new_sites = np.random.default_rng([seed, 1]).normal(design.mean, design.tau, 1000)
    least, most = spread.expected or (np.nan, np.nan)
    errors = spread.domains[["estimate", "unshrunk"]].to_numpy() - effects[spread.domains["domain"], None]
    return [
        spread.mean,
        low < design.mean < high,
        spread.tau,
        spread.p_equal < 0.05,
        np.mean((least <= new_sites) & (new_sites <= most)) if spread.expected else np.nan,
        *np.mean(errors**2, axis=0),
        np.mean(np.abs(errors[:, 0]) < 1.96 * spread.domains["se"]),
    ]


def effects(quick: bool) -> Table:
    header = [
        "Design",
        "True mean, tau",
        "Mean",
        "Its interval covers",
        "Tau",
        "Heterogeneity found",
        "New sites covered",
    ]
    table: Table = [[*header, "RMSE of a site, shrunk and not", "A site's interval covers"]]
    for name, design in list(DESIGNS.items())[: 1 if quick else None]:
        trials = over_seeds(effect_trial, 1 if quick else 40, design)
        mean, covered, _, rejected, new, shrunk, unshrunk, sites_covered = trials.mean(axis=0)
        row = [name, f"{design.mean}, {design.tau}", f"{mean:.3f}", f"{covered:.0%}"]
        row += [f"{np.sqrt(np.mean(trials[:, 2] ** 2)):.3f}", f"{rejected:.0%}", "" if np.isnan(new) else f"{new:.0%}"]
        table.append([*row, f"{shrunk**0.5:.2f}, {unshrunk**0.5:.2f}", f"{sites_covered:.0%}"])
    return table


def graph_trial(design: Sites, seed: int) -> list[int]:
    fit = pylina.lina(MODEL, draw(design, seed)[0], group="site", lags=int(design.is_diary), engine="native")
    truth = {("a", "b", int(design.is_diary)), ("b", "c", 0)}
    counts = np.zeros(4, dtype=int)
    for edge in pd.concat([fit.edges.assign(lag=0), fit.lagged_edges]).itertuples():
        is_right = (edge.cause, edge.effect, edge.lag) in truth
        is_link = is_right or (not edge.lag and (edge.effect, edge.cause, 0) in truth)
        counts[0 if is_link else 1] += edge.link == "firm"
        counts[2 if is_right else 3] += edge.direction == "supported"
    return counts.tolist()


def graphs(quick: bool) -> Table:
    trials = 1 if quick else 10
    table: Table = [["Design", "True links firm", "False links firm", "Supported arrows: right, wrong"]]
    for name, design in list(DESIGNS.items())[: 1 if quick else None]:
        true, false, right, wrong = over_seeds(graph_trial, trials, design).sum(axis=0)
        table.append([name, f"{true:.0f} of {2 * trials}", f"{false:.0f}", f"{right:.0f}, {wrong:.0f}"])
    return table


if __name__ == "__main__":
    command({"effects": effects, "graphs": graphs}, __doc__)()
