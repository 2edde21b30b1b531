"""Estimate the parameters from which every effect and every ':=' follows, for a fit or for a bootstrap refit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import cast

import numpy as np

from pylina.base import rubin
from pylina.base.numeric import positive_definite
from pylina.base.types import Floats, Mask
from pylina.measurement import native, sem
from pylina.measurement.cfa import Cfa, signs_of
from pylina.measurement.table import Table
from pylina.pipeline.graph import rubin_rules
from pylina.pipeline.graph.alignment import Alignment, Match
from pylina.pipeline.graph.problem import Problem
from pylina.pipeline.postfit import fit_measures, refit
from pylina.results.fit import FitRecord
from pylina.spec.model import Model, Term
from pylina.spec.scaling import scale_of

_DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True)
class PathModel:
    """A fit's nodes, and the labels and definitions of all its domains' models."""

    nodes: list[str]
    alignment: Alignment
    arrow_labels: dict[str, tuple[int, int]]  # by label, the effect and the cause
    measurement_labels: list[str]  # those of loadings and of the errors' variances and covariances
    definitions: list[Term]  # the ':=' lines

    @classmethod
    def of(cls, fit: FitRecord) -> PathModel:
        nodes = list(fit.adjacency.index)
        alignment = refit.alignment_of(fit)
        arrow_labels: dict[str, tuple[int, int]] = {}
        measurement_labels: list[str] = []
        definitions: dict[str, Term] = {}
        for domain, matches in zip(fit.workings.domains, alignment, strict=True):
            model = domain.model
            position = {name: nodes.index(match.shared) for name, match in zip(model.nodes, matches, strict=True)}
            definitions |= {term.lhs: term for term in model.with_op(":=")}
            for label, term in model.labelled.items():
                if term.op == "~":
                    arrow_labels[label] = position[term.lhs], position[term.rhs]
                elif label not in measurement_labels:
                    measurement_labels.append(label)
        return cls(nodes, alignment, arrow_labels, measurement_labels, list(definitions.values()))


@dataclass(frozen=True)
class PathParameters:
    """The numbers of a `PathModel`. A batch of them has one more axis, in front, in every array."""

    direct: Floats  # standardised; (effect, cause)
    log_sd: Floats  # per node, in lavaan's units
    standardised_measurement: Floats  # per label of `PathModel.measurement_labels`
    raw_measurement: Floats  # the same in lavaan's units


def fieldwise(function: Callable[..., Floats], *records: PathParameters) -> PathParameters:
    """Call `function` once per field, with that field's array from each record."""
    arrays = {}
    for field in fields(PathParameters):
        arrays[field.name] = function(*(getattr(record, field.name) for record in records))
    return PathParameters(**arrays)


def stacked(records: Sequence[PathParameters]) -> PathParameters:
    """The records as one batch."""
    return fieldwise(lambda *arrays: np.stack(arrays), *records)


def of_fit(fit: FitRecord, paths: PathModel) -> tuple[PathParameters, PathParameters]:
    """The fit's parameters, and a root R of their covariance R'R, as a batch of its rows.

    The covariance is the sandwich of the whole SEM, by the delta method. The direct effects and their standard errors
    are then set to those of `edges`, so the SEM gives only their correlations and the other parameters.
    """
    problem = refit.problem_of(fit)
    if sets := rubin_rules.problems(problem):
        pooled, root = _by_rubins_rules([_of_sem(fit, paths, each) for each in sets])
    else:
        pooled, root = _of_sem(fit, paths, problem)
    sem_errors = np.linalg.norm(root.direct, axis=0)
    rescaling = edge_errors(fit) / np.maximum(sem_errors, 1e-12)
    return replace(pooled, direct=fit.adjacency.to_numpy(copy=True)), replace(root, direct=root.direct * rescaling)


def _of_sem(fit: FitRecord, paths: PathModel, problem: Problem) -> tuple[PathParameters, PathParameters]:
    masks = fit_measures.domain_masks(fit, fit_measures.graph_mask(fit))
    by_domain, roots = [], []
    for cfa, matches, scores, mask in zip(problem.cfas, paths.alignment, problem.domains, masks, strict=True):
        estimate, root = _Extractor.of(paths, cfa, matches).from_sem(mask, scores.effective_n, scores.from_matrix)
        by_domain.append(estimate)
        roots.append(root)

    weights = _pooling_weights(by_domain, problem.cfas)
    pooled = _pooled(by_domain, weights)
    # The domains' samples are independent, so their roots go one below the other.
    weighted_roots = [fieldwise(np.multiply, root, weight) for root, weight in zip(roots, weights, strict=True)]
    return pooled, fieldwise(lambda *arrays: np.concatenate(arrays), *weighted_roots)


