"""How much the gap between two graphs' scores varies over samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pylina.base.numeric import thinning
from pylina.base.types import Floats
from pylina.structure import graph_scores, likelihood, negentropy
from pylina.structure.graphs import Graph
from pylina.structure.inputs import Scores
from pylina.structure.search import seen_by

_BATCH_CELLS = 2**19
_MOST_ROWS = 20_000  # enough to estimate a variance


def gap_errors(domains: Sequence[Scores], graph: Graph, rivals: Sequence[Graph], inflation: Sequence[float]) -> Floats:
    """Per rival, `sqrt(Σ_domains inflation · n · var(d))`, for d the difference of the two graphs in one row."""
    variances = np.zeros(len(rivals))
    for scores, factor in zip(domains, inflation, strict=True):
        by_draw = scores.compact.reshape(-1, scores.draws, scores.row_count)
        kept = thinning(scores.row_count, _MOST_ROWS // scores.draws)
        shapes = z = by_draw[..., kept].reshape(len(by_draw), -1)
        if scores.exogenous:
            z = scores.by_draw(scores.values)[:, kept].reshape(-1, len(by_draw)).T.astype(shapes.dtype)
        thinned = scores if scores.clusters is None else replace(scores, clusters=scores.clusters[kept])
        own = _row_likelihoods(scores, z, shapes, [graph])
        step = max(_BATCH_CELLS // z.size, 1)
        for k in range(0, len(rivals), step):
            differences = own - _row_likelihoods(scores, z, shapes, rivals[k : k + step])
            by_row = differences.reshape(len(differences), scores.draws, -1).mean(axis=1)
            per_row = np.var(by_row, axis=1)
            if (robust := thinned.cluster_cov(by_row.T)) is not None:
                per_row = np.maximum(per_row, np.diag(robust) * scores.effective_n / scores.row_count)
            variances[k : k + step] += factor * scores.effective_n * per_row
    return np.maximum(np.sqrt(variances), 1e-6)


def _row_likelihoods(scores: Scores, z: Floats, shapes: Floats, graphs: Sequence[Graph]) -> Floats:
    """Each row's share in each graph's score, up to a constant: (graphs, rows), for `z` (factors, rows).

    `shapes` is z without what the exogenous columns explain.
    """
    models = graph_scores.fitted(scores, seen_by(scores, graphs))
    gaussian = -0.5 * (models.precision.astype(z.dtype) @ z * z).sum(axis=1)
    if not scores.shape_weight:
        return gaussian
    sources = likelihood.sources(scores, models)
    shares = negentropy.row_shares(sources.unmixing.astype(z.dtype) @ shapes, sources.weights)
    return gaussian + scores.shape_weight * shares
