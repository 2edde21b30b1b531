"""Direct, indirect and total effects over time: the impulse responses of the lagged model, in Lütkepohl's terms.

    Ψ_0 = (I - B)⁻¹        Ψ_h = Σ_k A_k Ψ_{h-k}        A_k = (I - H)⁻¹ L_k

B has the same-time arrows that are supported or assumed, H those of them that the lagged effects L_k are given, and
Ψ_h the total effects after h steps. An open link carries no path. Only a fit's tables are used.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pylina.base.types import Floats, Indices, Mask
from pylina.results import open_links
from pylina.results.fit import FitRecord, edge_mask
from pylina.results.same_time import SameTime, lagged_slopes

_DIFFERENCE_STEP = 1e-4  # of a standard error
_COLUMNS = {"kind": str, "cause": str, "effect": str, "label": str, "settled": bool, "improper": bool, "lag": int}


@dataclass(frozen=True)
class LaggedPaths:
    """A fit's paths over time. An array `by_lag` is (lags + 1, effect, cause), with the same-time arrows first."""

    fit: FitRecord

    @cached_property
    def _names(self) -> list[str]:
        return list(self.fit.adjacency.index)

    @cached_property
    def _same_time(self) -> SameTime:
        return SameTime.of(self.fit.edges, self._names)

    @cached_property
    def _slopes(self) -> pd.DataFrame:
        return lagged_slopes(self.fit)

    def _cells(self, table: pd.DataFrame) -> tuple[Indices, Indices, Indices]:
        position = self.fit.adjacency.index.get_indexer
        return table["lag"].to_numpy(), position(table["effect"]), position(table["cause"])

    def _by_lag(self, same_time: Floats | Mask | float, lagged: pd.Series | float) -> Floats:
        values = np.zeros((self._slopes["lag"].max() + 1, len(self._names), len(self._names)))
        values[0] = same_time * self._same_time.arrows
        values[self._cells(self._slopes)] = lagged
        return values

    def _totals(self, by_lag: Floats, horizon: int, first: Floats | None = None) -> Floats:
        """Ψ_0 to Ψ_horizon, on the last axis but two. `by_lag` may be a batch, and `first` takes the place of Ψ_0."""
        identity, same_time = np.eye(len(self._names)), by_lag[..., 0, :, :]
        mixing = np.linalg.inv(identity - same_time * self._same_time.held)
        totals = [np.linalg.inv(identity - same_time * self._same_time.arrows) if first is None else first]
        for step in range(1, horizon + 1):
            lags = range(1, min(step + 1, by_lag.shape[-3]))
            totals.append(mixing @ np.sum([by_lag[..., lag, :, :] @ totals[step - lag] for lag in lags], axis=0))
        return np.stack(totals, axis=-3)

    def _counts(self, by_lag: Floats, horizon: int) -> Floats:
        """The number of paths along the nonzero cells."""
        return self._totals((by_lag != 0).astype(float), horizon).round()

    @cached_property
    def _horizon(self) -> int:
        """Twice the longest lag, or as many steps as the slowest effect takes to arrive."""
        longest = int(self._slopes["lag"].max())
        steps = self._by_lag(1.0, 1.0)
        arrived = self._counts(steps, longest * len(self._names)) > 0
        return max(2 * longest, int(arrived.argmax(axis=0).max()))

    @cached_property
    def _is_edge(self) -> Mask:
        """By lag up to the horizon, the cells of `lagged_edges`."""
        mask = np.zeros((self._horizon + 1, len(self._names), len(self._names)), dtype=bool)
        mask[self._cells(self.fit.lagged_edges)] = True
        return mask

    def rows(self, unsettled_arrows: Mask, unsettled_paths: Mask) -> pd.DataFrame:
        """A row, without numbers, for each effect. The masks are the same-time ones of `path_effects`."""
        fit, slopes, horizon = self.fit, self._slopes, self._horizon
        is_guess = slopes["direction"] == "undetermined"
        if fit.cross_lags.empty:  # a release before 0.3.0
            is_guess |= ~open_links.is_settled(slopes, fit.edges)
        steps = self._by_lag(1.0, 1.0)
        paths = self._counts(steps, horizon)
        unsettled = paths > self._counts(self._by_lag(~unsettled_arrows, ~is_guess), horizon)
        # An open link may also carry the cause to another node at once, and so start a further path.
        unsettled |= self._totals(steps, horizon, unsettled_paths.astype(float)).round() > 0
        is_proper = self._by_lag(~edge_mask(fit, fit.edges["improper"]), ~slopes["improper"])
        improper = paths > self._counts(is_proper, horizon)
        # Where an effect may run through a same-time link, the total stands, but not its split into two parts.
        unsplit = np.zeros_like(unsettled)
        unsplit[self._cells(slopes)] = slopes["through"] != ""

        rows = []
        for edge, guess in zip(fit.lagged_edges.itertuples(), is_guess, strict=False):
            is_settled = not guess and not getattr(edge, "through", "")
            rows.append(("lagged direct", edge.cause, edge.effect, "", is_settled, edge.improper, edge.lag))
        for kind, cells, in_doubt in (
            ("lagged indirect", paths > self._is_edge, unsettled | unsplit),
            ("lagged total", paths > 0, unsettled),
        ):
            for lag, effect, cause in np.argwhere(cells).tolist():
                if lag > 0 and effect != cause:
                    flags = not in_doubt[lag, effect, cause], improper[lag, effect, cause]
                    rows.append((kind, self._names[cause], self._names[effect], "", *flags, lag))
        return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)

    def evaluate(self, rows: pd.DataFrame, by_lag: Floats) -> Floats:
        """The standardised value of each of the `rows`: (rows,), or (batch, rows) for a batch of `by_lag`."""
        lags, effects, causes = self._cells(rows)
        total = self._totals(by_lag, self._horizon)[..., lags, effects, causes]
        direct = by_lag[..., np.minimum(lags, by_lag.shape[-3] - 1), effects, causes]
        direct = direct * self._is_edge[lags, effects, causes]
        kinds = rows["kind"].to_numpy()
        return np.select([kinds == "lagged direct", kinds == "lagged indirect"], [direct, total - direct], total).round(
            14
        )

    def estimates(self, rows: pd.DataFrame, same_time_errors: Floats) -> tuple[Floats, Floats]:
        """The standardised effects, and Sobel's standard errors, which take the slopes' errors to be uncorrelated."""
        by_lag = self._by_lag(self.fit.adjacency.to_numpy(), self._slopes["estimate"])
        errors = self._by_lag(same_time_errors, self._slopes["se"])
        cells = np.argwhere(errors > 0)
        nudged = np.repeat(by_lag[None], len(cells), axis=0)
        nudged[(np.arange(len(cells)), *cells.T)] += _DIFFERENCE_STEP * errors[errors > 0]
        estimates = self.evaluate(rows, by_lag)
        return estimates, np.linalg.norm(self.evaluate(rows, nudged) - estimates, axis=0) / _DIFFERENCE_STEP

    def log_units(self, rows: pd.DataFrame, log_sd: Floats) -> Floats:
        """Per row, the log of its value in lavaan's units over the standardised one. It is linear in `log_sd`."""
        _, effects, causes = self._cells(rows)
        return log_sd[..., effects] - log_sd[..., causes]
