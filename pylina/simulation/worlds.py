"""Draw factors from a random graph: the generators of SM G.1 and G.2 of Zeng et al. (2021), and harder ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.errors import PylinaError, whole_number
from pylina.base.numeric import standardised
from pylina.base.types import Floats, Indices
from pylina.structure.graphs import causal_order, to_graph

_POWERS = {"subgaussian": (0.5, 0.8), "supergaussian": (1.2, 2.0)}
_STRONG = (0.6, 1.0)  # the effects of a hidden cause and of an arm, on disturbances of unit variance
_OWN_PAST = (0.3, 0.7)
_CROSS_LAGGED = (0.2, 0.4)
_LARGEST_ROOT = 0.9
_WARM_UP = 50


@dataclass(frozen=True)
class World:
    """What all domains share. Matrices hold signs, with the effect in the row."""

    signs: Floats
    confounded: Indices  # (pairs, 2)
    treated: list[int]
    lagged: Floats | None  # between different factors; None where the rows are independent


@dataclass(frozen=True)
class Setting:
    """`pylina.simulate` describes the fields."""

    rows: int
    effects: tuple[float, float]
    noise: str
    noise_ratio: float
    cluster_size: int


@dataclass(frozen=True)
class Drawn:
    """One domain. All is standardised."""

    responses: Floats
    factors: Floats
    direct: Floats
    lagged: Floats
    loadings: Floats
    arm: Floats


def world(rng: np.random.Generator, q: int, edges: int | None, hidden: int, treated: int, lagged: int | None) -> World:
    signs = _signed_graph(rng, q, edges)
    apart, past = np.argwhere(np.triu((signs == 0) & (signs.T == 0), 1)), None
    if hidden > len(apart) or treated > q or (lagged or 0) > q * (q - 1):
        raise PylinaError(
            f"This graph has room for hidden={len(apart)}, treated={q} and lagged_edges={q * (q - 1)}, and no more."
        )
    confounded = rng.permutation(apart)[:hidden] if hidden else apart[:0]
    if lagged is not None:
        past = np.zeros((q, q))
        past.flat[rng.choice(np.flatnonzero(1 - np.eye(q)), lagged, replace=False)] = rng.choice([-1, 1], lagged)
    return World(signs, confounded, causal_order(to_graph(signs != 0))[:treated], past)


def _signed_graph(rng: np.random.Generator, q: int, edges: int | None) -> Floats:
    slots = np.transpose(np.tril_indices(q, -1))
    count = min(q, len(slots)) if edges is None else whole_number("edges", edges, 0)
    if count > len(slots):
        raise PylinaError(f"{q} factors have room for {len(slots)} edges, not {count}.")
    signs = np.zeros((q, q))
    signs[tuple(slots[rng.choice(len(slots), count, replace=False)].T)] = rng.choice([-1, 1], count)
    shuffled = rng.permutation(q)  # so that the names do not give the causal order away
    return signs[np.ix_(shuffled, shuffled)]


def domain(rng: np.random.Generator, truth: World, pattern: Floats, setting: Setting) -> Drawn:
    q, n = len(truth.signs), setting.rows
    direct = truth.signs * rng.uniform(*setting.effects, truth.signs.shape)
    shocks, arm = np.array([_disturbance(rng, setting.noise, n) for _ in range(q)]), np.zeros(n)
    for pair in truth.confounded:
        shocks[pair] += np.outer(rng.choice([-1, 1], 2) * rng.uniform(*_STRONG, 2), _disturbance(rng, setting.noise, n))
    if truth.treated:
        arm = rng.integers(2, size=n).astype(float)
        shocks[truth.treated] += np.outer(rng.uniform(*_STRONG, len(truth.treated)), arm - 0.5)
    factors: Floats = np.linalg.solve(np.eye(q) - direct, shocks).T
    past: Floats = np.zeros((q, q))
    if truth.lagged is not None:
        factors, past = _through_time(rng, factors, direct, truth.lagged, setting.cluster_size or n)
    sd = factors.std(axis=0)
    factors = factors / sd
    if setting.cluster_size:
        cluster = np.arange(n) // setting.cluster_size
        climate = np.outer(rng.exponential(size=cluster[-1] + 1) - 1, rng.uniform(0.4, 0.7, q))
        factors = standardised(factors + (climate + rng.normal(0, 0.3, climate.shape))[cluster])
    raw, ratio = rng.uniform(0.2, 0.7, len(pattern)), setting.noise_ratio
    loadings = pattern * (raw / np.hypot(raw, ratio))[:, None]
    responses = factors @ loadings.T + rng.normal(size=(n, len(pattern))) * ratio / np.hypot(raw, ratio)
    return Drawn(responses, factors, direct * sd / sd[:, None], past * sd / sd[:, None], loadings, arm)


def _through_time(
    rng: np.random.Generator, innovations: Floats, direct: Floats, signs: Floats, length: int
) -> tuple[Floats, Floats]:
    """Series of `length` rows each, and their lagged effects. Those are shrunk until the series is stable."""
    past = np.diag(rng.uniform(*_OWN_PAST, len(signs))) + signs * rng.uniform(*_CROSS_LAGGED, signs.shape)
    carried = np.linalg.solve(np.eye(len(signs)) - direct, past)
    shrinking = min(_LARGEST_ROOT / np.abs(np.linalg.eigvals(carried)).max(), 1.0)
    values, state = np.empty_like(innovations), np.zeros(len(signs))
    for t, innovation in enumerate(innovations):
        for earlier in rng.choice(innovations, _WARM_UP) if t % length == 0 else ():
            state = shrinking * carried @ state + earlier
        values[t] = state = shrinking * carried @ state + innovation
    return values, shrinking * past


def _disturbance(rng: np.random.Generator, noise: str, n: int) -> Floats:
    if noise == "mixed":
        noise = str(rng.choice(list(_POWERS)))
    if noise in _POWERS:
        normal = rng.normal(size=n)
        values = np.sign(normal) * np.abs(normal) ** rng.uniform(*_POWERS[noise])
    else:
        values = getattr(rng, "normal" if noise == "gaussian" else noise)(size=n)
    return (values - values.mean()) / values.std()
