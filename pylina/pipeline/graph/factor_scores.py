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
    improper = [k for group in measured.improper for k in group] if is_series else []
    uses_mean = np.isin(np.arange(len(nodes)), improper)
    item_signs = np.sign(cfa.loadings)
    mean_weights = item_signs / np.sqrt(np.diag(item_signs.T @ cfa.expected.cov @ item_signs))
    weights = (np.where(uses_mean, mean_weights, cfa.weights) * signs)[:, order]
    values = cfa.scores(weights)
    cov = weights.T @ cfa.expected.cov @ weights
    effective_n = len(values) / measured.draws * measured.information_share**2 * cfa.sample.effective_share
    if not cfa.sample.complete:
        # A covariance of two scores keeps about the product of the shares of variance that they were observed for.
        observed_shares = np.sort(np.diag(covariance(values)) / np.diag(cov))
        effective_n *= min(observed_shares[0] * observed_shares[1], 1.0)
        if rng is not None:
            values = moments.expect(cfa.sample.values, cfa.expected.mean, cfa.implied, rng).filled @ weights
            values -= values.mean(axis=0)
    # A factor with k items leaves k - 1 residuals per row to estimate its error variance from.
    spare_items = np.array([len(cfa.model.latent.get(node, [node])) - 1.0 for node in cfa.model.nodes])[order]
    noise_df = np.where(spare_items > 0, spare_items, _EXACT)
    noise = weights.T @ cfa.error_cov @ weights * np.outer(~uses_mean[order], ~uses_mean[order])
    noise_skew = np.array([measured.error_skews.get(node, 0.0) * signs[node] * ~uses_mean[node] for node in order])
    exogenous = tuple(k for k, node in enumerate(order) if cfa.model.nodes[node] in cfa.model.exogenous)
    return Scores(
        values=values,
        cov=cov,
        noise=noise,
        noise_df=noise_df,
        nodes=nodes[order],
        effective_n=effective_n,
        draws=measured.draws,
        noise_skew=noise_skew,
        exogenous=exogenous,
        clusters=measured.design.clusters,
    )
