"""Judge each edge: whether the link is firm, and whether its direction is supported, undetermined or assumed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pylina.base.types import Basis, Direction, Floats, Link
from pylina.evidence import confounding, rivals
from pylina.evidence.case import Case
from pylina.evidence.colliders import CovarianceContests
from pylina.evidence.faults import OUTLIER_REASON, Faults
from pylina.evidence.rivals import Contest
from pylina.evidence.shapes import Shapes
from pylina.structure.graphs import around, edges_of

# docs/arrows.md lists each of these thresholds by name.
# The margins, as (gap, z), by which a graph must beat a rival. All the tests must pass, so each is mild.
_AGAINST_REVERSED = (3.0, 1.1)
_AGAINST_REVERSED_BY_PATTERN = (3.0, 0.8)
_AGAINST_ABSENT = (2.0, 0.8)
_AGAINST_HIDDEN_CAUSE = 1.75  # a gap
_ONCE_CONFOUNDED = 6.0  # the same, for every arrow once a link is confounded
_NEIGHBOURS_PER_RIVAL = 3
_FIRM_Z = 1.0  # for a link that has no rival: how far its z must exceed the least that an edge needs

_DEPENDENT_REASON = "the disturbances are dependent, as with a hidden common cause or a nonlinear effect"
_HIDDEN_CAUSE_REASON = "a hidden common cause fits about as well"
_GAUSSIAN_REASON = "both disturbances look Gaussian, and no collider fixes the direction"

Edge = tuple[int, int]  # (cause, effect)


@dataclass(frozen=True)
class EdgeVerdict:
    """The verdict on one edge, and the statistics behind it."""

    direction: Direction
    link: Link
    reason: str = ""
    basis: Basis = ""
    confounded: bool = False
    gap: float = np.nan  # the lead in penalised log-likelihood over the closest rival
    z: float = np.nan  # the smallest lead over a rival, in standard errors
    p_independent: float = np.nan
    dependent: bool = False
    nonlinear: bool = False
    outlier_driven: bool = False


class Judge:
    """Puts each edge of a graph through the tests that docs/arrows.md lists."""

    def __init__(self, case: Case, shapes: Shapes, z_values: Floats) -> None:
        """`z_values` holds each effect over its standard error."""
        self._case, self._shapes, self._z_values = case, shapes, z_values
        self._has_hidden_cause = len(case.two_headed) > len(case.stated_links)
        self._faults = Faults(case, shapes)
        self._inflation = shapes.disturbances.inflation
        self._contests = rivals.contests(case.search, case.graph, edges_of(case.graph), self._inflation)
        self._faults.prepare_trimmed(
            vs_reversed.rival
            for vs_reversed, _ in self._contests.values()
            if vs_reversed and vs_reversed.gap > _AGAINST_REVERSED[0]
        )
        self._hidden_cause_gains = confounding.threats(case.search, case.graph)

    def verdicts(self) -> dict[Edge, EdgeVerdict]:
        """By (cause, effect). The shapes are asked first, and the pattern where they leave a direction open."""
        verdicts = {}
        open_to_pattern = []
        for edge in self._contests:
            verdicts[edge], is_open = self._by_shape(*edge)
            if is_open:
                open_to_pattern.append(edge)
        covariances = CovarianceContests(self._case, self._inflation)
        for edge in self._firm_by_covariances(covariances, verdicts):
            verdicts[edge] = replace(verdicts[edge], link="firm")
        for edge, vs_reversed in covariances.against_reversed(open_to_pattern).items():
            verdicts[edge] = self._by_pattern(verdicts[edge], vs_reversed)
        for a, b in self._case.two_headed:
            reason = "a hidden common cause explains the link better than either arrow"
            verdicts[a, b] = EdgeVerdict("undetermined", self._link_by_z(a, b), reason, confounded=True)
        for pair in self._case.stated_links:
            reason = "your model says that their disturbances correlate"
            verdicts[pair] = replace(verdicts[pair], direction="assumed", basis="design", reason=reason)
        return verdicts

    def _firm_by_covariances(self, covariances: CovarianceContests, verdicts: dict[Edge, EdgeVerdict]) -> list[Edge]:
        """The doubtful links that the covariances alone show. Shapes that break the model make the full score noisy."""
        noisy = []
        for edge, (_, vs_absent) in self._contests.items():
            leads = vs_absent is not None and vs_absent.gap > _AGAINST_ABSENT[0]
            if leads and verdicts[edge].link == "doubtful" and edge not in self._case.search.prior.uncharged:
                noisy.append(edge)
        contests = covariances.against_absent(noisy)
        return [edge for edge, contest in contests.items() if _wins(contest, self._margin_against_absent(*edge))]

    def _by_pattern(self, verdict: EdgeVerdict, vs_reversed: Contest) -> EdgeVerdict:
        """Revise an undetermined verdict by the arrow's contest on the covariances alone."""
        gap, z = _AGAINST_REVERSED_BY_PATTERN
        if self._has_hidden_cause:  # which can fake a collider
            gap *= 2
        if _wins(vs_reversed, (gap, z)):
            return replace(verdict, direction="supported", basis="pattern", reason="")
        if verdict.reason == _GAUSSIAN_REASON:
            reason = "both disturbances look Gaussian, and the collider that would fix the direction is unclear"
            return replace(verdict, reason=reason)
        return verdict

    def _by_shape(self, cause: int, effect: int) -> tuple[EdgeVerdict, bool]:
        """The verdict, and whether nothing but the weakness of the shapes speaks against the arrow."""
        vs_reversed, vs_absent = self._contests[cause, effect]
        p_independent, dependent, nonlinear = self._faults.departures(cause, effect, vs_reversed)
        contests = [contest for contest in (vs_reversed, vs_absent) if contest is not None]
        verdict = EdgeVerdict(
            direction="undetermined",
            link=self._link(cause, effect, vs_absent),
            gap=min((contest.gap for contest in contests), default=np.nan),
            z=min((contest.z for contest in contests), default=np.nan),
            p_independent=p_independent,
            dependent=dependent,
            nonlinear=nonlinear,
        )
        if vs_reversed is None or vs_absent is None:
            reason = "you required it" if vs_absent is None else "your model rules out the reverse"
            if self._case.exogenous[cause]:
                reason = f"{self._case.names[cause]} is exogenous"
            return replace(verdict, direction="assumed", basis="design", reason=reason), False

        outlier_driven = vs_reversed.gap > _AGAINST_REVERSED[0] and self._faults.rests_on_outliers(vs_reversed)
        # A fitted density's chance shape widens the spread of a shape by the root of its inflation. The two arrows
        # share that shape, so the gap between them widens by less.
        margin = _AGAINST_REVERSED[0] * self._shapes.shape_inflation(cause, effect) ** 0.25, _AGAINST_REVERSED[1]
        looks_gaussian = self._shapes.looks_gaussian(cause, effect)
        hidden_gain = self._hidden_cause_gains[cause, effect]
        hidden_margin = self._margin_against_hidden(cause, effect, p_independent)
        # Each is (its reason if it applies, whether it vetoes the pattern too). The first that applies is reported, so
        # those that more rows would not cure come first.
        doubts = [
            (self._faults.improper(cause, effect), True),
            (self._faults.autocorrelation(cause, effect), True),
            (self._faults.in_items(cause, effect), True),
            (looks_gaussian and _GAUSSIAN_REASON, False),
            (dependent and _DEPENDENT_REASON, True),
            (nonlinear and "the effect is not linear", True),
            (_reason_if_lost(vs_reversed, margin, "the reversed arrow"), vs_reversed.gap < 0),
            (_reason_if_lost(vs_absent, self._margin_against_absent(cause, effect), "a graph without this edge"), True),
            (hidden_gain > -hidden_margin and _HIDDEN_CAUSE_REASON, hidden_gain > 0 or not self._shapes.all_gaussian),
            (outlier_driven and OUTLIER_REASON, False),
        ]
        verdict = replace(verdict, outlier_driven=outlier_driven)
        if not (reasons := [reason for reason, _ in doubts if reason]):
            return replace(verdict, direction="supported", basis="shape"), False
        vetoes = [reason for reason, is_veto in doubts if reason and is_veto]
        # The Gaussian reason also says that no collider fixes the direction, which is not tested after a veto.
        reason = vetoes[0] if vetoes and reasons[0] == _GAUSSIAN_REASON else reasons[0]
        return replace(verdict, reason=reason), not vetoes

    def _margin_against_hidden(self, cause: int, effect: int, p_independent: float) -> float:
        """The gap by which the arrow must beat a hidden common cause.

        One hidden cause makes others likely. Without any sign of one, only drawn latent responses could hide it.
        """
        inflation = self._shapes.shape_inflation(cause, effect)
        if self._has_hidden_cause:
            return _ONCE_CONFOUNDED
        if p_independent < confounding.SUSPECT_LEVEL:
            return _AGAINST_HIDDEN_CAUSE * float(np.sqrt(inflation))
        return _AGAINST_HIDDEN_CAUSE if any(scores.draws > 1 for scores in self._case.search.domains) else -np.inf

    def _link(self, cause: int, effect: int, vs_absent: Contest | None) -> Link:
        """The best graph that joins the two, either way, against the best that does not."""
        if vs_absent is None or (cause, effect) in self._case.search.prior.uncharged:
            return self._link_by_z(cause, effect)
        return "firm" if _wins(vs_absent, self._margin_against_absent(cause, effect)) else "doubtful"

    def _margin_against_absent(self, cause: int, effect: int) -> tuple[float, float]:
        """In a dense part of a graph many rivals lack the edge, so each is allowed only a share of the risk."""
        gap, z = _AGAINST_ABSENT
        neighbours = len(around(self._case.graph, cause, effect)) - 2
        contenders = max(neighbours / _NEIGHBOURS_PER_RIVAL, 1) ** 2  # as with the pairs among them
        return gap, float(-special.ndtri(special.ndtr(-z) / contenders))

    def _link_by_z(self, a: int, b: int) -> Link:
        """An edge earns its charge c from `z² = 2c`, and in a resample its z moves by about 1."""
        least_z = np.sqrt(2 * self._case.search.penalties[a, b])
        return "firm" if abs(self._z_values[b, a]) > least_z + _FIRM_Z else "doubtful"


def _wins(contest: Contest, margin: tuple[float, float]) -> bool:
    gap, z = margin
    return contest.gap > gap and contest.z > z


def _reason_if_lost(contest: Contest, margin: tuple[float, float], rival: str) -> str | None:
    """How the `rival` fares, in words; None if the graph beats it by the margin."""
    if _wins(contest, margin):
        return None
    return f"{rival} fits {'better' if contest.gap < -margin[0] else 'about as well'}"
