"""Phase I for one domain: the CFA that the user reads, and the one that the graph is found from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pylina.base.design import Design
from pylina.base.types import Floats, Mask, Treatment
from pylina.measurement import disagreement, nesting, reliability
from pylina.measurement.cfa import Cfa, fit_cfa
from pylina.measurement.ordinal import acquiescence, coding, latent_responses, wlsmv
from pylina.measurement.ordinal.graded_response import GradedResponse
from pylina.measurement.ordinal.row_likelihoods import RowLikelihoods
from pylina.measurement.sample import Sample, standardise
from pylina.spec.model import Model


@dataclass(frozen=True)
class Measured:
    """Phase I's result for one domain. A treated item, ordinal or straightened, gives way to its latent response."""

    reported: Cfa  # of the answers
    working: Cfa  # of the latent responses, with the draws stacked. Where no item is treated, it is `reported`
    treatments: tuple[Treatment, ...]  # per column
    design: Design
    draws: int = 1
    factors: dict[int, GradedResponse] = field(default_factory=dict)  # by node, for those whose items were treated
    information_shares: Floats | None = None  # per node, the share of its responses' information that the answers hold
    thresholds: Sequence[Floats] = ()  # per column, those of the reported CFA
    error_skews: dict[int, float] = field(default_factory=dict)  # by node, the third cumulant of its scores' error
    recodings: Mapping[int, tuple[Floats, Floats]] = field(default_factory=dict)  # by column: answers, mean responses
    icc: Floats | None = None  # per node, the share of its variance that lies between clusters
    row_likelihoods: RowLikelihoods | None = None  # with ordinal items, unless this is a resample

    @property
    def information_share(self) -> float:
        return 1.0 if self.information_shares is None else float(np.mean(self.information_shares))

    @property
    def improper(self) -> list[list[int]]:
        return self.reported.improper

    @property
    def reliabilities(self) -> Floats:
        """Per node, the share of its variance that the answers show."""
        shares = 1.0 if self.information_shares is None else self.information_shares
        return reliability.of_scores(self.reported) * shares


@dataclass(frozen=True)
class Plan:
    """How to treat a domain's items. A refit keeps to what its fit decided."""

    ordinal: Mask  # per column
    straightened: Mask | None  # None leaves it to the data, along with acquiescence
    examine: bool  # whether to look into the continuous items' scales, which `ordered=False` leaves out
    draws: int
    reach: int  # how many rows before and after a row its responses must stay related to
    is_resample: bool = False  # which needs less precision


def measure(model: Model, values: Floats, design: Design, plan: Plan, engine: str, first_fit: bool) -> Measured:
    """Fit the reported CFA, draw the treated items' latent responses, and centre within clusters, as needed."""
    answers = standardise(model.columns, evenly_spaced(values, plan.ordinal))
    thresholds: Sequence[Floats] = ()
    is_nested = design.clusters is not None
    if plan.ordinal.any():
        reported, thresholds = _ordinal_cfa(model, answers, plan, engine, first_fit)
    else:
        # With clusters this fit is only a step: the engine fits the centred rows later.
        reported = fit_cfa(model, answers, "native" if is_nested else engine, first_fit)
    straightened = _to_straighten(reported, plan) if plan.straightened is None else plan.straightened
    treatments: list[Treatment] = [
        "graded" if is_ordinal else "straightened" if is_bent else "continuous"
        for is_ordinal, is_bent in zip(plan.ordinal, straightened, strict=True)
    ]
    measured = Measured(reported, reported, tuple(treatments), design, thresholds=thresholds)
    by_draw = values[None]
    if (treated := plan.ordinal | straightened).any():
        context = nesting.context(reported, design, plan.reach)
        neighbours = nesting.neighbours(design, len(values)) if plan.reach else None
        drawn = latent_responses.draw(values, treated, reported, context, neighbours, plan.draws, plan.is_resample)
        by_draw = drawn.values
        by_draw[..., straightened] *= answers.sd[straightened]  # so that a fixed value keeps its units
        recodings = {k: _recoding(values[:, k], by_draw[..., k]) for k in np.flatnonzero(treated).tolist()}
        measured = replace(
            measured,
            working=_refitted(reported, by_draw, "native"),
            draws=len(by_draw),
            factors=drawn.factors,
            information_shares=drawn.information_shares,
            recodings=recodings,
        )
        if plan.ordinal.any() and not plan.is_resample:
            is_ordinal = (reported.loadings[plan.ordinal] != 0).any(axis=0)
            ordinal = {node: factor for node, factor in drawn.answered.items() if is_ordinal[node]}
            likelihoods = RowLikelihoods.of(measured.working, len(by_draw), ordinal, values)
            measured = replace(measured, row_likelihoods=likelihoods)
    if is_nested:
        measured = _within_clusters(measured, values, by_draw, bool(plan.reach), engine)
    if not plan.examine:
        return measured
    untreated = [node for node in range(len(model.factors)) if node not in measured.factors]
    skewed = [node for node in untreated if disagreement.has_skewed_errors(measured.reported, node)]
    return replace(measured, error_skews={node: disagreement.error_skew(measured.reported, node) for node in skewed})


