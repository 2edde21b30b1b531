"""Draw the hidden responses, given the answers, by Gibbs sampling.

Each factor keeps its own density. They are tied together by a Gaussian copula, which favours no direction: whatever
shows a direction in the draws came from the answers. The copula's correlations are estimated along the way, by
stochastic EM.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pylina.base.numeric import correlation, covariance, positive_definite, row_chunks
from pylina.base.types import Floats, Indices, Mask

_BURN_IN = 8
_SMALLEST_EIGENVALUE = 0.02  # nearly identical factors would otherwise hold each other in place


@dataclass(frozen=True)
class Factor:
    points: Floats
    density: Floats
    log_likelihoods: Floats  # (patterns, points), of the items that depend on this factor alone
    pattern: Indices  # per row


@dataclass(frozen=True)
class Item:
    """Row r's response lies between `bounds[level[r]]` and the next bound. A level of -1 means no answer."""

    bounds: Floats
    level: Indices


@dataclass(frozen=True)
class Responses:
    """`y* = loadings f + e`, for standardised responses and factors."""

    items: Sequence[Item]
    loadings: Floats
    error_cov: Floats
    entangled: Mask  # items with a cross-loading or a shared error, which are in no factor's `log_likelihoods`


def draw(
    factors: Sequence[Factor], responses: Responses, observed: Floats, start: Floats, count: int
) -> Iterator[Floats]:
    """`count` draws, each (items, rows).

    `observed` (rows, others) holds normal scores of whatever else is known of a row. `start` is the factors'
    correlation matrix. The random numbers are always the same, as a quadrature's points would be.
    """
    chain = _Chain(factors, responses, observed)
    corr = chain.first_correlations(start)
    for sweep in range(_BURN_IN + count):
        chain.sweep(np.linalg.inv(corr))
        # Once the estimate has settled, a running mean takes the noise out of it.
        corr += (chain.correlations() - corr) / max(sweep - _BURN_IN / 2, 1)
        if sweep >= _BURN_IN:
            yield chain.responses()


class _Chain:
    def __init__(self, factors: Sequence[Factor], responses: Responses, observed: Floats) -> None:
        self._factors, self._model, self._rng = factors, responses, np.random.default_rng(0)
        self._rows = len(observed)
        self._scores = [_normal_scores(factor.density) for factor in factors]
        self._logs = [(factor.log_likelihoods + np.log(factor.density)).astype(np.float32) for factor in factors]
        self._values = np.zeros((len(factors), self._rows), dtype=np.float32)
        self._normal = np.vstack([self._values, observed.T.astype(np.float32)])
        self._tied = np.flatnonzero(responses.entangled).tolist()
        self._tied_precision = np.linalg.inv(responses.error_cov[np.ix_(self._tied, self._tied)])
        self._tied_responses = np.zeros((len(self._tied), self._rows))
        for k, item in enumerate(self._tied):
            self._tied_responses[k] = self._truncated(item, np.zeros(self._rows), 1.0)

    def first_correlations(self, start: Floats) -> Floats:
        self.sweep(np.eye(len(self._normal)))
        corr = self.correlations()
        corr[: len(start), : len(start)] = start
        return correlation(positive_definite(corr, _SMALLEST_EIGENVALUE))

    def correlations(self) -> Floats:
        centred = self._normal - self._normal.mean(axis=1, keepdims=True)
        cov = covariance(centred.T).astype(float) + 1e-9 * np.eye(len(centred))
        return correlation(positive_definite(correlation(cov), _SMALLEST_EIGENVALUE))

    def sweep(self, precision: Floats) -> None:
        loadings = self._model.loadings[self._tied]
        errors = self._tied_responses - loadings @ self._values
        for j in range(len(self._factors)):
            errors += np.outer(loadings[:, j], self._values[j])
            self._draw_factor(j, precision, errors)
            errors -= np.outer(loadings[:, j], self._values[j])
        for k, item in enumerate(self._tied):
            own = self._tied_precision[k]
            mean = self._tied_responses[k] - own @ errors / own[k]
            drawn = self._truncated(item, mean, own[k] ** -0.5)
            errors[k] += drawn - self._tied_responses[k]
            self._tied_responses[k] = drawn

    def _draw_factor(self, j: int, precision: Floats, errors: Floats) -> None:
        """On the grid, the copula is quadratic in the normal score, and the entangled items are so in the factor."""
        factor, scores = self._factors[j], self._scores[j]
        loadings = self._model.loadings[self._tied, j]
        weights = self._tied_precision @ loadings
        pull = precision[j, j] * self._normal[j] - precision[j].astype(np.float32) @ self._normal
        linear = np.column_stack([pull, weights @ errors, np.ones(self._rows)]).astype(np.float32)
        quadratic = (1 - precision[j, j]) * scores**2 / 2 - weights @ loadings * factor.points**2 / 2
        terms = np.stack([scores, factor.points, quadratic]).astype(np.float32)
        summing = np.triu(np.ones((len(scores), len(scores)), dtype=np.float32))
        for rows in row_chunks(self._rows, len(scores)):
            logs = self._logs[j][factor.pattern[rows]] + linear[rows] @ terms
            logs -= logs.max(axis=1, keepdims=True)
            below = np.exp(np.maximum(logs, -40)) @ summing
            target = self._rng.random((len(below), 1), dtype=np.float32) * below[:, -1:]
            point = (below >= target).argmax(axis=1)
            self._values[j, rows], self._normal[j, rows] = factor.points[point], scores[point]

    def responses(self) -> Floats:
        drawn = np.empty((len(self._model.items), self._rows), dtype=np.float32)
        drawn[self._tied] = self._tied_responses
        for item in np.flatnonzero(~self._model.entangled).tolist():
            sd = np.sqrt(self._model.error_cov[item, item])
            drawn[item] = self._truncated(item, self._model.loadings[item] @ self._values, sd)
        return drawn

    def _truncated(self, item: int, mean: Floats, sd: float) -> Floats:
        """Normal draws within each row's bounds, by inverting the distribution function."""
        own = self._model.items[item]
        lower, upper = np.r_[own.bounds[:-1], -np.inf][own.level], np.r_[own.bounds[1:], np.inf][own.level]
        sign = np.where(lower > mean, -1.0, 1.0)  # far out, only the lower tail keeps its digits
        near, far = special.ndtr(sign * (lower - mean) / sd), special.ndtr(sign * (upper - mean) / sd)
        share = np.clip(near + (far - near) * self._rng.random(self._rows), 1e-300, 1 - 1e-16)
        return np.clip(mean + sign * sd * special.ndtri(share), lower, upper)


def _normal_scores(density: Floats) -> Floats:
    """Φ⁻¹ of the middle of the quantiles that each point of the grid covers, standardised."""
    middles = np.clip(np.cumsum(density) - density / 2, 1e-7, 1 - 1e-7)
    scores = special.ndtri(middles)
    scores -= density @ scores
    return scores / np.sqrt(density @ scores**2)
