"""Which parameters a panel model has (Hamaker, Kuiper and Grasman 2015; with items, Mulder and Hamaker 2021).

item_t = mean_t + Λ factor_t + error_t        factor_t = trait + state_t        state_t = B state_t-1 + innovation_t
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, pairwise, product
from typing import NamedTuple

import numpy as np

from pylina.base.types import Indices
from pylina.measurement.panel.ram import COVARIANCE, MEAN, PATH, THRESHOLD, Ram
from pylina.measurement.panel.wide import Wide
from pylina.measurement.panel.wide_layout import Layout


@dataclass(frozen=True)
class Traits:
    """The factors that have a trait in one group."""

    factors: tuple[int, ...] = ()
    rank: int | None = None  # of their covariance matrix, if it is held singular. The first factors then span it


@dataclass(frozen=True)
class Structure:
    traits: tuple[Traits, ...]  # per group
    exogenous_on_traits: bool  # or else on each wave
    equal_loadings: bool
    equal_lags: bool
    groups_share_loadings: bool
    groups_share_lags: bool
    is_cfa: bool = False  # no lags or traits: the factors of all waves covary freely
    errorless: frozenset[tuple[int, int]] = frozenset()  # (group, wide column) whose error variance is held at 0
    uncorrelated: frozenset[tuple[int, int]] = frozenset()  # (group, repeated column) whose errors do not last


class _Entry(NamedTuple):
    kind: int
    row: int | np.integer
    col: int | np.integer
    value: float | None = None  # None where it is free
    tie: Hashable = None  # free entries with the same tie are one parameter


def build(layout: Layout, wide: Wide, structure: Structure) -> tuple[Ram, ...]:
    """Each group's table, with NaN for the free values."""
    cuts = _common_cuts(layout, wide)
    groups = [
        [
            *_loadings(layout, structure, group),
            *_errors(layout, wide, structure, group, cuts),
            *_locations(layout, wide, group, cuts),
            *_all_covariances(layout.exogenous_at),
            *_states(layout, structure, group),
            *_traits(layout, structure, structure.traits[group]),
        ]
        for group in range(len(wide.groups))
    ]
    return _tables(layout, groups)


def baseline(layout: Layout, wide: Wide) -> tuple[Ram, ...]:
    """lavaan's baseline model, in which all columns are independent."""
    untied: list[list[tuple[float, float]]] = [[] for _ in layout.columns]
    variances = [_Entry(COVARIANCE, k, k, 1.0 if wide.ordinal[k] else None) for k in range(layout.width)]
    groups = [[*variances, *_locations(layout, wide, group, untied)] for group in range(len(wide.groups))]
    return _tables(layout, groups)


def _tables(layout: Layout, groups: list[list[_Entry]]) -> tuple[Ram, ...]:
    slots: dict[Hashable, int] = {}
    tables = []
    for group, unsorted in enumerate(groups):
        entries = sorted(unsorted, key=lambda entry: entry.kind)
        kind, row, col = np.array([entry[:3] for entry in entries]).T
        keys = [entry.tie or (group, k) if entry.value is None else None for k, entry in enumerate(entries)]
        slot = np.array([-1 if key is None else slots.setdefault(key, len(slots)) for key in keys])
        value = np.array([entry.value for entry in entries], dtype=float)
        tables.append(Ram(layout.size, layout.width, kind, row, col, slot, value))
    return tuple(tables)


def _covariance(a: int, b: int, value: float | None = None, tie: Hashable = None) -> _Entry:
    return _Entry(COVARIANCE, max(a, b), min(a, b), value, tie)


def _all_covariances(variables: Indices) -> Iterator[_Entry]:
    return (_covariance(a, b) for a, b in combinations_with_replacement(variables, 2))


def _loadings(layout: Layout, structure: Structure, group: int) -> Iterator[_Entry]:
    for wave, (items, factors) in enumerate(zip(layout.item_at, layout.factor_at, strict=True)):
        scope = (None if structure.equal_loadings else wave, None if structure.groups_share_loadings else group)
        for k, term in enumerate(layout.loadings):
            item, factor = items[layout.columns.index(term.rhs)], factors[layout.factors.index(term.lhs)]
            yield _Entry(PATH, item, factor, term.value, ("loading", term.label or k, scope))


