"""Omega against the correlation of two parallel forms, which is what reliability means."""

import numpy as np
import pandas as pd
import pytest

from tests.fitting import lina

ROWS = 8000
LOADINGS = np.array([0.8, 0.7, -0.75, 0.6])
CUTS = {
    "binary": [[-0.8], [0.0], [0.5], [1.0]],
    "lopsided": [[0.2, 0.8, 1.3, 1.8]] * 2 + [[-1.5, -0.5], [-1.0, 0.0, 1.0]],
    "mixed": [[0.7], [0.0], [-1.0, 0.0, 1.0], None],
}


def answers(factor, cuts, rng):
    responses = np.outer(LOADINGS, factor) + np.sqrt(1 - LOADINGS**2)[:, None] * rng.normal(size=(4, len(factor)))
    return np.column_stack([y if at is None else np.digitize(y, at) for y, at in zip(responses, cuts, strict=True)])


@pytest.mark.parametrize("kind", CUTS)
def test_omega_is_the_reliability_of_the_summed_answers(kind):
    rng = np.random.default_rng(0)
    a = rng.normal(size=ROWS)
    b = 0.5 * a + np.sqrt(0.75) * rng.normal(size=ROWS)
    columns = [f"{factor}{k}" for factor in "ab" for k in range(4)]
    data = pd.DataFrame(np.hstack([answers(a, CUTS[kind], rng), answers(b, [None] * 4, rng)]), columns=columns)
    fit = lina("a =~ a0 + a1 + a2 + a3\nb =~ b0 + b1 + b2 + b3", data, careless="keep")

    population = rng.normal(size=400_000)
    forms = [answers(population, CUTS[kind], rng) for _ in range(2)]
    keys = np.sign(LOADINGS) / (forms[0].std(axis=0) if kind == "mixed" else 1)
    latent = 1 / (1 + np.sum(1 - LOADINGS**2) / np.abs(LOADINGS).sum() ** 2)
    table = fit.measurement.reliability
    assert table.loc["a", "omega"] == pytest.approx(np.corrcoef(forms[0] @ keys, forms[1] @ keys)[0, 1], abs=0.012)
    assert table["omega_latent"].tolist() == pytest.approx([latent] * 2, abs=0.012)
    assert table.loc["b", "omega"] == table.loc["b", "omega_latent"]
    line = next(line for line in fit.summary().splitlines() if "a =~" in line)
    assert line.split()[2:4] == [f"{table.loc['a', name]:.3f}" for name in ("omega", "omega_latent")]
