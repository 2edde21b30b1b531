"""Links, patterns, experiments, hidden causes and improper solutions."""

from itertools import permutations

import networkx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pylina
from pylina import PylinaError
from pylina.structure.graphs import compelled
from tests.fitting import lina
from tests.surveys import CHAIN, draw_factors, edges_of, measured, mentions, survey

COLLIDER = {("a", "c"): 0.6, ("b", "c"): 0.6, ("c", "d"): 0.7}


def finding(fit, check):
    row = pylina.diagnose(fit).set_index("check").loc[check]
    return None if row["passed"] else row["finding"]


def test_a_link_is_firm_though_its_direction_is_open():
    truth = survey({("a", "b"): 0.8}, noise="normal")
    fit = lina(truth.model, truth.data)
    assert fit.edges[["link", "direction", "basis"]].to_numpy().tolist() == [["firm", "undetermined", ""]]
    resampled = pylina.bootstrap(fit, 60)
    assert resampled.frequencies["link"].item() == 1
    assert resampled.consensus["link"].item() == 1
    (effect,) = resampled.direct_effects.itertuples()
    assert effect.lower == 0
    assert effect.upper_given - effect.lower_given == pytest.approx(2 * 1.96 * fit.edges["se"].item(), rel=0.35)


def test_a_link_that_barely_earns_its_place_is_doubtful():
    truths = (survey({("a", "b"): 0.17}, rows=400, noise="normal", seed=seed) for seed in range(20))
    edges = pd.concat([lina(truth.model, truth.data).edges for truth in truths])
    z = edges["estimate"] / edges["se"]
    assert set(edges["link"][z < 3.3]) == {"doubtful"}
    assert set(edges["link"][z > 4.2]) == {"firm"}


def test_a_collider_and_what_follows_are_supported_for_gaussian_factors():
    truth = survey(COLLIDER, rows=5000, noise="normal")
    fit = lina(truth.model, truth.data)
    assert edges_of(fit, "supported") == truth.edges
    assert set(fit.edges["basis"]) == {"pattern"}


def colliders(mask):
    joined = mask | mask.T
    return {(a, c, b) for a, b, c in permutations(range(len(mask)), 3) if mask[c, a] & mask[c, b] & ~joined[a, b]}


@given(st.integers(0, 10_000))
@settings(max_examples=60)
def test_meeks_rules_give_what_all_equivalent_graphs_share(seed):
    rng = np.random.default_rng(seed)
    mask = np.tril(rng.random((5, 5)) < 0.65, -1)
    known = mask & (rng.random((5, 5)) < 0.2)
    turned = ((mask | mask.T) & (np.array(rank)[:, None] > rank) for rank in permutations(range(5)))
    alike = [dag for dag in turned if colliders(dag) == colliders(mask) and (dag >= known).all()]
    np.testing.assert_array_equal(compelled(mask, known), np.all(alike, axis=0))


def experiment(arms, effects, rows=1200):
    rng = np.random.default_rng(0)
    arm = rng.integers(len(arms), size=rows)
    a = np.array(effects)[arm] + rng.normal(size=rows)
    truth = measured(pd.DataFrame({"a": a, "b": 0.7 * a + rng.normal(size=rows)}), rng)
    return truth.model, truth.data.assign(arm=np.array(arms)[arm])


def test_an_arm_orients_the_arrows_downstream():
    model, data = experiment(["control", "treated"], [0, 1])
    fit = lina(model, data, exogenous=["arm"])
    assert fit.edges[["cause", "effect", "direction", "basis"]].to_numpy().tolist() == [
        ["arm", "a", "assumed", "design"],
        ["a", "b", "supported", "pattern"],
    ]
    assert fit.edges["estimate"][0] == pytest.approx(0.5 / 1.25**0.5, abs=0.05)
    assert mentions(fit, "Dummy-coded arm: 1 for 'treated'")
    numbers = lina(model, data.assign(arm=data["arm"] == "treated"), exogenous="arm")
    pd.testing.assert_frame_equal(numbers.edges, fit.edges)


