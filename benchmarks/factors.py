"""How well `find_factors` recovers scales: `python -m benchmarks.factors [SECTION ...]`."""

from __future__ import annotations

import io
import os
import re
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import pylina
from benchmarks.common import SURVEY, Table, command, over_seeds

SETTINGS: dict[str, dict[str, Any]] = {
    "the paper's": {},
    "the paper's, 10 factors": {"factors": 10},
    "the paper's, effects up to 6": {"effects": (0.5, 6.0)},
    "the paper's, noise ratio 0.5": {"noise_ratio": 0.5},
    "survey, 300 rows": {**SURVEY, "rows": 300},
    "survey, 5000 rows": {**SURVEY, "rows": 5000},
}


def agreement(factors: pylina.Factors, scales: pd.Series) -> float:
    """The adjusted Rand index over the items of `scales`. An unassigned item counts as a cluster of its own."""
    cluster = {item: name for name, items in factors.clusters.items() for item in items}
    return float(adjusted_rand_score(scales, [cluster.get(item, item) for item in scales.index]))


def scales_by_letters(data: pd.DataFrame) -> pd.Series:
    """Each column's published scale, for tables in which the letters of its name give that."""
    return pd.Series({item: re.sub(r"\d", "", item) for item in data})


def _trial(setting: dict[str, Any], seed: int) -> list[bool]:
    truth, rng = pylina.simulate(seed=seed, **setting), np.random.default_rng(seed)
    noise = rng.normal(size=(3, len(truth.data)))
    first, second = truth.scores["f1"], truth.scores["f2"] * np.sign(truth.scores["f1"].corr(truth.scores["f2"]))
    misfits = {"noise1": noise[0], "noise2": noise[1], "cross": first + second + noise[2]}
    scales = truth.loadings.abs().idxmax(axis=1)
    return [agreement(pylina.find_factors(data), scales) == 1 for data in (truth.data, truth.data.assign(**misfits))]


def simulated(quick: bool) -> Table:
    shares = {name: over_seeds(_trial, 1 if quick else 100, setting).mean(axis=0) for name, setting in SETTINGS.items()}
    rows = [[name, *(f"{share:.0%}" for share in setting_shares)] for name, setting_shares in shares.items()]
    return [["Setting", "Exact", "Exact, with three misfits added"], *rows]


def _from_r(expression: str) -> pd.DataFrame:
    command = ["Rscript", "-e", f"write.csv({expression}, row.names = FALSE)"]
    return pd.read_csv(io.BytesIO(subprocess.run(command, capture_output=True, check=True).stdout))


def real(quick: bool) -> Table:
    abilities = [f"{scale}{k}" for scale in ("visual", "textual", "speed") for k in (1, 2, 3)]
    tables = {"Holzinger and Swineford": _from_r("lavaan::HolzingerSwineford1939[7:15]").set_axis(abilities, axis=1)}
    if not quick:
        tables["psych::bfi"] = _from_r("psych::bfi[1:25]")
        if folder := os.environ.get("PYLINA_DATA"):
            tables["Teacher burnout"] = pylina.read_table(Path(folder, "teacher_burnout.csv"))
    table: Table = [["Data", "Published scales", "triad: factors, index", "esem: factors, index"]]
    for name, data in tables.items():
        scales = scales_by_letters(data)
        solutions = [pylina.find_factors(data, method=method) for method in ("triad", "esem")]
        table.append([name, scales.nunique(), *(f"{len(f.clusters)}, {agreement(f, scales):.2f}" for f in solutions)])
    return table


if __name__ == "__main__":
    command({"simulated": simulated, "real": real}, __doc__)()
