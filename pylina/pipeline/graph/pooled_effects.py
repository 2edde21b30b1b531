"""Estimate a graph's standardised effects in each domain, and pool them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pylina.base.numeric import correlation, standardised
from pylina.base.types import Floats
from pylina.pipeline.graph.problem import LearnedGraph
from pylina.structure import estimates
from pylina.structure.estimates import Estimates
from pylina.structure.graphs import to_masks
from pylina.structure.search import masks_in_domain


@dataclass(frozen=True)
class Effects:
    by_domain: list[Estimates]
    pooled: Floats  # row = effect, column = cause. A two-headed link has its correlation in both of its cells
    pooled_se: Floats

    @property
    def z_values(self) -> Floats:
        return self.pooled / np.maximum(self.pooled_se, 1e-12)

    @property
    def disturbances(self) -> list[Floats]:
        return [standardised(domain.residuals) for domain in self.by_domain]


def estimate(learned: LearnedGraph, autocorrelations: Sequence[Floats]) -> Effects:
    """`autocorrelations` holds, per domain, that of each disturbance with its previous row."""
    by_domain = []
    for scores, lagged in zip(learned.problem.domains, autocorrelations, strict=True):
        domain = estimates.estimate(scores, masks_in_domain(scores, [learned.graph])[0])
        # Bartlett's (1935) formula for the variance of a correlation between two AR(1) series.
        products = np.outer(lagged, lagged)
        by_domain.append(replace(domain, se=domain.se * np.sqrt((1 + products) / (1 - products))))
    weights = _weights(learned)
    variances = _weighted_sum(learned, [weight**2 for weight in weights], [domain.se**2 for domain in by_domain])
    pooled = _weighted_sum(learned, weights, [domain.effects for domain in by_domain])
    return Effects(by_domain, pooled, np.sqrt(variances))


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
