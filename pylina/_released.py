"""Module paths that a release wrote into pickles and launch scripts, and where their names live now."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType

_MOVED: dict[str, dict[str, str]] = {
    "_cli": {"main": "cli.commands:main"},
    "_errors": {name: f"base.errors:{name}" for name in ("Alert", "PylinaError", "PylinaWarning")},
    "_estimators": {name: f"api.estimators:{name}" for name in ("LiNA", "MDLiNA")},
    "_factors": {name: f"api.factors:{name}" for name in ("Factors", "find_factors")},
    "_fit": {
        **{name: f"api.fit:{name}" for name in ("Fit", "diagnose", "load")},
        "Measurement": "results.fit:Measurement",
        "Record": "results.fit:Workings",
    },
    "_pipeline": {"lina": "api.lina:lina"},
    "_simulate": {name: f"api.simulation:{name}" for name in ("Simulation", "simulate")},
    "data.domains": {"Domain": "results.fit:Domain"},
    "inference": {},
    "inference.bootstrap": {name: f"api.bootstrap:{name}" for name in ("Bootstrap", "bootstrap")},
    "inference.tuning": {name: f"api.tuning:{name}" for name in ("Tuning", "tune")},
    "pipeline.scoring": {"Scorer": "pipeline.tables.row_scores:Scorer"},
}


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> object:
        target = _MOVED[self.__name__.removeprefix("pylina.")].get(name)
        if target is None:
            raise AttributeError(f"module '{self.__name__}' has no attribute '{name}'")
        module, new_name = target.split(":")
        return getattr(importlib.import_module(f"pylina.{module}"), new_name)

    def __reduce__(self) -> tuple[object, ...]:
        """joblib sends a script's function to its workers along with the submodules of `pylina` that it may use."""
        return importlib.import_module, (self.__name__,)


def register() -> None:
    """Make the old paths importable. Nothing is loaded until a name is asked for."""
    for path in _MOVED:
        sys.modules[f"pylina.{path}"] = _OldModule(f"pylina.{path}")
    sys.modules["pylina.inference"].__path__ = []  # it was a package
