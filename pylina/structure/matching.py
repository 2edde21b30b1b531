"""Match one domain's factors to a reference domain's by their graphs alone, by branch and bound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.types import Floats, Indices, Mask

_MOST_BRANCHES = 20_000


@dataclass(frozen=True)
class Matching:
    targets: Indices  # per factor, the reference's factor; -1 for none
    tied: list[set[int]]  # per factor, the other targets that it has in an equally good matching
    exhaustive: bool


def match(effects: Floats, reference: Floats, allowed: Mask) -> Matching:
    """The matching under which fewest edges differ. Among equals, the one with the most similar effect sizes.

    `allowed[i, a]` says whether factor i may be matched to the reference's factor a. As many as possible are matched.
    """
    q, size = len(effects), len(reference)
    spare = max(q - _most_matches(allowed), 0)  # stand-ins, without edges, for the factors that must stay unmatched
    reference = np.pad(reference, (0, spare))
    settled = (allowed.sum(axis=1) == 1) & (allowed.sum(axis=0) @ allowed.T == 1)
    allowed = np.hstack([allowed, np.repeat(~settled[:, None], spare, axis=1)])
    own, other = _arrows(effects), _arrows(reference)
    unlike = np.add(*(np.abs(np.abs(effects).sum(axis)[:, None] - np.abs(reference).sum(axis)) for axis in (0, 1)))
    best: list[Indices] = []
    least, branches = np.inf, 0

    def extend(targets: Indices, costs: Floats, cost: float) -> None:
        nonlocal best, least, branches
        waiting = np.flatnonzero(targets < 0)
        if not len(waiting):
            best, least = [*best, targets] if cost == least else [targets], cost
            return
        cheapest = costs[waiting].min(axis=1)
        choices = (costs[waiting] == cheapest[:, None]).sum(axis=1)
        factor = waiting[np.lexsort((-np.abs(own[waiting]).sum(axis=1), choices))[0]]
        floor = cost + cheapest.sum() - costs[factor].min() if np.isfinite(cheapest).all() else np.inf
        for target in np.lexsort((unlike[factor], costs[factor])):
            bound = floor + costs[factor, target]
            if bound > least or np.isinf(bound) or (best and branches > _MOST_BRANCHES):
                return
            branches += 1
            later = costs + (own[:, [factor]] != other[:, target])
            later[:, target] = np.inf
            extend(np.where(np.arange(q) == factor, target, targets), later, cost + costs[factor, target])

    extend(np.full(q, -1), np.where(allowed, 0.0, np.inf), 0.0)
    chosen = min(best, key=lambda t: np.abs(np.abs(effects) - np.abs(reference[np.ix_(t, t)])).sum())
    tied = [{int(t[i]) for t in best if t[i] < size} - {int(chosen[i])} for i in range(q)]
    return Matching(np.where(chosen < size, chosen, -1), tied, branches <= _MOST_BRANCHES)


def _arrows(effects: Floats) -> Indices:
    present = (effects != 0).astype(int)
    return present - present.T


def _most_matches(allowed: Mask) -> int:
    from scipy.optimize import linear_sum_assignment

    return int(allowed[linear_sum_assignment(allowed, maximize=True)].sum())


def agreeing_signs(effects: Floats, reference: Floats, known: Mask) -> Floats:
    """Signs for the factors that make the strongest shared effects agree. Those that are `known` keep +1."""
    agreement = effects * reference
    agreement = agreement + agreement.T
    signs = known.astype(float)
    while (open_ := signs == 0).any():
        pull = np.where(open_, agreement @ signs, 0.0)
        factor = np.argmax(np.abs(pull)) if pull.any() else np.argmax(open_)
        signs[factor] = -1.0 if pull[factor] < 0 else 1.0
    return signs
