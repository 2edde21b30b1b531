"""A simulated panel has the moments, the dynamics and the drop-out that it states."""

import numpy as np
import pytest

from pylina.base.errors import PylinaError
from tests.measurement.panels import simulated


def test_the_states_follow_the_lags_and_the_items_the_loadings():
    truth = simulated(people=50000, factors=3, lagged_edges=2, icc=0.3)
    assert np.count_nonzero(truth.lags) == 5
    np.testing.assert_allclose(np.linalg.lstsq(truth.states[:, 1], truth.states[:, 2])[0].T, truth.lags, atol=0.015)
    np.testing.assert_allclose(truth.values.std(axis=0), 1, atol=0.015)
    with_traits = truth.values[:, 2].T @ truth.traits / 50000
    np.testing.assert_allclose(with_traits, np.sqrt(0.3) * truth.loadings @ truth.trait_corr, atol=0.015)


def test_drop_out_is_for_good_and_follows_the_last_answer():
    values = simulated(people=50000, dropout=0.2, categories=5).values
    gone = np.isnan(values).all(axis=2)
    np.testing.assert_allclose(gone.mean(axis=0), [0, 0.2, 0.36], atol=0.01)
    assert gone[gone[:, 1], 2].all()
    assert values[gone[:, 1], 0, 0].mean() > values[~gone[:, 1], 0, 0].mean() + 0.3
    assert np.unique(values[:, 0]).tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    "setting", [{"waves": 1}, {"icc": 1}, {"lagged_edges": 3}, {"categories": 1}, {"dropout": 0.9}]
)
def test_impossible_settings_are_refused_by_name(setting):
    with pytest.raises(PylinaError, match=next(iter(setting))):
        simulated(**setting)
