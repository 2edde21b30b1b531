"""Phase I for one domain: the CFA that the user reads, and the one that the graph is found from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pylina.base.types import Floats, Mask, Treatment
from pylina.measurement import disagreement, reliability
from pylina.measurement.cfa import Cfa, fit_cfa
from pylina.measurement.ordinal import coding, habit, responses, wlsmv
from pylina.measurement.ordinal.graded import Graded
from pylina.measurement.sample import Sample, standardise
from pylina.spec.model import Model


@dataclass(frozen=True)
class Measured:
    reported: Cfa  # of the answers
    working: Cfa  # of the hidden responses, with the draws stacked. Where no item is treated, it is `reported`
    treatments: tuple[Treatment, ...]  # per column
    draws: int = 1
    factors: dict[int, Graded] = field(default_factory=dict)  # by node, for those whose items were treated
    shares_shown: Floats | None = None  # per node, the share of its responses' information that the answers hold
    thresholds: Sequence[Floats] = ()  # per column, those of the reported CFA
    error_skews: dict[int, float] = field(default_factory=dict)  # by node, the third cumulant of its scores' error
    examined: bool = False  # whether the items' scales were looked into, which `ordered=False` leaves out

    @property
    def shown(self) -> float:
        return 1.0 if self.shares_shown is None else float(np.mean(self.shares_shown))

    @property
    def improper(self) -> list[list[int]]:
        return self.reported.improper

    @property
    def reliabilities(self) -> Floats:
        """Per node, the share of its variance that the answers show."""
        return reliability.of_scores(self.reported) * (1.0 if self.shares_shown is None else self.shares_shown)


@dataclass(frozen=True)
class Plan:
    """How to treat a domain's items. A refit keeps to what its fit decided."""

    graded: Mask  # per column
    straightened: Mask | None  # None leaves it to the data, along with the habit of agreeing
    examine: bool
    draws: int


def measure(model: Model, values: Floats, plan: Plan, context: Floats, engine: str, first_fit: bool) -> Measured:
    """`context` is (rows, k), with whatever else the hidden responses must stay related to."""
    answers = standardise(model.columns, _evenly_spaced(values, plan.graded))
    thresholds: Sequence[Floats] = ()
    if plan.graded.any():
        reported, thresholds = _graded_cfa(model, answers, plan, engine, first_fit)
    else:
        reported = fit_cfa(model, answers, engine, first_fit)
    straightened = _to_straighten(reported, plan) if plan.straightened is None else plan.straightened
    treatments: list[Treatment] = [
        "graded" if is_graded else "straightened" if is_bent else "continuous"
        for is_graded, is_bent in zip(plan.graded, straightened, strict=True)
    ]
    found = Measured(reported, reported, tuple(treatments), thresholds=thresholds, examined=plan.examine)
    if (treated := plan.graded | straightened).any():
        drawn = responses.draw(values, treated, reported, context, plan.draws)
        stacked = drawn.values.reshape(-1, len(treated))
        stacked[:, straightened] *= answers.sd[straightened]  # so that a fixed value keeps its units
        working = fit_cfa(reported.model, standardise(model.columns, stacked), "native", check_identified=False)
        found = replace(
            found, working=working, draws=len(drawn.values), factors=drawn.factors, shares_shown=drawn.shown
        )
    if not plan.examine:
        return found
    untreated = [node for node in range(len(model.factors)) if node not in found.factors]
    skewed = [node for node in untreated if disagreement.has_skewed_errors(reported, node)]
    return replace(found, error_skews={node: disagreement.error_skew(reported, node) for node in skewed})


def _evenly_spaced(values: Floats, graded: Mask) -> Floats:
    """Only the order of a graded item's answers counts."""
    if not graded.any():
        return values
    spaced = values.copy()
    for k in np.flatnonzero(graded):
        codes = coding.categories(values[:, k])
        spaced[:, k] = np.where(codes == coding.ABSENT, np.nan, codes)
    return spaced


def _graded_cfa(model: Model, answers: Sample, plan: Plan, engine: str, first_fit: bool) -> tuple[Cfa, list[Floats]]:
    correlations = wlsmv.Correlations.of(answers, plan.graded)
    thresholds = correlations.found.thresholds
    if not first_fit:  # a refit reports no CFA, and needs only start values
        return fit_cfa(model, correlations.sample, "native", check_identified=False), thresholds
    if len(plan.graded) > wlsmv.MOST_ITEMS:
        found = fit_cfa(model, correlations.sample, engine)
        return replace(found, indices=fit_cfa(model, answers, "native").indices), thresholds
    found = wlsmv.fit(model, correlations, "native")
    if habit.is_identified(found, plan.graded):
        extended = wlsmv.fit(habit.with_habit(model, plan.graded), correlations, "native", check_identified=False)
        found = extended if habit.shows(found, extended) else found
    return wlsmv.fit(found.model, correlations, engine) if engine == "lavaan" else found, thresholds


def _to_straighten(reported: Cfa, plan: Plan) -> Mask:
    """The continuous items of factors that have a graded item too, or whose scale is stretched or clipped."""
    loads = reported.loadings[:, : len(reported.model.factors)] != 0
    nodes = loads[plan.graded].any(axis=0)
    if plan.examine:
        nodes[disagreement.stretched(reported, np.flatnonzero(~nodes).tolist())] = True
    return loads[:, nodes].any(axis=1) & ~plan.graded
