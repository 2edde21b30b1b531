"""A graph's estimated disturbances in every domain, and tests on them summed over the domains."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pylina.base.numeric import mean, standardised
from pylina.base.types import Floats
from pylina.evidence import statistics
from pylina.evidence.statistics import ChiSquare, Pair
from pylina.structure import estimates, graph_scores, likelihood
from pylina.structure.graphs import Graph
from pylina.structure.inputs import Scores
from pylina.structure.search import masks_in_domain


class Disturbances:
    def __init__(self, domains: Sequence[Scores], graph: Graph) -> None:
        self.domains = domains
        self._dependences: dict[tuple[int, int], ChiSquare] = {}
        self._models = [graph_scores.fitted(scores, masks_in_domain(scores, [graph])) for scores in domains]

    def ends(self, cause: int, effect: int) -> list[tuple[int, int, int]]:
        """For each domain that measures both ends of an edge: its index, the cause's column and the effect's.

        Small domains are left out, as their rows have no shape that could be tested.
        """
        ends = []
        for m, scores in enumerate(self.domains):
            nodes = scores.nodes.tolist()
            if cause in nodes and effect in nodes and not scores.merged:
                ends.append((m, nodes.index(cause), nodes.index(effect)))
        return ends

    def mean_over_rows(self, values: Sequence[float], cause: int, effect: int) -> float:
        """Average one value per domain of `ends`, weighted by effective sample size."""
        sizes = [self.domains[m].effective_n for m, _, _ in self.ends(cause, effect)]
        return float(np.average(values, weights=sizes)) if sizes else 0.0

    @cached_property
    def residuals(self) -> list[Floats]:
        """Per domain, `(I - B) z`: the disturbances plus measurement error."""
        return [estimates.residuals(s, model.direct[0]) for s, model in zip(self.domains, self._models, strict=True)]

    @cached_property
    def autocorrelations(self) -> list[Floats]:
        """Per domain and column, the lag-1 autocorrelation. That of an exogenous column does no harm, and is 0."""
        by_domain: list[Floats] = []
        for scores, residuals in zip(self.domains, self.residuals, strict=True):
            autocorrelations = np.zeros(len(scores.cov))
            if not scores.from_matrix:
                endogenous = [column for column in range(len(scores.cov)) if column not in scores.exogenous]
                autocorrelations[endogenous] = statistics.autocorrelation(residuals[: scores.row_count, endogenous])
            by_domain.append(autocorrelations)
        return by_domain

    @cached_property
    def inflation(self) -> list[float]:
        """Per domain, the factor by which its strongest autocorrelation inflates sampling variances."""
        return [statistics.inflation(lagged.max()) for lagged in self.autocorrelations]

    @cached_property
    def deviations(self) -> list[Floats]:
        """Per domain and column, the tail and skew features of the disturbance's best predictor."""
        return [likelihood.sources(s, model).deviation[0] for s, model in zip(self.domains, self._models, strict=True)]

    @cached_property
    def _standardised(self) -> list[tuple[Floats, Floats]]:
        """Per domain, the residuals (columns, rows), and the share of each that is not measurement error."""
        by_domain = []
        for scores, model, residuals in zip(self.domains, self._models, self.residuals, strict=True):
            signals = np.clip(model.variances[0] / mean(residuals**2, scores.shape_weights), 0.05, 1.0)
            by_domain.append((np.ascontiguousarray(standardised(residuals, scores.shape_weights).T), signals))
        return by_domain

    def pairs(self, cause: int, effect: int) -> list[Pair]:
        """The residuals at the two ends of an edge, for each domain of `ends`."""
        pairs = []
        for m, a, b in self.ends(cause, effect):
            scores, (columns, signals) = self.domains[m], self._standardised[m]
            pairs.append(Pair(columns[a], columns[b], float(signals[a]), scores.draws, scores.shape_weights))
        return pairs

    def dependence(self, cause: int, effect: int) -> ChiSquare:
        """The test that an edge's two disturbances are independent, summed over the domains."""
        if (cause, effect) not in self._dependences:
            pairs = self.pairs(cause, effect)
            self._dependences[cause, effect] = summed([statistics.dependence(pair) for pair in pairs], pairs)
        return self._dependences[cause, effect]

    def bend(self, cause: int, effect: int) -> tuple[ChiSquare, float]:
        """The summed test that an effect is linear, and the share of variance beyond what chance gives two bends."""
        if not (pairs := self.pairs(cause, effect)):
            return ChiSquare(), 0.0
        tests, shares = zip(*map(statistics.bend, pairs), strict=True)
        rows = np.array([pair.rows for pair in pairs])
        return summed(tests, pairs), float((rows @ shares - 2 * len(rows)) / rows.sum())


def summed(tests: Sequence[ChiSquare], pairs: Sequence[Pair]) -> ChiSquare:
    """Of Wald tests over the domains. What is a trifle too high in one domain would add up over many."""
    if len(tests) == 1:
        return tests[0]
    return sum((test.as_score_test(pair.rows) for test, pair in zip(tests, pairs, strict=True)), ChiSquare())
