"""Decide what sets each factor's scale, so that a model means what it means to `lavaan::cfa`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from pylina.spec.model import Model, Term


def linked_groups(names: Iterable[str], links: Iterable[Iterable[str]]) -> list[list[str]]:
    """Partition names, in their order, so that the names of each link fall in one group."""
    group_of = {name: k for k, name in enumerate(names)}
    for link in links:
        merged = {group_of[name] for name in link}
        group_of = {name: min(merged) if k in merged else k for name, k in group_of.items()}
    return [[name for name in group_of if group_of[name] == k] for k in dict.fromkeys(group_of.values())]


def by_label(terms: Iterable[Term]) -> list[list[Term]]:
    found: dict[str, list[Term]] = {}
    for term in terms:
        if term.label is not None:
            found.setdefault(term.label, []).append(term)
    return list(found.values())


def linked_factors(factors: Iterable[str], terms: Iterable[Term]) -> list[list[str]]:
    """Factors whose loadings share a label also share a scale."""
    return linked_groups(factors, ([t.lhs for t in same] for same in by_label(t for t in terms if t.op == "=~")))


def explicit_terms(model: Model) -> list[Term]:
    """The measurement terms with nothing left to defaults: a term is free unless it has a value.

    Every factor and item gets a variance term. A factor with no constraint on its loadings has variance 1.
    Otherwise lavaan's rule applies, that the first loading is 1, unless it is written `NA*` or the variance is fixed.
    """
    terms = [term for term in model.terms if term.op != "~"]
    uses = Counter(term.label for term in terms)
    terms = [replace(term, label=None) if uses[term.label] == 1 else term for term in terms]
    with_variance = {term.lhs for term in terms if term.op == "~~" and term.lhs == term.rhs}
    lone_items = {items[0] for items in model.latent.values() if len(items) == 1}
    terms += [
        Term(name, "~~", name, value=0.0 if name in lone_items else None)
        for name in (*model.items, *model.latent)
        if name not in with_variance
    ]
    variance = {term.lhs: k for k, term in enumerate(terms) if term.op == "~~" and term.lhs == term.rhs}

    for factor in model.latent:
        own = [k for k, term in enumerate(terms) if term.op == "=~" and term.lhs == factor and term.value != 0]
        first = terms[own[0]]
        constrained = any(terms[k].value or terms[k].label for k in own)
        if constrained and terms[variance[factor]].value is None and first.value is None and not first.free:
            terms[own[0]] = replace(first, value=1.0)

    fixed = {term.label: term.value for term in terms if term.label and term.value is not None}
    terms = [replace(term, value=fixed[term.label], label=None) if term.label in fixed else term for term in terms]

    for group in linked_factors(model.latent, terms):
        if not any(term.lhs in group and term.value for term in terms):
            terms[variance[group[0]]] = Term(group[0], "~~", group[0], value=1.0)
    return [replace(term, free=False) for term in terms]
