"""Read one statement of lavaan's syntax as terms, and refuse by name what pylina cannot honour."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pylina.base import limits
from pylina.spec import arithmetic
from pylina.spec.model import Term, quoted
from pylina.spec.tokens import Token, mistake

EQUAL_PREFIX = "\0"  # starts a label that equal() gave, until it is looked up
_UNSUPPORTED = {
    "<~": "Formative factors ('<~') are not supported. Use '=~', or add the composite to the data as a covariate.",
    "==": "Constraints ('==') are not supported. To make parameters equal, give them the same label.",
    "<": "Inequality constraints ('<') are not supported. Remove the line.",
    ">": "Inequality constraints ('>') are not supported. Remove the line.",
    "~*~": "Scaling factors ('~*~') are not supported. Remove the line.",
    "%": "The operator '%' is not supported. Remove the line.",
    "<-": "'<-' is R code. Give the model syntax alone, without the assignment and its quotes.",
}


def terms_of(tokens: list[Token]) -> list[Term]:
    """One term for each pair of a name on the left of the statement's operator and a name on its right."""
    line = tokens[0].line
    if len(tokens) > 1 and tokens[1].is_sign(":") and tokens[0].text.lower() in ("level", "group", "block", "class"):
        cure = "Pass cluster= for the graph within clusters, or group= and, where the items differ, a dict of models."
        raise mistake(line, f"'{tokens[0].text.lower()}:' blocks are not supported. {cure}")
    operators = [k for k, token in enumerate(tokens) if token.kind == "op"]
    for token in (tokens[k] for k in operators):
        if token.text in _UNSUPPORTED:
            raise mistake(token.line, _UNSUPPORTED[token.text])
    if not operators:
        excerpt = _excerpt(tokens)
        raise mistake(line, f"'{excerpt}' has no operator. Use '=~' for a factor, or '+' to continue the line above.")
    if len(operators) > 1:
        raise mistake(line, "There are two operators in one statement. Start a new line, or separate them with ';'.")
    position = operators[0]
    before, operator, after = tokens[:position], tokens[position], tokens[position + 1 :]
    left = [_left_name(piece) for piece in _split_at_plus(before, operator, "before")]
    if operator.text == ":=":
        return [Term(name, ":=", _as_arithmetic(after), line=line) for name in left]
    right: dict[str, Term] = {}
    for piece in _split_at_plus(after, operator, "after"):
        term = _right_term(piece, operator.text)
        right[term.rhs] = merged(right[term.rhs], term) if term.rhs in right else term
    limits.enforce("terms in the model", len(left) * len(right))
    return [replace(term, lhs=name) for name in left for term in right.values()]


def _excerpt(tokens: list[Token]) -> str:
    """The start of the tokens' text, for a message."""
    return " ".join(token.text for token in tokens)[:60]


def _as_arithmetic(tokens: list[Token]) -> str:
    """The tokens as arithmetic. Only two names or numbers in a row keep a space, which makes them an error there."""
    text = ""
    for token in tokens:
        word = quoted(token.text) if token.kind in ("quoted", "string") else token.text
        text += f" {word}" if re.search(r"[\w.`]$", text) and re.match(r"[\w.`]", word) else word
    return text


def _outside_parentheses(tokens: list[Token]) -> Iterator[tuple[Token, bool]]:
    """Each token, and whether it stands outside all parentheses."""
    depth = 0
    for token in tokens:
        depth += token.is_sign("(") - token.is_sign(")")
        yield token, depth <= 0


def _split_at_plus(tokens: list[Token], operator: Token, side: str) -> list[list[Token]]:
    """The summands on one side of the operator. `side` is 'before' or 'after', for the message."""
    if not tokens:
        raise mistake(operator.line, f"A name is missing {side} '{operator.text}'.")
    pieces: list[list[Token]] = [[]]
    for k, (token, is_outside) in enumerate(_outside_parentheses(tokens)):
        if not (token.is_sign("+") and is_outside):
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
    """The one name that the tokens must be, or an error that says why they are none."""
    first = tokens[0]
    if len(tokens) == 1 and first.kind in ("word", "quoted"):
        return first.text
    excerpt = _excerpt(tokens)
    if any(token.is_sign(":") for token in tokens):
        raise mistake(first.line, f"Interactions (':') are not supported: '{excerpt}'. Put such a name in backticks.")
    if any(token.is_sign("`") for token in tokens):
        raise mistake(first.line, "A backtick is not closed.")
    raise mistake(
        first.line,
        f"'{excerpt}' is not one name. Put '+' between names, and `backticks` around a name with spaces or signs.",
    )


