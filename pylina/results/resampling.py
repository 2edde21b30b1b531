"""The records of a bootstrap and of a cross-validation. `pylina.Bootstrap` and `pylina.Tuning` describe the fields."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pylina.results.fit import FitRecord

_MAJORITY = 0.5
_AGREED = 0.8
_SAME_ESTIMATE = 1e-4  # allows for another machine's rounding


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
    data_digest: str = ""  # of the fit's rows; earlier releases have none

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


def data_digest(fit: FitRecord) -> str:
    """A checksum of the fitted values, which does not depend on the order of their rows or columns."""
    digest = hashlib.sha256()
    for domain in fit.workings.domains:
        digest.update(np.sort(domain.values[~np.isnan(domain.values)] + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()[:16]


def is_of(bootstrap: BootstrapRecord, fit: FitRecord) -> bool:
    """Whether the bootstrap resampled this fit's rows, and holds its nodes, edges and estimates."""
    if bootstrap.data_digest and bootstrap.data_digest != data_digest(fit):
        return False
    if len(bootstrap.nodes) and set(bootstrap.nodes) != set(fit.adjacency.index):
        return False
    lagged = fit.lagged_edges.iloc[:0] if bootstrap.lagged_effects is None else bootstrap.lagged_effects
    return (
        bootstrap.frequencies["in_fit"].sum() == len(fit.edges)
        and _same_effects(bootstrap.direct_effects, fit.edges[~fit.edges["confounded"]], ["cause", "effect"])
        and _same_effects(lagged, fit.lagged_edges if fit.panel is None else fit.cross_lags, ["cause", "effect", "lag"])
    )


def _same_effects(first: pd.DataFrame, second: pd.DataFrame, keys: list[str]) -> bool:
    a, b = (table.set_index(keys)["estimate"].to_dict() for table in (first, second))
    return a.keys() == b.keys() and all(abs(a[key] - b[key]) < _SAME_ESTIMATE for key in a)


@dataclass(frozen=True, eq=False)
class TuningRecord:
    grid: pd.DataFrame
    best: dict[str, Any]


def best_row(grid: pd.DataFrame) -> pd.Series:
    """Of equal losses, the last, which is the sparsest setting."""
    return grid.loc[grid["loss"].iloc[::-1].idxmin()]
