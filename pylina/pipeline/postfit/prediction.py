"""Score new rows with a fit's measurement model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pylina.base.errors import PylinaError
from pylina.base.threads import single_threaded
from pylina.data import wording
from pylina.data.columns import to_numbers
from pylina.data.names import locate
from pylina.data.sources import gather
from pylina.pipeline.measure.domain_cfas import measure_again
from pylina.pipeline.options import as_fitted
from pylina.pipeline.postfit import refit
from pylina.pipeline.prepare import dummies
from pylina.pipeline.tables.row_scores import Scorer
from pylina.results.fit import FitRecord


def scorers(fit: FitRecord) -> list[Scorer]:
    with single_threaded():
        return [Scorer.of(measured) for measured in measure_again(fit.workings.domains, as_fitted(fit.options))]


def scores(fit: FitRecord, by_domain: Sequence[Scorer], data: Any, group: str | None) -> pd.DataFrame:
    """The factor scores of the rows of `data`, which are read as the fitted rows were."""
    source = gather(data, group, fit.options["na_values"])
    source = source.with_tables(lambda table: wording.with_numbers(table, fit.workings.answer_keys))
    source = dummies.with_columns(source, fit.workings.codings)
    domain_position = {str(domain.label): m for m, domain in enumerate(fit.workings.domains)}
    names = list(fit.adjacency.index)
    alignment = refit.alignment_of(fit)
    all_scores = np.full((len(source.index), len(names)), np.nan)
    for part in source.parts:
        if (m := domain_position.get(str(part.label))) is None:
            raise PylinaError(f"The domain '{part.label}' was not in the data that were fitted.")
        scorer = by_domain[m]
        header = [str(name) for name in part.table.columns]
        items = scorer.cfa.model.columns
        raw = np.column_stack([to_numbers(part.table.iloc[part.rows, locate(item, header)], item) for item in items])
        part_scores = scorer.score_rows(raw) * [match.sign for match in alignment[m]]
        if fit.options["missing"] == "listwise":
            part_scores[np.isnan(raw).any(axis=1)] = np.nan
        nodes = [names.index(match.shared) for match in alignment[m]]
        all_scores[part.rows[:, None] + part.offset, nodes] = part_scores
    return pd.DataFrame(all_scores, source.index, names)
