"""What the pattern of independences shows by itself, which needs no non-Gaussianity."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from pylina.evidence import rivals
from pylina.evidence.case import Case
from pylina.evidence.rivals import Contest, Edge
from pylina.structure.graphs import adjacent, compelled, has, to_masks
from pylina.structure.search import Search


class CovarianceContests:
    """Contests on the Gaussian part of the score alone."""

    def __init__(self, case: Case, inflation: Sequence[float]) -> None:
        self._case, self._inflation = case, inflation

    @cached_property
    def _gaussian_search(self) -> Search:
        return self._case.search.with_rules(shape_weight=0.0)

    def _explored(self, edges: Sequence[Edge]) -> Search:
        """The Gaussian search, once it has climbed to the rivals of the `edges` from those of the full score."""
        self._gaussian_search.score([self._case.graph, *rivals.closest(self._case.search, edges)])
        rivals.explore(self._gaussian_search, self._case.graph, edges)
        return self._gaussian_search

    def against_reversed(self, edges: Sequence[Edge]) -> dict[Edge, Contest]:
        """For those of the `edges` that colliders and Meek's rules fix, the contest with the best reversed graph.

        The rules take the graph's independences as given. The contest asks whether the data really show them.
        """
        graph, prior = self._case.graph, self._case.search.prior
        fixed = compelled(to_masks([graph])[0], prior.required | prior.forbidden.T)
        edges = [(cause, effect) for cause, effect in edges if fixed[effect, cause]]
        if not edges:
            return {}
        contests = rivals.contests(self._explored(edges), graph, edges, self._inflation)
        return {edge: vs_reversed for edge, (vs_reversed, _) in contests.items() if vs_reversed is not None}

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
