"""Choose the CFA engine, and run it on every domain."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata

from pylina.base.errors import Alert, PylinaError
from pylina.base.version import VERSION
from pylina.data.cleaning import in_domain
from pylina.measurement.cfa import Cfa, fit_cfa
from pylina.measurement.sample import standardise
from pylina.rbridge import session
from pylina.results.fit import Domain

_fallback_announced = False


def choose_engine(engine: str) -> tuple[str, list[str]]:
    global _fallback_announced
    problem = None if engine == "native" else session.lavaan_problem()
    if problem is None:
        return "native" if engine == "native" else "lavaan", []
    if engine == "lavaan":
        raise PylinaError(
            f"lavaan cannot be used: {problem}. Run `pylina doctor` for the cure, or use engine='native'."
        )
    note = f"The CFA was fitted by the native engine, because {problem}. `pylina doctor` says how to set up lavaan."
    first, _fallback_announced = not _fallback_announced, True
    return "native", [Alert(note) if first else note]


def measure(domains: Sequence[Domain], engine: str, check_identified: bool = True) -> list[Cfa]:
    cfas = []
    for domain in domains:
        try:
            cfas.append(
                fit_cfa(domain.model, standardise(domain.model.columns, domain.values), engine, check_identified)
            )
        except PylinaError as error:
            raise PylinaError(f"{in_domain(domain.label, len(domains))}{error}") from None
    return cfas


def versions(engine: str) -> dict[str, str]:
    return {**_package_versions(), **(session.versions() if engine == "lavaan" else {})}


@cache
def _package_versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pandas")}
    return {"pylina": VERSION, "python": platform.python_version(), **libraries}
