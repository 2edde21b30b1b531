"""Groups, higher orders and the rarer lines of lavaan's syntax, against lavaan's fits."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pylina
from pylina import PylinaError, PylinaWarning
from tests.surveys import edges_of, likert, mentions, survey

TWO = "a =~ a1 + a2 + a3\nb =~ b1 + b2 + b3\n"
DEFINED = "subset(parameterEstimates(sem(model, data, estimator = 'MLR'{}), standardized = TRUE), op == ':=')"
PLAIN = {"engine": "native", "ordered": False}
APART = {**PLAIN, "group": "g"}


def defined(fit, standardised=False):
    return fit.effects(standardised).query("kind == 'defined'").set_index("label")


def assert_defined_as_in_lavaan(r, fit, model, data, arguments="", rel=2e-3, rel_se=0.01):
    theirs = r(DEFINED.format(arguments), model=model, data=data)
    np.testing.assert_allclose(defined(fit)["estimate"], theirs["est"], rtol=rel, atol=1e-4)
    np.testing.assert_allclose(defined(fit)["se"], theirs["se"], rtol=rel_se)
    np.testing.assert_allclose(defined(fit, True)["estimate"], theirs["std.all"], rtol=rel, atol=1e-4)


def chisq(r, model, data, arguments=""):
    return r(f"as.list(fitMeasures(sem(model, data{arguments}), c('chisq', 'df')))", model=model, data=data).iloc[0]


def two_groups(noise):
    """'west' comes first in the rows, and last in the alphabet."""
    west = survey({("a", "b"): 0.9}, 400, seed=1, noise=noise).data
    east = survey({("a", "b"): 0.3}, 300, seed=2, noise=noise).data
    return pd.concat([west.assign(g="west"), (east * [1, 1, 1, 2, 2, 2]).assign(g="east")], ignore_index=True)


@pytest.fixture(scope="module")
def groups():
    return two_groups("varied")


COMPARING = "a =~ a1 + c(k1, k2)*a2 + a3\nb =~ b1 + b2 + b3\nb ~ c(p, q)*a\nd := p - q\nratio := k1/k2\nfirst := p"


@pytest.fixture(scope="module")
def compared(groups):
    return pylina.lina(COMPARING, groups, **APART)


def test_a_definition_compares_groups_as_in_lavaan(r, groups, compared):
    assert_defined_as_in_lavaan(r, compared, COMPARING, groups, ", group = 'g'")


def test_the_order_of_the_groups_is_shown_and_can_be_pinned(groups, compared):
    with pytest.warns(PylinaWarning, match=r"'west' has a =~ k1\*a2 and domain 'east' has a =~ k2\*a2"):
        pylina.lina(COMPARING, groups, **APART)
    turned = pylina.lina(COMPARING, groups[::-1], **APART)
    assert defined(turned).loc["d", "estimate"] == pytest.approx(-defined(compared).loc["d", "estimate"])
    np.testing.assert_allclose(turned.adjacency, compared.adjacency)
    pinned = pylina.lina(compared.model, groups[::-1], **APART)
    pd.testing.assert_frame_equal(defined(pinned), defined(compared), rtol=1e-4)


def test_tables_and_matrices_take_the_entries_in_the_order_given(groups, compared):
    tables = {name: groups[groups["g"] == name].drop(columns="g") for name in ("west", "east")}
    sizes = {name: len(table) for name, table in tables.items()}
    matrices = {name: table.cov() for name, table in tables.items()}
    for data in ({"data": tables}, {"sample_cov": matrices, "sample_nobs": sizes}):
        fit = pylina.lina(COMPARING, **data, **PLAIN)
        np.testing.assert_allclose(defined(fit)["estimate"], defined(compared)["estimate"], rtol=1e-3)


def test_group_labels_survive_saving_export_and_resampling(r, groups, compared, tmp_path):
    compared.save(tmp_path / "fit.pylina")
    loaded = pylina.load(tmp_path / "fit.pylina")
    pd.testing.assert_frame_equal(defined(loaded), defined(compared))
    syntax = loaded.to_lavaan()
    assert 'group.label = c("east", "west")' in syntax
    assert_defined_as_in_lavaan(r, loaded, syntax, groups, ", group = 'g', group.label = c('east', 'west')")
    with pytest.warns(PylinaWarning, match="lacks the definition of d and ratio"):
        assert "first := p" in loaded.to_lavaan("west")
    drawn = pylina.bootstrap(loaded, n=60, n_jobs=1).effects.query("kind == 'defined' and not standardised")
    np.testing.assert_allclose((drawn["upper"] - drawn["lower"]) / 3.92, defined(compared)["se"], rtol=0.3)
    assert ((drawn["lower"] < drawn["estimate"]) & (drawn["estimate"] < drawn["upper"])).all()


@pytest.mark.parametrize("engine", ["native", "lavaan"])
def test_values_and_starts_by_group_give_lavaans_fit(r, groups, engine):
    model = "a =~ a1 + c(0.7, NA)*a2 + start(c(1, 2))*a3\nb =~ b1 + b2 + b3\nb1 ~~ c(0.2, 0.9)*b1\na1 ~~ c(NA, 0)*b2"
    fit = pylina.lina(model, groups, group="g", ordered=False, engine=engine)
    ours = fit.measurement.indices[["chisq", "df"]].sum()
    np.testing.assert_allclose(ours, chisq(r, model, groups, ", group = 'g'"), atol=2e-3)
    exported = chisq(r, fit.to_lavaan(), groups, ", group = 'g', group.label = c('east', 'west')")
    np.testing.assert_allclose(ours, exported, atol=2e-3)


@pytest.fixture(scope="module")
def alike():
    """Groups whose items measure in the same way."""
    west, east = survey({("a", "b"): 0.9}, 400, seed=1).data, survey({("a", "b"): 0.3}, 300, seed=2).data
    return pd.concat([east.assign(g="east"), west.assign(g="west")], ignore_index=True)


def test_separate_labels_keep_the_domains_apart(r, alike):
    for model in (COMPARING, f"{TWO}b ~ c(p, q)*a\nd := p - q"):
        fit = pylina.lina(model, alike, **APART)
        assert fit.measurement.freed is None
        assert mentions(fit, "measurement model of its own")
        assert_defined_as_in_lavaan(r, fit, model, alike, ", group = 'g'")
    with pytest.raises(PylinaError, match="'a =~ a2' has a label for each domain"):
        pylina.lina(COMPARING, alike, invariance="metric", **APART)


@pytest.mark.parametrize("last", ["", "\na ~~ c(u, v)*a\nspread := u/v\none := u"])
def test_equal_labels_are_shared_and_definitions_allow_for_it(r, alike, last):
    model = TWO.replace("a2", "c(k, k)*a2") + "b ~ c(p, q)*a\nd := p - q\nfirst := p\nloading := k" + last
    fit = pylina.lina(model, alike, **APART)
    assert fit.measurement.freed.empty
    assert not mentions(fit, "not imposed")
    assert 'group.equal = c("loadings", "residuals")' in fit.to_lavaan()
    arguments = ", group = 'g', group.equal = c('loadings', 'residuals')"
    assert_defined_as_in_lavaan(r, fit, fit.to_lavaan(), alike, arguments, rel=5e-3, rel_se=0.03)


def test_an_equal_label_that_the_data_reject_is_warned_of(r, alike):
    data = alike.assign(a2=alike["a2"].where(alike["g"] == "east", -alike["a2"]))
    with pytest.warns(PylinaWarning, match=r"not imposed on 'a =~ k\*a2'"):
        pylina.lina(TWO.replace("a2", "c(k, k)*a2"), data, **APART)
    fit = pylina.lina(TWO, data, **APART)
    assert 'group.partial = c("a=~a2")' in fit.to_lavaan()
    arguments = ", group = 'g', group.equal = c('loadings', 'residuals'), group.partial = 'a=~a2'"
    ours = fit.measurement.indices[["chisq", "df"]].sum()
    # The fit shares the size of the reversed loading, which takes a constraint that group.equal cannot state.
    opposite = fit.to_lavaan().replace("+ a2", "+ c(east, west)*a2") + "\neast == -west"
    np.testing.assert_allclose(ours, chisq(r, opposite, data, arguments), rtol=5e-3)


def test_a_label_is_its_domains_own_effect_and_never_shrunk(r):
    parts = [
        survey({("a", "b"): size}, 80, seed=k).data.assign(g=k) for k, size in enumerate((0.4, 0.5, 0.6, 0.6, 0.8))
    ]
    data, model = pd.concat(parts, ignore_index=True), f"{TWO}b ~ c(p, q, q, s, t)*a\nd := t - p"
    fit = pylina.lina(model, data, **APART)
    assert np.ptp(fit.domain_edges["estimate"]) < 0.9 * np.ptp(fit.domain_edges["unshrunk"])
    assert_defined_as_in_lavaan(r, fit, model.replace("q, q", "q, q2"), data, ", group = 'g'", rel_se=0.03)


DIFFERENCE = f"{TWO}b ~ c(p, q)*a\nd := p - q"


def as_likert(groups):
    return likert(groups.drop(columns="g")).assign(g=groups["g"])


def test_skewed_ordinal_groups_are_compared(groups):
    ours = defined(pylina.lina(DIFFERENCE, as_likert(groups), group="g", engine="native"), standardised=True).iloc[0]
    assert ours["estimate"] == pytest.approx(0.9 / np.hypot(0.9, 1) - 0.3 / np.hypot(0.3, 1), abs=ours["se"])


def test_ordinal_groups_are_compared_as_in_lavaan(r):
    """WLSMV takes the factors to be normal, so only for these is it a truth."""
    data = as_likert(two_groups("normal"))
    ours = defined(pylina.lina(DIFFERENCE, data, group="g", engine="native"), standardised=True).iloc[0]
    code = "subset(standardizedSolution(sem(model, data, group = 'g', ordered = TRUE)), op == ':=')"
    theirs = r(code, model=DIFFERENCE, data=data).iloc[0]
    assert ours["estimate"] == pytest.approx(theirs["est.std"], abs=0.03)
    assert ours["se"] == pytest.approx(theirs["se"], rel=0.15)


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("b ~ 0.5*a", "cannot fix the size.*'b ~ a'"),
        ("b ~ c(0, NA)*a", "in some domains only.*'b ~ a'"),
        ("b ~ c(p, p)*a", r"not imposed on 'b ~ p\*a'"),
        ("b ~ c(p, q)*a\np == q", r"not imposed on 'b ~ p\*a'"),
    ],
)
def test_what_the_search_cannot_impose_is_fitted_without(groups, line, warning):
    with pytest.warns(PylinaWarning, match=warning):
        fit = pylina.lina(TWO + line, groups, **APART)
    pd.testing.assert_frame_equal(fit.edges, pylina.lina(f"{TWO}b ~ a", groups, **APART).edges)


def test_equal_effects_are_fitted_freely_and_their_label_is_their_mean(chain):
    with pytest.warns(PylinaWarning, match="cannot be held equal.*'b ~ a' and 'c ~ b'"):
        fit = pylina.lina(f"{chain.model}\nb ~ p*a\nc ~ p*b\nd := p", chain.data, **PLAIN)
    direct = fit.effects(standardised=False).query("kind == 'direct'")["estimate"]
    assert defined(fit).loc["d", "estimate"] == pytest.approx(direct.mean())
    with pytest.warns(PylinaWarning, match="not their sizes"):
        assert set(pylina.compare(fit, "b ~ 0.5*a; c ~ b").paths["verdict"]) == {"agrees"}


def test_the_entries_must_be_as_many_as_the_domains(groups):
    with pytest.raises(PylinaError, match=r"line 3: c\(\) has 3 entries.*2 domains.*east and west"):
        pylina.lina(f"{TWO}b ~ c(p, q, s)*a", groups, **APART)
    with pytest.raises(PylinaError, match=r"line 3: c\(\) has 2 entries.*1 domain. Pass group="):
        pylina.lina(f"{TWO}b ~ c(p, q)*a", groups, **PLAIN)


@pytest.mark.parametrize(("line", "name"), [("a1 ~~ c(e, f)*a1", r"c\(\)"), ("a1 ~~ z", "'a1 ~~ z'")])
def test_a_panel_refuses_by_name(groups, line, name):
    with pytest.raises(PylinaError, match=f"line 3: a panel cannot take {name}"):
        pylina.lina(TWO + line, groups, group="g", waves=["_1", "_2", "_3"])


@pytest.mark.parametrize(
    "lines",
    [
        "a ~~ va*a\na1 ~~ ve*a1\nrel := va/(va + ve)",
        "b ~~ vb*b\nc ~~ vc*c\na ~~ va*a\na ~~ cac*c\nr := cac/sqrt(va*vc)\nall := vb",
        "b ~ p*a\nc ~ a + b\na ~~ va*a\nb ~~ vb*b\nr2 := p^2*va/(p^2*va + vb)",
    ],
)
def test_a_variance_in_a_definition_is_that_of_the_stated_model(r, chain, lines):
    model = f"{chain.model}\n{lines}"
    assert_defined_as_in_lavaan(r, pylina.lina(model, chain.data, **PLAIN), model, chain.data)


def test_a_found_arrow_does_not_rescale_labelled_loadings(r, chain):
    lines = "b =~ NA*b1 + l1*b1 + l2*b2 + b3\nb ~~ 1*b\nsum := l1 + l2"
    model = chain.model.replace("b =~ b1 + b2 + b3", lines) + "\na ~~ va*a\ntwice := 2*va"
    fit = pylina.lina(model, chain.data, **PLAIN)
    assert_defined_as_in_lavaan(r, fit, model, chain.data)
    with pytest.warns(PylinaWarning, match="lacks the definition of sum,"):
        theirs = r(DEFINED.format(""), model=fit.to_lavaan(), data=chain.data)
    assert theirs["est"].item() == pytest.approx(defined(fit).loc["twice", "estimate"], rel=2e-3)


THIRD = {"t": "ghk", "g": "ab", "h": "cd", "k": "ef"}
FOURTH = {"t": "uk", "u": "gh", "g": "ab", "h": "cd", "k": "ef"}


def hierarchy(indicators):
    """A model in which t, of the highest order, causes y. The items' units differ."""
    truth = survey({("t", "y"): 0.8} | {(high, low): 1.2 for high in indicators for low in indicators[high]}, rows=1200)
    lines = [line for line in truth.model.splitlines() if line[0] not in indicators]
    lines += [f"{high} =~ {' + '.join(lows)}" for high, lows in indicators.items()]
    return replace(truth, model="\n".join(lines), data=truth.data.assign(c1=truth.data["c1"] * 1.2))


