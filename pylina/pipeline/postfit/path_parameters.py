"""Estimate the parameters from which every effect and every ':=' follows, for a fit or for a bootstrap refit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import cast

import numpy as np

from pylina.base import rubin
from pylina.base.types import Floats, Indices, Mask
from pylina.measurement import native, sem
from pylina.measurement.cfa import Cfa, signs_of
from pylina.measurement.sample import Sample
from pylina.measurement.shared.family import among_nodes, renumbered
from pylina.measurement.table import LOADING, Table
from pylina.pipeline.graph import rubin_rules
from pylina.pipeline.graph.problem import LearnedGraph, Problem
from pylina.pipeline.postfit import between_domains, fit_measures, refit
from pylina.pipeline.postfit.joint_errors import DomainInformation, JointErrors
from pylina.pipeline.postfit.path_labels import PathModel
from pylina.pipeline.postfit.path_units import Solution
from pylina.results.fit import FitRecord
from pylina.spec.model import Term
from pylina.spec.scaling import scales
from pylina.structure import estimates
from pylina.structure.inputs import Scores
from pylina.structure.search import masks_in_domain

_DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True)
class PathParameters:
    """The numbers of a `PathModel`. A batch of them has one more axis, in front, in every array."""

    direct: Floats  # standardised; (effect, cause)
    log_sd: Floats  # per node, in lavaan's units
    standardised_measurement: Floats  # per label of `PathModel.measurement_labels`
    raw_measurement: Floats  # the same in lavaan's units
    domain_direct: Floats  # per arrow of `PathModel.domain_arrows`; standardised, and never shrunk
    domain_log_unit: Floats  # for the same, the log of the effect's standard deviation over the cause's


def fieldwise(function: Callable[..., Floats], *records: PathParameters) -> PathParameters:
    """Call `function` once per field, with that field's array from each record."""
    arrays = {}
    for field in fields(PathParameters):
        arrays[field.name] = function(*(getattr(record, field.name) for record in records))
    return PathParameters(**arrays)


def stacked(records: Sequence[PathParameters]) -> PathParameters:
    """The records as one batch."""
    return fieldwise(lambda *arrays: np.stack(arrays), *records)


def of_fit(fit: FitRecord, paths: PathModel, problem: Problem | None = None) -> tuple[PathParameters, PathParameters]:
    """The fit's parameters, and a root R of their covariance R'R, as a batch of its rows.

    The covariance is the sandwich of the whole SEM, by the delta method. The direct effects and their standard errors
    are then set to those of `edges`, so the SEM gives only their correlations within domains and the other parameters.
    `problem` is the fit's own, if the caller has it.
    """
    problem = problem or refit.problem_of(fit)
    if sets := rubin_rules.problems(problem):
        pooled, root = _by_rubins_rules([_of_sem(fit, paths, each) for each in sets])
    else:
        pooled, root = _of_sem(fit, paths, problem)
    direct, between = fit.adjacency.to_numpy(copy=True), between_domains.root(fit)
    within_errors = np.sqrt(np.maximum(edge_errors(fit) ** 2 - np.sum(between**2, axis=0), 0))
    domain_direct, domain_errors = _domain_effects(fit, paths)
    root = replace(
        root,
        direct=_with_errors(root.direct, within_errors),
        domain_direct=_with_errors(root.domain_direct, domain_errors),
    )
    no_rows = fieldwise(lambda rows: np.zeros((len(between), *rows.shape[1:])), root)
    root = fieldwise(lambda *parts: np.concatenate(parts), root, replace(no_rows, direct=between))
    return replace(pooled, direct=direct, domain_direct=domain_direct), root


def _with_errors(root: Floats, errors: Floats) -> Floats:
    """A root with the same correlations, and these standard errors."""
    return root * errors / np.maximum(np.linalg.norm(root, axis=0), 1e-12)


def _domain_effects(fit: FitRecord, paths: PathModel) -> tuple[Floats, Floats]:
    """The estimates and standard errors of `paths.domain_arrows`.

    A forbidden arrow has 0 for both, and one on which the domain can say nothing has NaN.
    """
    arrows = fit.domain_edges[~fit.domain_edges["confounded"]]
    by_cell = {(row.domain, row.effect, row.cause): (row.unshrunk, row.unshrunk_se) for row in arrows.itertuples()}
    labels = [domain.label for domain in fit.workings.domains]
    cells = [(labels[cast(int, a.domain)], paths.nodes[a.effect], paths.nodes[a.cause]) for a in paths.domain_arrows]
    absent = [(np.nan, np.nan) if fit.adjacency.iloc[arrow.cell] else (0.0, 0.0) for arrow in paths.domain_arrows]
    values = np.reshape([by_cell.get(*each) for each in zip(cells, absent, strict=True)], (-1, 2))
    return values[:, 0], values[:, 1]


