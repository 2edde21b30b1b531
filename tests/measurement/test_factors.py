import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pylina
from tests.surveys import ASYMMETRIC, CHAIN, edges_of, likert, mentions, survey, with_gaps


def partition(factors):
    return {frozenset(items) for items in factors.clusters.values()}


def by_letter(data):
    return {frozenset(item for item in data if item[0] == letter) for letter in {item[0] for item in data}}


@pytest.mark.parametrize(
    "data",
    [
        survey(ASYMMETRIC, rows=1000, items=2, error=0.25).data,
        survey({("a", "b"): 2.5, ("b", "c"): 1.0}, rows=1000, items=2, error=0.2).data,
        likert(survey(ASYMMETRIC, rows=1000, items=4, error=0.7).data),
        survey(CHAIN, rows=1000, noise="normal").data,
    ],
    ids=["two items", "strongly correlated", "Likert", "Gaussian"],
)
def test_clusters_are_exact(data):
    factors = pylina.find_factors(data)
    assert partition(factors) == by_letter(data)
    assert factors.unassigned == {}


@given(st.integers(0, 1000))
@settings(max_examples=15)
def test_column_order_never_matters(seed):
    data = survey(ASYMMETRIC, rows=80, error=1.0, seed=seed).data
    assert pylina.find_factors(data.sample(frac=1, axis=1, random_state=seed)) == pylina.find_factors(data)


def test_misfits_are_set_aside_with_reasons():
    truth, rng = survey(CHAIN, rows=4000, alone=["d"]), np.random.default_rng(1)
    data = truth.data.assign(
        noise=rng.normal(size=4000),
        both=truth.factors["a"] + truth.factors["d"] + rng.normal(0, 0.5, 4000),
        total=truth.data[["b1", "b2", "b3"]].sum(axis=1),
        id=np.arange(4000),
        when=pd.date_range("2020-01-01", periods=4000),
        remark="fine",
    )
    factors = pylina.find_factors(data)
    assert partition(factors) == by_letter(truth.data)
    assert set(factors.unassigned) == {"noise", "both", "total"}
    assert factors.unassigned["both"] == "it loads on both f1 and f4"
    assert "sum" in factors.unassigned["total"]
    assert mentions(factors, "id (an ID)", "when (dates)", "remark (text)")


def test_an_empty_result_says_why():
    noise = np.random.default_rng(0).normal(size=(300, 6))
    factors = pylina.find_factors(noise)
    assert (factors.clusters, len(factors.unassigned)) == ({}, 6)
    assert mentions(factors, "No factor was found")
    with pytest.raises(pylina.PylinaError, match="No factor was found"):
        pylina.lina(None, noise)


def test_incomplete_rows_can_be_kept(chain):
    assert partition(pylina.find_factors(with_gaps(chain.data, 0.2), missing="fiml")) == by_letter(chain.data)


def test_shared_items_are_pooled_and_others_searched_by_domain():
    first, second = survey(CHAIN, seed=1).data, survey(CHAIN, seed=2).data
    assert isinstance(pylina.find_factors({1: first, 2: second}).model, str)
    second = second.rename(columns=lambda item: item.replace("c", "z"))
    factors = pylina.find_factors({1: first, 2: second})
    assert partition(factors) == by_letter(first) | by_letter(second)
    assert "z1" in factors.model[2]
    assert "z1" not in factors.model[1]


def test_a_table_alone_is_enough(chain):
    fit = pylina.lina(None, chain.data, engine="native")
    assert edges_of(fit, "supported") == {("f1", "f2"), ("f2", "f3")}
    assert pylina.lina(pylina.find_factors(chain.data).summary(), chain.data, engine="native").model == fit.model


@pytest.mark.parametrize("method", ["triad", "esem"])
def test_the_three_abilities(pupils, method):
    factors = pylina.find_factors(pupils.filter(regex=r"^x\d"), method=method)
    assert list(factors.clusters.values()) == [["x1", "x2", "x3"], ["x4", "x5", "x6"], ["x7", "x8", "x9"]]


def test_esem_carries_a_cross_loading_into_the_graph(r):
    truth = survey({("a", "b"): 0.5}, rows=1500, items=4, alone=["c"])
    data = truth.data.assign(a4=truth.data["a4"] + 0.7 * truth.factors["c"])
    fit = pylina.lina(pylina.find_factors(data, method="esem").model, data)
    assert (fit.loadings != 0).sum(axis=1).loc[lambda count: count > 1].index.tolist() == ["a4"]
    assert edges_of(fit) == {("f1", "f2")}


def test_a_categorical_with_one_word_is_set_aside(chain):
    factors = pylina.find_factors(chain.data.assign(colour=pd.Categorical(["red"] * len(chain.data))))
    assert len(factors.clusters) == 3
    assert any("colour" in note for note in factors.notes)