@pytest.mark.parametrize("engine", ["native", "lavaan"])
@pytest.mark.parametrize(("indicators", "h"), [(THIRD, "+ h"), (THIRD, "+ l*h"), (FOURTH, "+ h")])
def test_a_factor_of_any_order_is_the_node(r, indicators, h, engine):
    truth = hierarchy(indicators)
    model = truth.model.replace("+ h", h).replace("+ k", "+ l*k") + "\ny ~ p*t\nk ~~ v*k\nd := p\nd2 := l\nd3 := v"
    fit = pylina.lina(model, truth.data, ordered=False, engine=engine)
    assert fit.causal_order == ["t", "y"]
    for syntax in (model, fit.to_lavaan()):
        ours = fit.measurement.indices.iloc[0][["chisq", "df"]]
        np.testing.assert_allclose(ours, chisq(r, syntax, truth.data), atol=0.01)
    if engine == "native" and h == "+ h":
        assert_defined_as_in_lavaan(r, fit, model, truth.data, rel=5e-3, rel_se=0.05)


def test_a_shared_hierarchy_with_covariates_is_exported_as_it_was_fitted(r):
    truth = hierarchy(THIRD)
    data = truth.data.assign(site=np.arange(1200) % 2, z=truth.factors["a"][::-1].to_numpy(), w=np.arange(1200) % 7)
    fit = pylina.lina(f"{truth.model}\na1 ~~ c2\ny ~ t + z + w", data, group="site", exogenous=["z", "w"], **PLAIN)
    syntax = fit.to_lavaan()
    arguments = "".join(f", {each}" for each in re.findall(r"group\.\w+ = c\([^)]*\)", syntax.replace("#", "")))
    ours = fit.fit_measures().loc["graph", ["chisq", "df"]].sum()
    theirs = chisq(r, syntax, data, f", group = 'site', se = 'none'{arguments}")
    assert ours["df"] == theirs["df"]
    assert ours["chisq"] == pytest.approx(theirs["chisq"], rel=2e-3)


