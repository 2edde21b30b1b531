"""Score graphs on one domain, fitting each graph only once."""

from __future__ import annotations

import numpy as np

from pylina.base.types import Floats, Mask
from pylina.structure import likelihood
from pylina.structure.inputs import Scores
from pylina.structure.likelihood import Edges, PathModels


def _keys(masks: Mask) -> list[bytes]:
    return [row.tobytes() for row in np.packbits(masks.reshape(len(masks), -1), axis=1)]


def fitted(scores: Scores, masks: Mask) -> PathModels:
    """`likelihood.fit`, from memory where it can be."""
    keys, memory = _keys(masks), scores.memory
    node_parameters = 2 * masks.shape[1]  # a disturbance variance and an error multiplier each
    if new := [k for k, key in enumerate(keys) if key not in memory.parameters]:
        models = likelihood.fit(scores, masks[new])
        edge_counts = models.edges.real.sum(axis=1).tolist()
        for k, row, edge_count, loglik in zip(new, models.parameters, edge_counts, models.loglik.tolist(), strict=True):
            # The padding is left out, since another batch pads to another length.
            memory.parameters[keys[k]] = row[:edge_count], row[-node_parameters:]
            memory.gaussian_logliks[keys[k]] = loglik
        if len(new) == len(keys):
            return models
    edges = Edges.of(masks)
    parameters = np.zeros((len(keys), edges.real.shape[1] + node_parameters))
    for row, key in zip(parameters, keys, strict=True):
        of_edges, of_nodes = memory.parameters[key]
        row[: len(of_edges)] = of_edges
        row[-node_parameters:] = of_nodes
    return likelihood.at(scores, edges, parameters, likelihood.RESTRAINT)


def log_likelihoods(scores: Scores, masks: Mask) -> Floats:
    """The Gaussian log-likelihood of each graph, plus what its disturbances' non-Gaussianity adds.

    That is `n (loglik + negentropy)`, because a density's log-likelihood exceeds that of the Gaussian of equal variance
    by its negentropy (Hyvärinen and Smith 2013). `masks` is (graphs, q, q), and the result (graphs,).
    """
    keys, memory = _keys(masks), scores.memory
    cached = memory.negentropies if scores.shape_weight else memory.gaussian_logliks
    if new := [k for k, key in enumerate(keys) if key not in cached]:
        models = fitted(scores, masks[new])
        if scores.shape_weight:
            negentropies = likelihood.sources(scores, models).negentropy.tolist()
            memory.negentropies.update(zip((keys[k] for k in new), negentropies, strict=True))
    totals = [memory.gaussian_logliks[key] + scores.shape_weight * memory.negentropies.get(key, 0.0) for key in keys]
    return scores.effective_n * np.array(totals)
