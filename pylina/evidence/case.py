"""What the evidence is drawn from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pylina.base.types import Indices, Label, Mask
from pylina.evidence.response_scales import ItemFaults
from pylina.measurement.measured import Measured
from pylina.structure.graphs import Graph
from pylina.structure.search import Search
from pylina.structure.series import Series


@dataclass(frozen=True)
class Case:
    """A graph, the data that it was found in, and the rivals that were tried."""

    graph: Graph
    search: Search  # with every graph scored so far
    names: Sequence[str]  # per node, like the next
    exogenous: Mask
    two_headed: Sequence[tuple[int, int]]  # the pairs whose disturbances correlate
    stated_links: Sequence[tuple[int, int]]  # those of them that the model gave
    labels: Sequence[Label]  # per domain, like the rest
    measured: Sequence[Measured]
    item_faults: Sequence[ItemFaults]
    nodes: Sequence[Indices]  # the shared node of each node of the domain's model
    series: Sequence[Series]  # empty without lags
    alone: Sequence[int]  # the domain behind each of the search's first domains. Any after them are small ones, merged
