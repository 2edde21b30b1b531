"""The ways in which two factors can come by their joint shape, each as a family of densities on a table's grid.

A shape is a free density of one standardised variable t: `log p(t) = -t²/2 + w'φ(t)`. The first two features move and
scale it. The next two bend its tails, and the rest are bumps; their weights have a normal prior.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pylina.base.numeric import normal_density
from pylina.base.types import Floats
from pylina.structure.pairwise.cross_table import CrossTable

_BUMP_CENTRES = np.linspace(-2.4, 2.4, 7, dtype=np.float32)[:, None]
_BUMP_WIDTH = 0.8
# Standard deviations of the priors. Infinity marks what every Gaussian has too: a mean, a variance or a slope.
SHAPE_PRIOR_SD = 1.0  # of a bump in a log-density
DEPARTURE_PRIOR_SD = 0.25  # of a curve in an effect, a trend in its log spread, or any other dependence
_SHAPE_PRIOR = np.r_[np.inf, np.inf, SHAPE_PRIOR_SD * np.r_[0.7, 1.4, np.ones(len(_BUMP_CENTRES))]]
_WEIGHTS = len(_SHAPE_PRIOR)
_MARGIN_GRID = np.linspace(-5.5, 5.5, 111, dtype=np.float32)


@dataclass(frozen=True)
class Family:
    """Densities that are Gaussian where all parameters are 0."""

    log_density: Callable[[Floats], tuple[Floats, Floats]]  # up to a constant, and its Jacobian (parameters, points)
    prior_sd: Floats  # per parameter


def _features(t: Floats) -> tuple[Floats, Floats]:
    """φ(t) and φ'(t), each (features, points). Far out, `t √(1 + t²)` widens one tail and `√(1 + t²)` both."""
    values, slopes = np.empty((2, _WEIGHTS, len(t)), dtype=t.dtype)
    size = np.sqrt(1 + t * t)
    values[:4] = t, t * t / 2, t * size / 2, size
    slopes[0] = 1
    slopes[1:4] = t, (size + t * t / size) / 2, t / size
    distances = (t - _BUMP_CENTRES) / _BUMP_WIDTH
    np.exp(np.maximum(-0.5 * distances * distances, -30), out=values[4:])
    np.multiply(distances, values[4:] / -_BUMP_WIDTH, out=slopes[4:])
    return values, slopes


def _shape(t: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """A shape's log-density at t, and its derivatives in the weights and in t."""
    values, slopes = _features(t)
    return weights @ values - t * t / 2, values, weights @ slopes - t


def _residual_sd(table: CrossTable) -> float:
    return float(np.sqrt(1 - table.correlation**2))


def _residual(table: CrossTable) -> Floats:
    """The effect's standardised residual on the cause."""
    return (table.effect - table.correlation * table.cause) / _residual_sd(table)


def _polynomials(t: Floats) -> Floats:
    """(3, points): much like the first Hermite polynomials near 0, but bounded, so that no far row decides."""
    h = 2 * np.tanh(t / 2)
    return np.array([h, (h * h - 0.7) / 0.75, (h**3 - 1.9 * h) / 0.75])


def gaussian(table: CrossTable) -> Family:
    """No shape at all: what every other family is measured against."""
    x, y = table.cause, _residual(table)
    features = np.array([x, y, x * x / 2, y * y / 2, x * y])
    return Family(lambda parameters: (parameters @ features - (x * x + y * y) / 2, features), np.full(5, np.inf))


def _regression(table: CrossTable, cause: Floats, effect: Floats, curves: Floats, spreads: Floats) -> Family:
    """`effect = b cause + c'curves + exp(d'spreads) ε`, where the cause and ε are independent and have a shape each."""
    cause_features = _features(cause)[0]
    regressors = np.vstack([cause, curves])
    residual_sd = _residual_sd(table)
    residual = (effect - table.correlation * cause) / residual_sd
    splits = np.cumsum([_WEIGHTS, _WEIGHTS, len(regressors)])

    def log_density(parameters: Floats) -> tuple[Floats, Floats]:
        cause_weights, noise_weights, slopes, spread_weights = np.split(parameters, splits)
        log_spread = spread_weights @ spreads
        shrinking = np.exp(-np.clip(log_spread, -5, 5))
        noise = (residual - slopes @ regressors / residual_sd) * shrinking
        of_noise, by_weight, by_noise = _shape(noise, noise_weights)
        by_slope = regressors * (by_noise * shrinking / -residual_sd)
        by_spread = spreads * (-1 - by_noise * noise)
        logs = cause_weights @ cause_features - cause * cause / 2 + of_noise - log_spread
        return logs, np.vstack([cause_features, by_weight, by_slope, by_spread])

    # The second term of a curve or a trend is the finer one, and is expected to be half as large.
    departures = [DEPARTURE_PRIOR_SD / (k + 1) for terms in (curves, spreads) for k in range(len(terms))]
    return Family(log_density, np.r_[_SHAPE_PRIOR, _SHAPE_PRIOR, np.inf, departures])


def arrow(table: CrossTable) -> Family:
    """The paper's model: a straight effect, and two independent sources of any shape."""
    no_terms = np.zeros((0, len(table.cause)), dtype=np.float32)
    return _regression(table, table.cause, table.effect, no_terms, no_terms)


def curved_reverse(table: CrossTable) -> Family:
    """The reversed arrow, with an effect that bows or levels off: the additive noise model of Hoyer et al. (2009)."""
    t = table.effect
    h = 2 * np.tanh(t / 2)
    curves = np.array([t * h - 0.8, t * (h * h / 2 - 0.9)])  # like t² and t³, and straight far out
    return _regression(table, table.effect, table.cause, curves, curves[:0])


def uneven_reverse(table: CrossTable) -> Family:
    """The reversed arrow, with a disturbance whose spread changes along its cause."""
    spreads = _polynomials(table.effect)[:2]
    return _regression(table, table.effect, table.cause, spreads[:0], spreads)


def one_source(table: CrossTable, angle: float) -> Family:
    """Any Gaussian, but for one direction of the plane, near `angle`, which has a shape.

    An unrecorded subgroup and a skewed general factor give exactly this. So does a sample that was selected on one
    factor, which no test can tell from an arrow that leaves that factor.
    """
    cause, residual = table.cause, _residual(table)

    def log_density(parameters: Floats) -> tuple[Floats, Floats]:
        mean, widening, slope, turn = parameters[_WEIGHTS:].tolist()
        cos, sin = float(np.cos(angle + turn)), float(np.sin(angle + turn))
        source, across = cos * cause + sin * residual, cos * residual - sin * cause
        of_source, by_weight, by_source = _shape(source, parameters[:_WEIGHTS])
        logs = of_source + (mean + (widening - 1) / 2 * across + slope * source) * across
        by_across = mean + (widening - 1) * across + slope * source
        by_turn = (by_source + slope * across) * across - by_across * source
        return logs, np.vstack([by_weight, across, across * across / 2, source * across, by_turn])

    # Directions repeat after π. A uniform prior on that range has about this standard deviation.
    return Family(log_density, np.r_[_SHAPE_PRIOR, np.inf, np.inf, np.inf, np.pi / np.sqrt(12)])


class _Margin:
    """One factor's free density, and the normal scores `z = Φ⁻¹(F(t))` that it implies at the points t."""

    _FEATURES = _features(_MARGIN_GRID)[0]

    def __init__(self, t: Floats) -> None:
        self.features = _features(t)[0]
        place = np.interp(t, _MARGIN_GRID, np.arange(len(_MARGIN_GRID)))
        self._left = np.minimum(place.astype(int), len(_MARGIN_GRID) - 2)
        self._share = (place - self._left).astype(np.float32)

    def normal_scores(self, weights: Floats) -> tuple[Floats, Floats]:
        """z, and its derivative in the weights, `(∂F/∂w) / φ(z)`."""
        masses = special.softmax((weights @ self._FEATURES - _MARGIN_GRID**2 / 2).astype(float)) + 1e-13
        terms = np.vstack([masses, (self._FEATURES - (self._FEATURES @ masses)[:, None]) * masses])
        below = np.cumsum(terms, axis=1) - terms / 2
        above = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1] - terms / 2
        # Each tail is summed from its own end, since 1 - F would lose its digits.
        signs = np.where(below[0] < 0.5, 1.0, -1.0)
        tails = np.where(signs > 0, below, above)
        z = special.ndtri(tails[0])
        table = (signs * np.vstack([z, tails[1:] / normal_density(z)])).astype(np.float32)
        at_points = table.take(self._left, axis=1) + np.diff(table).take(self._left, axis=1) * self._share
        return at_points[0], at_points[1:]


