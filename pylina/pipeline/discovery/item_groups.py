"""Group a bare table's items into factors, by either route."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pylina.base.errors import PylinaError
from pylina.base.numeric import correlation, covariance, positive_definite, standardised
from pylina.base.types import Floats, Mask
from pylina.data.candidates import Candidates
from pylina.data.names import natural_order
from pylina.measurement import clusters, esem, misfits, moments
from pylina.measurement.ordinal import coding, polychoric
from pylina.measurement.sample import standardise
from pylina.measurement.triad import Instruments
from pylina.rbridge import session

_ACQUIESCENCE_LOADINGS = (0.2, 0.3, 0.4)  # loadings on a habit of agreeing that are tried
_TYPICAL_ERROR = 0.5


@dataclass
class Found:
    groups: list[list[str]] = field(default_factory=list)
    crossing: list[list[str]] = field(default_factory=list)  # per group, its cross-loading items
    reasons: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Items:
    """One domain's standardised items, with missing values drawn from their conditional distribution."""

    names: list[str]
    values: Floats
    rows: float
    ordinal: Mask
    latent_corr: Floats | None  # of the hidden responses, where some items are graded
    latent_effective_n: float  # what the rows are worth for that


def completed(table: Candidates, ordinal_items: set[str], seed: int, redundant: dict[str, str]) -> Items:
    names = list(table.names)
    values = (table.values - np.nanmean(table.values, axis=0)) / np.nanstd(table.values, axis=0)
    while True:
        fitted = moments.saturated(values)
        eigenvalues, vectors = np.linalg.eigh(fitted.cov)
        if eigenvalues[0] > 1e-8:
            break
        # In a dependence such as total = a + b + c, the standardised total has the largest coefficient.
        share = np.round(np.diag(vectors[:, eigenvalues <= 1e-8] @ vectors[:, eigenvalues <= 1e-8].T), 6)
        worst = len(names) - 1 - int(np.argmax(share[::-1]))
        redundant[names.pop(worst)] = "it is a copy, a sum or a mean of other columns"
        values = np.delete(values, worst, axis=1)
    ordinal = np.array([name in ordinal_items for name in names])
    latent_corr, kept = None, 1.0
    if ordinal.any():
        found = polychoric.estimate(values, correlation(fitted.cov), ordinal)
        latent_corr = correlation(positive_definite(found.corr, 0.01))
        kept = float(np.mean([coding.error_share(cuts, _TYPICAL_ERROR) for cuts in found.thresholds]))
    observed = 1 - np.isnan(values).mean()
    if observed < 1:
        values = standardised(moments.expect(values, fitted.mean, fitted.cov, np.random.default_rng(seed)).filled)
    rows = len(values) * observed**2
    return Items(names, values, rows, ordinal, latent_corr, rows * kept**2)


def by_triad(domains: list[Items], straighten: bool) -> tuple[Found, list[str]]:
    """The grouping, and notes. A stretched scale or a habit of agreeing is assumed only if that groups more simply."""
    best, notes = _grouped(domains, [_instruments(domain) for domain in domains]), []
    for tests, note in _other_readings(domains) if straighten else ():
        found = _grouped(domains, tests)
        placed, placed_before = (sum(map(len, own.groups)) for own in (found, best))
        is_ordinal = all(domain.ordinal.all() for domain in domains)
        if placed > placed_before or (is_ordinal and placed == placed_before and len(found.groups) < len(best.groups)):
            best, notes = found, [note]
    return best, notes


def _instruments(domain: Items) -> Instruments:
    """Cutting bends an item, so of graded items only the responses' correlations are used."""
    if domain.latent_corr is None or not domain.ordinal.all():
        return Instruments.of(domain.values, domain.rows)
    return Instruments(domain.latent_corr, 1, domain.latent_effective_n)


def _other_readings(domains: list[Items]) -> Iterator[tuple[list[Instruments], str]]:
    corrs = [domain.latent_corr for domain in domains if domain.latent_corr is not None and domain.ordinal.all()]
    if len(corrs) < len(domains):
        ranked = [np.column_stack([coding.normal_scores(column) for column in own.values.T]) for own in domains]
        tests = [
            Instruments(correlation(covariance(own)), 1, domain.rows)
            for own, domain in zip(ranked, domains, strict=True)
        ]
        yield tests, "More items fit a factor by their ranks than by their values, so the ranks were used."
        return
    for loading in _ACQUIESCENCE_LOADINGS:
        rests = [corr - loading**2 for corr in corrs]
        if all(np.linalg.eigvalsh(rest)[0] > 0.05 for rest in rests):
            tests = [
                Instruments(correlation(rest), 1, d.latent_effective_n) for rest, d in zip(rests, domains, strict=True)
            ]
            yield tests, "The items group more simply once a habit of agreeing is taken out of all of them."


def _grouped(domains: list[Items], instruments: list[Instruments]) -> Found:
    names = sorted({name for domain in domains for name in domain.names}, key=natural_order)
    places = [np.array([names.index(name) for name in domain.names]) for domain in domains]
    tests = list(zip(instruments, places, strict=True))
    pairs = clusters.pool(tests, len(names))
    limit = clusters.tolerance(pairs)
    groups = clusters.agglomerate(pairs, limit)
    displaced = clusters.without_doublets(groups, tests, pairs, limit)
    reasons = {name: misfits.UNRELATED for name, links in zip(names, pairs.linked, strict=True) if not links.any()}
    reasons |= {names[item]: f"it shares an error with {names[partner]}" for item, partner in displaced.items()}
    return Found([[names[k] for k in group] for group in groups], [[] for _ in groups], reasons)


def by_esem(domains: list[Items], seed: int) -> Found:
    if problem := session.lavaan_problem():
        raise PylinaError(f"method='esem' needs lavaan, but {problem}. Run `pylina doctor`, or use method='triad'.")
    found = Found()
    for names in dict.fromkeys(tuple(domain.names) for domain in domains):
        alike = [domain for domain in domains if tuple(domain.names) == names]
        sample = standardise(names, np.vstack([domain.values for domain in alike]))
        solution = esem.explore(sample, seed)
        items = np.array(names, dtype=object)
        found.reasons |= dict.fromkeys(names, f"it has no loading of {esem.SALIENT} or more")
        if solution is not None:
            impure = solution.cross.any(axis=1)  # these go last, as the first item sets a factor's sign
            for primary, cross in zip(solution.primary.T, solution.cross.T, strict=True):
                _add_group(found, [*items[primary & ~impure], *items[primary & impure]], items[cross].tolist())
    return found


def _add_group(found: Found, items: list[str], crossing: list[str]) -> None:
    """A factor that shares most of its items with one from another domain is the same factor."""
    placed = {item for group in found.groups for item in group}
    new = [item for item in items if item not in placed]
    for group in found.groups:
        if len({*group} & {*items}) > min(len(group), len(items)) / 2:
            group += new
            return
    if len(new) > 1:
        found.groups.append(new)
        found.crossing.append(crossing)
