"""Find the factors and their items in a bare table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pylina.base.errors import PylinaError, counted, listed
from pylina.base.types import Label, Route
from pylina.data.candidates import Candidates, candidates
from pylina.data.names import folded, natural_order
from pylina.data.sources import Source
from pylina.measurement import misfits
from pylina.pipeline.discovery import item_groups
from pylina.pipeline.discovery.item_groups import Found, Items
from pylina.pipeline.measure import item_treatment
from pylina.pipeline.options import Options
from pylina.results.factors import FactorsRecord
from pylina.spec.model import from_clusters, to_syntax


def model_for(source: Source, options: Options) -> tuple[str | dict[Label, str], list[str]]:
    """Line 1 of the paper's Algorithm 1, for `lina(None, data)`."""
    # `ordered=True` speaks of the items, which are not known yet.
    found = search(source, replace(options, ordered="auto") if options.ordered is True else options, "triad")
    if not all(found.model.values() if isinstance(found.model, dict) else [found.model]):
        raise PylinaError(" ".join([*found.notes, "Write the model yourself, and pass it in."]))
    left_out = [f"{item} ({reason})" for item, reason in found.unassigned.items()]
    notes = ["The factors were found from the data by Triad constraints. Check that they make sense."]
    if left_out:
        notes.append(f"Left out of the model: {listed(left_out, 40)}.")
    return found.model, notes + found.notes


def search(source: Source, options: Options, method: Route) -> FactorsRecord:
    tables, notes = candidates(source, options.covariates, options.missing)
    ordinal = _ordinal(tables, options)
    redundant: dict[str, str] = {}

    def grouped(tables: list[Candidates]) -> tuple[list[Items], Found, list[str]]:
        domains = [item_groups.completed(table, ordinal, options.seed, redundant) for table in tables]
        if not domains:
            return domains, Found(), []
        if method == "esem":
            return domains, item_groups.by_esem(domains, options.seed), []
        return domains, *item_groups.by_triad(domains, straighten=options.ordered is not False)

    domains, found, remarks = grouped(tables)
    if options.careless == "screen":
        attentive = [_attentive(table, found, ordinal) for table in tables]
        if dropped := sum(len(a.values) - len(b.values) for a, b in zip(tables, attentive, strict=True)):
            domains, found, remarks = grouped(attentive)
            notes.append(f"The factors were found without {counted(dropped, 'careless row')}.")
    notes += remarks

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


def _ordinal(tables: list[Candidates], options: Options) -> set[str]:
    return item_treatment.chosen(
        item_treatment.category_counts((table.names, table.values) for table in tables), options
    )


def _attentive(table: Candidates, found: Found, ordinal: set[str]) -> Candidates:
    """Even a rough grouping shows which rows disagree with themselves."""
    groups = [[item for item in group if item in table.names and item in ordinal] for group in found.groups]
    careless = item_treatment.careless_rows(table.names, table.values, groups)
    return replace(table, values=table.values[~np.any(list(careless.values()), axis=0)]) if careless else table
