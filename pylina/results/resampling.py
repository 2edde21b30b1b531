"""The records of a bootstrap and of a cross-validation. `pylina.Bootstrap` and `pylina.Tuning` describe the fields."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

_MAJORITY = 0.5
_AGREED = 0.8


@dataclass(frozen=True, eq=False)
class BootstrapRecord:
    frequencies: pd.DataFrame
    direct_effects: pd.DataFrame
    total_effects: pd.DataFrame
    n: int
    failed: int
    level: float
    notes: list[str]
    lagged_effects: pd.DataFrame | None = None
    effects: pd.DataFrame | None = None
    nodes: Sequence[str] = ()
    covariates: Sequence[str] = ()

    @property
    def consensus(self) -> pd.DataFrame:
        """The links of at least half of the refits, each pointing its commoner way.

        `link` is the share of refits that join the two, `agreement` the share of those that point this way, and
        `directed` says whether that is at least 80%.
        """
        links = self.frequencies[self.frequencies["absent"] <= 1 - _MAJORITY]
        mostly_reversed = links["reversed"] > links["present"]
        link_share = 1 - links["absent"]
        table = pd.DataFrame(
            {
                "cause": links["cause"].mask(mostly_reversed, links["effect"]),
                "effect": links["effect"].mask(mostly_reversed, links["cause"]),
                "link": link_share,
                "agreement": links[["present", "reversed"]].max(axis=1) / link_share,
                "confounded": links.get("confounded", False),  # release 0.1.0 had no such column
            }
        )
        return table.assign(directed=(table["agreement"] >= _AGREED) & ~table["confounded"]).reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class TuningRecord:
    grid: pd.DataFrame
    best: dict[str, Any]


def best_row(grid: pd.DataFrame) -> pd.Series:
    """Of equal losses, the last, which is the sparsest setting."""
    return grid.loc[grid["loss"].iloc[::-1].idxmin()]
