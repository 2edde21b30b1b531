"""Models as SEM users write them mean what they mean to lavaan."""

import numpy as np
import pytest

import pylina
from tests.surveys import CHAIN, edges_of, mentions, survey

FIRST = ["", "", "-1*", "start(.5)*", "2*", "1/2*"]
LATER = ["", "", "", "start(1)*", "NA*"]
EXTRAS = [
    "a1 ~~ c2",
    "a ~~ b",
    "a1 ~ 1",
    "b3 ~~ (1/4)*b3",
    "a ~~ 0*c",
    "a2 ~~ e*a2\nb2 ~~ e*b2",
    "c2 ~~ b1\nc2 ~~ b1",
]
MEASURES = "as.list(fitMeasures(cfa(model, data), c('chisq', 'df', 'rmsea.ci.lower', 'rmsea.ci.upper')))"


def random_model(rng):
    lines = []
    for f in "abc":
        first = rng.choice(FIRST)
        later = ["start(-1)*"] if first == "-1*" else LATER  # from its own start values, lavaan does not converge
        lines.append(f"{f} =~ {first}{f}1 + {rng.choice(later)}{f}2 + {rng.choice(later)}{f}3")
    return "\n".join([*lines, *rng.choice(EXTRAS, rng.integers(3), replace=False)])


@pytest.mark.parametrize("seed", range(20))
def test_random_models_have_lavaans_fit_and_signs(r, chain, seed):
    model = random_model(np.random.default_rng(seed))
    fit = pylina.lina(model, chain.data, engine="native", ordered=False)
    theirs = r(MEASURES, model=model, data=chain.data).iloc[0].to_numpy()
    ours = fit.measurement.indices.iloc[0][["chisq", "df", "rmsea_lower", "rmsea_upper"]].to_numpy(dtype=float)
    np.testing.assert_allclose(ours, theirs, atol=2e-3)
    loadings = r("subset(standardizedSolution(cfa(model, data)), op == '=~')", model=model, data=chain.data)
    for factor, item, loading in loadings[["lhs", "rhs", "est.std"]].to_numpy():
        if factor in fit.loadings:
            assert fit.loadings.loc[item, factor] == pytest.approx(loading, abs=2e-3)


def test_a_negative_marker_turns_the_effects_over(chain, chain_fit):
    fit = pylina.lina(chain.model.replace("a1", "-1*a1"), chain.data, engine="native")
    assert fit.loadings.loc["a1", "a"] < 0
    assert fit.adjacency.loc["b", "a"] == pytest.approx(-chain_fit.adjacency.loc["b", "a"], abs=1e-3)


def test_a_default_covariance_changes_nothing(chain, chain_fit):
    fit = pylina.lina(f"{chain.model}\na ~~ b", chain.data, engine="native")
    np.testing.assert_allclose(fit.adjacency, chain_fit.adjacency, atol=1e-6)


def test_a_repeated_line_gets_a_note(chain):
    assert mentions(pylina.lina(f"{chain.model}\na1 ~~ b1\na1 ~~ b1", chain.data, engine="native"), "a1 ~~ b1")


def test_a_second_order_factor_is_the_node(r):
    truth = survey({("g", "a"): 1.5, ("g", "b"): 1.5, ("g", "c"): 1.5, ("g", "y"): 0.8}, rows=1500)
    model = "\n".join([*(line for line in truth.model.splitlines() if line[0] != "g"), "g =~ a + b + c"])
    fit = pylina.lina(model, truth.data, engine="native")
    assert edges_of(fit) == {("g", "y")}
    theirs = r(MEASURES, model=model, data=truth.data).iloc[0]
    assert fit.measurement.indices["chisq"].iloc[0] == pytest.approx(theirs["chisq"], abs=1e-2)


def test_a_factor_orthogonal_to_all_others_stays_out_of_the_graph(chain):
    style = np.random.default_rng(1).normal(0, 0.5, len(chain.data))
    data = chain.data.assign(**{item: chain.data[item] + style for item in ("a1", "b1", "c1")})
    fit = pylina.lina(f"{chain.model}\nm =~ a1 + b1 + c1\nm ~~ 0*a + 0*b + 0*c", data, engine="native")
    assert fit.causal_order == ["a", "b", "c"]
    assert edges_of(fit) == set(CHAIN)


def test_defined_and_unstandardised_effects_are_lavaans(r, chain):
    model = f"{chain.model}\nb ~ p*a\nc ~ q*b\nind := p*q"
    fit = pylina.lina(model, chain.data, engine="native", ordered=False)
    code = "subset(parameterEstimates(sem(model, data, estimator = 'MLR')), op == ':=')"
    theirs = r(code, model=model, data=chain.data).iloc[0]
    effects = fit.effects(standardised=False).set_index("kind")
    assert effects.loc["defined", "estimate"] == pytest.approx(theirs["est"], rel=0.01)
    assert effects.loc["indirect", "estimate"] == pytest.approx(theirs["est"], rel=0.01)
    assert effects.loc["defined", "se"] == pytest.approx(theirs["se"], rel=0.005)
    assert "ind" in fit.summary()
    explained = r("as.list(lavInspect(sem(model, data), 'r2'))", model=model, data=chain.data).iloc[0]
    np.testing.assert_allclose(fit.r_squared[["b", "c"]], explained[["b", "c"]], atol=0.01)


def test_the_whole_graph_has_lavaans_robust_indices(r, chain):
    fit = pylina.lina(chain.model, chain.data, engine="native", ordered=False)
    code = "as.list(fitMeasures(sem(model, data, estimator = 'MLR')))"
    theirs = r(code, model=fit.to_lavaan(), data=chain.data).iloc[0]
    ours = fit.fit_measures().iloc[-1]
    for name in ("chisq", "df", "cfi", "srmr", "bic", "chisq_scaled", "cfi_robust", "rmsea_robust"):
        assert ours[name] == pytest.approx(theirs[name.replace("_", ".")], abs=0.02 if name[0] in "bc" else 2e-3), name


def test_residual_correlations_are_lavaans(r, chain, chain_fit):
    theirs = r("unclass(resid(cfa(model, data), 'cor')$cov)", model=chain.model, data=chain.data)
    np.testing.assert_allclose(chain_fit.measurement.residuals, theirs, atol=1e-3)
