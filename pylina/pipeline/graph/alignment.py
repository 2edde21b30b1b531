"""Decide which factors of different domains are the same: by name, then by shared items, then by the graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pylina.base import limits
from pylina.base.errors import Alert, listed
from pylina.base.types import Floats, Label
from pylina.measurement.cfa import Cfa
from pylina.structure import matching


@dataclass(frozen=True)
class Match:
    """One row of H: the shared factor that a domain's factor stands for."""

    shared: str
    sign: float = 1.0
    how: str = "name"  # or "items", "graph", "reference" (others are matched to it) or "none"
    tied: tuple[str, ...] = ()


Alignment = list[list[Match]]  # per domain, per node of its model


def by_name(cfas: Sequence[Cfa]) -> Alignment:
    return [[Match(node) for node in cfa.model.nodes] for cfa in cfas]


def shared_names(alignment: Alignment) -> list[str]:
    return list(dict.fromkeys(match.shared for matches in alignment for match in matches))


def align(
    cfas: Sequence[Cfa], labels: Sequence[Label], mode: str, own_effects: Callable[[int], Floats]
) -> tuple[Alignment, list[str]]:
    """`own_effects(m)` finds the graph of domain m alone. It is called only where names and items do not suffice."""
    if len(cfas) == 1:
        return by_name(cfas), []
    notes: list[str] = []
    reference = max(range(len(cfas)), key=lambda m: (len(cfas[m].model.nodes), len(cfas[m].sample)))
    if mode == "structure":
        alignment = [
            [Match(node if m == reference else f"\0{m}:{node}") for node in cfa.model.nodes]
            for m, cfa in enumerate(cfas)
        ]
    else:
        alignment = _by_items(cfas, by_name(cfas))
    if mode != "names":
        for m in range(len(cfas)):
            if m != reference and not _by_graph(cfas, alignment, m, reference, mode, own_effects):
                notes.append(
                    Alert(
                        f"Domain '{labels[m]}' has too many near-equal matches to try them all; ties may be unlisted."
                    )
                )
    limits.enforce("factors and covariates", len(shared_names(alignment)))
    alignment = _with_origins(alignment)
    return alignment, notes + _remarks(cfas, labels, alignment)


def _domains_of(alignment: Alignment, shared: str) -> set[int]:
    return {m for m, matches in enumerate(alignment) if any(match.shared == shared for match in matches)}


def _merge(alignment: Alignment, old: str, new: Match) -> None:
    """Every factor that stood for `old` now stands for `new.shared`."""
    for matches in alignment:
        matches[:] = [replace(new, sign=match.sign * new.sign) if match.shared == old else match for match in matches]


def _by_items(cfas: Sequence[Cfa], alignment: Alignment) -> Alignment:
    loadings: dict[str, dict[str, float]] = {}
    for cfa in cfas:
        for j, (factor, items) in enumerate(cfa.model.clusters.items()):
            own = {item: float(cfa.loadings[cfa.model.columns.index(item), j]) for item in items}
            loadings[factor] = {**own, **loadings.get(factor, {})}
    names, homes = list(loadings), {name: _domains_of(alignment, name) for name in loadings}
    overlap = {
        (first, second): len(loadings[first].keys() & loadings[second].keys())
        for k, second in enumerate(names)
        for first in names[:k]
        if not homes[first] & homes[second]
    }
    for (first, second), count in sorted(overlap.items(), key=lambda pair: -pair[1]):
        if count and first in homes and second in homes and not homes[first] & homes[second]:
            rivals = [a if b == second else b for (a, b), n in overlap.items() if n == count and second in (a, b)]
            tied = tuple(name for name in rivals if name != first and homes.get(name, set()) & homes[first])
            agreement = sum(value * loadings[second].get(item, 0.0) for item, value in loadings[first].items())
            _merge(alignment, second, Match(first, -1.0 if agreement < 0 else 1.0, "items", tied))
            homes[first] |= homes.pop(second)
    return alignment


def _by_graph(
    cfas: Sequence[Cfa], alignment: Alignment, m: int, reference: int, mode: str, own_effects: Callable[[int], Floats]
) -> bool:
    """Match what is left of domain m to what is left of the reference. Returns whether the search was exhaustive."""
    own, other = ([match.shared for match in alignment[k]] for k in (m, reference))
    if set(own) <= set(other):
        return True
    same = np.array(own, dtype=object)[:, None] == np.array(other, dtype=object)
    homes = {name: _domains_of(alignment, name) for name in own + other}
    allowed = np.array([[not homes[a] & homes[b] for b in other] for a in own])
    if mode != "structure":
        allowed[len(cfas[m].model.factors) :] = allowed[:, len(cfas[reference].model.factors) :] = False
    if not allowed.any():
        return True
    signs, reference_signs = (np.array([match.sign for match in alignment[k]]) for k in (m, reference))
    effects = own_effects(m) * np.outer(signs, signs)
    target = own_effects(reference) * np.outer(reference_signs, reference_signs)
    found = matching.match(effects, target, allowed | same)
    seen = np.pad(target, (0, 1))[np.ix_(found.targets, found.targets)]
    flips = matching.agreeing_signs(effects, seen, same.any(axis=1))
    # Where names or items matched some factors, a leftover may well be another construct: only its own edges can
    # show otherwise.
    anchored = same[:, : len(cfas[reference].model.factors)].any()
    differs = (effects != 0) != (seen != 0)
    confirmed = ~(differs | differs.T).any(axis=1) & ((effects != 0) | (effects != 0).T).any(axis=1)
    for i, a in enumerate(found.targets):
        if a >= 0 and allowed[i, a] and (confirmed[i] or not anchored):
            _merge(
                alignment, own[i], Match(other[a], flips[i], "graph", tuple(other[b] for b in sorted(found.tied[i])))
            )
    return found.exhaustive


def _with_origins(alignment: Alignment) -> Alignment:
    """A factor that kept its own name was matched by name only if another domain uses that name too."""
    uses: dict[str, list[str]] = {}
    for matches in alignment:
        for match in matches:
            uses.setdefault(match.shared, []).append(match.how)

    def described(match: Match) -> Match:
        hows = uses[match.shared]
        if match.how != "name" or hows.count("name") > 1:
            return match
        return replace(match, how="reference" if len(hows) > 1 else "none")

    return [[described(match) for match in matches] for matches in alignment]


def _remarks(cfas: Sequence[Cfa], labels: Sequence[Label], alignment: Alignment) -> list[str]:
    rows = [
        (f"{node} in '{label}'", match)
        for cfa, label, matches in zip(cfas, labels, alignment, strict=True)
        for node, match in zip(cfa.model.nodes, matches, strict=True)
    ]
    notes: list[str] = []
    if guessed := [f"{name} as {match.shared}" for name, match in rows if match.how == "graph"]:
        notes.append(
            f"Matched by the graph alone: {listed(guessed)}. Check that they are the same constructs. "
            "Give equal factors equal names, or pass align='names' to keep them apart."
        )
    if tied := [f"{name} ({' or '.join([match.shared, *match.tied])})" for name, match in rows if match.tied]:
        notes.append(
            Alert(f"The alignment is tied, and the data cannot settle it: {listed(tied)}. Name the factors alike.")
        )
    if partial := [name for name in shared_names(alignment) if len(_domains_of(alignment, name)) < len(cfas)]:
        notes.append(
            f"Not measured in every domain: {listed(partial)}. Where a factor is unmeasured, that domain's estimates "
            "include the paths through it."
        )
    return notes
