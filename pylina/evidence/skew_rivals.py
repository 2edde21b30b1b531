"""Set each arrow against the other explanations of its two ends' skew and tails."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pylina.base.types import Floats
from pylina.evidence import pair_tables
from pylina.evidence.case import Case
from pylina.evidence.disturbances import Disturbances
from pylina.evidence.rivals import Edge
from pylina.structure.pairwise import explanations
from pylina.structure.pairwise.cross_table import CrossTable
from pylina.structure.pairwise.marginal_likelihood import Fitted, fit, fit_one_source

# The share of a study's links that a rival explains has a Beta prior with both parameters at this. It lies mostly near
# 0 or 1, since what bends one scale or selects one sample acts on the whole study.
CONCENTRATION = 0.25

# Each rival, in the words of a verdict's reason.
RIVALS: dict[str, Callable[[CrossTable], Fitted]] = {
    "a subgroup or a selected sample": fit_one_source,
    "bent scales": lambda table: fit(table, explanations.bent_scales(table)),
    "the reversed arrow with a curved effect": lambda table: fit(table, explanations.curved_reverse(table)),
    "the reversed arrow with uneven spread": lambda table: fit(table, explanations.uneven_reverse(table)),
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


def contests(case: Case, disturbances: Disturbances, edges: Sequence[Edge]) -> SkewContests:
    """Each domain has its own densities, so the domains' leads add up."""
    leads = np.zeros((len(edges), len(RIVALS) + 1))
    for k, edge in enumerate(edges):
        for m, cause, effect in disturbances.ends(*edge):
            leads[k] += _leads(pair_tables.of_edge(case, m, cause, effect, disturbances.inflation[m]))
    alone, over_unstructured = leads[:, :-1], leads[:, -1]
    by_edge = {
        edge: Leads(alone[k], alone[k] + log_odds(np.delete(alone, k, axis=0)), float(over_unstructured[k]))
        for k, edge in enumerate(edges)
    }
    return SkewContests(by_edge, log_odds(alone))


def _leads(table: CrossTable) -> Floats:
    arrow = fit(table, explanations.arrow(table))
    others = [fit_rival(table) for fit_rival in RIVALS.values()]
    others.append(fit(table, explanations.unstructured(table), start=arrow.parameters))
    return arrow.log_marginal - np.array([other.log_marginal for other in others])


def log_odds(leads: Floats) -> Floats:
    """Per rival, the log odds that a further link obeys the paper's model, given the `leads` (links, rivals) of others.

    Each link obeys it with probability π, so a link with the lead d has the likelihood `π exp(d) + 1 - π`. The odds
    are those of the posterior mean of π. With no other link they are even, and k clear ones give `(k + a) / a`.
    """
    if not len(leads):
        return np.zeros(leads.shape[1])
    shares = special.betaincinv(CONCENTRATION, CONCENTRATION, (np.arange(200) + 0.5) / 200)
    log_likelihoods = np.logaddexp(np.log(shares) + leads[..., None], np.log1p(-shares)).sum(axis=0)
    return special.logit(special.softmax(log_likelihoods, axis=-1) @ shares)
