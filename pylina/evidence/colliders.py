"""What the pattern of independences shows by itself, which needs no non-Gaussianity."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from pylina.evidence import rivals
from pylina.evidence.case import Case
from pylina.evidence.rivals import Contest
from pylina.structure.graphs import adjacent, compelled, has, to_masks
from pylina.structure.search import Search

Edge = tuple[int, int]


class Patterns:
    """Contests on the Gaussian part of the score alone."""

    def __init__(self, case: Case, inflation: Sequence[float]) -> None:
        self._case, self._inflation = case, inflation

    @cached_property
    def _search(self) -> Search:
        return self._case.search.with_rules(shape_weight=0.0)

    def _explored(self, edges: Sequence[Edge]) -> Search:
        self._search.score([self._case.graph, *rivals.closest(self._case.search, edges)])
        rivals.explore(self._search, self._case.graph, edges)
        return self._search

    def against_reversed(self, edges: Sequence[Edge]) -> dict[Edge, Contest]:
        """For those of the `edges` that colliders and Meek's rules fix, the contest with the best reversed graph.

        The rules take the graph's independences as given. The contest asks whether the data really show them.
        """
        graph, prior = self._case.graph, self._case.search.prior
        fixed = compelled(to_masks([graph])[0], prior.required | prior.forbidden.T)
        edges = [(cause, effect) for cause, effect in edges if fixed[effect, cause]]
        found = rivals.contests(self._explored(edges), graph, edges, self._inflation) if edges else {}
        return {edge: turned for edge, (turned, _) in found.items() if turned is not None}

    def against_absent(self, edges: Sequence[Edge]) -> dict[Edge, Contest]:
        """For those of the `edges` that the best graph by covariances has too, either way, its contest without them."""
        if not edges:
            return {}
        search = self._explored(edges)
        best = search.climb(search.best(search.scored))
        own = {(a, b): (a, b) if has(best[b], a) else (b, a) for a, b in edges if adjacent(best, a, b)}
        own = {edge: (a, b) for edge, (a, b) in own.items() if not search.prior.required[b, a]}
        rivals.explore(search, best, list(own.values()))
        found = rivals.contests(search, best, list(own.values()), self._inflation)
        return {edge: without for edge, turned in own.items() if (without := found[turned][1]) is not None}
