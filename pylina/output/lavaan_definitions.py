"""Carry a model's labels and ':=' lines into the SEM of the found graph, as far as they mean the same there."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from pylina.base.errors import listed
from pylina.spec import arithmetic
from pylina.spec.model import Model, Term
from pylina.spec.scaling import scales


def with_labels(terms: list[Term], model: Model, fixed_covariates: Collection[str]) -> list[Term]:
    """The SEM's terms with the labels that ':=' may use. The CFA drops those that constrain nothing in it."""
    if not model.with_op(":="):
        return terms
    changed = _with_other_causes(terms, model)
    by_key = {term.parameter: term for term in terms}
    for stated in model.terms:
        is_of_nodes = stated.op == "~~" and model.is_structural(stated)
        if stated.label is None or (is_of_nodes and {stated.lhs, stated.rhs} & changed):
            continue
        if stated.lhs == stated.rhs and stated.lhs not in fixed_covariates:
            by_key.setdefault(stated.parameter, Term(stated.lhs, "~~", stated.lhs))
        term = by_key.get(stated.parameter)
        if term is not None and (term.value != 0 or stated.value == 0):
            by_key[stated.parameter] = replace(term, label=term.label or stated.label)
    return list(by_key.values())


def _with_other_causes(terms: list[Term], model: Model) -> set[str]:
    """The nodes into which the found graph has other arrows than the model states."""
    sem = Model(tuple(terms))
    return {node for node in model.nodes if set(sem.stated_causes(node)) != set(model.stated_causes(node))}


def that_hold(by_domain: Sequence[list[Term]], models: Sequence[Model]) -> tuple[list[Term], list[str]]:
    """The definitions that the SEMs can keep, and a caveat on the others."""
    usable = {term.label for terms in by_domain for term in terms}
    for terms, model in zip(by_domain, models, strict=True):
        written = {term.parameter for term in terms if term.label}
        # A fixed variance becomes that of the disturbance, which changes the unit of the factor's loadings.
        rescaled = [name for name in _with_other_causes(terms, model) if name in model.latent]
        rescaled = [name for name in rescaled if scales(model)[name].op == "~~"]
        usable -= {t.label for t in model.terms if t.parameter not in written or (t.op == "=~" and t.lhs in rescaled)}
    kept, lost = [], []
    for name, term in {term.lhs: term for model in models for term in model.with_op(":=")}.items():
        if usable.issuperset(arithmetic.names(term.rhs)):
            kept.append(term)
            usable.add(name)
        else:
            lost.append(name)
    caveat = (
        f"This syntax lacks the definition of {listed(lost)}, which uses a label that belongs to another domain, or "
        "that would mean something else in the found graph. effects() gives the value."
    )
    return kept, [caveat] if lost else []


def renamed(definitions: list[Term], alias: Mapping[str, str]) -> list[Term]:
    return [replace(term, lhs=alias[term.lhs], rhs=arithmetic.with_names(term.rhs, alias)) for term in definitions]
