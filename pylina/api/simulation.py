"""The paper's data generators (SM G.1 and G.2 of Zeng et al. 2021)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd

from pylina.base import limits
from pylina.base.errors import PylinaError, non_negative, one_of, whole_number
from pylina.base.types import Floats, Noise
from pylina.data.names import default_names
from pylina.data.sources import ONLY_DOMAIN
from pylina.measurement.ordinal.coding import MOST_CATEGORIES
from pylina.pipeline.answering import Answering
from pylina.spec.model import from_clusters, to_syntax

_POWERS = {"subgaussian": (0.5, 0.8), "supergaussian": (1.2, 2.0)}


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated data with the truth behind them.

    Attributes
    ----------
    data : DataFrame
    model : str
        The measurement model, in lavaan syntax.
    group : str or None
        The column that names the domain, where there are several.
    edges, domain_edges, adjacency, loadings, scores : DataFrame
        The true values of what a `Fit` estimates under these names.
    """

    data: pd.DataFrame
    model: str
    group: str | None
    edges: pd.DataFrame
    domain_edges: pd.DataFrame
    adjacency: pd.DataFrame
    loadings: pd.DataFrame
    scores: pd.DataFrame

    def __repr__(self) -> str:
        return f"<Simulation: {len(self.data)} rows, {len(self.adjacency)} factors, {len(self.edges)} edges>"


def simulate(
    factors: int = 5,
    items: int = 2,
    rows: int = 1000,
    *,
    domains: int = 1,
    edges: int | None = None,
    effects: tuple[float, float] = (0.5, 2.0),
    noise: Noise = "laplace",
    noise_ratio: float = 0.1,
    seed: int = 0,
    categories: int = 0,
    lean: float = 0.0,
    stretch: float = 0.0,
    careless: float = 0.0,
    habit: float = 0.0,
) -> Simulation:
    """Draw a random graph among factors, and items that measure them. The defaults are the paper's.

    Parameters
    ----------
    factors, items, rows, domains : int
        `items` is per factor and `rows` per domain. Domains share the graph and the signs, not the sizes of effects.
    edges : int, optional
        Placed at random (Erdős–Rényi). By default, as many as there are factors.
    effects : (float, float)
        The range of the effects' absolute sizes, for disturbances of unit variance.
    noise : {"laplace", "subgaussian", "supergaussian", "mixed", "uniform", "exponential", "gaussian"}
        The disturbances' distribution. "mixed" draws sub- or super-Gaussian for each disturbance in each domain.
    noise_ratio : float
        The standard deviation of the Gaussian errors, against loadings of size 0.2 to 0.7, before standardising.
    seed : int
    categories : int
        Cut each item into this many answers, from 2 to 11. 0 keeps the items continuous.
    lean : float
        How far a factor's answers typically lie from the middle of the scale, in standard deviations.
    stretch : float
        Continuous items pass through `exp(stretch * x)`, as reaction times do.
    careless : float
        The share of rows that are careless. Half of them are random, and half give one answer throughout.
    habit : float
        Every item's loading on a habit of agreeing, whatever its keying.

    Examples
    --------
    >>> import pylina
    >>> pylina.simulate(factors=4, items=3, rows=200).data.shape
    (200, 12)
    """
    q, per_factor, n = (
        whole_number("factors", factors, 1),
        whole_number("items", items, 1),
        whole_number("rows", rows, 3),
    )
    count = whole_number("domains", domains, 1)
    for what, size in (("factors and covariates", q), ("items", q * per_factor), ("domains", count)):
        limits.enforce(what, size)
    one_of("noise", noise, get_args(Noise))
    non_negative("noise_ratio", noise_ratio)
    if np.shape(effects) != (2,) or non_negative("effects", effects[0]) > non_negative("effects", effects[1]):
        raise PylinaError(f"effects must be a pair (smallest, largest), not {effects!r}.")
    answering = _answering(categories, lean, stretch, careless, habit)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    signs = _signed_graph(rng, q, edges)
    pattern = np.repeat(np.eye(q), per_factor, axis=0) * rng.choice([-1, 1], (q * per_factor, 1))
    pattern[::per_factor] = np.eye(q)  # a factor's sign is that of its first item

    names, columns = [f"f{j + 1}" for j in range(q)], default_names(q * per_factor)
    labels = [ONLY_DOMAIN] if count == 1 else [f"d{m + 1}" for m in range(count)]
    drawn = [_domain(rng, signs, pattern, n, effects, noise, noise_ratio) for _ in labels]
    values, scores, direct, loadings = (np.stack(part) for part in zip(*drawn, strict=True))
    data = pd.DataFrame(np.vstack([answering.answers(own, pattern, rng) for own in values]), columns=columns)
    rows_of_edges = [
        (label, names[j], names[i], b[i, j])
        for label, b in zip(labels, direct, strict=True)
        for j, i in np.argwhere(signs.T)
    ]
    domain_edges = pd.DataFrame(rows_of_edges, columns=["domain", "cause", "effect", "estimate"])
    item_index = pd.MultiIndex.from_product([labels, columns], names=["domain", "item"])
    return Simulation(
        data=data if count == 1 else data.assign(domain=np.repeat(labels, n)),
        model=to_syntax(
            from_clusters({f: columns[j * per_factor : (j + 1) * per_factor] for j, f in enumerate(names)}).terms
        ),
        group=None if count == 1 else "domain",
        edges=domain_edges.groupby(["cause", "effect"], sort=False, as_index=False)["estimate"].mean(),
        domain_edges=domain_edges,
        adjacency=pd.DataFrame(direct.mean(axis=0), pd.Index(names, name="effect"), pd.Index(names, name="cause")),
        loadings=pd.DataFrame(
            np.vstack(list(loadings)) * np.sqrt(1 - habit**2),
            item_index.droplevel(0) if count == 1 else item_index,
            names,
        ),
        scores=pd.DataFrame(np.vstack(list(scores)), columns=names),
    )


