import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pylina
from pylina import PylinaError
from pylina.measurement.ordinal import coding, graded_response, polychoric
from tests.fitting import lina
from tests.surveys import CHAIN, edges_of, lopsided, mentions, survey, with_gaps


@pytest.fixture(scope="module")
def truth():
    return lopsided(survey(CHAIN, rows=1500, items=4, error=0.6, noise="exponential"))


@pytest.fixture(scope="module")
def fit(truth):
    return lina(truth.model, truth.data)


def test_answers_piled_at_one_end_give_the_graph_and_its_effects(truth, fit):
    assert edges_of(fit, "supported") == truth.edges
    true = [truth.factors[cause].corr(truth.factors[effect]) for cause, effect in CHAIN]
    np.testing.assert_allclose(fit.edges["estimate"], true, atol=0.05)
    assert fit.scores.corrwith(truth.factors).min() > 0.8
    assert fit.summary().count("ordinal, 5 categories") == 3
    assert "WLSMV" in fit.summary()
    assert "floor or ceiling" in " ".join(lina(truth.model, truth.data, ordered=False).edges["reason"])


def test_cell_shares_are_the_bivariate_normals():
    bounds = np.array([-8, -0.5, 0.3, 1.4, 8])
    for r in (-0.9, 0.2, 0.97):
        shares = polychoric.cell_shares(bounds[None, :, None], bounds[None, None, :], np.full((1, 1, 1), r))[0]
        normal = stats.multivariate_normal(cov=[[1, r], [r, 1]])
        assert shares[0, 1, 2] == pytest.approx(normal.cdf([0.3, 1.4], lower_limit=[-0.5, 0.3]), abs=1e-4)


@pytest.mark.parametrize("engine", ["native", "lavaan"])
@pytest.mark.parametrize("extra", ["", "a =~ b4\na1 ~~ c1"], ids=["plain", "cross-loading and shared error"])
def test_the_cfa_is_lavaans_ordered_fit(r, truth, engine, extra):
    model = f"{truth.model}\n{extra}"
    fit = pylina.lina(model, truth.data, engine=engine, careless="keep")
    code = "ordinal_fit <<- cfa(model, data, ordered = TRUE); t(unclass(fitMeasures(ordinal_fit)))"
    theirs = r(code, model=model, data=truth.data)
    for index in ("chisq", "df", "cfi", "tli", "rmsea"):
        assert fit.measurement.indices[index].item() == pytest.approx(theirs[f"{index}.scaled"].item(), abs=2e-3)
    assert fit.measurement.indices["srmr"].item() == pytest.approx(theirs["srmr"].item(), abs=1e-4)
    loadings = r("lambda <- unclass(lavInspect(ordinal_fit, 'std')$lambda); lambda[order(rownames(lambda)), ]")
    np.testing.assert_allclose(fit.loadings.sort_index(), loadings, atol=1e-3)
    assert not mentions(fit, "native")


def test_with_a_normal_density_the_graded_model_is_lavaans(r):
    data = lopsided(survey({}, alone="a", rows=2000, items=5, noise="normal", error=0.7)).data
    code = "parameterEstimates(cfa('a =~ a1 + a2 + a3 + a4 + a5', data, ordered = TRUE, std.lv = TRUE))"
    theirs = r(code, data=data)
    ours = graded_response.fit(data.to_numpy(dtype=int) - 1, np.full(5, 0.5), free_density=False)
    for op, values in (("=~", ours.loadings), ("|", np.concatenate(ours.thresholds))):
        estimates = theirs[theirs["op"] == op]
        assert (np.abs(estimates["est"] - values) < estimates["se"]).all()


def test_the_graded_model_puts_the_skew_where_it_belongs():
    def skew(noise):
        data = lopsided(survey({}, alone="a", rows=6000, items=6, noise=noise)).data
        graded_fit = graded_response.fit(data.to_numpy(dtype=int) - 1, np.full(6, 0.5))
        return graded_fit.density @ special.ndtr(graded_fit.points) - 0.5

    # E Φ(f) - 1/2 is 0 for any symmetric f, and -0.038 for a standardised exponential.
    assert skew("normal") == pytest.approx(0, abs=0.01)
    assert skew("exponential") == pytest.approx(-0.038, abs=0.012)


def test_seed_order_keying_and_spacing_change_nothing(truth, fit):
    data = truth.data.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=1)
    data = data.assign(a2=6 - data["a2"], c3=6 - data["c3"], b4=data["b4"] ** 2)
    changed = lina("\n".join(truth.model.splitlines()[::-1]), data, seed=5)
    columns = ["estimate", "se", "gap"]
    pd.testing.assert_frame_equal(changed.edges[columns], fit.edges[columns], rtol=1e-3)


def test_gaussian_factors_behind_skewed_thresholds_show_no_shape():
    truths = [lopsided(survey(CHAIN, rows=800, items=4, noise="normal", error=0.7, seed=k)) for k in range(10)]
    assert not any(edges_of(lina(truth.model, truth.data), "supported") for truth in truths)