def _right_term(tokens: list[Token], op: str) -> Term:
    """A summand such as `NA*a*x1`, as a term whose left side is still empty."""
    line = tokens[0].line
    modifiers: list[dict[str, Any]] = []
    pending: list[Token] = []  # the tokens since the last '*'. Those left at the end are the name
    for token, is_outside in _outside_parentheses(tokens):
        if not (is_outside and (token.is_sign("*") or token.is_sign("?"))):
            pending.append(token)
            continue
        modifier = _modifier(pending, token)
        pending = []
        if "value" in modifier and modifiers and "value" in modifiers[-1]:  # as in (1 - 0.8)*1.2*x
            modifier = {"value": modifiers.pop()["value"] * modifier["value"]}
        modifiers.append(modifier)
    if not pending:
        raise mistake(line, "A name is missing after '*'.")
    if not all(math.isfinite(modifier.get(key, 0)) for modifier in modifiers for key in ("value", "start")):
        raise mistake(line, f"'{_as_arithmetic(tokens)[:60]}' has a value that is not finite. Correct it.")
    if len(pending) == 1 and pending[0].kind == "number" and pending[0].text == "1":
        if op != "~":
            raise mistake(line, f"A '1' is an intercept, and belongs after '~', not after '{op}'.")
        op = "~1"
    term = Term("", op, _name(pending) if op != "~1" else "1", line=line)
    for modifier in modifiers:
        term = merged(term, Term("", op, term.rhs, line=line, **modifier), repeated=False)
    return term


def _modifier(tokens: list[Token], star: Token) -> dict[str, Any]:
    """The field of `Term` that the tokens before a '*' set, and its value. `0.5?x` is short for `start(0.5)*x`."""
    function = "start" if star.text == "?" else ""
    if (value := arithmetic.constant(_as_arithmetic(tokens))) is not None:
        return {function or "value": value}
    if len(tokens) > 2 and tokens[-1].is_sign(")"):
        if tokens[0].is_sign("("):
            tokens = tokens[1:-1]
        elif tokens[1].is_sign("("):
            function, tokens = tokens[0].text, tokens[2:-1]
    if function not in ("", "start", "label", "equal"):
        cure = "Use a dict of models." if function == "c" else "Use a number, NA, a label, equal() or start()."
        raise mistake(star.line, f"The modifier {function}() is not supported. {cure}")
    if function == "start" and (value := arithmetic.constant(_as_arithmetic(tokens))) is not None:
        return {"start": value}
    if len(tokens) == 1 and function != "start":
        kind, text = tokens[0].kind, tokens[0].text
        if (kind, text, function) == ("word", "NA", ""):
            return {"free": True}
        if text and (kind in ("quoted", "string") or (kind == "word" and not re.search("[/^]", text))):
            return {"label": EQUAL_PREFIX + text if function == "equal" else text}
    excerpt = _excerpt(tokens)
    raise mistake(star.line, f"'{excerpt}{star.text}' is not a modifier. Use a number, NA, a label or start(number).")


def merged(first: Term, second: Term, repeated: bool = True) -> Term:
    """lavaan adds a second modifier by mentioning the name again: `NA*x + a*x`."""
    old, new = _modifiers(first), _modifiers(second)
    both = {**old, **new}
    if repeated and not (old or new):
        raise mistake(second.line, f"'{second.rhs}' is listed twice. Remove one, or correct the name.")
    if any(both[key] != value for key, value in old.items()) or {"value", "free"} <= both.keys():
        raise mistake(second.line, f"'{second.rhs}' has modifiers that contradict each other. Keep one.")
    return replace(first, **both)


def _modifiers(term: Term) -> dict[str, Any]:
    """The modifiers that are set on a term, by field."""
    given = {"value": term.value, "free": term.free or None, "label": term.label, "start": term.start}
    return {key: value for key, value in given.items() if value is not None}
