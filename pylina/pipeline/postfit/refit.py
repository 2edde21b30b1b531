"""Rebuild a fit's problem from its record, for resampling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from pylina.base.errors import PylinaError, listed
from pylina.measurement.ordinal.latent_responses import Starts
from pylina.pipeline.graph.alignment import Alignment, Match, shared_names
from pylina.pipeline.graph.problem import Pairs, Problem
from pylina.pipeline.measure.domain_cfas import examines_scales, measure_again
from pylina.pipeline.options import Options, as_fitted
from pylina.results.fit import Domain, FitRecord


def alignment_of(fit: FitRecord) -> Alignment:
    """The fit's alignment, with every match settled, so that resamples speak of the same factors."""
    names = list(fit.adjacency.index)
    rows = iter(fit.alignment.iloc[:, : len(names)].to_numpy(dtype=float))
    alignment = []
    for domain in fit.workings.domains:
        matches = []
        for row in islice(rows, len(domain.model.nodes)):  # a row of H has one nonzero entry, which is the sign
            matches.append(Match(names[int(np.argmax(row != 0))], float(row.sum())))
        alignment.append(matches)
    return alignment


@dataclass(frozen=True)
class Specification:
    """What a refit keeps of its fit, besides how each domain's items were treated."""

    alignment: Alignment
    options: Options
    confounded: Pairs  # the two-headed links that the fit found; the model holds the assumed ones
    lags: int
    examined: tuple[bool, ...]  # per domain, whether the fit looked into its continuous items' scales
    starts: tuple[Starts | None, ...] = ()  # per domain

    @classmethod
    def of(cls, fit: FitRecord, **changed_options: Any) -> Specification:
        links = fit.edges[fit.edges["confounded"] & (fit.edges["direction"] != "assumed")]
        confounded = tuple(zip(links["cause"], links["effect"], strict=True))
        options = as_fitted({**fit.options, **changed_options})
        examined = tuple(examines_scales(domain, options) for domain in fit.workings.domains)
        return cls(alignment_of(fit), options, confounded, fit.workings.lags, examined)

    def starting_from(self, problem: Problem) -> Specification:
        """`problem` is the fit's own."""
        return replace(self, starts=tuple(domain.as_starts for domain in problem.measured))

    def of_domains(self, drawn: Sequence[int]) -> Specification:
        """For a resample of whole domains."""
        alignment = [self.alignment[m] for m in drawn]
        if lacking := [name for name in shared_names(self.alignment) if name not in shared_names(alignment)]:
            raise PylinaError(f"No domain that was drawn has {listed(lacking)}.")
        starts = tuple(self.starts[m] for m in drawn) if self.starts else ()
        return replace(self, alignment=alignment, examined=tuple(self.examined[m] for m in drawn), starts=starts)

    def problem_for(self, domains: Sequence[Domain]) -> Problem:
        """Measure `domains` again, and join them as the fit did."""
        measured = measure_again(domains, self.options, self.examined, self.starts)
        if not all(domain.working.converged for domain in measured):
            raise PylinaError("The CFA did not converge.")
        return Problem(measured, self.alignment, self.options.tiers, self.confounded, lags=self.lags)


def problem_of(fit: FitRecord) -> Problem:
    """The fit's own problem again."""
    specification = Specification.of(fit)
    measured = measure_again(fit.workings.domains, specification.options)
    return Problem(
        measured,
        specification.alignment,
        specification.options.tiers,
        specification.confounded,
        lags=specification.lags,
    )
