"""Phase I for one domain: the CFA that the user reads, and the one that the graph is found from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pylina.base.design import Design
from pylina.base.numeric import correlation, per_draw, relative_weights
from pylina.base.types import Floats, Mask, Treatment
from pylina.measurement import cluster_means, disagreement, missing_draws, moments, nesting, reliability, thin
from pylina.measurement.cfa import Cfa, fit_cfa
from pylina.measurement.ordinal import acquiescence, coding, completed_answers, latent_responses, wlsmv
from pylina.measurement.ordinal.graded_response import GradedResponse
from pylina.measurement.ordinal.latent_responses import GivenFactor, Starts
from pylina.measurement.ordinal.row_likelihoods import OrdinalFactor, RowLikelihoods
from pylina.measurement.sample import Sample, standardise
from pylina.spec.model import Model


@dataclass(frozen=True)
class Measured:
    """Phase I's result for one domain. A treated item, ordinal or straightened, gives way to its latent response."""

    reported: Cfa  # of the answers
    working: Cfa  # of the latent responses, with the draws stacked. If nothing was drawn, it is `reported`
    treatments: tuple[Treatment, ...]  # per column
    design: Design
    gaps: Mask  # (rows, columns)
    draws: int = 1
    factors: dict[int, GradedResponse] = field(default_factory=dict)  # by node, for those whose items were treated
    information_shares: Floats | None = None  # per node, the share of its responses' information that the answers hold
    thresholds: Sequence[Floats] = ()  # per column, those of the reported CFA
    error_skews: dict[int, float] = field(default_factory=dict)  # by node, the third cumulant of its scores' error
    recodings: Mapping[int, tuple[Floats, Floats]] = field(default_factory=dict)  # by column: answers, mean responses
    icc: Floats | None = None  # per node, the share of its variance that lies between clusters
    row_likelihoods: RowLikelihoods | None = None  # with ordinal items, unless this is a resample
    cluster_moments: cluster_means.ClusterMoments | None = None  # with clusters
    # Where the model is shared with other domains: each (item, parameter) that this one has to itself.
    freed: tuple[tuple[str, str], ...] | None = None
    held_fixed: tuple[str, ...] = ()  # covariates that are no nodes here, being constant rather than unmeasured
    misfits_shared: bool = False  # whether something would have been freed, had that been allowed
    response_loadings: Floats | None = (
        None  # (columns, nodes): of the drawn responses, as `answered` scales the factors
    )
    answered: Mapping[int, OrdinalFactor] = field(default_factory=dict)  # by node, for those with an ordinal item
    as_starts: Starts | None = None  # for the `Plan` of a resample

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
    is_shared: bool = False  # whether other domains have the same measurement model
    starts: Starts | None = None  # of a resample


def measure(model: Model, values: Floats, design: Design, plan: Plan, engine: str, first_fit: bool) -> Measured:
    """Fit the reported CFA, draw the latent responses and the missing values, and centre within clusters, as needed."""
    spaced = evenly_spaced(values, plan.ordinal)
    answers = standardise(model.columns, spaced, design.weights)
    is_nested, gaps = design.clusters is not None, np.isnan(values)
    correlations = wlsmv.Correlations.of(answers, plan.ordinal) if plan.ordinal.any() else None
    if correlations is not None:
        reported = ordinal_cfa(model, answers, correlations, plan, engine, first_fit)
    else:
        # With clusters this fit is only a step: the engine fits the centred rows later.
        reported = fit_cfa(model, answers, "native" if is_nested else engine, first_fit)
    straightened = to_straighten(reported, plan) if plan.straightened is None else plan.straightened
    thresholds: Sequence[Floats] = () if correlations is None else correlations.estimates.thresholds
    measured = Measured(
        reported, reported, treatments_of(plan.ordinal, straightened), design, gaps, thresholds=thresholds
    )
    by_draw = values[None]
    if (plan.ordinal | straightened).any():
        measured, by_draw = with_latent_responses(measured, values, straightened, plan)
        measured = with_row_likelihoods(replace(measured, working=_refitted(reported, by_draw, design)), values, plan)
    elif gaps.any() and (is_nested or plan.reach):  # FIML would see each row alone
        by_draw = completed(measured, np.repeat(by_draw, plan.draws, axis=0), plan)
        measured = replace(measured, working=_refitted(reported, by_draw, design), draws=plan.draws)
    if correlations is not None and gaps.any() and first_fit:
        reported, thresholds = completed_answers.corrected(reported, correlations, spaced, by_draw)
        measured = replace(measured, reported=reported, thresholds=thresholds)
    if is_nested:
        measured = _within_clusters(measured, values, by_draw, plan, engine)
    return finished(measured, plan)


