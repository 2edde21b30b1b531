"""Lagged effects in lavaan, DOT, dagitty, networkx and the table of effects."""

import networkx
import numpy as np
import pytest

import pylina
from pylina.api.fit import record_of
from pylina.output import lavaan_inputs
from tests.fitting import lina
from tests.pipeline.test_lagged_effects import A_TO_B, OWN_PAST, gaussian_series
from tests.surveys import likert

CHAIN_IN_TIME = OWN_PAST + np.diag([0.4, 0.4], k=-1)  # a -> b -> c, a step at a time


def lavaan_slopes(r, fit, arguments=""):
    inputs = lavaan_inputs.of_fit(record_of(fit), None)
    table = r(f"standardizedSolution(sem(model, data{arguments}))", model=inputs["syntax"], data=inputs["data"])
    return table.query("op == '~'").groupby(["rhs", "lhs"])[["est.std", "se"]].mean()


def differences(fit, theirs):
    ours = fit.lagged_edges
    rows = theirs.loc[[(f"{edge.cause}_lag{edge.lag}", edge.effect) for edge in ours.itertuples()]]
    return ours["estimate"].to_numpy() - rows["est.std"].to_numpy()


@pytest.mark.parametrize(
    ("extra", "options", "arguments"),
    [
        ("", {}, ""),
        ("b ~ a", {}, ""),
        ("a ~~ b; c ~~ 1*c; c =~ NA*c1", {"lags": 2}, ""),
        ("", {"exogenous": ["t"], "time": "t"}, ""),
        ("", {"group": "half"}, ", group = 'half'"),
    ],
)
def test_lavaan_agrees_on_the_lagged_columns(r, extra, options, arguments):
    model, data, _ = gaussian_series(CHAIN_IN_TIME)
    data = data.assign(half=data["t"] // 1500).drop(index=range(5, 3000, 50)).reindex(range(3000))
    fit = lina(f"{model}\n{extra}", data.assign(half=data.index // 1500, t=data.index), **{"lags": 1, **options})
    assert np.abs(differences(fit, lavaan_slopes(r, fit, arguments))).max() < 0.015


def test_lavaan_agrees_on_ordinal_items(r):
    model, data, _ = gaussian_series(CHAIN_IN_TIME)
    fit = lina(model, likert(data.drop(columns=["person", "t"])), lags=1)
    assert np.abs(differences(fit, lavaan_slopes(r, fit, ", ordered = names(data)"))).max() < 0.03


def test_in_a_diary_lavaan_differs_by_the_bias_of_centring(r):
    traits = np.random.default_rng(1).normal(size=(80, 3))
    model, data, _ = gaussian_series(CHAIN_IN_TIME, rows=50, people=80, traits=traits)
    fit = lina(model, data, lags=1, cluster="person", time="t")
    with pytest.warns(pylina.PylinaWarning, match="centring"):
        theirs = lavaan_slopes(r, fit, ", cluster = 'person'")
    bias = fit.lagged_edges.eval("(cause == effect) * (1 + estimate) / 50")
    np.testing.assert_allclose(differences(fit, theirs), bias, atol=0.025)


@pytest.fixture(scope="module")
def chain():
    model, data, reduced = gaussian_series(CHAIN_IN_TIME, 0 * A_TO_B)
    return lina(model, data, lags=1), reduced


def test_the_graph_formats_have_each_lagged_edge(chain):
    fit, _ = chain
    graph = fit.to_networkx()
    assert networkx.is_directed_acyclic_graph(graph)
    assert len(fit.lagged_edges) == graph.number_of_edges() == 5
    for edge in fit.lagged_edges.itertuples():
        assert graph.edges[f"{edge.cause} (lag 1)", edge.effect]["weight"] == edge.estimate
        assert f'"{edge.cause}" -> "{edge.effect}" [label="{edge.estimate:.2f} (lag 1)"' in fit.to_dot()
        assert f'"{edge.cause} (lag 1)" -> "{edge.effect}" [beta={edge.estimate:.3f}]' in fit.to_dagitty()


def test_an_indirect_effect_over_time_and_its_interval(chain):
    fit, reduced = chain
    keys = ["kind", "cause", "effect", "lag"]
    indirect = fit.effects().set_index(keys).loc["lagged indirect", "a", "c", 2]
    assert indirect["settled"]
    assert abs(indirect["estimate"] - (reduced @ reduced)[2, 0]) < 3 * indirect["se"]
    resampled = pylina.bootstrap(fit, 60)
    interval = resampled.effects.query("standardised").set_index(keys).loc["lagged indirect", "a", "c", 2]
    assert interval["upper"] - interval["lower"] == pytest.approx(2 * 1.96 * indirect["se"], rel=0.35)
    assert "a -> c (lag 2)" in resampled.summary()


def test_effects_over_time_pass_through_an_assumed_arrow_but_not_an_open_link():
    past = OWN_PAST + np.array([[0, 0, 0], [0, 0, 0], [0, 0.4, 0]])
    model, data, reduced = gaussian_series(past)
    assumed, guessed = (
        lina(model + extra, data, lags=1)
        .effects()
        .query("kind in ('total', 'lagged total')")
        .set_index(["cause", "effect", "lag"])
        for extra in ("\nb ~ a", "")
    )
    at_once = assumed.loc[("a", "b", 0), "estimate"]
    assert assumed.loc[("a", "c", 1), "estimate"] == pytest.approx(at_once * reduced[2, 1], abs=0.03)
    assert assumed["settled"].all()
    assert ("a", "c", 1) not in guessed.index
    assert not guessed.loc[("b", "c", 2), "settled"]


def test_unstandardised_effects_over_time_are_lavaans(r):
    model, data, _ = gaussian_series(CHAIN_IN_TIME, 0 * A_TO_B)
    fit = lina(model, data.assign(b1=3 * data["b1"]), lags=1)
    inputs = lavaan_inputs.of_fit(record_of(fit), None)
    theirs = r("parameterEstimates(sem(model, data))", model=inputs["syntax"], data=inputs["data"])
    theirs = theirs.set_index(["lhs", "op", "rhs"]).loc["b", "~", "a_lag1"]
    ours = fit.effects(standardised=False).query("kind == 'lagged direct' and cause == 'a' and effect == 'b'").iloc[0]
    assert ours["estimate"] == pytest.approx(theirs["est"], rel=0.02)
    assert ours["se"] == pytest.approx(theirs["se"], rel=0.25)