def _of_sem(fit: FitRecord, paths: PathModel, problem: Problem) -> tuple[PathParameters, PathParameters]:
    masks = fit_measures.domain_masks(fit, fit_measures.graph_mask(fit))
    cfas = _cfas(paths, problem)
    shared_values = _shared_values(cfas, problem)
    by_domain, slopes, informations = [], [], []
    for m, (cfa, scores, mask) in enumerate(zip(cfas, problem.domains, masks, strict=True)):
        extractor = _Extractor.of(paths, cfa, m)
        table, arrows = extractor.sem_table(mask)
        is_sharing = problem.measured[m].freed is not None
        shared_as = _numbers_among(table, shared_values if is_sharing else [])
        table = _solved(table, cfa.sample, held=shared_as >= 0)
        informations.append(_information(table, cfa.sample, scores, shared_as))
        by_domain.append(extractor.from_table(table, arrows))
        slopes.append(extractor.slopes(table, arrows, len(informations[-1].hessian)))

    weights = _pooling_weights(by_domain, cfas)
    weighted_slopes = [fieldwise(np.multiply, each, weight) for each, weight in zip(slopes, weights, strict=True)]
    return _pooled(by_domain, weights), fieldwise(JointErrors(informations).root, *weighted_slopes)


def _cfas(paths: PathModel, problem: Problem) -> list[Cfa]:
    """Per domain, the CFA that the parameters are read from.

    A labelled loading or variance is that of the answers, as in lavaan and the summary. Straightening would change it.
    """
    treatments = {treatment for measured in problem.measured for treatment in measured.treatments}
    is_only_straightened = "straightened" in treatments and "graded" not in treatments
    # Within clusters, only the drawn rows are whole enough to give standard errors.
    is_filled = any(measured.design.clusters is not None and measured.gaps.any() for measured in problem.measured)
    if paths.measurement_labels and is_only_straightened and not is_filled:
        return [measured.reported for measured in problem.measured]
    return problem.cfas


def _shared_values(cfas: Sequence[Cfa], problem: Problem) -> list[float]:
    """The estimates that several domains have in common. Each is one parameter, and so the same to the last bit."""
    counts: Counter[float] = Counter()
    for cfa, measured in zip(cfas, problem.measured, strict=True):
        if measured.freed is not None:
            table = cast(Table, cfa.table)
            of_nodes = among_nodes(table, len(cfa.model.nodes))
            of_items = ~of_nodes & ~((table.kind == LOADING) & (table.row >= len(cfa.model.items)))
            is_estimated = (table.slot >= 0) & (table.value != 0)  # a constant item's loading is set to 0
            counts.update(set(table.value[of_items & is_estimated].tolist()))
    return [value for value, count in counts.items() if count > 1]


def _numbers_among(table: Table, values: list[float]) -> Indices:
    """Per free parameter, its position in `values`, or -1."""
    position = {value: k for k, value in enumerate(values)}
    slots, entries = np.unique(table.slot, return_index=True)
    return np.array([position.get(value, -1) for value in table.value[entries[slots >= 0]].tolist()])


def _solved(table: Table, sample: Sample, held: Mask) -> Table:
    """The table at its maximum, but for the `held` parameters, which keep their estimates from all the domains."""
    slot = renumbered(np.where((table.slot < 0) | held[table.slot], -1, table.slot))
    return replace(native.solve(replace(table, slot=slot), sample)[0], slot=table.slot)


def _information(table: Table, sample: Sample, scores: Scores, shared_as: Indices) -> DomainInformation:
    if scores.from_matrix:  # only normal theory is left
        fisher = scores.effective_n * native.information(table, table.implied())[1]
        return DomainInformation(fisher, fisher, shared_as)
    sandwich = sem.Sandwich.of(table, sample)
    rows = scores.effective_n / sandwich.share
    with_means = np.pad(shared_as, (0, len(sandwich.hessian) - len(shared_as)), constant_values=-1)
    return DomainInformation(rows * sandwich.hessian, rows * sandwich.outer, with_means)


def _by_rubins_rules(by_set: Sequence[tuple[PathParameters, PathParameters]]) -> tuple[PathParameters, PathParameters]:
    """The mean parameters, and a root of `W + (1 + 1/m) B`: the sets' own roots, and below them their deviations."""
    by_imputation = stacked([estimate for estimate, _ in by_set])
    within = fieldwise(lambda *roots: np.concatenate(roots) / np.sqrt(len(roots)), *(root for _, root in by_set))
    root = fieldwise(lambda rows, values: np.concatenate([rows, rubin.deviations(values)]), within, by_imputation)
    return fieldwise(lambda values: values.mean(axis=0), by_imputation), root


def of_refit(paths: PathModel, learned: LearnedGraph, direct: Floats) -> PathParameters:
    """A refit's `direct` effects, with the other parameters pooled over its domains' CFAs."""
    problem = learned.problem
    cfas = _cfas(paths, problem)
    by_domain = [_Extractor.of(paths, cfa, m).from_cfa(direct) for m, cfa in enumerate(cfas)]
    domain_direct = []
    for arrow in paths.domain_arrows:
        scores = problem.domains[cast(int, arrow.domain)]
        effect, cause = np.searchsorted(scores.nodes, [problem.names.index(paths.nodes[k]) for k in arrow.cell])
        mask = masks_in_domain(scores, [learned.graph])[0]
        domain_direct.append(estimates.effects(scores, mask)[effect, cause])
    pooled = _pooled(by_domain, _pooling_weights(by_domain, cfas))
    return replace(pooled, direct=direct, domain_direct=np.array(domain_direct))


