"""Check that a parsed model is one that pylina can fit."""

from __future__ import annotations

from pylina.base import limits
from pylina.base.errors import suggestion
from pylina.spec.model import Model, Term
from pylina.spec.tokens import mistake


def validate(model: Model) -> None:
    if not model.factors:
        raise mistake(model.terms[0].line, "The model has no factor. Define one with '=~', as in 'f =~ x1 + x2 + x3'.")
    limits.enforce("items", len(model.items))
    limits.enforce("factors and covariates", len(model.nodes))
    seen: dict[tuple[str, ...], Term] = {}
    for term in model.terms:
        sides = sorted((term.lhs, term.rhs)) if term.op == "~~" else (term.lhs, term.rhs)
        earlier = seen.setdefault((term.op, *sides), term)
        if earlier is not term:
            raise mistake(term.line, f"'{_shown(term)}' is already on line {earlier.line}. Keep one of them.")
        if problem := _CHECKS[term.op](term, model):
            raise mistake(term.line, problem)
    _check_labels(model)


def _shown(term: Term) -> str:
    return f"{term.lhs} {term.op} {term.rhs}"


def _loading(term: Term, model: Model) -> str | None:
    if term.lhs == term.rhs:
        return f"'{term.lhs}' names both a factor and its item. Give the factor another name."
    if term.rhs in model.clusters:
        return f"Second-order factors are not supported: '{term.rhs}' is itself a factor. Remove '{_shown(term)}'."
    if not model.clusters[term.lhs]:
        return f"Every loading of '{term.lhs}' is fixed at 0. Give it at least one item."
    return None


def _covariance(term: Term, model: Model) -> str | None:
    if term.lhs == term.rhs and term.value is not None and term.value < 0:
        return f"The variance of '{term.lhs}' cannot be fixed below 0."
    if term.lhs == term.rhs and term.lhs in model.clusters:
        if term.label or term.value == 0:
            return f"A factor's variance can be free or fixed above 0, and cannot be labelled: '{_shown(term)}'."
        return None
    for name in (term.lhs, term.rhs):
        if name in model.nodes:
            return (
                f"'~~' between factors or covariates is not supported ('{_shown(term)}'): the graph explains how "
                "they covary. Remove it, or rule out an arrow with 'b ~ 0*a'."
            )
        if name not in model.items:
            return f"'{name}' in '{_shown(term)}' is not an item of any factor.{suggestion(name, model.items)}"
    return None


def _regression(term: Term, model: Model) -> str | None:
    if term.lhs == term.rhs:
        return f"'{term.lhs}' cannot cause itself. Remove '{_shown(term)}'."
    if term.value:
        return f"An effect cannot be fixed at {term.value:g}. Write 'b ~ a' to require it, or 'b ~ 0*a' to forbid it."
    for name in (term.lhs, term.rhs):
        if name in model.items:
            return f"'{name}' is an item, so it cannot also be a node of the graph. Use its factor in '~'."
    return None


_CHECKS = {"=~": _loading, "~~": _covariance, "~": _regression}


def _check_labels(model: Model) -> None:
    first_use: dict[str, Term] = {}
    fixed: dict[str, float] = {}
    for term in model.terms:
        if term.label is None:
            continue
        other = first_use.setdefault(term.label, term)
        if other is not term and "~" in (term.op, other.op):
            raise mistake(term.line, f"Equality labels on effects are not supported. Use '{term.label}' only once.")
        if other.op != term.op:
            raise mistake(term.line, f"'{term.label}' labels both a loading and a (co)variance. Use two labels.")
        if term.value is not None and fixed.setdefault(term.label, term.value) != term.value:
            raise mistake(term.line, f"'{term.label}' is fixed at two different values. Keep one.")
