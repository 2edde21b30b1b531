"""Pool estimates and tests over imputed sets. The sets are on the first axis of every array."""

from __future__ import annotations

import numpy as np
from scipy import special

from pylina.base.types import Floats


def deviations(estimates: Floats) -> Floats:
    """Each set's distance from the mean, scaled so that the squares add up to `(1 + 1/m) B`.

    B is the variance of the estimates between the m sets (Rubin 1987).
    """
    m = len(estimates)
    return (estimates - estimates.mean(axis=0)) * np.sqrt((1 + 1 / m) / (m - 1))


def added_variance(estimates: Floats) -> Floats:
    """What the imputed values add to the variance of the mean estimate."""
    return np.sum(deviations(estimates) ** 2, axis=0)


def pooled(estimates: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The mean estimate, and its standard error `√(W + (1 + 1/m) B)`, for W the mean squared error within a set."""
    return estimates.mean(axis=0), np.sqrt(np.mean(errors**2, axis=0) + added_variance(estimates))


def chisq(statistics: Floats, df: float) -> float:
    """`df` times the D2 of Li, Meng, Raghunathan and Rubin (1991), which is on the scale of a χ².

    `D2 = (mean χ² / df - r (m + 1) / (m - 1)) / (1 + r)`, with `r = (1 + 1/m) var(√χ²)`.
    """
    m, increase = len(statistics), float(added_variance(np.sqrt(statistics)))
    return max((float(statistics.mean()) - df * increase * (m + 1) / (m - 1)) / (1 + increase), 0.0)


def pvalue(statistics: Floats, df: float) -> float:
    """D2 follows an F distribution, whose denominator has `df^(-3/m) (m - 1) (1 + 1/r)²` degrees of freedom."""
    m, increase = len(statistics), max(float(added_variance(np.sqrt(statistics))), 1e-5)
    return float(special.fdtrc(df, df ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2, chisq(statistics, df) / df))
