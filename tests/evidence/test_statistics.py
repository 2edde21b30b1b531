"""The tests behind a label: their size under the null, their power, and their influence functions."""

import numpy as np
import pytest

from pylina.base.numeric import standardised
from pylina.evidence import statistics
from pylina.evidence.statistics import Pair

NOISE = 0.2  # the variance of each score's error


def residuals(z, noise):
    """Of the arrow from the first column to the second, with the slope corrected for the known noise."""
    x, y = (z - z.mean(axis=0)).T
    slope = np.mean(x * y) / (x.var() - noise)
    return x, y - slope * x


def pair_of(z, noise=NOISE):
    x, y = residuals(z, noise)
    return Pair(standardised(x), standardised(y), 1 - noise / x.var())


def scores(a, b, rng):
    return np.column_stack([a, b]) + rng.normal(0, NOISE**0.5, (len(a), 2))


def arrow(rng, rows=1000, noise="exponential"):
    a, disturbance = standardised(getattr(rng, noise)(size=(rows, 2))).T
    return scores(a, 0.7 * a + 0.7 * disturbance, rng)


def hidden_cause(rng, rows=2000):
    hidden = rng.exponential(size=rows)
    return scores(*(hidden + rng.laplace(size=(2, rows)) * 0.6) / 1.3, rng)


def bent(rng, rows=1000):
    a = rng.normal(size=rows)
    return scores(a, 0.6 * a + 0.25 * a**2 + 0.7 * rng.normal(size=rows), rng)


REJECTS = {
    "dependence": lambda pair: statistics.dependence(pair).pvalue < 0.05,
    "bend": lambda pair: statistics.bend(pair)[0].pvalue < 0.05,
}


def rejection_rate(test, draw, trials, **options):
    return np.mean([REJECTS[test](pair_of(draw(np.random.default_rng(seed), **options))) for seed in range(trials)])


@pytest.mark.parametrize("noise", ["exponential", "uniform", "laplace"])
@pytest.mark.parametrize("test", REJECTS)
def test_size_under_a_true_arrow(test, noise):
    # Three binomial standard errors around 5%.
    assert rejection_rate(test, arrow, 500, noise=noise) == pytest.approx(0.05, abs=0.03)


@pytest.mark.parametrize(
    ("test", "fault"),
    [
        ("dependence", hidden_cause),
        ("dependence", lambda rng: arrow(rng)[:, ::-1]),
        ("bend", bent),
    ],
)
def test_power_against_its_fault(test, fault):
    assert rejection_rate(test, fault, 50) > 0.9


def waves(pair):
    x = pair.cause
    return statistics.stein_moments(pair, np.c_[np.cos(x), np.sin(x)], np.c_[-np.sin(x), np.cos(x)])


@pytest.mark.parametrize("moments", [statistics.dependence_moments, waves], ids=["dependence", "bend"])
def test_influence_functions_match_a_jackknife(moments):
    z = arrow(np.random.default_rng(0), 8000)
    left_out = np.array([moments(pair_of(np.delete(z, row, axis=0)))[0] for row in range(400)])
    whole, influence = moments(pair_of(z))
    jackknife = (len(z) - 1) * (whole - left_out)
    errors = np.linalg.norm(jackknife - influence[:400], axis=0) / np.linalg.norm(jackknife, axis=0)
    assert errors.max() < 0.15