def treatments_of(ordinal: Mask, straightened: Mask) -> tuple[Treatment, ...]:
    return tuple(
        "graded" if is_ordinal else "straightened" if is_bent else "continuous"
        for is_ordinal, is_bent in zip(ordinal, straightened, strict=True)
    )


def finished(measured: Measured, plan: Plan) -> Measured:
    """With the allowances for drawn values and for skewed errors."""
    if measured.gaps.any() and measured.working.sample.complete:
        measured = replace(measured, working=_discounting_drawn_values(measured))
    if not plan.examine:
        return measured
    untreated = [node for node in range(len(measured.reported.model.factors)) if node not in measured.factors]
    skewed = [node for node in untreated if disagreement.has_skewed_errors(measured.reported, node)]
    return replace(measured, error_skews={node: disagreement.error_skew(measured.reported, node) for node in skewed})


def with_latent_responses(
    measured: Measured,
    values: Floats,
    straightened: Mask,
    plan: Plan,
    shared: tuple[Floats, Mapping[int, GivenFactor]] | None = None,
) -> tuple[Measured, Floats]:
    """Also gives the draws (draws, rows, columns), which have no gaps.

    A domain with a `shared` model brings its answers as numbered in all the domains, and its graded response models.
    """
    numbered, given = shared or (values, None)
    reported, design, treated = measured.reported, measured.design, plan.ordinal | straightened
    context = nesting.context(reported, design, plan.reach)
    neighbours = nesting.neighbours(design, len(values)) if plan.reach else None
    filled = values
    if measured.gaps[:, ~treated].any():
        filled = completed(measured, evenly_spaced(values, plan.ordinal)[None], plan)[0]
    person_starts = design.starts if plan.reach and len(design.starts) > 1 else None
    drawn = latent_responses.draw(
        numbered,
        filled,
        treated,
        reported,
        context,
        neighbours,
        plan.draws,
        plan.is_resample,
        person_starts,
        given,
        plan.starts,
    )
    by_draw = completed(measured, drawn.values, plan)
    is_ordinal = (reported.loadings[plan.ordinal] != 0).any(axis=0)
    by_draw[..., straightened] *= reported.sample.sd[straightened]  # so that a fixed value keeps its units
    measured = replace(
        measured,
        draws=len(by_draw),
        factors=drawn.factors,
        information_shares=drawn.information_shares,
        recodings={k: _recoding(values[:, k], by_draw[..., k]) for k in np.flatnonzero(treated).tolist()},
        response_loadings=drawn.loadings * np.where(straightened, reported.sample.sd, 1)[:, None],
        answered={node: factor for node, factor in drawn.answered.items() if is_ordinal[node]},
        as_starts=drawn.as_starts if given is None else None,
    )
    return measured, by_draw


def in_units(measured: Measured, units: Floats) -> Measured:
    """For latent responses that have been multiplied by `units`, per column."""
    recodings = {k: (answers, responses * units[k]) for k, (answers, responses) in measured.recodings.items()}
    loadings = np.asarray(measured.response_loadings) * units[:, None]
    return replace(measured, recodings=recodings, response_loadings=loadings)


def with_row_likelihoods(measured: Measured, values: Floats, plan: Plan) -> Measured:
    """Once the working CFA has been fitted to the draws."""
    if not plan.ordinal.any() or plan.is_resample:
        return measured
    working, ordinal, loadings = measured.working, measured.answered, np.asarray(measured.response_loadings)
    if measured.gaps.any():
        ordinal = {node: factor.on_scale_of(working, node, loadings[:, node]) for node, factor in ordinal.items()}
    return replace(measured, row_likelihoods=RowLikelihoods.of(working, measured.draws, ordinal, values))


def completed(measured: Measured, by_draw: Floats, plan: Plan) -> Floats:
    if not measured.gaps.any():
        return by_draw
    reported = measured.reported
    seed = coding.seed_of(by_draw[0]) if plan.is_shared else 0
    if plan.is_shared and thin.is_thin(reported.sample):
        return missing_draws.under_model(by_draw, correlation(reported.implied), seed)
    return missing_draws.completed(by_draw, reported.weights, measured.design, plan.reach, seed)


def _discounting_drawn_values(measured: Measured) -> Cfa:
    """The working CFA, with the share of its information that was observed and not drawn."""
    working = measured.working
    observed = np.where(measured.gaps, np.nan, working.sample.values[: len(measured.gaps)])
    weights = relative_weights(measured.design.weights)
    shares = working.observed_shares(moments.expect(observed, working.expected.mean, working.implied, weights=weights))
    if measured.information_shares is not None:  # that of an ordinal factor already counts its gaps
        shares[measured.information_shares < 1] = 1.0
    return working.with_observed_shares(shares)


