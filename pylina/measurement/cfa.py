"""Fit one domain's CFA with either engine, and derive its standardised solution and Bartlett scores."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pylina.base.errors import Alert, PylinaError, listed
from pylina.base.numeric import correlation, covariance
from pylina.base.types import Floats
from pylina.measurement import identify, lavaan, moments, native
from pylina.measurement.indices import fit_indices
from pylina.measurement.moments import Expectation
from pylina.measurement.sample import Sample
from pylina.measurement.starts import with_starts
from pylina.measurement.table import ERROR, LOADING, PATH, SMALLEST_ERROR, Table, build_table, working_units
from pylina.rbridge import session
from pylina.spec.model import Model, Term
from pylina.spec.scaling import explicit_terms, linked_factors

_NEAR_IDENTICAL = 0.95
_INVOLVED = 0.25  # a node's weight in the direction that has no variance
MERGE_ADVICE = "; consider merging them"
NOT_CONVERGED = Alert(
    "The CFA did not converge, so the native engine's last estimates were used and the graph is unreliable. "
    "Look for a factor whose items hardly correlate, or for too many cross-loadings."
)


@dataclass(frozen=True)
class Cfa:
    """A solution for standardised items and unit-variance factors, each signed by its first item."""

    model: Model
    sample: Sample
    loadings: Floats
    factor_corr: Floats
    error_cov: Floats
    expected: Expectation  # the items' moments, with missing values filled in under this model
    indices: dict[str, float]
    equalised: tuple[str, ...]  # two-item factors whose loadings were constrained
    bounded: tuple[str, ...]  # items whose error variance is at its bound
    converged: bool
    notes: tuple[str, ...]
    estimator: str = "ML"
    background: Floats | None = None  # the loadings on `model.background`, whose share `error_cov` includes
    table: Table | None = None

    @cached_property
    def implied(self) -> Floats:
        """The items' model-implied covariance matrix."""
        return self.loadings @ self.factor_corr @ self.loadings.T + self.error_cov

    @cached_property
    def weights(self) -> Floats:
        """Bartlett's weights, items by factors. This form also holds for an item without error.

        An item whose error covaries with an observed node gets none, as it would carry that node into the scores.
        """
        weighted = np.zeros_like(self.loadings)
        scored = np.ones(len(weighted), dtype=bool)
        scored[[self.model.columns.index(term.lhs) for term in self.model.errors_with_covariates]] = False
        weighted[scored] = np.linalg.solve(self.implied[np.ix_(scored, scored)], self.loadings[scored])
        return weighted @ np.linalg.inv(self.loadings.T @ weighted)

    @cached_property
    def score_noise(self) -> Floats:
        """The covariance matrix of the errors in the Bartlett scores."""
        weights = self.weights
        return weights.T @ self.error_cov @ weights

    @property
    def standardised_loadings(self) -> Floats:
        return self.loadings / np.sqrt(np.diag(self.implied))[:, None]

    @cached_property
    def improper(self) -> list[list[int]]:
        """Groups of nodes whose correlations no variables could have."""
        groups = np.argwhere(np.triu(np.abs(self.factor_corr) >= 1, 1)).tolist()
        # A pair beyond ±1 would hide any other cause of a negative eigenvalue, so one of the two is left out.
        rest = np.setdiff1d(np.arange(len(self.factor_corr)), [second for _, second in groups])
        values, vectors = np.linalg.eigh(self.factor_corr[np.ix_(rest, rest)])
        if values[0] <= 0:
            size = np.abs(vectors[:, 0])
            groups.append(rest[size >= min(_INVOLVED, np.sort(size)[-2])].tolist())
        return groups

    def scores(self, weights: Floats) -> Floats:
        """Centred scores of the fitted rows, for `weights` (items, factors)."""
        return self.expected.filled @ weights - self.expected.mean @ weights

    def observed_shares(self, expected: Expectation) -> Floats:
        """Per node, the share of its scores' variance that is left when gaps hold what is `expected` of them."""
        weights = self.weights
        filled = (expected.filled - expected.mean) @ weights
        row_weights = None if self.sample.row_weights is None else self.sample.row_weights[: len(filled)]
        return np.diag(covariance(filled, row_weights)) / np.diag(weights.T @ expected.cov @ weights)

    def with_observed_shares(self, shares: Floats) -> Cfa:
        """A covariance of two scores keeps about the product of the shares of variance that they were observed for."""
        return replace(self, sample=replace(self.sample, observed_share=min(float(np.sort(shares)[:2].prod()), 1.0)))

    def score_rows(self, raw: Floats) -> Floats:
        """Bartlett scores of other rows, in the items' own units. A row with no value gets none."""
        filled = moments.expect((raw - self.sample.centre) / self.sample.sd, self.expected.mean, self.implied).filled
        return np.where(np.isnan(raw).all(axis=1, keepdims=True), np.nan, (filled - self.expected.mean) @ self.weights)


