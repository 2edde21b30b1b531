"""Stacked imputed sets, against lavaan on each set pooled by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pylina
from pylina.api.fit import record_of
from pylina.pipeline.postfit.resamples import resampled
from tests.fitting import lina
from tests.surveys import edges_of, likert, mentions, survey, with_gaps

CHAIN = {("a", "b"): 0.6, ("b", "c"): 0.5}
TRUTH = survey(CHAIN, rows=400, noise="normal", error=0.6)
PATHS = f"{TRUTH.model}\nb ~ p*a\nc ~ q*b\nc ~ 0*a\nthrough := p*q"


def imputed(gappy, sets=5, seed=0):
    """Normal imputations by chained regressions, each fitted to a resample."""
    rng, absent, tables = np.random.default_rng(seed), gappy.isna().to_numpy(), []
    for number in range(1, sets + 1):
        values = gappy.fillna(gappy.mean()).to_numpy(copy=True)
        for k in np.tile(np.flatnonzero(absent.any(axis=0)), 15):
            others = np.column_stack([np.ones(len(values)), np.delete(values, k, axis=1)])
            rows = rng.choice(np.flatnonzero(~absent[:, k]), (~absent[:, k]).sum())
            fitted = others @ np.linalg.lstsq(others[rows], values[rows, k], rcond=None)[0]
            noise = rng.normal(0, np.std(values[rows, k] - fitted[rows]), len(values))
            values[absent[:, k], k] = (fitted + noise)[absent[:, k]]
        tables.append(pd.DataFrame(values, columns=gappy.columns).assign(**{".imp": number}))
    return pd.concat(tables, ignore_index=True)


def copies(data, sets=3):
    return pd.concat([data.assign(**{".imp": number + 1}) for number in range(sets)], ignore_index=True)


@pytest.fixture(scope="module")
def stack():
    gappy = with_gaps(TRUTH.data, 0.1)
    gappy.loc[:150, ["c1", "c2", "c3"]] = np.nan
    return imputed(gappy)


@pytest.fixture(scope="module")
def fit(stack):
    return lina(PATHS, stack, ordered=False)


def by_hand(r, stack, code, model=PATHS):
    """Rubin's rules for the columns est and se of what `code` gives for a lavaan fit."""
    tables = [
        r(f"fit <- sem(model, data, estimator = 'MLR'); {code}", model=model, data=rows)
        for _, rows in stack.groupby(".imp")
    ]
    estimates, errors = (np.array([table[name] for table in tables]) for name in ("est", "se"))
    between = estimates.var(axis=0, ddof=1)
    return estimates.mean(axis=0), np.sqrt((errors**2).mean(axis=0) + (1 + 1 / len(tables)) * between)


def test_effects_follow_rubins_rules(r, stack, fit):
    rows = "subset(transform({}, est = {}), label %in% c('p', 'q', 'through'))"
    for standardised, code in (
        (True, rows.format("standardizedSolution(fit)", "est.std")),
        (False, rows.format("parameterEstimates(fit)", "est")),
    ):
        estimates, errors = by_hand(r, stack, code)
        ours = fit.effects(standardised).set_index("label").loc[["p", "q", "through"]]
        assert ours["estimate"].to_numpy() == pytest.approx(estimates, abs=0.003)
        assert ours["se"].to_numpy() == pytest.approx(errors, rel=0.02)
    assert fit.edges["se"].to_numpy() == pytest.approx(fit.effects()["se"][:2], rel=1e-6)


def test_partial_correlations_follow_rubins_rules(r, stack, fit):
    model = f"{TRUTH.model}\nb ~ a\nc ~ a\nb ~~ c"
    code = "subset(transform(standardizedSolution(fit), est = est.std), lhs == 'b' & rhs == 'c')"
    (estimate,), (error,) = by_hand(r, stack, code, model)
    edge = fit.edges.set_index("effect").loc["c"]
    assert edge["partial"] == pytest.approx(estimate, abs=1e-3)
    assert edge["partial_se"] == pytest.approx(error, rel=0.02)


def test_the_chi_square_is_pooled_by_d2(r, stack):
    model = "a =~ a1 + a2 + a3 + b3\nb =~ b1 + b2\nc =~ c1 + c2 + c3"
    fit = lina(model, stack, ordered=False)
    code = "as.list(unclass(fitMeasures(cfa(model, data), c('chisq', 'df'))))"
    tests = pd.concat([r(code, model=model, data=rows) for _, rows in stack.groupby(".imp")])
    increase, df = 1.2 * np.sqrt(tests["chisq"]).var(), tests["df"].iloc[0]
    d2 = (tests["chisq"].mean() / df - increase * 6 / 4) / (1 + increase)
    assert fit.measurement.indices["chisq"].item() == pytest.approx(d2 * df, rel=1e-4)
    pvalue = stats.f.sf(d2, df, df ** (-3 / 5) * 4 * (1 + 1 / increase) ** 2)
    assert fit.measurement.indices["pvalue"].item() == pytest.approx(pvalue, rel=1e-3)
    assert fit.fit_measures()["chisq"].iloc[0] == pytest.approx(d2 * df, rel=1e-4)


