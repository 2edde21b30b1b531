"""Rows with exactly a given covariance matrix, so that the code for rows can fit a matrix.

Only their second moments mean anything. `Design.from_matrix` keeps every other use of them away.
"""

from __future__ import annotations

import numpy as np

from pylina.base.types import Floats


def with_covariance(cov: Floats, count: int) -> Floats:
    """(count, columns), with means of 0. As in lavaan, `cov` is taken to have been divided by `count - 1`."""
    noise = np.random.default_rng(0).standard_normal((count, len(cov)))
    noise -= noise.mean(axis=0)
    whitening = np.linalg.inv(np.linalg.cholesky(noise.T @ noise / (count - 1)))
    return noise @ (np.linalg.cholesky(cov) @ whitening).T
