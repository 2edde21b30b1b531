"""missing="fiml" with every kind of item and design: against lavaan, or against the same rows without their gaps."""

import numpy as np
import pandas as pd
import pytest

from tests.fitting import lina
from tests.surveys import likert, measured, mentions, survey, with_gaps

PAIR = {("a", "b"): 0.6}
ARROW = "\nb ~ a"
MLR = "sem(model, data, estimator = 'MLR', missing = 'ml')"


def missing_given_a(data, columns=("b1", "b2", "b3"), share=0.4):
    """The rows with high answers on a tend to lack `columns`."""
    total = data.filter(regex=r"^a\d").sum(axis=1)
    drive = total / total.std() + np.random.default_rng(1).normal(0, 0.5, len(data))
    return data.assign(**{name: data[name].mask(drive > drive.quantile(1 - share)) for name in columns})


def effect(fit):
    return fit.edges.set_index(["cause", "effect"]).loc["a", "b"]


@pytest.mark.parametrize("noise", ["normal", "varied"])
@pytest.mark.parametrize("gaps", [missing_given_a, lambda data: with_gaps(data, 0.25)], ids=["a factor", "cells"])
def test_standard_errors_are_those_of_lavaans_mlr(r, gaps, noise):
    truth = survey(PAIR, rows=1500, noise=noise, error=0.6)
    model, data = truth.model + ARROW, gaps(truth.data).dropna(how="all")
    fit = lina(model, data, missing="fiml")
    theirs = r(f"gappy <<- {MLR}; subset(standardizedSolution(gappy), op == '~')", model=model, data=data).iloc[0]
    assert effect(fit)["estimate"] == pytest.approx(theirs["est.std"], abs=1e-3)
    assert effect(fit)["se"] == pytest.approx(theirs["se"], rel=0.015)
    assert effect(fit)["partial_se"] == pytest.approx(theirs["se"], rel=0.015)
    raw, theirs = fit.effects(standardised=False).iloc[0], r("subset(parameterEstimates(gappy), op == '~')").iloc[0]
    assert raw["estimate"] == pytest.approx(theirs["est"], abs=1e-3)
    assert raw["se"] == pytest.approx(theirs["se"], rel=0.015)


@pytest.fixture(scope="module")
def ordinal():
    truth = survey(PAIR, rows=4000, noise="normal", error=0.6)
    data = likert(truth.data)
    return truth.model + ARROW, data, lina(truth.model + ARROW, data)


@pytest.mark.parametrize("columns", [("b1", "b2", "b3"), ("b1", "b2")], ids=["a factor", "two items"])
def test_ordinal_answers_that_are_missing_at_random_leave_no_bias(ordinal, columns):
    model, data, whole = ordinal
    fit = lina(model, missing_given_a(data, columns), missing="fiml")
    # What the gaps add to the estimate's variance is the variance of its difference from the whole data's.
    added_se = np.sqrt(effect(fit)["se"] ** 2 - effect(whole)["se"] ** 2)
    assert abs(effect(fit)["estimate"] - effect(whole)["estimate"]) < 2.5 * added_se < 0.06
    np.testing.assert_allclose(fit.measurement.correlations, whole.measurement.correlations, atol=2.5 * added_se)
    np.testing.assert_allclose(fit.measurement.thresholds, whole.measurement.thresholds, atol=0.1)
    assert mentions(fit, "would bias lavaan's pairwise CFA")


def test_gaps_that_are_completely_at_random_keep_the_pairwise_cfa_and_no_order_matters(ordinal):
    model, data, _ = ordinal
    data = with_gaps(data[:800], 0.1)
    fit = lina(model, data, missing="fiml")
    assert not mentions(fit, "pairwise")
    shuffled = data.sample(frac=1, random_state=0).assign(a2=lambda table: 6 - table["a2"])
    changed = lina("b =~ b1 + b3 + b2\na =~ a1 + a2 + a3" + ARROW, shuffled, missing="fiml")
    pd.testing.assert_frame_equal(changed.edges[["estimate", "se"]], fit.edges[["estimate", "se"]], rtol=1e-3)


def test_the_standard_error_of_ordinal_items_is_near_that_of_wlsmv(r, ordinal):
    model, data, fit = ordinal
    theirs = r("subset(standardizedSolution(sem(model, data, ordered = TRUE)), op == '~')", model=model, data=data)
    assert effect(fit)["se"] == pytest.approx(theirs["se"].item(), rel=0.08)


def test_a_clusters_mean_allows_for_what_is_missing():
    truth, rng = survey(PAIR, rows=4000, noise="normal"), np.random.default_rng(2)
    team = np.arange(4000) // 4
    data = (truth.data + np.repeat(rng.normal(0, 0.7, (1000, 2)), 3, axis=1)[team]).assign(team=team)
    whole = lina(truth.model + ARROW, data, cluster="team")
    fit = lina(truth.model + ARROW, missing_given_a(data), cluster="team", missing="fiml")
    assert effect(fit)["estimate"] == pytest.approx(effect(whole)["estimate"], abs=0.04)
    assert fit.measurement.correlations.loc["a", "b"] == pytest.approx(effect(fit)["estimate"], abs=1e-3)
    assert effect(fit)["se"] > 1.3 * effect(whole)["se"]
    shuffled = lina(truth.model + ARROW, missing_given_a(data)[::-1], cluster="team", missing="fiml")
    assert effect(shuffled)["estimate"] == pytest.approx(effect(fit)["estimate"], abs=1e-4)


@pytest.mark.parametrize(
    ("coding", "options"),
    [(pd.DataFrame, {}), (likert, {}), (pd.DataFrame, {"cluster": "person", "exogenous": ["time"]})],
    ids=["continuous", "ordinal", "persons and a trend"],
)
def test_a_skipped_factor_is_expected_from_its_neighbours_in_time(coding, options):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(3000, 3))
    for t in range(1, len(factors)):
        factors[t] += 0.6 * factors[t - 1]
        factors[t, 1] += 0.3 * factors[t - 1, 0]
    truth = measured(pd.DataFrame(factors, columns=list("abc")), rng)
    data = coding(truth.data)
    skipped = data.mask(np.repeat(rng.random((3000, 3)) < 0.25, 3, axis=1))
    design = {"person": np.arange(3000) // 30, "time": np.arange(3000) % 30}
    whole = lina(truth.model, data.assign(**design), lags=1, **options).lagged_edges
    fit = lina(truth.model, skipped.assign(**design), lags=1, missing="fiml", **options)
    assert not (fit.edges["link"] == "firm").any()
    ours, whole = (edges.set_index(["cause", "effect"]).sort_index() for edges in (fit.lagged_edges, whole))
    assert ours.index.tolist() == [("a", "a"), ("a", "b"), ("b", "b"), ("c", "c")]
    np.testing.assert_allclose(ours["estimate"], whole["estimate"], atol=0.035)
    assert (ours["se"] > whole["se"]).all()
