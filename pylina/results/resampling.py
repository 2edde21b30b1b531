"""The records of a bootstrap and of a cross-validation. `pylina.Bootstrap` and `pylina.Tuning` describe the fields."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class BootstrapRecord:
    frequencies: pd.DataFrame
    direct_effects: pd.DataFrame
    total_effects: pd.DataFrame
    n: int
    failed: int
    level: float
    notes: list[str]


@dataclass(frozen=True, eq=False)
class TuningRecord:
    grid: pd.DataFrame
    best: dict[str, Any]


def best_row(grid: pd.DataFrame) -> pd.Series:
    """Of equal losses, the last, which is the sparsest setting."""
    return grid.loc[grid["loss"].iloc[::-1].idxmin()]
