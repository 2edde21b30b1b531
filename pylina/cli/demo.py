"""A worked example on a simulated survey."""

from __future__ import annotations

import numpy as np
import pandas as pd

import pylina
from pylina.base.numeric import standardised
from pylina.base.types import Engine

MODEL = """\
workload =~ w1 + w2 + w3 + w4
support  =~ s1 + s2 + s3 + s4
stress   =~ t1 + t2 + t3 + t4
burnout  =~ b1 + b2 + b3 + b4"""
EDGES = {("workload", "stress"): 0.6, ("support", "stress"): -0.5, ("stress", "burnout"): 0.8}
# Most feel supported, and few burnt out.
_THRESHOLD_SHIFTS = {"workload": -0.4, "support": -0.8, "stress": 0.2, "burnout": 0.7}


def survey(rows: int = 1500) -> pd.DataFrame:
    """Five-point items whose answers lean to one end. Each factor's last item is reverse-keyed, and 3% of the people
    answer at random."""
    rng = np.random.default_rng(0)
    factors = {name: rng.exponential(size=rows) for name in _THRESHOLD_SHIFTS}
    for (cause, effect), size in EDGES.items():
        factors[effect] += size * factors[cause]
    answers = {}
    for letter, (name, factor) in zip("wstb", factors.items(), strict=True):
        for k, loading in enumerate((0.85, 0.8, 0.75, -0.7), start=1):
            latent_response = loading * standardised(factor) + rng.normal(0, np.sqrt(1 - loading**2), rows)
            thresholds = np.linspace(-1, 1, 4) + np.sign(loading) * _THRESHOLD_SHIFTS[name]
            answers[f"{letter}{k}"] = 1 + np.digitize(latent_response, thresholds)
    table = pd.DataFrame(answers)
    careless = rng.random(rows) < 0.03
    table[careless] = rng.integers(1, 6, (careless.sum(), len(answers)))
    return table


def run(engine: Engine) -> str:
    fit = pylina.lina(MODEL, survey(), engine=engine)
    estimated = set(zip(fit.edges["cause"], fit.edges["effect"], strict=True))
    truth = ", ".join(f"{cause} -> {effect}" for cause, effect in EDGES)
    return (
        f"A simulated survey of five-point items. The model says which items measure which factor, and nothing about\n"
        f"arrows:\n\n{MODEL}\n\n"
        f"{fit.summary()}\n\n"
        f"The true graph is {truth}.\n"
        f"pylina found {len(estimated & EDGES.keys())} of its {len(EDGES)} edges, "
        f"and {len(estimated - EDGES.keys())} others.\n\n"
        "For your own data, run: pylina fit survey.csv --model model.lav"
    )
