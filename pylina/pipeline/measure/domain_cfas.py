"""Choose the CFA engine, and run it on every domain."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib import metadata

import numpy as np

from pylina.base.errors import Alert, PylinaError
from pylina.base.version import VERSION
from pylina.data.cleaning import in_domain
from pylina.measurement import measured
from pylina.measurement.measured import Measured, Plan
from pylina.pipeline.measure.item_treatment import mask_of, with_far_codes
from pylina.pipeline.options import PENALISED_METHODS, Options
from pylina.rbridge import session
from pylina.results.fit import Domain

# Draws of the hidden responses. More would cost time and add little.
_FEWEST_DRAWS, _MOST_DRAWS = 3, 12  # resampling the rows adds far more noise than the fewest leave
_STACKED_ROWS = 12_000
_MOST_ROWS_FOR_SEVERAL = 100_000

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


def measure(domains: Sequence[Domain], ordinal: set[str], options: Options, engine: str) -> list[Measured]:
    draws = _draw_count(domains, options)
    plans = [
        Plan(
            mask_of(own, ordinal),
            None,
            options.ordered is not False and not with_far_codes(own),
            draws,
            _reach(options),
        )
        for own in domains
    ]
    return _measured(domains, plans, engine, first_fit=True)


def with_decisions(domain: Domain, found: Measured) -> Domain:
    added = found.reported.model.terms[len(domain.model.terms) :]
    return replace(domain, treatments=found.treatments, added_terms=added)


def measure_again(domains: Sequence[Domain], options: Options, is_resample: bool = False) -> list[Measured]:
    """Keep to what the fit decided. The native engine gives lavaan's estimates faster, and is safe in a worker."""
    plans, draws = [], min(_draw_count(domains, options), _FEWEST_DRAWS if is_resample else _MOST_DRAWS)
    for domain in domains:
        treatments = np.array(domain.treatments or ["continuous"] * len(domain.model.columns))
        plans.append(
            Plan(
                treatments == "graded",
                treatments == "straightened",
                options.ordered is not False,
                draws,
                _reach(options),
                is_resample,
            )
        )
    extended = [replace(own, model=own.fitted_model) for own in domains]
    return _measured(extended, plans, "native", first_fit=False)


def _reach(options: Options) -> int:
    return 2 if options.lags == "auto" else options.lags


def _draw_count(domains: Sequence[Domain], options: Options) -> int:
    rows = sum(len(domain.rows) for domain in domains)
    if rows > _MOST_ROWS_FOR_SEVERAL:
        return 1
    wanted = _FEWEST_DRAWS if options.method in PENALISED_METHODS else round(_STACKED_ROWS / rows)
    return min(max(wanted, _FEWEST_DRAWS), _MOST_DRAWS)


def _measured(domains: Sequence[Domain], plans: Sequence[Plan], engine: str, first_fit: bool) -> list[Measured]:
    found = []
    for domain, plan in zip(domains, plans, strict=True):
        try:
            found.append(measured.measure(domain.model, domain.values, domain.design, plan, engine, first_fit))
        except PylinaError as error:
            raise PylinaError(f"{in_domain(domain.label, len(domains))}{error}") from None
    return found


def versions(engine: str) -> dict[str, str]:
    return {**_package_versions(), **(session.versions() if engine == "lavaan" else {})}


@cache
def _package_versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pandas")}
    return {"pylina": VERSION, "python": platform.python_version(), **libraries}
