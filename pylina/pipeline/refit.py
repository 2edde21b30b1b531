"""Rebuild a fit's problem from its record, for resampling."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pylina.base.errors import PylinaError
from pylina.pipeline.alignment import Alignment, Match
from pylina.pipeline.measuring import measure_again
from pylina.pipeline.options import Options
from pylina.pipeline.problem import Pairs, Problem
from pylina.results.fit import Domain, FitRecord

_DRAWS = 3  # resampling the rows adds far more noise than these leave


def alignment_of(fit: FitRecord) -> Alignment:
    """The fit's alignment, with every match settled, so that resamples speak of the same factors."""
    names = list(fit.adjacency.index)
    rows = iter(fit.alignment.iloc[:, : len(names)].to_numpy(dtype=float))
    return [
        [Match(names[int(np.argmax(row != 0))], float(row.sum())) for row in (next(rows) for _ in domain.model.nodes)]
        for domain in fit.workings.domains
    ]


def confounded_in(fit: FitRecord) -> Pairs:
    own = fit.edges[fit.edges["confounded"]]
    return tuple(zip(own["cause"], own["effect"], strict=True))


def problem_for(domains: Sequence[Domain], alignment: Alignment, options: Options, confounded: Pairs = ()) -> Problem:
    measured = measure_again(domains, options, _DRAWS)
    if not all(own.working.converged for own in measured):
        raise PylinaError("The CFA did not converge.")
    return Problem(measured, alignment, options.tiers, confounded)
