"""Faults in the items that mimic the evidence for an arrow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.numeric import standardised
from pylina.base.types import Floats
from pylina.measurement.cfa import Cfa
from pylina.measurement.indices import chisq_pvalue
from pylina.measurement.scores import pure_items

MIMICS = ", which can mimic an arrow"
# docs/arrows.md lists each of these thresholds by name.
_FEWEST_ROWS = 20
_PILE = 0.3  # share of answers at one end of the scale
_SIGNIFICANT_Z = 2.6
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


def examine_scale(cfa: Cfa, node: int) -> Scale:
    """A scale that is stretched or squeezed somewhere also makes the items disagree more or less there.

    A factor that is non-Gaussian in itself leaves the items' disagreement the same at every level.
    """
    name, items = cfa.model.nodes[node], pure_items(cfa, node)
    values = cfa.sample.values[:, items]
    values = values[~np.isnan(values).any(axis=1)]
    if len(values) < _FEWEST_ROWS or not len(items):
        return Scale()
    fault = None
    ends = [(values == end).mean(axis=0) for end in (values.min(axis=0), values.max(axis=0))]
    if np.allclose(ends[0] + ends[1], 1):
        fault = f"{name} is measured with only two values, which are non-Gaussian whatever causes them"
    elif (pile := np.maximum(*ends).mean()) > _PILE:
        fault = f"{name} has a floor or ceiling effect ({pile:.0%} of answers at one end){MIMICS}"
    coarse = any(len(np.unique(column)) <= _COARSE for column in values.T)
    if len(items) == 1:
        return Scale(fault, coarse=coarse)

    loadings, errors = cfa.loadings[items, node], np.maximum(np.diag(cfa.error_cov)[items], 1e-6)
    values = values - values.mean(axis=0)
    score = values @ (loadings / errors) / np.sum(loadings**2 / errors)
    disagreement = ((values - np.outer(score, loadings)) ** 2 / errors).sum(axis=1)
    disagreement = disagreement / disagreement.mean() - 1
    level, root_n = standardised(score), np.sqrt(len(score))
    skew = np.mean(level**3)
    trend = disagreement * level * np.sign(skew)
    if fault is None and trend.mean() > max(_SIGNIFICANT_Z * trend.std() / root_n, _ARTEFACT_SHARE * abs(skew)):
        fault = f"the skew of {name} comes from its items' response scale{MIMICS}"
    bowl = _TAILS_PER_BOWL * disagreement * standardised(-np.exp(-(level**2) / 2))
    return Scale(fault, float(bowl.mean()), float(bowl.std() / root_n), coarse)


def unequal_tails(first: Scale, second: Scale) -> bool:
    """Whether one scale cuts off or stretches the tails more than the other, which would point an arrow by itself."""
    return abs(first.tails - second.tails) > _UNEQUAL_Z * float(np.hypot(first.tails_se, second.tails_se))


def shared_errors(cfa: Cfa, first: int, second: int) -> tuple[str, str] | None:
    """If two factors' items clearly correlate beyond the factors, the pair of items that does so most."""
    rows, cols = pure_items(cfa, first), pure_items(cfa, second)
    if min(len(rows), len(cols)) < 2:
        return None
    implied = cfa.implied
    excess = (cfa.sample.moments.cov - implied)[np.ix_(rows, cols)]
    # Only contrasts between a factor's items are used, which the factor itself does not move.
    left, right = (_contrasts(cfa.loadings[k, j], implied[np.ix_(k, k)]) for k, j in ((rows, first), (cols, second)))
    between = left.T @ excess @ right
    if (
        np.linalg.norm(between, 2) < _SHARED_ERROR
        or chisq_pvalue(len(cfa.sample) * np.sum(between**2), between.size) > _SHARED_ERROR_LEVEL
    ):
        return None
    a, b = np.unravel_index(np.argmax(np.abs(excess)), excess.shape)
    return cfa.model.columns[rows[a]], cfa.model.columns[cols[b]]


def _contrasts(loadings: Floats, cov: Floats) -> Floats:
    basis = np.linalg.svd(loadings[:, None])[0][:, 1:]
    return basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ cov @ basis)).T
