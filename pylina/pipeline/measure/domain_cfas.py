"""Choose the CFA engine, and run it on every domain."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib import metadata

import numpy as np

from pylina.base.errors import Alert, PylinaError
from pylina.base.limits import rows_for_cfa
from pylina.base.version import VERSION
from pylina.data.cleaning import domain_prefix
from pylina.measurement import imputed, measured
from pylina.measurement.measured import Measured, Plan
from pylina.measurement.ordinal.latent_responses import Starts
from pylina.measurement.shared import by_lavaan
from pylina.measurement.shared import measured as shared
from pylina.measurement.shared.family import families
from pylina.measurement.shared.measured import Member
from pylina.pipeline.measure.item_treatment import mask_of, with_far_codes
from pylina.pipeline.options import PENALISED_METHODS, Options
from pylina.rbridge import session
from pylina.results.fit import Domain

# Draws of the latent responses. More would cost time and add little.
_FEWEST_DRAWS, _MOST_DRAWS = 3, 12  # resampling the rows adds far more noise than the fewest leave
_STACKED_ROWS = 12_000
_MOST_ROWS_FOR_SEVERAL = 100_000

_fallback_announced = False


def choose_engine(engine: str) -> tuple[str, list[str]]:
    """The engine to use, and notes. A fallback from lavaan is an alert only the first time in a process."""
    global _fallback_announced
    problem = None if engine == "native" else session.lavaan_problem()
    if problem is None:
        return "native" if engine == "native" else "lavaan", []
    if engine == "lavaan":
        raise PylinaError(
            f"lavaan cannot be used: {problem}. Run `pylina doctor` for the cure, or use engine='native'."
        )
    note = f"The CFA was fitted by the native engine, because {problem}. `pylina doctor` says how to set up lavaan."
    first = not _fallback_announced
    _fallback_announced = True
    return "native", [Alert(note) if first else note]


def engine_for(domains: Sequence[Domain], ordinal: set[str], options: Options) -> tuple[str, list[str]]:
    """As `choose_engine`. Only where lavaan was asked for by name does R start for a shared model."""
    shared_by = sharing(domains, options)
    if options.engine != "lavaan" and sum(map(len, shared_by)) == len(domains):
        return "native", []
    engine, notes = choose_engine(options.engine)
    native = [
        m for family in shared_by if not _suits_lavaan([domains[m] for m in family], ordinal, options) for m in family
    ]
    if native and engine == "lavaan":
        notes.append(
            "The shared measurement model was fitted by the native engine. With engine='lavaan', lavaan gets one of a "
            "few large domains with continuous, complete and unclustered answers. With invariance='none' it fits each."
        )
    return "native" if len(native) == len(domains) else engine, notes


def _suits_lavaan(family: Sequence[Domain], ordinal: set[str], options: Options) -> bool:
    """Whether it was asked for, and can quickly fit the very same model from the domains' covariances."""
    is_plain = not (options.cluster or options.imputation or ordinal & set(family[0].model.items))
    is_small = sum(len(domain.model.columns) for domain in family) <= by_lavaan.MOST_COLUMNS
    are_complete = all(len(d.rows) >= rows_for_cfa(d.values.shape[1]) and not np.isnan(d.values).any() for d in family)
    return options.engine == "lavaan" and is_plain and is_small and are_complete


def measure(domains: Sequence[Domain], ordinal: set[str], options: Options, engine: str) -> list[Measured]:
    draws = _draw_count(domains, options)
    plans = [
        Plan(
            ordinal=mask_of(domain, ordinal),
            straightened=None,
            examine=examines_scales(domain, options),
            draws=draws,
            reach=_reach(options),
        )
        for domain in domains
    ]
    return _measured(domains, plans, options, engine, first_fit=True)


def with_decisions(domain: Domain, phase_one: Measured) -> Domain:
    """The domain with the item treatments and the added terms that Phase I chose, for a refit to keep to."""
    added = phase_one.reported.model.terms[len(domain.model.terms) :]
    return replace(domain, treatments=phase_one.treatments, added_terms=added)


