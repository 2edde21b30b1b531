"""The typed model, and its lavaan text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property


@dataclass(frozen=True)
class Term:
    """One `lhs op rhs` of a model, with its modifiers."""

    lhs: str
    op: str
    rhs: str
    value: float | None = None  # fixed, in the items' own units
    free: bool = False  # written NA*
    label: str | None = None
    start: float | None = None
    line: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Model:
    terms: tuple[Term, ...]
    extra_covariates: tuple[str, ...] = ()  # named outside the syntax
    exogenous: tuple[str, ...] = ()  # the covariates that nothing in the graph causes

    def with_op(self, op: str) -> list[Term]:
        return [term for term in self.terms if term.op == op]

    @cached_property
    def latent(self) -> dict[str, list[str]]:
        """Each latent variable's items, in the order written, without loadings that are fixed at zero."""
        latent: dict[str, list[str]] = {}
        for term in self.with_op("=~"):
            latent.setdefault(term.lhs, []).extend([term.rhs] if term.value != 0 else [])
        return latent

    @cached_property
    def background(self) -> tuple[str, ...]:
        """Latent variables that are orthogonal to all others, such as a method factor. They stay out of the graph."""
        apart = {frozenset((term.lhs, term.rhs)) for term in self.with_op("~~") if term.value == 0}
        alone = [f for f in self.latent if all(frozenset((f, other)) in apart for other in self.latent if other != f)]
        return tuple(alone) if len(alone) < len(self.latent) else ()

    @cached_property
    def clusters(self) -> dict[str, list[str]]:
        """The items of each factor of the graph."""
        return {factor: items for factor, items in self.latent.items() if factor not in self.background}

    @cached_property
    def factors(self) -> tuple[str, ...]:
        return tuple(self.clusters)

    @cached_property
    def items(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.rhs for term in self.with_op("=~")))

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        named = [name for term in self.with_op("~") for name in (term.lhs, term.rhs)]
        return tuple(name for name in dict.fromkeys([*named, *self.extra_covariates]) if name not in self.clusters)

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.factors + self.covariates

    @property
    def columns(self) -> tuple[str, ...]:
        return self.items + self.covariates

    def line_of(self, name: str) -> int:
        return next((term.line for term in self.terms if name in (term.lhs, term.rhs)), 0)


def is_plain(name: str) -> bool:
    """Whether every version of lavaan reads this name as it stands."""
    return re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", name) is not None and name not in _R_WORDS


_R_WORDS = frozenset(
    {"NA", "NULL", "NaN", "Inf", "TRUE", "FALSE", "if", "else", "for", "in", "while", "repeat", "break", "next"}
    | {"function", "NA_integer_", "NA_real_", "NA_character_", "NA_complex_"}
)


def quoted(name: str) -> str:
    return name if is_plain(name) else "`" + name.replace("`", "``") + "`"


def _right_side(term: Term) -> str:
    """lavaan before 0.6-17 takes one modifier per mention, so a name is repeated for each."""
    modifiers = [
        "NA" if term.free else None,
        None if term.value is None else repr(float(term.value)).removesuffix(".0"),
        None if term.label is None else quoted(term.label),
        None if term.start is None else f"start({float(term.start)!r})",
    ]
    name = quoted(term.rhs)
    return " + ".join(f"{modifier}*{name}" for modifier in modifiers if modifier) or name


def to_syntax(terms: Iterable[Term]) -> str:
    lines: list[str] = []
    previous = None
    for term in terms:
        if previous == (term.lhs, term.op):
            lines[-1] += f" + {_right_side(term)}"
        else:
            lines.append(f"{quoted(term.lhs)} {term.op} {_right_side(term)}")
        previous = (term.lhs, term.op)
    return "\n".join(lines)


def from_clusters(clusters: Mapping[str, Iterable[str]]) -> Model:
    return Model(tuple(Term(factor, "=~", item) for factor, items in clusters.items() for item in items))