@pytest.mark.parametrize("bend", [lambda x: np.exp(0.6 * x), lambda x: x.clip(upper=0.6)], ids=["stretched", "clipped"])
def test_a_bent_scale_is_straightened(bend):
    truth = survey(CHAIN, rows=1500, items=4, noise="uniform")
    fit = lina(truth.model, truth.data.apply(bend))
    assert set(fit.measurement.items["treatment"]) == {"straightened"}
    assert edges_of(fit, "supported") == truth.edges


def test_two_items_on_a_stretched_scale_veto_and_say_what_was_seen():
    truth = survey(CHAIN, rows=3000, items=2, noise="normal")
    edges = lina(truth.model, np.exp(0.6 * truth.data)).edges
    assert edges["reason"].str.contains("disagree more at its high end").all()


@pytest.mark.parametrize("noise", ["laplace", "normal"])
def test_skewed_errors_neither_veto_an_arrow_nor_fake_one(noise):
    truth, rng = survey(CHAIN, rows=6000, noise=noise, error=0), np.random.default_rng(1)
    fit = lina(truth.model, truth.data + 0.8 * rng.exponential(size=truth.data.shape))
    assert set(fit.measurement.items["treatment"]) == {"continuous"}
    assert edges_of(fit, "supported") == (truth.edges if noise == "laplace" else set())


def test_a_mixed_model_with_gaps_and_a_covariate():
    raw = survey(CHAIN, rows=1500, items=4, error=0.6)
    truth = lopsided(raw)
    data = truth.data.assign(**raw.data.filter(like="b"), c1=raw.data["c1"], age=truth.factors["a"])
    model = truth.model.split("\n", 1)[1]
    fit = lina(model, with_gaps(data, 0.05), covariates=["age"], missing="fiml")
    assert fit.measurement.items["treatment"].tolist() == [*["continuous"] * 4, "straightened", *["graded"] * 3]
    true = truth.factors.corr().loc["a", ["b", "c"]]  # a root's total effects are its correlations
    assert edges_of(fit, "supported") == {("age", "b"), ("b", "c")}
    total = fit.total_effects()
    np.testing.assert_allclose([total.loc["b", "age"], total.loc["c", "age"]], true, atol=0.03)


def test_each_domain_has_its_own_thresholds_and_may_lack_an_answer(truth):
    other = lopsided(survey(CHAIN, rows=800, items=4, seed=1), leans=(-0.6, 0.6, 0.0)).data
    fit = lina(truth.model, {"x": truth.data, "y": other.assign(a1=other["a1"].replace(3, 2))}, invariance="none")
    assert edges_of(fit) == truth.edges
    thresholds = fit.measurement.thresholds
    assert thresholds.loc[("y", "a1")].count() == 3
    assert thresholds.loc[("y", "b1"), "t1"] == pytest.approx(special.ndtri(np.mean(other["b1"] == 1)), abs=0.02)


@pytest.mark.parametrize("method", ["qpm", "nica", "triad"])
def test_the_other_methods_take_graded_items(method):
    truth = lopsided(survey(CHAIN, rows=1500, items=5, error=0.35, noise="laplace"), leans=(0.3, -0.3, 0.3))
    assert edges_of(lina(truth.model, truth.data, method=method)) == truth.edges


def test_a_saved_fit_is_resampled_with_its_thresholds(fit, tmp_path):
    fit.save(tmp_path / "fit.pylina")
    loaded = pylina.load(tmp_path / "fit.pylina")
    assert loaded.summary() == fit.summary()
    intervals = pylina.bootstrap(loaded, 12).direct_effects
    assert ((intervals["lower"] < intervals["estimate"]) & (intervals["estimate"] < intervals["upper"])).all()


@pytest.mark.parametrize(
    ("ordered", "message"), [(["a9"], "'a9' is not an item"), ("atuo", "Did you mean 'auto'"), (True, "at most 11")]
)
def test_a_bad_ordered_is_named(chain, ordered, message):
    with pytest.raises(PylinaError, match=message):
        lina(chain.model, chain.data, ordered=ordered)


SURVEY = {"items": 4, "effects": (0.4, 0.8), "noise": "exponential", "noise_ratio": 0.35, "categories": 5}


def test_careless_rows_are_set_aside_and_listed():
    truth = pylina.simulate(**SURVEY)
    data = truth.data.rename(index="p{}".format)
    data.iloc[:20], data.iloc[20:60] = 2, np.random.default_rng(0).integers(1, 6, (40, 20))
    fit = lina(truth.model, data)
    assert (fit.screened["reason"].iloc[:20] == "the same answer throughout").all()
    assert fit.screened.index[:20].tolist() == [f"p{k}" for k in range(20)]
    assert fit.screened["row"].between(21, 60).sum() > 20  # some random rows look attentive, and those do little harm
    assert (fit.screened["row"] > 60).sum() < 5
    assert fit.scores.loc[fit.screened.index].isna().all(axis=None)
    assert mentions(fit, f"Set aside {len(fit.screened)} of 1000 rows")
    assert lina(truth.model, data, careless="keep").screened.empty


