"""A worked example on a simulated survey."""

from __future__ import annotations

import numpy as np
import pandas as pd

import pylina
from pylina.base.types import Engine

MODEL = """\
workload =~ w1 + w2 + w3
support  =~ s1 + s2 + s3
stress   =~ t1 + t2 + t3
burnout  =~ b1 + b2 + b3"""
EDGES = {("workload", "stress"): 0.6, ("support", "stress"): -0.5, ("stress", "burnout"): 0.8}


def survey(rows: int = 1000) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    factors = {name: rng.exponential(size=rows) for name in ("workload", "support", "stress", "burnout")}
    for (cause, effect), size in EDGES.items():
        factors[effect] += size * factors[cause]
    items = zip("wstb", factors.values(), strict=True)
    return pd.DataFrame(
        {f"{x}{k}": f / f.std() + rng.normal(0, 0.4 + k / 10, rows) for x, f in items for k in (1, 2, 3)}
    )


def run(engine: Engine) -> str:
    fit = pylina.lina(MODEL, survey(), engine=engine)
    found = set(zip(fit.edges["cause"], fit.edges["effect"], strict=True))
    truth = ", ".join(f"{cause} -> {effect}" for cause, effect in EDGES)
    return (
        f"A simulated survey. The model says which items measure which factor, and nothing about arrows:\n\n{MODEL}\n\n"
        f"{fit.summary()}\n\n"
        f"The true graph is {truth}.\n"
        f"pylina found {len(found & EDGES.keys())} of its {len(EDGES)} edges, "
        f"and {len(found - EDGES.keys())} others.\n\n"
        "For your own data, run: pylina fit survey.csv --model model.lav"
    )
