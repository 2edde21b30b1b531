"""`read_table`."""

from __future__ import annotations

import pandas as pd

from pylina.base.errors import warn
from pylina.base.types import DecimalMark, FilePath, MissingCodes
from pylina.data.columns import without_codes
from pylina.data.files import read_file
from pylina.data.spss_weight import WEIGHT_BY


def read_table(
    path: FilePath,
    *,
    na_values: MissingCodes | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, SPSS, SAS, Stata, Parquet or R file, compressed or not, as pylina does.

    The encoding, delimiter, decimal mark and header row are detected. Whatever was guessed or skipped is reported as
    a `PylinaWarning`.

    Parameters
    ----------
    path : str or path
    na_values : value, list, or dict of these by column, optional
        Codes that stand for a missing value, such as -99.
    sheet : str, optional
        The Excel sheet or the table of an .RData file, where several hold data.
    encoding : str, optional
        The encoding of a text or SPSS file, such as "cp1250".
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it open.

    Returns
    -------
    DataFrame
    """
    table, notes = read_file(path, sheet=sheet, encoding=encoding, decimal=decimal)
    if name := table.attrs.get(WEIGHT_BY):
        notes.append(f"The file's WEIGHT BY names '{name}'. Pass weights='{name}' to be sure that a fit uses it.")
    warn(notes)
    return without_codes(table, na_values)
