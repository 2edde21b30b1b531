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
    tied: tuple[str, ...] = ()  # other shared factors that would match as well


Alignment = list[list[Match]]  # per domain, per node of its model


def by_name(cfas: Sequence[Cfa]) -> Alignment:
    return [[Match(node) for node in cfa.model.nodes] for cfa in cfas]


def shared_names(alignment: Alignment) -> list[str]:
    return list(dict.fromkeys(match.shared for matches in alignment for match in matches))


def align(
    cfas: Sequence[Cfa], labels: Sequence[Label], mode: str, effects_alone: Callable[[int], Floats]
) -> tuple[Alignment, list[str]]:
    """`effects_alone(m)` finds the graph of domain m alone. It is called only where names and items do not suffice."""
    if len(cfas) == 1:
        return by_name(cfas), []
    notes: list[str] = []
    reference = max(range(len(cfas)), key=lambda m: (len(cfas[m].model.nodes), cfas[m].sample.row_count))
    if mode == "structure":
        # Names must not count, so the other domains' nodes get ones that no model can hold.
        alignment = [
            [Match(node if m == reference else f"\0{m}:{node}") for node in cfa.model.nodes]
            for m, cfa in enumerate(cfas)
        ]
    else:
        alignment = _by_items(cfas, by_name(cfas))
    if mode != "names":
        for m in range(len(cfas)):
            if m != reference and not _by_graph(cfas, alignment, m, reference, mode, effects_alone):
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
    """Merge factors that share items and are never in one domain, those with the most shared items first."""
    loadings: dict[str, dict[str, float]] = {}
    for cfa in cfas:
        for j, (factor, items) in enumerate(cfa.model.clusters.items()):
            in_domain = {item: float(cfa.loadings[cfa.model.columns.index(item), j]) for item in items}
            loadings[factor] = {**in_domain, **loadings.get(factor, {})}
    names, domains_of = list(loadings), {name: _domains_of(alignment, name) for name in loadings}
    overlap = {
        (first, second): len(loadings[first].keys() & loadings[second].keys())
        for k, second in enumerate(names)
        for first in names[:k]
        if not domains_of[first] & domains_of[second]
    }
    for (first, second), count in sorted(overlap.items(), key=lambda pair: -pair[1]):
        if count and first in domains_of and second in domains_of and not domains_of[first] & domains_of[second]:
            rivals = [a if b == second else b for (a, b), n in overlap.items() if n == count and second in (a, b)]
            tied = tuple(name for name in rivals if name != first and domains_of.get(name, set()) & domains_of[first])
            agreement = sum(value * loadings[second].get(item, 0.0) for item, value in loadings[first].items())
            _merge(alignment, second, Match(first, -1.0 if agreement < 0 else 1.0, "items", tied))
            domains_of[first] |= domains_of.pop(second)
    return alignment


def _by_graph(
    cfas: Sequence[Cfa], alignment: Alignment, m: int, reference: int, mode: str, effects_alone: Callable[[int], Floats]
) -> bool:
    """Match what is left of domain m to what is left of the reference. Returns whether the search was exhaustive."""
    names = [match.shared for match in alignment[m]]
    reference_names = [match.shared for match in alignment[reference]]
    if set(names) <= set(reference_names):
        return True
    same = np.array(names, dtype=object)[:, None] == np.array(reference_names, dtype=object)
    domains_of = {name: _domains_of(alignment, name) for name in names + reference_names}
    allowed = np.array([[not domains_of[a] & domains_of[b] for b in reference_names] for a in names])
    if mode != "structure":
        # Covariates, which follow the factors, match by name alone.
        allowed[len(cfas[m].model.factors) :] = False
        allowed[:, len(cfas[reference].model.factors) :] = False
    if not allowed.any():
        return True
    signs, reference_signs = (np.array([match.sign for match in alignment[k]]) for k in (m, reference))
    effects = effects_alone(m) * np.outer(signs, signs)
    reference_effects = effects_alone(reference) * np.outer(reference_signs, reference_signs)
    best = matching.match(effects, reference_effects, allowed | same)
    # The padding gives an unmatched factor, whose target is -1, no edges.
    matched_effects = np.pad(reference_effects, (0, 1))[np.ix_(best.targets, best.targets)]
    flips = matching.agreeing_signs(effects, matched_effects, same.any(axis=1))
    # Where names or items matched some factors, a leftover may well be another construct: only its own edges can
    # show otherwise.
    anchored = same[:, : len(cfas[reference].model.factors)].any()
    differs = (effects != 0) != (matched_effects != 0)
    confirmed = ~(differs | differs.T).any(axis=1) & ((effects != 0) | (effects != 0).T).any(axis=1)
    for i, a in enumerate(best.targets):
        if a >= 0 and allowed[i, a] and (confirmed[i] or not anchored):
            tied = tuple(reference_names[b] for b in sorted(best.tied[i]))
            _merge(alignment, names[i], Match(reference_names[a], flips[i], "graph", tied))
    return best.exhaustive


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
