"""Factor scores for the user. They depend on a row's answers alone, and not on any draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pylina.base.types import Floats
from pylina.measurement.cfa import Cfa
from pylina.measurement.measured import Measured
from pylina.pipeline.problem import Problem
from pylina.results.fit import Domain


@dataclass(frozen=True)
class Scorer:
    """Bartlett scores, with each treated answer replaced by the mean of the responses that gave it."""

    cfa: Cfa
    recodings: Mapping[int, tuple[Floats, Floats]]  # by column: the answers, and their mean responses

    @classmethod
    def of(cls, measured: Measured, values: Floats) -> Scorer:
        sample, recodings = measured.working.sample, {}
        for k in (k for k, treatment in enumerate(measured.treatments) if treatment != "continuous"):
            present = ~np.isnan(values[:, k])
            responses = sample.values[:, k].reshape(measured.draws, -1).mean(axis=0) * sample.sd[k] + sample.centre[k]
            answers, which = np.unique(values[present, k], return_inverse=True)
            recodings[k] = answers, np.bincount(which, responses[present]) / np.bincount(which)
        no_rows = replace(measured.working.expected, filled=sample.values[:0].copy())
        bare = replace(sample, values=no_rows.filled, moments=no_rows)
        return cls(replace(measured.working, sample=bare, expected=no_rows), recodings)

    def score_rows(self, raw: Floats) -> Floats:
        recoded = raw.copy()
        for k, (answers, responses) in self.recodings.items():
            recoded[:, k] = np.interp(raw[:, k], answers, responses)
        return self.cfa.score_rows(recoded)


def of_fitted_rows(problem: Problem, domains: Sequence[Domain]) -> list[Floats]:
    """Per domain, in the order and signs of the shared nodes."""
    found = []
    for m, (measured, domain) in enumerate(zip(problem.measured, domains, strict=True)):
        if measured.factors:
            found.append(problem.arranged(m, Scorer.of(measured, domain.values).score_rows(domain.values)))
        else:
            found.append(problem.domains[m].values)
    return found
