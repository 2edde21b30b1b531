import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import pylina
from pylina import PylinaError
from tests.surveys import CHAIN, survey

PATTERN = np.repeat(np.eye(3), 3, axis=0)


def test_a_pattern_and_an_array_give_what_lina_gives(chain, chain_fit):
    estimator = pylina.LiNA(PATTERN, engine="native")
    assert estimator.fit(chain.data.to_numpy()) is estimator
    np.testing.assert_allclose(estimator.adjacency_matrix_, chain_fit.adjacency, atol=1e-6)
    assert estimator.causal_order_ == [0, 1, 2]
    np.testing.assert_allclose(estimator.transform(chain.data.to_numpy()[:5]), chain_fit.scores[:5], atol=1e-6)


def test_a_negative_entry_marks_a_reverse_keyed_item(chain, chain_fit):
    keys = np.array([-1, 1, 1, -1, -1, 1, 1, 1, 1])
    estimator = pylina.LiNA(PATTERN * keys[:, None], engine="native").fit(chain.data * keys)
    np.testing.assert_allclose(estimator.adjacency_matrix_, chain_fit.adjacency, atol=1e-5)


def test_scikit_learn_can_clone_it_and_chain_it(chain):
    estimator = pylina.LiNA(chain.model, seed=3).set_params(engine="native")
    assert clone(estimator).get_params() == estimator.get_params()
    pipeline = make_pipeline(estimator, LinearRegression()).fit(chain.data, chain.factors["c"])
    fresh = survey(CHAIN, seed=5)
    assert pipeline.score(fresh.data, fresh.factors["c"]) > 0.9


def test_mdlina_gives_each_domains_effects():
    tables = [survey({**CHAIN, ("a", "b"): size}, seed=k).data.to_numpy() for k, size in enumerate([0.8, -0.8])]
    estimator = pylina.MDLiNA(PATTERN, engine="native").fit(tables)
    np.testing.assert_allclose(estimator.adjacency_matrices_[:, 1, 0], [0.62, -0.62], atol=0.07)
    np.testing.assert_allclose(estimator.transform(tables), estimator.result_.scores, atol=1e-6)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda data: pylina.LiNA(PATTERN).transform(data), "not fitted"),
        (lambda data: pylina.LiNA(PATTERN[:-1]).fit(data), "8 rows, but the data have 9"),
        (lambda data: pylina.LiNA(PATTERN / 2).fit(data), "0, 1 and -1"),
        (lambda data: pylina.LiNA().fit(data, PATTERN), "to the constructor"),
        (lambda data: pylina.MDLiNA(PATTERN).fit(data), "list or dict"),
    ],
)
def test_misuse(chain, misuse, message):
    with pytest.raises(PylinaError, match=message):
        misuse(chain.data)
