"""Both engines against `lavaan::cfa` run on the raw data with its defaults."""

import numpy as np
import pytest

import pylina
from pylina import PylinaError
from tests.lavaan_oracle import ABILITIES
from tests.surveys import CHAIN, edges_of, mentions, survey, with_gaps

ITEMS = [f"x{k}" for k in range(1, 10)]
UNITS = np.array([1, 3, 0.5, 1, 1, 2, 4, 1, 0.7])
REST = "\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
MODELS = {
    "plain": ABILITIES,
    "cross-loading": "visual =~ x1 + x2 + x3 + x9" + REST,
    "shared error": ABILITIES + "\nx7 ~~ x8",
    "fixed loading": "visual =~ x1 + 1.5*x2 + x3" + REST,
    "equal loadings": "visual =~ x1 + a*x2 + a*x3" + REST,
    "label on the marker": "visual =~ x1 + x2 + x3\ntextual =~ a*x4 + a*x5 + x6\nspeed =~ x7 + x8 + x9",
    "free marker": "visual =~ NA*x1 + start(2)*x2 + x3\nvisual ~~ 1*visual" + REST,
    "fixed and equal errors": ABILITIES + "\nx1 ~~ 0.5*x1\nx4 ~~ e*x4\nx5 ~~ e*x5",
}


def assert_matches_lavaan(r, fit, model, data, missing="listwise"):
    fitting = f"cfa_fit <<- cfa(model, data, missing = '{missing}'); "
    theirs = r(fitting + "t(unclass(fitMeasures(cfa_fit)))", model=model, data=data).iloc[0]
    ours = fit.measurement.indices.iloc[0]
    assert ours["chisq"] == pytest.approx(theirs["chisq"], rel=1e-3)
    for index in ("df", "cfi", "tli", "rmsea", "srmr"):
        assert ours[index] == pytest.approx(theirs[index], abs=1e-3), index
    loadings = r("unclass(lavInspect(cfa_fit, 'std')$lambda)")
    np.testing.assert_allclose(fit.loadings, loadings, atol=1e-3)
    np.testing.assert_allclose(fit.measurement.correlations, r("unclass(lavInspect(cfa_fit, 'cor.lv'))"), atol=1e-3)


@pytest.mark.parametrize("engine", ["native", "lavaan"])
@pytest.mark.parametrize("name", MODELS)
def test_estimates_indices_and_scores(r, pupils, name, engine):
    data = pupils[ITEMS] * UNITS
    fit = pylina.lina(MODELS[name], data, engine=engine, ordered=False)
    assert fit.engine == engine
    assert not mentions(fit, "converge")
    assert_matches_lavaan(r, fit, MODELS[name], data)
    scores = r("scale(lavPredict(cfa_fit, method = 'Bartlett'), FALSE, sqrt(diag(lavInspect(cfa_fit, 'cov.lv'))))")
    np.testing.assert_allclose(fit.scores, scores, atol=1e-3)


@pytest.mark.parametrize("engine", ["native", "lavaan"])
def test_fiml(r, pupils, engine):
    data = with_gaps(pupils[ITEMS], 0.15)
    fit = pylina.lina(ABILITIES, data, engine=engine, missing="fiml")
    assert fit.scores.notna().all(axis=None)
    assert_matches_lavaan(r, fit, ABILITIES, data, "ml")


def test_invariance(r, pupils):
    fit = pylina.lina(ABILITIES, pupils, group="school")
    code = "t(sapply(c('', 'loadings'), function(e) fitMeasures(cfa(model, data, group = 'school', group.equal = e))))"
    theirs = r(code, model=ABILITIES, data=pupils)
    columns = ["chisq", "df", "cfi", "rmsea"]
    np.testing.assert_allclose(fit.measurement.invariance[columns], theirs[columns], atol=2e-3)


def test_omega_has_its_closed_form(chain_fit):
    loadings = chain_fit.loadings["a"].iloc[:3]
    omega = loadings.sum() ** 2 / (loadings.sum() ** 2 + (1 - loadings**2).sum())
    assert chain_fit.measurement.reliability.loc["a", "omega"] == pytest.approx(omega, abs=2e-3)


@pytest.fixture(params=["native", "lavaan"])
def engine(request, capfd):
    if request.param == "lavaan":
        request.getfixturevalue("r")
    yield request.param
    assert capfd.readouterr() == ("", ""), "R's own output must not reach the user"


def test_an_unidentified_pair_is_constrained_and_named(engine):
    truth = survey(CHAIN, items=2, alone=["z"])
    fit = pylina.lina(truth.model, truth.data, engine=engine)
    assert mentions(fit, "Not identified", ": z.")
    assert fit.loadings.loc["z1", "z"] == pytest.approx(fit.loadings.loc["z2", "z"], abs=2e-3)
    assert edges_of(fit) == truth.edges


def test_a_heywood_case_is_bounded_and_named(engine, chain):
    data = chain.data.assign(a1=chain.data["a2"] + chain.data["a3"] + 0.1 * chain.data["a1"])
    fit = pylina.lina(chain.model, data, engine=engine)
    assert mentions(fit, "Heywood", "a1")
    assert fit.loadings.abs().max(axis=None) <= 1


def test_near_identical_factors_are_named(engine):
    truth = survey({("a", "b"): 0.8}, items=4)
    fit = pylina.lina("p =~ a1 + a2\nq =~ a3 + a4\nb =~ b1 + b2 + b3", truth.data, engine=engine)
    assert mentions(fit, "Nearly identical", "p with q")
    assert np.isfinite(fit.edges["estimate"]).all()


def test_non_convergence_gives_a_fit_and_a_warning(engine, chain, monkeypatch):
    from pylina.measurement import lavaan, native

    for module in (native, lavaan):
        monkeypatch.setattr(module, "solve", lambda table, sample: (table, False))
    with pytest.warns(pylina.PylinaWarning, match="did not converge"):
        fit = pylina.lina(chain.model, chain.data, engine=engine)
    assert "did not converge" in pylina.diagnose(fit).set_index("check").loc["CFA fit", "finding"]


def test_an_unidentified_model_is_refused(engine, chain):
    with pytest.raises(PylinaError, match="not identified around"):
        pylina.lina("p =~ a1 + a2 + a3 + b1\nq =~ a1 + a2 + a3 + b1\nc =~ c1 + c2 + c3", chain.data, engine=engine)


def test_the_first_item_sets_the_sign(engine, chain):
    fit = pylina.lina(chain.model, chain.data.assign(b1=-chain.data["b1"]), engine=engine)
    assert np.sign(fit.loadings["b"].iloc[3:6]).tolist() == [1, -1, -1]
    assert np.sign(fit.edges["estimate"]).tolist() == [-1, 1]


def test_a_model_may_have_more_latent_variables_than_columns():
    truth = survey({("g", name): 1.0 for name in "abcd"}, rows=400)
    fit = pylina.lina("a =~ a1; b =~ b1; c =~ c1; d =~ d1; g =~ a + b + c", truth.data, engine="native")
    assert set(fit.edges.loc[0, ["cause", "effect"]]) == {"d", "g"}
