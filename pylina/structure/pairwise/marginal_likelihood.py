"""Fit a family of densities to each of a stack of cross tables, and give its marginal likelihoods.

That is the likelihood averaged over the prior, so a family pays for each parameter as far as the data pin it down.
Families of different sizes can then be compared, and their differences add up over domains (Kass and Raftery 1995).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pylina.base.numeric import transposed
from pylina.base.types import Floats, Indices
from pylina.structure.pairwise.cross_table import AREAS
from pylina.structure.pairwise.explanations import Family
from pylina.structure.pairwise.table_stack import TableStack

_MOST_TRIALS = 100
_SHORTEST_STRIDE = 1e-3  # as a share of Newton's step
_TOLERANCE = 0.05  # in log-likelihood. A step that promises less is not taken, and its promise is added instead
_RIDGE = 1e-3
_TRUSTED_CURVATURE = 0.3  # the least share of the outer product that the Hessian must have in every direction
_LOG_AREAS = np.log(AREAS).astype(np.float32)


@dataclass(frozen=True)
class Fitted:
    parameters: Floats  # (tables, parameters)
    log_marginal: Floats


@dataclass(frozen=True)
class _Iterate:
    """Of some of the tables, which run along the first axis of each field."""

    tables: TableStack
    log_posterior: Floats
    gradient: Floats
    outer_product: Floats  # of the cells' gradients, which estimates the data's information
    masses: Floats  # on the grid
    jacobian: Floats  # of their logarithms
    count_ratios: Floats  # per cell, its count over its likelihood

    def beyond_outer_product(self) -> Floats:
        """What the observed information adds to it, but for the curvature of the log-density (Louis 1982).

        That is `J diag(n m - Q) J'`, for the Jacobian J, the masses m and the rows Q expected at each point.
        """
        expected_rows = self.masses * self.tables.back_on_grid(self.count_ratios)
        surplus = expected_rows.sum(axis=1, keepdims=True) * self.masses - expected_rows
        return (self.jacobian * surplus[:, None]) @ transposed(self.jacobian)


class _Posterior:
    def __init__(self, tables: TableStack, family: Family) -> None:
        self._tables, self._family = tables, family
        self.precision = family.prior_sd**-2.0
        self.ridge = np.diag(self.precision + _RIDGE)

    def at(self, parameters: Floats, some: Indices) -> _Iterate:
        """For the tables `some`, with a row of `parameters` each."""
        tables = self._tables if len(some) == len(self._tables) else self._tables.take(some)
        logs, jacobian = self._family.log_density(parameters.astype(np.float32), some)
        logs += _LOG_AREAS
        masses = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -35))
        masses /= masses.sum(axis=1, keepdims=True)
        jacobian -= jacobian @ masses[..., None]
        by_mass = np.empty((len(some), 1 + jacobian.shape[1], masses.shape[1]), dtype=np.float32)
        by_mass[:, 0] = masses
        np.multiply(jacobian, masses[:, None], out=by_mass[:, 1:])
        in_cells = tables.cell_likelihoods(by_mass)  # the likelihoods, and then their derivatives
        likelihoods, by_cell = in_cells[:, 0] + tables.of_strays, in_cells[:, 1:]
        value = (tables.counts * np.log(likelihoods)).sum(axis=1) - parameters**2 @ self.precision / 2
        roots = np.sqrt(tables.counts)
        by_cell *= (roots / likelihoods)[:, None]
        gradient = (by_cell @ roots[..., None])[..., 0] - self.precision * parameters
        outer_product = by_cell @ transposed(by_cell)
        return _Iterate(tables, value, gradient, outer_product, masses, jacobian, tables.counts / likelihoods)

    def occam_factors(self, information: Floats) -> Floats:
        """By Laplace's method, `½ log |I + S H S|`, for the priors' standard deviations S.

        H is the information on the shapes once the Gaussian parameters are profiled out. Every family has the same
        five of those, so their own factor cancels. That makes it a ratio of two determinants.
        """
        is_gaussian = self.precision == 0
        whole = information + np.diag(np.where(is_gaussian, _RIDGE, self.precision))
        log_ratio = np.linalg.slogdet(whole)[1] - np.linalg.slogdet(whole[:, is_gaussian][:, :, is_gaussian])[1]
        return (log_ratio - np.log(self.precision[~is_gaussian]).sum()) / 2


def fit(tables: TableStack, family: Family, start: Floats | None = None) -> Fitted:
    """Climb each posterior by Newton's steps. `start` holds the leading parameters; the rest are 0.

    A step that overshoots is cut, and the next ones grow back slowly, since they mostly overshoot as well.
    """
    posterior = _Posterior(tables, family)
    count, size = len(tables), len(family.prior_sd)
    parameters, steps, information = np.zeros((count, size)), np.zeros((count, size)), np.zeros((count, size, size))
    if start is not None:
        parameters[:, : start.shape[1]] = start
    log_posterior, promised, strides = np.full(count, -np.inf), np.full(count, np.inf), np.ones(count)
    active = np.arange(count)
    for _ in range(_MOST_TRIALS):
        trials = parameters[active] + strides[active, None] * steps[active]
        iterate = posterior.at(trials, active)
        outer_products, beyond = iterate.outer_product + posterior.ridge, iterate.beyond_outer_product()
        for place, k in enumerate(active):
            if iterate.log_posterior[place] > log_posterior[k]:
                parameters[k], log_posterior[k] = trials[place], iterate.log_posterior[place]
                steps[k] = _newton_step(iterate.gradient[place], outer_products[place], beyond[place])
                promised[k], strides[k] = steps[k] @ iterate.gradient[place] / 2, min(2 * strides[k], 1.0)
                information[k] = iterate.outer_product[place]
            else:
                strides[k] /= 4
        active = np.flatnonzero((promised >= _TOLERANCE) & (strides > _SHORTEST_STRIDE))
        if not len(active):
            break
    promised[promised >= _TOLERANCE] = 0.0  # these climbs are stuck, so their promise is empty
    return Fitted(parameters, log_posterior + promised - posterior.occam_factors(information))


def _newton_step(gradient: Floats, outer_product: Floats, beyond: Floats) -> Floats:
    """Where the posterior is nearly flat or convex, the outer product stands in (Berndt, Hall, Hall and Hausman 1974).

    LAPACK is called directly, since NumPy's checks take longer than a system of this size.
    """
    observed = outer_product + beyond
    _, failure = lapack.dpotrf(observed - _TRUSTED_CURVATURE * outer_product)
    return lapack.dgesv(outer_product if failure else observed, gradient)[2]


def promised_gains(tables: TableStack, family: Family, groups: int) -> Floats:
    """(tables, groups): what a first step from the Gaussian promises, with one equal group of the shapes set free."""
    posterior = _Posterior(tables, family)
    iterate = posterior.at(np.zeros((len(tables), len(family.prior_sd))), np.arange(len(tables)))
    gaussian, shaped = np.flatnonzero(posterior.precision == 0), np.flatnonzero(posterior.precision)
    free = np.hstack([np.tile(gaussian, (groups, 1)), shaped.reshape(groups, -1)])
    systems = (iterate.outer_product + posterior.ridge)[:, free[:, :, None], free[:, None, :]]
    gradients = iterate.gradient[:, free]
    return np.sum(np.linalg.solve(systems, gradients[..., None])[..., 0] * gradients, axis=2) / 2
