"""Items of rows that sit in clusters, or follow each other in time."""

from __future__ import annotations

import numpy as np

from pylina.base.design import Design
from pylina.base.types import Floats, Indices
from pylina.measurement import scores
from pylina.measurement.cfa import Cfa
from pylina.measurement.disagreement import PureItems


def centre_within_clusters(values: Floats, design: Design, is_series: bool) -> Floats:
    """`values` (rows, columns) with every cluster moved to the grand mean.

    Centring k rows leaves (k - 1) / k of their variance. That is given back, since a mixture of variances would pass
    for heavy tails. A series is left as it is, because its lags are corrected for the centring later.
    """
    sums, counts = design.totals(values)
    centred = values - sums / np.maximum(counts, 1)
    return np.nanmean(values, axis=0) + centred * (1.0 if is_series else np.sqrt(counts / np.maximum(counts - 1, 1)))


def context(cfa: Cfa, design: Design, reach: int) -> Floats:
    """(rows, k): rough scores of a row's companions in its cluster, and of rows 2 to `reach` steps away.

    The rows next to it are drawn along with it.
    """
    columns = [np.zeros((len(cfa.sample), 0))]
    if design.clusters is None and not reach:
        return columns[0]
    rough = np.nan_to_num(cfa.sample.values) @ cfa.weights
    if design.clusters is not None:
        sums, counts = design.totals(rough)
        columns.append((sums - rough) / np.maximum(counts - 1, 1))
    for lag in range(2, reach + 1):
        later = design.with_past(lag)
        for rows, others in ((later, later - lag), (later - lag, later)):
            columns.append(np.full_like(rough, np.nan))
            columns[-1][rows] = rough[others]
    stacked = np.hstack(columns).round(9)
    return stacked[:, np.count_nonzero(~np.isnan(stacked), axis=0) > 2]


def neighbours(design: Design, rows: int) -> Indices:
    """(2, rows): the row before and the row after; -1 across a gap."""
    adjacent = np.full((2, rows), -1)
    later = design.with_past(1)
    adjacent[0, later] = later - 1
    adjacent[1, later - 1] = later
    return adjacent


def icc(cfa: Cfa, design: Design) -> Floats:
    """Per node, its ICC: the share of its variance that lies between clusters.

    It is the mean product of two different rows of a cluster, over the mean product within a row. The two scores come
    from different items, so that neither the items' errors nor their own intercepts count.
    """
    first, second = scores.split_half_scores(cfa)
    draws = len(first) // len(np.asarray(design.clusters))
    between = np.zeros(first.shape[1])
    for a, b in zip(np.split(first, draws), np.split(second, draws), strict=True):
        sums, counts = design.totals(b)
        between += np.mean(a * (sums - b) / np.maximum(counts - 1, 1), axis=0) / draws
    return np.clip(between / np.mean(first * second, axis=0), 0, 1)


def error_autocorrelations(cfa: Cfa, design: Design, most_lags: int) -> Floats:
    """(lags + 1, nodes): the autocorrelation of the scores' errors, taken to be that of the items' residuals."""
    autocorrelation = np.zeros((most_lags + 1, len(cfa.model.nodes)))
    autocorrelation[0] = 1.0
    for node in range(len(cfa.model.factors)):
        items = PureItems.of(cfa, node)
        if len(items.columns) < 2 or len(items.rows) < 3:
            continue
        residuals = np.full((len(cfa.sample), len(items.columns)), np.nan)
        residuals[items.rows] = items.residuals
        by_draw = residuals.reshape(-1, len(np.asarray(design.steps)), len(items.columns))
        for lag in range(1, most_lags + 1):
            later = design.with_past(lag)
            products = by_draw[:, later] * by_draw[:, later - lag]
            autocovariance = np.nansum(products) / max(np.count_nonzero(~np.isnan(products)), 1)
            autocorrelation[lag, node] = autocovariance / np.nanmean(by_draw**2)
    return autocorrelation
