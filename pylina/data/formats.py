"""Readers for the binary formats: Excel, SPSS, Stata, Parquet and R."""

from __future__ import annotations

import importlib
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pylina.base import install
from pylina.base.errors import PylinaError, counted, listed
from pylina.data import cells
from pylina.data.layout import HEAD_ROWS, find_layout, finish
from pylina.data.names import folded
from pylina.rbridge import session


def _library(module: str, extra: str, file: Path) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise PylinaError(
            f"Reading '{file.name}' needs {module}, from pylina's '{extra}' extra. Run: {install.extra_command(extra)}"
        ) from None


def read_excel(
    file: Path, engine: str, sheet: str | None, decimal: str | None, expected: Sequence[str]
) -> tuple[pd.DataFrame, list[str]]:
    _library(engine, "excel", file)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl remarks on styles and validation rules
        content = io.BytesIO(file.read_bytes())  # openpyxl would otherwise judge the file by its extension
        sheets = pd.read_excel(content, sheet_name=None, header=None, dtype=object, engine=engine, na_filter=False)
    heads = {
        name: [[cells.tidy(cell) for cell in row] for row in grid.head(HEAD_ROWS).to_numpy()]
        for name, grid in sheets.items()
    }
    name = _choose_sheet(heads, sheet, expected, file)
    layout = find_layout(heads[name], file.name, expected)
    decimal = decimal or cells.decimal_mark(cell for row in heads[name][layout.first_row :] for cell in row)
    table, notes = finish(sheets[name].iloc[layout.first_row :], layout, file.name, decimal)
    chosen = [f"Read the sheet '{name}' of '{file.name}'."] if len(sheets) > 1 and sheet is None else []
    if errors := int(sheets[name].isna().to_numpy().sum()):  # an empty cell arrives as "", not as NaN
        notes.append(f"A spreadsheet error such as #DIV/0! was read as missing in {counted(errors, 'cell')}.")
    return table, chosen + notes


def _choose_sheet(heads: dict[str, list[list[Any]]], sheet: str | None, expected: Sequence[str], file: Path) -> str:
    if sheet is not None:
        if sheet not in heads:
            raise PylinaError(f"'{file.name}' has no sheet {sheet!r}. Its sheets are {listed(heads)}.")
        return sheet
    tables = [name for name, rows in heads.items() if sum(sum(map(cells.looks_numeric, row)) > 1 for row in rows) > 4]
    wanted = {folded(name) for name in expected}
    matching = [name for name in tables if wanted <= {folded(cell) for row in heads[name][:30] for cell in row}]
    candidates = matching or tables or list(heads)[:1]
    if len(candidates) > 1:
        raise PylinaError(
            f"'{file.name}' has data on several sheets: {listed(candidates)}. Choose one with --sheet, "
            "or with read_table(path, sheet=...)."
        )
    return candidates[0]


def read_spss(file: Path, encoding: str | None) -> pd.DataFrame:
    """User-missing codes become missing, and labelled items stay numeric."""
    return _library("pyreadstat", "spss", file).read_sav(str(file), user_missing=False, encoding=encoding)[0]


def read_stata(file: Path) -> pd.DataFrame:
    return pd.read_stata(file, convert_categoricals=False)


def read_parquet(file: Path) -> pd.DataFrame:
    _library("pyarrow", "parquet", file)
    return pd.read_parquet(file)


def read_rds(file: Path) -> pd.DataFrame:
    try:
        reply = session.call("rds", path=str(file))
    except session.RError as error:
        raise PylinaError(
            f"Cannot read '{file.name}' through R: {error}. Run `pylina doctor`, or save the table as CSV."
        ) from None
    columns = {}
    for k in range(1, len(reply["names"]) + 1):
        column = pd.Series(reply[f"column{k}"]).replace("", np.nan)
        levels = reply.get(f"levels{k}")
        columns[k] = column.astype(pd.CategoricalDtype(levels, ordered=True)) if levels else column
    return pd.DataFrame(columns).set_axis(reply["names"], axis=1)
