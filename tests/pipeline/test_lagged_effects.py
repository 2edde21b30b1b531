"""Lagged effects that rest on no guess, `cross_lags` and `between`, against known processes."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import linalg

import pylina
from pylina.cli.commands import cli
from pylina.results.same_time import SameTime
from tests.fitting import lina
from tests.surveys import likert, measured

OWN_PAST = np.diag([0.6, 0.5, 0.4])
A_TO_B = np.array([[0, 0, 0], [0.7, 0, 0], [0, 0, 0]])


def gaussian_series(past, now=A_TO_B, rows=3000, people=1, traits=None, seed=0):
    """No shape shows a same-time direction. Also gives the standardised reduced form."""
    rng, mixing = np.random.default_rng(seed), np.linalg.inv(np.eye(3) - now)
    values = np.zeros((people, rows + 30, 3))
    for t in range(1, rows + 30):
        values[:, t] = (values[:, t - 1] @ past.T + rng.normal(size=(people, 3))) @ mixing.T
    sd = np.sqrt(np.diag(linalg.solve_discrete_lyapunov(mixing @ past, mixing @ mixing.T)))
    values = values[:, 30:] / sd + (0 if traits is None else traits[:, None])
    truth = measured(pd.DataFrame(values.reshape(-1, 3), columns=list("abc")), rng, error=0.5)
    data = truth.data.assign(person=np.repeat(np.arange(people), rows), t=np.tile(np.arange(rows), people))
    return truth.model, data, mixing @ past * sd / sd[:, None]


def crossing(fit):
    return fit.lagged_edges.query("cause != effect").set_index(["cause", "effect"])


def text_of(fit):
    return " ".join(fit.summary().split())


def test_cross_lags_are_the_reduced_form_whatever_the_same_time_graph():
    model, data, reduced = gaussian_series(OWN_PAST)
    table = lina(model, data, lags=1).cross_lags
    z = (table["estimate"] - reduced.ravel()) / table["se"]
    assert z.abs().max() < 3
    assert table["se"].max() < 0.04
    assert list(table["p"] < 0.001) == list(reduced.ravel() != 0)
    pd.testing.assert_frame_equal(lina(model + "\na ~ b", data, lags=1).cross_lags, table, atol=1e-6)


def test_an_open_link_is_not_held_fixed_in_the_fit_or_its_refits():
    """Given the same-time a, the past of a would lower b by 0.3. It predicts nothing of b."""
    past = OWN_PAST + np.array([[0, 0, 0], [-0.7 * 0.6, 0, 0], [0, 0, 0]])
    model, data, reduced = gaussian_series(past)
    fit = lina(model, data, lags=1)
    assert list(fit.edges["direction"]) == ["undetermined"]
    assert crossing(fit).empty
    assert "‡" not in fit.summary()
    intervals = pylina.bootstrap(fit, 20).lagged_effects.set_index("cause").loc[list("abc")]
    np.testing.assert_allclose(intervals[["lower", "upper"]].mean(axis=1), np.diag(reduced), atol=0.04)
    assert crossing(lina(model + "\nb ~ a", data, lags=1)).loc[("a", "b"), "estimate"] < -0.25


def test_an_effect_that_may_be_wholly_indirect_is_told_but_not_drawn(tmp_path):
    model, data, reduced = gaussian_series(OWN_PAST)
    lina(model, data, lags=1).save(tmp_path / "fit.pylina")
    fit = pylina.load(tmp_path / "fit.pylina")
    assert crossing(fit).empty
    assert "a contemporaneous link may mediate all of the effect: a -> b at lag 1" in text_of(fit)
    total = fit.effects().query("kind == 'lagged total' and lag == 1").set_index(["cause", "effect"])
    assert total.loc[("a", "b"), "estimate"] == pytest.approx(reduced[1, 0], abs=0.04)


def test_a_direct_effect_beside_an_open_link_names_its_other_route():
    model, data, reduced = gaussian_series(OWN_PAST + np.array([[0, 0, 0.4], [0, 0, 0.4], [0, 0, 0]]))
    fit = lina(model, data, lags=1)
    edge = crossing(fit).loc["c", "b"]
    assert (edge["through"], edge["direction"]) == ("a", "supported")
    assert edge["estimate"] == pytest.approx(reduced[1, 2], abs=0.04)
    assert "c -> b at lag 1 (through the later a)" in text_of(fit)


def test_a_stated_covariance_is_a_correlation_of_the_innovations():
    model, data, reduced = gaussian_series(OWN_PAST)
    fit = lina(model + "\na ~~ b", data, lags=1)
    (link,) = fit.edges.itertuples()
    assert (link.confounded, link.direction) == (True, "assumed")
    assert link.estimate == pytest.approx(0.7 / np.sqrt(1.49), abs=0.04)
    assert crossing(fit).loc[("a", "b"), "estimate"] == pytest.approx(reduced[1, 0], abs=0.04)


@pytest.mark.parametrize(
    ("others", "is_held"),
    [
        ([("c", "b", "undetermined", False)], True),
        ([("a", "c", "supported", False), ("c", "b", "undetermined", False)], True),
        ([("c", "a", "supported", False), ("c", "b", "undetermined", False)], False),
        ([("a", "c", "undetermined", False), ("b", "c", "undetermined", False)], False),
        ([("c", "a", "supported", False), ("c", "b", "undetermined", True)], False),
    ],
)
def test_an_arrow_with_a_possible_back_door_is_not_held_fixed(others, is_held):
    edges = pd.DataFrame(
        [("a", "b", "supported", False), *others], columns=["cause", "effect", "direction", "confounded"]
    )
    assert SameTime.of(edges, list("abc")).held[1, 0] == is_held


@pytest.mark.parametrize(
    ("past", "options", "is_likert"),
    [
        (OWN_PAST, {"lags": 1, "time": "t"}, False),
        (OWN_PAST, {"lags": 1, "time": "t"}, True),
        (0 * OWN_PAST, {}, False),
    ],
)
def test_between_is_free_of_the_errors_of_items_and_of_means(past, options, is_likert):
    """Within persons a raises b. Their stable parts correlate at -0.5, and their mean scores far less."""
    rng = np.random.default_rng(1)
    traits = 0.7 * rng.multivariate_normal(np.zeros(3), [[1, -0.5, 0.4], [-0.5, 1, 0], [0.4, 0, 1]], 800)
    model, data, _ = gaussian_series(past, rows=20, people=800, traits=traits)
    if is_likert:
        data = data.assign(**likert(data.drop(columns=["person", "t"])))
    between = lina(model, data, cluster="person", **options).between
    np.testing.assert_allclose(between, np.corrcoef(traits.T), atol=0.1)


def test_factors_that_are_related_only_between_clusters_are_not_called_unrelated():
    shared = np.random.default_rng(1).normal(size=(150, 3)) @ [[1, 0.8, 0], [0, 0.6, 0], [0, 0, 0]]
    model, data, _ = gaussian_series(0 * OWN_PAST, 0 * A_TO_B, rows=10, people=150, traits=shared)
    fit = lina(model, data, cluster="person")
    assert fit.summary().startswith("pylina found no supported arrow within clusters")
    assert "unrelated" not in fit.summary()
    assert "which are not effects: a with b" in text_of(fit)
    assert fit.between["c"].isna().all()  # c has no stable part
    assert lina(model, data).between is None


def test_the_summary_names_no_chance_correlation_of_stable_parts():
    rng = np.random.default_rng(0)
    levels = rng.normal(size=(30, 2))
    levels = np.linalg.qr(levels - levels.mean(axis=0))[0] * np.sqrt(30) @ np.array([[1, 0.2], [0, 0.98]])
    factors = pd.DataFrame(np.repeat(levels, 40, axis=0) + rng.normal(size=(1200, 2)), columns=list("ab"))
    survey = measured(factors, rng, error=0.5)
    fit = lina(survey.model, survey.data.assign(person=np.repeat(np.arange(30), 40)), cluster="person")
    assert 0.1 < fit.between.loc["a", "b"] < 0.35
    assert "which are not effects" not in text_of(fit)


def test_the_command_line_says_that_its_csv_leaves_out_the_lagged_effects(tmp_path):
    model, data, _ = gaussian_series(OWN_PAST, rows=300, people=1)
    data.to_csv(file := tmp_path / "series.csv", index=False)
    command = [
        "fit",
        str(file),
        "--model",
        model,
        "--time",
        "t",
        "--lags",
        "1",
        "--engine",
        "native",
        "--format",
        "csv",
    ]
    assert "--format json has the lagged effects" in CliRunner().invoke(cli, command).stderr
