"""Surveys with a known graph, made without pylina."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

CHAIN = {("a", "b"): 0.8, ("b", "c"): -0.7}
# No relabelling of its nodes gives the same graph.
ASYMMETRIC = {("a", "b"): 0.9, ("b", "c"): 0.8, ("b", "d"): -0.7, ("c", "d"): -0.7}


@dataclass
class Survey:
    model: str
    data: pd.DataFrame
    factors: pd.DataFrame
    edges: set


def _noise(kind, place, rows, rng):
    """Two exponential disturbances are exactly a reversed arrow of another form, so "varied" alternates the kinds."""
    if kind == "varied":
        kind = ("exponential", "uniform")[place % 2]
    return getattr(rng, kind)(size=rows)


def draw_factors(effects, rows, rng, noise="varied", alone=()):
    """`effects` must list the edges into a factor before those out of it."""
    names = sorted({*alone, *(name for edge in effects for name in edge)})
    draws = pd.DataFrame({name: _noise(noise, place, rows, rng) for place, name in enumerate(names)})
    factors = (draws - draws.mean()) / draws.std()
    for (cause, effect), size in effects.items():
        factors[effect] += size * factors[cause]
    return factors / factors.std()


def measured(factors, rng, items=3, error=0.45, edges=()):
    columns = {
        f"{name}{k + 1}": factors[name] / factors[name].std() + rng.normal(0, error * (1 + k / 10), len(factors))
        for name in factors
        for k in range(items)
    }
    model = "\n".join(f"{name} =~ " + " + ".join(f"{name}{k + 1}" for k in range(items)) for name in factors)
    return Survey(model, pd.DataFrame(columns), factors, set(edges))


def survey(effects, rows=600, seed=0, noise="varied", alone=(), **measuring):
    rng = np.random.default_rng(seed)
    return measured(draw_factors(effects, rows, rng, noise, alone), rng, edges=effects, **measuring)


def likert(data, categories=5):
    return data.apply(lambda item: np.digitize(item / item.std(), np.linspace(-1.3, 1.5, categories - 1)) + 1)


def lopsided(truth, leans=(0.9, -0.9, 0.6)):
    """The survey with five-point items, whose answers each factor piles at one end."""
    lean = dict(zip(truth.factors, leans, strict=False))
    cuts = np.linspace(-1, 1, 4)
    data = truth.data.apply(lambda item: np.digitize(item / item.std(), cuts + lean[item.name[0]]) + 1)
    return replace(truth, data=data)


def with_gaps(data, share, seed=0):
    return data.mask(np.random.default_rng(seed).random(data.shape) < share)


def edges_of(fit, direction=None):
    edges = fit.edges if direction is None else fit.edges[fit.edges["direction"] == direction]
    return set(zip(edges["cause"], edges["effect"], strict=True))


def mentions(fit, *words):
    return any(all(word in note for word in words) for note in fit.notes)
