"""Turn one column of any type into numbers, or say which cell prevents it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from pylina.base.errors import PylinaError, listed
from pylina.base.types import Floats
from pylina.data import cells
from pylina.data.names import folded, locate


def row_name(index: pd.Index, position: int) -> str:
    """A row as a message names it: counted from 1, with its index label where that says more."""
    label = index[position]
    if isinstance(index, pd.RangeIndex) and label == position:
        return f"row {position + 1}"
    return f"row {position + 1} (index {label})"


def to_numbers(column: pd.Series, name: str) -> Floats:
    """Floats, with NaN for missing. Ordered categories that are no numbers count 1, 2, 3, ... in their order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = cells.typed(pd.Series(column.cat.categories, dtype=object), None)
        if column.cat.ordered and not types.is_float_dtype(levels):
            return np.where(column.cat.codes < 0, np.nan, column.cat.codes + 1.0)
    if not types.is_numeric_dtype(column) or types.is_complex_dtype(column):
        column = _parsed(column, name)
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if (infinite := np.abs(values) > 1e150).any():
        first = int(np.argmax(infinite))
        raise PylinaError(
            f"Column '{name}' holds {values[first]} in {row_name(column.index, first)}, which is infinite or too large "
            "to square. Correct the value, or make it missing."
        )
    return values


def to_labels(column: pd.Series) -> pd.Series:
    """A column that names domains or clusters, without stray spaces. A blank is missing, and no other word is."""
    if isinstance(column.dtype, pd.CategoricalDtype) or types.is_numeric_dtype(column):
        return column
    return column.map(lambda cell: (cell.strip() or None) if isinstance(cell, str) else cells.tidy(cell))


def _parsed(column: pd.Series, name: str) -> pd.Series:
    """A column of text or objects as floats, or an error that names the first bad cell and the likely cure."""
    try:
        column = cells.typed(column.astype(object), None)
    except TypeError:  # cells that hold lists
        raise PylinaError(f"Column '{name}' holds lists or other objects. Give it one number per row.") from None
    if types.is_float_dtype(column):
        return column
    position, cell = next((k, cell) for k, cell in enumerate(column) if not isinstance(cell, float))
    if cells.looks_numeric(cell) and cells.number(cell, ",") is not None:
        cure = "Its comma may mark decimals or thousands: say which with --decimal, or read_table(path, decimal=...)."
    elif (words := column[[isinstance(value, str) for value in column]]).nunique() > 1:
        quoted_words = listed((f"'{word}'" for word in sorted(set(words))), 15)
        cure = f"Its words are {quoted_words}. Give their order in levels, lowest first, or list them in na_values."
    else:
        cure = "Recode the column as numbers, or list the value in na_values if it means 'missing'."
    raise PylinaError(
        f"Column '{name}' holds '{cell}' in {row_name(column.index, position)}, which is no number. {cure}"
    )


def without_codes(table: pd.DataFrame, na_values: Any, label_names: Sequence[str] = ()) -> pd.DataFrame:
    """A copy in which the given codes are missing."""
    if na_values is None:
        return table
    names = [str(name) for name in table.columns]
    label_positions = [k for k, name in enumerate(names) if folded(name) in map(folded, label_names)]
    if isinstance(na_values, Mapping):
        codes_by_position = {locate(str(name), names, "In na_values, "): codes for name, codes in na_values.items()}
    else:
        codes_by_position = dict.fromkeys(range(len(names)), na_values)
    table = table.copy(deep=False)
    for position, given in codes_by_position.items():
        codes = list(given) if types.is_list_like(given) else [given]
        # A code that was given as text, such as '-99' on the command line, must match the number too.
        codes += [value for code in codes if (value := cells.number(cells.tidy(code), None)) is not None]
        column = table.iloc[:, position]
        try:
            as_numbers = column if types.is_numeric_dtype(column) else cells.typed(column.astype(object), None)
        except TypeError:  # cells that hold lists
            continue
        is_code = as_numbers.isin(codes)
        if is_code.any():
            column = column.mask(is_code)
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = column.cat.remove_categories([level for level in column.cat.categories if level in codes])
            # With a word such as 'refused' gone, the rest may be numbers. Labels keep their spelling.
            table.isetitem(position, column if position in label_positions else cells.typed(column, None))
    return table
