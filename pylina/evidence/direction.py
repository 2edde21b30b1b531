"""Judge each edge: whether the link is firm, and whether its direction is supported, undetermined or assumed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pylina.base.types import Basis, Direction, Floats, Link
from pylina.evidence import confounding, rivals
from pylina.evidence.case import Case
from pylina.evidence.colliders import Patterns
from pylina.evidence.faults import OUTLIERS, Faults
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

_DEPENDENT = "the disturbances are dependent, as with a hidden common cause or a nonlinear effect"
_HIDDEN = "a hidden common cause fits about as well"
_GAUSSIAN = "both disturbances look Gaussian, and no collider fixes the direction"

Edge = tuple[int, int]


@dataclass(frozen=True)
class Evidence:
    direction: Direction
    link: Link
    reason: str = ""
    basis: Basis = ""
    confounded: bool = False
    gap: float = np.nan
    z: float = np.nan
    p_independent: float = np.nan
    dependent: bool = False
    nonlinear: bool = False
    outlier_driven: bool = False


class Judge:
    def __init__(self, case: Case, shapes: Shapes, z_values: Floats) -> None:
        """`z_values` holds each effect over its standard error."""
        self._case, self._shapes, self._z_values = case, shapes, z_values
        self._has_hidden_cause = len(case.two_headed) > len(case.stated_links)
        self._faults, self._inflation = Faults(case, shapes), shapes.disturbances.inflation
        self._contests = rivals.contests(case.search, case.graph, edges_of(case.graph), self._inflation)
        turned = [own for own, _ in self._contests.values() if own and own.gap > _AGAINST_REVERSED[0]]
        self._faults.prepare_trimmed(own.rival for own in turned)
        self._hidden = confounding.threats(case.search, case.graph)

    def verdicts(self) -> dict[Edge, Evidence]:
        """By (cause, effect). The shapes are asked first, and the pattern where they leave a direction open."""
        found, open_to_pattern = {}, []
        for edge in self._contests:
            found[edge], is_open = self._by_shape(*edge)
            if is_open:
                open_to_pattern.append(edge)
        patterns = Patterns(self._case, self._inflation)
        # Shapes that break the model make the full score noisy, and the covariances may show a link all the same.
        uncharged = self._case.search.prior.uncharged
        noisy = [
            edge
            for edge, (_, without) in self._contests.items()
            if found[edge].link == "doubtful" and without and without.gap > _AGAINST_ABSENT[0] and edge not in uncharged
        ]
        for edge, without in patterns.against_absent(noisy).items():
            if _loss(without, self._margin_against_absent(*edge), "") is None:
                found[edge] = replace(found[edge], link="firm")
        gap, z = _AGAINST_REVERSED_BY_PATTERN
        margin = 2 * gap if self._has_hidden_cause else gap, z  # a hidden cause can fake a collider
        for edge, turned in patterns.against_reversed(open_to_pattern).items():
            if _loss(turned, margin, "") is None:
                found[edge] = replace(found[edge], direction="supported", basis="pattern", reason="")
            elif found[edge].reason == _GAUSSIAN:
                reason = "both disturbances look Gaussian, and the collider that would fix the direction is unclear"
                found[edge] = replace(found[edge], reason=reason)
        for a, b in self._case.two_headed:
            reason = "a hidden common cause explains the link better than either arrow"
            found[a, b] = Evidence("undetermined", self._link_by_z(a, b), reason, confounded=True)
        for pair in self._case.stated_links:
            reason = "your model says that their disturbances correlate"
            found[pair] = replace(found[pair], direction="assumed", basis="design", reason=reason)
        return found

    def _by_shape(self, cause: int, effect: int) -> tuple[Evidence, bool]:
        """The verdict, and whether nothing but the weakness of the shapes speaks against the arrow."""
        turned, without = self._contests[cause, effect]
        p_independent, dependent, nonlinear = self._faults.departures(cause, effect, turned)
        contests = [contest for contest in (turned, without) if contest is not None]
        found = Evidence(
            direction="undetermined",
            link=self._link(cause, effect, without),
            gap=min((contest.gap for contest in contests), default=np.nan),
            z=min((contest.z for contest in contests), default=np.nan),
            p_independent=p_independent,
            dependent=dependent,
            nonlinear=nonlinear,
        )
        if turned is None or without is None:
            reason = "you required it" if without is None else "your model rules out the reverse"
            if self._case.exogenous[cause]:
                reason = f"{self._case.names[cause]} is exogenous"
            return replace(found, direction="assumed", basis="design", reason=reason), False

        outlier_driven = turned.gap > _AGAINST_REVERSED[0] and self._faults.rests_on_outliers(turned)
        # A fitted density's chance shape widens the spread of a shape by the root of its inflation. The two arrows
        # share that shape, so the gap between them widens by less.
        margin = _AGAINST_REVERSED[0] * self._shapes.inflation(cause, effect) ** 0.25, _AGAINST_REVERSED[1]
        looks_gaussian, hidden_gain = self._shapes.looks_gaussian(cause, effect), self._hidden[cause, effect]
        hidden_margin = self._margin_against_hidden(cause, effect, p_independent)
        # Each with whether it vetoes the pattern too. The first that applies is given as the reason, so those that
        # more rows would not cure come first.
        doubts = [
            (self._faults.improper(cause, effect), True),
            (self._faults.autocorrelation(cause, effect), True),
            (self._faults.items(cause, effect), True),
            (looks_gaussian and _GAUSSIAN, False),
            (dependent and _DEPENDENT, True),
            (nonlinear and "the effect is not linear", True),
            (_loss(turned, margin, "the reversed arrow"), turned.gap < 0),
            (_loss(without, self._margin_against_absent(cause, effect), "a graph without this edge"), True),
            (hidden_gain > -hidden_margin and _HIDDEN, hidden_gain > 0 or not self._shapes.all_gaussian),
            (outlier_driven and OUTLIERS, False),
        ]
        found = replace(found, outlier_driven=outlier_driven)
        if not (reasons := [reason for reason, _ in doubts if reason]):
            return replace(found, direction="supported", basis="shape"), False
        vetoes = [reason for reason, is_veto in doubts if reason and is_veto]
        return replace(found, reason=vetoes[0] if vetoes and reasons[0] == _GAUSSIAN else reasons[0]), not vetoes

    def _margin_against_hidden(self, cause: int, effect: int, p_independent: float) -> float:
        """One hidden cause makes others likely. Without any sign of one, only drawn responses could hide it."""
        inflation = self._shapes.inflation(cause, effect)
        if self._has_hidden_cause:
            return _ONCE_CONFOUNDED
        if p_independent < confounding.SUSPECT_LEVEL:
            return _AGAINST_HIDDEN_CAUSE * float(np.sqrt(inflation))
        return _AGAINST_HIDDEN_CAUSE if any(scores.draws > 1 for scores in self._case.search.domains) else -np.inf

    def _link(self, cause: int, effect: int, without: Contest | None) -> Link:
        """The best graph that joins the two, either way, against the best that does not."""
        if without is None or (cause, effect) in self._case.search.prior.uncharged:
            return self._link_by_z(cause, effect)
        return "doubtful" if _loss(without, self._margin_against_absent(cause, effect), "") else "firm"

    def _margin_against_absent(self, cause: int, effect: int) -> tuple[float, float]:
        """In a dense part of a graph many rivals lack the edge, so each is allowed only a share of the risk."""
        gap, z = _AGAINST_ABSENT
        neighbours = len(around(self._case.graph, cause, effect)) - 2
        contenders = max(neighbours / _NEIGHBOURS_PER_RIVAL, 1) ** 2  # as with the pairs among them
        return gap, float(-special.ndtri(special.ndtr(-z) / contenders))

    def _link_by_z(self, a: int, b: int) -> Link:
        """An edge earns its charge c from `z² = 2c`, and in a resample its z moves by about 1."""
        least = np.sqrt(2 * self._case.search.penalties[a, b])
        return "firm" if abs(self._z_values[b, a]) > least + _FIRM_Z else "doubtful"


def _loss(contest: Contest, margin: tuple[float, float], rival: str) -> str | None:
    if contest.gap > margin[0] and contest.z > margin[1]:
        return None
    return f"{rival} fits {'better' if contest.gap < -margin[0] else 'about as well'}"
