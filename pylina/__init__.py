"""Find the causal graph among latent factors, and which of its arrows the data support.

The names below are the whole public interface. Each is imported on first use, which keeps `import pylina` quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from pylina import _released
from pylina.base.errors import PylinaError, PylinaWarning
from pylina.base.version import VERSION

if TYPE_CHECKING:
    from pylina.api.bootstrap import Bootstrap, bootstrap
    from pylina.api.comparison import Comparison, compare
    from pylina.api.estimators import LiNA, MDLiNA
    from pylina.api.factors import Factors, find_factors
    from pylina.api.fit import Fit, diagnose, load
    from pylina.api.lina import lina
    from pylina.api.reading import read_table
    from pylina.api.simulation import Simulation, simulate
    from pylina.api.tuning import Tuning, tune
    from pylina.results.fit import Measurement

__version__ = VERSION
__all__ = [
    "Bootstrap",
    "Comparison",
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
    "compare",
    "diagnose",
    "find_factors",
    "lina",
    "load",
    "read_table",
    "simulate",
    "tune",
]

_MODULES = {
    "api.bootstrap": ("Bootstrap", "bootstrap"),
    "api.comparison": ("Comparison", "compare"),
    "api.estimators": ("LiNA", "MDLiNA"),
    "api.factors": ("Factors", "find_factors"),
    "api.fit": ("Fit", "diagnose", "load"),
    "api.lina": ("lina",),
    "api.reading": ("read_table",),
    "api.simulation": ("Simulation", "simulate"),
    "api.tuning": ("Tuning", "tune"),
    "results.fit": ("Measurement",),
}

_released.register()


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"pylina.{module}"), name)
    raise AttributeError(f"module 'pylina' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
