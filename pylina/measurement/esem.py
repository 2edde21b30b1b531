"""The exploratory route (SM D of the paper): lavaan's rotated EFA, with the number of factors chosen by BIC."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.errors import PylinaError
from pylina.base.types import Mask
from pylina.measurement import lavaan
from pylina.measurement.sample import Sample
from pylina.rbridge import session

SALIENT = 0.3
_CROSS_LOADING = 0.25


@dataclass(frozen=True)
class Solution:
    """The pattern of a rotated EFA's loadings."""

    primary: Mask  # items by factors: each item's largest loading, if it is salient
    cross: Mask  # the other loadings that are large enough to keep
    bic: float


def explore(sample: Sample, seed: int) -> Solution | None:
    """Start where parallel analysis stops, and add factors while BIC falls and each keeps two items (assumption A3)."""
    count, best = _parallel_analysis(sample), None
    errors: list[session.RError] = []

    def solution(count: int) -> Solution | None:
        try:
            return _solution(sample, count, seed)
        except session.RError as error:
            errors.append(error)
            return None

    while count > 0 and (best := solution(count)) is None:
        count -= 1
    if best is None and errors:
        raise PylinaError(f"lavaan's exploratory analysis stopped with '{errors[0]}'. Use method='triad'.")
    while best is not None and (larger := solution(count + 1)) is not None and larger.bic < best.bic:
        best, count = larger, count + 1
    return best


def _parallel_analysis(sample: Sample) -> int:
    """The number of eigenvalues above the Marchenko-Pastur edge, which bounds those of uncorrelated items."""
    edge = (1 + np.sqrt(len(sample.names) / len(sample))) ** 2
    return max(int((np.linalg.eigvalsh(sample.corr) > edge).sum()), 1)


def _solution(sample: Sample, count: int, seed: int) -> Solution | None:
    """The EFA with `count` factors; None if it is not identified, fails, or leaves a factor under two items."""
    p, n = len(sample.names), len(sample)
    df = ((p - count) ** 2 - p - count) / 2
    if df < 0 or (fitted := lavaan.explore(sample, count, seed)) is None:
        return None
    size, implied = np.abs(fitted[0]), fitted[1]
    primary = (size == size.max(axis=1, keepdims=True)) & (size >= SALIENT)
    if primary.sum(axis=0).min() < 2:
        return None
    cross = (size >= _CROSS_LOADING) & ~primary & primary.any(axis=1, keepdims=True)
    largest_other = np.where(primary, 0, size).max(axis=1)
    for members in primary.T:  # each factor's two cleanest items stay pure, which identifies the CFA
        cleanest = np.flatnonzero(members)[np.argsort(largest_other[members])[:2]]
        cross[cleanest] = False
    ratio = np.linalg.solve(implied, sample.moments.cov)
    chisq = n * (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - p)
    return Solution(primary, cross, bic=chisq - df * np.log(n))
