"""Where an estimate is known to be off, and by how much: `python -m benchmarks.biases [SECTION ...]`."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

import pylina
from benchmarks.common import Table, command, over_seeds
from pylina.base.types import Floats

MODEL = "a =~ a1 + a2 + a3; b =~ b1 + b2 + b3"
_FLOOR_CUTS = {"a": [-1.8, -1.2, -0.6, 0, 0.7, 1.5], "b": [0.3, 0.8, 1.2, 1.6, 2, 2.4]}  # 62% of b is at the floor
_DIARY: dict[str, Any] = {"cluster": "person", "time": "prompt", "lags": 1}

Trial = Callable[[np.random.Generator], tuple[float, float]]  # gives an estimate and its standard error
_lina = partial(pylina.lina, engine="native", careless="keep")


def _items(a: Floats, b: Floats, rng: np.random.Generator, error_sd: Floats | float = 0.6) -> pd.DataFrame:
    factors = {"a": a.ravel(), "b": b.ravel()}
    return pd.DataFrame(
        {f"{name}{k}": 0.8 * f + error_sd * rng.normal(size=a.size) for name, f in factors.items() for k in (1, 2, 3)}
    )


def _pair(effect: float, sources: Floats) -> tuple[Floats, Floats]:
    return sources[0], effect * sources[0] + np.sqrt(1 - effect**2) * sources[1]


def _effect(fit: pylina.Fit) -> tuple[float, float]:
    return fit.edges["estimate"].item(), fit.edges["se"].item()


def _missing_in_a_tail(rng: np.random.Generator) -> tuple[float, float]:
    """About 40% of the rows lack b: mostly those with the highest answers on an exponential a."""
    data = _items(*_pair(0.5, rng.exponential(size=(2, 2000)) - 1), rng)
    level = data[["a1", "a2", "a3"]].sum(axis=1).rank(pct=True)
    data.loc[rng.random(len(data)) < level**1.5, ["b1", "b2", "b3"]] = np.nan
    return _effect(_lina(f"{MODEL}; b ~ a", data, missing="fiml"))


def _coarse_items(rng: np.random.Generator) -> tuple[float, float]:
    responses = _items(*_pair(0.85, rng.exponential(size=(2, 2500)) - 1), rng, error_sd=1.0)
    data = (responses > 0.2).astype(int)
    return _effect(_lina(f"{MODEL}; b ~ a", data))


def _tiny_sites(log_sd: float, rng: np.random.Generator) -> tuple[float, float]:
    """`log_sd` is the standard deviation, over the sites, of the logs of the factors' and the errors' spreads."""
    site = np.repeat(np.arange(60), 12)
    of_a, of_b, of_errors = rng.lognormal(0, log_sd, (3, 60))[:, site]
    a, b = _pair(0.5, rng.normal(size=(2, len(site))))
    data = _items(a * of_a, b * of_b, rng, 0.6 * of_errors).assign(site=site)
    return _effect(_lina(f"{MODEL}; b ~ a", data, group="site"))


def _diary(people: int, prompts: int, inertia: float, rng: np.random.Generator) -> pd.DataFrame:
    """Two factors that correlate at -0.8 within persons, with no cross-lag and half of their variance between them."""
    innovations = rng.multivariate_normal([0, 0], [[1, -0.8], [-0.8, 1]], (people, prompts + 30))
    states = signal.lfilter([np.sqrt(1 - inertia**2)], [1, -inertia], innovations, axis=1)[:, 30:]
    factors = states + rng.multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], (people, 1))
    keys = {"person": np.repeat(np.arange(people), prompts), "prompt": np.tile(np.arange(prompts), people)}
    return _items(factors[..., 0], factors[..., 1], rng).assign(**keys)


def _autoregression(fit: pylina.Fit) -> tuple[float, float]:
    own = fit.cross_lags.query("cause == 'b' and effect == 'b'")
    return own["estimate"].item(), own["se"].item()


def _short_series(rng: np.random.Generator) -> tuple[float, float]:
    return _autoregression(_lina(MODEL, _diary(100, 8, 0.7, rng), **_DIARY))


def _floor(prompts: int, ordered: bool, rng: np.random.Generator) -> tuple[float, float]:
    data = _diary(4500 // prompts, prompts, 0.4, rng)
    for item in data.columns[:6]:
        data[item] = np.digitize(data[item] / data[item].std(), _FLOOR_CUTS[item[0]])
    return _autoregression(_lina(MODEL, data, ordered=ordered, **_DIARY))


CASES: dict[str, tuple[float, Trial]] = {
    "Values missing in the long tail of a skewed cause": (0.5, _missing_in_a_tail),
    "Weak binary items, and close, skewed factors": (0.85, _coarse_items),
    "60 sites of 12 rows, equally reliable": (0.5, partial(_tiny_sites, 0.0)),
    "The same, with reliabilities that differ widely": (0.5, partial(_tiny_sites, 0.4)),
    "100 series of 8 rows": (0.7, _short_series),
    "A floor effect, 50 prompts, as ordinal": (0.4, partial(_floor, 50, True)),
    "The same, as continuous": (0.4, partial(_floor, 50, False)),
    "A floor effect, 15 prompts, as ordinal": (0.4, partial(_floor, 15, True)),
}


def _seeded(trial: Trial, seed: int) -> tuple[float, float]:
    return trial(np.random.default_rng(seed))


def simulated(quick: bool) -> Table:
    table: Table = [["Data", "True effect", "Mean estimate", "SD", "Mean `se`", "95% intervals cover"]]
    for name, (true, trial) in list(CASES.items())[: 1 if quick else None]:
        estimates, errors = over_seeds(_seeded, 1 if quick else 30, trial).T
        covered = np.mean(np.abs(estimates - true) < 1.96 * errors)
        figures = estimates.mean(), estimates.std(), errors.mean()
        table.append([name, true, *(f"{figure:.3f}" for figure in figures), f"{covered:.0%}"])
    return table


def real_floor(quick: bool) -> Table:
    """The diary of Bringmann et al. (2013), whose negative affect lies mostly at the floor."""
    path = Path(os.environ.get("PYLINA_DATA", ""), "time", "bringmann13.csv")
    if quick or not path.is_file():
        return [["Skipped"], ["This needs outside data: set PYLINA_DATA to the folder that holds `time`."]]
    model = "positive =~ opgewkt_ + ontspann; negative =~ pieker + angstig_ + somber__"
    options: dict[str, Any] = {"cluster": "subjno", "time": ["st_period", "dayno", "beepno"], "lags": 1}
    table: Table = [["Items", "Effect on negative affect of", "Estimate", "`se`"]]
    for name, treatment in (("ordinal", options), ("continuous", {**options, "ordered": False})):
        lags = pylina.lina(model, path, engine="native", **treatment).cross_lags
        for lag in lags[lags["effect"] == "negative"].itertuples():
            table.append([name, f"{lag.cause} affect", f"{lag.estimate:.2f}", f"{lag.se:.3f}"])
    return table


if __name__ == "__main__":
    command({"simulated": simulated, "real_floor": real_floor}, __doc__)()
