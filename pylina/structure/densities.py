"""Densities of the disturbances for the paper's optimisers, each with its scale profiled out.

A density takes residuals (rows by nodes). It returns the mean negative log-likelihood, summed over the nodes and up to
a constant, and its gradient with respect to the residuals.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from pylina.base.types import Floats
from pylina.structure import negentropy

Density: TypeAlias = Callable[[Floats], tuple[float, Floats]]

_ROUNDING = 0.05**2  # rounds the kink of |r| for L-BFGS-B, as a share of the residual's variance


def laplace(residuals: Floats) -> tuple[float, Floats]:
    """`log mean |r|` per node, which is the paper's density."""
    squares = residuals**2
    sizes = np.sqrt(squares + _ROUNDING * squares.mean(axis=0))
    inverse, scale = 1 / sizes, sizes.mean(axis=0)
    slope = residuals * (inverse + _ROUNDING * inverse.mean(axis=0))
    return float(np.log(scale).sum()), slope / (scale * len(residuals))


def adaptive(residuals: Floats) -> tuple[float, Floats]:
    """The residuals' approximate entropy, which suits light tails and skew as well as heavy tails."""
    sd = np.sqrt((residuals**2).mean(axis=0))
    y = residuals / sd
    value, slope = negentropy.with_gradient(y)
    # The inner bracket takes out the part of the slope that standardising undoes.
    gradient = y / len(y) - (slope - y * (slope * y).mean(axis=0))
    return float(np.log(sd).sum() - value), gradient / sd


DENSITIES: dict[str, Density] = {"laplace": laplace, "adaptive": adaptive}