def fit_cfa(model: Model, sample: Sample, engine: str, check_identified: bool = True) -> Cfa:
    start, pairs = starting_table(model, sample, check_identified)
    table, converged, notes = _solve_with_engine(start, sample, engine)
    return solution(model, sample, table, pairs, converged, notes)


def starting_table(model: Model, sample: Sample, check_identified: bool) -> tuple[Table, list[str]]:
    """The table, and the two-item factors whose loadings it had to make equal."""
    terms = explicit_terms(model)
    pairs = identify.unanchored_pairs(model, terms, sample)
    start = table_for(model, identify.equalised(model, terms, pairs, sample), sample)
    if check_identified:
        identify.require_identified(model, start)
    return start, pairs


def solution(
    model: Model,
    sample: Sample,
    table: Table,
    pairs: list[str],
    converged: bool,
    notes: list[str],
    free_count: int | None = None,
) -> Cfa:
    """Standardise a fitted table. `free_count` is for one that holds parameters which were fitted elsewhere.

    To the graph, a background factor or a lower factor's disturbance is one more error that items share.
    """
    loadings, factor_cov, error_cov = table.matrices()
    q = len(model.nodes)
    background = (loadings * np.sqrt(np.diag(factor_cov)))[:, q : q + len(model.background)]
    error_cov = error_cov + loadings[:, q:] @ factor_cov[q:, q:] @ loadings[:, q:].T
    loadings, factor_cov = loadings[:, :q], factor_cov[:q, :q]
    ratio = table.unit / sample.sd
    signs = signs_of(model, table)[:q]
    loadings = loadings * ratio[:, None] * np.sqrt(np.diag(factor_cov)) * signs
    if np.linalg.svd(loadings, compute_uv=False)[-1] < 1e-4:
        weakest = model.nodes[int(np.argmax(np.abs(np.linalg.svd(loadings)[2][-1])))]
        raise PylinaError(f"The items of '{weakest}' do not measure a factor of their own. Check or remove it.")
    implied = table.implied() * np.outer(ratio, ratio)
    expected = expectation_under(sample, implied)
    at_bound = (table.kind == ERROR) & (table.value <= table.lower * 1.01)
    cfa = Cfa(
        model=model,
        sample=sample,
        loadings=loadings,
        factor_corr=correlation(factor_cov) * np.outer(signs, signs),
        error_cov=error_cov * np.outer(ratio, ratio),
        expected=expected,
        indices=fit_indices(sample, implied, expected, free_count or table.free_count),
        equalised=tuple(pairs),
        bounded=tuple(model.columns[row] for row in table.row[at_bound]),
        converged=converged,
        notes=(),
        table=table,
        background=background * ratio[:, None],
    )
    if not sample.complete:
        cfa = cfa.with_observed_shares(cfa.observed_shares(expected))
    return replace(cfa, notes=(*notes, *_solution_notes(cfa)))


def signs_of(model: Model, table: Table) -> Floats:
    """Per variable, the sign that makes its first loading positive.

    As in lavaan, a fixed loading sets the sign instead, and factors whose loadings share a label turn together.
    """
    signs = np.ones(len(model.variables))
    loads = ((table.kind == LOADING) | (table.kind == PATH)) & (table.value != 0)
    for group in linked_factors((*model.latent, *model.covariates), model.terms):
        members = [model.variables.index(name) for name in group]
        entries = loads & (table.col[:, None] == members).any(axis=1)
        if entries.any() and (table.slot[entries] >= 0).all():
            signs[members] = np.sign(table.value[entries][0])
    return signs


