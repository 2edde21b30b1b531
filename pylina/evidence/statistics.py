"""Tests on disturbance estimates. These carry measurement error, which the tests allow for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.numeric import covariance, kish_share, mean, standardised
from pylina.base.types import Floats
from pylina.evidence.thresholds import SMALL_CORRELATION, STRICT_LEVEL, critical_z
from pylina.measurement.indices import chisq_pvalue

_SORTED_SLACK = 0.04  # the share of its autocorrelation that a sorted column may lose over 2% of the rows


@dataclass(frozen=True)
class ChiSquare:
    """A χ² statistic. Those of different domains add up."""

    value: float = 0.0
    df: int = 0

    def __add__(self, other: ChiSquare) -> ChiSquare:
        return ChiSquare(self.value + other.value, self.df + other.df)

    @property
    def pvalue(self) -> float:
        return chisq_pvalue(self.value, self.df)

    @property
    def excess(self) -> float:
        """How far the statistic lies above its mean under the null, which estimates the noncentrality."""
        return max(self.value - self.df, 0.0)

    def as_score_test(self, rows: float) -> ChiSquare:
        """Wald's statistic W runs too high in few rows, and `W / (1 + W / n)` does not."""
        return ChiSquare(self.value / (1 + self.value / rows), self.df)

    def deflated(self, inflation: float) -> ChiSquare:
        return ChiSquare(self.value / inflation, self.df)


@dataclass(frozen=True)
class Pair:
    """The standardised residuals at the two ends of an arrow."""

    cause: Floats  # (rows,), like the next
    effect: Floats
    signal: float  # the share of the cause's residual that is not measurement error
    draws: int = 1  # the residuals stack this many draws of all the rows
    weights: Floats | None = None  # per residual, its row's sampling weight, with a mean of 1

    @property
    def rows(self) -> float:
        """Their number, or with weights Kish's effective number."""
        return len(self.cause) // self.draws * kish_share(self.weights)

    def mean(self, values: Floats) -> Floats:
        """Of `values` (residuals, ...)."""
        return mean(values, self.weights)

    def by_row(self, influence: Floats) -> Floats:
        """A row's influence is the mean over its draws, times its weight."""
        if self.weights is not None:
            influence = influence * self.weights[:, None]
        return influence if self.draws == 1 else influence.reshape(self.draws, -1, influence.shape[1]).mean(axis=0)

    @property
    def error_cov(self) -> float:
        """The disturbances are uncorrelated by construction, so this covariance is that of the measurement error."""
        return float(self.mean(self.cause * self.effect))


def dependence(pair: Pair) -> ChiSquare:
    """Test that two disturbances are independent, though their residuals share Gaussian noise.

    If they are, and the noise has covariance c, the characteristic functions obey `exp(stc) φ(s, t) = φ(s) φ(t)`.
    (Gaussian noise multiplies a characteristic function by a known factor, whose cross term is `exp(-stc)`.) This is a
    Wald test of the real and imaginary parts at s = 1, t = ±1, on 4 df.
    """
    return _wald(*dependence_moments(pair))


# a, b and ab of `dependence_moments` for each t, as weights on its `terms`. Real arithmetic is twice as fast.
_SIGNS = np.array([1, -1])
_A = np.array([1, 1j, 0, 0, 0, 0, 0, 0, 0])
_B = np.array([[0, 0, 1, 1j * t, 0, 0, 0, 0, 0] for t in _SIGNS])
_AB = np.array([[0, 0, 0, 0, 1, -t, 1j, 1j * t, 0] for t in _SIGNS])


def dependence_moments(pair: Pair) -> tuple[Floats, Floats]:
    """The four gaps of `dependence`, and each row's influence on them (rows, 4).

    With `a = exp(ix)` and `b = exp(ity)`, the gap is `exp(tc) E[ab] - E[a] E[b]`. A row moves it directly, through
    those three means. It also moves `xy` by `xy - c`, and with that both estimates: c by as much, and the slope by that
    over `signal`. Since `y` is the effect less the slope times `x`, the gap's derivative in the slope is `by_slope`.
    """
    # Single precision is several times faster, and far finer than any sample.
    x, y, c = pair.cause.astype(np.float32), pair.effect.astype(np.float32), pair.error_cov
    cos_x, sin_x, cos_y, sin_y = np.cos(x), np.sin(x), np.cos(y), np.sin(y)
    terms = np.array([cos_x, sin_x, cos_y, sin_y, cos_x * cos_y, sin_x * sin_y, sin_x * cos_y, cos_x * sin_y, x * y])
    shares = np.full(len(x), 1 / len(x)) if pair.weights is None else pair.weights / pair.weights.sum()
    means, means_with_x = terms @ shares.astype(np.float32), terms @ (shares * x).astype(np.float32)
    joint = _AB * np.exp(_SIGNS * c)[:, None]  # this undoes the shared noise's factor
    phi_x, phi_y, phi = _A @ means, _B @ means, joint @ means
    by_slope = 1j * _SIGNS * ((phi_x * _B - joint) @ means_with_x) - _SIGNS * phi
    by_term = joint - phi_y[:, None] * _A - phi_x * _B
    by_term[:, -1] = _SIGNS * phi + by_slope / pair.signal
    gaps = phi - phi_x * phi_y
    influence = np.concatenate([by_term.real, by_term.imag], dtype=np.float32) @ (terms - means[:, None])
    return np.concatenate([gaps.real, gaps.imag]), pair.by_row(influence.astype(float).T)


