"""Maximise the objective of either estimator: Fisher scoring, and then Newton's steps, with Marquardt's damping."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from pylina.base.types import Floats
from pylina.measurement.panel.ram import Ram

Tables = tuple[Ram, ...]  # one per group

_MOST_STEPS = 150
_MOST_SCORING_STEPS = 20  # scoring is safe far from the maximum, but slow near it in a model that misfits
_NEAR, _TOLERANCE = 1e-4, 1e-9  # on the squared length of the next step, in standard errors
_SINGULAR = 1e-10


class Point(Protocol):
    """The objective at one set of parameters, on the scale of a log-likelihood."""

    @property
    def value(self) -> float: ...

    def gradient(self) -> Floats: ...

    def expected_information(self) -> Floats:
        """Positive semidefinite and cheap. It need not be exact, since it only steers the steps."""

    def information(self) -> Floats:
        """The bread of the sandwich."""

    def score_cov(self) -> Floats:
        """The sampling covariance matrix of the gradient: the meat of the sandwich."""


@dataclass(frozen=True)
class Maximum:
    tables: Tables
    parameters: Floats
    point: Point
    information: Floats
    converged: bool


def count_free(tables: Tables) -> int:
    return max(int(table.slot.max()) for table in tables) + 1


def maximise(evaluate: Callable[[Tables], Point | None], tables: Tables, parameters: Floats, point: Point) -> Maximum:
    """From `point`, which is at `parameters`. `evaluate` gives None where the implied moments are impossible."""
    damping, is_near, converged = 1e-4, False, False
    for count in range(_MOST_STEPS):
        gradient = point.gradient()
        if not is_near:
            information = point.expected_information()
            is_near = count >= _MOST_SCORING_STEPS or _remaining(information, gradient) < _NEAR
        if is_near:
            information = point.information()
            if converged := _remaining(information, gradient) < _TOLERANCE:
                break
        while damping < 1e8:
            step = _solve(information, gradient, damping)
            trial = None if step is None else evaluate(tuple(table.at(parameters + step) for table in tables))
            # Within rounding error of the maximum, the value no longer shows a gain.
            if step is not None and trial is not None and trial.value >= point.value - 1e-13 * abs(point.value):
                break
            damping *= 10
        else:
            break
        parameters, point, damping = parameters + step, trial, max(damping / 10, 1e-12)
    information = information if converged else point.information()
    return Maximum(tuple(table.at(parameters) for table in tables), parameters, point, information, converged)


def _scaled(information: Floats) -> tuple[Floats, Floats]:
    """With a unit diagonal, so that nothing depends on the units of the items."""
    size = np.sqrt(np.abs(np.diag(information))) + np.finfo(float).tiny ** 0.25
    return information / np.outer(size, size), size


def _solve(information: Floats, gradient: Floats, damping: float) -> Floats | None:
    scaled, size = _scaled(information)
    try:
        cholesky = linalg.cho_factor(scaled + damping * np.eye(len(size)), check_finite=False)
    except linalg.LinAlgError:
        return None
    return linalg.cho_solve(cholesky, gradient / size, check_finite=False) / size


def _remaining(information: Floats, gradient: Floats) -> float:
    step = _solve(information, gradient, 0.0)
    return np.inf if step is None else float(step @ gradient)


def inverse(information: Floats) -> Floats:
    """NaN throughout unless the matrix is positive definite."""
    scaled, size = _scaled(information)
    try:
        return linalg.cho_solve(linalg.cho_factor(scaled), np.eye(len(size))) / np.outer(size, size)
    except (linalg.LinAlgError, ValueError):
        return np.full_like(information, np.nan)


def unidentified(information: Floats) -> list[int]:
    """The parameters in the null space of the information matrix."""
    scaled, size = _scaled(information)
    if _solve(scaled, size, -_SINGULAR) is not None:
        return []
    values, vectors = np.linalg.eigh(scaled)
    return np.flatnonzero((np.abs(vectors[:, values < _SINGULAR]) > 1e-4).any(axis=1)).tolist()
