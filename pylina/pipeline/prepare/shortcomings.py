"""Why a domain can say nothing, even under a measurement model that it shares."""

from __future__ import annotations

import numpy as np

from pylina.base.errors import listed
from pylina.base.limits import FEWEST_ROWS
from pylina.base.numeric import correlation, covariance
from pylina.base.types import Floats, Mask
from pylina.measurement.sample import redundant
from pylina.pipeline.options import Options
from pylina.pipeline.prepare import row_order
from pylina.results.fit import Domain
from pylina.spec.model import Model

_FEWEST_SHARING_ROWS = 5
NO_ANSWER = "no answer to"
DEPENDENT_ITEMS = "are linearly dependent"


def shortcoming(domain: Domain, options: Options) -> str | None:
    """The reason to leave it out, if any. A shared model leaves it only its factors' covariances to fit."""
    model, lags = domain.model, row_order.first_lags(options)
    needed = max(_FEWEST_SHARING_ROWS, len(model.nodes) + 2) + len(domain.design.starts) - 1
    if len(domain.rows) < needed:
        return "too few rows"
    if len(model.nodes) < 2:
        return "only one node left"
    present, membership = ~np.isnan(domain.values), _membership(model)
    if not present.any(axis=0).all():
        return f"{NO_ANSWER} {model.columns[int(np.argmin(present.any(axis=0)))]}"
    if np.count_nonzero((present @ membership).all(axis=1)) < needed:
        return "too few rows"
    if lags and len(domain.design.with_past(lags)) < 2 * (lags + 1) * len(model.nodes) + 2:
        return "too few successive rows"
    deviations = deviations_of(domain)
    # Irrational weights, so that no pattern of answers cancels by coincidence.
    weights = np.sqrt(np.arange(len(membership)) + np.pi) / np.maximum(deviations.std(axis=0), 1e-300)
    sums = deviations * weights @ membership
    if not sums.any(axis=0).all():
        return f"no variation in {model.nodes[int(np.argmin(sums.any(axis=0)))]}"
    if involved := redundant(correlation(covariance(sums))):
        return f"a linear dependence of {listed(model.nodes[k] for k in involved)}"
    if copies := _dependent_columns(domain, deviations):
        return f"{listed(copies)} {DEPENDENT_ITEMS}"
    return None


def _dependent_columns(domain: Domain, deviations: Floats) -> list[str]:
    """A copy or a sum of other items would pass for an item without error, and bias its factor's effects.

    In a few different rows, or where nearly all give one answer, items can agree by chance, and those are let be.
    """
    varying = deviations[:, deviations.any(axis=0)]
    if not redundant(correlation(covariance(varying))):  # then no part of them is dependent either
        return []
    values, columns = domain.values, np.array(domain.model.columns)
    unusual = np.count_nonzero(np.abs(values - np.nanmedian(values, axis=0)) > 0, axis=0)
    judged = (unusual >= FEWEST_ROWS) & deviations.any(axis=0)
    involved = redundant(correlation(covariance(deviations[:, judged]))) if np.count_nonzero(judged) > 1 else []
    if not involved or len(np.unique(deviations, axis=0)) - len(domain.design.starts) < len(columns) + FEWEST_ROWS:
        return []
    return [str(name) for name in columns[judged][involved]]


def _membership(model: Model) -> Mask:
    """(columns, nodes)."""
    members = [*map(set, model.clusters.values()), *({name} for name in model.covariates)]
    return np.array([[name in items for items in members] for name in model.columns])


def deviations_of(domain: Domain) -> Floats:
    """From the means of the domain or of its clusters, with 0 for a missing value and for rounding error."""
    if not len(domain.values):
        return domain.values
    sums, counts = domain.design.totals(domain.values)
    is_absent = np.isnan(domain.values)
    deviations = np.where(is_absent, 0.0, domain.values - sums / np.maximum(counts, 1))
    sizes = np.where(is_absent, 0.0, np.abs(domain.values)).max(axis=0)
    return deviations * (np.abs(deviations).max(axis=0) > 1e-12 * sizes)
