"""MD-LiNA's optimiser: alternate the transformation H and the shared effects B̃.

Equations 7 and 8 and line 6 of Algorithm 1 in Zeng et al. (2021). H has a row per factor of each domain. The
zero-padded scores are never built: every term splits by domain.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from pylina.base.numeric import covariance
from pylina.base.types import Floats, Indices, Mask
from pylina.structure import penalised
from pylina.structure.inputs import Prior
from pylina.structure.penalised import Block, Settings

_MOST_ROUNDS = 5
_TOLERANCE = 0.02
_MATCH_WEIGHT = (0.5, 2.0)  # without a floor, the reconstruction error is least when H drops all domains but one
_STRAY_START = 0.01  # what the adaptive ℓ1 term takes as the first estimate of an entry outside the starting match


@dataclass(frozen=True)
class Solution:
    effects: Floats
    blocks: list[Block]  # the scores of the shared factors, to which the effects apply
    matches: list[Indices]  # per domain, the shared node of each factor


def _spans(blocks: Sequence[Block]) -> list[slice]:
    """Per domain, its rows of H."""
    ends = np.cumsum([len(block.nodes) for block in blocks])
    return [slice(end - len(block.nodes), end) for block, end in zip(blocks, ends, strict=True)]


def objective(h: Floats, effects: Floats, blocks: Sequence[Block], density: str) -> tuple[float, Floats]:
    """The likelihood and the reconstruction error of equation 7, per row, and their gradient with respect to H."""
    rows = sum(len(block.values) for block in blocks)
    gram_inverse = np.linalg.pinv(h.T @ h, hermitian=True)
    inverse = gram_inverse @ h.T
    value = 0.0
    by_inverse = np.zeros_like(inverse)  # the likelihood's gradient with respect to H⁺
    cov_h = np.zeros_like(h)  # S H, for the covariance S of the zero-padded scores
    for block, span in zip(blocks, _spans(blocks), strict=True):
        share, unmixing, cov = len(block.values) / rows, block.unmixing(effects), covariance(block.values)
        misfit, slope = penalised.unmixing_loss(unmixing @ inverse[block.nodes, span], block.values, density)
        by_inverse[block.nodes, span] = share * unmixing.T @ slope
        cov_h[span] = share * cov @ h[span]
        value += share * (misfit + np.trace(cov))
    # The chain rule through H⁺ = (H'H)⁻¹ H'. The reconstruction error is tr(S) - tr(H⁺ S H).
    outside = (by_inverse.T - 2 * cov_h) @ gram_inverse
    gradient = outside - h @ (inverse @ outside) - inverse.T @ (by_inverse @ inverse.T)
    return float(value - np.sum(inverse.T * cov_h)), gradient


def solve(
    blocks: Sequence[Block], settled: Sequence[Mask], prior: Prior, settings: Settings, update: bool = True
) -> Solution:
    """Start from the given match. A factor that is `settled` keeps its node, and only its weight moves.

    Without `update`, line 6 is left out, which is the paper's MD* baseline.
    """
    start = np.vstack([np.eye(prior.size)[block.nodes] for block in blocks])
    # The entries of H that may move: those between a domain's unsettled factors and the nodes that they start at.
    loose = np.vstack(
        [
            np.outer(~is_settled, np.isin(np.arange(prior.size), block.nodes[~is_settled]))
            for block, is_settled in zip(blocks, settled, strict=True)
        ]
    )
    first = Solution(penalised.solve(blocks, prior, settings), list(blocks), [block.nodes for block in blocks])
    h: Floats = start
    effects = first.effects
    for _ in range(_MOST_ROUNDS):
        previous_h, previous_effects = h, effects
        h = _improved(h, start, loose, effects, blocks, settings)
        effects = penalised.reweighted(effects, _shared_scores(h, blocks), prior, settings)
        if max(np.abs(h - previous_h).max(), np.abs(effects - previous_effects).max()) < _TOLERANCE:
            break
    if not update:
        return Solution(effects, _shared_scores(h, blocks), first.matches)

    # Line 6: each shared factor is now the one factor per domain that has the largest weight (assumption A4).
    matches = [optimize.linear_sum_assignment(np.abs(h[span]), maximize=True)[1] for span in _spans(blocks)]
    matched = [Block(block.values, nodes) for block, nodes in zip(blocks, matches, strict=True)]
    if all(np.array_equal(block.nodes, nodes) for block, nodes in zip(blocks, matches, strict=True)):
        return first
    # A soft H can also fit by mixing factors, and its largest weights then mislead. A new match must fit better.
    revised = Solution(penalised.solve(matched, prior, settings), matched, matches)
    return min(
        first, revised, key=lambda solution: penalised.loss(solution.effects, solution.blocks, settings.density)[0]
    )


def _shared_scores(h: Floats, blocks: Sequence[Block]) -> list[Block]:
    """Each domain's scores, carried to the shared factors by the pseudo-inverse of H."""
    inverse = np.linalg.pinv(h) * h.sum(axis=0)[:, None]  # keeps the scores near unit variance
    return [Block(b.values @ inverse[b.nodes, span].T, b.nodes) for b, span in zip(blocks, _spans(blocks), strict=True)]


def _improved(
    h: Floats, start: Floats, loose: Mask, effects: Floats, blocks: Sequence[Block], settings: Settings
) -> Floats:
    """H after some steps on `objective` and its adaptive ℓ1 term, with the effects held fixed."""
    rows = sum(len(block.values) for block in blocks) / settings.draws
    l1 = settings.lambda3 / np.maximum(start, _STRAY_START) / rows
    stray = loose & (start == 0)
    lower = np.stack([_MATCH_WEIGHT[0] * start, 0 * start])
    upper = np.stack([_MATCH_WEIGHT[1] * start + stray, stray])

    def with_sparsity(parts: Floats) -> tuple[float, Floats]:
        positive, negative = parts.reshape(2, *h.shape)
        value, gradient = objective(positive - negative, effects, blocks, settings.density)
        return value + np.sum(l1 * (positive + negative)), np.stack([l1 + gradient, l1 - gradient]).ravel()

    return penalised.minimise_parts(with_sparsity, h, np.stack([lower, upper]), steps=30)
