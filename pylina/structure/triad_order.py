"""The Triad baseline: Cai, Xie, Glymour, Hao and Zhang (2019), "Triad constraints for learning causal structure of
latent variables". A root's pseudo-residuals are independent of its reference item; roots are removed one by one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pylina.base.numeric import standardised
from pylina.base.types import Floats


def causal_order(halves: Sequence[tuple[Floats, Floats]]) -> list[int]:
    """`halves` holds, per domain, two measurements of every factor (rows by factors) with independent errors."""
    order: list[int] = []
    rest = list(range(halves[0][0].shape[1]))
    both_ways = [pair for first, second in halves for pair in ((first, second), (second, first))]
    while len(rest) > 1:
        violation = [sum(_violation(*pair, order, root, rest) for pair in both_ways) for root in rest]
        order.append(rest.pop(int(np.argmin(violation))))
    return order + rest


def _violation(measured: Floats, reference: Floats, earlier: list[int], root: int, rest: list[int]) -> float:
    """How far the other factors' pseudo-residuals on `root` and the earlier roots depend on root's reference."""
    causes, others = [*earlier, root], [k for k in rest if k != root]
    instruments = reference[:, causes]
    slopes = np.linalg.lstsq(instruments.T @ measured[:, causes], instruments.T @ measured[:, others], rcond=None)[0]
    residual_features = _fourier_features(measured[:, others] - measured[:, causes] @ slopes)
    root_features = _fourier_features(
        np.linalg.qr(instruments)[0][:, -1:]
    )  # the reference, less what the earlier roots explain
    return float(np.sum((root_features.T @ residual_features) ** 2) / len(root_features))


def _fourier_features(values: Floats) -> Floats:
    """Features whose cross-covariances approximate the HSIC statistic at a cost linear in the rows."""
    y = standardised(values)
    return standardised(np.hstack([y, np.cos(y), np.sin(y) - y * np.mean(y * np.sin(y), axis=0), np.cos(2 * y)]))
