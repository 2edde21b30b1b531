"""Pick, from a bare table, the columns that could be items."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pylina.base import limits
from pylina.base.errors import Alert, PylinaError, listed
from pylina.base.types import Floats, Label
from pylina.data import cells, codes
from pylina.data.cleaning import domain_prefix, usable_rows
from pylina.data.columns import to_numbers
from pylina.data.names import folded, locate, natural_order
from pylina.data.sources import Source

_MOST_ANSWERS = 11  # of a rating scale, from 0 to 10
_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"
_ID_NAME = re.compile(r"(^|[^a-z])id$|^(unnamed: \d+|column\d+|index|case|participant|respondent|subject)$")


@dataclass(frozen=True)
class Candidates:
    label: Label
    names: list[str]  # sorted, so that the table's column order cannot matter
    values: Floats


def candidates(source: Source, exclude: Sequence[str], missing: str) -> tuple[list[Candidates], list[str]]:
    """The possible items of each domain that has at least two, and notes that say what was set aside and why."""
    domains: list[Candidates] = []
    notes: list[str] = []
    set_aside: list[str] = []
    all_names = list(dict.fromkeys(str(name) for part in source.parts for name in part.table.columns))
    excluded = {all_names[locate(name, all_names)] for name in exclude} | {source.group}
    for part in source.parts:
        header = [str(name) for name in part.table.columns]
        items: dict[str, Floats] = {}
        for name in sorted(set(header) - excluded, key=natural_order):
            if header.count(name) > 1:
                notes.append(Alert(f"Several columns are called '{name}', so they were set aside. Rename them."))
                continue
            column = part.table.iloc[part.rows, locate(name, header)]
            try:
                values = to_numbers(column, name)
                reason = _why_no_item(name, values)
            except PylinaError as error:
                reason, alerts = _why_no_numbers(column, error)
                notes += alerts
            if reason:
                set_aside.append(f"{name} ({reason})")
            else:
                items[name] = values
        limits.enforce("items", len(items))
        if len(items) > 1:
            values = np.column_stack(list(items.values()))
            where = domain_prefix(part.label, len(source.parts))
            usable = usable_rows(values, list(items), missing, where)
            domains.append(Candidates(part.label, list(items), values[usable]))
            notes += codes.notes(dict(zip(items, values.T, strict=True)), source.labels_of(items))
            if not usable.all():
                note = (
                    f"{where}The factors were found on {usable.sum()} of {len(usable)} rows; the rest are incomplete."
                )
                notes.append(note if usable.mean() > 0.9 else Alert(f"{note} missing='fiml' keeps them."))
    if set_aside:
        notes.insert(0, f"Set aside as not being items: {listed(dict.fromkeys(set_aside), 40)}.")
    return domains, list(dict.fromkeys(notes))


def _why_no_numbers(column: pd.Series, error: PylinaError) -> tuple[str, list[str]]:
    """What a column holds that `to_numbers` refused, and an alert if it is probably an item with a few bad cells."""
    if pd.api.types.is_datetime64_any_dtype(column) or column.astype(str).str.match(_DATE).mean() > 0.5:
        return "dates", []
    if column.dropna().astype(object).map(lambda cell: cells.looks_numeric(cells.tidy(cell))).mean() > 0.5:
        return "text", [Alert(f"{error} Until then the column is set aside.")]
    if 2 < column.astype(str).nunique() <= _MOST_ANSWERS:
        return "text; if these are answers, give their order in levels", []
    return "text", []


def _why_no_item(name: str, values: Floats) -> str | None:
    """Why a numeric column cannot be an item; None if it can."""
    present = values[~np.isnan(values)]
    if len(present) <= len(values) / 2:
        return "mostly empty"
    if np.ptp(present) == 0:
        return "constant"
    if (present == np.round(present)).all() and len(np.unique(present)) == len(present):
        steps = np.diff(present)
        # Distinct whole numbers could be a score too, but a score is neither densely packed nor sorted.
        if np.ptp(present) < 2 * len(present) or (steps > 0).all() or (steps < 0).all():
            return "an ID"
    return "an ID" if _ID_NAME.search(folded(name)) and len(np.unique(present)) > _MOST_ANSWERS else None
