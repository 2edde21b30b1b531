"""Put names on a simulated panel, for `simulate(waves=...)`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pylina.base import limits
from pylina.data.names import default_names
from pylina.simulation.panels import PanelSettings, simulate_panel
from pylina.spec.model import from_clusters, to_syntax


def fields(settings: PanelSettings, rng: np.random.Generator) -> dict[str, Any]:
    """Those of a `Simulation`. The innovations are correlated, but none causes another, so `edges` is empty."""
    limits.enforce("waves", settings.waves)
    drawn = simulate_panel(settings, rng)
    names, items = [f"f{j + 1}" for j in range(settings.factors)], default_names(settings.factors * settings.items)
    waves = [f"_t{t + 1}" for t in range(settings.waves)]
    items_of = {name: items[j * settings.items : (j + 1) * settings.items] for j, name in enumerate(names)}

    def wide(values: np.ndarray, columns: list[str]) -> pd.DataFrame:
        return pd.DataFrame(
            values.reshape(len(values), -1), columns=[name + wave for wave in waves for name in columns]
        )

    causes, effects = np.nonzero(drawn.lags.T)
    ends = {"cause": np.array(names)[causes], "effect": np.array(names)[effects]}
    lagged = pd.DataFrame({**ends, "estimate": drawn.lags[effects, causes]})
    factors = np.sqrt(settings.icc) * drawn.traits[:, None] + np.sqrt(1 - settings.icc) * drawn.states
    return {
        "data": wide(drawn.values, items),
        "model": to_syntax(from_clusters(items_of).terms),
        "group": None,
        "edges": lagged.iloc[:0],
        "domain_edges": lagged.iloc[:0].reindex(columns=["domain", *lagged]),
        "adjacency": pd.DataFrame(0.0, pd.Index(names, name="effect"), pd.Index(names, name="cause")),
        "loadings": pd.DataFrame(drawn.loadings, pd.Index(items, name="item"), names),
        "scores": wide(factors, names),
        "confounded": lagged[["cause", "effect"]].iloc[:0],
        "lagged_edges": lagged.assign(lag=1),
        "waves": waves,
        "between": pd.DataFrame(drawn.trait_corr, pd.Index(names, name="factor"), names),
    }
