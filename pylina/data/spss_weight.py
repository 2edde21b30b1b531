"""Find the column that an SPSS file's WEIGHT BY names, which pyreadstat does not report."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from pathlib import Path

WEIGHT_BY = "pylina_weight_by"  # the key of a table's `attrs` that holds the column's name

_HEADER_BYTES, _LAYOUT_AT, _WEIGHT_INDEX_AT = 176, 64, 76
_VARIABLE_RECORD, _NUMERIC = 2, 0


def weight_column(file: Path, numeric_columns: Sequence[str]) -> str | None:
    """The header counts the dictionary's records, of which a text column takes one for each 8 bytes."""
    with file.open("rb") as stream:
        header = stream.read(_HEADER_BYTES)
        order = "<" if struct.unpack_from("<i", header, _LAYOUT_AT)[0] in (2, 3) else ">"
        (weight_index,) = struct.unpack_from(f"{order}i", header, _WEIGHT_INDEX_AT)
        numeric_seen, width = 0, None
        for _ in range(weight_index):
            record, width, has_label, missing_codes = struct.unpack(f"{order}4i16x", stream.read(32))
            if record != _VARIABLE_RECORD:
                return None
            if has_label:
                (length,) = struct.unpack(f"{order}i", stream.read(4))
                stream.read(length + -length % 4)  # padded to whole words
            stream.read(8 * abs(missing_codes))
            numeric_seen += width == _NUMERIC
    return numeric_columns[numeric_seen - 1] if width == _NUMERIC else None
