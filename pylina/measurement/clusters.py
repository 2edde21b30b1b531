"""Group items into factors by how far each pair violates the Triad constraint."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pylina.base.types import Floats, Indices, Mask
from pylina.measurement.triad import Instruments

_WEAKEST_CORRELATION = 0.2
_ITEM_LEVEL = 1e-4  # of the test that adds one item; there are many such tests
_CLUSTER_LEVEL = 5e-3  # of the test that joins two clusters, whose mean over pairs varies less than one pair
_SMALLEST_TOLERANCE = 0.05
_TOLERANCE_PER_MISFIT = 3.0


@dataclass(frozen=True)
class Pairs:
    """Evidence on every pair of items, pooled over the domains that have both. NaN where none has."""

    chisq: Floats
    df: Floats
    effective_n: Floats
    strength: Floats  # mean absolute correlation
    linked: Mask  # whether the two clearly correlate

    def violation(self, level: float) -> Floats:
        """A lower confidence bound on the violation per row. `level=0.5` gives the estimate."""
        return (self.chisq - special.chdtri(np.maximum(self.df, 1e-9), level)) / self.effective_n

    def distance(self, level: float) -> Floats:
        """The violation relative to the pair's correlation: otherwise a weak item would seem to fit everywhere."""
        return np.sqrt(np.maximum(self.violation(level), 0)) / np.maximum(self.strength, 0.01)


Domains = Sequence[tuple[Instruments, Indices]]  # each with its items' numbers among all items


def pool(domains: Domains, count: int) -> Pairs:
    """Test every pair of the `count` items in each domain, and add the evidence up."""
    chisq, df, effective_n, strength, link_chisq, domain_count = np.zeros((6, count, count))
    for instruments, items in domains:
        a, b = np.triu_indices(len(items), 1)
        domain_chisq, domain_df = instruments.violation(np.column_stack([a, b]))
        r, n = instruments.corr[a, b], instruments.effective_n
        for total, part in (
            (chisq, domain_chisq),
            (df, domain_df),
            (effective_n, n),
            (strength, n * np.abs(r)),
            (link_chisq, n * r**2),
            (domain_count, 1),
        ):
            total[items[a], items[b]] += part
            total[items[b], items[a]] += part
    effective_n[domain_count == 0] = np.nan
    strength /= effective_n
    significant = special.chdtrc(np.maximum(domain_count, 1), link_chisq) < 0.01 / count**2  # Bonferroni
    return Pairs(chisq, df, effective_n, strength, significant & (strength > _WEAKEST_CORRELATION))


def tolerance(pairs: Pairs) -> float:
    """How far a pair may violate the constraint.

    Real items never obey it exactly, so it follows the typical misfit between an item and its closest partner, which
    is near zero where the model does hold.
    """
    # At a level of 0.16, the bound lies about one standard error below the estimate.
    nearest = np.where(pairs.linked, pairs.distance(0.16), np.inf).min(axis=1)
    typical = np.median(nearest[np.isfinite(nearest)]) if np.isfinite(nearest).any() else 0.0
    return max(_TOLERANCE_PER_MISFIT * float(typical), _SMALLEST_TOLERANCE)


def agglomerate(pairs: Pairs, limit: float) -> list[list[int]]:
    """Average linkage. Two groups join while their mean violation is not significantly above the tolerance."""
    known, strength = np.isfinite(pairs.effective_n), np.nan_to_num(pairs.strength)
    # Sampling error is kept in the distance, so that pairs that all pass are still ranked by their evidence.
    distance = np.sqrt(np.nan_to_num((pairs.chisq + 1) / pairs.effective_n)) / np.maximum(strength, 0.01)
    bounds = [np.nan_to_num(pairs.violation(level)) for level in (_ITEM_LEVEL, _CLUSTER_LEVEL)]
    # Sums over the pairs between two groups, the count first: joining groups then only adds rows and columns.
    sums = np.stack([known, distance, pairs.linked, strength, *bounds])
    groups = [[k] for k in range(len(known))]
    while len(groups) > 1:
        distance, links, strength, as_item, as_cluster = sums[1:] / np.maximum(sums[0], 1)
        single = np.array([len(group) == 1 for group in groups])
        passes = np.where(single[:, None] | single, as_item, as_cluster) <= (limit * strength) ** 2
        joinable = np.triu(passes & (links > 0) & (strength > 0.75 * _WEAKEST_CORRELATION), 1)
        if not joinable.any():
            break
        a, b = np.unravel_index(np.argmin(np.where(joinable, distance, np.inf)), distance.shape)
        sums[:, a] += sums[:, b]
        sums[:, :, a] += sums[:, :, b]
        sums = np.delete(np.delete(sums, b, axis=1), b, axis=2)
        groups[a] += groups.pop(b)
    return [sorted(group) for group in groups if len(group) > 1]


def without_doublets(clusters: list[list[int]], domains: Domains, pairs: Pairs, limit: float) -> dict[int, int]:
    """Mend two-item clusters that are held together by a shared error and so shut out their factor's third item.

    Such an item obeys the constraint with each of the two once the other is no instrument. It takes the place of the
    one that it correlates less with. Returns each displaced item's partner.
    """
    displaced: dict[int, int] = {}
    for cluster in (cluster for cluster in clusters if len(cluster) == 2):
        taken = {item for other in clusters for item in other} | displaced.keys()
        for item in np.flatnonzero(pairs.linked[cluster].all(axis=0)).tolist():
            partner = int(np.nanargmax(np.where(pairs.linked[item], pairs.strength[item], 0)))
            if item not in taken and partner in cluster and _obeys(item, cluster, domains, pairs, limit):
                other = cluster[1 - cluster.index(partner)]
                displaced[other] = partner
                cluster[:] = sorted([partner, item])
                break
    return displaced


def _obeys(item: int, cluster: list[int], domains: Domains, pairs: Pairs, limit: float) -> bool:
    """Whether `item` obeys the constraint with each item of a doublet, when the other is no instrument."""
    chisq = df = effective_n = 0.0
    for instruments, items in domains:
        if np.isin([item, *cluster], items).all():
            third, first, second = np.searchsorted(items, [item, *cluster])
            domain_chisq, domain_df = instruments.violation(np.array([[third, first, second], [third, second, first]]))
            chisq += domain_chisq.mean()
            df += domain_df[0]
            effective_n += instruments.effective_n
    allowed = (limit * pairs.strength[item, cluster].mean() / 3) ** 2
    return df > 0 and (chisq - special.chdtri(df, 0.01)) / effective_n <= allowed
