"""Turn worded answers into numbers.

The order of a column's answers is never guessed, because a wrong one would still give a fit. It comes from the first of
these that applies: the user's `levels`, numbers written in the answers, ordered categories, or a known scale.
Answers are compared in the spelling that `scales.plain` gives them.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pylina.base.errors import PylinaError, counted, listed
from pylina.data import cells, scales
from pylina.data.names import folded, locate
from pylina.data.scales import plain

Key = Mapping[str, float]  # each plain answer's number. A non-answer that it lacks, such as "don't know", is missing
Spellings = dict[str, str]  # each plain answer of a column, as the data spell it

_MOST_ANSWERS = 200  # a column with more different ones is free text
_NUMBER_FIRST = re.compile(r"[(\[]?(?P<number>[-+]?\d+)\s*[-\u2013\u2014=:.)\]]\s*(?P<label>[^\d\s].*)")  # 5 - often
_NUMBER_LAST = re.compile(r"(?P<label>[^\d\s].*?)\s*(?:\(|[-\u2013=:] )(?P<number>[-+]?\d+)\)?")  # often (5)
_BARE_NUMBER = re.compile(r"(?P<number>[-+]?\d+) \(?(?P<label>[^\d\s].*?)\)?")  # 5 often


def keys_for(
    tables: Sequence[pd.DataFrame], levels: Any, is_used: Callable[[str], bool]
) -> tuple[dict[str, Key], list[str]]:
    """The key of each used column whose words can be read, and notes. Other columns are left as they are."""
    spellings_of = _spellings_by_column(tables, is_used)
    ordered_columns = _ordered_columns(tables)
    column_levels = _levels_by_column(levels, tables)
    shared_levels = [] if levels is None or isinstance(levels, Mapping) else levels

    keys: dict[str, Key] = {}
    columns_on_scale: dict[int, list[str]] = {}
    for name, spellings in spellings_of.items():
        answers = [answer for answer in spellings if not _is_non_answer(answer)]
        is_ordered = name in ordered_columns
        if name in column_levels:
            keys[name] = _key_from_column_levels(name, answers, spellings, column_levels[name])
        elif key := _key_from_levels(answers, shared_levels):
            keys[name] = key
        elif _needs_no_key(answers, spellings, is_ordered):
            continue
        elif key := _key_from_written_numbers(answers):
            keys[name] = key
        elif is_ordered:
            keys[name] = _key_from_categories(answers)
        elif (scale := _known_scale_of(answers)) is not None:
            columns_on_scale.setdefault(scale, []).append(name)
    for scale, names in columns_on_scale.items():
        if key := _key_from_known_scale(scale, [answer for name in names for answer in spellings_of[name]]):
            keys.update(dict.fromkeys(names, key))
    return keys, [*_order_notes(keys, spellings_of), *_missing_notes(keys, spellings_of)]


def _spellings_by_column(tables: Sequence[pd.DataFrame], is_used: Callable[[str], bool]) -> dict[str, Spellings]:
    """The answers of each used text column, pooled over the tables so that every domain gets the same numbers."""
    spellings_of: dict[str, Spellings] = {}
    for table in tables:
        for name, column in table.items():
            if is_used(str(name)) and (spellings := _spellings(column)):
                spellings_of.setdefault(str(name), {}).update(spellings)
    return spellings_of


def _spellings(column: pd.Series) -> Spellings:
    """A text column's distinct answers. Ordered categories come in their order, with those that nobody chose."""
    if pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_any_dtype(column):
        return {}
    try:
        distinct = column.cat.categories if _is_ordered(column.dtype) else column.dropna().unique()
    except (TypeError, NotImplementedError):  # cells that hold lists
        return {}
    tidied = [cell for cell in map(cells.tidy, distinct) if cell is not None]
    if sum(not cells.looks_numeric(cell) for cell in tidied) > _MOST_ANSWERS:
        return {}
    return {plain(cell): cell if isinstance(cell, str) else plain(cell) for cell in tidied}


