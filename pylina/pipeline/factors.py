"""Find the factors and their items in a bare table."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pylina.base.errors import PylinaError, listed
from pylina.base.numeric import standardised
from pylina.base.types import Floats, Label, Route
from pylina.data.candidates import Candidates, candidates
from pylina.data.names import folded, natural_order
from pylina.data.sources import Source
from pylina.measurement import clusters, esem, misfits, moments
from pylina.measurement.sample import standardise
from pylina.measurement.triad import Instruments
from pylina.pipeline.options import Options
from pylina.rbridge import session
from pylina.results.factors import FactorsRecord
from pylina.spec.model import from_clusters, to_syntax


def model_for(source: Source, options: Options) -> tuple[str | dict[Label, str], list[str]]:
    """Line 1 of the paper's Algorithm 1, for `lina(None, data)`."""
    found = search(source, options, "triad")
    if not all(found.model.values() if isinstance(found.model, dict) else [found.model]):
        raise PylinaError(" ".join([*found.notes, "Write the model yourself, and pass it in."]))
    left_out = [f"{item} ({reason})" for item, reason in found.unassigned.items()]
    notes = ["The factors were found from the data by Triad constraints. Check that they make sense."]
    if left_out:
        notes.append(f"Left out of the model: {listed(left_out, 40)}.")
    return found.model, notes + found.notes


@dataclass
class _Found:
    groups: list[list[str]] = field(default_factory=list)
    crossing: list[list[str]] = field(default_factory=list)  # per group, its cross-loading items
    reasons: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Items:
    """One domain's standardised items, with missing values drawn from their conditional distribution."""

    names: list[str]
    values: Floats
    rows: float


def search(source: Source, options: Options, method: Route) -> FactorsRecord:
    tables, notes = candidates(source, options.covariates, options.missing)
    redundant: dict[str, str] = {}
    domains = [_completed(table, options.seed, redundant) for table in tables]
    found = _Found() if not domains else _by_triad(domains) if method == "triad" else _by_esem(domains, options.seed)

    taken = {folded(name) for part in source.parts for name in part.table.columns}
    prefix = next(p for p in ("f", "factor", "latent", "pylina") if not any(f"{p}{k}" in taken for k in range(999)))
    order = sorted(range(len(found.groups)), key=lambda k: natural_order(found.groups[k][0]))
    named = {f"{prefix}{rank + 1}": found.groups[k] for rank, k in enumerate(order)}
    with_crossing = {name: named[name] + found.crossing[k] for name, k in zip(named, order, strict=True)}
    models: dict[Label, str] = dict.fromkeys((part.label for part in source.parts), "")
    used: set[str] = set()
    for table, domain in zip(tables, domains, strict=True):
        own = {
            f: [x for x in xs if x in domain.names]
            for f, xs in with_crossing.items()
            if len({*named[f]} & {*domain.names}) > 1
        }
        models[table.label] = to_syntax(from_clusters(own).terms)
        used.update(item for items in own.values() for item in items)

    unassigned = dict(redundant)
    for domain in sorted(domains, key=lambda domain: -domain.rows):
        corr = np.atleast_2d(np.corrcoef(domain.values, rowvar=False))
        for item in (name for name in domain.names if name not in used and name not in unassigned):
            unassigned[item] = found.reasons.get(item) or misfits.explain(corr, domain.names, named, item)
    if empty := [label for label, syntax in models.items() if not syntax]:
        why = (
            "no two items correlate and obey the constraints of a shared factor"
            if domains
            else "fewer than two columns are items"
        )
        notes.append(f"No factor was found{f' in {listed(empty)}' if len(models) > 1 else ''}: {why}.")
    same = len(set(models.values())) == 1
    return FactorsRecord(named, next(iter(models.values())) if same else models, unassigned, notes)


def _completed(table: Candidates, seed: int, redundant: dict[str, str]) -> _Items:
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
    observed = 1 - np.isnan(values).mean()
    if observed < 1:
        values = standardised(moments.expect(values, fitted.mean, fitted.cov, np.random.default_rng(seed)).filled)
    return _Items(names, values, len(values) * observed**2)


def _by_triad(domains: list[_Items]) -> _Found:
    names = sorted({name for domain in domains for name in domain.names}, key=natural_order)
    tests = [(Instruments(d.values, d.rows), np.array([names.index(name) for name in d.names])) for d in domains]
    pairs = clusters.pool(tests, len(names))
    limit = clusters.tolerance(pairs)
    groups = clusters.agglomerate(pairs, limit)
    displaced = clusters.without_doublets(groups, tests, pairs, limit)
    reasons = {name: misfits.UNRELATED for name, links in zip(names, pairs.linked, strict=True) if not links.any()}
    reasons |= {names[item]: f"it shares an error with {names[partner]}" for item, partner in displaced.items()}
    return _Found([[names[k] for k in group] for group in groups], [[] for _ in groups], reasons)


def _by_esem(domains: list[_Items], seed: int) -> _Found:
    if problem := session.lavaan_problem():
        raise PylinaError(f"method='esem' needs lavaan, but {problem}. Run `pylina doctor`, or use method='triad'.")
    found = _Found()
    for names in dict.fromkeys(tuple(domain.names) for domain in domains):
        sample = standardise(names, np.vstack([d.values for d in domains if tuple(d.names) == names]))
        solution = esem.explore(sample, seed)
        items = np.array(names, dtype=object)
        found.reasons |= dict.fromkeys(names, f"it has no loading of {esem.SALIENT} or more")
        if solution is not None:
            impure = solution.cross.any(axis=1)  # these go last, as the first item sets a factor's sign
            for primary, cross in zip(solution.primary.T, solution.cross.T, strict=True):
                _add_group(found, [*items[primary & ~impure], *items[primary & impure]], items[cross].tolist())
    return found


def _add_group(found: _Found, items: list[str], crossing: list[str]) -> None:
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
