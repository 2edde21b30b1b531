"""Label each edge "supported", "undetermined" or "assumed", with the evidence and the reason."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pylina.base.types import Direction
from pylina.evidence import disturbances, responses, rivals
from pylina.evidence.case import Case
from pylina.evidence.disturbances import Disturbances
from pylina.evidence.responses import Scale
from pylina.evidence.rivals import Contest
from pylina.evidence.statistics import ChiSquare
from pylina.structure.graphs import edges_of
from pylina.structure.search import Search

# docs/arrows.md lists each of these thresholds by name.
# The margins, as (gap, z), by which a graph must beat a rival. All the tests must pass, so each is mild.
_AGAINST_REVERSED = (3.0, 1.1)
_AGAINST_ABSENT = (2.0, 0.8)
GAUSSIAN_LEVEL = 0.05
_ALL_GAUSSIAN_LEVEL = 0.001  # the search picks out chance skew, so the disturbances are also tested together
_DENSITY_DF = 4  # of a fitted density: its prior holds the 11 weights to about this many
# As (p of the independence test, z of the drift). Rounding to a few categories causes a slight dependence of its own.
_DEPENDENT = (0.02, 1.64)
_DEPENDENT_IF_COARSE = (0.001, 1.96)
# No real data obey the model exactly, so a significant departure must also be large enough to matter.
_TOLERATED_DEPENDENCE = 0.1  # as a share of what the reversed arrow leaves
_TOLERATED_DRIFT = 0.15
_TOLERATED_PER_HIDDEN = (2.5, 1.5)  # added to those two, times the share of the responses that the answers hide
_TOLERATED_IF_SKEWED = 0.2  # added to the first, since the test takes the errors to be Gaussian
_TOLERATED_BEND = 0.025  # as a share of the residual's variance
_CHANCE_BEND = 10  # over the rows: the share that a small sample can show by chance
_BEND_LEVEL = 0.1
_SCALE_TAILS_Z = 2  # above this, the tails that a response scale produces are discounted
_FAULTY_ROWS = 0.25  # the share of rows, in domains with a fault in the items, that vetoes an arrow
STRONG_AUTOCORRELATION = 0.5
_OUTLIER_SHARE = 0.01
_LEAST_LEFT_AFTER_TRIMMING = 0.1  # of the gap
_LEAST_TRIMMED_GAP = 1.0


@dataclass(frozen=True)
class Evidence:
    direction: Direction
    reason: str
    gap: float
    z: float
    p_independent: float
    dependent: bool
    nonlinear: bool
    outlier_driven: bool


class Judge:
    def __init__(self, case: Case) -> None:
        self._case, self._graph = case, case.graph
        self.disturbances = Disturbances(case.search.domains, case.graph)
        self._contests = rivals.contests(case.search, case.graph, edges_of(case.graph), self.disturbances.inflation)
        self.scales: list[list[Scale]] = [
            [responses.examine_scale(measured, j) for j in np.argsort(nodes)]
            for measured, nodes in zip(case.measured, case.nodes, strict=True)
        ]

    def verdict(self, cause: int, effect: int) -> Evidence:
        turned, without = self._contests[cause, effect]
        p_independent, dependent, nonlinear = self._departures(cause, effect, turned)
        outlier_driven = turned is not None and self._rests_on_outliers(turned)
        direction: Direction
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
                _loss(turned, self._margin_against_reversed(cause, effect), "the reversed arrow"),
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
        """Per node, `n (tails² + skew²)` on 2 df per domain: a Jarque-Bera test on the bounded features.

        The part of the tails that the response scale accounts for is left out. A fitted density's chance shape is
        allowed for in the margin against the reversed arrow, and so not here.
        """
        tests = [ChiSquare()] * len(self._graph)
        for node, test, _ in self._shapes():
            tests[node] += test
        return tests

    def _shapes(self) -> Iterator[tuple[int, ChiSquare, Scale]]:
        own = self.disturbances
        for scores, deviations, scales, inflation in zip(
            own.domains, own.deviations, self.scales, own.inflation, strict=True
        ):
            for node, (tails, skew), scale in zip(scores.nodes, deviations, scales, strict=True):
                if abs(scale.tails) > _SCALE_TAILS_Z * scale.tails_se:
                    tails = np.clip(tails - scale.tails, min(tails, 0), max(tails, 0))
                yield node, ChiSquare(float(scores.rows * (tails**2 + skew**2) / inflation), 2), scale

    @cached_property
    def all_gaussian(self) -> bool:
        """Draws inherit the chance shape of a fitted density. So the disturbances' test is deflated, and the graded
        models' own likelihood ratios, which need no such care, get a say too."""
        together = sum((test.deflated(scale.shape_inflation) for _, test, scale in self._shapes()), ChiSquare())
        densities = ChiSquare()
        for measured, inflation in zip(self._case.measured, self.disturbances.inflation, strict=True):
            for factor in measured.factors.values():
                densities += ChiSquare(2 * factor.gain / inflation, _DENSITY_DF)
        return together.pvalue > _ALL_GAUSSIAN_LEVEL and not densities.pvalue < _ALL_GAUSSIAN_LEVEL

    def _margin_against_reversed(self, cause: int, effect: int) -> tuple[float, float]:
        """A fitted density's chance shape adds to the spread of the gap, by the root of its inflation."""
        ends = self.disturbances.ends(cause, effect)
        inflations = [(self.scales[m][a].shape_inflation + self.scales[m][b].shape_inflation) / 2 for m, a, b in ends]
        gap, z = _AGAINST_REVERSED
        return gap * float(np.sqrt(self.disturbances.mean_over_rows(inflations, cause, effect))), z

    def _looks_gaussian(self, cause: int, effect: int) -> bool:
        return self.all_gaussian or min(self.non_gaussianity[k].pvalue for k in (cause, effect)) > GAUSSIAN_LEVEL

    def _departures(self, cause: int, effect: int, turned: Contest | None) -> tuple[float, bool, bool]:
        """The independence test's p, and whether the edge shows dependence and nonlinearity that matter."""
        own = self.disturbances
        ends, pairs = own.ends(cause, effect), own.pairs(cause, effect)
        inflation = own.mean_over_rows([own.inflation[m] for m, _, _ in ends], cause, effect)
        coarse = any(self.scales[m][k].coarse for m, *columns in ends for k in columns)
        level, least_z = _DEPENDENT_IF_COARSE if coarse or turned is None else _DEPENDENT
        # What the answers hide is drawn from a model without direction, which alone makes the disturbances dependent.
        hidden = own.mean_over_rows([1 - self._case.measured[m].shown for m, _, _ in ends], cause, effect)
        most_dependence = _TOLERATED_DEPENDENCE + _TOLERATED_PER_HIDDEN[0] * hidden
        most_drift = _TOLERATED_DRIFT + _TOLERATED_PER_HIDDEN[1] * hidden
        if any(self.scales[m][k].skewed_errors for m, *columns in ends for k in columns):
            most_dependence += _TOLERATED_IF_SKEWED
        test = disturbances.dependence(pairs)
        p_independent = test.pvalue
        dependent = test.pvalue < level
        if dependent and turned is not None:
            reversed_ = disturbances.dependence(Disturbances(own.domains, turned.rival).pairs(effect, cause))
            dependent = test.excess > most_dependence * reversed_.excess
        position, z = disturbances.drift(pairs)
        curve, share = disturbances.bend(pairs)
        tolerated = max(_TOLERATED_BEND, _CHANCE_BEND / sum(pair.rows for pair in pairs))
        nonlinear = curve.deflated(inflation).pvalue < _BEND_LEVEL and share > tolerated
        return p_independent, dependent or (z > least_z and position > most_drift), nonlinear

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
                fault = f"one factor's items disagree more in its tails than the other's do{responses.MIMICS}"
            own = self._case.nodes[m].tolist()
            if not fault and (
                items := responses.shared_errors(self._case.measured[m], own.index(cause), own.index(effect))
            ):
                fault = f"the two factors' items share errors (most of all {items[0]} and {items[1]})"
            faults.append(fault)
        affected = self.disturbances.mean_over_rows([fault is not None for fault in faults], cause, effect)
        return next(filter(None, faults)) if affected > _FAULTY_ROWS else None

    @cached_property
    def _trimmed(self) -> Search:
        kept = []
        for scores in self.disturbances.domains:
            distance = (scores.values @ np.linalg.inv(scores.values_cov) * scores.values).sum(axis=1)
            kept.append(scores.with_values(scores.values[distance <= np.quantile(distance, 1 - _OUTLIER_SHARE)]))
        return Search(kept, self._case.search.prior)

    def _rests_on_outliers(self, turned: Contest) -> bool:
        """Whether the lead over the reversed arrow vanishes without the rows of largest Mahalanobis distance."""
        if turned.gap <= _AGAINST_REVERSED[0]:
            return False
        self._trimmed.score([self._graph, turned.rival])
        left = self._trimmed.scored[self._graph] - self._trimmed.scored[turned.rival]
        return left < max(_LEAST_TRIMMED_GAP, _LEAST_LEFT_AFTER_TRIMMING * turned.gap)


_OUTLIERS = f"a few outlying rows decide it: without the most extreme {_OUTLIER_SHARE:.0%} the evidence is gone"


def _loss(contest: Contest, margin: tuple[float, float], rival: str) -> str | None:
    if contest.gap > margin[0] and contest.z > margin[1]:
        return None
    return f"{rival} fits {'better' if contest.gap < -margin[0] else 'about as well'}"
