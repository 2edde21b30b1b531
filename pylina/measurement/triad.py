"""Triad constraints as a moment test (Cai et al. 2019).

Two items share a factor when some combination of them, their pseudo-residual, is independent of every other item.
With bounded features of the other items as instruments, that says that the pair's smaller canonical correlation with
the instruments is zero. The linear features alone give the tetrad constraints, so Gaussian data work too.
"""

from __future__ import annotations

import numpy as np

from pylina.base.numeric import covariance, positive_definite, row_chunks, transposed
from pylina.base.types import Floats, Indices

_ROWS_PER_INSTRUMENT = 8  # with fewer, the nonlinear features cost more power than they add


class Instruments:
    """One domain's standardised items and their features. Their tests count `effective_n` rows."""

    def __init__(self, cov: Floats, width: int, effective_n: float) -> None:
        """`cov` is that of each item's `width` features in turn, of which the first is the item itself."""
        self.effective_n = effective_n
        p = len(cov) // width
        self._blocks = np.arange(p * width).reshape(p, width)
        self.corr = cov[::width, ::width]
        # An item with two or three categories has fewer independent features than the rest.
        cov_by_item = cov[self._blocks[:, :, None], self._blocks[:, None, :]]
        self._ranks = (np.linalg.eigvalsh(cov_by_item) > 1e-8).sum(axis=1)
        self._precision = np.linalg.inv(positive_definite(cov, 1e-9))

    @classmethod
    def of(cls, values: Floats, effective_n: float) -> Instruments:
        """From standardised `values`, with two bounded features beside each item if there are rows enough."""
        n, p = values.shape
        width = 3 if effective_n >= _ROWS_PER_INSTRUMENT * 3 * p else 1
        second_moment, mean = np.zeros((p * width, p * width)), np.zeros(p * width)
        for chunk in row_chunks(n, p * width):
            x = values[chunk]
            bell = np.exp(-(x**2) / 2)
            features = np.stack([x, bell, x * bell][:width], axis=2).reshape(len(x), -1)
            second_moment += covariance(features) * len(x) / n
            mean += features.sum(axis=0) / n
        return cls(second_moment - np.outer(mean, mean), width, effective_n)

    def violation(self, sets: Indices) -> tuple[Floats, Floats]:
        """χ² and its degrees of freedom for the first two items of each row of `sets`.

        All the items of a row are left out of the instruments.
        """
        width = self._blocks.shape[1]
        left_out = self._blocks[sets].reshape(len(sets), -1)
        # What is left of the pair, given the instruments, is a corner of the inverse of the precision's block.
        unexplained = np.linalg.inv(self._precision[left_out[:, :, None], left_out[:, None, :]])
        unexplained = unexplained[:, : 2 * width : width, : 2 * width : width]
        whitening = np.linalg.inv(np.linalg.cholesky(self.corr[sets[:, :2, None], sets[:, None, :2]]))
        wilks_lambda = np.linalg.eigvalsh(whitening @ unexplained @ transposed(whitening))[:, -1]
        df = np.maximum(self._ranks.sum() - self._ranks[sets].sum(axis=1) - 1, 0)
        # Bartlett's test of the smaller canonical correlation r, for which Wilks's lambda is 1 - r².
        return -(self.effective_n - df / 2 - 2) * np.log(np.clip(wilks_lambda, 1e-12, 1)) * (df > 0), df
