"""The ways in which two factors can come by their joint shape, each as a family of densities on a table's grid.

A shape is a free density of one standardised variable t: `log p(t) = -t²/2 + w'φ(t)`. The first two features move and
scale it. The next two bend its tails, and the rest are bumps; their weights have a normal prior.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pylina.base.numeric import normal_density
from pylina.base.types import Floats, Indices
from pylina.structure.pairwise.table_stack import TableStack

_BUMP_CENTRES = np.linspace(-2.4, 2.4, 7, dtype=np.float32)
_BUMP_WIDTH = 0.8
# Standard deviations of the priors. Infinity marks what every Gaussian has too: a mean, a variance or a slope.
SHAPE_PRIOR_SD = 1.0  # of a bump in a log-density
DEPARTURE_PRIOR_SD = 0.25  # of a curve in an effect, a trend in its log spread, or any other dependence
_SHAPE_PRIOR = np.r_[np.inf, np.inf, SHAPE_PRIOR_SD * np.r_[0.7, 1.4, np.ones(len(_BUMP_CENTRES))]]
SHAPE_WEIGHTS = len(_SHAPE_PRIOR)
_MOMENTS = 2  # the first weights, which move and scale
_MARGIN_GRID = np.linspace(-5.5, 5.5, 111, dtype=np.float32)


@dataclass(frozen=True)
class Family:
    """Densities that are Gaussian where all parameters are 0.

    `log_density` takes the parameters of some of the stack's tables, and those tables' places. It gives the logarithms
    (tables, points), each up to a constant, and their Jacobians (tables, parameters, points), as new arrays.
    """

    log_density: Callable[[Floats, Indices], tuple[Floats, Floats]]
    prior_sd: Floats  # per parameter


def _weighted(weights: Floats, terms: Floats) -> Floats:
    """The sums (tables, points) of `terms` (tables, terms, points), each table with its own row of `weights`."""
    return (weights[:, None] @ terms)[:, 0]


def _terms(*values: Floats) -> Floats:
    """(tables, terms, points), from arrays that hold one term (tables, points) or several."""
    return np.concatenate([terms[:, None] if terms.ndim == 2 else terms for terms in values], axis=1)


def _features(t: Floats) -> Floats:
    """φ(t), as (tables, features, points). Far out, `t √(1 + t²)` widens one tail and `√(1 + t²)` both."""
    values = np.empty((SHAPE_WEIGHTS, *t.shape), dtype=t.dtype)
    squares = t * t
    size = np.sqrt(1 + squares)
    values[0], values[1], values[2], values[3] = t, squares / 2, t * size / 2, size
    bumps = np.subtract(t, _BUMP_CENTRES[:, None, None], out=values[4:])  # in place, since every step comes here
    bumps *= bumps
    bumps *= -0.5 / _BUMP_WIDTH**2
    np.exp(np.maximum(bumps, -30, out=bumps), out=bumps)
    return values.swapaxes(0, 1)


def _shape(t: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """A shape's log-density at t, and its derivatives in the weights and in t."""
    values = _features(t)
    shift, widening, one_tail, both_tails = weights.T[:4, :, None]
    size, bumps, heights = values[:, 3], values[:, 4:], weights[:, 4:] / _BUMP_WIDTH**2
    of_tails = one_tail * size + (both_tails * t - one_tail / 2) / size
    of_bumps = _weighted(heights * _BUMP_CENTRES, bumps) - _weighted(heights, bumps) * t
    return _weighted(weights, values) - values[:, 1], values, shift + (widening - 1) * t + of_tails + of_bumps