def _errors(
    layout: Layout, wide: Wide, structure: Structure, group: int, cuts: list[list[tuple[float, float]]]
) -> Iterator[_Entry]:
    """The model's own terms at each wave, and the covariances of a repeated item's errors."""
    errorless = {column for number, column in structure.errorless if number == group}
    item_at = layout.item_at
    for wave, term in product(range(layout.waves), layout.errors):
        j, k = layout.columns.index(term.lhs), layout.columns.index(term.rhs)
        a, b, value = item_at[wave, j], item_at[wave, k], term.value
        if a == b and wide.ordinal[a] and (group == wave == 0 or not cuts[j]):
            value = 1.0  # sets the scale of the latent response, where equal thresholds do not
        if {a, b} & errorless:
            value = 0.0
        yield _covariance(a, b, value, term.label and ("error", term.label, wave, group))
    without_error = {term.lhs for term in layout.errors if term.lhs == term.rhs and term.value == 0}
    lone = layout.lone_columns  # whose lasting error cannot be told from the trait
    for k, name in enumerate(layout.columns):
        if k not in lone and name not in without_error and (group, k) not in structure.uncorrelated:
            yield from (_covariance(a, b) for a, b in combinations(item_at[:, k], 2) if not {a, b} & errorless)


def _common_cuts(layout: Layout, wide: Wide) -> list[list[tuple[float, float]]]:
    """Per repeated column, the pairs of neighbouring answers that every wave and group has; none if under two.

    Two equal thresholds give the latent responses of all waves one origin and one unit (Wu and Estabrook 2016).
    """
    cuts = []
    for columns in layout.item_at.T:
        common = set.intersection(*(set(pairwise(group.levels[k])) for group in wide.groups for k in columns))
        cuts.append(sorted(common) if len(common) > 1 else [])
    return cuts


def _locations(layout: Layout, wide: Wide, group: int, cuts: list[list[tuple[float, float]]]) -> Iterator[_Entry]:
    """A mean for every wide column, and the thresholds of the ordinal ones."""
    for (wave, k), column in np.ndenumerate(layout.item_at):
        is_origin = wide.ordinal[column] and (group == wave == 0 or not cuts[k])
        yield _Entry(MEAN, column, column, 0.0 if is_origin else None)
        for number, cut in enumerate(pairwise(wide.groups[group].levels[column])):
            yield _Entry(THRESHOLD, column, number, tie=("threshold", k, cut) if cut in cuts[k] else None)
    yield from (_Entry(MEAN, column, column) for column in layout.exogenous_at)


def _states(layout: Layout, structure: Structure, group: int) -> Iterator[_Entry]:
    states = layout.state_at
    yield from (_Entry(PATH, a, b, 1.0) for a, b in zip(layout.factor_at.ravel(), states.ravel(), strict=True))
    if structure.is_cfa or not structure.exogenous_on_traits:
        yield from (_Entry(PATH, state, column) for state, column in product(states.ravel(), layout.exogenous_at))
    if structure.is_cfa:
        yield from _all_covariances(states.ravel())
        return
    for wave in range(layout.waves):
        yield from _all_covariances(states[wave])
    for wave, effect, cause in product(range(1, layout.waves), *2 * [range(len(layout.factors))]):
        scope = (None if structure.equal_lags else wave, None if structure.groups_share_lags else group)
        yield _Entry(PATH, states[wave, effect], states[wave - 1, cause], tie=("lag", effect, cause, scope))


def _traits(layout: Layout, structure: Structure, traits: Traits) -> Iterator[_Entry]:
    if structure.is_cfa:
        return
    is_predicted = structure.exogenous_on_traits and bool(layout.exogenous)
    for k, trait in enumerate(layout.trait_at):
        if k in traits.factors or is_predicted:
            yield from (_Entry(PATH, factor, trait, 1.0) for factor in layout.factor_at[:, k])
        if is_predicted:
            yield from (_Entry(PATH, trait, column) for column in layout.exogenous_at)
    kept = layout.trait_at[list(traits.factors)]
    if traits.rank is None:
        yield from _all_covariances(kept)
        return
    # The covariance matrix is L L', with L lower triangular and cut to `rank` columns.
    for k, source in enumerate(layout.source_at[: traits.rank]):
        yield _covariance(source, source, 1.0)
        yield from (_Entry(PATH, trait, source) for trait in kept[k:])
