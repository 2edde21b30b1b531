"""Set each arrow against the other explanations of its two ends' skew and tails."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from scipy import special

from pylina.base.types import Floats
from pylina.evidence import edge_rows
from pylina.evidence.case import Case
from pylina.evidence.disturbances import Disturbances
from pylina.evidence.faults import improper_group
from pylina.evidence.rivals import Edge
from pylina.evidence.thresholds import CLEAR_LEAD, STRICT_LEVEL
from pylina.structure.pairwise.candidates import Candidates, Explanation, LogMarginals
from pylina.structure.pairwise.cross_table import CrossTable
from pylina.structure.pairwise.pair_rows import LikelihoodRows, Rows, ScoreRows, bundled

# The share of a study's links that a rival explains has a Beta prior with both parameters at this. It lies mostly near
# 0 or 1, since what bends one scale or selects one sample acts on the whole study.
CONCENTRATION = 0.25
_SHARES = special.betaincinv(CONCENTRATION, CONCENTRATION, (np.arange(200) + 0.5) / 200)  # that prior's quantiles

# Each rival, in the words of a verdict's reason.
_ONE_SOURCE, _BENT_SCALES = "a subgroup or a selected sample", "nonlinear scales"
RIVALS: dict[str, Explanation] = {
    _ONE_SOURCE: Candidates.one_source,
    _BENT_SCALES: Candidates.bent_scales,
    "the reversed arrow with a nonlinear effect": Candidates.curved_reverse,
    "the reversed arrow with heteroscedasticity": Candidates.uneven_reverse,
}


@dataclass(frozen=True)
class Leads:
    """By how much an arrow's log marginal likelihood exceeds each rival's, in the order of `RIVALS`."""

    alone: Floats
    in_study: Floats  # with the log odds that the study's other links give the paper's model over that rival
    over_unstructured: float  # over a density with no structure, which holds the arrow as a special case


@dataclass(frozen=True)
class SkewContests:
    leads: dict[Edge, Leads]
    study_odds: Floats  # per rival, the log odds that all the links together give the paper's model over it

    @property
    def shapes_have_direction(self) -> bool:
        """Whether the links together favour the paper's model over the two rivals that have no direction."""
        odds = dict(zip(RIVALS, self.study_odds, strict=True))
        return bool(min(odds[_ONE_SOURCE], odds[_BENT_SCALES]) > 0)


def contests(case: Case, disturbances: Disturbances, edges: Sequence[Edge]) -> SkewContests:
    leads = _leads(case, disturbances, edges)
    alone, over_unstructured = leads[:, :-1], leads[:, -1]
    by_edge = {
        edge: Leads(alone[k], alone[k] + log_odds(np.delete(alone, k, axis=0)), float(over_unstructured[k]))
        for k, edge in enumerate(edges)
    }
    return SkewContests(by_edge, log_odds(alone))


def _proper_ends(case: Case, disturbances: Disturbances, edge: Edge) -> list[tuple[int, int, int]]:
    """Each domain that has the edge and a proper solution for its ends, with their columns."""
    return [end for end in disturbances.ends(*edge) if not improper_group(case, case.alone[end[0]], *edge)]


def _rows_by_kind(case: Case, disturbances: Disturbances, edge: Edge) -> list[list[Any]]:
    """The rows of the domains with continuous scores, and of the others."""
    ends = _proper_ends(case, disturbances, edge)
    by_domain = [edge_rows.of_edge(case, m, cause, effect, disturbances.inflation[m]) for m, cause, effect in ends]
    return [[rows for rows in by_domain if isinstance(rows, kind)] for kind in (ScoreRows, LikelihoodRows)]


def _leads(case: Case, disturbances: Disturbances, edges: Sequence[Edge]) -> Floats:
    """(edges, rivals + 1): each arrow's lead over each rival, and then over no structure.

    Bundles of domains are quick, but they average away what departs from the arrow differently in each domain. So they
    can only refute an arrow, and one that beats every rival there must do so domain by domain too. That is slow, so
    the likeliest ways to fail are tried first.
    """
    others = [*RIVALS.values(), Candidates.unstructured]
    in_bundles = _Tables(list(map(bundled, _rows_by_kind(case, disturbances, edge))) for edge in edges)
    all_leads = np.column_stack([in_bundles.leads_over(other) for other in others])
    for edge, leads, domain_count in zip(edges, all_leads, in_bundles.domain_counts, strict=True):
        if leads.min() <= 0 or domain_count == len(_proper_ends(case, disturbances, edge)):
            continue
        if disturbances.dependence(*edge).pvalue < STRICT_LEVEL:
            leads[-1] = 0.0
            continue
        in_domains = _Tables([_rows_by_kind(case, disturbances, edge)])
        for k in (-1, *np.argsort(leads[:-1])):
            leads[k] = min(leads[k], in_domains.leads_over(others[k])[0])
            if leads[k] <= 0:
                break
    return all_leads


