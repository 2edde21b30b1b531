"""How a domain's rows belong together: in clusters and in time, and how much each counts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pylina.base.types import Floats, Indices, Mask


@dataclass(frozen=True)
class Design:
    """The rows are sorted by cluster, and then by time."""

    clusters: Indices | None = None  # per row, a number that rises from cluster to cluster
    steps: Indices | None = None  # per row. It rises by 1 to the next row of a series, and by more across a gap
    weights: Floats | None = None  # per row, its sampling weight: positive, and on the scale that the user gave
    from_matrix: bool = False  # the rows only stand in for a covariance matrix: nothing else about them may be used
    # These two say why a row has no past. They serve the notes, and are not saved.
    periods: Indices | None = None  # per row. It rises at a night, and at a change in a coarser time column
    runs: Indices | None = None  # per row. It rises at a gap in the times, but not at a row that was dropped

    def take(self, rows: Indices | Mask) -> Design:
        clusters = None if self.clusters is None else self.clusters[rows]
        steps = None if self.steps is None else self.steps[rows]
        weights = None if self.weights is None else self.weights[rows]
        periods = None if self.periods is None else self.periods[rows]
        runs = None if self.runs is None else self.runs[rows]
        return replace(self, clusters=clusters, steps=steps, weights=weights, periods=periods, runs=runs)

    @property
    def starts(self) -> Indices:
        """The first row of each cluster."""
        return np.zeros(1, dtype=int) if self.clusters is None else np.unique(self.clusters, return_index=True)[1]

    def with_past(self, lags: int) -> Indices:
        """The rows whose `lags` previous rows are all there, with no gap between."""
        steps = np.zeros(0) if self.steps is None else self.steps
        return lags + np.flatnonzero(steps[lags:] - steps[: max(len(steps) - lags, 0)] == lags)

    def totals(self, values: Floats) -> tuple[Floats, Floats]:
        """For each cell of `values` (rows, columns), the sum and the number of the values in its cluster."""
        starts, present = self.starts, ~np.isnan(values)
        sizes = np.diff(starts, append=len(values))
        sums = np.add.reduceat(np.where(present, values, 0.0), starts)
        counts = np.add.reduceat(present.astype(float), starts)
        return np.repeat(sums, sizes, axis=0), np.repeat(counts, sizes, axis=0)
