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
    exhaustive: bool  # false if the search was cut short, so that `tied` may be incomplete


def match(effects: Floats, reference: Floats, allowed: Mask) -> Matching:
    """The matching under which fewest edges differ. Among equals, the one with the most similar effect sizes.

    `allowed[i, a]` says whether factor i may be matched to the reference's factor a. As many as possible are matched.
    """
    q, size = len(effects), len(reference)
    spare = max(q - _most_matches(allowed), 0)  # stand-ins, without edges, for the factors that must stay unmatched
    reference = np.pad(reference, (0, spare))
    settled = (allowed.sum(axis=1) == 1) & (allowed.sum(axis=0) @ allowed.T == 1)
    allowed = np.hstack([allowed, np.repeat(~settled[:, None], spare, axis=1)])
    arrows, reference_arrows = _arrows(effects), _arrows(reference)
    # Targets whose summed effects, out and in, are most like the factor's are tried first, for an early tight bound.
    sizes, reference_sizes = np.abs(effects), np.abs(reference)
    dissimilarity = np.add(*(np.abs(sizes.sum(axis)[:, None] - reference_sizes.sum(axis)) for axis in (0, 1)))
    best: list[Indices] = []
    least_cost, branches = np.inf, 0

    def extend(targets: Indices, costs: Floats, cost: float) -> None:
        """Complete a partial matching. `costs[i, a]` is the number of edges that matching i to a adds to `cost`."""
        nonlocal best, least_cost, branches
        waiting = np.flatnonzero(targets < 0)
        if not len(waiting):
            best = [*best, targets] if cost == least_cost else [targets]
            least_cost = cost
            return
        cheapest = costs[waiting].min(axis=1)
        choices = (costs[waiting] == cheapest[:, None]).sum(axis=1)
        # Branching on the factor with the fewest cheapest choices, and then the most edges, keeps the tree narrow.
        factor = waiting[np.lexsort((-np.abs(arrows[waiting]).sum(axis=1), choices))[0]]
        floor = cost + cheapest.sum() - costs[factor].min() if np.isfinite(cheapest).all() else np.inf
        for target in np.lexsort((dissimilarity[factor], costs[factor])):
            bound = floor + costs[factor, target]
            if bound > least_cost or np.isinf(bound) or (best and branches > _MOST_BRANCHES):
                return
            branches += 1
            next_costs = costs + (arrows[:, [factor]] != reference_arrows[:, target])
            next_costs[:, target] = np.inf
            extend(np.where(np.arange(q) == factor, target, targets), next_costs, cost + costs[factor, target])

    extend(np.full(q, -1), np.where(allowed, 0.0, np.inf), 0.0)
    chosen = min(best, key=lambda t: np.abs(np.abs(effects) - np.abs(reference[np.ix_(t, t)])).sum())
    tied = [{int(t[i]) for t in best if t[i] < size} - {int(chosen[i])} for i in range(q)]
    return Matching(np.where(chosen < size, chosen, -1), tied, branches <= _MOST_BRANCHES)


def _arrows(effects: Floats) -> Indices:
    """Per pair, 1 for an edge from the column to the row, -1 for the reverse, and 0 for none."""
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
    while (undecided := signs == 0).any():
        votes = np.where(undecided, agreement @ signs, 0.0)
        factor = np.argmax(np.abs(votes)) if votes.any() else np.argmax(undecided)
        signs[factor] = -1.0 if votes[factor] < 0 else 1.0
    return signs