@dataclass(frozen=True)
class _Extractor:
    """Takes one domain's parameters from a table of its CFA or SEM. What the domain does not measure is NaN."""

    paths: PathModel
    cfa: Cfa
    domain: int
    signs: Floats  # this and the next are as in `Solution`
    scale_terms: dict[str, Term | None]

    @classmethod
    def of(cls, paths: PathModel, cfa: Cfa, domain: int) -> _Extractor:
        model, borrowed = cfa.model, paths.borrowed_scales[domain]
        scale_terms = {factor: None if factor in borrowed else term for factor, term in scales(model).items()}
        return cls(paths, cfa, domain, signs_of(model, cast(Table, cfa.table)), scale_terms)

    @property
    def _shared(self) -> list[int]:
        return [self.paths.nodes.index(match.shared) for match in self.paths.alignment[self.domain]]

    def sem_table(self, mask: Mask) -> tuple[Table, Mask | None]:
        """The table of the whole SEM with the graph `mask`; or else the CFA's, with the arrows of the graph."""
        table = cast(Table, self.cfa.table)
        if self.paths.uses_node_covariances:  # the graph would set those of unlinked nodes to 0, with no error
            return table, mask & ~mask.T
        return sem.with_graph(table, mask, self.cfa.model), None

    def slopes(self, table: Table, arrows: Mask | None, count: int) -> PathParameters:
        """A batch of derivatives, by each free parameter. Zeros fill it up to `count`, for the items' means."""
        free = table.per_slot(table.value)
        steps = _DIFFERENCE_STEP * np.eye(count, len(free))
        nudged = stacked([self.from_table(table.with_free(free + step), arrows) for step in steps])
        return fieldwise(lambda a, b: np.nan_to_num(a - b) / _DIFFERENCE_STEP, nudged, self.from_table(table, arrows))

    def from_cfa(self, shared_direct: Floats) -> PathParameters:
        """The CFA's parameters, for nodes that have these effects on each other."""
        return self.from_table(cast(Table, self.cfa.table), shared_direct[np.ix_(self._shared, self._shared)] != 0)

    def from_table(self, table: Table, arrows: Mask | None) -> PathParameters:
        paths, shared = self.paths, self._shared
        solution = Solution(self.cfa.model, table, self.signs, self.scale_terms, arrows)
        size = len(paths.nodes)
        flips = np.array([match.sign for match in paths.alignment[self.domain]])
        direct = np.full((size, size), np.nan)
        direct[np.ix_(shared, shared)] = solution.direct * np.outer(flips, flips)
        log_sd = np.full(size, np.nan)
        log_sd[shared] = np.log(solution.node_sd)
        standardised, raw = np.reshape([solution.labelled(label) for label in paths.measurement_labels], (-1, 2)).T
        of_arrows = [
            (direct[a.cell], log_sd[a.effect] - log_sd[a.cause]) if a.domain == self.domain else (np.nan, np.nan)
            for a in paths.domain_arrows
        ]
        return PathParameters(direct, log_sd, standardised, raw, *np.reshape(of_arrows, (-1, 2)).T)


def _pooling_weights(by_domain: Sequence[PathParameters], cfas: Sequence[Cfa]) -> list[PathParameters]:
    """Per domain and parameter, the domain's share of the rows of all those domains that have the parameter."""

    def rows_behind(parameters: PathParameters, cfa: Cfa) -> PathParameters:
        return fieldwise(lambda values: np.where(np.isnan(values), 0.0, cfa.sample.row_count), parameters)

    rows = [rows_behind(parameters, cfa) for parameters, cfa in zip(by_domain, cfas, strict=True)]
    all_rows = fieldwise(lambda counts: np.maximum(counts.sum(axis=0), 1), stacked(rows))
    return [fieldwise(np.divide, domain_rows, all_rows) for domain_rows in rows]


def _pooled(by_domain: Sequence[PathParameters], weights: Sequence[PathParameters]) -> PathParameters:
    def weighted_sum(values: Floats, shares: Floats) -> Floats:
        return np.where(shares.any(axis=0), np.sum(shares * np.nan_to_num(values), axis=0), np.nan)

    return fieldwise(weighted_sum, stacked(by_domain), stacked(weights))


def edge_errors(fit: FitRecord) -> Floats:
    """The standard errors of the arrows in `edges`, laid out as `adjacency`."""
    arrows = fit.edges[~fit.edges["confounded"]]
    position = fit.adjacency.index.get_indexer
    errors = np.zeros(fit.adjacency.shape)
    errors[position(arrows["effect"]), position(arrows["cause"])] = arrows["se"]
    return errors
