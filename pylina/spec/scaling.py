"""Decide what sets each factor's scale, so that a model means what it means to `lavaan::cfa`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from pylina.base.errors import listed
from pylina.spec.model import Model, Term


def linked_groups(names: Iterable[str], links: Iterable[Iterable[str]]) -> list[list[str]]:
    """Partition names, in their order, so that the names of each link fall in one group."""
    group_of = {name: k for k, name in enumerate(names)}
    for link in links:
        merged = {group_of[name] for name in link}
        group_of = {name: min(merged) if k in merged else k for name, k in group_of.items()}
    return [[name for name in group_of if group_of[name] == k] for k in dict.fromkeys(group_of.values())]


def by_label(terms: Iterable[Term]) -> list[list[Term]]:
    """The labelled terms, in one list for each label."""
    groups: dict[str, list[Term]] = {}
    for term in terms:
        if term.label is not None:
            groups.setdefault(term.label, []).append(term)
    return list(groups.values())


def linked_factors(factors: Iterable[str], terms: Iterable[Term]) -> list[list[str]]:
    """Factors whose loadings share a label also share a scale."""
    return linked_groups(factors, ([t.lhs for t in same] for same in by_label(t for t in terms if t.op == "=~")))


def explicit_terms(model: Model) -> list[Term]:
    """The measurement terms with nothing left to defaults: a term is free unless it has a value.

    Every factor and item gets a variance term. A factor with no constraint on its loadings has variance 1.
    Otherwise lavaan's rule applies, that the first loading is 1, unless it is written `NA*` or the variance is fixed.
    As in lavaan, a start value on it takes the place of the 1.
    """
    terms = [term for term in model.terms if _is_measurement(term, model)]
    terms = _without_lone_labels([replace(t, label=None) if model.is_structural(t) else t for t in terms])
    terms += _default_variances(terms, model)
    variance_at = {term.lhs: k for k, term in enumerate(terms) if term.op == "~~" and term.lhs == term.rhs}

    for factor in model.latent:
        loadings_at = [k for k, term in enumerate(terms) if term.op == "=~" and term.lhs == factor and term.value != 0]
        first = terms[loadings_at[0]]
        # The variance of a lower factor's disturbance may well be 0, and so cannot set its scale.
        constrained = any(terms[k].value or terms[k].label for k in loadings_at) or first.start or factor in model.lower
        if constrained and not terms[variance_at[factor]].value and first.value is None and not first.free:
            terms[loadings_at[0]] = replace(first, value=first.start or 1.0, start=None)
    terms = _with_fixed_labels_as_values(terms)

    # One fixed value sets the scale of all the factors that labels link, and a second would constrain the model.
    for group in linked_factors(model.latent, terms):
        if not any(term.lhs in group and term.value for term in terms):
            terms[variance_at[group[0]]] = Term(group[0], "~~", group[0], value=1.0)
    return [replace(term, free=False) if term.free else term for term in terms]


def _without_lone_labels(terms: list[Term]) -> list[Term]:
    """A label that is used once constrains nothing."""
    uses = Counter(term.label for term in terms)
    return [replace(term, label=None) if term.label and uses[term.label] == 1 else term for term in terms]


def _default_variances(terms: list[Term], model: Model) -> list[Term]:
    """The variance terms that `terms` lack. As in lavaan, a factor's only indicator has no error."""
    with_variance = {term.lhs for term in terms if term.op == "~~" and term.lhs == term.rhs}
    lone_items = {items[0] for items in model.latent.values() if len(items) == 1}
    lone_items = {name for name in lone_items if sum(name in items for items in model.latent.values()) == 1}
    return [
        Term(name, "~~", name, value=0.0 if name in lone_items else None)
        for name in (*model.items, *model.latent)
        if name not in with_variance
    ]


def _with_fixed_labels_as_values(terms: list[Term]) -> list[Term]:
    """A term that shares its label with a fixed one is fixed at that value too."""
    fixed = {term.label: term.value for term in terms if term.label and term.value is not None}
    return [replace(term, value=fixed[term.label], label=None) if term.label in fixed else term for term in terms]


