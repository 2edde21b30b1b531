"""Set aside the people who look careless in most of the imputed sets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pylina.base.types import Mask


def by_majority(by_set: Sequence[dict[str, Mask]]) -> dict[str, Mask]:
    """A mask for each reason, from those of each set. A person gets the reason that most sets give."""
    if not (reasons := sorted({reason for flags in by_set for reason in flags})):
        return {}
    votes = np.array([np.sum([flags[reason] for flags in by_set if reason in flags], axis=0) for reason in reasons])
    is_careless = votes.sum(axis=0) > len(by_set) / 2
    return {reason: is_careless & (votes.argmax(axis=0) == k) for k, reason in enumerate(reasons)}
