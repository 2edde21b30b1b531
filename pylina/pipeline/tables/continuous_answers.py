"""A domain's answers taken as continuous, for what has no ordinal form here: clusters, and the test of invariance."""

from __future__ import annotations

from pylina.measurement import nesting
from pylina.measurement.cfa import Cfa, fit_cfa
from pylina.measurement.sample import Sample, standardise
from pylina.results.fit import Domain
from pylina.spec.model import Model


def sample_of(domain: Domain, is_series: bool) -> Sample:
    """The answers as they were given, or with clusters their deviations within these."""
    if domain.design.clusters is None:
        return standardise(domain.model.columns, domain.values, domain.design.weights)
    return nesting.sample_within_clusters(domain.model.columns, domain.values[None], domain.design, is_series)


def cfa_of(domain: Domain, model: Model, is_series: bool) -> Cfa:
    return fit_cfa(model, sample_of(domain, is_series), "native", check_identified=False)


def stand_in_for_ordinal(domain: Domain) -> bool:
    """Whether the fit indices are those of `sample_of`, though some items are ordinal.

    Polychoric correlations mix what happens within and between clusters, and their χ² counts every row as independent.
    """
    return domain.design.clusters is not None and bool(domain.ordinal)
