"""Faults in the items that mimic the evidence for an arrow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.numeric import standardised
from pylina.base.types import Floats, Indices
from pylina.measurement import disagreement
from pylina.measurement.cfa import Cfa
from pylina.measurement.indices import chisq_pvalue
from pylina.measurement.measured import Measured
from pylina.measurement.ordinal import coding
from pylina.measurement.scores import pure_items
from pylina.structure import negentropy

MIMICS_ARROW = ", which can mimic an arrow"
# docs/arrows.md lists each of these thresholds by name.
_FEWEST_ROWS = 20
_PILE = 0.3  # share of answers at one end of the scale
_SIGNIFICANT_Z = 2.6
_SIGNIFICANT_Z_IF_CLEARED = 3.3  # for items that were tested for a stretched scale, and showed none
_ARTEFACT_SHARE = 0.3  # of the scores' skew; a purely artificial skew gives about 0.75
_TAILS_PER_BOWL = 2 / 3  # for a Gaussian factor behind clipped scales: its tail feature over the bowl in disagreement
_UNEQUAL_Z = 3.3
_COARSE = 11  # categories
_SHARED_ERROR = 0.1  # the customary limit for a residual correlation
_SHARED_ERROR_LEVEL = 1e-3


@dataclass(frozen=True)
class Scale:
    """What one node's items show of their response scale in one domain."""

    fault: str | None = None  # why the node's skew may belong to the scale and not to the factor
    tails: float = 0.0  # the part of the scores' tail feature that the scale produces
    tails_se: float = np.inf
    coarse: bool = False
    of_items: bool = True  # false for a covariate
    skewed_errors: bool = False  # then they explain the tails, and the score allows for them
    shape_inflation: float = 1.0  # how much more its shape varies by chance than that of an observed variable


def examine_scale(measured: Measured, node: int) -> Scale:
    """Look in a node's pure items for a floor, a ceiling or a stretch that could pass for the factor's shape.

    A scale that is stretched or squeezed somewhere also makes the items disagree more or less there. A factor that is
    non-Gaussian in itself leaves the items' disagreement the same at every level.
    """
    if node in measured.factors:  # its scale is part of the model
        return Scale(coarse=True, shape_inflation=_shape_inflation(measured, node))
    cfa = measured.reported
    name = cfa.model.nodes[node]
    items = pure_items(cfa, node)
    values = cfa.sample.values[:, items]
    values = values[~np.isnan(values).any(axis=1)]
    if len(values) < _FEWEST_ROWS or not len(items):
        return Scale()
    fault = None
    at_floor = (values == values.min(axis=0)).mean(axis=0)
    at_ceiling = (values == values.max(axis=0)).mean(axis=0)
    if name in cfa.model.covariates:
        return _covariate_scale(name, float(at_floor[0]), float(at_ceiling[0]), len(np.unique(values)) <= _COARSE)
    if np.allclose(at_floor + at_ceiling, 1):
        fault = f"{name} is measured with only two values, which are non-Gaussian whatever causes them"
    elif (pile := np.maximum(at_floor, at_ceiling).mean()) > _PILE:
        fault = f"{name} has a floor or ceiling effect ({pile:.0%} of answers at one end){MIMICS_ARROW}"
    coarse = any(len(np.unique(column)) <= _COARSE for column in values.T)
    if len(items) == 1:
        return Scale(fault, coarse=coarse)

    answers = disagreement.PureItems.of(cfa, node)
    excess = answers.disagreement - 1
    level = standardised(answers.score)
    skew = np.mean(level**3)
    trend = disagreement.Mean.of(excess * level * np.sign(skew))
    skewed_errors = node in measured.error_skews
    least_z = _SIGNIFICANT_Z_IF_CLEARED if measured.examined and len(items) > 2 else _SIGNIFICANT_Z
    if fault is None and not skewed_errors and trend.value > max(least_z * trend.se, _ARTEFACT_SHARE * abs(skew)):
        fault = _describe_uneven_errors(cfa, node, float(np.sign(skew))) + MIMICS_ARROW
    # Clipped or stretched tails make the disagreement rise or fall at both ends, which this bounded U shape picks up.
    bowl = disagreement.Mean.of(_TAILS_PER_BOWL * excess * standardised(-np.exp(-(level**2) / 2)))
    return Scale(fault, bowl.value, bowl.se, coarse, skewed_errors=skewed_errors)


def _covariate_scale(name: str, at_floor: float, at_ceiling: float, coarse: bool) -> Scale:
    """`at_floor` and `at_ceiling` are the shares of rows at the lowest and the highest value."""
    fault = None
    if np.isclose(at_floor + at_ceiling, 1):
        fault = f"{name} has only two values, so its shape is no evidence; if nothing here causes it, make it exogenous"
    elif max(at_floor, at_ceiling) > _PILE:
        fault = f"{max(at_floor, at_ceiling):.0%} of the values of {name} lie at one end{MIMICS_ARROW}"
    return Scale(fault, coarse=coarse, of_items=False)


def _shape_inflation(measured: Measured, node: int) -> float:
    """How much the fitted density's sampling error, which the draws inherit, inflates the variance of a shape.

    An observed variable's features have variance 1 / n. The fitted density's have v / n, and measurement error thins
    their share in the scores by the cube of the reliability. That gives `1 + reliability³ (v - 1)`.
    """
    factor = measured.factors[node]
    features = negentropy.grid_features(factor.points)
    v = len(measured.reported.sample) * np.mean(np.diag(features @ factor.shape_cov @ features.T))
    return float(1 + factor.reliability**3 * max(v - 1, 0))


def _describe_uneven_errors(cfa: Cfa, node: int, side: float) -> str:
    """Word the fault of items that disagree more at one end: the high one if `side` is positive."""
    trend = disagreement.trend_in_factor(cfa, node)
    finding = f"the items of {cfa.model.nodes[node]} disagree more at its {'high' if side > 0 else 'low'} end"
    if side * trend.value > _SIGNIFICANT_Z * trend.se:
        return f"{finding}, as on a stretched scale"
    return f"{finding}, from a stretched scale or from skewed errors"


def unequal_tails(first: Scale, second: Scale) -> bool:
    """Whether one scale cuts off or stretches the tails more than the other, which would point an arrow by itself."""
    if first.skewed_errors or second.skewed_errors:
        return False
    return abs(first.tails - second.tails) > _UNEQUAL_Z * float(np.hypot(first.tails_se, second.tails_se))


def shared_errors(measured: Measured, first: int, second: int) -> tuple[str, str] | None:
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
    if canonical_correlation < _SHARED_ERROR:
        return None
    effective_n = (
        len(measured.reported.sample) * error_share(measured, first_items) * error_share(measured, second_items)
    )
    if chisq_pvalue(effective_n * np.sum(between**2), between.size) > _SHARED_ERROR_LEVEL:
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
