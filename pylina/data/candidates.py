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
from pylina.data.cleaning import in_domain, usable_rows
from pylina.data.columns import to_numbers
from pylina.data.names import folded, locate, natural_order
from pylina.data.sources import Source

_MOST_ANSWERS = 11
_ID_NAME = re.compile(r"(^|[^a-z])id$|^(unnamed: \d+|column\d+|index|case|participant|respondent|subject)$")


@dataclass(frozen=True)
class Candidates:
    label: Label
    names: list[str]  # sorted, so that the table's column order cannot matter
    values: Floats


def candidates(source: Source, exclude: Sequence[str], missing: str) -> tuple[list[Candidates], list[str]]:
    found: list[Candidates] = []
    notes: list[str] = []
    aside: dict[str, None] = {}
    everywhere = list(dict.fromkeys(str(name) for part in source.parts for name in part.table.columns))
    excluded = {everywhere[locate(name, everywhere)] for name in exclude} | {source.group}
    for part in source.parts:
        header, kept = [str(name) for name in part.table.columns], {}
        for name in sorted(set(header) - excluded, key=natural_order):
            if header.count(name) > 1:
                notes.append(Alert(f"Several columns are called '{name}', so they were set aside. Rename them."))
                continue
            column = part.table.iloc[part.rows, locate(name, header)]
            try:
                values = to_numbers(column, name)
                reason = _unusable(name, values)
            except PylinaError as error:
                is_date = (
                    pd.api.types.is_datetime64_any_dtype(column) or column.astype(str).str.match(_DATE).mean() > 0.5
                )
                reason = "dates" if is_date else "text"
                if not is_date and column.dropna().map(lambda cell: cells.looks_numeric(cells.tidy(cell))).mean() > 0.5:
                    notes.append(Alert(f"{error} Until then the column is set aside."))
                elif not is_date and 2 < column.astype(str).nunique() <= _MOST_ANSWERS:
                    reason = "text; if these are answers, give their order in levels"
            if reason:
                aside[f"{name} ({reason})"] = None
            else:
                kept[name] = values
        limits.enforce("items", len(kept))
        if len(kept) > 1:
            values = np.column_stack(list(kept.values()))
            where = in_domain(part.label, len(source.parts))
            usable = usable_rows(values, list(kept), missing, where)
            found.append(Candidates(part.label, list(kept), values[usable]))
            notes += codes.notes(dict(zip(kept, values.T, strict=True)), source.labels_of(kept))
            if not usable.all():
                note = f"{where}The factors were found on {usable.sum()} of {len(usable)} rows; the rest have gaps."
                notes.append(note if usable.mean() > 0.9 else Alert(f"{note} missing='fiml' keeps them."))
    if aside:
        notes.insert(0, f"Set aside as not being items: {listed(aside, 40)}.")
    return found, list(dict.fromkeys(notes))


_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"


def _unusable(name: str, values: Floats) -> str | None:
    seen = values[~np.isnan(values)]
    if len(seen) <= len(values) / 2:
        return "mostly empty"
    if np.ptp(seen) == 0:
        return "constant"
    if (seen == np.round(seen)).all() and len(np.unique(seen)) == len(seen):
        steps = np.diff(seen)
        if np.ptp(seen) < 2 * len(seen) or (steps > 0).all() or (steps < 0).all():
            return "an ID"
    return "an ID" if _ID_NAME.search(folded(name)) and len(np.unique(seen)) > 11 else None
