"""Every method as a function from simulated data to effects (row = effect, column = cause, in the true factors' order).

All get the measurement model but GIN, which takes none. None gets the factors' true scales, unless its name says so.
"""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import permutations
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from pylina import Simulation
from pylina.base.types import Floats, Method
from pylina.pipeline.graph import graph_methods
from pylina.pipeline.graph.pooled_effects import point_estimates
from pylina.pipeline.measure.domain_cfas import measure
from pylina.pipeline.measure.item_treatment import ordinal_items
from pylina.pipeline.options import PENALISED_METHODS, checked
from pylina.pipeline.prepare import model_and_data


def ours(truth: Simulation, options: dict[str, Any], method: str, align: str = "auto", update: bool = True) -> Floats:
    """The graph without its direction labels. MD* has no public switch, so this calls the steps of `lina` itself."""
    tuned = options if method in PENALISED_METHODS else {}
    settings = checked(group=truth.group, method=method, align=align, **tuned)
    domains = model_and_data.resolve(truth.model, truth.data, settings).domains
    problem = graph_methods.aligned(
        measure(domains, ordinal_items(domains, settings)[0], settings, "native"),
        [domain.label for domain in domains],
        settings,
    )[0]
    learned = graph_methods.learn(problem, settings, update)
    order = [learned.problem.names.index(name) for name in truth.adjacency.index]
    return point_estimates(learned)[np.ix_(order, order)]


def _tables(truth: Simulation) -> list[Floats]:
    items = truth.data.filter(regex=r"^x\d+$")
    parts = [part for _, part in items.groupby(truth.data[truth.group])] if truth.group else [items]
    return [((part - part.mean()) / part.std()).to_numpy() for part in parts]


def _pattern(truth: Simulation) -> Floats:
    return np.sign(truth.loadings.to_numpy()[: truth.loadings.index.get_level_values("item").nunique()])


def _components(table: Floats, pattern: Floats) -> Floats:
    """Each scale's first principal component, which is what users of DirectLiNGAM take for a factor."""
    scores = [np.linalg.svd(table[:, loadings != 0], full_matrices=False)[0][:, 0] for loadings in pattern.T]
    return np.column_stack(scores) * np.sqrt(len(table))


def scale_scores(truth: Simulation) -> Floats:
    return _components(_tables(truth)[0], _pattern(truth))


def direct_lingam(truth: Simulation, options: dict[str, Any]) -> Floats:
    import lingam

    return lingam.DirectLiNGAM().fit(scale_scores(truth)).adjacency_matrix_


def multi_group_lingam(truth: Simulation, options: dict[str, Any]) -> Floats:
    """An edge counts if most domains have it."""
    import lingam

    fitted = lingam.MultiGroupDirectLiNGAM().fit([_components(table, _pattern(truth)) for table in _tables(truth)])
    return (np.array(fitted.adjacency_matrices_) != 0).mean(axis=0) > 0.5


def authors_lina(truth: Simulation, options: dict[str, Any], true_scales: bool = False) -> Floats:
    import lingam

    disturbances = truth.scores.to_numpy() @ (np.eye(len(truth.adjacency)) - truth.adjacency.to_numpy()).T
    scales = 1 / disturbances.std(axis=0) if true_scales else np.ones(len(truth.adjacency))
    return np.array(lingam.LiNA().fit(_tables(truth)[0], _pattern(truth), scales[None])).T


def authors_mdlina(truth: Simulation, options: dict[str, Any]) -> Floats:
    """Its shared factors have no names, so they are given the order that flatters it most."""
    import lingam

    tables, q = _tables(truth), len(truth.adjacency)
    fitted = lingam.MDLiNA(no_of_latent_1domain=q).fit(
        block_diag(*tables), block_diag(_pattern(truth), _pattern(truth)), np.ones((2, 2 * q))
    )
    effects, true = np.array(getattr(fitted, "adjacency_matrix_", fitted)).T, truth.adjacency.to_numpy() != 0
    return max(
        (effects[np.ix_(p, p)] for p in permutations(range(q))), key=lambda permuted: np.sum((permuted != 0) & true)
    )


def gin(truth: Simulation, options: dict[str, Any]) -> Floats:
    """Each cluster stands for the factor that has most of its items. GIN joins every pair in its causal order."""
    from causallearn.search.HiddenCausal.GIN.GIN import GIN

    owner = np.abs(_pattern(truth)).argmax(axis=1)
    order = list(dict.fromkeys(int(np.bincount(owner[list(items)]).argmax()) for items in GIN(_tables(truth)[0])[1]))
    effects = np.zeros(truth.adjacency.shape)
    effects[np.ix_(order, order)] = np.tri(len(order), k=-1)
    return effects


Contender = Callable[[Simulation, dict[str, Any]], Floats]

# Each with the package that it needs.
CONTENDERS: dict[str, tuple[Contender, str]] = {
    **{method: (partial(ours, method=method), "pylina") for method in get_args(Method)},
    "search, aligned by graph": (partial(ours, method="search", align="structure"), "pylina"),
    "MD-LiNA (qpm)": (partial(ours, method="qpm", align="structure"), "pylina"),
    "MD*": (partial(ours, method="qpm", align="structure", update=False), "pylina"),
    "DirectLiNGAM": (direct_lingam, "lingam"),
    "MultiGroupDirectLiNGAM": (multi_group_lingam, "lingam"),
    "lingam.LiNA": (authors_lina, "lingam"),
    "lingam.LiNA, true scales": (partial(authors_lina, true_scales=True), "lingam"),
    "lingam.MDLiNA": (authors_mdlina, "lingam"),
    "GIN": (gin, "causallearn"),
}


def is_installed(name: str) -> bool:
    return find_spec(CONTENDERS[name][1]) is not None


def run(name: str, truth: Simulation, options: dict[str, Any]) -> Floats:
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):  # the peers print while they fit
        warnings.simplefilter("ignore")
        return CONTENDERS[name][0](truth, options)


def accuracy(estimated: Floats | pd.DataFrame, true: Floats | pd.DataFrame) -> dict[str, float]:
    """Of directed edges: a reversed edge is both a miss and a false find."""
    estimated, true = np.asarray(estimated) != 0, np.asarray(true) != 0
    right = int((estimated & true).sum())
    return {
        "recall": right / true.sum(),
        "precision": right / max(estimated.sum(), 1),
        "f1": 2 * right / (estimated.sum() + true.sum()),
    }
