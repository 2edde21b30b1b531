"""A vector autoregression of the factors, from scores whose errors may persist too.

The factors obey `f_t = B f_t + Σ_k L_k f_{t-k} + ε_t`. Their innovations, `f_t - Σ_k A_k f_{t-k}` with
`A_k = (I - B)⁻¹ L_k`, then obey the same-time model alone (Hyvärinen, Zhang, Shimizu and Hoyer 2010). Every regression
here uses the scores' covariances less those of their errors, which frees it of attenuation (Fuller 1987).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from pylina.base.design import Design
from pylina.base.numeric import covariance, positive_definite
from pylina.base.types import Floats, Indices
from pylina.structure.inputs import Scores

_LEAST_SIGNAL = 0.1  # the share of the scores' variance, in any direction, that is taken to be the factors'
_DETERMINED = 0.99  # the autocorrelation from which an exogenous column, such as time itself, has no past of its own
_SHORT = 500  # rows of a series, from which centring it does no harm
_CORRECTIONS = 10
_MEMORY = 40  # steps over which a short series' autocovariances are summed


@dataclass(frozen=True)
class Regression:
    columns: Indices  # the regressors, among those of `Series.stacked`
    slopes: Floats
    cov: Floats  # of the slopes


@dataclass(frozen=True)
class Series:
    scores: Scores
    design: Design
    persistence: Floats  # (at least lags + 1, q): the autocorrelations of the scores' errors
    lags: int

    @cached_property
    def rows(self) -> Indices:
        return self.design.with_past(self.lags)

    @cached_property
    def stacked(self) -> Floats:
        """(draws · rows, (lags + 1) q): each row's scores, then those of the row before, and so on."""
        by_draw = self.scores.by_draw(self.scores.values)
        found = np.concatenate([by_draw[:, self.rows - lag] for lag in range(self.lags + 1)], axis=2)
        found = found.reshape(-1, found.shape[-1])
        return found - found.mean(axis=0)

    @cached_property
    def past(self) -> Indices:
        """The columns of `stacked` that may be lagged causes."""
        q, cov = len(self.scores.cov), self._observed_cov
        fixed = [k for k in self.scores.exogenous if self.lags and cov[k, q + k] > _DETERMINED * cov[k, k]]
        return np.array([column for column in range(q, len(cov)) if column % q not in fixed], dtype=int)

    @cached_property
    def _observed_cov(self) -> Floats:
        filled_in = self.scores.cov - self.scores.values_cov  # what the means of missing items lack
        return covariance(self.stacked) + np.kron(np.eye(self.lags + 1), filled_in)

    @cached_property
    def _noise(self) -> Floats:
        sd, apart = np.sqrt(np.maximum(np.diag(self.scores.noise), 0)), np.arange(self.lags + 1)
        blocks = [self.scores.noise, *(np.diag(own * sd**2) for own in self.persistence[1 : self.lags + 1])]
        return np.block([[blocks[abs(a - b)] for b in apart] for a in apart])

    @cached_property
    def factor_cov(self) -> Floats:
        """Of the stacked factors. Centring a short series takes the covariance of its mean from every block (Nickell
        1981). That is given back, at the value which the fitted autoregression implies."""
        observed = self._observed_cov + 1e-9 * np.eye(len(self._noise))
        signals, axes = linalg.eigh(observed - self._noise, observed)
        back = observed @ axes
        centred = found = back * np.clip(signals, _LEAST_SIGNAL, 1) @ back.T
        is_short = self.scores.row_count < _SHORT * len(self.design.starts)
        for _ in range(_CORRECTIONS if is_short else 0):
            found = centred + np.tile(self._cov_of_mean(found), (self.lags + 1, self.lags + 1))
        return found

    def _cov_of_mean(self, cov: Floats) -> Floats:
        q, carried = len(self.scores.cov), self._carried(cov)
        # Dividing A_k by ρ^k divides every root by ρ, so that the sums below cannot explode.
        carried = carried / max(_largest_root(carried), 1.0) ** np.repeat(np.arange(1, self.lags + 1), q)
        recent, total = cov[: self.lags * q, :q], self._distances[0] * cov[:q, :q]
        for share in self._distances[1:]:
            recent = np.vstack([carried @ recent, recent[:-q]])
            total = total + share * (recent[:q] + recent[:q].T)
        # A mean varies no more than its rows do.
        return positive_definite(total, 0.0) / max(np.max(np.diag(total) / np.diag(cov)[:q]), 1.0)

    @cached_property
    def _distances(self) -> Floats:
        """Per number of steps, the weight that the autocovariance there has in that of a row's cluster mean."""
        steps = np.asarray(self.design.steps)
        sizes = self.design.totals(np.zeros((len(steps), 1)))[1][:, 0]
        return np.array([np.mean(np.isin(steps + apart, steps) / sizes) for apart in range(_MEMORY)])

    def _carried(self, cov: Floats) -> Floats:
        """(q, lags · q): the matrices A_k side by side. Exogenous columns are held fixed, and not carried."""
        q, given = len(self.scores.cov), list(self.scores.exogenous)
        columns = np.r_[self.past, given].astype(int)
        slopes = np.zeros((q, len(cov)))
        slopes[:, columns] = np.linalg.solve(cov[np.ix_(columns, columns)], cov[columns, :q]).T
        slopes[given] = 0.0
        return slopes[:, q:]

    @property
    def largest_root(self) -> float:
        """Of the autoregression. At 1 the series wanders without returning."""
        return _largest_root(self._carried(self.factor_cov))

    def trend_shares(self) -> Floats:
        """Per column, the share of its variance that a straight line in time explains, beyond the exogenous columns."""
        steps = np.asarray(self.design.steps, dtype=float)[:, None]
        sums, counts = self.design.totals(steps)
        values = self.scores.values[: self.scores.row_count]
        both, given = np.hstack([values, steps - sums / counts]), values[:, list(self.scores.exogenous)]
        left = both - given @ np.linalg.lstsq(given, both, rcond=None)[0] if given.size else both
        cov = covariance(left)
        return cov[-1, :-1] ** 2 / (np.diag(covariance(values)) * (cov[-1, -1] + 1e-6 * np.var(both[:, -1])))

    def innovations(self) -> Scores:
        """The scores less what their past carries over, in units of the factors' innovations."""
        scores = self.scores
        filtering = np.hstack([np.eye(len(scores.cov)), -self._carried(self.factor_cov)])
        units = np.sqrt(np.diag(filtering @ self.factor_cov @ filtering.T))
        filtering = filtering / units[:, None]
        skew = None if scores.noise_skew is None else scores.noise_skew / units**3
        return replace(
            scores,
            values=self.stacked @ filtering.T,
            cov=filtering @ self._observed_cov @ filtering.T,
            noise=filtering @ self._noise @ filtering.T,
            effective_n=scores.effective_n * len(self.rows) / scores.row_count,
            noise_skew=skew,
            clusters=None if scores.clusters is None else scores.clusters[self.rows],
            units=units / self.sd,
        )

    @property
    def sd(self) -> Floats:
        return np.sqrt(np.diag(self.factor_cov)[: len(self.scores.cov)])

    def regression(self, node: int, parents: list[int]) -> Regression:
        """Of a node on its same-time `parents`, the exogenous columns and the past, with standardised slopes.

        The slopes' covariance is a sandwich. Its filling allows for neighbouring rows (Newey and West 1987), and its
        last term for the error variances being estimates.
        """
        scores, q = self.scores, len(self.scores.cov)
        columns = np.r_[sorted({*parents, *scores.exogenous}), self.past].astype(int)
        bread = np.linalg.inv(self.factor_cov[np.ix_(columns, columns)])
        slopes = bread @ self.factor_cov[columns, node]
        regressors = self.stacked[:, columns]
        residuals, effective_share = (
            self.stacked[:, node] - regressors @ slopes,
            scores.effective_n * len(self.rows) / scores.row_count,
        )
        terms = (regressors * residuals[:, None]).reshape(scores.draws, len(self.rows), -1)
        meat = np.mean([_long_run_cov(own, self.lags + 2) for own in terms], axis=0)
        if (robust := self._in_rows.cluster_cov(terms.mean(axis=0))) is not None:
            # A few clusters give a noisy matrix, so they only say by how much to widen the rows' own.
            meat = meat * max(np.trace(np.linalg.solve(meat, robust)) / len(meat), 1.0)
        pulls = np.diag(self._noise)[columns] * slopes * np.sqrt(2 / scores.noise_df[columns % q])
        cov = bread @ (meat + np.diag(pulls**2)) @ bread / effective_share
        # In a short series the sandwich is often too small by chance, so the classical variance is its floor.
        classical = np.diag(bread @ covariance(regressors) @ bread) * residuals.var() / effective_share
        widening = np.sqrt(
            np.maximum(classical / np.diag(cov), 1) * len(self.rows) / (len(self.rows) - len(columns) - 2)
        )
        scale = self.sd[columns % q] / self.sd[node]
        return Regression(columns, slopes * scale, cov * np.outer(scale * widening, scale * widening))

    @cached_property
    def _in_rows(self) -> Scores:
        clusters = self.scores.clusters
        return replace(self.scores, clusters=None if clusters is None else clusters[self.rows])

    def explained(self) -> Floats:
        """(effect, cause): the share of the variance, of what the others' past leaves, that the cause's past predicts.

        This is Granger's (1969) measure on the scores as they are. It rests on no correction and no same-time graph.
        """
        q, cov = len(self.scores.cov), self._observed_cov
        columns = np.r_[self.past, list(self.scores.exogenous)].astype(int)
        inverse = np.linalg.pinv(cov[np.ix_(columns, columns)], hermitian=True)
        slopes = inverse @ cov[columns, :q]
        left, found = np.diag(cov)[:q] - np.sum(slopes * cov[columns, :q], axis=0), np.zeros((q, q))
        for cause in range(q):
            own = np.flatnonzero(self.past % q == cause)
            gain = np.sum(slopes[own] * np.linalg.solve(inverse[np.ix_(own, own)], slopes[own]), axis=0)
            found[:, cause] = gain / np.maximum(gain + left, 1e-12)
        return found


def _largest_root(carried: Floats) -> float:
    q, width = carried.shape
    return float(np.abs(np.linalg.eigvals(np.vstack([carried, np.eye(width - q, width)]))).max())


def _long_run_cov(terms: Floats, bandwidth: int) -> Floats:
    centred = terms - terms.mean(axis=0)
    total = covariance(centred)
    for lag in range(1, bandwidth):
        lagged = centred[lag:].T @ centred[:-lag] / len(centred)
        total += (1 - lag / bandwidth) * (lagged + lagged.T)
    return total
