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
    notes: tuple[str, ...] = field(default=(), compare=False)  # on how the syntax was read

    def with_op(self, op: str) -> list[Term]:
        return [term for term in self.terms if term.op == op]

    @cached_property
    def latent(self) -> dict[str, list[str]]:
        """Each latent variable's indicators, in the order written, without loadings that are fixed at zero."""
        latent: dict[str, list[str]] = {}
        for term in self.with_op("=~"):
            latent.setdefault(term.lhs, []).extend([term.rhs] if term.value != 0 else [])
        return latent

    @cached_property
    def lower(self) -> tuple[str, ...]:
        """Factors that measure a higher one, which is the node."""
        measuring = {name for names in self.latent.values() for name in names}
        return tuple(factor for factor in self.latent if factor in measuring)

    @cached_property
    def background(self) -> tuple[str, ...]:
        """Factors that are orthogonal to all others, such as a method factor. They stay out of the graph."""
        top_level = [factor for factor in self.latent if factor not in self.lower]
        in_regressions = {name for term in self.with_op("~") for name in (term.lhs, term.rhs)}
        zero_pairs = {frozenset((term.lhs, term.rhs)) for term in self.with_op("~~") if term.value == 0}

        def is_orthogonal(factor: str) -> bool:
            return all({factor, other} in zero_pairs for other in top_level if other != factor)

        orthogonal = [factor for factor in top_level if factor not in in_regressions and is_orthogonal(factor)]
        # They stay in if the graph would otherwise have no factor, or a single node.
        remaining = len(top_level) - len(orthogonal)
        return tuple(orthogonal) if remaining > 0 and remaining + len(self.covariates) > 1 else ()

    @cached_property
    def clusters(self) -> dict[str, list[str]]:
        """The items of each factor of the graph. Those of a higher factor are the items of its lower ones."""
        return {
            factor: list(dict.fromkeys(item for name in names for item in self.latent.get(name, [name])))
            for factor, names in self.latent.items()
            if factor not in self.background + self.lower
        }

    @cached_property
    def factors(self) -> tuple[str, ...]:
        return tuple(self.clusters)

    @cached_property
    def items(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.rhs for term in self.with_op("=~") if term.rhs not in self.latent))

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        """The observed variables that are nodes of the graph."""
        named = [name for term in self.with_op("~") for name in (term.lhs, term.rhs)]
        for term in self.with_op("~~"):
            if not {term.lhs, term.rhs} & set(self.items):  # beside an item, an unknown name is a misspelt item
                named += [term.lhs, term.rhs]
        known = {*self.latent, *self.items}
        return tuple(name for name in dict.fromkeys([*named, *self.extra_covariates]) if name not in known)

    @property
    def variables(self) -> tuple[str, ...]:
        """The nodes, and then the latent variables that are none."""
        return self.nodes + self.background + self.lower

    def is_between_variables(self, term: Term) -> bool:
        """Whether the term is a covariance of two factors or covariates, and not of items' errors."""
        return term.op == "~~" and term.lhs != term.rhs and term.lhs not in self.items and term.rhs not in self.items

    def covaries_by_default(self, a: str, b: str) -> bool:
        """lavaan frees the covariances among the factors that nothing causes, among such columns, and among the
        variables that cause nothing but are caused."""
        effects = {term.lhs for term in self.with_op("~")}
        causes = {term.rhs for term in self.with_op("~")}
        if a not in effects and b not in effects:
            return (a in self.latent) == (b in self.latent)
        return {a, b} <= effects - causes

    @cached_property
    def labelled(self) -> dict[str, Term]:
        """The terms that ':=' may use, by label."""
        usable = [
            term
            for term in self.terms
            if term.op == "~"
            or term.lhs in self.items
            or (term.op == "=~" and term.lhs in self.factors and term.rhs in self.items)
        ]
        return {term.label: term for term in usable if term.label is not None}

    @cached_property
    def links(self) -> list[tuple[str, str]]:
        """The pairs of nodes whose disturbances the model says are correlated."""
        pairs = [(t.lhs, t.rhs) for t in self.with_op("~~") if t.lhs != t.rhs and t.value is None]
        pairs = [pair for pair in pairs if set(pair) <= set(self.nodes) and not set(pair) <= set(self.exogenous)]
        return [pair for pair in pairs if not self.covaries_by_default(*pair)]

    @cached_property
    def ruled_out(self) -> list[tuple[str, str]]:
        """The pairs of nodes that `a ~~ 0*b` keeps apart. Beside a required arrow it rules out only a second link."""
        required = [{term.lhs, term.rhs} for term in self.with_op("~") if term.value != 0]
        pairs = [(t.lhs, t.rhs) for t in self.with_op("~~") if t.lhs != t.rhs and t.value == 0]
        return [pair for pair in pairs if set(pair) <= set(self.nodes) and set(pair) not in required]

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.factors + self.covariates

    @property
    def columns(self) -> tuple[str, ...]:
        """The names that the data must hold."""
        return self.items + self.covariates

    def line_of(self, name: str) -> int:
        """The first line that mentions the name; 0 if none does."""
        return next((term.line for term in self.terms if name in (term.lhs, term.rhs)), 0)


def is_plain(name: str) -> bool:
    """Whether every version of lavaan reads this name as it stands."""
    return re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", name) is not None and name not in _R_WORDS


_R_WORDS = frozenset(
    {"NA", "NULL", "NaN", "Inf", "TRUE", "FALSE", "if", "else", "for", "in", "while", "repeat", "break", "next"}
    | {"function", "NA_integer_", "NA_real_", "NA_character_", "NA_complex_"}
)


def quoted(name: str) -> str:
    """The name as the syntax needs it: in backticks unless it is plain."""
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
    """lavaan text, in which successive terms with the same left side and operator share a line."""
    lines: list[str] = []
    previous = None
    for term in terms:
        if term.op == ":=":  # its right side is an expression
            lines.append(f"{quoted(term.lhs)} := {term.rhs}")
        elif previous == (term.lhs, term.op):
            lines[-1] += f" + {_right_side(term)}"
        else:
            lines.append(f"{quoted(term.lhs)} {term.op} {_right_side(term)}")
        previous = (term.lhs, term.op)
    return "\n".join(lines)


def from_clusters(clusters: Mapping[str, Iterable[str]]) -> Model:
    return Model(tuple(Term(factor, "=~", item) for factor, items in clusters.items() for item in items))
