"""From lavaan's syntax to a model, or to one error that lists every line at fault."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from pylina.base import limits
from pylina.base.errors import Alert, PylinaError, listed
from pylina.spec import panel_scripts
from pylina.spec.model import Model, Term
from pylina.spec.scaling import scaling_notes
from pylina.spec.terms import EQUAL_PREFIX, merged, terms_of
from pylina.spec.tokens import mistake, mistakes, statements
from pylina.spec.validate import problems


def parse(text: str) -> Model:
    terms, notes, errors = read(text)
    if not terms and not errors:
        raise PylinaError("The model is empty. Define each factor on a line such as 'stress =~ s1 + s2 + s3'.")
    model = Model(tuple(terms))
    errors = errors + problems(model, is_whole=not errors)
    if script := panel_scripts.recognise(terms):
        if script.has_traits or errors:
            raise PylinaError(script.advice)
        notes.append(script.advice)
    if errors:
        raise mistakes(errors)
    return replace(model, notes=(*notes, *scaling_notes(model)))


def read(text: str) -> tuple[list[Term], list[str], list[PylinaError]]:
    """The terms that could be read, notes on them, and what is wrong with the other statements."""
    limits.enforce("characters in the model", len(text))
    terms: list[Term] = []
    errors: list[PylinaError] = []
    for statement in statements(text):
        try:
            terms += terms_of(statement)
        except PylinaError as error:
            errors.append(error)
        limits.enforce("terms in the model", len(terms))
    terms, notes = _without_means(terms)
    terms = _with_equal_labels(terms, errors)
    terms, repeat_notes = _without_repeats(terms, errors)
    return terms, notes + repeat_notes, errors


def _without_means(terms: list[Term]) -> tuple[list[Term], list[str]]:
    """Intercepts and thresholds are always free here, so a line that only says so changes nothing."""
    means = [term for term in terms if term.op in ("~1", "|")]
    label_counts = Counter(term.label for term in means)
    notes: list[str] = []
    if constrained := [t.lhs for t in means if t.value is not None or (t.label and label_counts[t.label] > 1)]:
        names = listed(dict.fromkeys(constrained))
        note = f"Intercepts and thresholds play no part in the graph, so those of {names} were"
        notes.append(Alert(f"{note} left free. The CFA may therefore fit better than in lavaan."))
    elif means:
        notes.append("Intercepts and thresholds are always free, so their lines changed nothing.")
    return [term for term in terms if term.op not in ("~1", "|")], notes


def _parameter_key(term: Term) -> tuple[str, ...]:
    """What is equal for two terms that state the same parameter, such as `a ~~ b` and `b ~~ a`."""
    if term.op == ":=":
        return term.op, term.lhs
    if term.op == "~~":
        return term.op, *sorted((term.lhs, term.rhs))
    return term.op, term.lhs, term.rhs


def _is_called(term: Term, name: str) -> bool:
    """Whether `equal(name)` means this term, by its label or by its text without spaces."""
    if name in (term.label, term.lhs + term.op + term.rhs):
        return True
    return term.op == "~~" and name == term.rhs + term.op + term.lhs


def _with_equal_labels(terms: list[Term], errors: list[PylinaError]) -> list[Term]:
    """`equal("f=~x1")*x2` gives both terms one label, which is the first one's name where it has no other."""
    terms = list(terms)
    for k, term in enumerate(terms):
        if term.label is None or not term.label.startswith(EQUAL_PREFIX):
            continue
        name = "".join(term.label.removeprefix(EQUAL_PREFIX).split())
        target = next((j for j, other in enumerate(terms) if _is_called(other, name)), None)
        if target is None:
            errors.append(mistake(term.line, f"equal() names '{name}', which the model lacks. Write that term out."))
            continue
        label = name if terms[target].label in (None, term.label) else terms[target].label
        terms[k], terms[target] = replace(term, label=label), replace(terms[target], label=label)
    return terms


def _without_repeats(terms: list[Term], errors: list[PylinaError]) -> tuple[list[Term], list[str]]:
    """Merge the terms that state one parameter, with a note. Contradictions are added to `errors`."""
    by_parameter: dict[tuple[str, ...], Term] = {}
    repeated = []
    for term in terms:
        first = by_parameter.setdefault(_parameter_key(term), term)
        if first is term:
            continue
        repeated.append(f"'{term.lhs} {term.op} {term.rhs}'")
        try:
            if term.op == ":=" and term.rhs != first.rhs:
                raise mistake(term.line, f"'{term.lhs}' is already defined on line {first.line}. Keep one.")
            by_parameter[_parameter_key(term)] = merged(first, term, repeated=False)
        except PylinaError as error:
            errors.append(error)
    notes = [f"Written more than once, and counted once: {listed(dict.fromkeys(repeated))}."] if repeated else []
    return list(by_parameter.values()), notes
