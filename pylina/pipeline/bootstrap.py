"""Resample the rows within each domain, and refit both phases."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pylina.base.errors import Alert, PylinaError
from pylina.base.types import Floats, Indices, Mask
from pylina.pipeline import methods, parallel, refit
from pylina.pipeline.alignment import Alignment, shared_names
from pylina.pipeline.effects import point_estimates
from pylina.pipeline.options import Options, as_fitted
from pylina.results.fit import Domain, FitRecord
from pylina.results.resampling import BootstrapRecord
from pylina.structure.graphs import total_effects


def resample(
    fit: FitRecord, n: int, block: int | None, level: float, seed: int, n_jobs: int | None, progress: bool | None
) -> BootstrapRecord:
    domains, run = fit.workings.domains, block or 1
    if run > (most := min(len(domain.rows) for domain in domains) // 2):
        raise PylinaError(f"block={run} is over half the rows of the smallest domain. Use at most {most}.")

    work = partial(_refit, domains, refit.alignment_of(fit), as_fitted(fit.options), run, seed)
    results = parallel.run(work, range(n), n_jobs, progress, "bootstrap", chunk=5)
    failures = Counter(result for result in results if isinstance(result, str))
    notes: list[str] = []
    if failures:
        note = f"{failures.total()} of {n} refits failed, most often with: {failures.most_common(1)[0][0]}"
        if failures.total() == n:
            raise PylinaError(f"{note} The data are too few to resample.")
        notes.append(Alert(note) if failures.total() > 0.05 * n else note)
    if block is None and not fit.workings.diagnostics.set_index("check")["passed"]["autocorrelation"]:
        notes.append(Alert("The rows are autocorrelated, so these results look surer than they are. Pass block=."))

    direct = np.array([result for result in results if not isinstance(result, str)])
    return BootstrapRecord(
        frequencies=_frequencies(fit, direct != 0),
        direct_effects=_intervals(fit, fit.adjacency.to_numpy(), direct, level),
        total_effects=_intervals(
            fit, total_effects(fit.adjacency.to_numpy()), np.array([total_effects(b) for b in direct]), level
        ),
        n=n,
        failed=failures.total(),
        level=level,
        notes=notes,
    )


def resampled_rows(count: int, run: int, rng: np.random.Generator) -> Indices:
    """Circular moving blocks; `run=1` is the ordinary bootstrap."""
    starts = rng.integers(count, size=math.ceil(count / run))
    return (starts[:, None] + np.arange(run)).ravel()[:count] % count


def _refit(
    domains: list[Domain], alignment: Alignment, options: Options, run: int, seed: int, number: int
) -> Floats | str:
    """One resample's effects, or why there are none. Its random numbers depend only on the seed and its number."""
    rng = np.random.default_rng([seed, number])
    resampled = [
        replace(domain, values=domain.values[resampled_rows(len(domain.rows), run, rng)]) for domain in domains
    ]
    try:
        learned = methods.learn(refit.problem_for(resampled, alignment, options), options)
        effects = point_estimates(learned)
    except (PylinaError, np.linalg.LinAlgError) as error:
        return str(error)
    shown = [learned.problem.names.index(name) for name in shared_names(alignment)]
    return effects[np.ix_(shown, shown)]


def _in_causal_order(fit: FitRecord, mask: Mask) -> list[tuple[int, int]]:
    rank = [fit.causal_order.index(name) for name in fit.adjacency.index]
    return sorted(((int(i), int(j)) for i, j in np.argwhere(mask)), key=lambda cell: (rank[cell[0]], rank[cell[1]]))


def _frequencies(fit: FitRecord, present: Mask) -> pd.DataFrame:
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


def _intervals(fit: FitRecord, estimate: Floats, draws: Floats, level: float) -> pd.DataFrame:
    names = fit.adjacency.index
    rows = [
        (names[j], names[i], estimate[i, j], *shortest_interval(draws[:, i, j], level))
        for i, j in _in_causal_order(fit, estimate != 0)
    ]
    columns = {"cause": str, "effect": str, "estimate": float, "lower": float, "upper": float}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def shortest_interval(draws: Floats, level: float) -> tuple[float, float]:
    """Refits that lack the effect pile up at 0. Equal tails would spend half of the allowed misses on that side, where
    none can happen, and so cover too often."""
    ordered, inside = np.sort(draws), int(np.ceil(level * len(draws)))
    first = int(np.argmin(ordered[inside - 1 :] - ordered[: len(draws) - inside + 1]))
    return ordered[first], ordered[first + inside - 1]
