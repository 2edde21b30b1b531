"""How often `compare` wrongs a true path, and how often it catches a reversed one."""

from __future__ import annotations

import argparse
import warnings
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import pylina

SURVEY: dict[str, Any] = {"items": 4, "effects": (0.3, 0.8), "noise": "exponential", "noise_ratio": 0.4}
SETTINGS = {"continuous items": SURVEY, "lopsided Likert items": {**SURVEY, "categories": 5, "lean": 0.8}}


def trial(setting: dict[str, Any], seed: int) -> tuple[int, int, bool]:
    """The true paths, those called reversed or absent, and whether one planted reversal was caught."""
    warnings.simplefilter("ignore")
    truth = pylina.simulate(**setting, seed=seed)
    fit = pylina.lina(truth.model, truth.data, engine="native")
    paths = list(zip(truth.edges["cause"], truth.edges["effect"], strict=True))
    cause, effect = paths[seed % len(paths)]
    theories = {"true": "\n".join(f"{b} ~ {a}" for a, b in paths), "planted": f"{cause} ~ {effect}"}
    found = pylina.compare(fit, theories).paths.groupby("theory")["verdict"]
    wronged = found.get_group("true").isin(["reversed", "absent"]).sum()
    return len(paths), int(wronged), bool((found.get_group("planted") == "reversed").any())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=60)
    trials = parser.parse_args().trials
    for name, setting in SETTINGS.items():
        paths, wronged, caught = np.sum(Parallel(-1)(delayed(trial)(setting, seed) for seed in range(trials)), axis=0)
        print(f"{name}: {wronged} of {paths} true paths wronged, {caught} of {trials} reversals caught")


if __name__ == "__main__":
    main()
