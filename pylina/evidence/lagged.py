"""Choose the number of lags, find the lagged effects, and judge them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pylina.base.types import Direction, Floats, Link, Mask
from pylina.evidence.case import Case
from pylina.structure.graphs import Graph
from pylina.structure.search import seen_by
from pylina.structure.series import Regression, Series

# docs/arrows.md lists each of these thresholds by name.
MOST_LAGS = 5  # that "auto" tries
_ROWS_LEFT = 0.7  # the share of the rows with one lag that must be left with more
_PREDICTING_LAGS = 3  # errors in the scores let a longer past predict more, so the prediction test takes this many
_LAGGED_FIRM_Z = 1.0
_MATTERS = 0.03  # the share of the effect's remaining variance
_MATTERS_IF_ONE_SIDED = (0.005, 5)  # a smaller share, and how many times the reverse's it must be
_PREDICTION_LEVEL = 0.001
_CLEAR_MEAN_Z = 1.96


@dataclass(frozen=True)
class Effect:
    cause: int
    effect: int
    lag: int
    estimate: float
    se: float
    z: float  # the normal deviate of its test, over all domains
    link: Link
    direction: Direction = "undetermined"
    reason: str = ""
    explained: float = np.nan
    improper: bool = False  # whether the cause has impossible correlations


def chosen_lags(series: Sequence[Series]) -> int:
    """Add a lag while BIC keeps it for some node: the Wald χ² of its slopes exceeds log n for each of them."""
    lags = 1
    while lags < MOST_LAGS and _has_room(series, lags + 1):
        longer = [replace(own, lags=lags + 1) for own in series]
        excess: dict[int, float] = {}
        for own in longer:
            q = len(own.scores.cov)
            for column in np.setdiff1d(np.arange(q), own.scores.exogenous):
                found = own.regression(int(column), [])
                chisq, df = _wald(found, found.columns >= (lags + 1) * q)
                node = int(own.scores.nodes[column])
                excess[node] = excess.get(node, 0.0) + chisq - df * np.log(len(own.rows))
        if max(excess.values()) <= 0:
            break
        lags += 1
    return lags


def _has_room(series: Sequence[Series], lags: int) -> bool:
    for own in series:
        left = len(own.design.with_past(lags))
        if left < max(_ROWS_LEFT * len(own.design.with_past(1)), 10 * lags * len(own.scores.cov)):
            return False
    return True


def _wald(found: Regression, chosen: Mask) -> tuple[float, int]:
    slopes = found.slopes[chosen]
    return float(slopes @ np.linalg.solve(found.cov[np.ix_(chosen, chosen)], slopes)), len(slopes)


def _deviate(chisq: float, df: int) -> float:
    """The |z| with the same p as the χ². Far out, where p underflows, the root of the excess serves."""
    pvalue = special.chdtrc(df, chisq)
    return float(-special.ndtri(pvalue / 2)) if pvalue > 1e-300 else float(np.sqrt(chisq - df + 1))


def find(series: Sequence[Series], graph: Graph, exogenous: Mask) -> list[Effect]:
    """Each node's lagged causes, given its same-time causes. The weakest is dropped until all earn BIC's charge."""
    size, rows = len(graph), sum(len(own.rows) for own in series)
    least = np.sqrt(np.log(rows) + 1 + 2 * np.log(max(size * series[0].lags / 5, 1)))
    masks = [seen_by(own.scores, [graph])[0] for own in series]
    found = []
    for node in np.flatnonzero(~exogenous).tolist():
        fits = []
        for own, mask in zip(series, masks, strict=True):
            for column in np.flatnonzero(own.scores.nodes == node).tolist():
                fits.append(_Slopes(own, own.regression(column, np.flatnonzero((mask & ~mask.T)[column]).tolist())))
        kept = sorted({key for fit in fits for key in fit.places})
        while kept and (weakest := min((_pooled(fits, key)[2], key) for key in kept))[0] < least:
            kept.remove(weakest[1])
            for fit in fits:
                fit.drop(weakest[1])
        for cause, lag in kept:
            estimate, se, z = _pooled(fits, (cause, lag))
            # Neighbouring lags stand in for each other, so the link is that of the cause's past as a whole.
            is_firm = max(z, _jointly(fits, cause)) > least + _LAGGED_FIRM_Z
            found.append(Effect(cause, node, lag, estimate, se, z, "firm" if is_firm else "doubtful"))
    return found


class _Slopes:
    """One domain's regression, from which slopes can be dropped."""

    def __init__(self, series: Series, found: Regression) -> None:
        q, self.rows = len(series.scores.cov), len(series.rows)
        self.slopes, self.cov = found.slopes, found.cov
        self._least_variances = 1e-6 * np.diag(found.cov)
        self.places = {
            (int(series.scores.nodes[column % q]), column // q): k
            for k, column in enumerate(found.columns.tolist())
            if column >= q
        }

    def drop(self, key: tuple[int, int]) -> None:
        """The other slopes' normal distribution, given that this one is 0."""
        if (k := self.places.pop(key, None)) is not None:
            through = self.cov[k] / self.cov[k, k]
            self.slopes, self.cov = self.slopes - through * self.slopes[k], self.cov - np.outer(through, self.cov[k])
            # In a very smooth series the lags are nearly collinear, and rounding would leave no variance at all.
            np.fill_diagonal(self.cov, np.maximum(np.diag(self.cov), self._least_variances))


def _pooled(fits: Sequence[_Slopes], key: tuple[int, int]) -> tuple[float, float, float]:
    """The mean slope over the domains' rows, its standard error, and the z of the test that all are 0."""
    own = [(fit.slopes[k], fit.cov[k, k], fit.rows) for fit in fits if (k := fit.places.get(key)) is not None]
    slopes, variances, rows = np.array(own).T
    shares, variances = rows / rows.sum(), np.maximum(variances, 1e-300)
    return shares @ slopes, np.sqrt(shares**2 @ variances), _deviate(np.sum(slopes**2 / variances), len(own))


def _jointly(fits: Sequence[_Slopes], cause: int) -> float:
    chisq = df = 0.0
    for fit in fits:
        own = [k for (node, _), k in fit.places.items() if node == cause]
        chisq += float(fit.slopes[own] @ np.linalg.solve(fit.cov[np.ix_(own, own)], fit.slopes[own]))
        df += len(own)
    return _deviate(chisq, int(df))


def of(case: Case) -> list[Effect]:
    if not case.series:
        return []
    improper = {
        int(node)
        for measured, nodes in zip(case.measured, case.nodes, strict=True)
        for group in measured.improper
        for node in nodes[group]
    }
    return _judged(case.series, find(case.series, case.graph, case.exogenous), len(case.graph), improper)


def _judged(series: Sequence[Series], effects: Sequence[Effect], size: int, improper: set[int]) -> list[Effect]:
    """Time rules out the reverse, but not a cause that both share or an error in the same-time graph. So the cause's
    past must also predict the effect without that graph, and by an amount that matters."""
    lags = next(
        k for k in range(max(_PREDICTING_LAGS, series[0].lags), 0, -1) if k == series[0].lags or _has_room(series, k)
    )
    explained = _mean_over_domains(series, [replace(own, lags=lags).explained() for own in series], size)
    judged = []
    for own in effects:
        share, reverse = explained[own.effect, own.cause], explained[own.cause, own.effect]
        reason = ""
        if (
            own.cause != own.effect
            and {own.cause, own.effect} <= improper
            and share < _MATTERS_IF_ONE_SIDED[1] * reverse
        ):
            reason = "the CFA is improper and cannot tell the two apart, and each one's past predicts the other"
        elif own.link == "doubtful":
            reason = "a graph without this edge fits about as well"
        elif abs(own.estimate) < _CLEAR_MEAN_Z * own.se:
            reason = "the domains disagree on its sign, or cannot estimate it"
        elif own.cause != own.effect and _prediction_pvalue(series, own.cause, own.effect) > _PREDICTION_LEVEL:
            reason = "it rests on the same-time graph: without that, the cause's past does not predict the effect"
        elif own.cause != own.effect and not _matters(share, reverse):
            reason = "the cause's past predicts too little to rule out a common cause or an error of measurement"
        direction: Direction = "undetermined" if reason else "supported"
        judged.append(replace(own, direction=direction, reason=reason, explained=share, improper=own.cause in improper))
    return judged


def _matters(share: float, reverse: float) -> bool:
    least, times = _MATTERS_IF_ONE_SIDED
    return share >= _MATTERS or share >= max(least, times * reverse)


def _prediction_pvalue(series: Sequence[Series], cause: int, effect: int) -> float:
    chisq = df = 0.0
    for own in series:
        nodes = own.scores.nodes.tolist()
        if cause in nodes and effect in nodes:
            found = own.regression(nodes.index(effect), [])
            value, count = _wald(
                found, (found.columns >= len(nodes)) & (found.columns % len(nodes) == nodes.index(cause))
            )
            chisq, df = chisq + value, df + count
    return float(special.chdtrc(df, chisq))


def _mean_over_domains(series: Sequence[Series], values: Sequence[Floats], size: int) -> Floats:
    total, rows = np.zeros((2, size, size))
    for own, value in zip(series, values, strict=True):
        cells = np.ix_(own.scores.nodes, own.scores.nodes)
        total[cells] += len(own.rows) * value
        rows[cells] += len(own.rows)
    return total / np.maximum(rows, 1)
