"""Recognise a hand-written RI-CLPM or CLPM, and work out the `waves` call that does its job."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from pylina.spec.model import Model, Term, quoted

_Series = list[str]  # one construct's variable at each wave
_GENERAL_CALL = 'Write the model of one wave, and pass each wave\'s suffix, as in waves=["_t1", "_t2", "_t3"].'


@dataclass(frozen=True)
class PanelScript:
    has_traits: bool
    advice: str


def recognise(terms: Sequence[Term]) -> PanelScript | None:
    model = Model(tuple(terms))
    if series := _under_random_intercepts(model):
        return PanelScript(True, f"This looks like an RI-CLPM, which pylina writes for you. {_call(model, series, '')}")
    series = _autoregressions(model)
    if len(series) < 2 or (columns := _columns(model, series)) is None or _waves(columns) is None:
        return None
    advice = f"This looks like a cross-lagged panel model. {_call(model, series, ', traits=False')}"
    return PanelScript(False, advice + " Without traits=False it is the RI-CLPM." * (len(series[0]) > 2))


def _under_random_intercepts(model: Model) -> list[_Series]:
    """A random intercept loads 1 on each wave's variable, and each is the only indicator of a regressed state."""
    at_one = {(term.lhs, term.rhs) for term in model.with_op("=~") if term.value == 1}
    regressed = {name for term in model.with_op("~") for name in (term.lhs, term.rhs)}
    with_state = {names[0] for state, names in model.latent.items() if state in regressed and len(names) == 1}
    return [
        names
        for factor, names in model.latent.items()
        if len(names) > 1 and all((factor, name) in at_one and name in with_state for name in names)
    ]


def _autoregressions(model: Model) -> list[_Series]:
    """The chains of regressions between names that differ only in their digits."""
    following = {
        term.rhs: term.lhs for term in model.with_op("~") if re.sub(r"\d", "", term.lhs) == re.sub(r"\d", "", term.rhs)
    }
    chains = [[first] for first in following if first not in following.values()]
    for chain in chains:
        while chain[-1] in following and following[chain[-1]] not in chain:
            chain.append(following[chain[-1]])
    return chains


def _columns(model: Model, series: list[_Series]) -> list[list[str]] | None:
    """Each wave's columns; None if the waves differ in their number."""
    shapes = [[len(model.latent.get(name, [name])) for name in each] for each in series]
    if len({len(shape) for shape in shapes}) > 1 or any(len(set(shape)) > 1 for shape in shapes):
        return None
    by_wave = zip(*series, strict=True)
    return [[column for name in wave for column in model.latent.get(name, [name])] for wave in by_wave]


def _shared_start(names: Sequence[str]) -> str:
    same = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in same)


def _waves(columns: list[list[str]]) -> tuple[list[str], list[str]] | None:
    """The `waves` and the items that make these columns, if a suffix or a prefix marks each wave."""
    suffixes = [_shared_start([name[::-1] for name in wave])[::-1] for wave in columns]
    if shared := re.match(r"[^._]+(?=[._])", _shared_start(suffixes)):  # the first 1 of d1_t1 and s1_t1 is the items'
        suffixes = [end.removeprefix(shared[0]) for end in suffixes]
    prefixes = [_shared_start(wave) for wave in columns]
    by_suffix = {tuple(name.removesuffix(end) for name in wave) for wave, end in zip(columns, suffixes, strict=True)}
    by_prefix = {
        tuple(name.removeprefix(start) for name in wave) for wave, start in zip(columns, prefixes, strict=True)
    }
    for waves, items in ((suffixes, by_suffix), ([start + "{}" for start in prefixes], by_prefix)):
        if len(items) == 1 and len(set(waves)) == len(waves) and all(first := next(iter(items))):
            return waves, list(first)
    return None


def _call(model: Model, series: list[_Series], traits: str) -> str:
    columns = _columns(model, series)
    if columns is None or (named := _waves(columns)) is None:
        return _GENERAL_CALL
    waves, items = named
    lines, taken, remaining = [], set(items), iter(items)
    for each in series:
        indicators = [next(remaining) for _ in model.latent.get(each[0], each[:1])]
        factor = re.sub(r"([._](t|T|w|W|wave|time)?)?\d*$", "", _shared_start(each)) or indicators[0]
        while factor.casefold() in map(str.casefold, taken):
            factor = f"f_{factor}"
        taken.add(factor)
        lines.append(f"{quoted(factor)} =~ {' + '.join(map(quoted, indicators))}")
    suffixes = ", ".join(f'"{wave}"' for wave in waves)
    return f'Call lina("{"; ".join(lines)}", data, waves=[{suffixes}], missing="fiml"{traits}).'