def test_a_third_order_factor_of_ordinal_items(r):
    truth = hierarchy(THIRD)
    data = likert(truth.data)
    fit = pylina.lina(truth.model, data, engine="native")
    code = "subset(standardizedSolution(cfa(model, data, ordered = TRUE, se = 'none', test = 'none')), lhs != rhs)"
    theirs = r(code, model=truth.model, data=data).set_index(["lhs", "rhs"])["est.std"]
    ours = fit.measurement.other_loadings.set_index(["factor", "indicator"])["loading"]
    np.testing.assert_allclose(ours, theirs[ours.index], atol=2e-3)
    edge = fit.edges.iloc[0]
    assert edge["estimate"] == pytest.approx(truth.factors.corr().loc["t", "y"], abs=edge["se"])


@pytest.fixture(scope="module")
def biased_item():
    """z causes a and b, and shows in a1 beyond that."""
    truth = survey({("z", "a"): 0.6, ("a", "b"): 0.7, ("z", "b"): 0.5}, rows=1500)
    return truth.data.assign(z=3 * truth.factors["z"], a1=truth.data["a1"] + 0.4 * truth.factors["z"])


@pytest.mark.parametrize("engine", ["native", "lavaan"])
def test_an_items_error_covaries_with_an_observed_node(r, biased_item, engine):
    fit = pylina.lina(f"{TWO}z ~~ a1\na ~ z\nb ~ a + z", biased_item, ordered=False, engine=engine)
    cfa = chisq(r, f"{TWO}a1 ~~ z\nzz =~ z", biased_item)
    np.testing.assert_allclose(fit.measurement.indices.iloc[0][["chisq", "df"]], cfa, atol=0.01)
    sem = chisq(r, fit.to_lavaan(), biased_item)
    np.testing.assert_allclose(fit.fit_measures().iloc[-1][["chisq", "df"]], sem, atol=0.01)
    theirs = r("subset(standardizedSolution(sem(model, data)), op == '~')", model=fit.to_lavaan(), data=biased_item)
    for effect, cause, size in theirs[["lhs", "rhs", "est.std"]].to_numpy():
        assert fit.adjacency.loc[effect, cause] == pytest.approx(size, abs=0.015)