@pytest.mark.parametrize("noise", ["exponential", "laplace", "uniform"])
def test_clean_data_keep_their_rows_and_their_tails(noise):
    # Every item is keyed one way and every effect is positive, so many true extremes give one answer throughout.
    truth = lopsided(survey({("a", "b"): 1.2, ("b", "c"): 1.2}, rows=3000, items=4, noise=noise), leans=(0.5,) * 3)
    screened = lina(truth.model, truth.data).screened
    assert len(screened) < 15
    assert (truth.factors.loc[screened.index].abs() < 2.5).all(axis=None)


def test_a_habit_of_agreeing_is_modelled(r):
    truth = pylina.simulate(3, **SURVEY, habit=0.3, rows=2000, edges=2)
    fit = lina(truth.model, truth.data)
    assert mentions(fit, "acquiescence")
    assert edges_of(fit) == edges_of(truth)
    np.testing.assert_allclose(fit.adjacency, truth.adjacency, atol=0.05)
    theirs = r("standardizedSolution(sem(model, data, ordered = TRUE))", model=fit.to_lavaan(), data=truth.data)
    np.testing.assert_allclose(theirs.query("lhs == 'agreeing' and op == '=~'")["est.std"], 0.3, atol=0.03)
    assert not mentions(lina(truth.model, pylina.simulate(3, **SURVEY).data), "acquiescence")


@pytest.mark.parametrize(
    "fault", [{"lean": 0.8}, {"careless": 0.08}, {"habit": 0.3}, {"categories": 0, "stretch": 0.5}], ids=str
)
def test_the_factors_are_found_through_each_fault(fault):
    truth = pylina.simulate(**{**SURVEY, **fault})
    assert pylina.find_factors(truth.data).model == truth.model


def test_columns_of_one_shape_are_ordered_by_their_correlations():
    values = np.array([[1, 1, 2, 2, 5], [1, 2, 1, 2, 5], [5, 1, 1, 2, 2], [1, 1, 2, 3, 3.0]]).T
    order, reverse = (coding.canonical_order(columns).columns for columns in (values, values[:, ::-1]))
    assert order.tolist() == (3 - reverse).tolist()


def test_the_free_density_of_two_items_does_not_copy_one_of_them():
    """People differ in how far they stray from the middle of the scale, which the model does not allow for."""
    rng = np.random.default_rng(0)
    responses = 0.8 * rng.normal(size=(10_000, 1)) + 0.6 * rng.normal(size=(10_000, 2))
    codes = np.digitize(responses * rng.choice([0.5, 1.5], (10_000, 1)), [-1.6, -1, -0.4, 0.4, 1, 1.6])
    first, second = graded_response.fit(codes, np.array([0.8, 0.8])).loadings
    assert first == pytest.approx(second, abs=0.005)


def test_lavaan_fits_polychorics_that_are_not_positive_definite(r):
    truth = survey(CHAIN, rows=80, items=6, noise="normal")
    data = (truth.data > 0.3).astype(int)
    assert r("min(eigen(lavCor(data, ordered = names(data), cor.smooth = FALSE))$values)", data=data).to_numpy() < 0
    assert not mentions(pylina.lina(truth.model, data, engine="lavaan", careless="keep"), "native")


def test_with_missing_answers_the_indices_are_lavaans_pairwise_ones(r, truth):
    data = with_gaps(truth.data, 0.1)
    fit = pylina.lina(truth.model, data, engine="lavaan", missing="fiml", careless="keep")
    code = "t(unclass(fitMeasures(cfa(model, data, ordered = TRUE, missing = 'pairwise'))))"
    theirs = r(code, model=truth.model, data=data)["chisq.scaled"].item()
    assert fit.measurement.indices["chisq"].item() == pytest.approx(theirs, abs=2e-3)


def close_factors_with_binary_items(seed):
    truth = survey({("a", "b"): 1.7, ("b", "c"): 0.9}, rows=4000, seed=seed, noise="exponential", error=1.1)
    true = [truth.factors[cause].corr(truth.factors[effect]) for cause, effect in CHAIN]
    return lina(f"{truth.model}\nb ~ a\nc ~ b + 0*a", (truth.data > 0.2).astype(int)), true


def test_close_factors_with_binary_items_keep_their_effects():
    errors = [fit.edges["estimate"] - true for fit, true in map(close_factors_with_binary_items, range(4))]
    assert abs(np.mean(errors)) < 0.03  # about one standard error


def test_their_resamples_lie_around_the_estimates():
    fit, _ = close_factors_with_binary_items(0)
    intervals = pylina.bootstrap(fit, 30, level=0.6).direct_effects
    middles = (intervals["lower"] + intervals["upper"]) / 2
    assert abs((middles - intervals["estimate"]).mean()) < 0.015
