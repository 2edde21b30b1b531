"""`tune` and its result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pylina.api.fit import Fit, record_of
from pylina.base.errors import PylinaError, non_negative, whole_number
from pylina.base.types import FilePath
from pylina.pipeline.postfit.cross_validation import cross_validate
from pylina.results.resampling import TuningRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(TuningRecord):
    """What `tune` found.

    Attributes
    ----------
    grid : DataFrame
        A row per setting: lambda1, lambda2, threshold, the mean held-out negative log-likelihood per row (loss), its
        standard error over the folds (se), and the mean number of edges.
    best : dict
        The setting with the least loss, as arguments for `lina(model, data, **best)`.
    """

    def plot(self, path: FilePath | None = None) -> Figure:
        """Draw the loss as a heat map over lambda1 and the threshold, for each lambda2."""
        from pylina.output.drawing.plots import plot_grid

        return plot_grid(self.grid, path)

    def __repr__(self) -> str:
        return f"<Tuning: {len(self.grid)} settings; best {self.best}>"


def tune(
    fit: Fit,
    *,
    lambda1: Sequence[float] = (0.001, 0.01, 0.1, 1.0, 10.0),
    lambda2: Sequence[float] = (0.0, 0.1, 10.0),
    threshold: Sequence[float] = (0.05, 0.1, 0.2, 0.3, 0.4, 0.6),
    folds: int = 10,
    shuffle: bool = True,
    n_jobs: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Tuning:
    """Choose the settings of method "qpm" or "alm" by k-fold cross-validation.

    Parameters
    ----------
    fit : Fit
        It supplies the model, data, method and density. A fit by another method is tuned for "qpm".
    lambda1, lambda2, threshold : list of float
        The values to try, in every combination.
    folds : int
    shuffle : bool
        False makes each fold a run of consecutive rows, which suits time series.
    n_jobs, seed, progress
        As in `bootstrap`.

    Examples
    --------
    >>> import pylina
    >>> truth = pylina.simulate(factors=2, rows=300)
    >>> fit = pylina.lina(truth.model, truth.data)
    >>> pylina.tune(fit, lambda1=[0.1], lambda2=[0.1], threshold=[0.3, 5], folds=3).best["threshold"]
    0.3
    """
    record = record_of(fit, "tune")
    record.require_rows("tune()")
    if record.workings.lags:
        raise PylinaError("tune() is for method='qpm' and 'alm', which cannot take lags. Pass a fit without lags.")
    if record.options.get("weights"):
        raise PylinaError(
            "tune() cannot take weights: its held-out loss counts each row once. Pass a fit without them."
        )
    given = {"lambda1": lambda1, "lambda2": lambda2, "threshold": threshold}
    axes = {name: _values(name, values) for name, values in given.items()}
    folds, seed = whole_number("folds", folds, 2), whole_number("seed", seed, 0)
    return Tuning(**vars(cross_validate(record, axes, folds, shuffle, seed, n_jobs, progress)))


def _values(name: str, given: Sequence[float]) -> list[float]:
    values = sorted({non_negative(name, value) for value in np.atleast_1d(given).tolist()})
    if not values:
        raise PylinaError(f"{name} is empty. Give at least one value to try.")
    return values
