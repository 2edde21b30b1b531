"""Show which step a slow fit is in. No thread draws it, because only R's own may write to R's console."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

PATIENCE = 2.0  # seconds before anything is shown

_line: ContextVar[Any] = ContextVar("progress", default=None)


def is_wanted(progress: bool | None) -> bool:
    """By default, wherever a person is watching."""
    if progress is not None:
        return bool(progress)
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def progress_line(progress: bool | None) -> Iterator[None]:
    """Within this block, `tick` updates a progress line, if one is wanted."""
    if not is_wanted(progress):
        yield
        return
    from tqdm import tqdm

    with tqdm(bar_format="pylina: {desc} [{elapsed}]", delay=PATIENCE, miniters=1, leave=False) as line:
        token = _line.set(line)
        try:
            yield
        finally:
            _line.reset(token)


def tick(step: str | None = None) -> None:
    """Say that the work goes on, or that it has come to a new step."""
    if (line := _line.get()) is not None:
        if step is not None:
            line.set_description_str(step, refresh=False)
        line.update()
