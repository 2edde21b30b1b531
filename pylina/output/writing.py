"""Write a file whole or not at all."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from pylina.base.errors import PylinaError
from pylina.base.types import FilePath

_PICTURE_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff")


def writable(path: FilePath) -> Path:
    """The real path of a file that can be written, or an error that says why it cannot."""
    if not isinstance(path, str | os.PathLike):
        raise PylinaError(f"The path must be text or a Path, not {type(path).__name__}.")
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.exists() and not target.is_file():
        raise PylinaError(f"Cannot write '{path}': it is not a regular file. Give a file name.")
    if not target.parent.is_dir():
        raise PylinaError(f"Cannot write '{path}': its folder does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise PylinaError(f"Cannot write '{path}': its folder is read-only. Choose another.")
    return target


@contextmanager
def atomic(path: FilePath) -> Iterator[BinaryIO]:
    """An existing file is replaced only once the new one is complete and on disk."""
    target = writable(path)
    # In the target's folder, because a rename is atomic only within one file system.
    draft = target.with_name(f".pylina-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise PylinaError(f"Cannot write '{path}': {error.strerror or error}.") from None
    finally:
        draft.unlink(missing_ok=True)


def picture_format(path: FilePath) -> str:
    """The format that the file's suffix names."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in _PICTURE_FORMATS:
        raise PylinaError(f"Cannot tell a picture format from '{path}'. End the name in .png, .pdf or .svg.")
    return suffix
