"""Sampling weights through both phases: against lavaan, against repeated rows, and against the population."""

import numpy as np
import pandas as pd
import pytest

import pylina
from pylina import PylinaError
from tests.fitting import lina
from tests.surveys import CHAIN, edges_of, likert, measured, survey, with_gaps

ARROWS = "\nb ~ a\nc ~ a + b"


@pytest.fixture(scope="module")
def truth():
    return survey(CHAIN, rows=1200, error=0.6)


@pytest.fixture(scope="module")
def counts(truth):
    return 1 + 3 * (truth.factors["a"] * truth.factors["c"] > 0) + (truth.factors["b"] > 0.5)


def by_pair(fit):
    return fit.edges.set_index(["cause", "effect"]).sort_index()


@pytest.mark.parametrize("engine", ["native", "lavaan"])
@pytest.mark.parametrize("missing", ["listwise", "fiml"])
def test_estimates_and_errors_are_lavaans(r, truth, counts, missing, engine):
    model = truth.model + ARROWS
    data = with_gaps(truth.data, 0.15 * (missing == "fiml")).assign(w=counts)
    fit = pylina.lina(model, data, weights="w", missing=missing, engine=engine)
    code = f"weighted <<- sem(model, data, sampling.weights = 'w', estimator = 'MLR', missing = '{missing}')"
    theirs = r(f"{code}; standardizedSolution(weighted)", model=model, data=data)
    np.testing.assert_allclose(fit.loadings.sum(axis=1), theirs.query("op == '=~'")["est.std"], atol=1e-3)
    paths = theirs.query("op == '~'").set_index(["rhs", "lhs"]).sort_index()
    np.testing.assert_allclose(by_pair(fit)["estimate"], paths["est.std"], atol=1e-3)
    np.testing.assert_allclose(by_pair(fit)["se"], paths["se"], rtol=0.03)
    raw = fit.effects(standardised=False).query("kind == 'direct'").set_index(["cause", "effect"]).sort_index()
    paths = r("subset(parameterEstimates(weighted), op == '~')").set_index(["rhs", "lhs"]).sort_index()
    np.testing.assert_allclose(raw[["estimate", "se"]], paths[["est", "se"]], rtol=0.03, atol=1e-3)
    assert not any("native" in note for note in fit.notes)


@pytest.mark.parametrize("engine", ["native", "lavaan"])
def test_the_ordinal_cfa_is_lavaans(r, truth, counts, engine):
    data = likert(truth.data).assign(w=counts)
    fit = pylina.lina(truth.model, data, weights="w", engine=engine, careless="keep")
    code = "standardizedSolution(cfa(model, data, ordered = names(data)[1:9], sampling.weights = 'w'))"
    theirs = r(code, model=truth.model, data=data)
    np.testing.assert_allclose(fit.loadings.sum(axis=1), theirs.query("op == '=~'")["est.std"], atol=3e-3)
    np.testing.assert_allclose(fit.measurement.thresholds.stack(), theirs.query("op == '|'")["est.std"], atol=1e-4)
    assert not any("native" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("coding", "tolerance"),
    [(pd.DataFrame, 1e-5), (lambda data: with_gaps(data, 0.1), 1e-4), (likert, 0.025)],
    ids=["continuous", "gaps", "ordinal, up to the noise of the draws"],
)
def test_whole_weights_give_the_estimates_of_repeated_rows(truth, counts, coding, tolerance):
    data, options = coding(truth.data), {"missing": "fiml", "careless": "keep"}
    weighted = lina(truth.model + ARROWS, data.assign(w=counts), weights="w", **options)
    repeated = lina(truth.model + ARROWS, data.loc[data.index.repeat(counts)].sample(frac=1, random_state=0), **options)
    columns = ["estimate", "partial"]
    np.testing.assert_allclose(by_pair(weighted)[columns], by_pair(repeated)[columns], atol=tolerance)
    assert (by_pair(weighted)["se"] > 1.3 * by_pair(repeated)["se"]).all()


@pytest.mark.parametrize("lags", [0, 1])
def test_a_weighted_person_counts_like_a_repeated_one(lags):
    rng = np.random.default_rng(0)
    counts = rng.integers(1, 4, 60)
    factors = rng.normal(size=(60, 20, 2))
    for t in range(1, 20):
        factors[:, t] += 0.2 * counts[:, None] * factors[:, t - 1]
    factors[..., 1] += 0.25 * counts[:, None] * factors[..., 0]
    truth = measured(pd.DataFrame(factors.reshape(-1, 2), columns=["a", "b"]), rng)
    data = truth.data.assign(person=np.arange(1200) // 20, w=np.repeat(counts, 20))
    copies = pd.concat([data[data["w"] > k].assign(person=data["person"] + 100 * k) for k in range(3)])
    options = {"cluster": "person", "lags": lags, "ordered": False}
    weighted = lina(truth.model + "\nb ~ a", data, weights="w", **options)
    repeated = lina(truth.model + "\nb ~ a", copies, **options)
    np.testing.assert_allclose(weighted.edges["estimate"], repeated.edges["estimate"], atol=1e-5)
    np.testing.assert_allclose(*(fit.measurement.reliability["icc"] for fit in (weighted, repeated)), atol=1e-5)
    if lags:
        # A slope that is dropped moves the others by their covariance, which is not that of repeated rows.
        np.testing.assert_allclose(*(fit.lagged_edges["estimate"] for fit in (weighted, repeated)), atol=0.005)


@pytest.mark.parametrize("coding", [pd.DataFrame, likert])
def test_equal_weights_change_nothing(truth, coding):
    data = coding(truth.data)
    pd.testing.assert_frame_equal(
        lina(truth.model, data.assign(w=2.5), weights="w").edges, lina(truth.model, data).edges
    )


def test_weights_undo_the_shape_and_the_link_that_selection_makes():
    population = survey({("a", "b"): 0.7}, alone="c", rows=6000, noise="normal")
    chance = np.where(population.factors["b"] + population.factors["c"] > 0.5, 0.9, 0.25)
    data = population.data.assign(w=1 / chance)[np.random.default_rng(1).random(6000) < chance]
    assert len(lina(population.model, data).edges) > 1
    fit = lina(population.model, data, weights="w")
    assert {frozenset(edge) for edge in edges_of(fit)} == {frozenset("ab")}
    assert not edges_of(fit, "supported")


def test_weights_recover_a_shape_that_the_sample_hides():
    population = survey(CHAIN, rows=8000)
    chance = np.where(population.factors["a"] > 0.5, 0.2, 0.6)
    data = population.data.assign(w=1 / chance)[np.random.default_rng(1).random(8000) < chance]
    assert edges_of(lina(population.model, data, weights="w"), "supported") == population.edges


@pytest.mark.parametrize("method", ["qpm", "alm", "nica", "triad"])
def test_the_papers_methods_refuse_weights(truth, counts, method):
    with pytest.raises(PylinaError, match=f"method='{method}' cannot take weights"):
        lina(truth.model, truth.data.assign(w=counts), weights="w", method=method)
