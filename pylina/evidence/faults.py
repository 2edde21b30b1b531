"""What can be wrong with an edge, apart from a rival that fits as well."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from pylina.base.errors import listed
from pylina.evidence import disturbances, response_scales
from pylina.evidence.case import Case
from pylina.evidence.disturbances import Disturbances
from pylina.evidence.rivals import Contest
from pylina.evidence.shapes import Shapes
from pylina.evidence.statistics import Pair
from pylina.structure.graphs import Graph
from pylina.structure.search import Search

# docs/arrows.md lists each of these thresholds by name.
# As (p of the independence test, z of the drift). Rounding to a few categories causes a slight dependence of its own.
_DEPENDENT = (0.02, 1.96)
_DEPENDENT_IF_COARSE = (0.001, 1.96)
# No real data obey the model exactly, so a significant departure must also be large enough to matter.
_TOLERATED_DEPENDENCE = 0.1  # as a share of what the reversed arrow leaves
_TOLERATED_DRIFT = 0.15
_TOLERATED_PER_HIDDEN = (4.0, 1.5)  # added to those two, times the share of the information that ordinal answers lose
_TOLERATED_IF_SKEWED = 0.2  # added to the first, since the test takes the errors to be Gaussian
_TOLERATED_BEND = 0.025  # as a share of the residual's variance
_CHANCE_BEND = 10  # over the rows: the share that a small sample can show by chance
_BEND_LEVEL = 0.1
_FAULTY_ROWS = 0.25  # the share of rows, in domains with a fault in the items, that vetoes an arrow
STRONG_AUTOCORRELATION = 0.5
_OUTLIER_SHARE = 0.01
_LEAST_LEFT_AFTER_TRIMMING = 0.1  # of the gap
_LEAST_TRIMMED_GAP = 1.0

OUTLIER_REASON = f"a few outlying rows decide it: without the most extreme {_OUTLIER_SHARE:.0%} the evidence is gone"


class Faults:
    """Tests of one edge's assumptions. A method that returns text gives the fault as a reason, or None."""

    def __init__(self, case: Case, shapes: Shapes) -> None:
        self._case, self._disturbances, self._scales = case, shapes.disturbances, shapes.scales

    def departures(self, cause: int, effect: int, vs_reversed: Contest | None) -> tuple[float, bool, bool]:
        """The independence test's p, and whether the edge shows dependence and nonlinearity that matter."""
        ends = self._disturbances.ends(cause, effect)
        pairs = self._disturbances.pairs(cause, effect)
        scales = [self._scales[m][column] for m, a, b in ends for column in (a, b)]
        is_coarse = any(scale.coarse for scale in scales)
        # Without a reversed arrow to measure the dependence against, only the stricter level guards the verdict.
        level, least_z = _DEPENDENT_IF_COARSE if is_coarse or vs_reversed is None else _DEPENDENT
        # What ordinal answers lose of the latent responses is drawn from a model without direction, which alone makes
        # the disturbances dependent.
        lost_shares = [1 - self._case.measured[m].information_share for m, _, _ in ends]
        lost_share = self._disturbances.mean_over_rows(lost_shares, cause, effect)
        most_dependence = _TOLERATED_DEPENDENCE + _TOLERATED_PER_HIDDEN[0] * lost_share
        most_drift = _TOLERATED_DRIFT + _TOLERATED_PER_HIDDEN[1] * lost_share
        if any(scale.skewed_errors for scale in scales):
            most_dependence += _TOLERATED_IF_SKEWED

        test = disturbances.dependence(pairs)
        dependent = test.pvalue < level
        if dependent and vs_reversed is not None:
            reversed_pairs = Disturbances(self._disturbances.domains, vs_reversed.rival).pairs(effect, cause)
            dependent = test.excess > most_dependence * disturbances.dependence(reversed_pairs).excess
        position, z = disturbances.drift(pairs)
        drifts = z > least_z and position > most_drift
        return test.pvalue, dependent or drifts, self._is_nonlinear(cause, effect, pairs)

    def _is_nonlinear(self, cause: int, effect: int, pairs: Sequence[Pair]) -> bool:
        inflations = [self._disturbances.inflation[m] for m, _, _ in self._disturbances.ends(cause, effect)]
        inflation = self._disturbances.mean_over_rows(inflations, cause, effect)
        test, share = disturbances.bend(pairs)
        tolerated = max(_TOLERATED_BEND, _CHANCE_BEND / sum(pair.rows for pair in pairs))
        return test.deflated(inflation).pvalue < _BEND_LEVEL and share > tolerated

    def autocorrelation(self, cause: int, effect: int) -> str | None:
        ends = self._disturbances.ends(cause, effect)
        strongest = [self._disturbances.autocorrelations[m][[a, b]].max() for m, a, b in ends]
        if self._disturbances.mean_over_rows(strongest, cause, effect) <= STRONG_AUTOCORRELATION:
            return None
        return "the rows are strongly autocorrelated, so earlier rows can be a common cause"

    def in_items(self, cause: int, effect: int) -> str | None:
        """A fault in the items, if the domains that have one hold a good part of the rows."""
        faults = []
        for m, a, b in self._disturbances.ends(cause, effect):
            first, second = self._scales[m][a], self._scales[m][b]
            fault = first.fault or second.fault
            if not fault and response_scales.unequal_tails(first, second):
                fault = (
                    f"one factor's items disagree more in its tails than the other's do{response_scales.MIMICS_ARROW}"
                )
            if not fault:
                nodes = self._case.nodes[m].tolist()
                items = response_scales.shared_errors(self._case.measured[m], nodes.index(cause), nodes.index(effect))
                if items:
                    fault = f"the two factors' items share errors (most of all {items[0]} and {items[1]})"
            faults.append(fault)
        affected_share = self._disturbances.mean_over_rows([fault is not None for fault in faults], cause, effect)
        return next(filter(None, faults)) if affected_share > _FAULTY_ROWS else None

    @cached_property
    def _trimmed(self) -> Search:
        """A search on the data without the rows of largest Mahalanobis distance."""
        domains = []
        for scores in self._disturbances.domains:
            distance = (scores.values @ np.linalg.inv(scores.values_cov) * scores.values).sum(axis=1)
            domains.append(scores.with_values(scores.values[distance <= np.quantile(distance, 1 - _OUTLIER_SHARE)]))
        return Search(domains, self._case.search.prior)

    def prepare_trimmed(self, rivals: Iterable[Graph]) -> None:
        """Score at once the rivals that `rests_on_outliers` will be asked about."""
        self._trimmed.score([self._case.graph, *rivals])

    def rests_on_outliers(self, vs_reversed: Contest) -> bool:
        """Whether the lead over the reversed arrow vanishes without the rows of largest Mahalanobis distance."""
        self._trimmed.score([self._case.graph, vs_reversed.rival])
        trimmed_gap = self._trimmed.scored[self._case.graph] - self._trimmed.scored[vs_reversed.rival]
        return trimmed_gap < max(_LEAST_TRIMMED_GAP, _LEAST_LEFT_AFTER_TRIMMING * vs_reversed.gap)

    def improper(self, *nodes: int) -> str | None:
        """The fault, if in some domain one of the `nodes` has impossible correlations."""
        for measured, shared_nodes in zip(self._case.measured, self._case.nodes, strict=True):
            for group in measured.improper:
                if set(nodes) & set(shared_nodes[group].tolist()):
                    names = listed(measured.reported.model.nodes[k] for k in group)
                    return f"the CFA is improper, and cannot tell {names} apart"
        return None
