"""Against Gauss–Hermite quadrature, which is exact for polynomials of a normal."""

import numpy as np
import pytest
from numpy.polynomial import hermite_e, polynomial

from pylina.simulation.vale_maurelli import fleishman, intermediate_correlations

NODES, WEIGHTS = hermite_e.hermegauss(10)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


@pytest.mark.parametrize("tail_weight", [1.75, 2.5])
@pytest.mark.parametrize("skewness", [-2.5, -1.0, 0.01, 0.3, 2.0, 2.5])
def test_the_cubic_has_its_moments_and_increases(skewness, tail_weight):
    kurtosis = tail_weight * skewness**2
    _, b, c, d = cubic = fleishman(skewness, kurtosis)
    moments = [WEIGHTS @ polynomial.polyval(NODES, cubic) ** power for power in (1, 2, 3, 4)]
    np.testing.assert_allclose(moments, [0, 1, skewness, kurtosis + 3], atol=1e-7)
    assert b > 0
    assert c**2 < 3 * b * d  # so the slope b + 2cz + 3dz² has no root


@pytest.mark.parametrize("correlation", [-0.8, 0.0, 0.3, 0.7])
def test_the_intermediate_correlation_gives_the_one_asked_for(correlation):
    cubics = np.column_stack([fleishman(2, 7), fleishman(-1, 2.5)])
    rho = intermediate_correlations(np.array([[1, correlation], [correlation, 1]]), cubics)[0, 1]
    first = polynomial.polyval(NODES[:, None], cubics[:, 0])
    second = polynomial.polyval(rho * NODES[:, None] + np.sqrt(1 - rho**2) * NODES, cubics[:, 1])
    assert WEIGHTS @ (first * second) @ WEIGHTS == pytest.approx(correlation, abs=1e-12)


def test_a_correlation_out_of_reach_gives_one():
    cubics = np.column_stack([fleishman(2, 7), fleishman(-2, 7)])
    assert intermediate_correlations(np.array([[1, 0.9], [0.9, 1]]), cubics)[0, 1] == pytest.approx(1)
