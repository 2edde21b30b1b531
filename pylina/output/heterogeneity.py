"""How a fit's effects differ between its domains, as texts and pictures give it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pylina.base.errors import counted, listed
from pylina.output import printed
from pylina.output.text import PARTIAL, edge_name, number
from pylina.results.fit import FitRecord
from pylina.structure import random_effects

_LEVEL = 0.05
_NOTABLE_TAU = 0.05  # so that domains span about 0.2. It only decides what a sentence names
_MOST_NAMED = 4

Key = tuple[str, str, int]  # cause, effect and lag
Ranges = dict[Key, tuple[float, float]]


@dataclass(frozen=True)
class Spread:
    """The printed number of one edge, over the domains."""

    edge: Any  # its row in a table of `printed`
    domains: pd.DataFrame  # domain, estimate and se of those that are in the mean
    mean: float
    se: float
    tau: float
    p_equal: float

    @property
    def name(self) -> str:
        return edge_name(self.edge) + self.suffix

    @property
    def suffix(self) -> str:
        if lag := getattr(self.edge, "lag", 0):
            return f" (lag {lag})"
        return f" ({PARTIAL})" if self.edge.is_partial else ""

    @property
    def observed(self) -> tuple[float, float]:
        return self.domains["estimate"].min(), self.domains["estimate"].max()

    @property
    def interval(self) -> tuple[float, float]:
        """Of the mean."""
        df = random_effects.degrees_of_freedom(*np.array([self.se, self.tau, len(self.domains)]))
        margin = special.stdtrit(df, 1 - _LEVEL / 2) * self.se
        return self._possible(self.mean - margin, self.mean + margin)

    @property
    def expected(self) -> tuple[float, float] | None:
        """In 95% of new domains. From a few domains it would span nearly all that is possible."""
        if len(self.domains) < random_effects.MANY_DOMAINS or not np.isfinite(self.tau + self.se):
            return None
        margin = random_effects.prediction_margin(self.se, self.tau, len(self.domains))
        return self._possible(self.mean - margin, self.mean + margin)

    def _possible(self, low: float, high: float) -> tuple[float, float]:
        """Within ±1, unless a domain shows that this effect can pass that."""
        least, most = self.observed
        return max(low, min(-1.0, least)), min(high, max(1.0, most))

    @property
    def changes_sign(self) -> bool:
        """Whether it is clearly positive in some domain, and clearly negative in another."""
        z = self.domains["estimate"] / self.domains["se"]
        return bool(self.p_equal < _LEVEL and min(z.max(), -z.min()) > special.ndtri(1 - _LEVEL / 2))

    @property
    def matters(self) -> bool:
        return self.changes_sign or (self.p_equal < _LEVEL and self.tau >= _NOTABLE_TAU)

    @property
    def mean_misleads(self) -> bool:
        """Whether so many domains have the other sign that the range should stand in the mean's place."""
        return self.changes_sign and abs(self.mean) < self.tau


def spreads(fit: FitRecord) -> dict[Key, Spread]:
    """Of each same-time edge, and then of each lagged one, whose numbers are those of `cross_lags`."""
    by_key = {}
    same_time = dict(iter(printed.domain_edges(fit).groupby(["cause", "effect"])))
    for edge in printed.edges(fit).itertuples():
        rows = same_time[edge.cause, edge.effect]
        rows = rows[rows["estimate"].notna() & (edge.improper | ~rows["improper"])]
        tau, p_equal = (getattr(edge, name, np.nan) for name in ("tau", "p_heterogeneity"))
        by_key[edge.cause, edge.effect, 0] = Spread(edge, rows, edge.estimate, edge.se, tau, p_equal)
    if fit.domain_lags is not None:
        keys = ["cause", "effect", "lag"]
        lagged, means = dict(iter(fit.domain_lags.groupby(keys))), fit.cross_lags.set_index(keys)
        for edge in [*printed.lagged_edges(fit).itertuples(), *_hidden_lags(fit).itertuples()]:
            key = edge.cause, edge.effect, edge.lag
            by_key[key] = Spread(edge, lagged[key], *means.loc[key, ["estimate", "se", "tau", "p_heterogeneity"]])
    return by_key


def _hidden_lags(fit: FitRecord) -> pd.DataFrame:
    """A panel judges a lag by its mean, so one that clearly differs between the groups need not be an edge."""
    if fit.panel is None:
        return pd.DataFrame()
    edges = set(zip(fit.lagged_edges["cause"], fit.lagged_edges["effect"], strict=True))
    lags = fit.cross_lags
    is_edge = np.array([ends in edges for ends in zip(lags["cause"], lags["effect"], strict=True)])
    is_sound = fit.workings.diagnostics.set_index("check")["passed"]["proper solution"]
    hidden = lags[~is_edge & (lags["p_heterogeneity"] < _LEVEL / len(lags))]
    return hidden.assign(direction="undetermined", is_partial=False, settled=True, improper=not is_sound)


def ranges_for_means(fit: FitRecord) -> Ranges:
    """The lowest and highest of each edge whose mean would mislead."""
    if len(fit.workings.domains) == 1:
        return {}
    return {key: spread.observed for key, spread in spreads(fit).items() if spread.mean_misleads}


def span(ends: tuple[float, float], digits: int = 2) -> str:
    return f"{number(ends[0], digits)} to {number(ends[1], digits)}"


def _notable(fit: FitRecord) -> list[Spread]:
    if len(fit.workings.domains) == 1:
        return []
    notable = [spread for spread in spreads(fit).values() if spread.matters and not spread.edge.improper]
    return sorted(notable, key=lambda spread: (not spread.changes_sign, -spread.tau))


def headline_clause(fit: FitRecord) -> str:
    count = sum(spread.changes_sign for spread in _notable(fit))
    subject = counted(count, "effect") if fit.panel else count  # a panel's need not be among the edges just counted
    return f"; {subject} {'changes' if count == 1 else 'change'} sign between domains" if count else ""


def sentences(fit: FitRecord) -> list[str]:
    """On the edges that differ enough to matter: what to expect in a new domain, or else what these domains show."""
    by_opening: dict[str, list[str]] = {}
    for spread in _notable(fit):
        opening = "The sign changes" if spread.changes_sign else "The size differs"
        opening += " between domains. " + (
            "The 95% prediction interval for a new one is"
            if spread.expected
            else "They are too few to say what a new one would show, but have"
        )
        name = spread.name.removesuffix(f" ({PARTIAL})")
        by_opening.setdefault(opening, []).append(f"{span(spread.expected or spread.observed)} for {name}")
    return [f"{opening} {listed(ranges, _MOST_NAMED)}." for opening, ranges in by_opening.items()]
