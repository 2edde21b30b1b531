"""Resample the rows within each domain, and refit both phases."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pylina import _methods
from pylina._alignment import Alignment, shared_names
from pylina._errors import Alert, PylinaError, alerts, non_negative, warn, whole_number
from pylina._fit import Fit, require_fit
from pylina._options import Options, checked
from pylina._types import Array
from pylina.data.domains import Domain
from pylina.inference import parallel, refit
from pylina.structure.graphs import total_effects

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """What `bootstrap` found.

    Attributes
    ----------
    frequencies : DataFrame
        For the fit's edges (in_fit) and every other pair that a refit joined: the share of refits in which the edge
        from cause to effect was present, reversed or absent.
    direct_effects, total_effects : DataFrame
        The fit's estimates with the shortest intervals (lower, upper) that hold `level` of the refits. A refit without
        the effect counts as 0.
    n, failed : int
        The number of resamples, and of those whose refit failed and is left out.
    level : float
    notes : list of str
    """

    frequencies: pd.DataFrame
    direct_effects: pd.DataFrame
    total_effects: pd.DataFrame
    n: int
    failed: int
    level: float
    notes: list[str]

    def summary(self) -> str:
        from pylina.output.summary import summarise_bootstrap

        return summarise_bootstrap(self)

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw how often each edge was present, reversed or absent."""
        from pylina.output.plots import plot_frequencies

        return plot_frequencies(self.frequencies, path, ax)

    def __repr__(self) -> str:
        return self.summary()


def bootstrap(
    fit: Fit,
    n: int = 200,
    *,
    n_jobs: int | None = None,
    seed: int = 0,
    block: int | None = None,
    level: float = 0.95,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit the CFA and the graph on resampled rows.

    Parameters
    ----------
    fit : Fit
    n : int
        The number of resamples.
    n_jobs : int, optional
        The number of workers, or -1 for one per core. It does not change the result. By default one, or whatever
        `joblib.parallel_config` says.
    seed : int
    block : int, optional
        For time series: resample runs of this many consecutive rows.
    level : float
        The intervals' coverage.
    progress : bool, optional
        Show a progress bar. By default, only on a terminal.

    Examples
    --------
    >>> import pylina
    >>> truth = pylina.simulate(factors=2)
    >>> pylina.bootstrap(pylina.lina(truth.model, truth.data), n=10).frequencies.present.tolist()
    [1.0]
    """
    require_fit(fit, "bootstrap")
    n, seed = whole_number("n", n, 2), whole_number("seed", seed, 0)
    if not 0 < non_negative("level", level) < 1:
        raise PylinaError(f"level must be between 0 and 1, as in 0.95, not {level!r}.")
    domains, run = fit._record.domains, 1 if block is None else whole_number("block", block, 1)
    if run > (most := min(len(domain.rows) for domain in domains) // 2):
        raise PylinaError(f"block={run} is over half the rows of the smallest domain. Use at most {most}.")

    work = partial(_refit, domains, refit.alignment_of(fit), checked(**fit.options), run, seed)
    results = parallel.run(work, range(n), n_jobs, progress, "bootstrap", chunk=5)
    failures = Counter(result for result in results if isinstance(result, str))
    notes: list[str] = []
    if failures:
        note = f"{failures.total()} of {n} refits failed, most often with: {failures.most_common(1)[0][0]}"
        if failures.total() == n:
            raise PylinaError(f"{note} The data are too few to resample.")
        notes.append(Alert(note) if failures.total() > 0.05 * n else note)
    if block is None and not fit._record.diagnostics.set_index("check")["passed"]["autocorrelation"]:
        notes.append(Alert("The rows are autocorrelated, so these results look surer than they are. Pass block=."))
    warn(alerts(notes))

    direct = np.array([result for result in results if not isinstance(result, str)])
    return Bootstrap(
        frequencies=_frequencies(fit, direct != 0),
        direct_effects=_intervals(fit, fit.adjacency.to_numpy(), direct, level),
        total_effects=_intervals(
            fit, fit.total_effects().to_numpy(), np.array([total_effects(b) for b in direct]), level
        ),
        n=n,
        failed=failures.total(),
        level=float(level),
        notes=[str(note) for note in notes],
    )


def resampled_rows(count: int, run: int, rng: np.random.Generator) -> Array:
    """Circular moving blocks; `run=1` is the ordinary bootstrap."""
    starts = rng.integers(count, size=-(-count // run))
    return (starts[:, None] + np.arange(run)).ravel()[:count] % count


def _refit(
    domains: list[Domain], alignment: Alignment, options: Options, run: int, seed: int, number: int
) -> Array | str:
    """One resample's effects, or why there are none. Its random numbers depend only on the seed and its number."""
    rng = np.random.default_rng([seed, number])
    resampled = [
        replace(domain, values=domain.values[resampled_rows(len(domain.rows), run, rng)]) for domain in domains
    ]
    try:
        learned = _methods.learn(refit.problem_for(resampled, alignment, options), options)
        effects = _methods.pooled(learned, _methods.effects(learned))
    except (PylinaError, np.linalg.LinAlgError) as error:
        return str(error)
    shown = [learned.problem.names.index(name) for name in shared_names(alignment)]
    return effects[np.ix_(shown, shown)]


def _in_causal_order(fit: Fit, mask: Array) -> list[tuple[int, int]]:
    rank = [fit.causal_order.index(name) for name in fit.adjacency.index]
    return sorted(((int(i), int(j)) for i, j in np.argwhere(mask)), key=lambda cell: (rank[cell[0]], rank[cell[1]]))


def _frequencies(fit: Fit, present: Array) -> pd.DataFrame:
    names, share, in_fit = fit.adjacency.index, present.mean(axis=0), fit.adjacency.to_numpy() != 0
    commoner = (share > share.T) | np.tril((share == share.T) & (share > 0))
    others = sorted(_in_causal_order(fit, commoner & ~in_fit & ~in_fit.T), key=lambda c: -share[c] - share[c[::-1]])
    absent = (~present & ~present.transpose(0, 2, 1)).mean(axis=0)
    rows = [
        (names[j], names[i], share[i, j], share[j, i], absent[i, j], bool(in_fit[i, j]))
        for i, j in _in_causal_order(fit, in_fit) + others
    ]
    columns = {"cause": str, "effect": str, "present": float, "reversed": float, "absent": float, "in_fit": bool}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def _intervals(fit: Fit, estimate: Array, draws: Array, level: float) -> pd.DataFrame:
    names = fit.adjacency.index
    rows = [
        (names[j], names[i], estimate[i, j], *shortest_interval(draws[:, i, j], level))
        for i, j in _in_causal_order(fit, estimate != 0)
    ]
    columns = {"cause": str, "effect": str, "estimate": float, "lower": float, "upper": float}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def shortest_interval(draws: Array, level: float) -> tuple[float, float]:
    """Refits that lack the effect pile up at 0. Equal tails would spend half of the allowed misses on that side, where
    none can happen, and so cover too often."""
    ordered, inside = np.sort(draws), int(np.ceil(level * len(draws)))
    first = int(np.argmin(ordered[inside - 1 :] - ordered[: len(draws) - inside + 1]))
    return ordered[first], ordered[first + inside - 1]
