"""Fit a family of densities to a cross table, and give its marginal likelihood.

That is the likelihood averaged over the prior, so a family pays for each parameter as far as the data pin it down.
Families of different sizes can then be compared, and their differences add up over domains (Kass and Raftery 1995).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pylina.base.types import Floats
from pylina.structure.pairwise import explanations
from pylina.structure.pairwise.cross_table import CrossTable
from pylina.structure.pairwise.explanations import Family

STRAY_SHARE = 0.002  # of the rows, which every family lets lie anywhere, so that no outlier decides a contest
_MOST_STEPS = 40
_TOLERANCE = 0.02  # in log-likelihood
_RIDGE = 1e-3
_ANGLES = np.arange(8) * np.pi / 8  # at which one source is looked for


@dataclass(frozen=True)
class Fitted:
    parameters: Floats
    log_posterior: float
    log_marginal: float


@dataclass(frozen=True)
class _Iterate:
    parameters: Floats
    log_posterior: float
    masses: Floats  # on the grid
    jacobian: Floats  # of their logarithms, before these are normalised
    likelihoods: Floats  # per cell


class _Posterior:
    def __init__(self, table: CrossTable, family: Family) -> None:
        self._table, self._family = table, family
        self.precision = family.prior_sd**-2.0
        everywhere = np.full((1, len(table.cause)), STRAY_SHARE / len(table.cause), dtype=np.float32)
        self._of_strays = table.cell_likelihoods(everywhere)[0]

    def at(self, parameters: Floats) -> _Iterate:
        logs, jacobian = self._family.log_density(parameters.astype(np.float32))
        masses = np.exp(np.maximum(logs - logs.max(), -35))
        masses /= masses.sum()
        likelihoods = self._table.cell_likelihoods(masses[None])[0] + self._of_strays
        value = self._table.cell_counts @ np.log(likelihoods) - self.precision @ parameters**2 / 2
        return _Iterate(parameters, float(value), masses, jacobian, likelihoods)

    def scoring_system(self, iterate: _Iterate) -> tuple[Floats, Floats]:
        """The log-posterior's gradient, and the data's information from the outer product of the cells' gradients."""
        centred = iterate.jacobian - (iterate.jacobian @ iterate.masses)[:, None]
        by_cell = (self._table.cell_likelihoods(centred * iterate.masses) / iterate.likelihoods).astype(float)
        weighted = by_cell * self._table.cell_counts
        return weighted.sum(axis=1) - self.precision * iterate.parameters, weighted @ by_cell.T

    def occam_factor(self, information: Floats) -> float:
        """By Laplace's method, `½ log |I + S H S|`, for the priors' standard deviations S.

        H is the information on the shapes once the Gaussian parameters are profiled out. Every family has the same
        five of those, so their own factor cancels.
        """
        gaussian, shaped = self.precision == 0, self.precision > 0
        cross = information[np.ix_(gaussian, shaped)]
        among_gaussian = information[np.ix_(gaussian, gaussian)] + _RIDGE * np.eye(gaussian.sum())
        profiled = information[np.ix_(shaped, shaped)] - cross.T @ np.linalg.solve(among_gaussian, cross)
        sd = self._family.prior_sd[shaped]
        return float(np.linalg.slogdet(np.eye(len(sd)) + profiled * np.outer(sd, sd))[1] / 2)


def fit(table: CrossTable, family: Family, start: Floats | None = None, most_steps: int = _MOST_STEPS) -> Fitted:
    """Climb the posterior by the steps of Berndt, Hall, Hall and Hausman (1974), halved as needed.

    `start` holds the leading parameters. The rest start at 0.
    """
    posterior = _Posterior(table, family)
    parameters = np.zeros(len(family.prior_sd))
    if start is not None:
        parameters[: len(start)] = start
    iterate = posterior.at(parameters)
    for _ in range(most_steps):
        gradient, information = posterior.scoring_system(iterate)
        step = np.linalg.solve(information + np.diag(posterior.precision + _RIDGE), gradient)
        if step @ gradient / 2 < _TOLERANCE:
            break
        trials = (posterior.at(iterate.parameters + step / 2**halvings) for halvings in range(10))
        better = next((trial for trial in trials if trial.log_posterior > iterate.log_posterior), None)
        if better is None:
            break
        iterate = better
    log_marginal = iterate.log_posterior - posterior.occam_factor(information)
    return Fitted(iterate.parameters, iterate.log_posterior, log_marginal)


def fit_one_source(table: CrossTable) -> Fitted:
    """Its direction has several local maxima, so one step is taken from each of several angles first."""
    families = [explanations.one_source(table, angle) for angle in _ANGLES]
    first_steps = [fit(table, family, most_steps=1) for family in families]
    best = int(np.argmax([step.log_posterior for step in first_steps]))
    return fit(table, families[best], first_steps[best].parameters)


def fit_curved_reverse(table: CrossTable) -> Fitted:
    """A curve can make all the skew by itself, so its sources are as likely to be Gaussian as to have shapes."""
    shaped = explanations.curved_reverse(table)
    fits = [fit(table, shaped), fit(table, explanations.with_gaussian_sources(shaped))]
    log_marginal = np.logaddexp(fits[0].log_marginal, fits[1].log_marginal) - np.log(2)
    return replace(max(fits, key=lambda fitted: fitted.log_marginal), log_marginal=float(log_marginal))