def _refitted(first: Cfa, by_draw: Floats, design: Design) -> Cfa:
    """The model of `first`, fitted to the rows of all the draws stacked."""
    stacked = by_draw.reshape(-1, by_draw.shape[-1])
    sample = standardise(first.model.columns, stacked, per_draw(design.weights, len(by_draw)))
    return fit_cfa(first.model, replace(sample, draws=len(by_draw)), "native", check_identified=False)


def _recoding(answers: Floats, responses: Floats) -> tuple[Floats, Floats]:
    """An item's distinct answers, and the mean latent response of each."""
    present = ~np.isnan(answers)
    levels, which = np.unique(answers[present], return_inverse=True)
    return levels, np.bincount(which, responses.mean(axis=0)[present]) / np.bincount(which)


def _within_clusters(total: Measured, values: Floats, by_draw: Floats, plan: Plan, engine: str) -> Measured:
    """Refit to rows that are centred in their clusters.

    Ordinal answers cannot be centred, so their reported CFA stays that of all rows together.
    """
    model, design = total.reported.model, total.design

    def within(draws: Floats) -> Sample:
        return nesting.sample_within_clusters(model.columns, draws, design, is_series=plan.reach > 0)

    def fitted(sample: Sample, engine: str = "native") -> Cfa:
        return fit_cfa(model, sample, engine, check_identified=False)

    reported = total.reported
    if "graded" not in total.treatments and not total.gaps.any():
        reported = fitted(within(values[None]), engine)
    elif "graded" not in total.treatments:
        # The mean of a cluster's observed values is off where they are missing for a reason. So the estimates come from
        # the completed rows. Those would flatter the fit, whose indices therefore come from the observed ones.
        observed = within(values[None])
        filled = within(completed(total, np.repeat(values[None], plan.draws, 0), plan) if total.factors else by_draw)
        first_draw = filled.values[: len(values)]
        sample = replace(
            filled,
            values=np.where(total.gaps, np.nan, first_draw),
            moments=replace(filled.moments, filled=first_draw),
            row_weights=observed.row_weights,
            draws=1,
        )
        reported = replace(fitted(sample, engine), indices=fitted(observed).indices)
    working = reported if total.working is total.reported else fitted(within(by_draw))
    icc = nesting.icc(total.working, design)
    by_level = cluster_means.moments(total.working, design, is_series=plan.reach > 0)
    return replace(total, reported=reported, working=working, icc=icc, cluster_moments=by_level)


def evenly_spaced(values: Floats, ordinal: Mask) -> Floats:
    """`values` with each ordinal item's answers as 0, 1, 2, ..., since only their order counts."""
    if not ordinal.any():
        return values
    spaced = values.copy()
    for k in np.flatnonzero(ordinal):
        codes = coding.categories(values[:, k])
        spaced[:, k] = np.where(codes == coding.ABSENT, np.nan, codes)
    return spaced


def ordinal_cfa(
    model: Model, answers: Sample, correlations: wlsmv.Correlations, plan: Plan, engine: str, first_fit: bool
) -> Cfa:
    """The CFA of the polychoric correlations, with acquiescence if the data show it."""
    ordinal = correlations.ordinal
    if not first_fit:  # a refit reports no CFA, and needs only start values
        return fit_cfa(model, correlations.sample, "native", check_identified=False)
    if len(ordinal) > wlsmv.MOST_ITEMS:
        cfa = fit_cfa(model, correlations.sample, engine)
        # ML's χ² does not hold for polychoric correlations, so the indices are those of the answers.
        return replace(cfa, indices=fit_cfa(model, answers, "native").indices)
    cfa = wlsmv.fit(model, correlations, "native")
    if plan.straightened is None and acquiescence.is_identified(cfa, ordinal):
        extended = wlsmv.fit(
            acquiescence.with_acquiescence(model, ordinal), correlations, "native", check_identified=False
        )
        cfa = extended if acquiescence.is_present(cfa, extended) else cfa
    return wlsmv.fit(cfa.model, correlations, engine) if engine == "lavaan" else cfa


def to_straighten(reported: Cfa, plan: Plan) -> Mask:
    """The continuous items of factors that have an ordinal item too, or whose scale is stretched or clipped."""
    loads = reported.loadings[:, : len(reported.model.factors)] != 0
    nodes = loads[plan.ordinal].any(axis=0)
    if plan.examine:
        nodes[disagreement.stretched(reported, np.flatnonzero(~nodes).tolist())] = True
    return loads[:, nodes].any(axis=1) & ~plan.ordinal
