"""The CFA of ordinal items: diagonally weighted least squares on their polychoric correlations, as in lavaan."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from pylina.base.errors import Alert
from pylina.base.numeric import positive_definite, thinning
from pylina.base.types import Floats, Indices, Mask
from pylina.measurement import cfa, indices, lavaan, native
from pylina.measurement.cfa import Cfa
from pylina.measurement.moments import Expectation
from pylina.measurement.ordinal import coding, polychoric
from pylina.measurement.sample import Sample
from pylina.measurement.table import ERROR, Table
from pylina.rbridge import session
from pylina.spec.model import Model

MOST_ITEMS = 150  # the weights have a row per pair of items
_MOST_CELLS = 4_000_000  # rows times pairs, from which the correlations' covariance is estimated
_FEWEST_ROWS = 1000
_BOUNDLESS = 1e4  # the spread of a correlation whose likelihood is flat, which leaves it no weight
_SINGULAR = 1e-6  # an eigenvalue
_MOST_CELLS_FOR_LAVAAN = 30_000_000  # lavaan holds several matrices of that size
_BLUR = 0.003  # in standard deviations


@dataclass(frozen=True)
class Correlations:
    """What the CFA of ordinal items is fitted to."""

    sample: Sample  # an ordinal item's unit is the standard deviation of its response
    ordinal: Mask
    estimates: polychoric.Polychoric

    @classmethod
    def of(cls, answers: Sample, ordinal: Mask) -> Correlations:
        estimates = polychoric.estimate(answers.values, answers.corr, ordinal, answers.row_weights)
        moments = Expectation(answers.values, np.zeros(len(ordinal)), positive_definite(estimates.corr, 1e-3), 0.0)
        sample = replace(answers, sd=np.where(ordinal, 1.0, answers.sd), moments=moments, complete=True)
        return cls(sample, ordinal, estimates)


def fit(model: Model, correlations: Correlations, engine: str, check_identified: bool = True) -> Cfa:
    """The WLSMV solution, started from the ML one. Where lavaan fails, the native engine's stands."""
    sample = correlations.sample
    start, pairs = cfa.starting_table(model, sample, check_identified)
    problem = LeastSquares(correlations)
    table, converged = problem.solve(native.solve(start, sample)[0])
    measures, notes = problem.indices(table), []
    if engine == "lavaan" and len(sample) * len(sample.names) ** 2 / 2 > _MOST_CELLS_FOR_LAVAAN:
        notes.append("These data are too large for lavaan's ordered fit, so this CFA is the native engine's.")
    elif engine == "lavaan":
        try:
            lavaan_table, lavaan_converged, lavaan_measures = _by_lavaan(table, correlations, problem)
            is_usable = lavaan_converged and np.linalg.eigvalsh(lavaan_table.implied())[0] > 0
            failure = None if is_usable else "did not converge"
        except session.RError as error:
            failure = f"stopped with '{error}'"
        if failure is None:
            table, converged = lavaan_table, True
            measures |= {name: value for name, value in lavaan_measures.items() if np.isfinite(value)}
            measures["df"] = round(measures["df"])
        else:
            notes.append(Alert(f"lavaan {failure}, so this CFA is the native engine's."))
    if not converged:
        notes.append(cfa.NOT_CONVERGED)
    solution = cfa.solution(model, sample, table, pairs, converged, notes)
    return replace(solution, indices=measures, estimator="WLSMV")


def _by_lavaan(table: Table, correlations: Correlations, problem: LeastSquares) -> tuple[Table, bool, dict[str, float]]:
    """lavaan's estimates, whether it converged, and any indices that it computed.

    Nearly all of its time goes into the polychoric correlations and their weights. Where ours are the same, with
    complete ordinal items alone and free errors, it is handed those, and the indices stay ours. It takes only a matrix
    that is positive definite.
    """
    sample = correlations.sample
    errors = table.slot[(table.kind == ERROR) & (table.row == table.col)]
    has_free_errors = errors.min() >= 0 and len(set(errors.tolist())) == len(errors)
    corr, is_complete = correlations.estimates.corr, problem.uses_all_rows and not np.isnan(sample.values).any()
    if correlations.ordinal.all() and has_free_errors and is_complete and np.linalg.eigvalsh(corr)[0] > _SINGULAR:
        return *lavaan.solve_weighted(table, corr, problem.precisions, len(sample)), {}
    in_table_units = sample.values * sample.sd / table.unit
    answers = _with_binary_columns_blurred(in_table_units, correlations.ordinal, sample.row_weights)
    return lavaan.solve_ordered(table, answers, correlations.ordinal, sample.row_weights)


