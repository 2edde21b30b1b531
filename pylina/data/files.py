"""Read a data file of any supported format."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pylina.base.errors import PylinaError, one_of
from pylina.base.types import FilePath
from pylina.data import formats
from pylina.data.decoding import decode, existing_file
from pylina.data.delimited import read_delimited

_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"PAR1\x15": "Parquet",
    b"<stata_dta>": "Stata",
}
_SUFFIXES = {".sav": "SPSS", ".zsav": "SPSS", ".dta": "Stata", ".parquet": "Parquet", ".rds": "R", ".xlsx": "xlsx"}


def read_file(
    path: FilePath,
    expected: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """The table and notes on how it was read. The `expected` column names settle the encoding, sheet and header."""
    if not isinstance(path, str | os.PathLike):
        raise PylinaError(f"The path must be text or a Path, not {type(path).__name__}.")
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    file = existing_file(path)
    kind = _format(file)
    if sheet is not None and kind not in ("xlsx", "xls"):
        raise PylinaError(f"'{file.name}' is not an Excel file, so it has no sheets. Leave the sheet out.")
    if kind is None:
        text, notes = decode(file.read_bytes(), file.name, encoding, expected)
        table, more = read_delimited(text, file.name, decimal, expected)
        return table, notes + more
    try:
        if kind in ("xlsx", "xls"):
            return formats.read_excel(file, "openpyxl" if kind == "xlsx" else "xlrd", sheet, decimal, expected)
        if kind == "SPSS":
            return formats.read_spss(file, encoding), []
        return {"Stata": formats.read_stata, "Parquet": formats.read_parquet, "R": formats.read_rds}[kind](file), []
    except (PylinaError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise PylinaError(
            f"'{file.name}' cannot be read as {kind} ({error}). Save it again, or export it as CSV."
        ) from None


def _format(file: Path) -> str | None:
    """By content first, because exports often carry the wrong extension. None means text."""
    if not file.is_file():
        return None  # a pipe can be read only once
    with file.open("rb") as stream:
        start = stream.read(16)
    by_content = (kind for signature, kind in _SIGNATURES.items() if start.startswith(signature))
    return next(by_content, _SUFFIXES.get(file.suffix.lower()))