def _by_rubins_rules(by_set: Sequence[tuple[PathParameters, PathParameters]]) -> tuple[PathParameters, PathParameters]:
    """The mean parameters, and a root of `W + (1 + 1/m) B`: the sets' own roots, and below them their deviations."""
    estimates = stacked([estimate for estimate, _ in by_set])
    within = fieldwise(lambda *roots: np.concatenate(roots) / np.sqrt(len(roots)), *(root for _, root in by_set))
    root = fieldwise(lambda rows, values: np.concatenate([rows, rubin.deviations(values)]), within, estimates)
    return fieldwise(lambda values: values.mean(axis=0), estimates), root


def of_refit(paths: PathModel, cfas: Sequence[Cfa], direct: Floats) -> PathParameters:
    """A refit's `direct` effects, with the other parameters pooled over its domains' CFAs."""
    by_domain = [
        _Extractor.of(paths, cfa, matches).from_cfa(direct) for cfa, matches in zip(cfas, paths.alignment, strict=True)
    ]
    return replace(_pooled(by_domain, _pooling_weights(by_domain, cfas)), direct=direct)


@dataclass(frozen=True)
class _Extractor:
    """Takes one domain's parameters from a table of its CFA or SEM. What the domain does not measure is NaN."""

    paths: PathModel
    cfa: Cfa
    matches: list[Match]
    signs: Floats  # per variable; always those of the CFA, so that no factor flips between two tables
    scale_terms: list[Term | None]  # per node, what sets its unit in lavaan; None for a covariate

    @classmethod
    def of(cls, paths: PathModel, cfa: Cfa, matches: list[Match]) -> _Extractor:
        model = cfa.model
        scale_terms = [scale_of(model, node) if node in model.latent else None for node in model.nodes]
        return cls(paths, cfa, matches, signs_of(model, cast(Table, cfa.table)), scale_terms)

    def from_sem(self, mask: Mask, effective_n: float, assume_normal: bool) -> tuple[PathParameters, PathParameters]:
        """Fit the whole SEM with the graph `mask`. Gives the parameters and the root of their covariance."""
        sample = self.cfa.sample
        table = native.solve(sem.with_graph(cast(Table, self.cfa.table), mask), sample)[0]
        estimate = self.from_table(table)
        if assume_normal:
            cov = np.linalg.pinv(native.information(table, table.implied())[1], hermitian=True)
        else:
            cov = sem.Sandwich.of(table, sample).cov

        # Errors along the principal axes are uncorrelated, so the slope along each gives one row of the root.
        variances, axes = np.linalg.eigh(cov / effective_n)
        axis_sd = np.sqrt(np.maximum(variances, 0))
        free = table.per_slot(table.value)
        nudged = stacked([self.from_table(table.with_free(free + _DIFFERENCE_STEP * axis)) for axis in axes.T])

        def root_of(after: Floats, before: Floats) -> Floats:
            change = np.nan_to_num(after - before)
            return np.einsum("k,k...->k...", axis_sd, change) / _DIFFERENCE_STEP

        return estimate, fieldwise(root_of, nudged, estimate)

    def from_cfa(self, shared_direct: Floats) -> PathParameters:
        """The CFA's parameters, for nodes that have these effects on each other."""
        shared = [self.paths.nodes.index(match.shared) for match in self.matches]
        arrows = shared_direct[np.ix_(shared, shared)] != 0
        corr = positive_definite(self.cfa.factor_corr, 1e-3)
        explained = [
            corr[node, causes] @ np.linalg.solve(corr[np.ix_(causes, causes)], corr[causes, node])
            for node, causes in enumerate(arrows)
        ]
        return self.from_table(cast(Table, self.cfa.table), np.array(explained))

    def from_table(self, table: Table, explained: Floats | None = None) -> PathParameters:
        """`explained` is each node's R², for a table that has no paths between the nodes."""
        model = self.cfa.model
        q = len(model.nodes)  # the table's other variables are first-order factors, and those outside the graph
        disturbance_loadings, disturbance_cov, _ = table.matrices()
        mixing = table.mixing()
        unmixing = np.linalg.inv(mixing)
        identity = np.eye(len(mixing))
        signed_sd = np.sqrt(np.diag(mixing @ disturbance_cov @ mixing.T)) * self.signs
        paths = (identity - unmixing) * signed_sd / signed_sd[:, None]
        direct = paths[:q, :q]
        unexplained = np.diag(disturbance_cov) / signed_sd**2
        if explained is not None:
            unexplained[:q] = 1 - explained

        # Only the paths into nodes are undone, so that a second-order node keeps its loadings on the items.
        node_unmixing = np.vstack([unmixing[:q], identity[q:]])
        loadings = (disturbance_loadings @ node_unmixing * signed_sd * table.unit[:, None])[:, :q]
        raw_sd = np.array(
            [_raw_sd(model, node, term, loadings, paths, unexplained) for node, term in enumerate(self.scale_terms)]
        )

        size = len(self.paths.nodes)
        shared = [self.paths.nodes.index(match.shared) for match in self.matches]
        flips = np.array([match.sign for match in self.matches])
        shared_direct = np.full((size, size), np.nan)
        shared_direct[np.ix_(shared, shared)] = direct * np.outer(flips, flips)
        log_sd = np.full(size, np.nan)
        log_sd[shared] = np.log(raw_sd)
        return PathParameters(shared_direct, log_sd, *self._measurement(table, loadings, raw_sd))

    def _measurement(self, table: Table, loadings: Floats, raw_sd: Floats) -> tuple[Floats, Floats]:
        """The labelled loadings and errors, standardised and in lavaan's units. `loadings` are as in `_raw_sd`."""
        model, labels = self.cfa.model, self.paths.measurement_labels
        error_cov = table.matrices()[2]
        item_sd = np.sqrt(np.diag(table.implied()))
        standardised, raw = np.full((2, len(labels)), np.nan)
        for k, label in enumerate(labels):
            if (term := model.labelled.get(label)) is None:
                continue
            item = model.columns.index(term.rhs)
            if term.op == "=~":
                node = model.nodes.index(term.lhs)
                standardised[k] = loadings[item, node] / (item_sd[item] * table.unit[item])
                raw[k] = loadings[item, node] / raw_sd[node]
            else:
                other = model.columns.index(term.lhs)
                # As in lavaan, a variance becomes a share of the item's, and a covariance the errors' correlation.
                scale = (
                    item_sd[item] ** 2 if other == item else np.sqrt(error_cov[other, other] * error_cov[item, item])
                )
                standardised[k] = error_cov[other, item] / scale
                raw[k] = error_cov[other, item] * table.unit[other] * table.unit[item]
        return standardised, raw


