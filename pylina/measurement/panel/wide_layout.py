"""The variables of a panel model, and the measurement terms that every wave repeats."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pylina.base.errors import PylinaError, listed
from pylina.base.types import Indices
from pylina.spec.model import Model, Term
from pylina.spec.scaling import explicit_terms, linked_factors


def repeated_columns(model: Model) -> tuple[str, ...]:
    """The names that every wave must hold: the items, and then the covariates that are not exogenous."""
    return tuple(name for name in model.columns if name not in model.exogenous)


@dataclass(frozen=True)
class Layout:
    """Variables are numbered: the wide columns, the factors by wave, the states by wave, the traits, their sources."""

    waves: int
    factors: tuple[str, ...]
    columns: tuple[str, ...]
    exogenous: tuple[str, ...]
    loadings: tuple[Term, ...]
    errors: tuple[Term, ...]  # variances and covariances within a wave

    @classmethod
    def of(cls, model: Model, waves: int) -> Layout:
        """Arrows and links among the nodes are left to the graph: here all lags and innovations are free."""
        if unsupported := model.lower + model.background:
            raise PylinaError(
                f"A panel takes no second-order or method factors, and the model has {listed(unsupported)}. "
                "Let the items load directly on the factors of the graph, and use '~~' for shared wording."
            )
        terms = explicit_terms(model)
        loadings = _with_markers(model, [term for term in terms if term.op == "=~" and term.value != 0])
        errors = [term for term in terms if term.op == "~~" and term.lhs in model.items]
        observed = tuple(name for name in model.covariates if name not in model.exogenous)
        loadings += [Term(name, "=~", name, value=1.0) for name in observed]
        errors += [Term(name, "~~", name, value=0.0) for name in observed]
        return cls(
            waves, model.factors + observed, repeated_columns(model), model.exogenous, tuple(loadings), tuple(errors)
        )

    @property
    def width(self) -> int:
        """The number of wide columns."""
        return self.waves * len(self.columns) + len(self.exogenous)

    @property
    def size(self) -> int:
        return self.width + 2 * (self.waves + 1) * len(self.factors)

    @property
    def item_at(self) -> Indices:
        """(waves, columns)."""
        return np.arange(self.waves * len(self.columns)).reshape(self.waves, -1)

    @property
    def exogenous_at(self) -> Indices:
        return np.arange(self.waves * len(self.columns), self.width)

    @property
    def factor_at(self) -> Indices:
        """(waves, factors)."""
        return self.width + np.arange(self.waves * len(self.factors)).reshape(self.waves, -1)

    @property
    def state_at(self) -> Indices:
        return self.factor_at + self.waves * len(self.factors)

    @property
    def trait_at(self) -> Indices:
        return self.state_at[-1] + len(self.factors)

    @property
    def source_at(self) -> Indices:
        """Independent variables of variance 1. Traits with a singular covariance matrix are sums of them."""
        return self.trait_at + len(self.factors)

    def items_of(self, factor: str) -> list[int]:
        return [self.columns.index(term.rhs) for term in self.loadings if term.lhs == factor]

    @property
    def lone_columns(self) -> list[int]:
        """The columns that are the only measure of a factor."""
        return [items[0] for items in map(self.items_of, self.factors) if len(items) == 1]


def _with_markers(model: Model, loadings: list[Term]) -> list[Term]:
    """Scale each factor by a loading, since its variance is split into trait and state and changes by wave."""
    fixed_variance = {term.lhs for term in model.with_op("~~") if term.lhs == term.rhs and term.value is not None}
    for group in linked_factors(model.latent, loadings):
        of_group = [term for term in loadings if term.lhs in group]
        has_marker = any(term.value for term in of_group)
        constrained = [factor for factor in group if factor in fixed_variance]
        if len(constrained) + has_marker > 1 and constrained:
            raise PylinaError(
                f"In a panel the variance of {listed(constrained)} changes by wave, and cannot be fixed. "
                "Remove that line."
            )
        if not has_marker:
            marker = of_group[0]
            tied = [term for term in of_group if term is marker or (marker.label and term.label == marker.label)]
            loadings = [replace(term, value=1.0, label=None) if term in tied else term for term in loadings]
    return loadings
