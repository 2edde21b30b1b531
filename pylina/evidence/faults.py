"""What can be wrong with an edge, apart from a rival that fits as well."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from pylina.base.errors import listed
from pylina.evidence import disturbances, response_scales
from pylina.evidence.case import Case
from pylina.evidence.disturbances import Disturbances
from pylina.evidence.rivals import Contest
from pylina.evidence.shapes import Shapes
from pylina.structure.graphs import Graph
from pylina.structure.search import Search

# docs/arrows.md lists each of these thresholds by name.
# As (p of the independence test, z of the drift). Rounding to a few categories causes a slight dependence of its own.
_DEPENDENT = (0.02, 1.96)
_DEPENDENT_IF_COARSE = (0.001, 1.96)
# No real data obey the model exactly, so a significant departure must also be large enough to matter.
_TOLERATED_DEPENDENCE = 0.1  # as a share of what the reversed arrow leaves
_TOLERATED_DRIFT = 0.15
_TOLERATED_PER_HIDDEN = (4.0, 1.5)  # added to those two, times the share of the responses that the answers hide
_TOLERATED_IF_SKEWED = 0.2  # added to the first, since the test takes the errors to be Gaussian
_TOLERATED_BEND = 0.025  # as a share of the residual's variance
_CHANCE_BEND = 10  # over the rows: the share that a small sample can show by chance
_BEND_LEVEL = 0.1
_FAULTY_ROWS = 0.25  # the share of rows, in domains with a fault in the items, that vetoes an arrow
STRONG_AUTOCORRELATION = 0.5
_OUTLIER_SHARE = 0.01
_LEAST_LEFT_AFTER_TRIMMING = 0.1  # of the gap
_LEAST_TRIMMED_GAP = 1.0

OUTLIERS = f"a few outlying rows decide it: without the most extreme {_OUTLIER_SHARE:.0%} the evidence is gone"


class Faults:
    def __init__(self, case: Case, shapes: Shapes) -> None:
        self._case, self._disturbances, self._scales = case, shapes.disturbances, shapes.scales

    def departures(self, cause: int, effect: int, turned: Contest | None) -> tuple[float, bool, bool]:
        """The independence test's p, and whether the edge shows dependence and nonlinearity that matter."""
        own = self._disturbances
        ends, pairs = own.ends(cause, effect), own.pairs(cause, effect)
        inflation = own.mean_over_rows([own.inflation[m] for m, _, _ in ends], cause, effect)
        coarse = any(self._scales[m][k].coarse for m, *columns in ends for k in columns)
        level, least_z = _DEPENDENT_IF_COARSE if coarse or turned is None else _DEPENDENT
        # What the answers hide is drawn from a model without direction, which alone makes the disturbances dependent.
        hidden = own.mean_over_rows([1 - self._case.measured[m].information_share for m, _, _ in ends], cause, effect)
        most_dependence = _TOLERATED_DEPENDENCE + _TOLERATED_PER_HIDDEN[0] * hidden
        most_drift = _TOLERATED_DRIFT + _TOLERATED_PER_HIDDEN[1] * hidden
        if any(self._scales[m][k].skewed_errors for m, *columns in ends for k in columns):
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

    def autocorrelation(self, cause: int, effect: int) -> str | None:
        own = self._disturbances
        lagged = own.mean_over_rows([own.lagged[m][[a, b]].max() for m, a, b in own.ends(cause, effect)], cause, effect)
        if lagged <= STRONG_AUTOCORRELATION:
            return None
        return "the rows are strongly autocorrelated, so earlier rows can be a common cause"

    def items(self, cause: int, effect: int) -> str | None:
        """A fault in the items, if the domains that have one hold a good part of the rows."""
        faults = []
        for m, a, b in self._disturbances.ends(cause, effect):
            first, second = self._scales[m][a], self._scales[m][b]
            fault = first.fault or second.fault
            if not fault and response_scales.unequal_tails(first, second):
                fault = f"one factor's items disagree more in its tails than the other's do{response_scales.MIMICS}"
            own = self._case.nodes[m].tolist()
            if not fault and (
                items := response_scales.shared_errors(self._case.measured[m], own.index(cause), own.index(effect))
            ):
                fault = f"the two factors' items share errors (most of all {items[0]} and {items[1]})"
            faults.append(fault)
        affected = self._disturbances.mean_over_rows([fault is not None for fault in faults], cause, effect)
        return next(filter(None, faults)) if affected > _FAULTY_ROWS else None

    @cached_property
    def _trimmed(self) -> Search:
        kept = []
        for scores in self._disturbances.domains:
            distance = (scores.values @ np.linalg.inv(scores.values_cov) * scores.values).sum(axis=1)
            kept.append(scores.with_values(scores.values[distance <= np.quantile(distance, 1 - _OUTLIER_SHARE)]))
        return Search(kept, self._case.search.prior)

    def prepare_trimmed(self, rivals: Iterable[Graph]) -> None:
        """Score at once the rivals that `rests_on_outliers` will be asked about."""
        self._trimmed.score([self._case.graph, *rivals])

    def rests_on_outliers(self, turned: Contest) -> bool:
        """Whether the lead over the reversed arrow vanishes without the rows of largest Mahalanobis distance."""
        self._trimmed.score([self._case.graph, turned.rival])
        left = self._trimmed.scored[self._case.graph] - self._trimmed.scored[turned.rival]
        return left < max(_LEAST_TRIMMED_GAP, _LEAST_LEFT_AFTER_TRIMMING * turned.gap)

    def improper(self, *nodes: int) -> str | None:
        for measured, own in zip(self._case.measured, self._case.nodes, strict=True):
            for group in measured.improper:
                if set(nodes) & set(own[group].tolist()):
                    names = listed(measured.reported.model.nodes[k] for k in group)
                    return f"the CFA is improper, and cannot tell {names} apart"
        return None