def test_such_an_error_keeps_the_domains_apart(r, biased_item):
    data = biased_item.assign(g=np.arange(1500) % 2)
    fit = pylina.lina(f"{TWO}a1 ~~ z\na ~ z\nb ~ a + z", data, **APART)
    ours = fit.fit_measures().loc["graph", ["chisq", "df"]].sum()
    np.testing.assert_allclose(ours, chisq(r, fit.to_lavaan(), data, ", group = 'g'"), atol=0.01)


def test_an_ordinal_items_error_covaries_with_an_observed_node(r, biased_item):
    data = likert(biased_item).assign(z=biased_item["z"])
    continuous = pylina.lina(f"{TWO}a1 ~~ z", biased_item, exogenous=["z"], tiers=[["a"], ["b"]], **PLAIN)
    fit = pylina.lina(f"{TWO}a1 ~~ z", data, exogenous=["z"], tiers=[["a"], ["b"]])
    np.testing.assert_allclose(fit.adjacency, continuous.adjacency, atol=0.025)
    code = "subset(standardizedSolution(sem(model, data, ordered = c(paste0('a', 1:3), paste0('b', 1:3)))), op == '~')"
    for effect, cause, size in r(code, model=fit.to_lavaan(), data=data)[["lhs", "rhs", "est.std"]].to_numpy():
        assert fit.adjacency.loc[effect, cause] == pytest.approx(size, abs=0.04)  # WLSMV assumes normal factors


