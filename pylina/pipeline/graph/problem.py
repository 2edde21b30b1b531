"""Join the two phases: turn named CFAs and prior knowledge into the arrays of Phase II."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pylina.base.errors import PylinaError, listed, suggestion
from pylina.base.types import Floats, Indices, Label, Mask
from pylina.evidence.case import Case
from pylina.evidence.lagged import MOST_LAGS
from pylina.evidence.response_scales import ItemFaults
from pylina.measurement import nesting, scores
from pylina.measurement.cfa import Cfa
from pylina.measurement.measured import Measured
from pylina.pipeline.graph.alignment import Alignment, shared_names
from pylina.pipeline.graph.factor_scores import bartlett
from pylina.pipeline.prepare.dummies import expanded
from pylina.spec.model import Model
from pylina.structure import small_domains
from pylina.structure.graphs import Graph, ancestors
from pylina.structure.inputs import Prior, Scores
from pylina.structure.penalised import Block
from pylina.structure.search import Search, columns_of
from pylina.structure.series import Series, borrowing

Pairs = tuple[tuple[str, str], ...]
Tiers = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Problem:
    """All that Phase II is asked. Nodes are numbered as in `names`; m is the number of a domain."""

    measured: Sequence[Measured]
    alignment: Alignment
    tiers: Tiers = ()
    confounded: Pairs = ()  # the two-headed links that a fit found
    uncharged: tuple[tuple[int, int], ...] = ()  # as in `Prior`
    shape_weight: float = 1.0  # as in `Scores`
    lags: int = 0
    with_required: bool = True  # false leaves the model's own arrows to the data, so that they can be tested

    @cached_property
    def cfas(self) -> list[Cfa]:
        return [domain.working for domain in self.measured]

    @cached_property
    def item_faults(self) -> list[ItemFaults]:
        return [ItemFaults(domain) for domain in self.measured]

    @property
    def draws(self) -> int:
        return max(domain.draws for domain in self.measured)

    @cached_property
    def names(self) -> list[str]:
        """The shared nodes, in an order set by the data, so that the order of the model cannot sway a search."""
        weight = dict.fromkeys(shared_names(self.alignment), 0.0)
        for cfa, matches in zip(self.cfas, self.alignment, strict=True):
            node_weights = len(cfa.sample) * (np.abs(cfa.factor_corr).sum(axis=0) + np.diag(cfa.score_noise))
            for match, value in zip(matches, node_weights, strict=True):
                weight[match.shared] += value
        return sorted(weight, key=lambda name: (round(float(np.log(weight[name])), 8), name))

    @cached_property
    def names_in_model_order(self) -> list[str]:
        """The shared nodes in the order of the user's model."""
        return shared_names(self.alignment)

    def in_model_order(self, matrix: NDArray[Any]) -> NDArray[Any]:
        """A matrix over the shared nodes, rearranged to the order of `names_in_model_order`."""
        order = [self.names.index(name) for name in self.names_in_model_order]
        return matrix[np.ix_(order, order)]

    @cached_property
    def nodes(self) -> list[Indices]:
        """Per domain, the shared node of each node of its model."""
        return [np.array([self.names.index(match.shared) for match in matches]) for matches in self.alignment]

    @cached_property
    def signs(self) -> list[Floats]:
        return [np.array([match.sign for match in matches]) for matches in self.alignment]

    @cached_property
    def domains(self) -> list[Scores]:
        """Per domain, the scores that graphs are fitted to: with lags, innovations."""
        domains = [series.innovations() for series in self.series] if self.lags else self._bartlett()
        links = [*self.two_headed, *combinations(np.flatnonzero(self.exogenous).tolist(), 2)]
        return [domain.rescored(columns_of(domain.nodes, links), self.shape_weight) for domain in domains]

    @cached_property
    def estimable(self) -> list[Scores]:
        """Per domain, the scores that effects are estimated from. Those of a small domain borrow from the others."""
        return small_domains.for_estimates(self.domains)

    def _bartlett(self) -> list[Scores]:
        return [
            replace(bartlett(measured, nodes, signs, is_series=self.lags > 0), held_fixed=self._held_fixed(measured))
            for measured, nodes, signs in zip(self.measured, self.nodes, self.signs, strict=True)
        ]

    def _held_fixed(self, measured: Measured) -> tuple[int, ...]:
        return tuple(node for node, name in enumerate(self.names) if name in measured.held_fixed)

    @cached_property
    def series(self) -> list[Series]:
        if not self.lags:
            return []
        series = []
        for domain_scores, measured, nodes in zip(self._bartlett(), self.measured, self.nodes, strict=True):
            autocorrelations = nesting.error_autocorrelations(
                measured.working, measured.design, measured.gaps, max(self.lags, MOST_LAGS)
            )
            series.append(Series(domain_scores, measured.design, autocorrelations[:, np.argsort(nodes)], self.lags))
        return borrowing(series)

    @cached_property
    def exogenous(self) -> Mask:
        is_exogenous = np.zeros(len(self.names), dtype=bool)
        for cfa, nodes in zip(self.cfas, self.nodes, strict=True):
            is_exogenous[nodes] |= np.isin(cfa.model.nodes, cfa.model.exogenous)
        return is_exogenous

    @cached_property
    def two_headed(self) -> list[tuple[int, int]]:
        """The links that are listed among the edges. Exogenous nodes correlate freely, and unlisted."""
        discovered = [(self.names.index(a), self.names.index(b)) for a, b in self.confounded]
        return [*self.stated_links, *discovered]

    @cached_property
    def stated_links(self) -> list[tuple[int, int]]:
        """The two-headed links that the user's models state, each once."""
        pairs: dict[frozenset[int], tuple[int, int]] = {}
        for cfa, nodes in zip(self.cfas, self.nodes, strict=True):
            node = dict(zip(cfa.model.nodes, nodes.tolist(), strict=True))
            pairs |= {frozenset((node[a], node[b])): (node[a], node[b]) for a, b in self._links_in(cfa.model)}
        return list(pairs.values())

    def _links_in(self, model: Model) -> list[tuple[str, str]]:
        """A CFA's factors covary anyway, so there `a ~~ b` may say nothing. A series' innovations do not."""
        if not self.lags:
            return model.links
        pairs = [(term.lhs, term.rhs) for term in model.with_op("~~") if term.lhs != term.rhs and term.value is None]
        return [pair for pair in pairs if set(pair) <= set(model.nodes) and not set(pair) <= set(model.exogenous)]

    def in_shared_order(self, m: int, columns: Floats) -> Floats:
        """Domain m's columns, one per node of its model, in the shared order and signs."""
        return (columns * self.signs[m])[:, np.argsort(self.nodes[m])]

    def blocks(self) -> list[Block]:
        """The input of the paper's optimisers. Every domain's rows appear equally often, so each keeps its weight."""
        blocks = []
        for m, measured in enumerate(self.measured):
            values = self.in_shared_order(m, scores.least_squares(measured.working))
            blocks.append(Block(np.tile(values, (self.draws // measured.draws, 1)), np.sort(self.nodes[m])))
        return blocks

    @cached_property
    def prior(self) -> Prior:
        """What the user stated, and the further edges that this or the data rule out."""
        required, forbidden = self.stated
        together = np.zeros_like(required)
        for nodes in self.nodes:
            together[np.ix_(nodes, nodes)] = True
        # No domain can show an edge between factors that are never measured together.
        forbidden = forbidden | ~together | ancestors(required).T | np.eye(len(required), dtype=bool)
        for a, b in self.two_headed:
            forbidden[a, b] = forbidden[b, a] = True
        return Prior(required, forbidden, self.uncharged)

    @cached_property
    def stated(self) -> tuple[Mask, Mask]:
        """The edges that the user requires, and those that the user forbids."""
        size = len(self.names)
        required, forbidden = np.zeros((2, size, size), dtype=bool)
        for cfa, nodes in zip(self.cfas, self.nodes, strict=True):
            node = dict(zip(cfa.model.nodes, nodes, strict=True))
            for term in cfa.model.with_op("~"):
                if term.value == 0:
                    forbidden[node[term.lhs], node[term.rhs]] = True
                elif self.with_required:
                    required[node[term.lhs], node[term.rhs]] = True
            for a, b in (*cfa.model.ruled_out, *self._links_in(cfa.model)):
                forbidden[node[a], node[b]] = forbidden[node[b], node[a]] = True
        tier = self._tier_of_nodes()
        forbidden |= (tier[:, None] < tier) | self.exogenous[:, None]
        for effect, cause in np.argwhere(required & forbidden):
            raise PylinaError(
                f"'{self.names[effect]} ~ {self.names[cause]}' is required, but the tiers, exogenous or another line "
                "forbid it. Remove one of the two."
            )
        if (looped := np.diag(ancestors(required))).any():
            raise PylinaError(
                f"The required edges form a cycle through {listed(sorted(np.array(self.names)[looped]))}. "
                "The graph must be acyclic: remove one '~'."
            )
        return required, forbidden

    def _tier_of_nodes(self) -> Floats:
        """Per node, its tier. A tier may call a node by its shared name, or by its name in any domain."""
        known = {name: k for k, name in enumerate(self.names)}
        for cfa, nodes in zip(self.cfas, self.nodes, strict=True):
            known = {**dict(zip(cfa.model.nodes, nodes.tolist(), strict=True)), **known}
        tier = np.full(len(self.names), np.nan)  # a node in no tier is unconstrained
        for level, members in enumerate(self.tiers):
            for name in expanded(members, known):
                if name not in known:
                    raise PylinaError(f"'{name}' in tiers is not a factor or a covariate.{suggestion(name, known)}")
                if tier[known[name]] < level:
                    raise PylinaError(f"'{name}' is in two tiers. Keep it in one.")
                tier[known[name]] = level
        return tier


@dataclass(frozen=True)
class LearnedGraph:
    """A graph, with the problem that it answers and the search that found it."""

    problem: Problem  # MD-LiNA's optimiser may have revised its alignment
    graph: Graph
    search: Search  # with the graphs scored so far

    def case(self, labels: Sequence[Label]) -> Case:
        """What `evidence` needs to judge the graph."""
        problem = self.problem
        return Case(
            self.graph,
            self.search,
            problem.names,
            problem.exogenous,
            problem.two_headed,
            problem.stated_links,
            labels,
            problem.measured,
            problem.item_faults,
            problem.nodes,
            problem.series,
            small_domains.standing_alone(problem.domains),
        )
