"""Find the causal graph among latent factors, and which of its arrows the data support.

The names below are the whole public interface. Each is imported on first use, which keeps `import pylina` quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from pylina._errors import PylinaError, PylinaWarning
from pylina._version import VERSION

if TYPE_CHECKING:
    from pylina._estimators import LiNA, MDLiNA
    from pylina._factors import Factors, find_factors
    from pylina._fit import Fit, Measurement, diagnose, load
    from pylina._pipeline import lina
    from pylina._simulate import Simulation, simulate
    from pylina.data.files import read_table
    from pylina.inference.bootstrap import Bootstrap, bootstrap
    from pylina.inference.tuning import Tuning, tune

__version__ = VERSION
__all__ = [
    "Bootstrap",
    "Factors",
    "Fit",
    "LiNA",
    "MDLiNA",
    "Measurement",
    "PylinaError",
    "PylinaWarning",
    "Simulation",
    "Tuning",
    "bootstrap",
    "diagnose",
    "find_factors",
    "lina",
    "load",
    "read_table",
    "simulate",
    "tune",
]

_MODULES = {
    "_estimators": ("LiNA", "MDLiNA"),
    "_factors": ("Factors", "find_factors"),
    "_fit": ("Fit", "Measurement", "diagnose", "load"),
    "_pipeline": ("lina",),
    "_simulate": ("Simulation", "simulate"),
    "data.files": ("read_table",),
    "inference.bootstrap": ("Bootstrap", "bootstrap"),
    "inference.tuning": ("Tuning", "tune"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"pylina.{module}"), name)
    raise AttributeError(f"module 'pylina' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
