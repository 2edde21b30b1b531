"""Hand a domain's CFA over to Phase II, as noisy factor scores."""

from __future__ import annotations

import numpy as np

from pylina.base.types import Floats, Indices
from pylina.measurement import moments
from pylina.measurement.measured import Measured
from pylina.measurement.ordinal import coding
from pylina.structure.inputs import Scores

_EXACT = 1e6  # degrees of freedom that hold a known error variance in place


def bartlett(measured: Measured, nodes: Indices, signs: Floats, is_series: bool) -> Scores:
    """Scores in the order of their `nodes`. A missing item that was not drawn stands at its conditional mean."""
    cfa, order = measured.working, np.argsort(nodes)
    # Lagged regressions would blow up what an improper CFA gets wrong, so there a plain mean stands in for the factor.
    improper = [k for group in measured.improper for k in group] if is_series else []
    uses_mean = np.isin(np.arange(len(nodes)), improper)
    item_signs = np.sign(cfa.loadings)
    mean_weights = item_signs / np.sqrt(np.diag(item_signs.T @ cfa.expected.cov @ item_signs))
    weights = (np.where(uses_mean, mean_weights, cfa.weights) * signs)[:, order]
    values = cfa.scores(weights)
    cov = weights.T @ cfa.expected.cov @ weights
    sample = cfa.sample
    complete_n = len(values) / measured.draws * sample.effective_share
    row_weights = None if sample.row_weights is None else sample.row_weights[: len(measured.gaps)]

    def conditional_covs(rows: Indices) -> Floats:
        return moments.conditional_covs(measured.gaps[rows], cfa.implied, weights)

    answered = (~measured.gaps @ (cfa.loadings != 0))[:, order]
    # Ordinal draws come from each factor's own density, and the rivals read the answers themselves.
    has_made_up_scores = "graded" not in measured.treatments and not answered.all()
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
        effective_n=complete_n * measured.information_share**2 * sample.observed_share,
        draws=measured.draws,
        noise_skew=noise_skew,
        exogenous=exogenous,
        from_matrix=measured.design.from_matrix,
        clusters=measured.design.clusters,
        row_weights=row_weights,
        seen_share=measured.information_share**2 * sample.observed_share,
        noise_shares=_noise_shares(measured)[order],
        conditional_covs=None if sample.complete else conditional_covs,
        answered=answered if has_made_up_scores else None,
    )


def _noise_shares(measured: Measured) -> Floats:
    """Per node, the share of its error variance's degrees of freedom that gaps and rounding into categories leave."""
    cfa = measured.working
    shares = np.ones(len(cfa.model.nodes))
    errors = np.diag(cfa.error_cov) / np.diag(cfa.implied)
    for node, loads in enumerate(cfa.loadings.T != 0):
        if (spare := loads.sum() - 1) > 0:
            answered = np.count_nonzero(~measured.gaps[:, loads], axis=1)
            shares[node] = max(np.maximum(answered - 1, 0).mean(), 1 / len(answered)) / spare
        if measured.thresholds:
            kept = [coding.error_share(measured.thresholds[k], errors[k]) for k in np.flatnonzero(loads).tolist()]
            shares[node] *= np.mean(kept) ** 2
    return shares
