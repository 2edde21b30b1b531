"""Estimate a graph's standardised effects and its links' partial correlations in each domain, and pool them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pylina.base.numeric import correlation, standardised
from pylina.base.types import Floats, Indices, Mask
from pylina.pipeline.graph import rubin_rules
from pylina.pipeline.graph.problem import LearnedGraph, Problem
from pylina.structure import estimates, partial_correlations
from pylina.structure.estimates import Estimates
from pylina.structure.graphs import edges_of, to_masks
from pylina.structure.inputs import Scores
from pylina.structure.search import masks_in_domain


@dataclass(frozen=True)
class LinkPartials:
    """The partial correlation of one link's two nodes, given all the others."""

    by_domain: Floats  # NaN where a domain lacks one of the two, or its correlations are impossible
    se_by_domain: Floats
    pooled: float
    pooled_se: float


@dataclass(frozen=True)
class Effects:
    by_domain: list[Estimates]
    pooled: Floats  # row = effect, column = cause. A two-headed link has its correlation in both of its cells
    pooled_se: Floats
    partials: dict[frozenset[int], LinkPartials]  # by the two nodes of each edge and two-headed link

    @property
    def z_values(self) -> Floats:
        return self.pooled / np.maximum(self.pooled_se, 1e-12)

    @property
    def disturbances(self) -> list[Floats]:
        return [standardised(domain.residuals) for domain in self.by_domain]


def estimate(learned: LearnedGraph, autocorrelations: Sequence[Floats]) -> Effects:
    """`autocorrelations` holds, per domain, that of each disturbance with its previous row."""
    if sets := rubin_rules.problems(learned.problem):
        return _by_rubins_rules([estimate(replace(learned, problem=each), autocorrelations) for each in sets])
    by_domain = []
    for scores, lagged in zip(learned.problem.domains, autocorrelations, strict=True):
        domain = estimates.estimate(scores, masks_in_domain(scores, [learned.graph])[0])
        by_domain.append(replace(domain, se=domain.se * _widening(lagged)))
    weights = _weights(learned)
    variances = _weighted_sum(learned, [weight**2 for weight in weights], [domain.se**2 for domain in by_domain])
    pooled = _weighted_sum(learned, weights, [domain.effects for domain in by_domain])
    return Effects(by_domain, pooled, np.sqrt(variances), _partials(learned, autocorrelations))


def _by_rubins_rules(by_set: Sequence[Effects]) -> Effects:
    by_domain = zip(*(effects.by_domain for effects in by_set), strict=True)
    partials = {}
    for link in by_set[0].partials:
        of_link = [effects.partials[link] for effects in by_set]
        partials[link] = rubin_rules.pooled(of_link, by_domain="se_by_domain", pooled="pooled_se")
    joined = rubin_rules.pooled(by_set, pooled="pooled_se")
    return replace(joined, by_domain=[rubin_rules.pooled_estimates(each) for each in by_domain], partials=partials)


def _widening(autocorrelations: Floats) -> Floats:
    """Per pair of AR(1) series, the factor on the standard error of their correlation (Bartlett 1935)."""
    products = np.outer(autocorrelations, autocorrelations)
    return np.sqrt((1 + products) / (1 - products))


def _partials(learned: LearnedGraph, autocorrelations: Sequence[Floats]) -> dict[frozenset[int], LinkPartials]:
    problem = learned.problem
    links = [*edges_of(learned.graph), *problem.two_headed]
    values, errors = np.full((2, len(problem.domains), len(links)), np.nan)
    for m, (scores, lagged) in enumerate(zip(problem.domains, autocorrelations, strict=True)):
        is_measured, pairs = _in_domain(scores, links)
        domain = partial_correlations.estimate(scores, pairs)
        values[m, is_measured] = domain.correlations
        errors[m, is_measured] = domain.se * _widening(lagged)[pairs[:, 0], pairs[:, 1]]
    # The delta method overshoots where little is left of a factor, but nothing between -1 and 1 varies by more than 1.
    errors = np.minimum(errors, 1.0)
    rows = np.array([scores.row_count for scores in problem.domains])
    pooled = partial_correlations.pooled(values, rows)
    pooled_se = partial_correlations.pooled_se(errors, rows)
    return {
        frozenset(link): LinkPartials(values[:, k], errors[:, k], pooled[k], pooled_se[k])
        for k, link in enumerate(links)
    }


def point_partials(problem: Problem, links: Sequence[tuple[int, int]]) -> Floats:
    """The pooled partial correlations alone, of any pairs of nodes."""
    values = np.full((len(problem.domains), len(links)), np.nan)
    for m, scores in enumerate(problem.domains):
        is_measured, pairs = _in_domain(scores, links)
        values[m, is_measured] = partial_correlations.of_scores(scores, pairs)
    return partial_correlations.pooled(values, np.array([scores.row_count for scores in problem.domains]))


def _in_domain(scores: Scores, links: Sequence[tuple[int, int]]) -> tuple[Mask, Indices]:
    """Which of the links have both of their nodes in this domain, and the two columns of each that has."""
    nodes = np.array(links, dtype=int).reshape(-1, 2)
    is_measured = np.isin(nodes[:, 0], scores.nodes) & np.isin(nodes[:, 1], scores.nodes)
    return is_measured, np.searchsorted(scores.nodes, nodes[is_measured])


def point_estimates(learned: LearnedGraph) -> Floats:
    """The pooled effects alone, which is all that a refit needs."""
    domains = learned.problem.domains
    by_domain = [estimates.effects(scores, masks_in_domain(scores, [learned.graph])[0]) for scores in domains]
    return _weighted_sum(learned, _weights(learned), by_domain)


def arrows_only(effects: Floats) -> Floats:
    """The effects without the two-headed links, which are those that fill both of their cells."""
    return np.where(np.swapaxes(effects, -1, -2) == 0, effects, 0.0)


def _weights(learned: LearnedGraph) -> list[Floats]:
    """Per domain, its share in each edge's mean, as in a pooled regression.

    The weight is the rows over the cause's VIF among the effect's causes, so a domain in which the causes are nearly
    the same, and the estimates wild, hardly counts.
    """
    domains, weights = learned.problem.domains, []
    total = np.zeros((len(learned.graph), len(learned.graph)))
    for scores in domains:
        corr = correlation(scores.factor_cov)
        weight = np.full_like(scores.cov, scores.row_count)
        (mask,) = masks_in_domain(scores, [learned.graph])
        for effect, causes in enumerate(mask & ~mask.T):
            weight[effect, causes] /= np.diag(np.linalg.inv(corr[np.ix_(causes, causes)]))
        total[np.ix_(scores.nodes, scores.nodes)] += weight
        weights.append(weight)
    return [weight / total[np.ix_(scores.nodes, scores.nodes)] for scores, weight in zip(domains, weights, strict=True)]


def _weighted_sum(learned: LearnedGraph, weights: Sequence[Floats], values: Sequence[Floats]) -> Floats:
    """The sum over the domains, as a matrix over the shared nodes that is 0 off the graph's edges and links."""
    total = np.zeros((len(learned.graph), len(learned.graph)))
    for scores, weight, value in zip(learned.problem.domains, weights, values, strict=True):
        total[np.ix_(scores.nodes, scores.nodes)] += weight * value
    (listed,) = to_masks([learned.graph])
    for a, b in learned.problem.two_headed:
        listed[a, b] = listed[b, a] = True
    return np.where(listed, total, 0.0)