def measure_again(
    domains: Sequence[Domain],
    options: Options,
    examined: Sequence[bool] | None = None,
    starts: Sequence[Starts | None] = (),
) -> list[Measured]:
    """Keep to what the fit decided. The native engine gives lavaan's estimates faster, and is safe in a worker.

    Resampled domains come with `examined`: what `examines_scales` said of the fit's own, whose rows they may lack.
    They may come with `starts` too.
    """
    is_resample = examined is not None
    if examined is None:
        examined = [examines_scales(domain, options) for domain in domains]
    draws = min(_draw_count(domains, options), _FEWEST_DRAWS if is_resample else _MOST_DRAWS)
    plans = []
    for m, (domain, examine) in enumerate(zip(domains, examined, strict=True)):
        treatments = np.array(domain.treatments or ["continuous"] * len(domain.model.columns))
        plans.append(
            Plan(
                ordinal=treatments == "graded",
                straightened=treatments == "straightened",
                examine=examine,
                draws=draws,
                reach=_reach(options),
                is_resample=is_resample,
                starts=starts[m] if starts else None,
            )
        )
    extended = [replace(domain, model=domain.fitted_model) for domain in domains]
    return _measured(extended, plans, options, "native", first_fit=False)


def examines_scales(domain: Domain, options: Options) -> bool:
    """A stray code such as -99 would pass for a stretched scale or a skewed error."""
    return options.ordered is not False and not with_far_codes(domain)


def _reach(options: Options) -> int:
    """Over how many lags the drawn latent responses must keep their autocorrelation."""
    return 2 if options.lags == "auto" else options.lags


def _draw_count(domains: Sequence[Domain], options: Options) -> int:
    """How often to draw the latent responses and the missing values: the fewer the rows, the more draws."""
    rows = sum(len(domain.rows) for domain in domains)
    if rows > _MOST_ROWS_FOR_SEVERAL:  # what gaps cost shows only between draws
        return 2 if any(np.isnan(domain.values).any() for domain in domains) else 1
    wanted = _FEWEST_DRAWS if options.method in PENALISED_METHODS else round(_STACKED_ROWS / rows)
    return min(max(wanted, _FEWEST_DRAWS), _MOST_DRAWS)


def sharing(domains: Sequence[Domain], options: Options) -> list[list[int]]:
    """The families of domains that share a measurement model."""
    models = [domain.model for domain in domains]
    return [] if options.invariance == "none" else families(models, options.invariance == "metric")


def _measured(
    domains: Sequence[Domain], plans: Sequence[Plan], options: Options, engine: str, first_fit: bool
) -> list[Measured]:
    is_imputed = domains[0].imputations is not None
    values = [domain.values if domain.imputations is None else domain.imputations.values for domain in domains]
    by_domain: dict[int, Measured] = {}
    for family in sharing(domains, options):
        members = [
            Member(domains[m].model, values[m], domains[m].design, replace(plans[m], is_shared=True)) for m in family
        ]
        may_free, first = options.invariance == "auto", members[0]
        ordinal = set(np.array(first.model.columns)[first.plan.ordinal])
        family_engine = engine if _suits_lavaan([domains[m] for m in family], ordinal, options) else "native"
        if is_imputed:
            by_domain |= zip(family, shared.measure_imputed(members, may_free, first_fit), strict=True)
        else:
            by_domain |= zip(family, shared.measure(members, may_free, first_fit, family_engine), strict=True)
    measure_domain = imputed.measure if is_imputed else measured.measure
    for m, domain in enumerate(domains):
        try:
            if m not in by_domain:
                by_domain[m] = measure_domain(domain.model, values[m], domain.design, plans[m], engine, first_fit)
        except PylinaError as error:
            raise PylinaError(f"{domain_prefix(domain.label, len(domains))}{error}") from None
    return [replace(by_domain[m], held_fixed=domain.held_fixed) for m, domain in enumerate(domains)]


def versions(engine: str) -> dict[str, str]:
    return {**_package_versions(), **(session.versions() if engine == "lavaan" else {})}


@cache
def _package_versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pandas")}
    return {"pylina": VERSION, "python": platform.python_version(), **libraries}