def _raw_sd(
    model: Model, node: int, scale_term: Term | None, loadings: Floats, paths: Floats, unexplained: Floats
) -> float:
    """A node's standard deviation in lavaan's units.

    `loadings` are in the items' units, per standard deviation. `paths` are standardised, and `unexplained` is the share
    of each variable's variance that is its disturbance's. In lavaan, `f ~~ 1*f` fixes that part, and not the whole.
    """
    if scale_term is None:
        return float(abs(loadings[model.columns.index(model.nodes[node]), node]))
    fixed_value = cast(float, scale_term.value)
    if scale_term.op == "~~":
        return float(np.sqrt(fixed_value / unexplained[node]))
    marker, marker_value = scale_term.rhs, 1.0
    if marker in model.latent:  # a second-order factor takes its unit from what sets that of its marker
        lower, lower_term = model.variables.index(marker), scale_of(model, marker)
        marker, marker_value = lower_term.rhs, cast(float, lower_term.value)
        if lower_term.op == "~~":
            return float(abs(paths[lower, node] / fixed_value) * np.sqrt(marker_value / unexplained[lower]))
    return float(abs(loadings[model.columns.index(marker), node] / fixed_value / marker_value))


def _pooling_weights(by_domain: Sequence[PathParameters], cfas: Sequence[Cfa]) -> list[PathParameters]:
    """Per domain and parameter, the domain's share of the rows of all those domains that have the parameter."""

    def rows_behind(parameters: PathParameters, cfa: Cfa) -> PathParameters:
        return fieldwise(lambda values: np.where(np.isnan(values), 0.0, cfa.sample.row_count), parameters)

    rows = [rows_behind(parameters, cfa) for parameters, cfa in zip(by_domain, cfas, strict=True)]
    all_rows = fieldwise(lambda counts: np.maximum(counts.sum(axis=0), 1), stacked(rows))
    return [fieldwise(np.divide, domain_rows, all_rows) for domain_rows in rows]


def _pooled(by_domain: Sequence[PathParameters], weights: Sequence[PathParameters]) -> PathParameters:
    def weighted_sum(values: Floats, shares: Floats) -> Floats:
        return np.sum(shares * np.nan_to_num(values), axis=0)

    return fieldwise(weighted_sum, stacked(by_domain), stacked(weights))


def edge_errors(fit: FitRecord) -> Floats:
    """The standard errors of the arrows in `edges`, laid out as `adjacency`."""
    arrows = fit.edges[~fit.edges["confounded"]]
    position = fit.adjacency.index.get_indexer
    errors = np.zeros(fit.adjacency.shape)
    errors[position(arrows["effect"]), position(arrows["cause"])] = arrows["se"]
    return errors
