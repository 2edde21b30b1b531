"""Cross-validate the penalties and the threshold of the paper's optimisers (SM H of Zeng et al. 2021)."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pylina import _methods
from pylina._errors import PylinaError, non_negative, whole_number
from pylina._fit import Fit, require_fit
from pylina._options import PENALISED_METHODS, checked
from pylina._threads import single_threaded
from pylina._types import Array
from pylina.inference import parallel, refit
from pylina.structure import penalised
from pylina.structure.inputs import Prior
from pylina.structure.penalised import Block, Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """What `tune` found.

    Attributes
    ----------
    grid : DataFrame
        A row per setting: lambda1, lambda2, threshold, the mean held-out negative log-likelihood per row (loss), its
        standard error over the folds (se), and the mean number of edges.
    best : dict
        The setting with the least loss, as arguments for `lina(model, data, **best)`.
    """

    grid: pd.DataFrame
    best: dict[str, Any]

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the loss as a heat map over lambda1 and the threshold, for each lambda2."""
        from pylina.output.plots import plot_grid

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
    require_fit(fit, "tune")
    method = fit.options["method"] if fit.options["method"] in PENALISED_METHODS else "qpm"
    options = checked(**{**fit.options, "method": method})
    axes = {
        name: _values(name, given)
        for name, given in (("lambda1", lambda1), ("lambda2", lambda2), ("threshold", threshold))
    }
    folds, rng = whole_number("folds", folds, 2), np.random.default_rng(whole_number("seed", seed, 0))
    if folds > (most := min(len(domain.rows) for domain in fit._record.domains) // 5):
        raise PylinaError(f"folds={folds} leaves under 5 rows of the smallest domain in a fold. Use at most {most}.")
    with single_threaded():
        problem = refit.problem_for(fit._record.domains, refit.alignment_of(fit), options)
    blocks = problem.blocks()
    in_runs = [np.arange(len(block.values)) * folds // len(block.values) for block in blocks]
    fold_of = [rng.permutation(own) for own in in_runs] if shuffle else in_runs

    work = partial(
        _validate, blocks, fold_of, problem.prior, _methods.settings_of(options), axes["lambda1"], axes["threshold"]
    )
    results = parallel.run(work, list(product(range(folds), axes["lambda2"])), n_jobs, progress, "tuning")
    losses, edges = np.reshape(
        results, (folds, *(len(axes[k]) for k in ("lambda2", "lambda1", "threshold")), 2)
    ).transpose(4, 0, 2, 1, 3)
    grid = pd.DataFrame(product(*axes.values()), columns=list(axes)).assign(
        loss=losses.mean(axis=0).ravel(),
        se=losses.std(axis=0, ddof=1).ravel() / np.sqrt(folds),
        edges=edges.mean(axis=0).ravel(),
    )
    winner = best_row(grid)
    return Tuning(grid, {"method": method, "density": options.density, **{name: float(winner[name]) for name in axes}})


def best_row(grid: pd.DataFrame) -> pd.Series:
    """Of equal losses, the last, which is the sparsest setting."""
    return grid.loc[grid["loss"].iloc[::-1].idxmin()]


def _values(name: str, given: Any) -> list[float]:
    values = sorted({non_negative(name, value) for value in np.atleast_1d(given).tolist()})
    if not values:
        raise PylinaError(f"{name} is empty. Give at least one value to try.")
    return values


def _validate(
    blocks: list[Block],
    fold_of: list[Array],
    prior: Prior,
    settings: Settings,
    lambda1s: list[float],
    thresholds: list[float],
    task: tuple[int, float],
) -> list[tuple[float, int]]:
    """The held-out loss and the number of edges at each λ1 and threshold, for one fold and one λ2."""
    fold, settings = task[0], replace(settings, lambda2=task[1])
    training = [Block(block.values[own != fold], block.nodes) for block, own in zip(blocks, fold_of, strict=True)]
    held_out = [Block(block.values[own == fold], block.nodes) for block, own in zip(blocks, fold_of, strict=True)]
    pilot, results = penalised.unweighted(training, prior, settings), []
    for lambda1 in lambda1s:
        effects = penalised.reweighted(pilot, training, prior, replace(settings, lambda1=lambda1))
        for threshold in thresholds:
            mask = penalised.thresholded(effects, training, prior, threshold)
            results.append((penalised.loss(effects * mask, held_out, settings.density)[0], int(mask.sum())))
    return results
