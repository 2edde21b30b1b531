"""Rebuild a fit's problem from its record, for resampling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pylina.base.errors import PylinaError
from pylina.pipeline.graph.alignment import Alignment, Match
from pylina.pipeline.graph.problem import Pairs, Problem
from pylina.pipeline.measure.domain_cfas import measure_again
from pylina.pipeline.options import Options, as_fitted
from pylina.results.fit import Domain, FitRecord


def alignment_of(fit: FitRecord) -> Alignment:
    """The fit's alignment, with every match settled, so that resamples speak of the same factors."""
    names = list(fit.adjacency.index)
    rows = iter(fit.alignment.iloc[:, : len(names)].to_numpy(dtype=float))
    return [
        [Match(names[int(np.argmax(row != 0))], float(row.sum())) for row in (next(rows) for _ in domain.model.nodes)]
        for domain in fit.workings.domains
    ]


@dataclass(frozen=True)
class Kept:
    """What a refit keeps of its fit, besides how each domain's items were treated."""

    alignment: Alignment
    options: Options
    confounded: Pairs
    lags: int

    @classmethod
    def of(cls, fit: FitRecord, **changed: Any) -> Kept:
        own = fit.edges[fit.edges["confounded"] & (fit.edges["direction"] != "assumed")]
        confounded = tuple(zip(own["cause"], own["effect"], strict=True))
        return cls(alignment_of(fit), as_fitted({**fit.options, **changed}), confounded, fit.workings.lags)

    def problem_for(self, domains: Sequence[Domain]) -> Problem:
        measured = measure_again(domains, self.options, is_resample=True)
        if not all(own.working.converged for own in measured):
            raise PylinaError("The CFA did not converge.")
        return Problem(measured, self.alignment, self.options.tiers, self.confounded, lags=self.lags)


def problem_of(fit: FitRecord) -> Problem:
    """The fit's own problem again."""
    kept = Kept.of(fit)
    measured = measure_again(fit.workings.domains, kept.options)
    return Problem(measured, kept.alignment, kept.options.tiers, kept.confounded, lags=kept.lags)
