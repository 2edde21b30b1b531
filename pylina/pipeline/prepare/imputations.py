"""Give each domain its people's answers in every imputed set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pylina.base.errors import Alert, PylinaError, counted
from pylina.base.types import Indices
from pylina.data.cleaning import domain_prefix, usable_rows
from pylina.data.columns import to_numbers
from pylina.data.names import folded, locate
from pylina.data.sources import Part, Source
from pylina.pipeline.options import Options
from pylina.results.fit import Domain, Imputations


def attach(
    source: Source, set_rows: Sequence[Indices], domains: Sequence[Domain], options: Options
) -> tuple[list[Domain], list[str]]:
    """The `domains` of the first set, with all the sets; and notes. `set_rows` are the `rows` of a `Stack`."""
    if not options.imputation:
        return list(domains), []
    if options.lags:
        raise PylinaError(
            f"imputation cannot take lags, and '{options.imputation}' numbers imputed sets. "
            "Fit the data before imputation, with missing='fiml'."
        )
    attached, dropped = [], 0
    for part, rows, domain in zip(source.parts, set_rows, domains, strict=True):
        where = domain_prefix(domain.label, len(domains))
        if folded(options.imputation) in map(folded, domain.model.columns):
            raise PylinaError(f"'{options.imputation}' numbers the imputed sets, so it cannot be in the model too.")
        rows = rows[:, np.searchsorted(rows[0], domain.rows - part.offset)]
        for name in options.design_columns:
            _require_same_in_all_sets(part, name, rows)
        values = np.stack([to_numbers(_column(part, name), name)[rows] for name in domain.model.columns], axis=-1)
        domain = replace(domain, imputations=Imputations(values, rows + part.offset))
        if (has_gaps := np.asarray(np.isnan(values).any(axis=(0, 2)))).any():
            if options.missing == "fiml":
                raise PylinaError(
                    f"{where}imputation cannot take missing='fiml', and the imputed sets still lack values in "
                    f"{counted(int(has_gaps.sum()), 'row')}. Impute those too, or use missing='listwise'."
                )
            domain, dropped = domain.take(~has_gaps), dropped + int(has_gaps.sum())
            if len(domains) == 1:
                usable_rows(domain.values, domain.model.columns, options.missing, where)
        attached.append(domain)
    notes: list[str] = ["The sets share one graph. Estimates and errors are pooled by Rubin's rules, and χ² by D2."]
    if dropped:
        notes.append(Alert(f"Dropped {counted(dropped, 'row')} with a missing value in some of the imputed sets."))
    return attached, notes


def _column(part: Part, name: str) -> pd.Series:
    return part.table.iloc[:, locate(name, [str(header) for header in part.table.columns])]


def _require_same_in_all_sets(part: Part, name: str, rows: Indices) -> None:
    codes = pd.factorize(_column(part, name))[0][rows]
    if (codes != codes[0]).any():
        raise PylinaError(
            f"'{name}' differs between the imputed sets. The columns of weights, cluster and time must not be imputed."
        )
