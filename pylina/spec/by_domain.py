"""Hand the entries of `c()` to the domains, and say what labels ask the domains to share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence

from pylina.base.errors import Alert, counted, listed
from pylina.base.types import Label
from pylina.spec import arithmetic
from pylina.spec.model import Model, Term
from pylina.spec.scaling import lavaan_markers, scales
from pylina.spec.tokens import mistake


def assigned(
    model: Model, labels: Sequence[Label], first_rows: Sequence[int] | None = None
) -> tuple[list[Model], list[str]]:
    """A model for each of the `labels`, and a note on who got what.

    As in lavaan, the entries go to the groups in the order of their `first_rows` in the data. Without those, the order
    of the `labels` is one that the user gave.
    """
    if not model.by_domain:
        return [model] * len(labels), []
    if len(model.by_domain) != len(labels):
        cure = "Pass group=, or write one modifier in place of c()."
        if len(labels) > 1:
            cure = f"Give it one for each of {listed(labels)}."
        raise mistake(
            model.vector_line,
            f"c() has {len(model.by_domain)} entries, but the data have {counted(len(labels), 'domain')}. {cure}",
        )
    order = list(range(len(labels)))
    if first_rows is not None:
        order.sort(key=first_rows.__getitem__)
    models = [model.by_domain[order.index(m)] for m in range(len(labels))]
    by_parameter = zip(*(each.terms for each in model.by_domain), strict=True)
    example = next((same for same in by_parameter if len(set(same)) > 1), None)
    if example is None:
        return models, []
    shares = [f"domain '{labels[m]}' has {term.with_modifiers}" for m, term in zip(order, example, strict=True)]
    basis = "as they first appear in the data, as in lavaan" if first_rows is not None else "in the order given"
    note = f"The entries of c() go to the domains {basis}. So {listed(shares)}."
    if order == sorted(order):
        return models, [note]
    cure = "fit.model has each domain's model by name, and passing that as the model holds for any order of the rows."
    return models, [Alert(f"{note} Sorting the rows by group would change this. {cure}")]


def equal_across(models: Sequence[Model]) -> list[Term]:
    """The free terms that a label asks to be equal in different domains."""
    holders = Counter(label for model in models for label in {term.label for term in model.terms} if label)
    terms: dict[Term, None] = {}
    for model in dict.fromkeys(models) if holders else ():
        free = [term for term in model.terms if holders[term.label or ""] > 1 and term.value is None]
        terms |= dict.fromkeys(term for term in free if term not in lavaan_markers(model))
    return list(terms)


def reason_to_keep_apart(models: Sequence[Model], is_forced: bool) -> str | None:
    """Why the domains must not share a measurement model, if the syntax says so.

    A ':=' that compares them means what it does in lavaan, where nothing is equal unasked. So they then share only if a
    label asks for it, or if that `is_forced` by invariance='metric'.
    """
    # The size of such a covariance depends on the graph, which the shared model is fitted without.
    if len(models) > 1 and (tied := [term for model in models for term in model.errors_with_covariates]):
        return f"'{tied[0].text}' ties an item to a node"
    labels: dict[str, set[str | None]] = {}
    for model in models:
        for term in model.terms:
            labels.setdefault(term.text, set()).add(term.label)
    if all(len(each) == 1 for each in labels.values()):
        return None
    separate = [(model, term) for model in models for term in model.terms if term.label and len(labels[term.text]) > 1]
    for model, term in separate:
        if _is_of_measurement(term, model) and term.value is None and term not in lavaan_markers(model):
            return f"'{term.text}' has a label for each domain"
    used = {name for model in models for term in model.with_op(":=") for name in arithmetic.names(term.rhs)}
    asks_to_share = any(_is_of_measurement(term, models[0]) for term in equal_across(models))
    if not (is_forced or asks_to_share) and any(term.label in used for _, term in separate):
        return "':=' compares them"
    return None


def _is_of_measurement(term: Term, model: Model) -> bool:
    return not model.is_structural(term) or term.lhs in (*model.lower, *model.background)


def is_freed(term: Term, model: Model, freed: Collection[tuple[str, str]]) -> bool:
    """Whether a shared model lets the term differ in lavaan's units. `freed` holds its (item, parameter) pairs."""
    parameters = {parameter for _, parameter in freed}
    if "unit of each" in parameters:
        return True
    if term.lhs != term.rhs and {(term.lhs, "sign"), (term.rhs, "sign")} & set(freed):
        return True
    if term.op == "=~":
        scale = scales(model)[term.lhs]
        if (scale.rhs, "sign") in freed:
            return True
        # Sharing frees the factors' variances, so one that is fixed gives each domain a unit of its own.
        return scale.op == "~~" or (term.rhs, "loading") in freed or (scale.rhs, "loading") in freed
    names = {term.lhs} if term.lhs == term.rhs else {term.text, f"{term.rhs} ~~ {term.lhs}"}
    return "unit" in parameters or any(item in names and "variance" in parameter for item, parameter in freed)


def notes(models: Sequence[Model], freed: Sequence[Collection[tuple[str, str]] | None], invariance: str) -> list[str]:
    """What became of the labels. `freed` is as in `is_freed`, per domain; None for one that shares nothing."""
    lines = _definition_notes(models)
    if invariance == "auto" and (reason := reason_to_keep_apart(models, is_forced=False)):
        lines.append(f"As in lavaan, each domain has a measurement model of its own, since {reason}.")
    all_share, pairs = None not in freed, {pair for each in freed for pair in each or ()}
    unequal = [
        term
        for term in equal_across(models)
        if not (all_share and _is_of_measurement(term, models[0]))
        or any(is_freed(term, model, pairs) for model in models if term in model.terms)
    ]
    if not unequal:
        return lines
    texts = listed(f"'{term.with_modifiers}'" for term in unequal)
    note = (
        f"A label that several domains have asks for equal values. That was not imposed on {texts}, so each domain has "
        "its own, and the model may fit better than in lavaan. to_lavaan() keeps the labels."
    )
    if any(model.with_op(":=") for model in models):
        note += " In ':=' such a label stands for the mean over the domains."
    return [*lines, Alert(note) if models[0].vector_line else note]


def _definition_notes(models: Sequence[Model]) -> list[str]:
    """A name has one value in a fit, so of several domains' definitions of it the last one counts."""
    definitions = [term for model in models for term in model.with_op(":=")]
    last = {term.lhs: term for term in definitions}
    clashing = dict.fromkeys(term.lhs for term in definitions if term != last[term.lhs])
    return [
        Alert(
            f"The domains define '{name}' differently, and only '{last[name].text}' is reported. Give each definition "
            "a name of its own."
        )
        for name in clashing
    ]
