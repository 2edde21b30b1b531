"""Give a fit of an earlier release what has been added since. Nothing that it holds is changed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pylina.results.fit import lagged_table, screened_table

# That release's margins against a graph without the edge.
_FIRM_GAP = 2.0
_FIRM_GAP_Z = 0.8
_FIRM_WALD_Z = 5


def from_format_1(findings: dict[str, Any]) -> dict[str, Any]:
    """`findings` holds the public attributes of a fit of release 0.1.0."""
    edges = findings["edges"]
    # Its gap and z are the least over both kinds of rival, so they can show that a link is firm, but not the opposite.
    firm = (edges["direction"] == "supported") | ((edges["gap"] > _FIRM_GAP) & (edges["z"] > _FIRM_GAP_Z))
    firm |= edges["estimate"].abs() > _FIRM_WALD_Z * edges["se"]
    basis = edges["direction"].map({"supported": "shape", "assumed": "design", "undetermined": ""})
    flags = {"confounded": False, "improper": False}
    edges = edges.assign(link=np.where(firm, "firm", "doubtful"), basis=basis, **flags)
    return {
        **findings,
        "edges": edges.astype({"link": str, "basis": str}),
        "domain_edges": findings["domain_edges"].assign(**flags),
        "lagged_edges": lagged_table([]),
        "r_squared": _r_squared(findings["adjacency"], findings["measurement"].correlations),
        "screened": screened_table(findings["scores"].index, np.zeros(0, dtype=int), []),
    }


def _r_squared(adjacency: pd.DataFrame, correlations: pd.DataFrame) -> pd.Series:
    """The variance that each node's causes explain, at the mean of the domains' factor correlations."""
    corr = correlations.groupby(level="factor").mean().reindex_like(adjacency).fillna(0).to_numpy()
    return pd.Series(np.diag(adjacency.to_numpy() @ corr @ adjacency.to_numpy().T), list(adjacency), name="r_squared")
