"""Reliability and collinearity of a CFA's factors, one value per node."""

from __future__ import annotations

import numpy as np

from pylina.base.numeric import correlation
from pylina.base.types import Floats
from pylina.measurement.cfa import Cfa


def omega(cfa: Cfa) -> Floats:
    """McDonald's omega for the sum of a factor's standardised items, with reverse-keyed items turned round."""
    keys = np.sign(cfa.loadings)
    return 1 - np.diag(keys.T @ cfa.error_cov @ keys) / np.diag(keys.T @ cfa.implied @ keys)


def of_scores(cfa: Cfa) -> Floats:
    """The reliability of each node's Bartlett scores."""
    return 1 / (1 + np.diag(cfa.score_noise))


def vif(cfa: Cfa) -> Floats:
    """The variance inflation factor of each factor's scores among all the scores."""
    return np.diag(np.linalg.inv(correlation(cfa.factor_corr + cfa.score_noise)))
