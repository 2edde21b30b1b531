"""Check that a parsed model is one that pylina can fit."""

from __future__ import annotations

from collections.abc import Iterator

from pylina.base import limits
from pylina.base.errors import PylinaError, suggestion
from pylina.spec import arithmetic
from pylina.spec.model import Model, Term
from pylina.spec.tokens import mistake


def problems(model: Model, is_whole: bool) -> list[PylinaError]:
    """Unless the model `is_whole`, some lines could not be read, and a name that seems unknown may be theirs."""
    if not model.latent:
        if not is_whole:
            return []
        line = model.terms[0].line if model.terms else 0
        return [mistake(line, "The model has no factor. Define one with '=~', as in 'f =~ x1 + x2 + x3'.")]
    limits.enforce("items", len(model.items))
    limits.enforce("factors and covariates", len(model.variables))
    by_line = [(term.line, _CHECKS[term.op](term, model)) for term in model.terms if term.op in _CHECKS]
    by_line += _label_problems(model)
    if is_whole:
        by_line += [(term.line, _unknown_name(term, model)) for term in model.with_op("~~")]
        by_line += _definition_problems(model)
    return [mistake(line, problem) for line, problem in by_line if problem]


def _text(term: Term) -> str:
    return f"{term.lhs} {term.op} {term.rhs}"


def _loading_problem(term: Term, model: Model) -> str | None:
    if term.lhs == term.rhs:
        return f"'{term.lhs}' names both a factor and its item. Give the factor another name."
    if term.rhs in model.latent and term.lhs in model.lower:
        return f"Third-order factors are not supported: '{term.lhs}' both measures a factor and is measured by one."
    if not model.latent[term.lhs]:
        return f"Every loading of '{term.lhs}' is fixed at 0. Give it at least one item."
    return None


def _covariance_problem(term: Term, model: Model) -> str | None:
    if term.lhs == term.rhs:
        if term.value is not None and (term.value < 0 or (term.value == 0 and term.lhs in model.factors)):
            return f"The variance of '{term.lhs}' cannot be fixed at {term.value:g}."
        if term.value is not None and term.lhs in model.covariates:
            return f"'{term.lhs}' is observed, so its variance is free. For a known error, make it a factor's item."
        return None
    sides = {term.lhs, term.rhs}
    required = [{t.lhs, t.rhs} for t in model.with_op("~") if t.value != 0]
    if term.value != 0 and sides & set(model.variables) and sides & set(model.items):
        return f"An item's error cannot covary with a factor or covariate ('{_text(term)}'). Use a cross-loading."
    if not model.is_between_variables(term) or term.value == 0:
        return None
    if term.value is not None:
        return f"'{_text(term)}' can be free, or fixed at 0 to rule out a link, but not at {term.value:g}."
    if len(sides & set(model.lower)) == 1:
        return f"A factor that measures a higher one can covary only with another such factor. Remove '{_text(term)}'."
    if sides in required:
        return f"'{_text(term)}' cannot be told from the arrow between the same two. Remove one of them."
    return None


def _unknown_name(term: Term, model: Model) -> str | None:
    known = (*model.items, *model.variables)
    for name, other in ((term.lhs, term.rhs), (term.rhs, term.lhs)):
        if name not in known and other in model.items:
            return f"'{name}' in '{_text(term)}' is not an item of any factor.{suggestion(name, model.items)}"
    return None


def _regression_problem(term: Term, model: Model) -> str | None:
    if term.lhs == term.rhs:
        return f"'{term.lhs}' cannot cause itself. Remove '{_text(term)}'."
    if term.value:
        return f"An effect cannot be fixed at {term.value:g}. Write 'b ~ a' to require it, or 'b ~ 0*a' to forbid it."
    for name in (term.lhs, term.rhs):
        if name in model.items:
            return f"'{name}' is an item, so it cannot also be a node of the graph. Use its factor in '~'."
        if name in model.lower:
            return f"'{name}' measures a higher factor, which is the node of the graph. Use that one in '~'."
    return None


_CHECKS = {"=~": _loading_problem, "~~": _covariance_problem, "~": _regression_problem}


def _is_structural(term: Term, model: Model) -> bool:
    """Whether the term belongs to the structural model, which is the graph, and not to the measurement model."""
    return term.op == "~" or (term.op == "~~" and term.lhs not in model.items)


def _label_problems(model: Model) -> Iterator[tuple[int, str]]:
    first_use: dict[str, Term] = {}
    fixed: dict[str, float] = {}
    for term in (term for term in model.terms if term.label is not None):
        label = str(term.label)
        other = first_use.setdefault(label, term)
        if other is not term and (_is_structural(term, model) or _is_structural(other, model)):
            what = "effects, and on the variances and covariances of factors,"
            yield term.line, f"Equality labels on {what} are not supported. Use '{label}' only once."
        elif other.op != term.op:
            yield term.line, f"'{label}' labels both a loading and a (co)variance. Use two labels."
        elif term.value is not None and fixed.setdefault(label, term.value) != term.value:
            yield term.line, f"'{label}' is fixed at two different values. Keep one."


def _definition_problems(model: Model) -> Iterator[tuple[int, str]]:
    """Try each ':=' line with every label at 1. A line may use the parameters that earlier ones define."""
    known = dict.fromkeys(model.labelled, 1.0)
    for term in model.with_op(":="):
        try:
            arithmetic.evaluate(term.rhs, known)
        except PylinaError as error:
            yield term.line, str(error)
        if term.lhs in known:
            yield term.line, f"'{term.lhs}' is already a label. Give the defined parameter another name."
        known[term.lhs] = 1.0