def _is_ordered(dtype: Any) -> bool:
    return getattr(dtype, "ordered", False)


def _ordered_columns(tables: Sequence[pd.DataFrame]) -> set[str]:
    return {str(name) for table in tables for name, dtype in table.dtypes.items() if _is_ordered(dtype)}


def _levels_by_column(levels: Any, tables: Sequence[pd.DataFrame]) -> dict[str, Any]:
    """A dict of `levels`, under the names as the tables spell them. Empty if `levels` is no dict."""
    if not isinstance(levels, Mapping):
        return {}
    names = list(dict.fromkeys(str(name) for table in tables for name in table.columns))
    return {names[locate(str(name), names, "In levels, ")]: order for name, order in levels.items()}


def _is_non_answer(answer: str) -> bool:
    """Whether it is 'don't know' or the like, also where it carries a code, as in '9 - don't know'."""
    _, label = _number_and_label(answer)
    return scales.means_no_answer(label)


def _number_and_label(answer: str) -> tuple[float | None, str]:
    """The two parts of an answer such as '5 - often'. The number is None, or the label empty, where it has none."""
    if cells.looks_numeric(answer):
        return cells.number(answer, None), ""
    if match := _NUMBER_FIRST.fullmatch(answer) or _NUMBER_LAST.fullmatch(answer):
        return float(match["number"]), match["label"]
    # With no sign between the two, only a known label shows that the number is a code. In '5 days' it is none.
    if match := _BARE_NUMBER.fullmatch(answer):
        label = match["label"]
        if scales.means_no_answer(label) or any(label in scale for scale in scales.known()):
            return float(match["number"]), label
    return None, answer


def _needs_no_key(answers: list[str], spellings: Spellings, is_ordered: bool) -> bool:
    """Whether there is nothing to order, or `columns.to_numbers` can read the column as it stands.

    That reads numbers and ordered categories. But it would refuse "don't know" among numbers, and give it a rank among
    categories.
    """
    if not answers:
        return True
    has_non_answers = len(answers) < len(spellings)
    return not has_non_answers and (is_ordered or all(map(cells.looks_numeric, answers)))


def _numbered_from_one(answers: Iterable[str]) -> Key:
    return {answer: float(number) for number, answer in enumerate(answers, 1)}


def _plain_levels(levels: Any) -> list[str]:
    return [plain(cells.tidy(level)) for level in levels]


def _key_from_levels(answers: list[str], levels: Any) -> Key:
    """The user's order. Empty unless it holds every answer, since one list need not suit all the columns."""
    order = _plain_levels(levels)
    return _numbered_from_one(order) if set(answers) <= set(order) else {}


def _key_from_column_levels(name: str, answers: list[str], spellings: Spellings, levels: Any) -> Key:
    """The user's order for this very column. An answer that it lacks is an error, lest another order overrule it."""
    if key := _key_from_levels(answers, levels):
        return key
    order = _plain_levels(levels)
    stray = listed(f"'{spellings[answer]}'" for answer in answers if answer not in order)
    raise PylinaError(f"Column '{name}' holds {stray}, which levels lacks. Add it there, or to na_values.")


def _key_from_written_numbers(answers: list[str]) -> Key:
    """The numbers in answers such as '5 - often', which are the survey's own coding. Empty unless each has one."""
    key: dict[str, float] = {}
    labels, labelled_numbers = set(), set()
    for answer in answers:
        number, label = _number_and_label(answer)
        if number is None:
            return {}
        key[answer] = number
        if label:  # many scales label only their ends
            labels.add(label)
            labelled_numbers.add(number)
    # Codes have one label each. In '1 - day' and '2 - day', or '1 - day' and '1 - week', the numbers are amounts.
    return key if len(labelled_numbers) == len(labels) else {}


def _key_from_categories(answers: list[str]) -> Key:
    """The order of ordered categories, counted afresh so that a non-answer among them takes up no step."""
    return _numbered_from_one(answers)


