"""Judge each edge: whether the link is firm, and whether its direction is supported, undetermined or assumed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pylina.base.types import Basis, Direction, Floats, Link
from pylina.evidence import confounding, links, rivals, skew_rivals
from pylina.evidence.case import Case
from pylina.evidence.colliders import CovarianceContests
from pylina.evidence.faults import Faults
from pylina.evidence.rivals import Edge
from pylina.evidence.shapes import Shapes
from pylina.evidence.thresholds import CLEAR_LEAD, LINK_LEAD
from pylina.structure.graphs import edges_of

_GAUSSIAN = "the data look Gaussian, and no collider fixes the direction"
_NO_ROWS = "no collider fixes the direction, and shape needs rows"
_SMALL_DOMAINS = "no collider fixes the direction, and the domains are too small to show a shape"
_NO_STRAIGHT_ARROW = "the two are related in a way that no linear effect explains"
_GENERAL_CAUSE = "an unmeasured general factor or subgroup would explain the pattern as well"


@dataclass(frozen=True)
class EdgeVerdict:
    """The verdict on one edge, and the statistics behind it."""

    direction: Direction
    link: Link
    reason: str = ""
    basis: Basis = ""
    confounded: bool = False
    gap: float = np.nan  # the lead in penalised log-likelihood over the closest rival
    z: float = np.nan  # the smallest lead over a rival graph, in standard errors
    p_independent: float = np.nan
    over_unstructured: float = np.nan  # the lead over a density with no structure, if that was fitted


@dataclass(frozen=True)
class _Rival:
    """One row of the table that an arrow must win throughout."""

    reason: str  # if the arrow does not
    lead: float
    needed: float

    @property
    def is_beaten(self) -> bool:
        return self.lead > self.needed


class Judge:
    """Puts each edge of a graph through the contests that docs/arrows.md describes."""

    def __init__(self, case: Case, shapes: Shapes, z_values: Floats, z_of_means: Floats) -> None:
        """`z_values` test that an effect is 0 in every domain, and `z_of_means` that its mean over them is."""
        self._case, self._shapes, self._z_values = case, shapes, z_values
        self._has_rows = not case.search.domains[0].from_matrix
        inflation = shapes.disturbances.inflation
        self._contests = rivals.contests(case.search, case.graph, edges_of(case.graph), inflation)
        covariances = CovarianceContests(case, inflation)
        self._links = links.of_arrows(case, self._contests, covariances, z_values, z_of_means)
        # The leads over the best graph that reverses an arrow, for those that the user left to the data.
        self._over_reversed = {
            edge: vs_reversed.gap
            for edge, (vs_reversed, vs_absent) in self._contests.items()
            if vs_reversed and vs_absent
        }
        faults = Faults(case, shapes.disturbances)
        self._faults = {edge: faults.first(*edge) for edge in self._over_reversed}
        self._over_hidden_cause = {edge: -gain for edge, gain in confounding.threats(case.search, case.graph).items()}
        # An arrow that cannot beat its own reverse has no claim for a rival to contest.
        claims = [edge for edge, lead in self._over_reversed.items() if lead > LINK_LEAD and self._is_sound(edge)]
        self._skew = skew_rivals.contests(case, shapes.disturbances, [] if shapes.all_gaussian else claims)
        # Whether the data have no shape that could mislead, or one that the paper's model explains.
        self.fits_the_model = shapes.all_gaussian or self._skew.shapes_have_direction
        if not self.fits_the_model:  # the shapes have ordered the graph at random, and a wrong order needs false links
            self._links = links.of_arrows(case, self._contests, covariances, z_values, z_of_means, with_shapes=False)

    def verdicts(self) -> dict[Edge, EdgeVerdict]:
        """By (cause, effect). The shapes are asked first, and the pattern where they leave a direction open."""
        verdicts = {edge: self._by_shape(edge) for edge in self._contests}
        still_open = [edge for edge in self._over_reversed if verdicts[edge].direction == "undetermined"]
        settled = [edge for edge in self._over_reversed if edge not in still_open]
        for edge, (lead, is_trusted) in self._by_pattern(still_open, settled).items():
            if is_trusted:
                gap = min(lead, self._over_absent(edge))
                verdicts[edge] = replace(verdicts[edge], direction="supported", basis="pattern", reason="", gap=gap)
            else:
                verdicts[edge] = replace(verdicts[edge], reason=_GENERAL_CAUSE)
        for a, b in self._case.two_headed:
            reason = "an unmeasured confounder explains the link better than either arrow"
            link = links.by_z(self._case, self._z_values, a, b)
            verdicts[a, b] = EdgeVerdict("undetermined", link, reason, confounded=True)
        for pair in self._case.stated_links:
            reason = "your model says that their disturbances correlate"
            verdicts[pair] = replace(verdicts[pair], direction="assumed", basis="design", reason=reason)
        return verdicts

    def _is_sound(self, edge: Edge) -> bool:
        return self._links[edge] == "firm" and not self._faults[edge]

    def _over_absent(self, edge: Edge) -> float:
        _, vs_absent = self._contests[edge]
        return np.inf if vs_absent is None else vs_absent.gap

    def _by_shape(self, edge: Edge) -> EdgeVerdict:
        contests = [contest for contest in self._contests[edge] if contest is not None]
        leads = self._skew.leads.get(edge)
        gaps = [contest.gap for contest in contests] + ([] if leads is None else leads.alone.tolist())
        verdict = EdgeVerdict(
            direction="undetermined",
            link=self._links[edge],
            gap=min(gaps, default=np.nan),
            z=min((contest.z for contest in contests), default=np.nan),
            p_independent=self._p_independent(edge),
            over_unstructured=np.nan if leads is None else leads.over_unstructured,
        )
        if edge not in self._over_reversed:
            return replace(verdict, direction="assumed", basis="design", reason=self._why_assumed(edge))
        if reason := self._faults[edge] or self._unbeaten_rival(edge):
            return replace(verdict, reason=reason)
        return replace(verdict, direction="supported", basis="shape")

    def _p_independent(self, edge: Edge) -> float:
        return self._shapes.disturbances.dependence(*edge).pvalue if self._has_rows else np.nan

    def _why_assumed(self, edge: Edge) -> str:
        if self._case.exogenous[edge[0]]:
            return f"{self._case.names[edge[0]]} is exogenous"
        _, vs_absent = self._contests[edge]
        return "you required it" if vs_absent is None else "your model rules out the reverse"

    def _unbeaten_rival(self, edge: Edge) -> str | None:
        """The first rival that the arrow does not beat, as a reason."""
        if self._links[edge] == "doubtful":
            return f"a graph without this edge fits {_how_well(self._over_absent(edge))}"
        if not self._shapes.disturbances.ends(*edge):
            return _SMALL_DOMAINS
        if self._shapes.all_gaussian:
            return _GAUSSIAN if self._has_rows else _NO_ROWS
        over_reversed = self._over_reversed[edge]
        table = [_Rival(f"the reversed arrow fits {_how_well(over_reversed)}", over_reversed, CLEAR_LEAD)]
        if (leads := self._skew.leads.get(edge)) is not None:
            names = list(skew_rivals.RIVALS)
            for k in np.argsort(leads.alone):  # the strongest rival first
                reason = f"{names[k]} would explain the skew as well"
                table += [_Rival(reason, leads.alone[k], 0.0), _Rival(reason, leads.in_study[k], CLEAR_LEAD)]
            table.append(_Rival(_NO_STRAIGHT_ARROW, leads.over_unstructured, 0.0))
        table.append(_Rival("an unmeasured confounder fits about as well", self._over_hidden_cause[edge], LINK_LEAD))
        return next((rival.reason for rival in table if not rival.is_beaten), None)

    def _by_pattern(self, edges: list[Edge], settled: list[Edge]) -> dict[Edge, tuple[float, bool]]:
        """The `edges` that the covariances fix, given the `settled` ones: each one's lead, and whether to trust it."""
        # The shapes need not favour such an arrow over its reverse, but they must not contradict it.
        over_hidden_cause = 0.0 if self._shapes.all_gaussian else LINK_LEAD
        edges = [
            edge
            for edge in edges
            if self._is_sound(edge)
            and self._over_reversed[edge] > 0
            and self._over_hidden_cause[edge] > over_hidden_cause
        ]
        # Where a hidden cause has shown, it takes a second independence to trust a collider.
        has_hidden_cause = len(self._case.two_headed) > len(self._case.stated_links)
        needed = 2 * CLEAR_LEAD if has_hidden_cause else CLEAR_LEAD
        covariances = CovarianceContests(self._case, self._shapes.disturbances.inflation, settled)
        # What skews all the factors also correlates them, and can cancel a path so that it looks like a collider.
        trusted = covariances.fixed(by_colliders=self.fits_the_model)
        leads = covariances.over_reversed(edges)
        return {edge: (lead, edge in trusted) for edge, lead in leads.items() if lead > needed}


def _how_well(lead: float) -> str:
    """How a rival fits, given the arrow's lead over it."""
    return "better" if lead < -CLEAR_LEAD else "about as well"