def test_many_arms_are_dummy_coded_and_correlate_freely(r, tmp_path):
    model, data = experiment(["control", "high", "low"], [0, 1.2, 0.7])
    fit = lina(model, data, exogenous=["arm"])
    assert edges_of(fit) == {("arm=high", "a"), ("arm=low", "a"), ("a", "b")}
    coded = data.assign(arm_high=1 * (data["arm"] == "high"), arm_low=1 * (data["arm"] == "low"))
    theirs = r("standardizedSolution(sem(model, data))", model=fit.to_lavaan(), data=coded).query("op == '~'")
    np.testing.assert_allclose(np.sort(theirs["est.std"]), np.sort(fit.edges["estimate"]), atol=0.01)
    assert edges_of(lina(model + "\na ~ arm", data, tiers=[["arm"], ["a", "b"]])) == edges_of(fit)
    fit.save(tmp_path / "fit.pylina")
    assert pylina.bootstrap(pylina.load(tmp_path / "fit.pylina"), 3).frequencies["link"].tolist() == [1, 1, 1]
    estimator = pylina.LiNA(model, exogenous=["arm"], engine="native").fit(data)
    np.testing.assert_allclose(estimator.transform(data.head(2)), fit.scores.head(2), atol=1e-6)


@pytest.mark.parametrize("method", ["qpm", "nica", "triad"])
def test_nothing_causes_an_exogenous_node_in_any_method(method):
    fit = lina(*experiment([0, 1], [0, 1.5]), exogenous=["arm"], method=method)
    assert set(fit.edges["cause"]) >= {"arm"}
    assert "arm" not in set(fit.edges["effect"])


def test_an_arms_effect_is_kept_even_where_it_does_not_earn_its_charge():
    rng = np.random.default_rng(0)
    truth = survey({}, alone="ab", rows=20_000, noise="normal", error=0.1)
    arm = (truth.factors["a"] * 0.027 + rng.permutation(truth.factors["b"].to_numpy()) > 0) * 1
    arm = arm - np.polyval(np.polyfit(truth.factors["a"], arm, 1), truth.factors["a"]) + 0.0108 * truth.factors["a"]
    fit = lina(truth.model, truth.data.assign(arm=arm), exogenous=["arm"])
    assert fit.edges[["cause", "effect", "link"]].to_numpy().tolist() == [["arm", "a", "doubtful"]]


def test_the_horror_film_causes_fear(outside):
    model = "fear =~ afraid + scared + fearful\ncalmness =~ calm + relaxed + at.ease"
    fit = lina(model, outside / "known" / "film_horror.csv", exogenous=["horror_film"])
    assert networkx.has_path(fit.to_networkx(), "horror_film", "fear")


def test_a_fixed_trait_that_comes_out_as_an_effect_points_to_exogenous(chain):
    fit = lina(chain.model, chain.data.assign(age=chain.factors["c"] + np.arange(1000) * 37 % 11 / 4), covariates="age")
    assert mentions(fit, "age came out as an effect", "exogenous=['age']")
    binary = lina(*experiment([0, 1], [0, 1]), covariates=["arm"]).edges.query("cause == 'arm' or effect == 'arm'")
    assert binary["reason"].str.contains("make it exogenous").all()


def test_a_correlation_without_a_path_fails_a_check(chain):
    fit = lina(chain.model + "\na ~ 0*b + 0*c; b ~ 0*a; c ~ 0*a", chain.data)
    assert "a with b" in finding(fit, "correlations")


@pytest.mark.parametrize(
    ("extra", "options", "message"),
    [
        ("", {"exogenous": ["a"]}, "a is a factor"),
        ("arm ~ a", {}, "several categories"),
        ("x ~ a", {"exogenous": ["x"]}, "is required, but"),
        ("", {"covariates": ["id"]}, "at most 20"),
    ],
)
def test_misuse_is_named(extra, options, message):
    model, data = experiment(["p", "q", "r"], [0, 0, 0], rows=100)
    with pytest.raises(PylinaError, match=message):
        lina(f"{model}\n{extra}", data.assign(x=data.index % 7, id=data.index.map("p{}".format)), **options)


