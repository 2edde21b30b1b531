"""Several cross tables in one set of arrays. A call of NumPy costs more than its sums on one table do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from pylina.base.numeric import transposed
from pylina.base.types import Floats, Indices
from pylina.structure.pairwise.cross_table import AREAS, GRID, CrossTable

STRAY_SHARE = 0.002  # of the rows, which every family lets lie anywhere, so that no outlier decides a contest


@dataclass(frozen=True)
class TableStack:
    """The fields of `CrossTable`, with the tables along the first axis. Empty classes and cells pad them to one size.

    Single precision halves the time of a fit, and is far finer than any sample.
    """

    cells: Indices  # (tables, cells): those that hold any rows, as places in the flattened table
    counts: Floats  # of those cells
    first: Floats
    second: Floats
    cause: Floats
    effect: Floats
    correlation: Floats  # (tables, 1)
    of_strays: Floats  # per cell, the likelihood that the stray rows add

    @classmethod
    def of(cls, tables: Sequence[CrossTable]) -> TableStack:
        rows, columns = np.max([table.counts.shape for table in tables], axis=0)
        counts = np.zeros((len(tables), rows, columns))
        first, second = (np.ones((len(tables), size, len(GRID)), dtype=np.float32) for size in (rows, columns))
        for k, table in enumerate(tables):
            counts[k, : len(table.first), : len(table.second)] = table.counts
            first[k, : len(table.first)], second[k, : len(table.second)] = table.first, table.second
        counts = counts.reshape(len(tables), -1)
        cells = np.argsort(counts == 0, axis=1, kind="stable")[:, : np.count_nonzero(counts, axis=1).max()]
        cause = np.array([table.cause for table in tables], dtype=np.float32)
        effect = np.array([table.effect for table in tables], dtype=np.float32)
        correlation = np.array([[table.correlation] for table in tables], dtype=np.float32)
        strays = (STRAY_SHARE * AREAS / AREAS.sum()).reshape(len(GRID), len(GRID))
        of_strays = np.take_along_axis((first @ strays @ transposed(second)).reshape(len(tables), -1), cells, axis=1)
        return cls(
            cells, np.take_along_axis(counts, cells, axis=1), first, second, cause, effect, correlation, of_strays
        )

    def __len__(self) -> int:
        return len(self.counts)

    def take(self, tables: Indices) -> TableStack:
        return TableStack(*(getattr(self, field.name)[tables] for field in fields(self)))

    @cached_property
    def _second_transposed(self) -> Floats:
        return np.ascontiguousarray(transposed(self.second))  # BLAS is quicker with it laid out so

    def cell_likelihoods(self, masses: Floats) -> Floats:
        """`K₁ P K₂'` (tables, densities, cells), for each P among the `masses` (tables, densities, points)."""
        tables, densities, _ = masses.shape
        through_second = masses.reshape(tables, -1, len(GRID)) @ self._second_transposed
        everywhere = self.first[:, None] @ through_second.reshape(tables, densities, len(GRID), -1)
        by_table = zip(everywhere.reshape(tables, densities, -1), self.cells, strict=True)
        return np.array([table.take(cells, axis=1, mode="clip") for table, cells in by_table], dtype=float)

    def back_on_grid(self, by_cell: Floats) -> Floats:
        """`K₁' R K₂` (tables, points), for the R that holds `by_cell` (tables, cells)."""
        everywhere = np.zeros((len(self), self.first.shape[1], self.second.shape[1]), dtype=np.float32)
        everywhere.reshape(len(self), -1)[np.arange(len(self))[:, None], self.cells] = by_cell
        return (transposed(self.first) @ everywhere @ self.second).reshape(len(self), -1)