def _with_binary_columns_blurred(answers: Floats, ordinal: Mask, weights: Floats | None) -> Floats:
    """The answers, with each continuous column of two values moved a little up and down in alternate rows.

    The square of such a column is linear in it, so the matrix from which lavaan takes its weights is singular. With an
    even split the fit then fails. The blur shrinks the column's correlations by five parts in a million.
    """
    binary = [k for k in np.flatnonzero(~ordinal) if len(coding.levels_of(answers[:, k])) == 2]
    if not binary:
        return answers
    blurred, rows = answers.copy(), coding.canonical_order(answers, weights).rows
    for k in binary:
        blurred[rows, k] += _BLUR * np.nanstd(answers[:, k]) * (-1) ** np.arange(len(rows))
    return blurred


class LeastSquares:
    """Minimise `Σ w (r - ρ(θ))²` over the pairs of items, with w the inverse of each correlation's variance."""

    def __init__(self, correlations: Correlations) -> None:
        self._sample, self._corr = correlations.sample, correlations.estimates.corr
        n, p = self._sample.values.shape
        a, b = np.triu_indices(p, 1)
        rows: Indices = np.arange(n)
        if n > (most := max(_MOST_CELLS // len(a), _FEWEST_ROWS)):
            rows = coding.canonical_order(self._sample.values, self._sample.row_weights).rows[thinning(n, most)]
        influence = correlations.estimates.influence(rows)
        spread = np.sqrt(np.maximum(np.mean(influence**2, axis=0), 1e-6))
        spread[correlations.estimates.undetermined] = _BOUNDLESS
        self._influence = influence / spread
        # The variances are fitted too. A free error variance fits its own exactly, so their weight seldom matters.
        self._a, self._b = np.r_[a, np.arange(p)], np.r_[b, np.arange(p)]
        self._root_weights = np.r_[1 / spread, np.ones(p)]

    @property
    def uses_all_rows(self) -> bool:
        return len(self._influence) == len(self._sample)

    @property
    def precisions(self) -> Floats:
        """The weights w, as a symmetric matrix over the items."""
        precisions = np.empty_like(self._corr)
        precisions[self._a, self._b] = precisions[self._b, self._a] = self._root_weights**2
        return precisions

    def _residuals(self, table: Table) -> Floats:
        """Per pair of items and then per item, the weighted misfit of the implied correlation."""
        ratio = table.unit / self._sample.sd
        misfit = table.implied() * np.outer(ratio, ratio) - self._corr
        return self._root_weights * misfit[self._a, self._b]

    def _jacobian(self, table: Table) -> Floats:
        ratio = (table.unit / self._sample.sd)[:, None]
        u, v = (ratio * side for side in native.directions(table))
        by_entry = u[self._a] * v[self._b] + u[self._b] * v[self._a]
        return self._root_weights[:, None] * by_entry @ np.eye(table.free_count)[table.slot[table.slot >= 0]]

    def solve(self, start: Table) -> tuple[Table, bool]:
        """The fitted table, and whether the fit converged."""
        lower = start.per_slot(start.lower)
        result = optimize.least_squares(
            lambda free: self._residuals(start.with_free(free)),
            np.maximum(start.per_slot(start.value), lower),
            lambda free: self._jacobian(start.with_free(free)),
            bounds=(lower, np.inf),
            max_nfev=200,
        )
        return start.with_free(result.x), bool(result.success)

    def indices(self, table: Table) -> dict[str, float]:
        """Fit indices from the scaled and shifted χ² of the model and of its baseline."""
        n, pairs = len(self._sample), self._influence.shape[1]
        df = len(self._a) - table.free_count
        residuals = self._residuals(table)
        # The parameters absorb the part of each row's influence that lies in the Jacobian's span.
        basis = np.linalg.qr(self._jacobian(table))[0]
        padded = np.pad(self._influence, ((0, 0), (0, len(self._a) - pairs)))
        chisq = self._scaled_chisq(residuals, padded - padded @ basis @ basis.T, df)
        observed = self._root_weights * self._corr[self._a, self._b]
        null_chisq = self._scaled_chisq(observed[:pairs], self._influence, pairs)
        srmr = float(np.sqrt(np.mean((residuals / self._root_weights) ** 2)))
        return {**indices.from_chisq(n, chisq, df, null_chisq, pairs), "srmr": srmr}

    def _scaled_chisq(self, residuals: Floats, influence: Floats, df: int) -> float:
        """The scaled and shifted χ² of Asparouhov and Muthén (2010): `a T + df - a tr(M)`, with `a² = df / tr(M²)`.

        T is n - 1 times the weighted sum of squares, and M the covariance of the rows' `influence` on the residuals.
        """
        if df <= 0:
            return 0.0
        n, used = len(self._sample), len(influence)
        gram = influence.T @ influence if used > influence.shape[1] else influence @ influence.T
        lengths = (influence**2).sum(axis=1)
        # Each row's product with itself weighs more among some of the rows than among all.
        second = np.sum(gram**2) / used**2 - (1 / used - 1 / n) * np.mean(lengths**2)
        return max(indices.scaled_and_shifted(float((n - 1) * residuals @ residuals), df, lengths.mean(), second), 0.0)
