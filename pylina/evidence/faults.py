"""What can be wrong with the data at an edge, so that no contest between rivals can be trusted."""

from __future__ import annotations

import numpy as np

from pylina.base.errors import listed
from pylina.base.types import Floats, Mask
from pylina.evidence.case import Case
from pylina.evidence.disturbances import Disturbances

_FAULTY_ROWS = 0.25  # the share of rows, in domains with a fault, from which it is a fault of the whole study
_STRONG_AUTOCORRELATION = 0.5  # from which earlier rows are a common cause that no wider standard error mends


def is_widespread(has_fault: Mask, rows: Floats) -> Mask:
    """Whether the domains that have a fault hold a good part of the rows. The domains are on the first axis."""
    return (has_fault * rows).sum(axis=0) > _FAULTY_ROWS * rows.sum(axis=0)


def improper_group(case: Case, m: int, *nodes: int) -> list[int]:
    """The first group with impossible correlations in domain m's model that holds one of the shared `nodes`."""
    return next((group for group in case.measured[m].improper if set(nodes) & set(case.nodes[m][group].tolist())), [])


class Faults:
    """Each method gives an edge's fault as a reason, or None."""

    def __init__(self, case: Case, disturbances: Disturbances) -> None:
        self._case, self._disturbances = case, disturbances

    def first(self, cause: int, effect: int) -> str | None:
        fault = self.improper(cause, effect) or self._in_model(cause, effect)
        return fault or self._autocorrelation(cause, effect) or self.in_items(cause, effect)

    def _in_model(self, cause: int, effect: int) -> str | None:
        """The fault, if in some domain the model itself leaves the scores of the two ends entangled."""
        for m, _, _ in self._disturbances.ends(cause, effect):
            model, nodes = self._case.measured[m].reported.model, self._case.nodes[m].tolist()
            ends = [model.nodes[nodes.index(node)] for node in (cause, effect)]
            for factor, other in (ends, ends[::-1]):
                if factor in model.without_own_items:
                    return f"{factor} has no item of its own, so its shape cannot be told from other factors'"
                for term in model.errors_with_covariates:
                    if term.lhs in model.clusters.get(factor, ()) and term.rhs == other:
                        return f"{term.lhs}, an item of {factor}, shares its error with {other}"
        return None

    def improper(self, *nodes: int) -> str | None:
        """The fault, if in a good part of the rows one of the `nodes` has impossible correlations."""
        case = self._case
        groups = {
            m: improper_group(case, m, *nodes)
            for m, shared in enumerate(case.nodes)
            if set(nodes) <= set(shared.tolist())
        }
        rows = np.array([len(case.measured[m].gaps) for m in groups])
        if not is_widespread(np.array([bool(group) for group in groups.values()]), rows):
            return None
        m = next(m for m, group in groups.items() if group)
        names = listed(case.measured[m].reported.model.nodes[k] for k in groups[m])
        return f"the CFA is improper, and cannot tell {names} apart"

    def _autocorrelation(self, cause: int, effect: int) -> str | None:
        ends = self._disturbances.ends(cause, effect)
        strongest = [self._disturbances.autocorrelations[m][[a, b]].max() for m, a, b in ends]
        if self._disturbances.mean_over_rows(strongest, cause, effect) <= _STRONG_AUTOCORRELATION:
            return None
        return "the rows are strongly autocorrelated, so earlier rows can be a common cause"

    def in_items(self, cause: int, effect: int) -> str | None:
        """A fault in the items, if the domains that have one hold a good part of the rows."""
        faults = []
        for place, _, _ in self._disturbances.ends(cause, effect):
            m = self._case.alone[place]
            nodes = self._case.nodes[m].tolist()
            faults.append(self._case.item_faults[m].of_pair(nodes.index(cause), nodes.index(effect)))
        affected_share = self._disturbances.mean_over_rows([fault is not None for fault in faults], cause, effect)
        return next(filter(None, faults)) if affected_share > _FAULTY_ROWS else None
