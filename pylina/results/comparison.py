"""The record of a comparison with theories. `pylina.Comparison` describes the fields."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

FOUND = "found"  # names the data's own graph


@dataclass(frozen=True, eq=False)
class ComparisonRecord:
    paths: pd.DataFrame
    graphs: pd.DataFrame
    notes: list[str]
    covariates: list[str]
