"""Hand a domain's CFA over to Phase II, as noisy factor scores."""

from __future__ import annotations

import numpy as np

from pylina.base.numeric import covariance
from pylina.base.types import Floats, Indices
from pylina.measurement import moments
from pylina.measurement.measured import Measured
from pylina.structure.inputs import Scores

_EXACT = 1e6  # degrees of freedom that hold a known error variance in place


def bartlett(
    measured: Measured, nodes: Indices, signs: Floats, rng: np.random.Generator | None, is_series: bool
) -> Scores:
    """Scores in the order of their `nodes`. With `rng`, missing items are drawn instead of set to their means."""
    cfa, order = measured.working, np.argsort(nodes)
    # Lagged regressions would blow up what an improper CFA gets wrong, so there a plain mean stands in for the factor.
    plain = np.isin(np.arange(len(nodes)), [k for group in measured.improper for k in group] if is_series else [])
    keys = np.sign(cfa.loadings)
    means = keys / np.sqrt(np.diag(keys.T @ cfa.expected.cov @ keys))
    weights = (np.where(plain, means, cfa.weights) * signs)[:, order]
    values, cov = cfa.scores(weights), weights.T @ cfa.expected.cov @ weights
    rows = len(values) / measured.draws * measured.information_share**2 * cfa.sample.effective_share
    if not cfa.sample.complete:
        # A covariance of two scores keeps about the product of the shares of variance that they were observed for.
        observed = np.sort(np.diag(covariance(values)) / np.diag(cov))
        rows *= min(observed[0] * observed[1], 1.0)
        if rng is not None:
            values = moments.expect(cfa.sample.values, cfa.expected.mean, cfa.implied, rng).filled @ weights
            values -= values.mean(axis=0)
    spare_items = np.array([len(cfa.model.latent.get(node, [node])) - 1.0 for node in cfa.model.nodes])[order]
    noise_df = np.where(spare_items > 0, spare_items, _EXACT)
    noise = weights.T @ cfa.error_cov @ weights * np.outer(~plain[order], ~plain[order])
    noise_skew = np.array([measured.error_skews.get(node, 0.0) * signs[node] * ~plain[node] for node in order])
    exogenous = tuple(k for k, node in enumerate(order) if cfa.model.nodes[node] in cfa.model.exogenous)
    return Scores(
        values,
        cov,
        noise,
        noise_df,
        nodes[order],
        rows,
        measured.draws,
        noise_skew,
        exogenous,
        clusters=measured.design.clusters,
    )