def test_a_misspelt_item_is_named(chain):
    with pytest.raises(PylinaError, match=r"line 4: .*Did you mean 'b3'"):
        pylina.lina(f"{chain.model}\na1 ~~ bb3", chain.data, **PLAIN)


def test_a_regression_on_itself_only_joins_the_graph(biased_item):
    fit = pylina.lina(f"{TWO}z ~ 1*z", biased_item, **PLAIN)
    pd.testing.assert_frame_equal(fit.edges, pylina.lina(TWO, biased_item, covariates=["z"], **PLAIN).edges)


def test_a_zero_is_an_intercept(chain):
    short, long = (pylina.lina(f"{chain.model}\na ~ {zero}", chain.data, **PLAIN) for zero in ("0", "0*1"))
    assert (short.model, short.notes) == (long.model, long.notes)
    assert mentions(short, "Intercepts", "of a ")


def test_no_arrow_is_supported_at_a_factor_without_items_of_its_own():
    rng = np.random.default_rng(0)
    slope, intercept = rng.exponential(size=2000), rng.uniform(-2, 2, 2000)
    data = pd.DataFrame({f"t{t}": intercept + (0.8 + 0.4 * t) * slope + rng.normal(0, 0.3, 2000) for t in range(5)})
    loadings = {"i": " + ".join(f"1*t{t}" for t in range(5)), "s": " + ".join(f"{t}*t{t}" for t in range(5))}
    fit = pylina.lina("\n".join(f"{name} =~ {items}" for name, items in loadings.items()), data, **PLAIN)
    assert not edges_of(fit, "supported")
    assert "s has no item of its own" in fit.edges["reason"].item()


