"""Dates outside `time`: as covariates, and as witnesses to the order of the rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from pylina.base.errors import Alert, PylinaError, warn
from pylina.data import dates, repeats, timing
from pylina.data.names import folded
from pylina.data.sources import Part, Source
from pylina.pipeline.options import Options
from pylina.pipeline.prepare.dummies import MOST_CATEGORIES
from pylina.results.fit import Domain

_DISORDER = 0.25  # the share of steps back in time, from which the rows are plainly not in time order


def as_days(source: Source, covariates: Iterable[str], options: Options) -> tuple[Source, list[str]]:
    """The source with each covariate of dates or clock times in days, so that it stands for a trend; and notes."""
    source, read = _converted(source, covariates, options, _is_trend)
    notes = [times.note for times in read.values() if times.note]
    return source, notes + [f"As a covariate, '{name}' is a straight line in time, counted in days." for name in read]


def as_fitted_days(source: Source, domains: Sequence[Domain], options: Options) -> Source:
    """New rows with their dates in days, as in the fitted `domains`. A few rows may settle less, so a reading warns."""
    # A fit that took numbers such as 202403 as they stand must go on doing so.
    in_days = [
        name
        for domain in domains
        for name, values in zip(domain.model.columns, domain.values.T, strict=True)
        if name in domain.model.covariates and np.nanmax(values) < dates.SMALLEST_PACKED
    ]
    source, read = _converted(source, in_days, options, dates.looks_dated)
    warn([Alert(times.note) for times in read.values() if times.note])
    return source


def _converted(
    source: Source, names: Iterable[str], options: Options, is_dated: Callable[[pd.Series], bool]
) -> tuple[Source, dict[str, dates.Times]]:
    """Dates count from 1970, which gives new rows the scale of the fitted ones."""
    calendar = timing.Calendar(source, options.cluster)
    wanted, time = set(map(folded, names)), set(map(folded, options.time_columns))
    read = {}

    def in_days(table: pd.DataFrame) -> pd.DataFrame:
        result = table.copy(deep=False)
        for position, name in enumerate(map(str, table.columns)):
            if folded(name) in wanted and (folded(name) in time or is_dated(table.iloc[:, position])):
                times = calendar.times(table, name)
                result.isetitem(position, times.values if times.clock is None else times.values / dates.DAY)
                if times.clock is not None:
                    read[name] = times
        return result

    return source.with_tables(in_days), read


def _is_trend(column: pd.Series) -> bool:
    """A few dates in words, such as those of a study's sessions, are categories."""
    is_text = pd.api.types.is_string_dtype(column.dtype) or isinstance(column.dtype, pd.CategoricalDtype)
    return dates.looks_dated(column) and not (is_text and column.nunique() <= MOST_CATEGORIES)


def against_row_order(part: Part, calendar: timing.Calendar, cluster: str | None) -> tuple[tuple[str, ...], list[str]]:
    """For a series without `time`: the date column that must order it instead of its rows, if any, and notes."""
    clusters = timing.clusters_of(part, cluster)
    witnesses = []
    for position, name in enumerate(map(str, part.table.columns)):
        if not dates.looks_dated(part.table.iloc[:, position]):
            continue
        try:
            times = pd.Series(calendar.times(part.table, name).values[part.rows])
        except PylinaError:
            continue  # nobody asked for this column to be read
        steps = times.dropna().groupby(clusters[times.notna()]).diff().dropna()
        if moves := np.count_nonzero(steps):
            unplaced = (pd.DataFrame({"cluster": clusters, "time": times}).dropna().duplicated()).mean()
            witnesses.append((np.count_nonzero(steps < 0), moves, unplaced, name))
    if not witnesses:
        return (), []
    # The column that best agrees with the rows speaks, so that a date of something else overrules no true stamp.
    back, moves, repeated, name = min(witnesses, key=lambda witness: (witness[0] / witness[1], witness[2]))
    if not back:
        return (), [f"The dates in '{name}' agree with the order of the rows. time='{name}' would also find the gaps."]
    finding = f"The dates in '{name}' run backwards in {back} of {moves} steps from a row to the next"
    if back < _DISORDER * moves:
        people = "" if cluster else ", and cluster= if the rows are of several people"
        return (), [Alert(f"{finding}, so some lags are wrong. Pass time='{name}'{people}.")]
    if repeated > repeats.FEW:
        raise PylinaError(
            f"{finding}, so their order cannot stand for time. Pass time=, as in time=['{name}', 'beep'] where a day "
            f"has several prompts{'' if cluster else ', and cluster= if the rows are of several people'}."
        )
    return (name,), [Alert(f"{finding}, so they were taken for time instead of the rows' order. Pass time='{name}'.")]
