"""Factor scores for the user. They depend on a row's answers alone, and not on any draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pylina.base.numeric import row_chunks
from pylina.base.types import Floats
from pylina.measurement.cfa import Cfa
from pylina.measurement.measured import Measured
from pylina.pipeline.graph.problem import Problem
from pylina.results.fit import Domain


@dataclass(frozen=True)
class Scorer:
    """Bartlett scores, with each treated answer replaced by the mean of the latent responses that gave it."""

    cfa: Cfa
    recodings: Mapping[int, tuple[Floats, Floats]]  # by column: the answers, and their mean latent responses

    @classmethod
    def of(cls, measured: Measured) -> Scorer:
        """The scorer keeps the CFA without its rows, so that a pickled estimator does not hold them twice."""
        sample = measured.working.sample
        no_rows = replace(measured.working.expected, filled=sample.values[:0].copy())
        bare = replace(sample, values=no_rows.filled, moments=no_rows)
        return cls(replace(measured.working, sample=bare, expected=no_rows), measured.recodings)

    def score_rows(self, raw: Floats) -> Floats:
        return np.concatenate([self._scored(raw[rows]) for rows in row_chunks(*raw.shape)] or [self._scored(raw)])

    def _scored(self, raw: Floats) -> Floats:
        recoded = raw.copy()
        for k, (answers, responses) in self.recodings.items():
            recoded[:, k] = np.interp(raw[:, k], answers, responses)
        return self.cfa.score_rows(recoded)


def of_fitted_rows(problem: Problem, domains: Sequence[Domain]) -> list[Floats]:
    """Per domain, in the order and signs of the shared nodes."""
    by_domain = []
    for m, (measured, domain) in enumerate(zip(problem.measured, domains, strict=True)):
        # In these cases the search saw draws, innovations or deviations within clusters.
        if measured.factors or problem.lags or domain.design.clusters is not None:
            by_domain.append(problem.in_shared_order(m, Scorer.of(measured).score_rows(domain.values)))
        else:
            by_domain.append(problem.domains[m].values)
    return by_domain
