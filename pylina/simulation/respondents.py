"""Turn simulated latent responses into the answers that people give."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.types import Floats


@dataclass(frozen=True)
class ResponseStyle:
    """`pylina.simulate` describes the fields. It calls acquiescence `habit`."""

    categories: int
    lean: float
    stretch: float
    careless: float
    acquiescence: float

    def answers(self, responses: Floats, pattern: Floats, rng: np.random.Generator) -> Floats:
        """`responses` (rows, items) are standardised, and `pattern` (items, factors) holds each item's key."""
        rows, items = responses.shape
        if self.acquiescence:
            tendency = rng.normal(size=(rows, 1))
            responses = np.sqrt(1 - self.acquiescence**2) * responses + self.acquiescence * tendency
        if not self.categories:
            return np.exp(self.stretch * responses) if self.stretch else responses
        factor_leans = rng.choice([-1, 1], pattern.shape[1]) * rng.uniform(0.5, 1.5, pattern.shape[1])
        thresholds = np.linspace(-1.6, 1.6, self.categories + 1)[1:-1]
        item_shifts = rng.normal(0, 0.15, items)
        answers = 1.0 + np.digitize(responses - self.lean * pattern @ factor_leans - item_shifts, thresholds)
        careless_rows = np.flatnonzero(rng.random(rows) < self.careless)
        guesses = rng.integers(1, self.categories + 1, (len(careless_rows), items))
        guesses[::2] = guesses[::2, :1]  # half of the careless give one answer throughout
        answers[careless_rows] = guesses
        return answers
