"""Turn worded answers into numbers. An order comes from the user, the cells' own numbers or a known scale."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pylina.base.errors import PylinaError, counted, listed
from pylina.data import cells, scales
from pylina.data.names import folded, locate
from pylina.data.scales import plain

Key = Mapping[str, float]  # each plain answer's number; NaN for one that means no answer

_MOST_ANSWERS = 200
_NUMBERED = (
    re.compile(r"[(\[]?(?P<number>[-+]?\d+)\s*[-\u2013\u2014=:.)\]]\s*(?P<label>[^\d\s].*)"),
    re.compile(r"(?P<label>[^\d\s].*?)\s*(?:\(|[-\u2013=:] )(?P<number>[-+]?\d+)\)?"),
    re.compile(r"(?P<number>[-+]?\d+) \(?(?P<label>(?P<bare>)[^\d\s].*?)\)?"),
)


def keys_for(
    tables: Sequence[pd.DataFrame], levels: Any, is_used: Callable[[str], bool]
) -> tuple[dict[str, Key], list[str]]:
    """The key of each used column whose words can be read, and notes. Other columns are left as they are."""
    answers: dict[str, dict[str, str]] = {}
    for table in tables:
        for name, column in table.items():
            if is_used(str(name)) and (own := _answers(column)):
                answers.setdefault(str(name), {}).update(own)
    ordered = {str(name) for table in tables for name, kind in table.dtypes.items() if getattr(kind, "ordered", False)}
    names = list(dict.fromkeys(str(name) for table in tables for name in table.columns))
    by_column = levels if isinstance(levels, Mapping) else {}
    stated = {names[locate(str(name), names, "In levels, ")]: order for name, order in by_column.items()}

    keys: dict[str, Key] = {}
    on_scale: dict[int, list[str]] = {}
    for name, found in answers.items():
        real = [answer for answer in found if not scales.means_no_answer(_split(answer)[1])]
        order = [plain(cells.tidy(a)) for a in stated.get(name, [] if by_column or levels is None else levels)]
        if order and set(real) <= set(order):
            keys[name] = {answer: k + 1.0 for k, answer in enumerate(order)}
        elif name in stated:
            stray = listed(f"'{found[answer]}'" for answer in real if answer not in order)
            raise PylinaError(f"Column '{name}' holds {stray}, which levels lacks. Add it there, or to na_values.")
        elif not real or (len(real) == len(found) and (name in ordered or all(map(cells.looks_numeric, real)))):
            continue
        elif numbered := _own_numbers(real):
            keys[name] = numbered
        elif name in ordered:
            keys[name] = {answer: k + 1.0 for k, answer in enumerate(real)}
        elif (scale := _scale_of(real)) is not None:
            on_scale.setdefault(scale, []).append(name)
    for scale, own_names in on_scale.items():
        # The steps are counted over all of a scale's columns, so that an answer which one of them lacks leaves a gap.
        rank = scales.known()[scale]
        steps = sorted({rank[answer] for name in own_names for answer in answers[name] if answer in rank})
        for name in own_names if len(steps) > 1 else ():
            keys[name] = {answer: steps.index(step) + 1.0 for answer, step in rank.items() if step in steps}
    return keys, _notes(keys, answers)


def _answers(column: pd.Series) -> dict[str, str]:
    """A text column's distinct answers, plain and as written."""
    if pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_any_dtype(column):
        return {}
    try:
        distinct = column.cat.categories if getattr(column.dtype, "ordered", False) else column.dropna().unique()
    except (TypeError, NotImplementedError):  # cells that hold lists
        return {}
    tidied = [cell for cell in map(cells.tidy, distinct) if cell is not None]
    if sum(not cells.looks_numeric(cell) for cell in tidied) > _MOST_ANSWERS:
        return {}
    return {plain(cell): cell if isinstance(cell, str) else plain(cell) for cell in tidied}


def _split(answer: str) -> tuple[float | None, str]:
    """The number and the label of an answer such as '5 - often'. In '5 days' the number is no code."""
    if cells.looks_numeric(answer):
        return cells.number(answer, None), ""
    for pattern in _NUMBERED:
        if match := pattern.fullmatch(answer):
            label = match["label"]
            is_known = scales.means_no_answer(label) or any(label in scale for scale in scales.known())
            if is_known or "bare" not in pattern.groupindex:
                return float(match["number"]), label
    return None, answer


def _own_numbers(answers: list[str]) -> Key:
    parts = [_split(answer) for answer in answers]
    labelled = [number for number, label in parts if label]
    numbers = {answer: number for answer, (number, _) in zip(answers, parts, strict=True) if number is not None}
    labels = {label for _, label in parts if label}
    return numbers if len(numbers) == len(answers) and len(set(labelled)) == len(labels) else {}


def _scale_of(answers: list[str]) -> int | None:
    for k, rank in enumerate(scales.known()):
        if set(answers) <= set(rank) and len({rank[answer] for answer in answers}) == len(answers):
            return k
    return None


def _notes(keys: dict[str, Key], answers: dict[str, dict[str, str]]) -> list[str]:
    alike: dict[tuple[tuple[str, float], ...], list[str]] = {}
    for name, key in keys.items():
        alike.setdefault(tuple(sorted(key.items())), []).append(name)
    orders: dict[str, list[str]] = {}
    for key_items, names in alike.items():
        written = {answer: text for name in names for answer, text in answers[name].items()}
        used = sorted((number, written[answer]) for answer, number in key_items if answer in written)
        if not all(cells.looks_numeric(text) for _, text in used):
            orders.setdefault(", ".join(f"{number:g} = '{text}'" for number, text in used), []).extend(names)
    notes = [
        f"Read the worded answers of {listed(names, 4)} in this order: {order}." for order, names in orders.items()
    ]
    lost = [(name, text) for name, key in keys.items() for answer, text in answers[name].items() if answer not in key]
    if lost:
        words = listed(dict.fromkeys(f"'{text}'" for _, text in lost))
        notes.append(f"Read {words} as missing, in {counted(len({name for name, _ in lost}), 'column')}.")
    return notes


def with_numbers(table: pd.DataFrame, keys: Mapping[str, Key]) -> pd.DataFrame:
    by_name = {folded(name): key for name, key in keys.items()}
    table = table.copy(deep=False)
    for position, name in enumerate(table.columns):
        key = keys.get(str(name)) or (None if set(keys) <= set(map(str, table.columns)) else by_name.get(folded(name)))
        if key is not None and not pd.api.types.is_numeric_dtype(column := table.iloc[:, position]):
            codes, distinct = pd.factorize(column.to_numpy(dtype=object))
            numbers = [_number(cells.tidy(cell), key, str(name)) for cell in distinct]
            table.isetitem(position, np.array([*numbers, np.nan])[codes])
    return table


def _number(cell: Any, key: Key, name: str) -> float:
    if cell is None:
        return np.nan
    if plain(cell) in key:
        return key[plain(cell)]
    number, label = _split(plain(cell))
    if scales.means_no_answer(label):
        return np.nan
    if number is None:
        raise PylinaError(f"Column '{name}' holds '{cell}', which the fit did not see. Give all answers in levels.")
    return number
