"""Put each domain's rows in the order of their clusters and times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pylina.base.errors import PylinaError, counted
from pylina.data import timing
from pylina.data.cleaning import domain_prefix, usable_rows
from pylina.data.names import folded
from pylina.data.sources import Source
from pylina.pipeline.options import Options
from pylina.results.fit import Domain

_FEWEST_ROWS_WITH_PAST = 20


def arrange(source: Source, domains: Sequence[Domain], options: Options) -> tuple[list[Domain], list[str]]:
    """The domains with their rows sorted and their `design` set, and notes."""
    if options.cluster is None and options.time is None and not options.lags:
        return list(domains), []
    if options.cluster is not None and options.group is not None and folded(options.cluster) == folded(options.group):
        raise PylinaError(f"'{options.cluster}' is both the group and the cluster. Use it as one of the two.")
    arranged, notes = [], []
    for part, domain in zip(source.parts, domains, strict=True):
        where = domain_prefix(domain.label, len(domains))
        try:
            ordering = timing.arrange(part, options.cluster, options.time_columns, bool(options.lags))
        except PylinaError as error:
            raise PylinaError(f"{where}{error}") from None
        # The steps were counted before any row was dropped, so that a dropped row leaves a gap.
        positions = part.rows[ordering.order] + part.offset
        kept = np.isin(positions, domain.rows)
        in_order = domain.take(np.searchsorted(domain.rows, positions[kept]))
        arranged.append(replace(in_order, design=ordering.design.take(kept)))
        notes += [type(note)(where + note) for note in ordering.notes]
    return arranged, notes


def usable(domains: Sequence[Domain], options: Options) -> tuple[list[Domain], list[str]]:
    """Without the rows that are alone in their cluster, after checking that what is left can be fitted."""
    kept, alone = [], 0
    for domain in domains:
        where = domain_prefix(domain.label, len(domains))
        if (clusters := domain.design.clusters) is not None:
            in_company = np.bincount(clusters)[clusters] > 1
            if in_company.mean() < 0.5:
                raise PylinaError(
                    f"{where}Most rows are alone in their '{options.cluster}', like an ID. Leave out cluster=."
                )
            domain, alone = domain.take(in_company), alone + int(np.count_nonzero(~in_company))
            _require_variation_within(domain, where)
        if domain.design.clusters is not None or domain.design.steps is not None:
            usable_rows(domain.values, domain.model.columns, options.missing, where)
        _require_rows_with_past(domain, 1 if options.lags == "auto" else options.lags, where)
        kept.append(domain)
    note = f"Dropped {counted(alone, 'row')} with no other in the same '{options.cluster}'."
    return kept, [note] if alone else []


def _require_variation_within(domain: Domain, where: str) -> None:
    sums, counts = domain.design.totals(domain.values)
    spread = np.nanstd(domain.values - sums / np.maximum(counts, 1), axis=0)
    for name, within, total in zip(domain.model.columns, spread, np.nanstd(domain.values, axis=0), strict=True):
        if within <= 1e-9 * total:
            raise PylinaError(
                f"{where}'{name}' is the same throughout each cluster, so it has no place in the graph within them. "
                "Leave it out, or use it as group=."
            )


def _require_rows_with_past(domain: Domain, lags: int, where: str) -> None:
    needed = max(_FEWEST_ROWS_WITH_PAST, 3 * (lags + 1) * len(domain.model.nodes))
    if lags and (count := len(domain.design.with_past(lags))) < needed:
        raise PylinaError(
            f"{where}Only {count} rows follow {counted(lags, 'row')} without a gap, and lags={lags} needs {needed}. "
            "Use fewer lags, or check time= and cluster=."
        )
