"""Rebuild a fit's problem from its record, for resampling."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pylina._alignment import Alignment, Match
from pylina._errors import PylinaError
from pylina._fit import Fit
from pylina._options import Options
from pylina._problem import Problem
from pylina.data.domains import Domain
from pylina.measurement.engines import measure


def alignment_of(fit: Fit) -> Alignment:
    """The fit's alignment, with every match settled, so that resamples speak of the same factors."""
    names = list(fit.adjacency.index)
    rows = iter(fit.alignment.iloc[:, : len(names)].to_numpy(dtype=float))
    return [
        [Match(names[int(np.argmax(row != 0))], float(row.sum())) for row in (next(rows) for _ in domain.model.nodes)]
        for domain in fit._record.domains
    ]


def problem_for(domains: Sequence[Domain], alignment: Alignment, options: Options) -> Problem:
    """Refits use the native engine: it gives lavaan's estimates faster, and is safe in worker processes."""
    cfas = measure(domains, "native", check_identified=False)
    if not all(cfa.converged for cfa in cfas):
        raise PylinaError("The CFA did not converge.")
    return Problem(cfas, alignment, options.tiers)
