"""The reported CFA of ordinal items where the rows that answered differ from those that did not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pylina.base.numeric import per_draw
from pylina.base.types import Floats, Mask
from pylina.measurement.cfa import Cfa, fit_cfa
from pylina.measurement.ordinal import wlsmv
from pylina.measurement.sample import standardise

# Smaller shifts are not worth parting from lavaan's figures.
_CORRELATION_SHIFT = 0.03
_THRESHOLD_SHIFT = 0.1


def corrected(
    pairwise: Cfa, correlations: wlsmv.Correlations, answers: Floats, responses: Floats
) -> tuple[Cfa, Sequence[Floats]]:
    """The CFA and its thresholds, from the completed answers if those say otherwise than the pairs that are present.

    Pairs of answers assume that gaps are completely at random. `responses` (draws, rows, columns) are the latent
    responses behind the `answers`, with the missing ones drawn given the rest.
    """
    before, ordinal = correlations.estimates, correlations.ordinal
    weights = per_draw(pairwise.sample.row_weights, len(responses))
    stacked = standardise(pairwise.sample.names, _cut(answers, responses, ordinal), weights)
    completed = wlsmv.Correlations.of(stacked, ordinal)
    after = completed.estimates
    sample = replace(pairwise.sample, moments=replace(pairwise.sample.moments, cov=completed.sample.moments.cov))
    if pairwise.estimator == "WLSMV":
        # The pairs keep their weights, since a drawn answer adds no precision.
        shifted = wlsmv.Correlations(sample, ordinal, replace(before, corr=after.corr))
        cfa = wlsmv.fit(pairwise.model, shifted, "native", check_identified=False)
    else:
        cfa = fit_cfa(pairwise.model, sample, "native", check_identified=False)
    correlation_shift = np.abs(cfa.factor_corr - pairwise.factor_corr).max()
    threshold_shift = np.abs(np.concatenate(after.thresholds) - np.concatenate(before.thresholds)).max()
    if correlation_shift < _CORRELATION_SHIFT and threshold_shift < _THRESHOLD_SHIFT:
        return pairwise, before.thresholds
    note = (
        "The incomplete rows differ from the others, which would bias lavaan's pairwise CFA: by up to "
        f"{correlation_shift:.2f} in a factor correlation and {threshold_shift:.2f} in a threshold. So the loadings, "
        "correlations and thresholds are the native engine's, with the missing answers drawn given the rest. The fit "
        "indices are still the pairwise ones."
    )
    return replace(cfa, indices=pairwise.indices, notes=(*cfa.notes, note)), after.thresholds


def _cut(answers: Floats, responses: Floats, ordinal: Mask) -> Floats:
    """(draws · rows, columns): the answers, with each gap filled by the category that its response falls in."""
    filled = np.where(np.isnan(answers), responses, answers)
    for k in np.flatnonzero(ordinal):
        column = answers[:, k]
        thresholds = [responses[:, column == level, k].max() for level in range(int(np.nanmax(column)))]
        filled[:, np.isnan(column), k] = np.searchsorted(thresholds, responses[:, np.isnan(column), k])
    return filled.reshape(-1, answers.shape[1])