@pytest.fixture(scope="module")
def confounded():
    rng = np.random.default_rng(0)
    factors = draw_factors({("a", "b"): 0.9, ("h", "b"): 1.0, ("h", "c"): 1.0, ("c", "d"): 0.7}, 3000, rng)
    truth = measured(factors.drop(columns="h"), rng)
    return truth, lina(truth.model, truth.data)


def test_a_hidden_cause_gets_two_heads_and_drags_in_no_edge(confounded):
    _, fit = confounded
    (link,) = fit.edges[fit.edges["confounded"]].itertuples()
    assert ({link.cause, link.effect}, link.link, link.direction) == ({"b", "c"}, "firm", "undetermined")
    assert link.estimate == pytest.approx(0.5, abs=0.05)
    assert edges_of(fit, "supported") == {("a", "b"), ("c", "d")}
    assert (fit.edges["link"] == "firm").sum() == 3
    assert fit.total_effects().loc["c", "a"] == 0
    assert pylina.bootstrap(fit, 4).consensus.query("confounded")[["link", "directed"]].to_numpy().tolist() == [
        [1, False]
    ]


def test_a_hidden_cause_is_exported_with_two_heads(r, confounded):
    truth, fit = confounded
    assert (fit.to_dagitty().count("<->"), fit.to_dot().count("dir=both"), fit.to_networkx().number_of_edges()) == (
        1,
        1,
        len(fit.edges) + 1,
    )
    theirs = r("standardizedSolution(sem(model, data))", model=fit.to_lavaan(), data=truth.data)
    (link,) = theirs.query("op == '~~' and lhs != rhs and `est.std` != 0").itertuples()
    ours = fit.edges.query("confounded").iloc[0]
    assert link[4] == pytest.approx(ours["estimate"], abs=0.005)


def test_an_improper_solution_fails_is_marked_and_offers_the_merged_model():
    truth, rng = survey({("a", "b"): 0.8}, items=4, rows=1000), np.random.default_rng(1)
    apart = 0.35 * rng.normal(size=(1000, 2))  # errors that pull each half's two items apart
    data = truth.data.copy()
    data[["a1", "a2", "a3", "a4"]] += np.repeat(apart, 2, axis=1) * [1, -1, 1, -1]
    fit = lina("p =~ a1 + a2\nq =~ a3 + a4\nb =~ b1 + b2 + b3 + b4", data)
    assert "improper: p and q correlate at 1." in finding(fit, "CFA fit")
    assert "'p_q =~ a1 + a2 + a3 + a4'" in finding(fit, "CFA fit")
    assert "infinite" in finding(fit, "VIF")
    assert not edges_of(fit, "supported")
    assert {frozenset(edge) for edge in fit.edges.query("improper")[["cause", "effect"]].to_numpy()} >= {
        frozenset("pq")
    }
    assert all("†" in text for text in (fit.summary(), fit.to_dot(), pylina.bootstrap(fit, 3).summary()))


def test_a_failed_cfa_names_its_index():
    fit = lina("a =~ a1 + a2 + b3\nb =~ b1 + b2 + a3", survey({("a", "b"): 0.8}).data)
    assert "is under 0.9" in finding(fit, "CFA fit")


@pytest.mark.parametrize("by", [["a1"], ["b1", "b2", "b3"], ["a1", "a2", "a3", "c1"]])
def test_sorting_the_rows_changes_no_finding(chain, chain_fit, by):
    fit = lina(chain.model, chain.data.loc[chain.data[by].sum(axis=1).sort_values().index])
    pd.testing.assert_frame_equal(fit.edges, chain_fit.edges, rtol=1e-3)
    assert finding(fit, "autocorrelation") is None
    assert edges_of(fit, "supported") == set(CHAIN)
