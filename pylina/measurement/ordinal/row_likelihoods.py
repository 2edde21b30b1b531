"""What each row's own answers say of each factor, with no help from the other factors or from any draw."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pylina.base.numeric import row_chunks
from pylina.base.types import Floats, Indices, Mask
from pylina.measurement.cfa import Cfa
from pylina.measurement.ordinal import graded_response
from pylina.measurement.ordinal.graded_response import GradedResponse
from pylina.measurement.scores import pure_items

_FACTOR_VALUES = np.linspace(-8, 8, 801)  # at which the answers' probabilities are tabulated
_LEAST_ERROR_SD = 0.15  # a narrower likelihood would fall between the points of a grid


@dataclass(frozen=True)
class OrdinalFactor:
    """A graded response model, and the answers that it was fitted to."""

    model: GradedResponse
    codes: Indices  # (rows, items)
    sign: float  # of the model's factor, against the CFA's
    # With gaps the model is standardised in the rows that answered. All rows have this mean and spread on its scale.
    centre: float = 0.0
    unit: float = 1.0

    def on_scale_of(self, working: Cfa, node: int, loadings: Floats) -> OrdinalFactor:
        """For the `working` CFA's factor. `loadings`, per column, are those of the responses on the model's own."""
        items = pure_items(working, node)
        to_factor = loadings[items] / np.sum(loadings[items] ** 2)
        unit = to_factor @ (working.loadings[items, node] * working.sample.sd[items])
        return replace(self, centre=float(to_factor @ working.sample.centre[items]), unit=float(unit))

    @cached_property
    def _log_probabilities(self) -> Floats:
        """(items, categories + 1, factor values). The last category is no answer."""
        error_sd = np.sqrt(1 - self.model.loadings**2)
        bounds = graded_response.padded_bounds(self.model.thresholds) / error_sd[:, None]
        means = np.outer(self.sign * self.model.loadings / error_sd, _FACTOR_VALUES)
        logs = np.log(graded_response.category_probabilities(bounds, means))
        return np.concatenate([logs, np.zeros_like(logs[:, :1])], axis=1)

    def log_likelihoods(self, rows: Indices, factor_values: Floats) -> Floats:
        """For `factor_values` (rows or 1, points)."""
        factor_values = self.centre + self.unit * factor_values
        step = _FACTOR_VALUES[1] - _FACTOR_VALUES[0]
        nearest = np.clip(np.rint((factor_values - _FACTOR_VALUES[0]) / step), 0, len(_FACTOR_VALUES) - 1).astype(int)
        by_item = zip(self._log_probabilities, self.codes[rows].T, strict=True)
        return np.sum([table[answers[:, None], nearest] for table, answers in by_item], axis=0)

    def posterior_means(self) -> Floats:
        """The expected a posteriori scores of Bock and Mislevy (1982)."""
        points, means = (self.sign * self.model.points - self.centre) / self.unit, np.empty(len(self.codes))
        for rows in row_chunks(len(means), len(points)):
            logs = self.log_likelihoods(np.arange(*rows.indices(len(means))), points[None])
            joint = np.exp(logs - logs.max(axis=1, keepdims=True)) * self.model.density
            means[rows] = joint @ points / joint.sum(axis=1)
        return means


@dataclass(frozen=True)
class RowLikelihoods:
    """Of a domain with ordinal items, before any centring within clusters. Columns are the nodes of its model."""

    ordinal: Mapping[int, OrdinalFactor]  # any other node is taken to have a Gaussian error
    scores: Floats  # Bartlett's, averaged over the draws
    error_variances: Floats
    has_gaps: Mask  # per row and node, whether an item is missing
    factor_corr: Floats
    shared_errors: Floats  # per row and node, what acquiescence and the like add to a score from its own items

    @classmethod
    def of(cls, working: Cfa, draws: int, ordinal: Mapping[int, OrdinalFactor], answers: Floats) -> RowLikelihoods:
        def mean_scores(weights: Floats) -> Floats:
            return working.scores(weights).reshape(draws, len(answers), -1).mean(axis=0)

        # A graded response model weighs its items as if their errors were unrelated, and so takes in part of an error
        # that they share. Bartlett's weights avoid what they can of it, so the difference estimates that part.
        plain_weights = working.weights.copy()
        for node in ordinal if working.model.background else ():
            items = pure_items(working, node)
            loadings, variances = working.loadings[items, node], np.diag(working.error_cov)[items]
            plain_weights[:, node] = 0.0
            plain_weights[items, node] = loadings / variances / np.sum(loadings**2 / variances)
        shared_errors = mean_scores(plain_weights - working.weights)
        has_gaps = np.isnan(answers) @ (working.loadings != 0)
        error_variances = np.diag(working.score_noise)
        return cls(ordinal, mean_scores(working.weights), error_variances, has_gaps, working.factor_corr, shared_errors)

    @cached_property
    def predictors(self) -> Floats:
        """(rows, nodes): a score of each node that rests on its own items alone."""
        predictors = self.scores.copy()
        for node, factor in self.ordinal.items():
            predictors[:, node] = factor.posterior_means() - factor.model.reliability * self.shared_errors[:, node]
        return predictors

    def at(self, node: int, rows: Indices, factor_values: Floats) -> Floats:
        """The likelihood of `factor_values` (rows, points), scaled to a maximum of 1 in each row."""
        if node in self.ordinal:
            logs = self.ordinal[node].log_likelihoods(rows, factor_values)
        else:
            variance = max(self.error_variances[node], _LEAST_ERROR_SD**2)
            logs = -((factor_values - self.scores[rows, node, None]) ** 2) / (2 * variance)
            logs[self.has_gaps[rows, node]] = 0.0  # such a score is partly made of the other factors
        return np.exp(logs - logs.max(axis=1, keepdims=True))
