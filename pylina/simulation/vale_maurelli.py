"""Skewed variables with given correlations: Vale and Maurelli (1983), with the polynomials of Fleishman (1978).

Each variable is a cubic a + bz + cz² + dz³ of a standard normal z, with a = -c. An array of `polynomials` has the rows
a, b, c and d, and a column per variable.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize

from pylina.base.types import Floats

_BISECTIONS = 55  # enough to narrow [-1, 1] to the last digit


def fleishman(skewness: float, kurtosis: float) -> Floats:
    """The a, b, c and d that give mean 0, variance 1, this skewness and this excess kurtosis."""

    def misses(coefficients: Floats) -> list[float]:
        b, c, d = coefficients
        fourth = b * d + c**2 * (1 + b**2 + 28 * b * d) + d**2 * (12 + 48 * b * d + 141 * c**2 + 225 * d**2)
        return [
            b**2 + 6 * b * d + 2 * c**2 + 15 * d**2 - 1,
            2 * c * (b**2 + 24 * b * d + 105 * d**2 + 2) - skewness,
            24 * fourth - kurtosis,
        ]

    # The equations have several roots. The usual one is that nearest to the normal itself.
    b, c, d = optimize.fsolve(misses, [1.0, 0.0, 0.0])
    return np.array([-c, b, c, d])


def intermediate_correlations(correlations: Floats, polynomials: Floats) -> Floats:
    """The correlations ρ that the normals need, for their increasing `polynomials` to have the `correlations` r.

    For each pair, r = ρ (b₁ + 3d₁)(b₂ + 3d₂) + 2ρ² c₁c₂ + 6ρ³ d₁d₂, which rises with ρ. Where no ρ reaches r, the
    result is ±1. The matrix need not be positive definite.
    """
    _, b, c, d = polynomials
    linear, square, cube = np.outer(b + 3 * d, b + 3 * d), 2 * np.outer(c, c), 6 * np.outer(d, d)
    rho = np.zeros_like(correlations)
    for step in 0.5 ** np.arange(1, _BISECTIONS):
        rho += step * np.sign(correlations - rho * (linear + rho * (square + rho * cube)))
    np.fill_diagonal(rho, 1.0)
    return rho