def test_copies_of_one_table_count_as_that_table():
    truth = survey(CHAIN, rows=400, alone="d")
    alone, stacked = lina(truth.model, truth.data), lina(truth.model, copies(truth.data))
    pd.testing.assert_frame_equal(stacked.edges, alone.edges, rtol=2e-3, atol=1e-4)
    pd.testing.assert_frame_equal(stacked.measurement.indices, alone.measurement.indices, rtol=1e-6)
    assert stacked.scores.to_numpy() == pytest.approx(np.tile(alone.scores, (3, 1)), abs=1e-5)
    assert "Number of imputations" in stacked.summary()
    assert "1200" not in stacked.summary()


@pytest.mark.parametrize(
    "options",
    [{"group": "site"}, {"cluster": "team"}, {"weights": "w"}, {"exogenous": "w"}, {"method": "qpm"}],
    ids=str,
)
@pytest.mark.parametrize("answers", [lambda data: data, likert], ids=["continuous", "ordinal"])
def test_copies_change_no_estimate_with_other_options(answers, options):
    rows = np.arange(400)
    data = answers(TRUTH.data).assign(site=rows % 2, team=rows // 10, w=np.random.default_rng(1).uniform(1, 3, 400))
    alone, stacked = (lina(PATHS, table, **options) for table in (data, copies(data, 2)))
    numbers = ["estimate", "se", "partial", "partial_se"]
    assert stacked.edges[numbers].to_numpy() == pytest.approx(alone.edges[numbers].to_numpy(), abs=1e-6)
    assert stacked.fit_measures()["chisq"].to_numpy() == pytest.approx(alone.fit_measures()["chisq"], rel=1e-4)


def test_imputed_values_weaken_the_evidence(stack):
    pooled = lina(TRUTH.model, stack, ordered=False)
    one_set = lina(TRUTH.model, stack[:400].drop(columns=".imp"), ordered=False)
    assert {frozenset(edge) for edge in edges_of(pooled)} == {frozenset(edge) for edge in CHAIN}
    theory = "b ~ a"
    lost = [pylina.compare(each, theory).graphs["gap"]["theory"] for each in (pooled, one_set)]
    assert lost[1] < lost[0] < 0


def test_set_0_is_left_out_and_people_are_matched_in_any_order(stack, fit):
    with_0 = pd.concat([TRUTH.data.assign(**{".imp": 0}), stack], ignore_index=True)
    shuffled = with_0.assign(person=np.tile(np.arange(400), 6)).sample(frac=1, random_state=0)
    again = lina(PATHS, shuffled.rename(columns={".imp": "Imputation_"}), ordered=False)
    pd.testing.assert_frame_equal(again.edges, fit.edges, rtol=1e-3)
    assert mentions(again, "5 imputed sets of 400", "Set 0")
    assert again.scores.sort_index()[400:].to_numpy() == pytest.approx(fit.scores.to_numpy(), abs=1e-5)
    assert again.scores.sort_index()[:400].isna().all(axis=None)


def test_a_saved_fit_keeps_its_sets_and_resamples_people(stack, fit, tmp_path):
    fit.save(tmp_path / "fit.pylina")
    loaded = pylina.load(tmp_path / "fit.pylina")
    pd.testing.assert_frame_equal(loaded.effects(), fit.effects())
    drawn = resampled(record_of(loaded).workings.domains[0], 1, np.random.default_rng(0)).imputations
    assert (drawn.rows % 400 == drawn.rows[0]).all()
    assert np.array_equal(drawn.values, stack.to_numpy()[drawn.rows, :9])
    assert pylina.bootstrap(loaded, n=3).failed == 0


def test_the_estimators_and_find_factors_take_a_stack(stack):
    estimator = pylina.LiNA(TRUTH.model, engine="native", imputation="set")
    scores = estimator.fit_transform(stack.rename(columns={".imp": "set"}))
    assert scores == pytest.approx(estimator.result_.scores.to_numpy(), abs=1e-5)
    assert mentions(pylina.find_factors(stack), "5 imputed sets")


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda d: d[1:], {}, "set 1 has 399 rows and set 2 has 400"),
        (lambda d: d.sample(frac=1, random_state=0), {}, "same people in the same order"),
        (lambda d: d[:400], {"imputation": ".imp"}, "needs two or more"),
        (lambda d: d.assign(**{".imp": d[".imp"] / 2}), {}, "must number the imputed sets"),
        (lambda d: d.assign(**{".imp": np.arange(2000) // 10 + 1}), {}, "at most 100"),
        (lambda d: d.assign(w=d[".imp"]), {"weights": "w"}, "'w' differs between"),
        (lambda d: d, {"lags": 1}, "imputation cannot take lags"),
        (lambda d: d.assign(a1=d["a1"].mask(d.index == 3)), {"missing": "fiml"}, "cannot take missing='fiml'"),
    ],
)
def test_what_cannot_be_pooled_is_refused(stack, change, options, words):
    with pytest.raises(pylina.PylinaError, match=words):
        lina(TRUTH.model, change(stack), **options)
