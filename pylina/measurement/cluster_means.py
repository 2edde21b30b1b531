"""Split the factors' covariances into those of the clusters' means and those of the deviations from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.design import Design
from pylina.base.types import Floats
from pylina.measurement import scores
from pylina.measurement.cfa import Cfa


@dataclass(frozen=True)
class ClusterMoments:
    """Covariances over a domain's nodes, in which a cluster counts by its rows.

    Each is that of two scores from different items, so that neither the items' errors count, nor a cluster's own way of
    answering one item.
    """

    of_means: Floats  # the stable parts' covariance, plus that of the means' sampling errors
    of_deviations: Floats
    score_variances: Floats  # per node, the variance of the means with all their errors
    sampling_share: float  # the share of the variance within clusters that a mean of independent rows keeps: about 1/k
    effective_clusters: float  # Kish's


def moments(cfa: Cfa, design: Design, is_series: bool) -> ClusterMoments:
    """`cfa` is that of all rows together. The mean of a series is unweighted, like its centring."""
    rows = len(np.asarray(design.clusters))
    weights = np.full(rows, 1 / rows) if design.weights is None else design.weights / design.weights.sum()
    in_mean = np.ones((rows, 1)) if is_series else weights[:, None]
    shares = in_mean / design.totals(in_mean)[0]
    effective_clusters = 1 / np.sum(np.add.reduceat(weights, design.starts) ** 2)

    halves = np.stack(scores.split_half_scores(cfa))
    halves = halves.reshape(2, -1, rows, halves.shape[-1])  # (2, draws, rows, nodes)
    halves = halves - np.average(halves, axis=2, weights=weights, keepdims=True)
    means = np.array([[design.totals(shares * draw)[0] for draw in half] for half in halves])

    def cross_cov(first: Floats, second: Floats) -> Floats:
        products = np.mean([(a * weights[:, None]).T @ b for a, b in zip(first, second, strict=True)], axis=0)
        return (products + products.T) / 2

    bessel = effective_clusters / max(effective_clusters - 1, 1e-9)
    return ClusterMoments(
        of_means=bessel * cross_cov(*means),
        of_deviations=cross_cov(*(halves - means)),
        score_variances=bessel * np.mean([np.diag(cross_cov(half, half)) for half in means], axis=0),
        sampling_share=float(weights @ design.totals(shares**2)[0][:, 0]),
        effective_clusters=float(effective_clusters),
    )
