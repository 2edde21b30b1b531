"""Scores of new rows are those that the fit would have given them."""

import numpy as np
import pytest

import pylina
from tests.pipeline.test_fit_indices import acquiescent


@pytest.mark.parametrize("labels", [("north", "south"), (1, 2)])
def test_any_few_rows_of_the_fitted_domains_are_scored(chain, labels):
    data = chain.data.assign(site=np.tile(labels, 500))
    estimator = pylina.MDLiNA(chain.model, engine="native").fit(data, group="site")
    for rows in ([1], [0, 2, 4], [3, 0]):
        np.testing.assert_allclose(estimator.transform(data.iloc[rows]), estimator.result_.scores.iloc[rows], atol=1e-6)
    unlabelled = estimator.transform(data[:2].assign(site=[labels[0], None]))
    assert np.isnan(unlabelled).all(axis=1).tolist() == [False, True]
    with pytest.raises(pylina.PylinaError, match="'east' was not in the data"):
        estimator.transform(data[:1].assign(site="east"))


def test_ordinal_training_rows_get_the_scores_of_the_fit():
    model, data = acquiescent(1, 0.5)
    estimator = pylina.LiNA(model, engine="native", careless="keep").fit(data)
    np.testing.assert_allclose(estimator.transform(data), estimator.result_.scores, atol=1e-9)
