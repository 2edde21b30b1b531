"""A problem with imputations as one problem per set, and Rubin's rules for what is estimated in each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from pylina.base import rubin
from pylina.base.types import Floats
from pylina.measurement.imputed import sets_of
from pylina.pipeline.graph.problem import Problem
from pylina.structure.estimates import Estimates

Record = TypeVar("Record")


@dataclass(frozen=True)
class _OneSet(Problem):
    """Its nodes are numbered as in the problem of all the sets, so that a graph means the same in both."""

    shared_order: Sequence[str] = ()

    @cached_property
    def names(self) -> list[str]:
        return list(self.shared_order)


def problems(problem: Problem) -> list[Problem]:
    """One for each imputed set; none without imputations."""
    settings = {field.name: getattr(problem, field.name) for field in fields(Problem) if field.name != "measured"}
    by_set = zip(*map(sets_of, problem.measured), strict=True)
    return [_OneSet(measured, **settings, shared_order=problem.names) for measured in by_set]


def pooled(by_set: Sequence[Record], **errors_of: str) -> Record:
    """The first record, with each field that `errors_of` names, and the field of its standard error, pooled."""

    def stacked(name: str) -> Floats:
        return np.array([getattr(record, name) for record in by_set])

    changes = {}
    for estimate, error in errors_of.items():
        changes[estimate], changes[error] = rubin.pooled(stacked(estimate), stacked(error))
    return replace(by_set[0], **changes)  # type: ignore[type-var]


def pooled_estimates(by_set: Sequence[Estimates]) -> Estimates:
    """Of one domain. The residuals are those of the first set."""
    return replace(pooled(by_set, effects="se"), unexplained=np.mean([each.unexplained for each in by_set], axis=0))
