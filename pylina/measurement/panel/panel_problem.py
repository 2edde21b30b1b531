"""One panel and its estimator, to which several models are fitted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from pylina.base.errors import PylinaError, listed
from pylina.measurement.panel import optimiser, panel_starts, structure
from pylina.measurement.panel.optimiser import Tables
from pylina.measurement.panel.solution import Estimator, Solution
from pylina.measurement.panel.structure import Structure
from pylina.measurement.panel.wide import Wide
from pylina.measurement.panel.wide_layout import Layout


class NotIdentifiedError(PylinaError):
    """Different parameters would fit equally well."""


@dataclass(frozen=True)
class Fitted(Solution):
    structure: Structure


@dataclass(frozen=True)
class Problem:
    layout: Layout
    wide: Wide
    estimator: Estimator

    def fit(self, model: Structure, near: Fitted | None = None) -> Fitted:
        """Start from the solution of a `near` model, if that is possible, and otherwise from the sample moments."""
        layout, tables = self.layout, structure.build(self.layout, self.wide, model)
        maximum = None
        if near is not None:
            groups = zip(near.tables, model.traits, near.structure.traits, strict=True)
            warm = [panel_starts.from_fitted(layout, table, model, new, new == old) for table, new, old in groups]
            maximum = self._maximise(tables, warm)
        if maximum is None and all(traits.rank is None for traits in model.traits):
            pairs = zip(self.estimator.rough_moments, model.traits, strict=True)
            cold = [panel_starts.from_moments(layout, moments, self.wide.ordinal, traits) for moments, traits in pairs]
            maximum = self._maximise(tables, cold)
        if maximum is None:
            raise PylinaError(
                "The fixed values of the model imply an impossible covariance matrix. "
                "They are in the items' own units: check them, or free them."
            )
        return Fitted(maximum, model)

    @cached_property
    def baseline(self) -> Solution | None:
        """The model of independent items, for the CFI and the TLI."""
        values = [panel_starts.independent(self.layout, moments) for moments in self.estimator.rough_moments]
        maximum = self._maximise(structure.baseline(self.layout, self.wide), values)
        return None if maximum is None else Solution(maximum)

    def _maximise(self, tables: Tables, values: list[panel_starts.Start]) -> optimiser.Maximum | None:
        parameters = panel_starts.parameters(tables, values)
        point = self.estimator.evaluate(tuple(table.at(parameters) for table in tables))
        if point is None:
            return None
        if slots := optimiser.unidentified(point.expected_information()):
            raise NotIdentifiedError(
                f"The panel model is not identified around {listed(self._factors_of(tables, slots))}: different "
                "parameters would fit equally well. Give each factor three items of its own, or two and another "
                "factor that it correlates with, and remove cross-loadings or '~~'."
            )
        return optimiser.maximise(self.estimator.evaluate, tables, parameters, point)

    def _factors_of(self, tables: Tables, slots: list[int]) -> list[str]:
        layout = self.layout
        variables = {row for table in tables for row, slot in zip(table.row, table.slot, strict=True) if slot in slots}
        return [
            factor
            for k, factor in enumerate(layout.factors)
            if variables & {*layout.item_at[:, layout.items_of(factor)].ravel(), *layout.state_at[:, k]}
        ] or list(layout.factors)
