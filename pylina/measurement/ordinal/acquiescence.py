"""A habit of agreeing: a factor with equal loadings on all graded items (Billiet and McClendon 2000)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pylina.base.types import Mask
from pylina.measurement.cfa import Cfa
from pylina.spec.model import Model, Term

_NAME = "agreeing"
_SMALLEST_LOADING = 0.12
_LEAST_GAIN = 15.0  # in χ²
_SALIENT = 0.3


def is_identified(plain: Cfa, ordinal: Mask) -> bool:
    """The habit can be told from the factors only where one of them has items that are keyed both ways."""
    loadings = plain.standardised_loadings[ordinal]
    both_ways = (loadings.min(axis=0) < -_SALIENT) & (loadings.max(axis=0) > _SALIENT)
    return bool(both_ways.any()) and not plain.model.background


def with_acquiescence(model: Model, ordinal: Mask) -> Model:
    taken = {*model.latent, *model.columns}
    name = next(name for k in range(len(taken) + 1) if (name := _NAME + "_" * k) not in taken)
    items = [item for item, is_ordinal in zip(model.columns, ordinal, strict=True) if is_ordinal]
    terms = [Term(name, "=~", item, value=1.0) for item in items]
    terms += [Term(name, "~~", factor, value=0.0) for factor in model.factors]
    return replace(model, terms=(*model.terms, *terms))


def loading(cfa: Cfa) -> float:
    return 0.0 if cfa.background is None else float(np.abs(cfa.background[:, -1]).max())


def shows(plain: Cfa, extended: Cfa) -> bool:
    gain = plain.indices["chisq"] - extended.indices["chisq"]
    return extended.converged and gain > _LEAST_GAIN and loading(extended) > _SMALLEST_LOADING
