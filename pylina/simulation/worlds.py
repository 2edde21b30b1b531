"""Draw factors from a random graph: the generators of SM G.1 and G.2 of Zeng et al. (2021), and harder ones."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pylina.base.errors import PylinaError, whole_number
from pylina.base.numeric import standardised
from pylina.base.types import Floats, Indices
from pylina.simulation.mechanisms import Linear
from pylina.structure.graphs import causal_order, to_graph

_POWERS = {"subgaussian": (0.5, 0.8), "supergaussian": (1.2, 2.0)}
_STRONG = (0.6, 1.0)  # the effects of a hidden cause and of an arm, on disturbances of unit variance
_AUTOREGRESSIVE = (0.3, 0.7)
_CROSS_LAGGED = (0.2, 0.4)
_LARGEST_ROOT = 0.9  # of a series; under 1 it is stationary
_BURN_IN = 50


@dataclass(frozen=True)
class Structure:
    """What all domains share. Matrices hold signs, with the effect in the row."""

    signs: Floats
    confounded: Indices  # (pairs, 2)
    treated: list[int]
    lagged: Floats | None  # between different factors; None where the rows are independent


@dataclass(frozen=True)
class Settings:
    """`pylina.simulate` describes the fields."""

    rows: int
    effects: tuple[float, float]
    noise: str
    noise_ratio: float
    cluster_size: int
    mechanism: Linear  # of the `world`


@dataclass(frozen=True)
class SimulatedDomain:
    """One domain. All is standardised."""

    responses: Floats  # latent; (rows, items)
    factors: Floats
    direct: Floats
    lagged: Floats
    loadings: Floats
    arm: Floats


def draw_structure(
    rng: np.random.Generator, q: int, edges: int | None, hidden: int, treated: int, lagged: int | None
) -> Structure:
    """A random graph among `q` factors. The counts are those of `pylina.simulate`."""
    signs = _signed_graph(rng, q, edges)
    unjoined = np.argwhere(np.triu((signs == 0) & (signs.T == 0), 1))
    if hidden > len(unjoined) or treated > q or (lagged or 0) > q * (q - 1):
        raise PylinaError(
            f"This graph has room for hidden={len(unjoined)}, treated={q} and lagged_edges={q * (q - 1)}, and no more."
        )
    confounded = rng.permutation(unjoined)[:hidden] if hidden else unjoined[:0]
    lagged_signs = None
    if lagged is not None:
        drawn_signs = rng.choice([-1, 1], lagged)
        cells = rng.choice(np.flatnonzero(1 - np.eye(q)), lagged, replace=False)
        lagged_signs = np.zeros((q, q))
        lagged_signs.flat[cells] = drawn_signs
    return Structure(signs, confounded, causal_order(to_graph(signs != 0))[:treated], lagged_signs)


def _signed_graph(rng: np.random.Generator, q: int, edges: int | None) -> Floats:
    """The signs of a random acyclic graph."""
    slots = np.transpose(np.tril_indices(q, -1))
    count = min(q, len(slots)) if edges is None else whole_number("edges", edges, 0)
    if count > len(slots):
        raise PylinaError(f"{q} factors have room for {len(slots)} edges, not {count}.")
    signs = np.zeros((q, q))
    signs[tuple(slots[rng.choice(len(slots), count, replace=False)].T)] = rng.choice([-1, 1], count)
    shuffled = rng.permutation(q)  # so that the names do not give the causal order away
    return signs[np.ix_(shuffled, shuffled)]


def draw_domain(rng: np.random.Generator, structure: Structure, pattern: Floats, settings: Settings) -> SimulatedDomain:
    """Draw the sizes of one domain's effects and loadings, and then its rows. `pattern` holds the items' keys."""
    q, n, mechanism = len(structure.signs), settings.rows, settings.mechanism
    population = math.ceil(n / mechanism.sampled_share)
    direct = structure.signs * rng.uniform(*settings.effects, structure.signs.shape)
    disturbances = np.array([_disturbance(rng, settings.noise, population) for _ in range(q)])
    for pair in structure.confounded:
        hidden_effects = rng.choice([-1, 1], 2) * rng.uniform(*_STRONG, 2)
        disturbances[pair] += np.outer(hidden_effects, _disturbance(rng, settings.noise, population))
    arm = np.zeros(population)
    if structure.treated:
        arm = rng.integers(2, size=population).astype(float)
        disturbances[structure.treated] += np.outer(rng.uniform(*_STRONG, len(structure.treated)), arm - 0.5)
    everyone = mechanism.factors(rng, direct, disturbances)
    sampled = mechanism.sample(rng, everyone, n)
    factors, arm = everyone[:, sampled].T, arm[sampled]
    if type(mechanism) is not Linear:  # the other worlds move the means, which would pass for a lean of the items
        factors = factors - factors.mean(axis=0)
    lagged: Floats = np.zeros((q, q))
    if structure.lagged is not None:
        factors, lagged = _through_time(rng, factors, direct, structure.lagged, settings.cluster_size or n)
    sd = factors.std(axis=0)
    factors = factors / sd
    if settings.cluster_size:
        cluster = np.arange(n) // settings.cluster_size
        # One skewed cause moves all of a cluster's means, so they correlate in a way that the graph does not explain.
        common_shift = np.outer(rng.exponential(size=cluster[-1] + 1) - 1, rng.uniform(0.4, 0.7, q))
        factors = standardised(factors + (common_shift + rng.normal(0, 0.3, common_shift.shape))[cluster])

    raw_loadings = rng.uniform(0.2, 0.7, len(pattern))
    item_sd = np.hypot(raw_loadings, settings.noise_ratio)
    loadings = pattern * (raw_loadings / item_sd)[:, None]
    responses = factors @ loadings.T + rng.normal(size=(n, len(pattern))) * settings.noise_ratio / item_sd
    return SimulatedDomain(responses, factors, direct * sd / sd[:, None], lagged * sd / sd[:, None], loadings, arm)


def _through_time(
    rng: np.random.Generator, innovations: Floats, direct: Floats, signs: Floats, length: int
) -> tuple[Floats, Floats]:
    """Series of `length` rows each, and their lagged effects. Those are shrunk until the series is stable."""
    lagged = np.diag(rng.uniform(*_AUTOREGRESSIVE, len(signs))) + signs * rng.uniform(*_CROSS_LAGGED, signs.shape)
    transition = np.linalg.solve(np.eye(len(signs)) - direct, lagged)
    shrinking = min(_LARGEST_ROOT / np.abs(np.linalg.eigvals(transition)).max(), 1.0)
    values = np.empty_like(innovations)
    state = np.zeros(len(signs))
    for t, innovation in enumerate(innovations):
        if t % length == 0:  # a new series must forget the one before it
            for earlier in rng.choice(innovations, _BURN_IN):
                state = shrinking * transition @ state + earlier
        values[t] = state = shrinking * transition @ state + innovation
    return values, shrinking * lagged


def _disturbance(rng: np.random.Generator, noise: str, n: int) -> Floats:
    """`n` standardised draws from the distribution that `noise` names."""
    if noise == "mixed":
        noise = str(rng.choice(list(_POWERS)))
    if noise in _POWERS:
        normal = rng.normal(size=n)
        values = np.sign(normal) * np.abs(normal) ** rng.uniform(*_POWERS[noise])
    else:
        values = getattr(rng, "normal" if noise == "gaussian" else noise)(size=n)
    return (values - values.mean()) / values.std()
