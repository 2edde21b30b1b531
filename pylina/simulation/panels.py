"""Wide panels from a known RI-CLPM: many people, a few waves, stable traits, and drop-out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.errors import PylinaError, whole_number
from pylina.base.types import Floats

_AUTOREGRESSIVE = (0.2, 0.45)
_CROSS_LAGGED = (0.2, 0.35)
_LOADINGS = (0.7, 0.88)
_STATE_CORRELATION, _TRAIT_CORRELATION = 0.3, 0.5
_LASTING_ERROR = 0.25  # the share of an item's error variance that is the same at every wave
_DRIFT = 0.1  # of the factors' means, per wave
_LEAST_INNOVATION = 0.2  # the smallest eigenvalue of the innovations' covariance matrix
_MOST_DRAWS = 1000


@dataclass(frozen=True)
class PanelSettings:
    people: int = 1000
    waves: int = 3
    factors: int = 2
    items: int = 3  # per factor. A single item has no error
    lagged_edges: int = 1  # effects of one factor on another
    icc: float = 0.5  # the trait's share of a factor's variance
    categories: int = 0  # 0 leaves the items continuous
    dropout: float = 0.0  # the share who leave after each wave; those high on the first item leave more often
    gaps: float = 0.0  # the share of single answers that are missing at random


@dataclass(frozen=True)
class SimulatedPanel:
    """Factors, states and continuous items have variance 1. Matrices have the effect in the row."""

    values: Floats  # (people, waves, items), with the items factor by factor; NaN where missing
    lags: Floats  # standardised within persons
    innovation_cov: Floats
    trait_corr: Floats
    loadings: Floats  # (items, factors)
    traits: Floats  # (people, factors), standardised
    states: Floats  # (people, waves, factors)


def simulate_panel(settings: PanelSettings, rng: np.random.Generator) -> SimulatedPanel:
    """The states are stationary, so the same standardised effects hold at every wave."""
    _check(settings)
    n, waves, q, p = settings.people, settings.waves, settings.factors, settings.factors * settings.items
    state_corr, trait_corr = (r + (1 - r) * np.eye(q) for r in (_STATE_CORRELATION, _TRAIT_CORRELATION))
    lags, innovation_cov = _dynamics(rng, state_corr, settings.lagged_edges)

    def draw(cov: Floats) -> Floats:
        return rng.normal(size=(n, q)) @ np.linalg.cholesky(cov).T

    traits, states = draw(trait_corr), np.empty((n, waves, q))
    states[:, 0] = draw(state_corr)
    for wave in range(1, waves):
        states[:, wave] = states[:, wave - 1] @ lags.T + draw(innovation_cov)
    factors = np.sqrt(settings.icc) * traits[:, None] + np.sqrt(1 - settings.icc) * states
    factors += _DRIFT * np.arange(waves)[:, None]

    strengths = rng.uniform(*_LOADINGS, p) if settings.items > 1 else np.ones(p)
    loadings = np.repeat(np.eye(q), settings.items, axis=0) * strengths[:, None]
    lasting, passing = rng.normal(size=(n, 1, p)), rng.normal(size=(n, waves, p))
    errors = np.sqrt(_LASTING_ERROR) * lasting + np.sqrt(1 - _LASTING_ERROR) * passing
    values = factors @ loadings.T + np.sqrt(1 - strengths**2) * errors
    if settings.categories:
        thresholds = np.linspace(-2, 2, settings.categories + 1)[1:-1]
        values = 1.0 + np.digitize(values + rng.uniform(-0.5, 0.5, p), thresholds)
    _lose_answers(values, settings, rng)
    return SimulatedPanel(values, lags, innovation_cov, trait_corr, loadings, traits, states)


def _check(settings: PanelSettings) -> None:
    for name, least in {"people": 2, "waves": 2, "factors": 1, "items": 1, "lagged_edges": 0, "categories": 0}.items():
        whole_number(name, getattr(settings, name), least)
    for name, limit in {"icc": 1, "dropout": 0.6, "gaps": 1}.items():
        if not 0 <= getattr(settings, name) < limit:
            raise PylinaError(f"{name} must be at least 0 and under {limit}, not {getattr(settings, name)!r}.")
    if settings.categories == 1:
        raise PylinaError("categories must be at least 2, or 0 for continuous items.")
    if settings.lagged_edges > (room := settings.factors * (settings.factors - 1)):
        raise PylinaError(f"This panel has room for lagged_edges={room}, and no more.")


def _dynamics(rng: np.random.Generator, state_corr: Floats, edges: int) -> tuple[Floats, Floats]:
    """Lagged effects B, and the innovations' covariance matrix `R - B R B'` that keeps the states' at R."""
    q = len(state_corr)
    for _ in range(_MOST_DRAWS):
        lags = np.diag(rng.uniform(*_AUTOREGRESSIVE, q))
        crossed = rng.choice(np.flatnonzero(~np.eye(q, dtype=bool)), edges, replace=False)
        lags.flat[crossed] = rng.choice([-1, 1], edges) * rng.uniform(*_CROSS_LAGGED, edges)
        innovation_cov = state_corr - lags @ state_corr @ lags.T
        if np.linalg.eigvalsh(innovation_cov)[0] > _LEAST_INNOVATION:
            return lags, innovation_cov
    raise PylinaError(f"No stable panel of {q} factors was found with lagged_edges={edges}. Ask for fewer.")


def _lose_answers(values: Floats, settings: PanelSettings, rng: np.random.Generator) -> None:
    """Drop-out depends on the last wave's first answer, so it is at random (MAR), but not completely."""
    present = np.ones(len(values), dtype=bool)
    for wave in range(1, settings.waves):
        is_high = values[:, wave - 1, 0] > np.median(values[:, 0, 0])
        risk = np.where(is_high, 1.5, 0.5)
        present &= rng.random(len(values)) >= settings.dropout * risk / risk[present].mean() if present.any() else False
        values[~present, wave] = np.nan
    values[rng.random(values.shape) < settings.gaps] = np.nan
