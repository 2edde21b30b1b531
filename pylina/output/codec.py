"""Tables as JSON plus plain arrays, for the saved format."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pylina.base.errors import warn

Put = Callable[[NDArray[Any]], str]  # stores an array and returns its name
Get = Callable[[str], NDArray[Any]]  # the array of that name

# Cells that JSON lacks are saved as {tag: value}. By tag: the type, its encoder and its decoder.
# A datetime is also a date, so it must come first.
_TAGGED_TYPES: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "timestamp": (datetime.datetime, lambda value: value.isoformat(), pd.Timestamp),
    "date": (datetime.date, lambda value: value.isoformat(), datetime.date.fromisoformat),
    "tuple": (
        tuple,
        lambda value: [_encode_cell(cell) for cell in value],
        lambda cells: tuple(map(_decode_cell, cells)),
    ),
}
# Any other dtype that is saved cell by cell comes back as object.
_RESTORABLE_DTYPES = {
    "str",
    "string",
    "boolean",
    *(f"{kind}{bits}" for kind in ("Int", "UInt", "Float") for bits in (8, 16, 32, 64)),
}


def encode_table(table: pd.DataFrame, put: Put) -> dict[str, Any]:
    """Columns are stored by position, since their names may repeat and need not be text."""
    columns = [_encode_values(table.iloc[:, k], put) for k in range(table.shape[1])]
    return {"index": _encode_index(table.index, put), "header": _encode_index(table.columns, put), "columns": columns}


def decode_table(stored: dict[str, Any], get: Get) -> pd.DataFrame:
    columns = {k: pd.Series(_decode_values(column, get)) for k, column in enumerate(stored["columns"])}
    index = _decode_index(stored["index"], get)
    header = _decode_index(stored["header"], get)
    return pd.DataFrame(columns).set_axis(index).set_axis(header, axis=1)


def _encode_index(index: pd.Index, put: Put) -> dict[str, Any]:
    names = [_encode_cell(name) for name in index.names]
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": [index.start, index.stop, index.step]}
    levels = [_encode_values(index.get_level_values(k), put) for k in range(index.nlevels)]
    return {"names": names, "levels": levels, "multi": isinstance(index, pd.MultiIndex)}


def _decode_index(stored: dict[str, Any], get: Get) -> pd.Index:
    names = [_decode_cell(name) for name in stored["names"]]
    if "range" in stored:
        return pd.RangeIndex(*stored["range"], name=names[0])
    levels = [_decode_values(level, get) for level in stored["levels"]]
    return pd.MultiIndex.from_arrays(levels, names=names) if stored["multi"] else levels[0].rename(names[0])


def _encode_values(values: pd.Series | pd.Index, put: Put) -> dict[str, Any]:
    """One column or index level: as an array where NumPy can hold it without pickling, or else cell by cell."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biufMm":  # booleans, numbers, times and durations
        return {"array": put(values.to_numpy())}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {"array": put(pd.DatetimeIndex(values).tz_convert(None).to_numpy()), "zone": _zone_name(dtype.tz)}
    if isinstance(dtype, pd.PeriodDtype):
        return {"cells": list(values.astype(str)), "dtype": str(dtype)}
    if isinstance(dtype, pd.CategoricalDtype):
        codes = put(pd.Categorical(values).codes)
        return {"array": codes, "categories": _encode_values(dtype.categories, put), "ordered": bool(dtype.ordered)}
    cells = [_encode_cell(cell) for cell in values]
    return {"cells": cells, "dtype": str(dtype) if str(dtype) in _RESTORABLE_DTYPES else "object"}


def _decode_values(stored: dict[str, Any], get: Get) -> pd.Index:
    if "cells" in stored:
        cells = [_decode_cell(cell) for cell in stored["cells"]]
        if stored["dtype"].startswith("period["):
            return pd.PeriodIndex(cells, dtype=_period_dtype(stored["dtype"]))
        # pandas 2 has no "str" dtype; each version infers its own for text.
        dtype = None if stored["dtype"] == "str" and cells else stored["dtype"]
        return pd.Index(cells, dtype=dtype, tupleize_cols=False)
    array = get(stored["array"])
    if "categories" in stored:
        return pd.Index(pd.Categorical.from_codes(array, _decode_values(stored["categories"], get), stored["ordered"]))
    return (
        pd.DatetimeIndex(array, tz="UTC").tz_convert(_zone_from_name(stored["zone"]))
        if "zone" in stored
        else pd.Index(array)
    )


def _zone_name(zone: datetime.tzinfo) -> str:
    """Text from which `_zone_from_name` can rebuild the zone. A fixed offset's custom name alone would not do."""
    if isinstance(zone, datetime.timezone) and not re.fullmatch(r"UTC([-+]\d\d:\d\d)?", str(zone)):
        return f"tzoffset({str(zone)!r}, {zone.utcoffset(None).total_seconds():.0f})"
    return str(zone)


def _zone_from_name(name: str) -> datetime.tzinfo | str:
    """From a zone's key, or from the way that dateutil and pytz print theirs."""
    if offset := re.fullmatch(r"tzoffset\((?:None|['\"](.*)['\"]), (-?\d+)\)", name):
        shift = datetime.timedelta(seconds=int(offset[2]))
        return datetime.timezone(shift, offset[1]) if offset[1] else datetime.timezone(shift)
    if minutes := re.fullmatch(r"pytz.FixedOffset\((-?\d+)\)", name):
        return datetime.timezone(datetime.timedelta(minutes=int(minutes[1])))
    if file := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", name):
        name = file[1]
    try:
        return str(pd.DatetimeTZDtype(tz="UTC" if name == "tzutc()" else name).tz)
    except (KeyError, TypeError, ValueError, OSError):
        warn([f"The saved time zone {name} is not known here, so the same instants are given in UTC."])
        return "UTC"


def _period_dtype(name: str) -> pd.PeriodDtype:
    """pandas 2.2 renamed several frequencies, and each version refuses the other's names."""
    new_names = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
    renamed = {new: old for old, new in new_names.items()} if pd.__version__.startswith("2.1.") else new_names
    return pd.PeriodDtype(re.sub(r"(?<=[\[\d])[A-Za-z]+", lambda unit: renamed.get(unit[0], unit[0]), name))


def _encode_cell(cell: Any) -> Any:
    """One value as JSON. Every kind of missing value becomes None."""
    cell = cell.item() if isinstance(cell, np.number | np.bool_) else cell
    if cell is None or isinstance(cell, str | int) or (isinstance(cell, float) and np.isfinite(cell)):
        return cell
    if pd.isna(cell) is True:  # for a list it would be an array
        return None
    for tag, (kind, encode, _) in _TAGGED_TYPES.items():
        if isinstance(cell, kind):
            return {tag: encode(cell)}
    warn([f"Index labels of the type {type(cell).__name__} are saved as text."])
    return str(cell)


def _decode_cell(cell: Any) -> Any:
    if not isinstance(cell, dict):
        return cell
    ((tag, value),) = cell.items()
    _, _, decode = _TAGGED_TYPES[tag]
    return decode(value)