def _refitted(first: Cfa, by_draw: Floats, engine: str, effective_share: float = 1.0) -> Cfa:
    """The model of `first`, fitted to the rows of all the draws stacked."""
    sample = standardise(first.model.columns, by_draw.reshape(-1, by_draw.shape[-1]))
    return fit_cfa(first.model, replace(sample, effective_share=effective_share), engine, check_identified=False)


def _recoding(answers: Floats, responses: Floats) -> tuple[Floats, Floats]:
    """An item's distinct answers, and the mean latent response of each."""
    present = ~np.isnan(answers)
    levels, which = np.unique(answers[present], return_inverse=True)
    return levels, np.bincount(which, responses.mean(axis=0)[present]) / np.bincount(which)


def _within_clusters(total: Measured, values: Floats, by_draw: Floats, is_series: bool, engine: str) -> Measured:
    """Refit to rows that are centred in their clusters.

    Ordinal answers cannot be centred, so their reported CFA stays that of all rows together.
    """
    design = total.design
    effective_share = 1 - len(design.starts) / len(values)
    reported = working = total.reported
    if "graded" not in total.treatments:
        reported = working = _refitted(
            reported, nesting.centre_within_clusters(values, design, is_series), engine, effective_share
        )
    if total.factors:
        centred = np.array([nesting.centre_within_clusters(responses, design, is_series) for responses in by_draw])
        working = _refitted(reported, centred, "native", effective_share)
    return replace(total, reported=reported, working=working, icc=nesting.icc(total.working, design))


def evenly_spaced(values: Floats, ordinal: Mask) -> Floats:
    """`values` with each ordinal item's answers as 0, 1, 2, ..., since only their order counts."""
    if not ordinal.any():
        return values
    spaced = values.copy()
    for k in np.flatnonzero(ordinal):
        codes = coding.categories(values[:, k])
        spaced[:, k] = np.where(codes == coding.ABSENT, np.nan, codes)
    return spaced


def _ordinal_cfa(model: Model, answers: Sample, plan: Plan, engine: str, first_fit: bool) -> tuple[Cfa, list[Floats]]:
    """The CFA of the polychoric correlations, with acquiescence if the data show it, and the items' thresholds."""
    correlations = wlsmv.Correlations.of(answers, plan.ordinal)
    thresholds = correlations.estimates.thresholds
    if not first_fit:  # a refit reports no CFA, and needs only start values
        return fit_cfa(model, correlations.sample, "native", check_identified=False), thresholds
    if len(plan.ordinal) > wlsmv.MOST_ITEMS:
        cfa = fit_cfa(model, correlations.sample, engine)
        # ML's χ² does not hold for polychoric correlations, so the indices are those of the answers.
        return replace(cfa, indices=fit_cfa(model, answers, "native").indices), thresholds
    cfa = wlsmv.fit(model, correlations, "native")
    if acquiescence.is_identified(cfa, plan.ordinal):
        extended = wlsmv.fit(
            acquiescence.with_acquiescence(model, plan.ordinal), correlations, "native", check_identified=False
        )
        cfa = extended if acquiescence.is_present(cfa, extended) else cfa
    if engine == "lavaan":
        cfa = wlsmv.fit(cfa.model, correlations, engine)
    return cfa, thresholds


def _to_straighten(reported: Cfa, plan: Plan) -> Mask:
    """The continuous items of factors that have an ordinal item too, or whose scale is stretched or clipped."""
    loads = reported.loadings[:, : len(reported.model.factors)] != 0
    nodes = loads[plan.ordinal].any(axis=0)
    if plan.examine:
        nodes[disagreement.stretched(reported, np.flatnonzero(~nodes).tolist())] = True
    return loads[:, nodes].any(axis=1) & ~plan.ordinal