def _answering(categories: int, lean: float, stretch: float, careless: float, habit: float) -> Answering:
    if (count := whole_number("categories", categories, 0)) == 1 or count > MOST_CATEGORIES:
        raise PylinaError(f"categories must be 0 or from 2 to {MOST_CATEGORIES}, not {count}.")
    sizes = {"lean": lean, "stretch": stretch, "careless": careless, "habit": habit}
    sizes = {name: non_negative(name, value) for name, value in sizes.items()}
    if max(careless, habit) >= 1:
        raise PylinaError("careless and habit must be under 1.")
    if not count and (lean or careless):
        raise PylinaError("lean and careless are faults of graded items. Give categories too.")
    if count and stretch:
        raise PylinaError("stretch is a fault of continuous items. Leave out categories.")
    return Answering(count, **sizes)


def _signed_graph(rng: np.random.Generator, q: int, edges: int | None) -> Floats:
    slots = np.transpose(np.tril_indices(q, -1))
    count = min(q, len(slots)) if edges is None else whole_number("edges", edges, 0)
    if count > len(slots):
        raise PylinaError(f"{q} factors have room for {len(slots)} edges, not {count}.")
    signs = np.zeros((q, q))
    signs[tuple(slots[rng.choice(len(slots), count, replace=False)].T)] = rng.choice([-1, 1], count)
    shuffled = rng.permutation(q)  # so that the names do not give the causal order away
    return signs[np.ix_(shuffled, shuffled)]


def _domain(
    rng: np.random.Generator,
    signs: Floats,
    pattern: Floats,
    n: int,
    effects: tuple[float, float],
    noise: str,
    ratio: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Items, factors, standardised effects and standardised loadings."""
    direct = signs * rng.uniform(*effects, signs.shape)
    factors = np.linalg.solve(np.eye(len(signs)) - direct, [_disturbance(rng, noise, n) for _ in signs]).T
    sd = factors.std(axis=0)
    raw = rng.uniform(0.2, 0.7, len(pattern))
    loadings = pattern * (raw / np.hypot(raw, ratio))[:, None]
    items = (factors / sd) @ loadings.T + rng.normal(size=(n, len(pattern))) * ratio / np.hypot(raw, ratio)
    return items, factors / sd, direct * sd / sd[:, None], loadings


def _disturbance(rng: np.random.Generator, noise: str, n: int) -> Floats:
    if noise == "mixed":
        noise = str(rng.choice(list(_POWERS)))
    if noise in _POWERS:
        normal = rng.normal(size=n)
        values = np.sign(normal) * np.abs(normal) ** rng.uniform(*_POWERS[noise])
    else:
        values = getattr(rng, "normal" if noise == "gaussian" else noise)(size=n)
    return (values - values.mean()) / values.std()