def _is_measurement(term: Term, model: Model) -> bool:
    """The CFA lets all the nodes covary. Only where lavaan's would too does a 0 between two of them belong to it."""
    if term.op == "=~" or (term.op == "~~" and term.lhs in model.items and term.rhs in model.items):
        return True
    if term in model.errors_with_covariates:
        return True
    if term.op != "~~" or term.lhs not in model.latent or term.rhs not in model.latent:
        return False
    effects = {other.lhs for other in model.with_op("~")}
    is_zero = term.value == 0 and not effects & {term.lhs, term.rhs}
    return term.lhs == term.rhs or is_zero or term.lhs in model.lower


def scaling_notes(model: Model) -> list[str]:
    """A note where a fixed variance makes the model differ from lavaan's default reading."""
    freed = [term.lhs for term in _plain_first_loadings(model) if term.lhs in _with_fixed_variance(model)]
    if not freed:
        return []
    return [
        f"The fixed variance of {listed(freed)} sets its scale, so its first loading is free, as with std.lv = TRUE. "
        "By default lavaan would fix that loading at 1 as well. Write 1* or NA* before the first item to choose."
    ]


def _with_fixed_variance(model: Model) -> set[str]:
    return {term.lhs for term in model.with_op("~~") if term.lhs == term.rhs and term.value}


def _plain_first_loadings(model: Model) -> list[Term]:
    """The first loadings that are neither fixed nor freed by the user."""
    first = {term.lhs: term for term in reversed(model.with_op("=~"))}
    return [first[factor] for factor in model.latent if first[factor].value is None and not first[factor].free]


def lavaan_markers(model: Model) -> list[Term]:
    """The loadings that are 1 by default."""
    return [term for term in _plain_first_loadings(model) if term.lhs not in _with_fixed_variance(model)]


def stated_terms(models: Sequence[Model]) -> list[list[Term]]:
    """Per domain, the measurement terms as written, but with each first loading fixed or freed as it is in the fit."""
    by_domain = []
    for model, borrowed in zip(models, borrowed_scales(models), strict=True):
        first = {term.lhs: term for term in reversed(model.with_op("=~"))}
        unscaled = model.latent.keys() - _scaled(model) - borrowed
        markers = [first[group[0]] for group in linked_factors(model.latent, model.terms) if group[0] in unscaled]
        markers += lavaan_markers(model)
        terms = [term for term in model.terms if _is_measurement(term, model)]
        terms = [replace(term, value=term.start or 1.0, free=False) if term in markers else term for term in terms]
        by_domain.append([replace(t, free=True) if t in first.values() and t.value is None else t for t in terms])
    return by_domain


def _scaled(model: Model) -> set[str]:
    """The factors whose scale is set within this model."""
    anchors = {term.lhs for term in model.with_op("=~") if term.value} | _with_fixed_variance(model)
    anchors |= {term.lhs for term in _plain_first_loadings(model)}
    groups = linked_factors(model.latent, model.terms)
    return {factor for group in groups if anchors.intersection(group) for factor in group}


def borrowed_scales(models: Sequence[Model]) -> list[set[str]]:
    """Per domain, the factors that nothing scales there, but something does in another, as with `f ~~ c(1, NA)*f`.

    In lavaan, equal loadings carry the scale over.
    """
    scaled = [_scaled(model) for model in models]
    anywhere = set().union(*scaled)
    return [anywhere.intersection(model.latent) - here for model, here in zip(models, scaled, strict=True)]


def scales(model: Model) -> dict[str, Term]:
    """The term that sets each factor's unit in lavaan: a fixed loading, a fixed variance, or a first loading of 1."""
    all_loadings = [term for term in explicit_terms(model) if term.op == "=~" and term.value != 0]
    by_factor = {}
    for factor in model.latent:
        loadings = [term for term in all_loadings if term.lhs == factor]
        variance = [term for term in model.with_op("~~") if term.lhs == term.rhs == factor and term.value]
        fixed = (term for term in [*loadings, *variance] if term.value)
        by_factor[factor] = next(fixed, replace(loadings[0], value=1.0))
    return by_factor
