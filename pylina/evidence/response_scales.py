"""Faults in the items that mimic the evidence for an arrow."""

from __future__ import annotations

import numpy as np

from pylina.base.limits import FEWEST_ROWS
from pylina.base.numeric import standardised
from pylina.base.types import Floats, Indices
from pylina.evidence.thresholds import SMALL_CORRELATION, STRICT_LEVEL, critical_z
from pylina.measurement import disagreement
from pylina.measurement.indices import chisq_pvalue
from pylina.measurement.measured import Measured
from pylina.measurement.ordinal import coding
from pylina.measurement.scores import pure_items

MIMICS_ARROW = ", which can mimic an arrow"
_FLOOR_OR_CEILING = 0.3  # the share of answers at one end of the scale
_ARTEFACT_SHARE = 0.3  # of the scores' skew that a stretch must explain; a purely artificial skew gives about 0.75


class ItemFaults:
    """Those of one domain. Hidden causes, verdicts and checks all ask for them, so each is looked for once."""

    def __init__(self, measured: Measured) -> None:
        self._measured = measured
        self._of_scales: dict[int, str | None] = {}
        self._of_pairs: dict[tuple[int, int], str | None] = {}

    def of_scale(self, node: int) -> str | None:
        """What is wrong with a node's response scale, unless a threshold model allows for it."""
        if node in self._measured.factors or self._measured.design.from_matrix:
            return None
        if node not in self._of_scales:
            self._of_scales[node] = _pile(self._measured, node) or _stretch(self._measured, node)
        return self._of_scales[node]

    def of_pair(self, first: int, second: int) -> str | None:
        """The first fault of either node's scale, or else of their items' errors."""
        if (first, second) not in self._of_pairs:
            fault = self.of_scale(first) or self.of_scale(second)
            if not fault and (items := _shared_errors(self._measured, first, second)):
                fault = f"the two factors' items have residual covariances (most of all {items[0]} and {items[1]})"
            self._of_pairs[first, second] = fault
        return self._of_pairs[first, second]


def _stretch(measured: Measured, node: int) -> str | None:
    """A stretched scale makes the items disagree more at one end. A factor that is skewed in itself does not.

    The rival of bent scales keeps such a factor from giving an arrow, but it would still pass for a hidden cause.
    """
    cfa = measured.reported
    if node in measured.error_skews or len(pure_items(cfa, node)) < 2:
        return None
    answers = disagreement.PureItems.of(cfa, node)
    if len(answers.rows) < FEWEST_ROWS:
        return None
    level = standardised(answers.score)
    skew = np.mean(level**2 * level)  # a cube is many times slower
    trend = disagreement.Mean.of((answers.disagreement - 1) * level * np.sign(skew))
    if trend.value <= max(critical_z(STRICT_LEVEL) * trend.se, _ARTEFACT_SHARE * abs(skew)):
        return None
    end = "high" if skew > 0 else "low"
    return f"the items of {cfa.model.nodes[node]} disagree more at its {end} end, as on a nonlinear scale{MIMICS_ARROW}"


def _pile(measured: Measured, node: int) -> str | None:
    """Answers that pile up at one end have no density, so that none of the rivals fits them."""
    cfa = measured.reported
    name = cfa.model.nodes[node]
    values = cfa.sample.values.T[pure_items(cfa, node)]
    if not values.size:
        return None
    answered = np.count_nonzero(~np.isnan(values), axis=1)
    at_floor = np.count_nonzero(values == np.fmin.reduce(values, axis=1, keepdims=True), axis=1) / answered
    at_ceiling = np.count_nonzero(values == np.fmax.reduce(values, axis=1, keepdims=True), axis=1) / answered
    is_covariate = name in cfa.model.covariates
    if np.all(np.abs(at_floor + at_ceiling - 1) < 1e-9):
        if is_covariate:
            cure = "if nothing here causes it, make it exogenous"
            return f"{name} has only two values, so its shape is no evidence; {cure}"
        return f"{name} is measured with only two values, which are non-Gaussian whatever causes them"
    if (share := np.maximum(at_floor, at_ceiling).mean()) <= _FLOOR_OR_CEILING:
        return None
    if is_covariate:
        return f"{share:.0%} of the values of {name} lie at one end{MIMICS_ARROW}"
    return f"{name} has a floor or ceiling effect ({share:.0%} of answers at one end){MIMICS_ARROW}"


def _shared_errors(measured: Measured, first: int, second: int) -> tuple[str, str] | None:
    """If two factors' items clearly correlate beyond the factors, the pair of items that does so most."""
    first_items = pure_items(measured.reported, first)
    second_items = pure_items(measured.reported, second)
    if min(len(first_items), len(second_items)) < 2:
        return None
    # Draws follow the model, so ordinal items are judged by their answers. Straightened ones are only bent.
    is_ordinal = "graded" in {measured.treatments[item] for item in (*first_items, *second_items)}
    cfa = measured.reported if is_ordinal else measured.working
    implied = cfa.implied
    residual_cov = (cfa.sample.moments.cov - implied)[np.ix_(first_items, second_items)]
    # Only contrasts between a factor's items are used, which the factor itself does not move.
    first_contrasts = _contrasts(cfa.loadings[first_items, first], implied[np.ix_(first_items, first_items)])
    second_contrasts = _contrasts(cfa.loadings[second_items, second], implied[np.ix_(second_items, second_items)])
    between = first_contrasts.T @ residual_cov @ second_contrasts
    canonical_correlation = np.linalg.norm(between, 2)
    if canonical_correlation < SMALL_CORRELATION:
        return None
    effective_n = (
        measured.reported.sample.kish_n * error_share(measured, first_items) * error_share(measured, second_items)
    )
    if chisq_pvalue(effective_n * np.sum(between**2), between.size) > STRICT_LEVEL:
        return None
    a, b = np.unravel_index(np.argmax(np.abs(residual_cov)), residual_cov.shape)
    return cfa.model.columns[first_items[a]], cfa.model.columns[second_items[b]]


def error_share(measured: Measured, items: Indices) -> float:
    """The mean share of the items' error variance that survives rounding into categories; 1 without ordinal items."""
    if not measured.thresholds:
        return 1.0
    errors = np.diag(measured.reported.error_cov)
    return float(np.mean([coding.error_share(measured.thresholds[item], errors[item]) for item in items]))


def _contrasts(loadings: Floats, cov: Floats) -> Floats:
    """(items, items - 1): combinations that are free of the factor, uncorrelated and of unit variance under `cov`."""
    basis = np.linalg.svd(loadings[:, None])[0][:, 1:]
    return basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ cov @ basis)).T
