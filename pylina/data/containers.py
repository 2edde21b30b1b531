"""Tell a file's format by its content, and unpack a compressed one."""

from __future__ import annotations

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from pylina.base.errors import PylinaError, listed

MOST_UNPACKED = 500_000_000  # bytes

_COMPRESSED: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
PACKED = (*_COMPRESSED, "zip")
_SIGNATURES = {
    "zip": (b"PK\x03\x04",),
    "gzip": (b"\x1f\x8b",),
    "bzip2": tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)),
    "xz": (b"\xfd7zXZ",),
    "xls": (b"\xd0\xcf\x11\xe0", b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00", b"\x09\x08"),
    "SPSS": (b"$FL2", b"$FL3"),
    "Parquet": (b"PAR1\x15",),
    "Stata": (b"<stata_dta>",),
    "SAS transport": (b"HEADER RECORD***",),
    "SAS": (bytes(12) + b"\xc2\xea\x81\x60",),
    "RData": (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n"),
    "R": (b"X\n\x00\x00\x00",),
}
_SUFFIXES = {".sav": "SPSS", ".zsav": "SPSS", ".dta": "Stata", ".parquet": "Parquet", ".rds": "R", ".xlsx": "xlsx"}
_UNSUPPORTED_SIGNATURES = {
    "a PDF": (b"%PDF",),
    "a Feather": (b"ARROW1", b"FEA1"),
    "an SQLite": (b"SQLite format 3",),
    "a MATLAB": (b"MATLAB 5.0", b"MATLAB 7.3"),
    "an HDF5": (b"\x89HDF",),
    "a NumPy": (b"\x93NUMPY",),
    "a 7-Zip": (b"7z\xbc\xaf",),
    "a RAR": (b"Rar!\x1a",),
    "a Zstandard": (b"\x28\xb5\x2f\xfd",),
    "an XML or HTML": (b"<?xml", b"<html", b"<HTML", b"<!DOCTYPE", b"<!doctype", b"<table"),
    "a JSON": (b'{"', b'[{"', b"[\n", b"{\n", b"[\r\n", b"{\r\n"),
}
_UNSUPPORTED_ZIP_MEMBERS = {
    "content.xml": "an OpenDocument",
    "xl/workbook.bin": "a binary Excel (.xlsb)",
    "word/document.xml": "a Word",
    "Index/Document.iwa": "an Apple Numbers",
    "xdata.json": "a jamovi or JASP",
    "analyses.json": "a JASP",
    "fit.json": "a saved pylina fit, for pylina.load, and no data",
}


def format_of(file: Path) -> str | None:
    """By content first, because exports often carry the wrong extension. None means text."""
    if not file.is_file():
        return None  # a pipe can be read only once
    with file.open("rb") as stream:
        start = stream.read(32)
    kind = next((kind for kind, signatures in _SIGNATURES.items() if start.startswith(signatures)), None)
    without_bom = start.removeprefix(b"\xef\xbb\xbf")
    unsupported = [what for what, signatures in _UNSUPPORTED_SIGNATURES.items() if without_bom.startswith(signatures)]
    if kind == "zip" and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            names = archive.namelist()
            size = sum(member.file_size for member in archive.infolist())
        unsupported = [what for member, what in _UNSUPPORTED_ZIP_MEMBERS.items() if member in names]
        if "[Content_Types].xml" in names:
            kind = "xlsx"
            _enforce_size_limit(size // 4, file)  # a sheet's XML is several times as long as the same cells in CSV
    elif kind == "zip" and file.suffix.lower() != ".zip":
        kind = "xlsx"  # most likely a workbook that was cut short, which its reader will report
    if unsupported:
        raise PylinaError(
            f"'{file.name}' is {unsupported[0]} file, which pylina does not read. Export the table as CSV."
        )
    return kind or _SUFFIXES.get(file.suffix.lower())


def unpack(file: Path, kind: str, folder: Path) -> Path:
    """Write the content into `folder`. It is counted as it comes, because a declared size may be false."""
    if kind != "zip":
        with _COMPRESSED[kind](file) as stream:
            return _copy_within_limit(stream, folder / (file.stem if Path(file.stem).suffix else file.name), file)
    with zipfile.ZipFile(file) as archive:
        paths = {member: PurePosixPath(member.filename) for member in archive.infolist() if not member.is_dir()}
        # macOS adds a hidden twin of each file that it zips.
        members = [member for member, path in paths.items() if not path.name.startswith(".")]
        tables = [member for member in members if paths[member].suffix.lower() in (".csv", ".tsv", *_SUFFIXES)]
        if len(chosen := tables or members) != 1:
            held = listed(member.filename for member in chosen) if chosen else "nothing"
            raise PylinaError(f"'{file.name}' holds {held}. Unzip it, and name the one file to read.")
        _enforce_size_limit(chosen[0].file_size, file)
        with archive.open(chosen[0]) as stream:
            return _copy_within_limit(stream, folder / Path(paths[chosen[0]].name).name, file)


def _copy_within_limit(stream: Any, target: Path, file: Path) -> Path:
    with target.open("wb") as copy:
        while chunk := stream.read(1 << 22):
            _enforce_size_limit(copy.tell() + len(chunk), file)
            copy.write(chunk)
    return target


def _enforce_size_limit(size: int, file: Path) -> None:
    if size > MOST_UNPACKED:
        raise PylinaError(
            f"'{file.name}' unpacks to more than the limit of {MOST_UNPACKED // 10**6} MB. If it really is that large, "
            "unpack it yourself, or save it as CSV."
        )
