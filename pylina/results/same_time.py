"""Which same-time edges a lagged regression holds fixed, and which its effects may run through."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pylina.base.types import Mask
from pylina.results import open_links
from pylina.results.fit import FitRecord
from pylina.structure.graphs import ancestors


@dataclass(frozen=True)
class SameTime:
    """The same-time graph without its guesses. Masks have the effect in the row."""

    names: list[str]
    arrows: Mask  # supported or assumed
    open: Mask  # both ways
    two_headed: Mask  # both ways

    @classmethod
    def of(cls, edges: pd.DataFrame, names: list[str]) -> SameTime:
        arrows, is_open, two_headed = np.zeros((3, len(names), len(names)), dtype=bool)
        for edge, undetermined in zip(edges.itertuples(), open_links.is_open(edges), strict=True):
            kind = two_headed if edge.confounded else is_open if undetermined else arrows
            kind[names.index(edge.effect), names.index(edge.cause)] = True
        return cls(names, arrows, is_open | is_open.T, two_headed | two_headed.T)

    @cached_property
    def held(self) -> Mask:
        """The arrows whose cause is a regressor in its effect's lagged regression.

        A parent that may share a cause with the regression's residual would get a biased slope, and its past would make
        up for that with an effect that is not there. So it is left out too, like the other end of an open link.
        """
        held = self.arrows.copy()
        for node in range(len(held)):
            while (confounded := held[node] & self._related_to_residual(node, held[node])).any():
                held[node] &= ~confounded
        return held

    def _in_residual(self, node: int, regressors: Mask) -> Mask:
        """The nodes whose disturbances may be part of what `regressors` leave of `node`, however open links point."""
        is_node = np.arange(len(self.names)) == node
        return ancestors(self.possible & ~regressors & ~is_node)[node] | is_node

    def _related_to_residual(self, node: int, regressors: Mask) -> Mask:
        """The nodes that may correlate with that residual, other than as effects of `node`."""
        in_residual = self._in_residual(node, regressors)
        sources = in_residual | self.two_headed[in_residual].any(axis=0)
        reach = ancestors(self.possible & (np.arange(len(self.names)) != node))
        return sources | reach[:, sources].any(axis=1)

    @property
    def correlated_residuals(self) -> Mask:
        """The pairs of nodes whose lagged regressions may leave correlated residuals."""
        parts = np.array([self._in_residual(node, regressors) for node, regressors in enumerate(self.held)])
        same = np.eye(len(parts), dtype=bool)
        return parts @ (same | self.two_headed) @ parts.T & ~(same | self.held | self.held.T)

    @cached_property
    def possible(self) -> Mask:
        """The arrows, and each open link in every direction that closes no cycle with them."""
        return self.arrows | (self.open & ~ancestors(self.arrows).T)

    def mediators(self, effect: int, reached: Mask) -> list[int]:
        """The possible same-time causes of `effect` that a lagged effect on it may run through.

        They are not held fixed, and the lagged cause may get to them from the nodes that it has `reached`.
        """
        blocked = self.held[effect] | (np.arange(len(self.names)) == effect)
        reach = ancestors(self.possible & ~blocked) | np.eye(len(self.names), dtype=bool)
        return np.flatnonzero(reach[:, reached & ~blocked].any(axis=1) & self.possible[effect] & ~blocked).tolist()


def lagged_slopes(fit: FitRecord) -> pd.DataFrame:
    """All the slopes of the lagged model: `lagged_edges`, and after them the effects that may be wholly indirect."""
    edges = fit.lagged_edges.assign(through=fit.lagged_edges.get("through", ""))  # releases before 0.3.0 lack it
    mediated = fit.workings.mediated_lags
    return edges if mediated is None or mediated.empty else pd.concat([edges, mediated], ignore_index=True)
