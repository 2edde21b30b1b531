"""Items that almost everyone answers alike leave cells of the two-way tables empty."""

import numpy as np
import pytest

from tests.fitting import lina
from tests.surveys import CHAIN, likert, mentions, survey

LOADINGS = "lambda <- unclass(lavInspect(cfa(model, data, ordered = TRUE), 'std')$lambda); lambda"


def test_a_table_with_no_discordant_pair_gets_no_weight(r):
    truth = survey(CHAIN, rows=400, error=0.6)
    data = likert(truth.data)
    data["c3"] = (truth.data["c3"].where(data["c2"] == 5).rank(ascending=False) <= 8).astype(int)
    fit = lina(truth.model, data, careless="keep")
    np.testing.assert_allclose(fit.loadings, r(LOADINGS, model=truth.model, data=data), atol=2e-3)
    assert mentions(fit, "Nearly constant: c3 (392 of 400")
    assert not mentions(lina(truth.model, likert(truth.data)), "Nearly constant")


def test_an_empty_cell_of_two_binary_items_gets_half_a_row(r):
    truth = survey(CHAIN, rows=400, error=0.8)
    data = (truth.data > 0).astype(int)
    data["c3"] = (truth.data["c3"].where(data["c2"] == 1).rank(ascending=False) <= 15).astype(int)
    fit = lina(truth.model, data, careless="keep")
    assert fit.loadings.to_numpy() == pytest.approx(r(LOADINGS, model=truth.model, data=data).to_numpy(), abs=2e-3)