def table_for(model: Model, terms: list[Term], sample: Sample, sd: Floats | None = None) -> Table:
    """The table of `terms`, with start values. `sd` sets the items' units in place of the sample's."""
    raw_cov = sample.moments.cov * np.outer(sample.sd, sample.sd)
    unit = working_units(model, terms, sample.sd if sd is None else sd)
    background = np.isin(model.variables, model.background)
    return with_starts(build_table(model, terms, raw_cov, unit), raw_cov / np.outer(unit, unit), background)


def expectation_under(sample: Sample, implied: Floats) -> Expectation:
    """The sample's moments and log-likelihood, given a covariance matrix for the standardised items."""
    current = sample.moments
    if sample.complete:
        misfit = np.linalg.slogdet(implied)[1] + np.trace(np.linalg.solve(implied, current.cov))
        return replace(current, loglik=-0.5 * len(sample) * misfit)
    # With missing values, the likeliest means depend on the covariance matrix.
    for _ in range(100):
        previous, current = current, moments.expect(sample.values, current.mean, implied, weights=sample.row_weights)
        if np.abs(current.mean - previous.mean).max() < moments.TOLERANCE:
            break
    return current


def _solve_with_engine(start: Table, sample: Sample, engine: str) -> tuple[Table, bool, list[str]]:
    """The fitted table, whether it converged, and notes. Where lavaan fails, the native solution stands.

    lavaan first starts from the native solution, which is quicker and fails less often than a rough start.
    """
    table, converged = native.solve(start, sample)
    failure = ""
    for lavaan_start in (table, start) if engine == "lavaan" else ():
        try:
            lavaan_table, lavaan_converged = lavaan.solve(lavaan_start, sample)
        except session.RError as error:
            failure = f"stopped with '{error}'"
            continue
        if lavaan_converged and np.linalg.eigvalsh(lavaan_table.implied())[0] > 0:
            return lavaan_table, True, []
        failure = "did not converge"
    notes: list[str] = [Alert(f"lavaan {failure}, so this CFA is the native engine's.")] if failure else []
    return table, converged, notes if converged else [*notes, NOT_CONVERGED]


def _solution_notes(cfa: Cfa) -> list[str]:
    """What the user should know of a solution: added constraints, Heywood cases, factors hard to tell apart."""
    model, notes = cfa.model, []
    if cfa.equalised:
        notes.append(
            f"Not identified, having two items and no clear correlation with another factor: {listed(cfa.equalised)}. "
            "The two standardised loadings were constrained to be equal in size. A third item would avoid this."
        )
    if cfa.bounded:
        notes.append(
            f"Heywood case: the error variance of {listed(cfa.bounded)} reached its lower bound "
            f"({SMALLEST_ERROR:.1%} of the item's variance). More rows or more items usually cure it."
        )
    noise = np.diag(cfa.score_noise)
    if lone := [f for j, f in enumerate(model.factors) if len(model.clusters[f]) == 1 and noise[j] < 1e-9]:
        notes.append(
            f"Measured by one item, and so taken to be free of error: {listed(lone)}. "
            "If you know the error variance, fix it, as in 'x ~~ 0.2*x'."
        )
    close = np.argwhere(np.triu((np.abs(cfa.factor_corr) > _NEAR_IDENTICAL) & (np.abs(cfa.factor_corr) < 1), 1))
    if len(close):
        pairs = listed(f"{model.nodes[a]} with {model.nodes[b]} (r = {cfa.factor_corr[a, b]:.2f})" for a, b in close)
        notes.append(f"Nearly identical factors: {pairs}. Their arrows are hard to tell apart{MERGE_ADVICE}.")
    if cfa.improper:
        names = listed(model.nodes[k] for k in sorted({k for group in cfa.improper for k in group}))
        notes.append(Alert(f"The CFA is an improper solution around {names}, so some effects cannot be interpreted."))
    return notes
