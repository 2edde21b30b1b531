"""Resample the rows within each domain, and refit both phases."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from pylina.base.errors import Alert, PylinaError
from pylina.base.types import Floats
from pylina.evidence import lagged
from pylina.evidence.confounding import link_gain
from pylina.pipeline.graph import graph_methods
from pylina.pipeline.graph.alignment import shared_names
from pylina.pipeline.graph.pooled_effects import arrows_only, point_estimates
from pylina.pipeline.graph.problem import Learned
from pylina.pipeline.postfit import bootstrap_tables, parallel, refit, resamples
from pylina.pipeline.postfit.path_effects import Recipe
from pylina.results.fit import Domain, FitRecord
from pylina.results.resampling import BootstrapRecord
from pylina.structure.graphs import total_effects
from pylina.structure.search import Search


def resample(
    fit: FitRecord, n: int, block: int | None, level: float, seed: int, n_jobs: int | None, progress: bool | None
) -> BootstrapRecord:
    domains, lags = fit.workings.domains, fit.workings.lags
    run = block or resamples.default_block(min(len(domain.rows) for domain in domains), lags)
    if run <= lags:
        raise PylinaError(f"block={run} leaves no row its past. With lags={lags}, use at least {lags + 1}.")
    if run > (most := min(len(domain.rows) for domain in domains) // 2):
        raise PylinaError(f"block={run} is over half the rows of the smallest domain. Use at most {most}.")

    recipe = Recipe.of(fit)
    work = partial(_refit, domains, refit.Kept.of(fit), recipe, run, seed)
    results = parallel.run(work, range(n), n_jobs, progress, "bootstrap", chunk=5)
    failures = Counter(result for result in results if isinstance(result, str))
    notes: list[str] = []
    if failures:
        note = f"{failures.total()} of {n} refits failed, most often with: {failures.most_common(1)[0][0]}"
        if failures.total() == n:
            raise PylinaError(f"{note} The data are too few to resample.")
        notes.append(Alert(note) if failures.total() > 0.05 * n else note)
    if any(1 < len(domain.design.starts) < resamples.FEWEST_CLUSTERS for domain in domains):
        notes.append("The clusters are few, so rows were resampled within them. The results hold for these clusters.")
    if (
        run == 1
        and len(domains[0].design.starts) == 1
        and not fit.workings.diagnostics.set_index("check")["passed"]["autocorrelation"]
    ):
        notes.append(Alert("The rows are autocorrelated, so these results look surer than they are. Pass block=."))

    by_lag, readings = map(np.array, zip(*(own for own in results if not isinstance(own, str)), strict=True))
    refits = by_lag[:, 0]
    direct, adjacency = arrows_only(refits), fit.adjacency.to_numpy()
    totals = np.array([total_effects(effects) for effects in direct])
    return BootstrapRecord(
        nodes=list(fit.adjacency.index),
        covariates=fit.covariates,
        frequencies=bootstrap_tables.frequencies(fit, refits != 0),
        direct_effects=bootstrap_tables.intervals(fit, adjacency, direct, level),
        total_effects=bootstrap_tables.intervals(fit, total_effects(adjacency), totals, level, through_paths=True),
        n=n,
        failed=failures.total(),
        level=level,
        notes=notes,
        effects=bootstrap_tables.effects(fit, recipe, readings, level),
        lagged_effects=bootstrap_tables.lagged(fit, by_lag, level) if lags else None,
    )


def _refit(
    domains: list[Domain], kept: refit.Kept, recipe: Recipe, run: int, seed: int, number: int
) -> tuple[Floats, Floats] | str:
    """One resample's effects (lags + 1, effect, cause) and its readings, or why there are none.

    Its random numbers depend only on the seed and its number.
    """
    rng = np.random.default_rng([seed, number])
    try:
        learned = graph_methods.learn(
            kept.problem_for([resamples.resampled(own, run, rng) for own in domains]), kept.options
        )
        problem = learned.problem
        effects = np.zeros((kept.lags + 1, len(problem.names), len(problem.names)))
        effects[0] = point_estimates(learned)
        for a, b in _needless_links(learned):
            effects[0, a, b] = effects[0, b, a] = 0.0
        for own in lagged.find(problem.series, learned.graph, problem.exogenous) if kept.lags else ():
            effects[own.lag, own.effect, own.cause] = own.estimate
    except (PylinaError, np.linalg.LinAlgError) as error:
        return str(error)
    shown = [problem.names.index(name) for name in shared_names(kept.alignment)]
    effects = effects[:, shown][:, :, shown]
    return effects, recipe.of_refit(problem.cfas, arrows_only(effects[0]))


def _needless_links(learned: Learned) -> list[tuple[int, int]]:
    """A refit keeps the fit's two-headed links, as it keeps its measurement model. These do not earn their charge."""
    problem, found = learned.problem, []
    for pair in problem.confounded:
        a, b = map(problem.names.index, pair)
        others = replace(problem, confounded=tuple(own for own in problem.confounded if own != pair))
        if link_gain(Search(others.domains, others.prior), learned.graph, a, b) < 0:
            found.append((a, b))
    return found
