"""Label each edge "supported", "undetermined" or "assumed", with the evidence and the reason."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pylina._methods import Learned
from pylina.inference import disturbances, responses, rivals
from pylina.inference.disturbances import Disturbances
from pylina.inference.responses import Scale
from pylina.inference.rivals import Contest
from pylina.inference.statistics import ChiSquare
from pylina.structure.graphs import Graph, to_masks
from pylina.structure.search import Search

# The margins, as (gap, z), by which a graph must beat a rival. All the tests must pass, so each is mild.
_AGAINST_REVERSED = (3.0, 1.1)
_AGAINST_ABSENT = (2.0, 0.8)
GAUSSIAN_LEVEL = 0.05
_ALL_GAUSSIAN_LEVEL = 0.001  # the search picks out chance skew, so the disturbances are also tested together
# As (p of the independence test, z of the drift). Rounding to a few categories causes a slight dependence of its own.
_DEPENDENT = (0.02, 1.64)
_DEPENDENT_IF_COARSE = (0.001, 1.96)
# No real data obey the model exactly, so a significant departure must also be large enough to matter.
_TOLERATED_DEPENDENCE = 0.1  # as a share of what the reversed arrow leaves
_TOLERATED_DRIFT = 0.15
_TOLERATED_BEND = 0.025
STRONG_AUTOCORRELATION = 0.5
_OUTLIER_SHARE = 0.01
_LEAST_LEFT_AFTER_TRIMMING = 0.1  # of the gap


@dataclass(frozen=True)
class Evidence:
    direction: str
    reason: str
    gap: float
    z: float
    p_independent: float
    dependent: bool
    nonlinear: bool
    outlier_driven: bool


def edges_of(graph: Graph) -> list[tuple[int, int]]:
    """(cause, effect) pairs."""
    return [(int(cause), int(effect)) for effect, cause in np.argwhere(to_masks([graph])[0])]


def with_rivals(learned: Learned, adopt_better: bool, seed: int) -> Learned:
    """Search for each edge's rivals. With `adopt_better`, a rival that turns out to score higher takes over."""
    problem, graph, search = learned.problem, learned.graph, learned.search
    while True:
        rivals.explore(search, graph, _contestable(learned, graph))
        best = search.best(search.scored)
        if not adopt_better or search.scored[best] <= search.scored[graph]:
            break
        graph = search.climb(best)
    if not all(cfa.sample.complete for cfa in problem.cfas):
        # Rows filled in with means vary less than the others, and that mixture would pass for non-Gaussianity.
        search = Search(problem.scores(np.random.default_rng(seed)), problem.prior)
        rivals.explore(search, graph, _contestable(learned, graph))
    return Learned(problem, graph, search)


def _contestable(learned: Learned, graph: Graph) -> list[tuple[int, int]]:
    return [(cause, effect) for cause, effect in edges_of(graph) if not learned.problem.prior.required[effect, cause]]


