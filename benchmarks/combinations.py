"""Bias, and the coverage of 95% intervals, for every pair of a study's features."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from benchmarks.combined_designs import PAIRS, estimates, study
from benchmarks.common import Table, command, over_seeds
from pylina.base.types import Floats

_ROWS = 1600
_TRIALS, _TRIALS_IF_SLOW = 60, 30
_SLOW = {"ordinal", "missing"}
_HALF_WIDTH = special.ndtri(0.975)


def trial(features: Sequence[str], seed: int) -> Floats:
    """(2, true edges): the errors and the standard errors. An edge that was not found is an estimate of 0 ± 0."""
    simulated = study(features, _ROWS, seed)
    table = estimates(simulated.fit()).reindex(list(simulated.truth), fill_value=0.0)
    return np.array([table["estimate"] - list(simulated.truth.values()), table["se"]])


def pairs(quick: bool) -> Table:
    table: Table = [["Pair", "Intervals", "Mean bias", "Worst edge's bias", "SE / RMSE", "Coverage"]]
    for features in [("group", "weights"), ("cluster", "lags")] if quick else PAIRS:
        count = 1 if quick else _TRIALS_IF_SLOW if _SLOW & set(features) else _TRIALS
        errors, se = over_seeds(trial, count, features).swapaxes(0, 1)
        bias = errors.mean(axis=0)
        table.append(
            [
                " × ".join(features),
                errors.size,
                f"{bias.mean():+.3f}",
                f"{max(bias, key=abs):+.3f}",
                f"{np.sqrt(np.mean(se**2) / np.mean(errors**2)):.2f}",
                f"{np.mean(np.abs(errors) <= _HALF_WIDTH * se):.0%}",
            ]
        )
    return table


if __name__ == "__main__":
    command({"pairs": pairs}, __doc__)()
