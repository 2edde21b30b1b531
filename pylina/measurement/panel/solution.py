"""A fitted table with its sandwich, and what the two estimators have in common."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pylina.base.types import Floats
from pylina.measurement.panel.optimiser import Maximum, Point, Tables, inverse


@dataclass(frozen=True)
class Moments:
    """Of one group's wide columns. An ordinal item's latent response has mean 0 and variance 1."""

    mean: Floats
    cov: Floats
    thresholds: tuple[Floats, ...] = ()  # per column, if any is ordinal


@dataclass(frozen=True)
class Solution:
    maximum: Maximum

    @property
    def tables(self) -> Tables:
        return self.maximum.tables

    @property
    def free_count(self) -> int:
        return len(self.maximum.parameters)

    @cached_property
    def bread(self) -> Floats:
        """H⁻¹, the inverse of the information."""
        return inverse(self.maximum.information)

    @cached_property
    def meat(self) -> Floats:
        """J, the covariance matrix of the gradient."""
        return self.maximum.point.score_cov()

    @cached_property
    def cov(self) -> Floats:
        """Of the parameters: the sandwich `H⁻¹ J H⁻¹` (White 1982)."""
        return self.bread @ self.meat @ self.bread

    @property
    def trace(self) -> float:
        """`tr(H⁻¹ J)`, which for normal data is about the number of parameters."""
        return float(np.sum(self.bread * self.meat))


class Estimator(Protocol):
    moment_count: int  # the parameters of the saturated model

    @property
    def rough_moments(self) -> list[Moments]:
        """Per group, good enough for start values."""

    @property
    def moments(self) -> list[Moments] | None:
        """Per group, those of the saturated model; None if they cannot be estimated."""

    def evaluate(self, tables: Tables) -> Point | None:
        """None where the implied moments are impossible."""

    def chisq(self, solution: Solution) -> tuple[float, dict[str, float]]:
        """The robust χ² against the saturated model, and any indices of the estimator's own."""

    def difference(self, narrow: Solution, broad: Solution) -> float:
        """The robust χ² of a model against one in which it is nested."""