class Judge:
    def __init__(self, learned: Learned) -> None:
        self._problem, self._graph = learned.problem, learned.graph
        self.disturbances = Disturbances(learned.search.domains, learned.graph)
        self._contests = rivals.contests(
            learned.search, learned.graph, edges_of(learned.graph), self.disturbances.inflation
        )
        self.scales: list[list[Scale]] = [
            [responses.examine_scale(cfa, j) for j in np.argsort(nodes)]
            for cfa, nodes in zip(learned.problem.cfas, learned.problem.nodes, strict=True)
        ]

    def verdict(self, cause: int, effect: int) -> Evidence:
        turned, without = self._contests[cause, effect]
        p_independent, dependent, nonlinear = self._departures(cause, effect, turned)
        outlier_driven = turned is not None and self._rests_on_outliers(turned)
        if turned is None or without is None:
            direction, reason = "assumed", "you required it" if without is None else "your model rules out the reverse"
        else:
            # The first that applies is given, so those that more rows would not cure come first.
            doubts = (
                self._autocorrelation_doubt(cause, effect),
                self._item_doubt(cause, effect),
                self._looks_gaussian(cause, effect) and "both disturbances look Gaussian, which leaves direction open",
                dependent and "the disturbances are dependent, as with a hidden common cause or a nonlinear effect",
                nonlinear and "the effect is not linear",
                _loss(turned, _AGAINST_REVERSED, "the reversed arrow"),
                _loss(without, _AGAINST_ABSENT, "a graph without this edge"),
                outlier_driven and _OUTLIERS,
            )
            reason = next((doubt for doubt in doubts if doubt), "")
            direction = "undetermined" if reason else "supported"
        contests = [contest for contest in (turned, without) if contest is not None]
        gap, z = (min((getattr(contest, name) for contest in contests), default=np.nan) for name in ("gap", "z"))
        return Evidence(direction, reason, gap, z, p_independent, dependent, nonlinear, outlier_driven)

    @cached_property
    def non_gaussianity(self) -> list[ChiSquare]:
        """Per node, without the part of its tails that the response scale accounts for."""
        own, tests = self.disturbances, [ChiSquare()] * len(self._graph)
        for scores, deviations, scales, inflation in zip(
            own.domains, own.deviations, self.scales, own.inflation, strict=True
        ):
            for node, (tails, skew), scale in zip(scores.nodes, deviations, scales, strict=True):
                if abs(scale.tails) > 2 * scale.tails_se:
                    tails = np.clip(tails - scale.tails, min(tails, 0), max(tails, 0))
                tests[node] += ChiSquare(float(scores.rows * (tails**2 + skew**2) / inflation), 2)
        return tests

    @property
    def all_gaussian(self) -> bool:
        return sum(self.non_gaussianity, ChiSquare()).pvalue > _ALL_GAUSSIAN_LEVEL

    def _looks_gaussian(self, cause: int, effect: int) -> bool:
        return self.all_gaussian or min(self.non_gaussianity[k].pvalue for k in (cause, effect)) > GAUSSIAN_LEVEL

    def _departures(self, cause: int, effect: int, turned: Contest | None) -> tuple[float, bool, bool]:
        """The independence test's p, and whether the edge shows dependence and nonlinearity that matter."""
        own = self.disturbances
        ends, pairs = own.ends(cause, effect), own.pairs(cause, effect)
        inflation = own.mean_over_rows([own.inflation[m] for m, _, _ in ends], cause, effect)
        coarse = any(self.scales[m][k].coarse for m, *columns in ends for k in columns)
        level, least_z = _DEPENDENT_IF_COARSE if coarse or turned is None else _DEPENDENT
        test = disturbances.dependence(pairs)
        p_independent = test.pvalue
        dependent = test.pvalue < level
        if dependent and turned is not None:
            reversed_ = disturbances.dependence(Disturbances(own.domains, turned.rival).pairs(effect, cause))
            dependent = test.excess > _TOLERATED_DEPENDENCE * reversed_.excess
        position, z = disturbances.drift(pairs)
        curve, share = disturbances.bend(pairs)
        nonlinear = curve.deflated(inflation).pvalue < 0.1 and share > max(
            _TOLERATED_BEND, 10 / sum(len(p.cause) for p in pairs)
        )
        return p_independent, dependent or (z > least_z and position > _TOLERATED_DRIFT), nonlinear

    def _autocorrelation_doubt(self, cause: int, effect: int) -> str | None:
        own = self.disturbances
        lagged = own.mean_over_rows([own.lagged[m][[a, b]].max() for m, a, b in own.ends(cause, effect)], cause, effect)
        if lagged <= STRONG_AUTOCORRELATION:
            return None
        return "the rows are strongly autocorrelated, so lagged effects can pass for an arrow"

    def _item_doubt(self, cause: int, effect: int) -> str | None:
        """A fault in the items, if the domains that have one hold a good part of the rows."""
        faults = []
        for m, a, b in self.disturbances.ends(cause, effect):
            first, second = self.scales[m][a], self.scales[m][b]
            fault = first.fault or second.fault
            if not fault and responses.unequal_tails(first, second):
                fault = f"one factor's response scale cuts off the tails more than the other's{responses.MIMICS}"
            own = self._problem.nodes[m].tolist()
            if not fault and (
                items := responses.shared_errors(self._problem.cfas[m], own.index(cause), own.index(effect))
            ):
                fault = f"the two factors' items share errors (most of all {items[0]} and {items[1]})"
            faults.append(fault)
        affected = self.disturbances.mean_over_rows([fault is not None for fault in faults], cause, effect)
        return next(filter(None, faults)) if affected > 0.25 else None

    @cached_property
    def _trimmed(self) -> Search:
        kept = []
        for scores in self.disturbances.domains:
            distance = (scores.values @ np.linalg.inv(scores.values_cov) * scores.values).sum(axis=1)
            kept.append(scores.with_values(scores.values[distance <= np.quantile(distance, 1 - _OUTLIER_SHARE)]))
        return Search(kept, self._problem.prior)

    def _rests_on_outliers(self, turned: Contest) -> bool:
        if turned.gap <= _AGAINST_REVERSED[0]:
            return False
        self._trimmed.score([self._graph, turned.rival])
        left = self._trimmed.scored[self._graph] - self._trimmed.scored[turned.rival]
        return left < max(1, _LEAST_LEFT_AFTER_TRIMMING * turned.gap)


_OUTLIERS = f"a few outlying rows decide it: without the most extreme {_OUTLIER_SHARE:.0%} the evidence is gone"


def _loss(contest: Contest, margin: tuple[float, float], rival: str) -> str | None:
    if contest.gap > margin[0] and contest.z > margin[1]:
        return None
    return f"{rival} fits {'better' if contest.gap < -margin[0] else 'about as well'}"
