"""Read a covariance or correlation matrix as people have it: whole or as a triangle, with or without names."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pylina.base.errors import PylinaError
from pylina.base.types import FilePath, Floats
from pylina.data import cells, containers, formats
from pylina.data.decoding import decode, existing_file
from pylina.data.files import read_file, reading_as
from pylina.data.names import default_names, folded

Grid = list[list[Any]]  # rows of tidy cells, which may differ in length

_DASHES = re.compile(r"[-\u2010-\u2015\u2212]+")  # what papers print on the diagonal
_ROW_NUMBER = re.compile(r"\(?\d+[.)]\s+")  # as in "1. Stress"
_SD = re.compile(r"s\.?d\.?|std\.? ?dev\.?|standard deviations?")
_MEAN = re.compile(r"m|means?")


@dataclass(frozen=True)
class Matrix:
    names: list[str]
    values: Floats  # symmetric; NaN where the table has no number
    notes: list[str]


def read(
    given: Any,
    expected: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Matrix:
    """From a file, a DataFrame or an array. `expected` names are variables, even if they read like 'M' or 'SD'."""
    if isinstance(given, Matrix):
        return given
    notes: list[str] = []
    if isinstance(given, str | os.PathLike):
        grid, notes = _grid_of_file(given, expected, sheet, encoding)
    elif isinstance(given, pd.DataFrame):
        grid = _grid_of_table(given)
    elif hasattr(given, "get_columns"):  # Polars
        grid = [list(given.columns), *map(list, given.rows())]
    elif isinstance(given, np.ndarray | list | tuple) and np.ndim(given[:1]) == 2:
        grid = [list(row) for row in given]
    else:
        raise PylinaError(
            f"sample_cov must be a DataFrame, a 2-D array, a path, or a dict of these, not this {type(given).__name__}."
        )
    names, values, layout_notes = _parsed(_trimmed(grid), expected, decimal)
    return Matrix(names, values, notes + layout_notes)


def _grid_of_file(
    path: FilePath, expected: Sequence[str], sheet: str | None, encoding: str | None
) -> tuple[Grid, list[str]]:
    """Text and spreadsheets are read cell by cell, since a triangle is no table of rows."""
    file = existing_file(path)
    kind = containers.format_of(file)
    if kind in ("xlsx", "xls"):
        with reading_as(kind, file):
            return formats.excel_cells(file, kind, sheet, expected), []
    if kind is not None or sheet is not None:
        table, notes = read_file(path, expected, sheet, encoding)
        return _grid_of_table(table), notes
    text, notes = decode(file.read_bytes(), file.name, encoding, expected)
    lines = text.splitlines()
    delimiter = next((mark for mark in "\t;" if mark in text), ",")
    # Between numbers that only spaces separate, a comma marks decimals.
    if delimiter == "," and ("," not in text or re.search(r"\d +[-+]?\d*,\d", text)):
        lines, delimiter = [_ROW_NUMBER.sub("", line.strip(), count=1) for line in lines], " "
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True)), notes


def _grid_of_table(table: pd.DataFrame) -> Grid:
    rows = table.to_numpy(dtype=object).tolist()
    header = [] if pd.api.types.is_numeric_dtype(table.columns) else [str(name) for name in table.columns]
    if all(cells.looks_numeric(label) for label in table.index):
        return [header, *rows]
    return [[None, *header], *([str(label), *row] for label, row in zip(table.index, rows, strict=True))]


def _trimmed(grid: Grid) -> Grid:
    """With tidy cells, and without empty rows or the empty cells that end a row."""
    rows = [[cells.tidy(cell) for cell in row] for row in grid]
    for row in rows:
        while row and row[-1] is None:
            row.pop()
    if len(rows := [row for row in rows if row]) < 2:
        raise PylinaError("sample_cov has fewer than two rows. Give one row of the matrix on each line.")
    return rows


def _bare(cell: Any) -> Any:
    """The cell without the stars of significance. A dash is an empty cell."""
    if not isinstance(cell, str):
        return cell
    return None if _DASHES.fullmatch(cell) else cells.tidy(cell.rstrip("*\u2020 ").replace("\u2013", "-"))


def _is_name(cell: Any) -> bool:
    return isinstance(cell, str) and any(map(str.isalpha, cell)) and not cells.looks_numeric(_bare(cell))


def _parsed(grid: Grid, expected: Sequence[str], decimal: str | None) -> tuple[list[str], Floats, list[str]]:
    header, labels, body = _split(grid)
    decimal = decimal or cells.decimal_mark(_bare(cell) for row in body for cell in row)
    values = np.full((len(body), max(len(header), *map(len, body))), np.nan)
    for k, row in enumerate(body):
        values[k, : len(row)] = [_number(cell, decimal, labels[k] if labels else f"row {k + 1}") for cell in row]

    variables = {*map(folded, expected)} | ({*map(folded, header)} & {*map(folded, labels)})

    def summaries(titles: list[str], pattern: re.Pattern[str]) -> list[int]:
        return [k for k, title in enumerate(map(folded, titles)) if pattern.fullmatch(title) and title not in variables]

    sd_rows, sd_columns = summaries(labels, _SD), summaries(header, _SD)
    rows = np.delete(np.arange(len(values)), sd_rows + summaries(labels, _MEAN))
    columns = np.delete(np.arange(values.shape[1]), sd_columns + summaries(header, _MEAN))
    if len(columns) - len(rows) not in (0, -1):  # without the diagonal, a triangle lacks its last column
        raise PylinaError(
            f"sample_cov has {len(rows)} rows and {len(columns)} columns of numbers, and a matrix is square. "
            "Give one row of the matrix on each line. Raw rows go in data."
        )
    square = np.full((len(rows), len(rows)), np.nan)
    square[:, : len(columns)] = values[np.ix_(rows, columns)]
    titles = [header[k] for k in columns if k < len(header)]
    names = [labels[k] for k in rows] if labels else titles if any(map(_is_name, titles)) else default_names(len(rows))
    if len(names) != len(rows):
        raise PylinaError(f"sample_cov has {len(rows)} rows but {len(names)} names. Name every variable.")
    if sorted(titles) == sorted(names) and len(set(names)) == len(names):
        square = square[:, [titles.index(name) for name in names]]

    matrix = _symmetric(square, names)
    if not (sd_rows or sd_columns):
        return names, matrix, []
    sd = values[rows, sd_columns[0]] if sd_columns else values[sd_rows[0], columns]
    if len(sd) != len(names) or not (sd > 0).all() or not np.allclose(np.diag(matrix), 1):
        raise PylinaError("With an SD, sample_cov must hold correlations, and a positive SD for each variable.")
    return names, matrix * np.outer(sd, sd), ["The correlations were turned into covariances by the table's SD."]


def _split(grid: Grid) -> tuple[list[str], list[str], Grid]:
    """The titles of the columns of numbers, the labels of the rows, and the rows. Either of the first may be empty."""
    has_labels = _is_name(grid[-1][0])
    first = grid[0]
    titles = first[1:] if has_labels else first
    numbers = [cells.number(cell, ".") for cell in first if not _is_name(cell) and cell is not None]
    counts_up = 1 < len(numbers) < len(grid) and numbers == list(range(1, len(numbers) + 1))
    has_header = any(map(_is_name, titles)) or counts_up or (has_labels and not _is_name(first[0]))
    body = grid[1:] if has_header else grid
    labels = [_ROW_NUMBER.sub("", str(row[0]), count=1) for row in body] if has_labels else []
    if has_header and has_labels and first[0] is not None:
        starts_a_column = first[0] in labels or not _is_name(first[0]) or _MEAN.fullmatch(folded(first[0]))
        titles = first if starts_a_column else titles  # spaces cannot mark an empty corner, and R writes none
    header = ["" if cell is None else str(cell) for cell in titles] if has_header else []
    return header, labels, [row[1:] for row in body] if has_labels else body


def _number(cell: Any, decimal: str | None, row: str) -> float:
    value = cells.number(_bare(cell), decimal)
    if value is None or np.isinf(value):
        raise PylinaError(
            f"sample_cov holds '{cell}' in {row}, which is no number. Keep only the names and the matrix, and put 1 in "
            "place of a reliability on the diagonal."
        )
    return value


def _symmetric(square: Floats, names: list[str]) -> Floats:
    """Fill in a triangle that is empty or all zeros, and the diagonal that a table of correlations leaves out."""
    above = np.triu(np.ones_like(square, dtype=bool), 1)
    for triangle in (above, above.T):
        if not np.nan_to_num(square[triangle]).any() and not np.isnan(square.T[triangle]).all():
            square = np.where(triangle, square.T, square)
    square = np.where(np.isnan(square), square.T, square)
    if np.isnan(np.diag(square)).all() and not (np.abs(square) > 1).any():
        np.fill_diagonal(square, 1.0)
    scale = np.sqrt(np.abs(np.outer(np.diag(square), np.diag(square))))
    for a, b in np.argwhere(np.abs(square - square.T) > 1e-6 * scale):
        raise PylinaError(
            f"sample_cov is not symmetric: it has both {square[a, b]:g} and {square[b, a]:g} for {names[a]} with "
            f"{names[b]}. Correct one, or keep only one triangle."
        )
    return (square + square.T) / 2
