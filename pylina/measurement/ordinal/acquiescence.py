"""Acquiescence: a factor with equal loadings on all ordinal items (Billiet and McClendon 2000)."""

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
    """Acquiescence can be told from the factors only where one of them has items that are keyed both ways."""
    loadings = plain.standardised_loadings[ordinal]
    both_ways = (loadings.min(axis=0) < -_SALIENT) & (loadings.max(axis=0) > _SALIENT)
    return bool(both_ways.any()) and not plain.model.background


def with_acquiescence(model: Model, ordinal: Mask) -> Model:
    """The model plus a factor that loads 1 on every ordinal item and correlates with no other factor."""
    taken = {*model.latent, *model.columns}
    name = _NAME
    while name in taken:
        name += "_"
    items = [item for item, is_ordinal in zip(model.columns, ordinal, strict=True) if is_ordinal]
    terms = [Term(name, "=~", item, value=1.0) for item in items]
    terms += [Term(name, "~~", factor, value=0.0) for factor in model.factors]
    return replace(model, terms=(*model.terms, *terms))


def loading(cfa: Cfa) -> float:
    """The items' standardised loading on the acquiescence factor, which is the last background factor."""
    return 0.0 if cfa.background is None else float(np.abs(cfa.background[:, -1]).max())


def is_present(plain: Cfa, extended: Cfa) -> bool:
    """Whether the acquiescence factor of `extended` clearly improves on `plain`, and is large enough to matter."""
    gain = plain.indices["chisq"] - extended.indices["chisq"]
    return extended.converged and gain > _LEAST_GAIN and loading(extended) > _SMALLEST_LOADING