def bent_scales(table: CrossTable) -> Family:
    """A Gaussian copula with free margins: Gaussian factors, each seen on a bent scale (Vale and Maurelli 1983).

    For normal scores x and y that correlate r, the copula's log-density is `(2rxy - r²(x² + y²)) / (2 (1 - r²))`.
    """
    first, second = _Margin(table.cause), _Margin(table.effect)
    independent = -(table.cause**2 + table.effect**2) / 2

    def log_density(parameters: Floats) -> tuple[Floats, Floats]:
        first_weights, second_weights = parameters[:_WEIGHTS], parameters[_WEIGHTS:-1]
        r = float(np.tanh(np.clip(np.arctanh(table.correlation) + parameters[-1], -5, 5)))
        (x, x_by_weight), (y, y_by_weight) = first.normal_scores(first_weights), second.normal_scores(second_weights)
        product, squares, unshared = x * y, x * x + y * y, 1 - r * r
        margins = independent + first_weights @ first.features + second_weights @ second.features
        by_first = first.features + x_by_weight * (r / unshared * (y - r * x))
        by_second = second.features + y_by_weight * (r / unshared * (x - r * y))
        by_correlation = ((1 + r * r) * product - r * squares) / unshared
        return margins + r * (product - r * squares / 2) / unshared, np.vstack([by_first, by_second, by_correlation])

    return Family(log_density, np.r_[_SHAPE_PRIOR, _SHAPE_PRIOR, np.inf])


def unstructured(table: CrossTable) -> Family:
    """The arrow's density, times any smooth dependence of its two sources. Its first parameters are the arrow's."""
    straight = arrow(table)
    products = (_polynomials(table.cause)[:, None] * _polynomials(_residual(table))).reshape(-1, len(table.cause))

    def log_density(parameters: Floats) -> tuple[Floats, Floats]:
        logs, jacobian = straight.log_density(parameters[: -len(products)])
        return logs + parameters[-len(products) :] @ products, np.vstack([jacobian, products])

    return Family(log_density, np.r_[straight.prior_sd, np.full(len(products), DEPARTURE_PRIOR_SD)])


def with_gaussian_sources(regression: Family) -> Family:
    """A curved or uneven regression whose two sources have no shape. It then pays for no shape either."""
    kept = np.r_[np.tile(np.isinf(_SHAPE_PRIOR), 2), np.ones(len(regression.prior_sd) - 2 * _WEIGHTS, dtype=bool)]

    def log_density(parameters: Floats) -> tuple[Floats, Floats]:
        padded = np.zeros(len(kept), dtype=parameters.dtype)
        padded[kept] = parameters
        logs, jacobian = regression.log_density(padded)
        return logs, jacobian[kept]

    return Family(log_density, regression.prior_sd[kept])
