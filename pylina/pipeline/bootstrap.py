"""Resample the rows within each domain, and refit both phases."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from pylina.base.errors import Alert, PylinaError
from pylina.base.types import Floats, Indices
from pylina.evidence.confounding import link_gain
from pylina.pipeline import bootstrap_tables, methods, parallel, refit
from pylina.pipeline.alignment import Alignment, shared_names
from pylina.pipeline.effects import arrows_only, point_estimates
from pylina.pipeline.options import Options, as_fitted
from pylina.pipeline.problem import Learned, Pairs
from pylina.results.fit import Domain, FitRecord
from pylina.results.resampling import BootstrapRecord
from pylina.structure.graphs import total_effects
from pylina.structure.search import Search


def resample(
    fit: FitRecord, n: int, block: int | None, level: float, seed: int, n_jobs: int | None, progress: bool | None
) -> BootstrapRecord:
    domains, run = fit.workings.domains, block or 1
    if run > (most := min(len(domain.rows) for domain in domains) // 2):
        raise PylinaError(f"block={run} is over half the rows of the smallest domain. Use at most {most}.")

    work = partial(
        _refit, domains, refit.alignment_of(fit), refit.confounded_in(fit), as_fitted(fit.options), run, seed
    )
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

    refits = np.array([result for result in results if not isinstance(result, str)])
    direct, adjacency = arrows_only(refits), fit.adjacency.to_numpy()
    totals = np.array([total_effects(effects) for effects in direct])
    return BootstrapRecord(
        frequencies=bootstrap_tables.frequencies(fit, refits != 0),
        direct_effects=bootstrap_tables.intervals(fit, adjacency, direct, level),
        total_effects=bootstrap_tables.intervals(fit, total_effects(adjacency), totals, level, through_paths=True),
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
    domains: list[Domain], alignment: Alignment, confounded: Pairs, options: Options, run: int, seed: int, number: int
) -> Floats | str:
    """One resample's effects, or why there are none. Its random numbers depend only on the seed and its number."""
    rng = np.random.default_rng([seed, number])
    resampled = [
        replace(domain, values=domain.values[resampled_rows(len(domain.rows), run, rng)]) for domain in domains
    ]
    try:
        learned = methods.learn(refit.problem_for(resampled, alignment, options, confounded), options)
        effects = point_estimates(learned)
        for a, b in _needless_links(learned):
            effects[a, b] = effects[b, a] = 0.0
    except (PylinaError, np.linalg.LinAlgError) as error:
        return str(error)
    shown = [learned.problem.names.index(name) for name in shared_names(alignment)]
    return effects[np.ix_(shown, shown)]


def _needless_links(learned: Learned) -> list[tuple[int, int]]:
    """A refit keeps the fit's two-headed links, as it keeps its measurement model. These do not earn their charge."""
    problem, found = learned.problem, []
    for pair in problem.confounded:
        a, b = map(problem.names.index, pair)
        others = replace(problem, confounded=tuple(own for own in problem.confounded if own != pair))
        if link_gain(Search(others.domains, others.prior), learned.graph, a, b) < 0:
            found.append((a, b))
    return found
