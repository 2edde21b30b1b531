"""Turn simulated responses into the answers that people give."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pylina.base.types import Floats


@dataclass(frozen=True)
class Answering:
    """`pylina.simulate` describes the fields."""

    categories: int
    lean: float
    stretch: float
    careless: float
    habit: float

    def answers(self, responses: Floats, pattern: Floats, rng: np.random.Generator) -> Floats:
        """`responses` (rows, items) are standardised, and `pattern` (items, factors) holds each item's key."""
        rows, items = responses.shape
        if self.habit:
            responses = np.sqrt(1 - self.habit**2) * responses + self.habit * rng.normal(size=(rows, 1))
        if not self.categories:
            return np.exp(self.stretch * responses) if self.stretch else responses
        sides = rng.choice([-1, 1], pattern.shape[1]) * rng.uniform(0.5, 1.5, pattern.shape[1])
        cuts = np.linspace(-1.6, 1.6, self.categories + 1)[1:-1]
        answers = 1.0 + np.digitize(responses - self.lean * pattern @ sides - rng.normal(0, 0.15, items), cuts)
        who = np.flatnonzero(rng.random(rows) < self.careless)
        guesses = rng.integers(1, self.categories + 1, (len(who), items))
        guesses[::2] = guesses[::2, :1]
        answers[who] = guesses
        return answers
