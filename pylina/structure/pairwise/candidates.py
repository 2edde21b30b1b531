"""Fit each explanation to many cross tables. One that has much in common with another starts from its estimates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pylina.base.types import Floats
from pylina.structure.pairwise import explanations
from pylina.structure.pairwise.cross_table import CrossTable
from pylina.structure.pairwise.explanations import SHAPE_WEIGHTS
from pylina.structure.pairwise.marginal_likelihood import Fitted, fit, promised_gains
from pylina.structure.pairwise.table_stack import TableStack

_ANGLES = np.arange(8) * np.pi / 8  # at which one source is looked for
_WORTH_A_CLIMB = 0.5  # the share of the best angle's promise that a second peak needs
_STACK_SIZE = 12  # tables. Past this, a stack no longer fits the cache


class Candidates:
    """Each method gives, per table, the log marginal likelihood of the family of that name in `explanations`."""

    def __init__(self, tables: TableStack) -> None:
        self._tables = tables

    @cached_property
    def _arrow(self) -> Fitted:
        return fit(self._tables, explanations.arrow(self._tables))

    @cached_property
    def _uneven_reverse(self) -> Fitted:
        return fit(self._tables, explanations.uneven_reverse(self._tables))

    def gaussian(self) -> Floats:
        return fit(self._tables, explanations.gaussian(self._tables)).log_marginal

    def arrow(self) -> Floats:
        return self._arrow.log_marginal

    def unstructured(self) -> Floats:
        return fit(self._tables, explanations.unstructured(self._tables), self._arrow.parameters).log_marginal

    def uneven_reverse(self) -> Floats:
        return self._uneven_reverse.log_marginal

    def curved_reverse(self) -> Floats:
        """A curve can make all the skew by itself, so its sources are as likely to be Gaussian as to have shapes."""
        shaped = fit(self._tables, explanations.curved_reverse(self._tables))
        gaussian = fit(self._tables, explanations.curved_reverse(self._tables, has_shapes=False))
        return np.logaddexp(shaped.log_marginal, gaussian.log_marginal) - np.log(2)

    def bent_scales(self) -> Floats:
        """The first shape of an arrow is the margin of its cause."""
        margins = np.hstack([arrow.parameters[:, :SHAPE_WEIGHTS] for arrow in (self._arrow, self._uneven_reverse)])
        return fit(self._tables, explanations.bent_scales(self._tables), margins).log_marginal

    def one_source(self) -> Floats:
        """Where there are two sources, its direction has a local maximum at each. So two angles may be climbed from."""
        gains = promised_gains(self._tables, explanations.sources_at(self._tables, _ANGLES), len(_ANGLES))
        is_peak = (gains >= np.roll(gains, 1, axis=1)) & (gains >= np.roll(gains, -1, axis=1))
        peaks = np.where(is_peak & (gains >= _WORTH_A_CLIMB * gains.max(axis=1, keepdims=True)), gains, -np.inf)
        highest = np.argsort(-peaks, axis=1)[:, :2]
        table, rank = np.nonzero(np.isfinite(np.take_along_axis(peaks, highest, axis=1)))
        repeated = self._tables.take(table)
        climbs = fit(repeated, explanations.one_source(repeated, _ANGLES[highest[table, rank]]))
        log_marginals = np.full(highest.shape, -np.inf)
        log_marginals[table, rank] = climbs.log_marginal
        return log_marginals.max(axis=1)


Explanation = Callable[[Candidates], Floats]  # one of its methods


class LogMarginals:
    """Of any number of tables. An explanation is fitted when it is first asked for."""

    def __init__(self, tables: Sequence[CrossTable]) -> None:
        stacks = np.array_split(np.arange(len(tables)), -(-len(tables) // _STACK_SIZE)) if tables else []
        self._stacks = [Candidates(TableStack.of([tables[k] for k in places])) for places in stacks]
        self._fitted: dict[Explanation, Floats] = {}

    def of(self, explanation: Explanation) -> Floats:
        if explanation not in self._fitted:
            self._fitted[explanation] = np.concatenate([np.zeros(0), *map(explanation, self._stacks)])
        return self._fitted[explanation]
