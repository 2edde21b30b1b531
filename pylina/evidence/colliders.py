"""What the pattern of independences shows by itself, which needs no non-Gaussianity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pylina.evidence import rivals
from pylina.evidence.case import Case
from pylina.evidence.rivals import Contest, Edge
from pylina.structure.graphs import adjacent, ancestors, compelled, edges_of, has, to_graph, to_masks
from pylina.structure.inputs import Prior
from pylina.structure.search import Search


class CovarianceContests:
    """Contests on the Gaussian part of the score alone."""

    def __init__(self, case: Case, inflation: Sequence[float], settled: Sequence[Edge] = ()) -> None:
        """Every graph in a contest keeps the `settled` arrows, as it keeps those that the user requires."""
        self._case, self._inflation, self._settled = case, inflation, settled

    @cached_property
    def _prior(self) -> Prior:
        prior = self._case.search.prior
        required = prior.required.copy()
        for cause, effect in self._settled:
            required[effect, cause] = True
        return replace(prior, required=required, forbidden=prior.forbidden | ancestors(required).T)

    @cached_property
    def _gaussian_search(self) -> Search:
        return Search([scores.rescored(scores.two_headed, 0.0) for scores in self._case.search.domains], self._prior)

    def _explored(self, edges: Sequence[Edge]) -> Search:
        """The Gaussian search, once it has climbed to the rivals of the `edges` from those of the full score."""
        starts = rivals.closest(self._case.search, edges)
        starts = [graph for graph in starts if all(has(graph[effect], cause) for cause, effect in self._settled)]
        self._gaussian_search.score([self._case.graph, *starts])
        rivals.explore(self._gaussian_search, self._case.graph, edges)
        return self._gaussian_search

    def fixed(self, by_colliders: bool = True) -> set[Edge]:
        """The arrows that Meek's rules fix, from the design, the settled arrows and, if asked, the colliders."""
        known = self._prior.required | self._prior.forbidden.T
        return set(edges_of(to_graph(compelled(to_masks([self._case.graph])[0], known, by_colliders))))

    def over_reversed(self, edges: Sequence[Edge]) -> dict[Edge, float]:
        """For those of the `edges` that are `fixed`, the lead over the best graph that reverses them.

        The rules take the graph's independences as given. The lead says whether the data really show them. It is
        infinite where the reverse would close a cycle with settled arrows.
        """
        fixed = self.fixed()
        edges = [edge for edge in edges if edge in fixed]
        if not edges:
            return {}
        scored = self._explored(edges).scored
        leads = {}
        for cause, effect in edges:
            if self._prior.forbidden[cause, effect]:
                leads[cause, effect] = np.inf
            elif reversing := [score for graph, score in scored.items() if has(graph[cause], effect)]:
                leads[cause, effect] = scored[self._case.graph] - max(reversing)
        return leads

    def against_absent(self, edges: Sequence[Edge]) -> dict[Edge, Contest]:
        """For those of the `edges` that the best graph by covariances has too, either way, its contest without them."""
        if not edges:
            return {}
        search = self._explored(edges)
        best = search.climb(search.best(search.scored))
        as_in_best: dict[Edge, Edge] = {}
        for a, b in edges:
            cause, effect = (a, b) if has(best[b], a) else (b, a)
            if adjacent(best, a, b) and not search.prior.required[effect, cause]:
                as_in_best[a, b] = cause, effect
        arrows = list(as_in_best.values())
        rivals.explore(search, best, arrows)
        contests = rivals.contests(search, best, arrows, self._inflation)
        vs_absent = {edge: contests[arrow][1] for edge, arrow in as_in_best.items()}
        return {edge: contest for edge, contest in vs_absent.items() if contest is not None}