@pytest.mark.parametrize(
    ("model", "warning"),
    [
        (TWO.replace("a2", "0.5*a2 + start(0.9)*a2"), r"start\(\) takes the place of the fixed value in 'a =~ a2'"),
        (TWO.replace("a1", "k*a1").replace("b2", "0.5*b2 + k*b2"), "'k' is fixed at different values.*the first, 1"),
        (TWO.replace("a2", "0.5*a2 + k*a2").replace("b1", "k*b1"), "'k' is fixed at different values.*the first, 0.5"),
    ],
)
def test_clashing_values_are_read_as_in_lavaan_with_a_warning(r, chain, model, warning):
    with pytest.warns(PylinaWarning, match=warning):
        fit = pylina.lina(model, chain.data, **PLAIN)
    for syntax in (model, fit.to_lavaan()):
        ours = fit.measurement.indices.iloc[0][["chisq", "df"]]
        np.testing.assert_allclose(ours, chisq(r, syntax, chain.data), atol=0.01)


@pytest.mark.parametrize("shared", [False, True])
def test_a_labelled_loading_is_that_of_the_answers_though_they_are_straightened(r, alike, shared):
    data = alike.assign(**{item: np.exp(alike[item] / 4) for item in ("a1", "a2", "a3")})
    model = TWO.replace("a2", "l*a2") + "a3 ~~ e*a3\nloading := l\nerror := e"
    fit = pylina.lina(model, data, engine="native", **({"group": "g", "invariance": "metric"} if shared else {}))
    assert "rank-transformed" in str(fit.summary())
    theirs = r(
        DEFINED.format(", group = 'g', group.equal = c('loadings', 'residuals')" * shared), model=model, data=data
    )
    np.testing.assert_allclose(defined(fit)[["estimate", "se"]], theirs[["est", "se"]], rtol=5e-3)


def test_a_definition_on_straightened_items_with_gaps_and_clusters(alike):
    data = alike.assign(**{item: np.exp(alike[item] / 4) for item in ("a1", "a2", "a3")}, person=alike.index // 20)
    model, options = TWO.replace("a2", "l*a2") + "loading := l", {"cluster": "person", "engine": "native"}
    fit = pylina.lina(model, data.assign(b1=data["b1"].mask(data.index % 9 == 0)), missing="fiml", **options)
    assert "rank-transformed" in str(fit.summary())
    ours, whole = defined(fit).iloc[0], defined(pylina.lina(model, data, **options)).iloc[0]
    assert ours["estimate"] == pytest.approx(whole["estimate"], abs=2 * whole["se"])


@pytest.mark.parametrize("line", ["a1 ~~ c(NA, 0)*z", "a1 ~~ c(0, NA)*z", 'b1 ~~ c("", "e")*b1\nd := e'])
def test_a_term_that_one_domain_lacks_is_exported(r, biased_item, line):
    data = biased_item.assign(g=np.arange(1500) % 2)
    fit = pylina.lina(f"{TWO}a ~ z\nb ~ a + z\n{line}", data, **APART)
    ours = fit.fit_measures().loc["graph", ["chisq", "df"]].sum()
    np.testing.assert_allclose(ours, chisq(r, fit.to_lavaan(), data, ", group = 'g'"), atol=0.01)


def test_a_name_that_the_domains_define_differently_is_warned_of(groups):
    models = {"east": f"{TWO}b ~ q*a\nd := q", "west": f"{TWO}b ~ p*a\nd := p"}
    with pytest.warns(PylinaWarning, match="define 'd' differently, and only 'd := p' is reported"):
        fit = pylina.lina(models, groups, **APART)
    west = fit.domain_edges.set_index("domain").loc["west", "unshrunk"]
    assert defined(fit, standardised=True).loc["d", "estimate"] == pytest.approx(west)


def test_a_small_domain_is_told_why_it_cannot_share(groups):
    with pytest.raises(PylinaError, match=r"'east' has 10 of.*do not while ':=' compares them"):
        pylina.lina(f"{TWO}b ~ c(p, q)*a\nd := p - q", groups[:410], **APART)
