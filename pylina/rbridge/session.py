"""The way into R. This is the only module that imports rpy2, and it does so on first use."""

from __future__ import annotations

import contextlib
import io
import logging
import os
import shutil
import threading
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from importlib import resources, util
from typing import Any

from pylina.base.errors import PylinaError

Bridge = Callable[[dict[str, Any]], Mapping[str, Any]]

_lock = threading.RLock()  # embedded R is not thread-safe
_callback: Bridge | None = None
_started_in: int | None = None


class RError(PylinaError):
    """R could not be reached, or stopped with an error."""


def bridge_source() -> str:
    return resources.files("pylina.rbridge").joinpath("bridge.R").read_text(encoding="utf-8")


def use_callback(callback: Bridge) -> None:
    """Send requests to the R session that hosts this Python. rpy2 would abort that session."""
    global _callback
    _callback = callback
    _versions.cache_clear()


def call(task: str, **request: Any) -> dict[str, list[Any]]:
    """Run one task of `bridge.R`, in the hosting R session or else in an embedded R."""
    with _lock:
        bridge = _callback or _embedded()
        if isinstance(bridge, str):
            raise RError(bridge)
        if _callback is None and _started_in != os.getpid():
            raise RError("R was started before this process was forked, and cannot be used in it")
        reply = {key: list(value) for key, value in bridge({"task": task, **request}).items()}
    if "error" in reply:
        raise RError(" ".join(str(reply["error"][0]).split()))
    return reply


def lavaan_problem() -> str | None:
    """Why lavaan cannot be used, or None when it can."""
    if _callback is None and _started_in not in (None, os.getpid()):
        return "R cannot be used in a forked process"
    versions_or_problem = _versions()
    return versions_or_problem if isinstance(versions_or_problem, str) else None


def versions() -> dict[str, str]:
    """Of R and lavaan; empty where they cannot be used."""
    versions_or_problem = _versions()
    return {} if isinstance(versions_or_problem, str) else versions_or_problem


@cache
def _versions() -> dict[str, str] | str:
    try:
        reply = call("version")
    except RError as error:
        return "the R package lavaan is not installed" if "no package called" in str(error) else str(error)
    return {"R": reply["r"][0], "lavaan": reply["lavaan"][0]}


@cache
def _embedded() -> Bridge | str:
    """The bridge function in an embedded R, or the reason that there is none."""
    global _started_in
    if "R_SESSION_INITIALIZED" in os.environ and util.find_spec("rpycall") is not None:
        return "Python is running inside R; use pylina's R package there"
    if not (shutil.which("R") or os.environ.get("R_HOME") or os.name == "nt"):
        return "R is not installed, or not on the PATH"
    if util.find_spec("rpy2") is None:
        return "the Python package rpy2 is not installed"
    logger = logging.getLogger("rpy2")
    level, library_path = logger.level, os.environ.get("LD_LIBRARY_PATH")
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            bridge = _start()
    except Exception as error:  # a mismatched rpy2 fails with whatever cffi raises
        return f"rpy2 could not start R ({' '.join(str(error).split())[:200]})"
    finally:
        logger.setLevel(level)
        # rpy2 puts the system's library folders first, and a worker process would then load the wrong libpython.
        os.environ["LD_LIBRARY_PATH"] = library_path or ""
        if library_path is None:
            del os.environ["LD_LIBRARY_PATH"]
    _started_in = os.getpid()
    return bridge


def _start() -> Bridge:
    """Start the embedded R, and wrap the function of `bridge.R` so that it takes and gives Python values."""
    import signal

    from rpy2 import rinterface

    interrupt = signal.getsignal(signal.SIGINT)
    rinterface.initr()
    if threading.current_thread() is threading.main_thread() and interrupt is not None:
        signal.signal(signal.SIGINT, interrupt)  # rpy2 replaces the handler
    function: Any = rinterface.evalr(bridge_source())

    def vector(value: Any) -> Any:
        values = value if isinstance(value, list) else [value]
        is_text = bool(values) and isinstance(values[0], str)
        return rinterface.StrSexpVector(values) if is_text else rinterface.FloatSexpVector(values)

    def bridge(request: dict[str, Any]) -> dict[str, Any]:
        reply = function(rinterface.baseenv["list"](**{key: vector(value) for key, value in request.items()}))
        return {key: [cell[0] for cell in cells] for key, cells in zip(reply.names, reply, strict=True)}

    return bridge
