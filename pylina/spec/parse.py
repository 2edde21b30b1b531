"""Parse the part of lavaan's model syntax that pylina honours, and refuse the rest by name."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from pylina.base import limits
from pylina.base.errors import PylinaError
from pylina.spec.model import Model, Term
from pylina.spec.tokens import Token, mistake, statements
from pylina.spec.validate import validate

_UNSUPPORTED = {
    "<~": "Formative factors ('<~') are not supported. Use '=~', or add the composite to the data as a covariate.",
    ":=": "Defined parameters (':=') are not supported. Remove the line; total_effects() gives indirect paths.",
    "==": "Constraints ('==') are not supported. To make parameters equal, give them the same label.",
    "<": "Inequality constraints ('<') are not supported. Remove the line.",
    ">": "Inequality constraints ('>') are not supported. Remove the line.",
    "|": "Thresholds ('|') are not supported: items are treated as continuous. Remove the line.",
    "~*~": "Scaling factors ('~*~') are not supported. Remove the line.",
    "%": "The operator '%' is not supported. Remove the line.",
    "<-": "'<-' is R code. Give the model syntax alone, without the assignment and its quotes.",
}


def parse(text: str) -> Model:
    limits.enforce("characters in the model", len(text))
    terms: list[Term] = []
    for statement in statements(text):
        terms += _statement(statement, len(terms))
    if not terms:
        raise PylinaError("The model is empty. Define each factor on a line such as 'stress =~ s1 + s2 + s3'.")
    model = Model(tuple(terms))
    validate(model)
    return model


def _statement(tokens: list[Token], terms_so_far: int) -> list[Term]:
    line = tokens[0].line
    operators = [k for k, token in enumerate(tokens) if token.kind == "op"]
    for token in (tokens[k] for k in operators):
        if token.text in _UNSUPPORTED:
            raise mistake(token.line, _UNSUPPORTED[token.text])
    if not operators:
        shown = " ".join(token.text for token in tokens)[:60]
        raise mistake(line, f"'{shown}' has no operator. Use '=~' for a factor, or '+' to continue the line above.")
    if len(operators) > 1:
        raise mistake(line, "There are two operators in one statement. Start a new line, or separate them with ';'.")
    operator = tokens[operators[0]]
    left = [_left_name(piece) for piece in _split(tokens[: operators[0]], operator, "before")]
    right: dict[str, Term] = {}
    for piece in _split(tokens[operators[0] + 1 :], operator, "after"):
        term = _right_term(piece, operator.text)
        right[term.rhs] = _merged(right[term.rhs], term) if term.rhs in right else term
    limits.enforce("terms in the model", terms_so_far + len(left) * len(right))
    return [replace(term, lhs=name) for name in left for term in right.values()]


def _split(tokens: list[Token], operator: Token, side: str) -> list[list[Token]]:
    if not tokens:
        raise mistake(operator.line, f"A name is missing {side} '{operator.text}'.")
    pieces: list[list[Token]] = [[]]
    for k, token in enumerate(tokens):
        if not token.is_sign("+"):
            pieces[-1].append(token)
        elif not pieces[-1] or k == len(tokens) - 1:
            raise mistake(token.line, "A '+' needs a name on both sides. Add the name or remove the '+'.")
        else:
            pieces.append([])
    return pieces


def _left_name(tokens: list[Token]) -> str:
    if tokens[0].text == "efa" and len(tokens) > 1:
        raise mistake(tokens[0].line, "efa() blocks are not supported. Use find_factors(method='esem').")
    if any(token.is_sign("*") for token in tokens):
        raise mistake(tokens[0].line, "A modifier belongs on the right of the operator.")
    return _name(tokens)


def _name(tokens: list[Token]) -> str:
    first = tokens[0]
    if len(tokens) == 1 and first.kind in ("word", "quoted"):
        return first.text
    shown = " ".join(token.text for token in tokens)[:60]
    if any(token.is_sign(":") for token in tokens):
        raise mistake(first.line, f"Interactions (':') are not supported: '{shown}'. Put such a name in backticks.")
    if any(token.is_sign("`") for token in tokens):
        raise mistake(first.line, "A backtick is not closed.")
    raise mistake(
        first.line,
        f"'{shown}' is not one name. Put '+' between names, and `backticks` around a name with spaces or signs.",
    )


def _right_term(tokens: list[Token], op: str) -> Term:
    line = tokens[0].line
    modifiers: list[dict[str, Any]] = []
    rest: list[Token] = []
    for token in tokens:
        if token.is_sign("*") or token.is_sign("?"):
            modifiers.append(_modifier(rest, token))
            rest = []
        else:
            rest.append(token)
    if not rest:
        raise mistake(line, "A name is missing after '*'.")
    if len(rest) == 1 and rest[0].kind == "number" and rest[0].text == "1":
        raise mistake(line, "Intercepts ('~ 1') are not supported: means play no part in the graph. Remove the term.")
    term = Term("", op, _name(rest), line=line)
    for modifier in modifiers:
        term = _merged(term, Term("", op, term.rhs, line=line, **modifier), repeated=False)
    return term


def _modifier(tokens: list[Token], star: Token) -> dict[str, Any]:
    function = "start" if star.text == "?" else ""
    if len(tokens) > 2 and tokens[-1].is_sign(")"):
        if tokens[0].is_sign("("):
            tokens = tokens[1:-1]
        elif tokens[1].is_sign("("):
            function, tokens = tokens[0].text, tokens[2:-1]
    if function not in ("", "start", "label"):
        cure = "Use a dict of models." if function == "c" else "Use a number, NA, a label or start()."
        raise mistake(star.line, f"The modifier {function}() is not supported. {cure}")
    if len(tokens) == 1:
        kind, text = tokens[0].kind, tokens[0].text
        if kind == "number" and function != "label" and math.isfinite(float(text)):
            return {function or "value": float(text)}
        if (kind, text, function) == ("word", "NA", ""):
            return {"free": True}
        if kind in ("word", "quoted", "string") and text and function != "start":
            return {"label": text}
    shown = " ".join(token.text for token in tokens)[:60]
    raise mistake(star.line, f"'{shown}{star.text}' is not a modifier. Use a number, NA, a label or start(number).")


def _merged(first: Term, second: Term, repeated: bool = True) -> Term:
    """lavaan adds a second modifier by mentioning the name again: `NA*x + a*x`."""
    old, new = _modifiers(first), _modifiers(second)
    both = {**old, **new}
    if repeated and not (old or new):
        raise mistake(second.line, f"'{second.rhs}' is listed twice. Remove one, or correct the name.")
    if any(both[key] != value for key, value in old.items()) or {"value", "free"} <= both.keys():
        raise mistake(second.line, f"'{second.rhs}' has modifiers that contradict each other. Keep one.")
    return replace(first, **both)


def _modifiers(term: Term) -> dict[str, Any]:
    given = {"value": term.value, "free": term.free or None, "label": term.label, "start": term.start}
    return {key: value for key, value in given.items() if value is not None}
