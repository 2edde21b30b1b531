"""Each person's stable level on each item of a diary, beyond that of its factor.

    y*_pt = λ f_pt + u_p + e_pt        u_p ~ N(0, τ²), e_pt ~ N(0, σ²)

A model of all rows together takes `u + e` for one error that is new at every prompt. That overstates the error within
persons, so the drawn factors would come out too smooth, and too alike.
"""

from __future__ import annotations

import numpy as np

from pylina.base.types import Floats, Indices
from pylina.measurement.ordinal import graded_response

_LEAST_ERROR_VARIANCE = 0.01  # that of the largest loading which the sampler allows


class ItemLevels:
    """The sampler's current u and σ, for one item."""

    def __init__(self, starts: Indices, rows: int, error_sd: float, weights: Floats | None) -> None:
        """Each person's rows follow each other, from `starts`."""
        self._starts, self._sizes = starts, np.diff(np.r_[starts, rows])
        self._person = np.repeat(np.arange(len(starts)), self._sizes)
        self._weights = np.ones(len(starts)) if weights is None else self._means(weights)
        self._levels: Floats = np.zeros(len(starts))
        self.error_sd = error_sd

    def _means(self, by_row: Floats) -> Floats:
        return np.add.reduceat(by_row, self._starts) / self._sizes

    @property
    def by_row(self) -> Floats:
        return self._levels[self._person]

    def redraw(self, errors: Floats, rng: np.random.Generator) -> None:
        """Estimate σ² and τ² from the drawn `errors` u + e by a one-way analysis of variance, and then draw u."""
        means = self._means(errors)
        squares = np.add.reduceat((errors - means[self._person]) ** 2, self._starts)
        freedom = max(float(self._weights @ (self._sizes - 1)), 1.0)
        within = max(float(self._weights @ squares) / freedom, _LEAST_ERROR_VARIANCE)
        of_mean = within / self._sizes
        between = max(float(np.average(means**2 - of_mean, weights=self._weights)), 0.0)
        reliability = between / (between + of_mean)
        self._levels = reliability * means + np.sqrt(reliability * of_mean) * rng.normal(size=len(means))
        self.error_sd = float(np.sqrt(within))

    def log_likelihoods(self, bounds: Floats, codes: Indices, predicted: Floats) -> Floats:
        """(rows, points): of each row's answer, where λ f is `predicted`. A missing one, coded -1, gives 0."""
        shifted = (bounds - self._levels[:, None]) / self.error_sd
        logs = np.log(graded_response.category_probabilities(shifted, predicted / self.error_sd))
        return np.pad(logs.astype(np.float32), ((0, 0), (0, 1), (0, 0)))[self._person, codes]