def _gaussian_shape(t: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The same for a shape that can only move and scale."""
    values = _terms(t, t * t / 2)
    return _weighted(weights, values) - values[:, 1], values, weights[:, :1] + (weights[:, 1:] - 1) * t


def _residual_sd(tables: TableStack) -> Floats:
    return np.sqrt(1 - tables.correlation**2)


def _residual(tables: TableStack) -> Floats:
    """The effect's standardised residual on the cause."""
    return (tables.effect - tables.correlation * tables.cause) / _residual_sd(tables)


def _polynomials(t: Floats) -> Floats:
    """Three terms, much like the first Hermite polynomials near 0, but bounded, so that no far row decides."""
    h = 2 * np.tanh(t / 2)
    return _terms(h, (h * h - 0.7) / 0.75, h * (h * h - 1.9) / 0.75)


def _exponential_family(tables: TableStack, shapes: Sequence[Floats], prior_sd: Floats) -> Family:
    """Any Gaussian, times the exponential of a weighted sum of the terms in `shapes`."""
    x, y = tables.cause, _residual(tables)
    features = _terms(x, y, x * x / 2, y * y / 2, x * y, *shapes)
    standard = -(x * x + y * y) / 2

    def log_density(weights: Floats, some: Indices) -> tuple[Floats, Floats]:
        jacobian = features[some]
        return _weighted(weights, jacobian) + standard[some], jacobian

    return Family(log_density, np.r_[np.full(5, np.inf), prior_sd])


def gaussian(tables: TableStack) -> Family:
    """No shape at all: what every other family is measured against."""
    return _exponential_family(tables, [], np.zeros(0))


def sources_at(tables: TableStack, angles: Floats) -> Family:
    """Any Gaussian, with a shape in each of several directions. It shows in which to look for `one_source`."""
    residual = _residual(tables)
    sources = (math.cos(angle) * tables.cause + math.sin(angle) * residual for angle in angles)
    shapes = [_features(source)[:, _MOMENTS:] for source in sources]
    return _exponential_family(tables, shapes, np.tile(_SHAPE_PRIOR[_MOMENTS:], len(angles)))


def _regression(
    tables: TableStack,
    cause: Floats,
    effect: Floats,
    curves: Sequence[Floats] = (),
    spreads: Sequence[Floats] = (),
    has_shapes: bool = True,
) -> Family:
    """`effect = b cause + c'curves + exp(d'spreads) ε`, where the cause and ε are independent and have a shape each.

    Without shapes they are Gaussian, and the family pays for no shape either.
    """
    count, shape = (SHAPE_WEIGHTS, _shape) if has_shapes else (_MOMENTS, _gaussian_shape)
    residual_sd = _residual_sd(tables)
    residual = (effect - tables.correlation * cause) / residual_sd
    # One term for each parameter. Those of the noise's shape depend on the parameters, and are filled in below.
    cause_features = _features(cause)[:, :count]
    terms = _terms(cause_features, cause_features, _terms(cause, *curves) / -residual_sd[:, None], *spreads)
    of_cause, of_noise = slice(count), slice(count, 2 * count)
    of_mean = slice(2 * count, 2 * count + 1 + len(curves))
    of_spread = slice(of_mean.stop, None)

    def log_density(parameters: Floats, some: Indices) -> tuple[Floats, Floats]:
        jacobian = terms[some]
        logs = _weighted(parameters[:, of_cause], jacobian[:, of_cause]) - jacobian[:, 1]
        noise = residual[some] + np.einsum("tk,tkp->tp", parameters[:, of_mean], jacobian[:, of_mean])
        if spreads:
            log_spread = _weighted(parameters[:, of_spread], jacobian[:, of_spread])
            shrinking = np.exp(-log_spread.clip(-5, 5))
            noise_logs, jacobian[:, of_noise], by_noise = shape(noise * shrinking, parameters[:, of_noise])
            logs -= log_spread
            by_noise *= shrinking
            jacobian[:, of_spread] *= (-1 - by_noise * noise)[:, None]
        else:
            noise_logs, jacobian[:, of_noise], by_noise = shape(noise, parameters[:, of_noise])
        jacobian[:, of_mean] *= by_noise[:, None]
        return logs + noise_logs, jacobian

    # The second term of a curve or a trend is the finer one, and is expected to be half as large.
    departures = [DEPARTURE_PRIOR_SD / (k + 1) for kind in (curves, spreads) for k in range(len(kind))]
    return Family(log_density, np.concatenate([_SHAPE_PRIOR[:count], _SHAPE_PRIOR[:count], [np.inf], departures]))


def arrow(tables: TableStack) -> Family:
    """The paper's model: a straight effect, and two independent sources of any shape."""
    return _regression(tables, tables.cause, tables.effect)


def curved_reverse(tables: TableStack, has_shapes: bool = True) -> Family:
    """The reversed arrow, with an effect that bows or levels off: the additive noise model of Hoyer et al. (2009)."""
    t = tables.effect
    h = 2 * np.tanh(t / 2)
    curves = [t * h - 0.8, t * (h * h / 2 - 0.9)]  # like t² and t³, and straight far out
    return _regression(tables, tables.effect, tables.cause, curves=curves, has_shapes=has_shapes)


def uneven_reverse(tables: TableStack) -> Family:
    """The reversed arrow, with a disturbance whose spread changes along its cause."""
    trends = _polynomials(tables.effect)
    return _regression(tables, tables.effect, tables.cause, spreads=[trends[:, 0], trends[:, 1]])


def one_source(tables: TableStack, angles: Floats) -> Family:
    """Any Gaussian, but for one direction of the plane, near the table's entry in `angles`, which has a shape.

    An unrecorded subgroup and a skewed general factor give exactly this. So does a sample that was selected on one
    factor, which no test can tell from an arrow that leaves that factor.
    """
    residuals, starts = _residual(tables), angles.astype(np.float32)[:, None]

    def log_density(parameters: Floats, some: Indices) -> tuple[Floats, Floats]:
        mean, widening, slope, turn = parameters.T[SHAPE_WEIGHTS:, :, None]
        cause, residual, angle = tables.cause[some], residuals[some], starts[some] + turn
        cos, sin = np.cos(angle), np.sin(angle)
        source, across = cos * cause + sin * residual, cos * residual - sin * cause
        of_source, by_weight, by_source = _shape(source, parameters[:, :SHAPE_WEIGHTS])
        logs = of_source + (mean + (widening - 1) / 2 * across + slope * source) * across
        by_across = mean + (widening - 1) * across + slope * source
        by_turn = (by_source + slope * across) * across - by_across * source
        return logs, _terms(by_weight, across, across * across / 2, source * across, by_turn)

    # Directions repeat after π. A uniform prior on that range has about this standard deviation.
    return Family(log_density, np.r_[_SHAPE_PRIOR, np.inf, np.inf, np.inf, np.pi / np.sqrt(12)])


class _Margins:
    """Each factor's free density, and the normal scores `z = Φ⁻¹(F(t))` that it implies at the points t."""

    _FEATURES = _features(_MARGIN_GRID[None])[0].astype(float)

    def __init__(self, t: Floats) -> None:
        """`t` is (tables, factors, points)."""
        place = (t.clip(_MARGIN_GRID[0], _MARGIN_GRID[-1]) - _MARGIN_GRID[0]) / (_MARGIN_GRID[1] - _MARGIN_GRID[0])
        self._left = np.minimum(place.astype(int), len(_MARGIN_GRID) - 2)
        self._share = (place - self._left).astype(np.float32)

    def normal_scores(self, weights: Floats, some: Indices) -> tuple[Floats, Floats]:
        """z (tables, factors, points), and its derivatives `(∂F/∂w) / φ(z)` with the weights as a first axis."""
        logs = weights @ self._FEATURES - self._FEATURES[1]
        masses = np.exp(logs - logs.max(axis=2, keepdims=True))
        masses = masses / masses.sum(axis=2, keepdims=True) + 1e-13
        centred = self._FEATURES[:, None, None] - np.moveaxis(masses @ self._FEATURES.T, 2, 0)[..., None]
        terms = np.concatenate([[masses], centred * masses])
        # Each tail is summed from its own end, since 1 - F would lose its digits.
        below, above = terms.cumsum(axis=3), terms[..., ::-1].cumsum(axis=3)[..., ::-1]
        is_lower = below[0] < above[0]
        table = np.where(is_lower, below, above) - terms / 2
        table[0] = special.ndtri(table[0])
        table[1:] /= normal_density(table[0])
        table = np.where(is_lower, table, -table).reshape(len(terms), -1).astype(np.float32)
        left = self._left[some] + np.arange(0, masses.size, len(_MARGIN_GRID)).reshape(len(some), -1, 1)
        at_points = table.take(left, axis=1) + np.diff(table).take(left, axis=1) * self._share[some]
        return at_points[0], at_points[1:]


def bent_scales(tables: TableStack) -> Family:
    """A Gaussian copula with free margins: Gaussian factors, each seen on a bent scale (Vale and Maurelli 1983).

    For normal scores x and y that correlate r, the copula's log-density is `(2rxy - r²(x² + y²)) / (2 (1 - r²))`.
    """
    margins = _Margins(_terms(tables.cause, tables.effect))
    terms = _terms(_features(tables.cause), _features(tables.effect), np.zeros_like(tables.cause))
    independent = -(tables.cause**2 + tables.effect**2) / 2

    def log_density(parameters: Floats, some: Indices) -> tuple[Floats, Floats]:
        jacobian = terms[some]
        logs = independent[some] + _weighted(parameters, jacobian)
        r = np.tanh((np.arctanh(tables.correlation[some]) + parameters[:, -1:]).clip(-5, 5))
        scores, by_weight = margins.normal_scores(parameters[:, :-1].reshape(-1, 2, SHAPE_WEIGHTS), some)
        x, y = scores[:, 0], scores[:, 1]
        product, squares, unshared = x * y, x * x + y * y, (1 - r) * (1 + r)
        by_weight *= _terms(y - r * x, x - r * y) * (r / unshared)[:, None]
        jacobian[:, :SHAPE_WEIGHTS] += by_weight[:, :, 0].swapaxes(0, 1)
        jacobian[:, SHAPE_WEIGHTS:-1] += by_weight[:, :, 1].swapaxes(0, 1)
        jacobian[:, -1] = ((1 + r * r) * product - r * squares) / unshared
        return logs + r * (product - r * squares / 2) / unshared, jacobian

    return Family(log_density, np.r_[_SHAPE_PRIOR, _SHAPE_PRIOR, np.inf])


def unstructured(tables: TableStack) -> Family:
    """The arrow's density, times any smooth dependence of its two sources. Its first parameters are the arrow's."""
    straight = arrow(tables)
    products = _polynomials(tables.cause)[:, :, None] * _polynomials(_residual(tables))[:, None]
    products = products.reshape(len(tables), -1, products.shape[-1])
    first = len(straight.prior_sd)

    def log_density(parameters: Floats, some: Indices) -> tuple[Floats, Floats]:
        logs, of_arrow = straight.log_density(parameters[:, :first], some)
        jacobian = _terms(of_arrow, products[some])
        return logs + _weighted(parameters[:, first:], jacobian[:, first:]), jacobian

    return Family(log_density, np.r_[straight.prior_sd, np.full(products.shape[1], DEPARTURE_PRIOR_SD)])
