"""Whether the disturbances have a shape of their own, once what the items' scales produce is taken out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pylina.base.types import Indices
from pylina.evidence import response_scales
from pylina.evidence.case import Case
from pylina.evidence.disturbances import Disturbances
from pylina.evidence.response_scales import Scale
from pylina.evidence.statistics import ChiSquare
from pylina.measurement.measured import Measured
from pylina.structure.inputs import Scores

# docs/arrows.md lists each of these thresholds by name.
GAUSSIAN_LEVEL = 0.05
_ALL_GAUSSIAN_LEVEL = 0.001  # the search picks out chance skew, so the disturbances are also tested together
_DENSITY_DF = 4  # of a fitted density: its prior holds the 11 weights to about this many
_SCALE_TAILS_Z = 2  # above this, the tails that a response scale produces are discounted
_CHANCE_SHAPE = 1.5  # χ² per df that a search finds in Gaussian data
_LEAST_WEIGHT = 0.05  # enough to choose among graphs that the covariances leave tied


class Shapes:
    """The non-Gaussianity of a graph's disturbances. A shape is a disturbance's skew and tails."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self.disturbances = Disturbances(case.search.domains, case.graph)
        self.scales: list[list[Scale]] = [  # per domain and column
            _scales(measured, nodes, scores)
            for measured, nodes, scores in zip(case.measured, case.nodes, case.search.domains, strict=True)
        ]

    @cached_property
    def non_gaussianity(self) -> list[ChiSquare]:
        """Per node, `n (tails² + skew²)` on 2 df per domain: a Jarque-Bera test on the bounded features.

        The part of the tails that the response scale accounts for is left out. A fitted density's chance shape is
        allowed for in the margin against the reversed arrow, and so not here.
        """
        tests = [ChiSquare()] * len(self._case.graph)
        for node, test, _ in self._tests():
            tests[node] += test
        return tests

    def _tests(self) -> Iterator[tuple[int, ChiSquare, Scale]]:
        """Per domain and endogenous node: the node, its test of non-Gaussianity, and its response scale."""
        disturbances = self.disturbances
        for scores, deviations, scales, inflation in zip(
            disturbances.domains, disturbances.deviations, self.scales, disturbances.inflation, strict=True
        ):
            for node, (tails, skew), scale in zip(scores.nodes, deviations, scales, strict=False):
                if abs(scale.tails) > _SCALE_TAILS_Z * scale.tails_se:
                    # The correction may shrink the tails to 0, but not enlarge them or change their sign.
                    tails = np.clip(tails - scale.tails, min(tails, 0), max(tails, 0))
                if not self._case.exogenous[node]:
                    yield node, ChiSquare(float(scores.effective_n * (tails**2 + skew**2) / inflation), 2), scale

    @cached_property
    def _joint_test(self) -> ChiSquare:
        return sum((test.deflated(scale.shape_inflation) for _, test, scale in self._tests()), ChiSquare())

    @cached_property
    def all_gaussian(self) -> bool:
        """Whether the disturbances look Gaussian when they are tested together.

        Draws inherit the chance shape of a fitted density. So the disturbances' test is deflated, and the likelihood
        ratios of the graded response models, which need no such care, get a say too.
        """
        densities = ChiSquare()
        for measured, inflation in zip(self._case.measured, self.disturbances.inflation, strict=True):
            for factor in measured.factors.values():
                densities += ChiSquare(2 * factor.gain / inflation, _DENSITY_DF)
        return not (self._joint_test.pvalue < _ALL_GAUSSIAN_LEVEL or densities.pvalue < _ALL_GAUSSIAN_LEVEL)

    @property
    def weight(self) -> float:
        """The share of the shapes that is more than chance, as in the estimator of James and Stein (1961)."""
        if not self.all_gaussian:
            return 1.0
        return max(1 - _CHANCE_SHAPE * self._joint_test.df / max(self._joint_test.value, 1e-9), _LEAST_WEIGHT)

    def looks_gaussian(self, cause: int, effect: int) -> bool:
        """Whether neither end of the edge has a clearly non-Gaussian disturbance."""
        return self.all_gaussian or min(self.non_gaussianity[k].pvalue for k in (cause, effect)) > GAUSSIAN_LEVEL

    def shape_inflation(self, cause: int, effect: int) -> float:
        """How much more the two ends' shapes vary by chance than those of observed variables."""
        ends = self.disturbances.ends(cause, effect)
        means = [(self.scales[m][a].shape_inflation + self.scales[m][b].shape_inflation) / 2 for m, a, b in ends]
        return self.disturbances.mean_over_rows(means, cause, effect)


def _scales(measured: Measured, nodes: Indices, scores: Scores) -> list[Scale]:
    """One domain's response scales, in the order of its scores' columns."""
    scales = [response_scales.examine_scale(measured, j) for j in np.argsort(nodes)]
    if scores.units is None:
        return scales
    # A slight bend in a factor's scale bends its innovations less, in proportion to their size.
    pairs = zip(scales, scores.units, strict=True)
    return [replace(scale, shape_inflation=1 + (scale.shape_inflation - 1) * unit**2) for scale, unit in pairs]
