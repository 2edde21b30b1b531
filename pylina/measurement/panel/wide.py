"""The panel as one checked wide table per group."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.errors import PylinaError, counted, listed
from pylina.base.numeric import correlation
from pylina.base.types import Floats, Indices, Mask
from pylina.measurement.ordinal.coding import MOST_CATEGORIES, levels_of
from pylina.measurement.panel.records import Panel
from pylina.measurement.panel.wide_layout import Layout
from pylina.measurement.sample import redundant


@dataclass(frozen=True)
class WideGroup:
    """The people of one group who have an answer and a weight."""

    rows: Indices  # in the panel
    values: Floats  # (people, wide columns)
    weights: Floats  # their mean over all groups is 1, as in lavaan
    levels: tuple[Floats, ...]  # per wide column, the answers that occur; empty for a continuous one
    where: str  # such as " in group 'a'", for messages


@dataclass(frozen=True)
class Wide:
    names: tuple[str, ...]
    values: Floats  # of everyone in the panel
    membership: Indices
    ordinal: Mask  # per wide column
    groups: tuple[WideGroup, ...]
    notes: tuple[str, ...]

    @property
    def people(self) -> int:
        return sum(len(group.rows) for group in self.groups)


def widen(layout: Layout, panel: Panel) -> Wide:
    """Refuses what no panel model can be fitted to."""
    people = len(panel.values)
    exogenous = np.zeros((people, 0)) if panel.exogenous is None else panel.exogenous
    expected = (people, layout.waves, len(layout.columns)), (people, len(layout.exogenous))
    if (panel.values.shape, exogenous.shape) != expected or np.shape(panel.names) != expected[0][1:]:
        raise PylinaError(
            f"Each wave needs a named column for {listed(layout.columns)}, "
            f"and each person {counted(len(layout.exogenous), 'exogenous value')}."
        )
    names = (*(name for wave in panel.names for name in wave), *layout.exogenous)
    values = np.hstack([panel.values.reshape(people, -1), exogenous]).astype(float)
    if (infinite := np.isinf(values).any(axis=0)).any():
        raise PylinaError(f"Infinite values in {listed(np.array(names)[infinite])}. Mark them as missing.")
    weights = np.ones(people) if panel.weights is None else np.asarray(panel.weights, dtype=float)
    if not (np.isfinite(weights).all() and (weights >= 0).all()):
        raise PylinaError("Every weight must be a number of at least 0. Correct the others, or drop their rows.")

    ordinal, notes = _ordinal_columns(layout, panel)
    used = (weights > 0) & ~np.isnan(values).all(axis=1)
    if not used.any():
        raise PylinaError("No row has both an answer and a weight above 0. Check the columns and the weights.")
    if not used.all():
        notes.append(f"Left out {counted(int((~used).sum()), 'row')} with no answer at any wave, or a weight of 0.")
    weights = weights / weights[used].mean()
    membership = np.zeros(people, dtype=int) if panel.groups is None else np.asarray(panel.groups)
    groups = []
    for number in range(membership.max() + 1):
        rows = np.flatnonzero(used & (membership == number))
        label = panel.group_names[number] if panel.group_names else number + 1
        levels = tuple(levels_of(values[rows, k]) if ordinal[k] else np.zeros(0) for k in range(len(names)))
        where = f" in group '{label}'" if membership.any() else ""
        groups.append(WideGroup(rows, values[rows], weights[rows], levels, where))
        _check(groups[-1], np.array(names))
    return Wide(names, values, membership, ordinal, tuple(groups), tuple(notes))


def _ordinal_columns(layout: Layout, panel: Panel) -> tuple[Mask, list[str]]:
    """The mask over the wide columns, and a note on those that cannot be ordinal."""
    ordinal = np.zeros(len(layout.columns), dtype=bool) if panel.ordinal is None else np.array(panel.ordinal, bool)
    notes = []
    if lone := [layout.columns[k] for k in layout.lone_columns if ordinal[k]]:
        notes.append(f"Treated {listed(lone)} as continuous: in a panel, a factor's only column sets its scale.")
        ordinal[layout.lone_columns] = False
    for term in layout.errors:
        is_constrained = term.lhs == term.rhs and (term.value is not None or term.label is not None)
        if is_constrained and ordinal[layout.columns.index(term.lhs)]:
            raise PylinaError(
                f"The error variance of the ordinal item '{term.lhs}' sets its scale, and takes no value or label. "
                "Remove that line, or treat the item as continuous."
            )
    return np.r_[np.tile(ordinal, layout.waves), np.zeros(len(layout.exogenous), dtype=bool)], notes


def _check(group: WideGroup, names: np.ndarray) -> None:
    present = ~np.isnan(group.values)
    if (empty := ~present.any(axis=0)).any():
        raise PylinaError(f"No answer{group.where} to {listed(names[empty])}. Leave out that wave, or the item.")
    if (constant := np.nanmin(group.values, axis=0) == np.nanmax(group.values, axis=0)).any():
        raise PylinaError(f"Constant{group.where}: {listed(names[constant])}. Remove it from the model.")
    if many := [name for name, levels in zip(names, group.levels, strict=True) if len(levels) > MOST_CATEGORIES]:
        raise PylinaError(f"More than {MOST_CATEGORIES} categories in {listed(many)}. Treat it as continuous.")
    indicators = present.astype(np.float32)
    if not (together := indicators.T @ indicators).all():
        a, b = names[np.argwhere(together == 0)[0]]
        raise PylinaError(
            f"Nobody{group.where} answered both '{a}' and '{b}', so their correlation is unknown. "
            "Leave out one of the two waves, or the item."
        )
    complete = group.values[present.all(axis=1)]
    # Among few complete rows a dependence may be chance.
    has_enough = len(complete) > 2 * len(names) and np.ptp(complete, axis=0).all()
    if has_enough and (involved := redundant(correlation(np.cov(complete.T)))):
        raise PylinaError(
            f"{listed(names[involved])} are linearly dependent{group.where}: one is a copy, a sum or a mean of "
            "the others. Remove one from the model, or make a column that never changes exogenous."
        )