def stein_moments(pair: Pair, shapes: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """`E[g(x) y] - c E[g'(x)]` for columns g of `shapes`, which is zero for an independent disturbance.

    By Stein's lemma (1981), noise of covariance c adds exactly `c E[g'(x)]` to `E[g(x) y]`. `shapes` holds g(x) and
    `slopes` g'(x), both (rows, k). Returns the k moments, and each row's influence on them (rows, k). That allows for
    the estimated c and slope as in `dependence_moments`: the moments fall with the slope by `E[x g(x)] - E[g'(x)]`.
    """
    x, y, c = pair.cause, pair.effect, pair.error_cov
    shapes = shapes - pair.mean(shapes)
    mean_slope = pair.mean(slopes)
    rate = pair.mean(x[:, None] * shapes) - mean_slope
    influence = shapes * y[:, None] - c * slopes - np.outer(x * y, mean_slope + rate / pair.signal)
    moments = pair.mean(y[:, None] * shapes) - c * mean_slope
    return moments, pair.by_row(influence - pair.mean(influence))


def bend(pair: Pair) -> tuple[ChiSquare, float]:
    """Test that the effect is linear in the cause. Also gives the bends' share of the residual's variance.

    It is Ramsey's (1969) RESET with bounded terms: a Wald test on 3 df of `stein_moments` for cos x, sin x and sin 2x.
    The share is the R² of the residual on the first two, after their linear part is taken out.
    """
    x = pair.cause
    shapes = np.column_stack([np.cos(x), np.sin(x), np.sin(2 * x)])
    slopes = np.column_stack([-np.sin(x), np.cos(x), 2 * np.cos(2 * x)])
    moments, influence = stein_moments(pair, shapes, slopes)
    smooth = shapes[:, :2] - pair.mean(shapes[:, :2])
    smooth -= np.outer(x, pair.mean(x[:, None] * smooth))
    cov_with_effect = pair.mean(pair.effect[:, None] * smooth)
    share = cov_with_effect @ np.linalg.solve(covariance(smooth, pair.weights) + 1e-9 * np.eye(2), cov_with_effect)
    return _wald(moments, influence), float(share)


def _wald(moments: Floats, influence: Floats) -> ChiSquare:
    """`n m' V⁻¹ m`, for k `moments` m and V the covariance of their `influence` (rows, k)."""
    spread = covariance(influence) + 1e-6 * np.eye(len(moments))
    return ChiSquare(float(len(influence) * moments @ np.linalg.solve(spread, moments)), len(moments))


def autocorrelation(values: Floats) -> Floats:
    """Each column's correlation with its previous row; zero where chance or the sorting of the rows explains it."""
    lagged = _correlation_at_lag(values, 1)
    lagged = np.where(lagged > max(critical_z(STRICT_LEVEL) / np.sqrt(len(values)), SMALL_CORRELATION), lagged, 0.0)
    return np.zeros_like(lagged) if lagged.any() and look_sorted(values) else lagged


def look_sorted(values: Floats) -> bool:
    """Whether neighbouring rows are alike because the table was sorted, and not because it is a time series.

    In a sorted table, rows that lie some way apart are as alike as neighbours are. In a series they are less so.
    The columns are taken together, by their mean squared differences at lag 1 and at a lag of 2% of the rows.
    """
    y = standardised(values)
    far_lag = max(round(len(values) / 50), 5)
    near, distant = (np.mean((y[lag:] - y[:-lag]) ** 2, axis=0) for lag in (1, far_lag))
    chance = critical_z(STRICT_LEVEL) * near / np.sqrt(len(y))
    # A mean squared difference is 2 (1 - r), so `2 - near` is twice the lag-1 correlation.
    stays_alike = distant - near < chance + _SORTED_SLACK * (2 - near)
    steps = np.diff(y, axis=0)
    is_monotone = (steps >= -1e-12).all(axis=0) | (steps <= 1e-12).all(axis=0)
    is_autocorrelated = _correlation_at_lag(values, 1) > SMALL_CORRELATION
    return bool(is_autocorrelated.any() and (is_monotone | stays_alike).all())


def _correlation_at_lag(values: Floats, lag: int) -> Floats:
    y = standardised(values)
    return np.einsum("ij,ij->j", y[lag:], y[:-lag]) / len(y)


def inflation(lagged: float) -> float:
    """How much lag-1 autocorrelation inflates the variance of a mean: `(1 + r) / (1 - r)`, exact for a long AR(1)."""
    return (1 + lagged) / (1 - lagged)