def _known_scale_of(answers: list[str]) -> int | None:
    """The position in `scales.known()` of the first scale that has each of the answers on a different step."""
    for scale, step_of in enumerate(scales.known()):
        # Two answers on one step, such as 'occasionally' and 'sometimes', have no agreed order.
        if set(answers) <= set(step_of) and len({step_of[answer] for answer in answers}) == len(answers):
            return scale
    return None


def _key_from_known_scale(scale: int, answers: list[str]) -> Key:
    """1, 2, 3, ... over the steps that occur, since a survey uses only some. Empty if there is just one.

    `answers` are those of all the columns on the scale, so that an answer which one of them lacks leaves a gap there.
    """
    step_of = scales.known()[scale]
    steps = sorted({step_of[answer] for answer in answers if answer in step_of})
    if len(steps) < 2:
        return {}
    return {answer: steps.index(step) + 1.0 for answer, step in step_of.items() if step in steps}


def _order_notes(keys: dict[str, Key], spellings_of: dict[str, Spellings]) -> list[str]:
    """One note for each order that was used, so that the user can check it."""
    columns_by_key: dict[tuple[tuple[str, float], ...], list[str]] = {}
    for name, key in keys.items():
        columns_by_key.setdefault(tuple(sorted(key.items())), []).append(name)

    # Keys that differ only in answers which nobody gave read alike, and share a note.
    columns_by_order: dict[str, list[str]] = {}
    for key_items, names in columns_by_key.items():
        spellings = {answer: text for name in names for answer, text in spellings_of[name].items()}
        given = sorted((number, spellings[answer]) for answer, number in key_items if answer in spellings)
        if not all(cells.looks_numeric(text) for _, text in given):
            order = ", ".join(f"{number:g} = '{text}'" for number, text in given)
            columns_by_order.setdefault(order, []).extend(names)
    return [
        f"Read the worded answers of {listed(names, 4)} in this order: {order}."
        for order, names in columns_by_order.items()
    ]


def _missing_notes(keys: dict[str, Key], spellings_of: dict[str, Spellings]) -> list[str]:
    """A note on the non-answers that the keys turn into missing values."""
    non_answers, columns = [], set()
    for name, key in keys.items():
        for answer, text in spellings_of[name].items():
            if answer not in key:
                non_answers.append(f"'{text}'")
                columns.add(name)
    if not non_answers:
        return []
    return [f"Read {listed(dict.fromkeys(non_answers))} as missing, in {counted(len(columns), 'column')}."]


def with_numbers(table: pd.DataFrame, keys: Mapping[str, Key]) -> pd.DataFrame:
    """A copy in which each text column that has a key holds numbers."""
    # New data may spell a name otherwise. Where none does, 'Q1' is another column than 'q1', and must not get its key.
    has_exact_names = set(keys) <= set(map(str, table.columns))
    by_folded_name = {} if has_exact_names else {folded(name): key for name, key in keys.items()}
    table = table.copy(deep=False)
    for position, name in enumerate(table.columns):
        key = keys.get(str(name)) or by_folded_name.get(folded(name))
        if key is not None and not pd.api.types.is_numeric_dtype(column := table.iloc[:, position]):
            codes, distinct = pd.factorize(column.to_numpy(dtype=object))
            numbers = [_number(cells.tidy(cell), key, str(name)) for cell in distinct]
            table.isetitem(position, np.array([*numbers, np.nan])[codes])  # a missing cell has the code -1
    return table


def _number(cell: Any, key: Key, name: str) -> float:
    """A tidy cell's number. In new data, an answer that the key lacks can still bring a written number."""
    if cell is None:
        return np.nan
    answer = plain(cell)
    if answer in key:
        return key[answer]
    number, label = _number_and_label(answer)
    if scales.means_no_answer(label):
        return np.nan
    if number is None:
        raise PylinaError(f"Column '{name}' holds '{cell}', which the fit did not see. Give all answers in levels.")
    return number
