"""The paper's optimisers for B: quadratic penalty (QPM) and augmented Lagrangian (ALM).

Equations 4 to 6 of Zeng et al. (2021), divided by the number of rows. The likelihood keeps its Jacobian term
`log |det(I - B)|`. That is zero for every DAG, and stops the cyclic graphs on the way there from fitting perfectly.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from pylina.base.types import Floats, Indices, Mask
from pylina.structure.densities import DENSITIES
from pylina.structure.graphs import strongest_dag
from pylina.structure.inputs import Prior

_ACYCLIC = 1e-8
_FIRST_RHOS = (3.0, 300.0)  # a slow and a fast start often end in different local optima
_LARGEST_RHO = 1e16
_LARGEST_EFFECT = 5.0  # of unit-variance factors; the bound keeps exp(B∘B) finite


@dataclass(frozen=True)
class Settings:
    lagrangian: bool  # ALM, and otherwise QPM
    density: str
    lambda1: float  # the weight of the adaptive ℓ1 term on B
    lambda2: float  # of the ℓ2 term on B
    lambda3: float  # of the adaptive ℓ1 term on H
    threshold: float
    draws: int = 1  # how often each row of the data is among the blocks' rows


@dataclass(frozen=True)
class Block:
    """One domain's least-squares scores, and the shared node of each column."""

    values: Floats
    nodes: Indices

    def unmixing(self, effects: Floats) -> Floats:
        """`I - B`, over this domain's nodes."""
        return np.eye(len(self.nodes)) - effects[np.ix_(self.nodes, self.nodes)]


def unmixing_loss(unmixing: Floats, values: Floats, density: str) -> tuple[float, Floats]:
    """Mean negative log-likelihood when `values @ unmixing.T` are the disturbances, and its gradient."""
    value, slope = DENSITIES[density]((unmixing @ values.T).T)
    sign, logdet = np.linalg.slogdet(unmixing)
    if sign == 0:
        return 1e10, np.zeros_like(unmixing)
    return value - logdet, slope.T @ values - np.linalg.inv(unmixing).T


def loss(effects: Floats, blocks: Sequence[Block], density: str) -> tuple[float, Floats]:
    """Mean negative log-likelihood over the rows of all domains, and its gradient with respect to B."""
    rows = sum(len(block.values) for block in blocks)
    total, gradient = 0.0, np.zeros_like(effects)
    for block in blocks:
        value, slope = unmixing_loss(block.unmixing(effects), block.values, density)
        total += value * len(block.values) / rows
        gradient[np.ix_(block.nodes, block.nodes)] -= slope * len(block.values) / rows
    return total, gradient


def cyclicity(effects: Floats, required: Mask) -> tuple[float, Floats]:
    """`h(B) = tr exp(B∘B) - q`. A required edge counts even while its effect is zero."""
    walks = linalg.expm(effects**2 + required)
    return float(np.trace(walks)) - len(effects), 2 * walks.T * effects


def objective(
    parts: Floats, blocks: Sequence[Block], prior: Prior, settings: Settings, l1: Floats, rho: float, alpha: float
) -> tuple[float, Floats]:
    """Equation 6, over the positive and negative parts of B, in which the ℓ1 term is smooth."""
    positive, negative = parts.reshape(2, prior.size, prior.size)
    effects = positive - negative
    rows = sum(len(block.values) for block in blocks) / settings.draws
    value, gradient = loss(effects, blocks, settings.density)
    h, h_gradient = cyclicity(effects, prior.required)
    value += (np.sum(l1 * (positive + negative)) + settings.lambda2 * np.sum(effects**2)) / rows
    gradient += 2 * settings.lambda2 * effects / rows + (rho * h + alpha) * h_gradient
    return value + rho * h**2 / 2 + alpha * h, np.stack([l1 / rows + gradient, l1 / rows - gradient]).ravel()


def minimise_parts(
    function: Callable[[Floats], tuple[float, Floats]], start: Floats, bounds: Floats, steps: int
) -> Floats:
    """L-BFGS-B over a matrix's positive and negative parts. `bounds` stacks the parts' lower and upper bounds."""
    parts = np.stack([np.maximum(start, 0), np.maximum(-start, 0)]).ravel()
    box = optimize.Bounds(bounds[0].ravel(), bounds[1].ravel())
    with np.errstate(over="ignore", invalid="ignore"):  # a trial step may overflow exp(B∘B); the search backs off
        result = optimize.minimize(
            function, parts, jac=True, method="L-BFGS-B", bounds=box, options={"maxiter": steps, "ftol": 1e-8}
        )
    positive, negative = result.x.reshape(2, *start.shape)
    return positive - negative


def _constrained(
    start: Floats, blocks: Sequence[Block], prior: Prior, settings: Settings, l1: Floats, rho: float
) -> Floats:
    """Minimise `objective` under `h(B) = 0`, by raising the penalty ρ, or the multiplier α while h falls fast."""
    upper = np.stack([np.where(prior.forbidden, 0.0, _LARGEST_EFFECT)] * 2)
    effects, alpha, previous_h = start, 0.0, np.inf
    while rho < _LARGEST_RHO:

        def penalised(parts: Floats, rho: float = rho, alpha: float = alpha) -> tuple[float, Floats]:
            return objective(parts, blocks, prior, settings, l1, rho, alpha)

        effects = minimise_parts(penalised, effects, np.stack([0 * upper, upper]), steps=200)
        h = cyclicity(effects, prior.required)[0]
        if h < _ACYCLIC:
            break
        if settings.lagrangian and h < previous_h / 4:
            alpha, previous_h = alpha + rho * h, h
        else:
            rho *= 10
    return effects


def unweighted(blocks: Sequence[Block], prior: Prior, settings: Settings) -> Floats:
    """B̂: a first estimate without the ℓ1 term."""
    zero = np.zeros((prior.size, prior.size))
    optima = [_constrained(zero, blocks, prior, settings, zero, rho) for rho in _FIRST_RHOS]
    return min(optima, key=lambda effects: loss(effects, blocks, settings.density)[0])


def reweighted(pilot: Floats, blocks: Sequence[Block], prior: Prior, settings: Settings) -> Floats:
    """The estimate with the adaptive ℓ1 term, whose weights are `1 / |B̂|`."""
    l1 = np.where(prior.required, 0.0, settings.lambda1 / np.maximum(np.abs(pilot), 1e-4))
    return _constrained(pilot, blocks, prior, settings, l1, rho=1e4)


def solve(blocks: Sequence[Block], prior: Prior, settings: Settings) -> Floats:
    """B before the threshold."""
    return reweighted(unweighted(blocks, prior, settings), blocks, prior, settings)


def thresholded(effects: Floats, blocks: Sequence[Block], prior: Prior, threshold: float) -> Mask:
    """The DAG of the effects that reach the threshold once the disturbances have unit variance."""
    variances, rows = np.zeros((2, prior.size))
    for block in blocks:
        variances[block.nodes] += ((block.values @ block.unmixing(effects).T) ** 2).sum(axis=0)
        rows[block.nodes] += len(block.values)
    sd = np.sqrt(variances / rows)
    strength = np.abs(effects) * sd / sd[:, None]
    return strongest_dag(np.where(strength > threshold, strength, 0.0), prior.required)