class _Tables:
    """The cross tables of some edges. With several domains of one kind, an edge has one for each and one for all."""

    def __init__(self, by_edge: Iterable[list[list[Any]]]) -> None:
        """Each edge has the rows of its domains, by kind. Only one edge's rows are held at a time."""
        self.domain_counts: list[int] = []
        self._edges_of_alone: list[int] = []
        self._several: list[tuple[int, slice, float]] = []  # the edge, its tables with the pooled one last, its cost
        alone: list[CrossTable] = []
        several: list[CrossTable] = []
        for edge, by_kind in enumerate(by_edge):
            self.domain_counts.append(sum(map(len, by_kind)))
            for by_domain in by_kind:
                if len(by_domain) == 1:
                    self._edges_of_alone.append(edge)
                    alone.append(by_domain[0].table())
                elif by_domain:
                    first = len(several)
                    several += [rows.table() for rows in (*by_domain, by_domain[0].pooled(by_domain))]
                    self._several.append((edge, slice(first, len(several)), _cost_of_pooling(by_domain)))
        self._of_alone, self._of_several = LogMarginals(alone), LogMarginals(several)

    def leads_over(self, other: Explanation) -> Floats:
        return self._evidence(Candidates.arrow) - self._evidence(other)

    def _evidence(self, explanation: Explanation) -> Floats:
        """Per edge, its log marginal likelihood, up to a constant that all explanations share.

        It may have a density per domain, or one for all, whichever suits it better. Otherwise many small domains would
        hide a departure that they share, since each would be charged for it. The two are compared by what each gains
        over Gaussian data.
        """
        totals = np.zeros(len(self.domain_counts))
        np.add.at(totals, self._edges_of_alone, self._of_alone.of(explanation))
        gains = self._of_several.of(explanation) - self._of_several.of(Candidates.gaussian)
        for edge, tables, cost in self._several:
            *separate, pooled = gains[tables]
            totals[edge] += max(sum(separate), pooled - cost)
        return totals


def _cost_of_pooling(by_domain: Sequence[Rows]) -> float:
    """What one correlation for all domains loses in log-likelihood, beyond BIC's charge for one each.

    Pooled rows with different slopes are a mixture, and that shape must not count for any explanation. The loss is
    `Σ n (z - z̄)² / 2`, for Fisher's z of each correlation.
    """
    sizes = np.array([rows.weights.sum() for rows in by_domain]) + 1e-9
    z = np.arctanh(np.clip([rows.correlation for rows in by_domain], -0.999, 0.999))
    loss = sizes @ (z - np.average(z, weights=sizes)) ** 2 / 2
    return max(float(loss - (len(sizes) - 1) * np.log1p(sizes.mean()) / 2), 0.0)


def are_scales_bent(case: Case, disturbances: Disturbances, edges: Sequence[Edge]) -> bool:
    """Whether bent scales explain the `edges` together clearly better than arrows, or densities with no structure."""
    bundles = (bundled(by_domain) for edge in edges for by_domain in _rows_by_kind(case, disturbances, edge))
    marginals = LogMarginals([rows.table() for rows in chain.from_iterable(bundles)])
    best_other = np.maximum(marginals.of(Candidates.arrow), marginals.of(Candidates.unstructured))
    return bool(np.sum(marginals.of(Candidates.bent_scales) - best_other) > CLEAR_LEAD)


def log_odds(leads: Floats) -> Floats:
    """Per rival, the log odds that a further link obeys the paper's model, given the `leads` (links, rivals) of others.

    Each link obeys it with probability π, so a link with the lead d has the likelihood `π exp(d) + 1 - π`. The odds
    are those of the posterior mean of π. With no other link they are even, and k clear ones give `(k + a) / a`.
    """
    if not len(leads):
        return np.zeros(leads.shape[1])
    log_likelihoods = np.logaddexp(np.log(_SHARES) + leads[..., None], np.log1p(-_SHARES)).sum(axis=0)
    return special.logit(special.softmax(log_likelihoods, axis=-1) @ _SHARES)
