"""lavaan, given the syntax and options that a panel fit writes, finds the same estimates, errors and tests."""

from dataclasses import replace

import numpy as np
import pytest

from pylina.measurement.panel.records import PanelOptions
from pylina.measurement.panel.riclpm import fit_panel
from tests.measurement.panels import beside_lavaan, frame_of, lavaan_call, panel_of, simulated

PAIRS = "a =~ a1 + a2\nb =~ b1 + b2"
COLUMNS = {"syntax": "", "covariates": ("mood", "sleep")}
ORDINAL = np.ones(4, dtype=bool)
RNG = np.random.default_rng(0)
WEIGHTS, GROUPS, NOISE = RNG.uniform(0.3, 2, 1500), RNG.integers(0, 2, 1500), RNG.normal(size=(1500, 2))


def pairs(**settings):
    return simulated(**{"items": 2, "people": 1500, "dropout": 0.15, **settings})


def columns(**settings):
    return simulated(**{"items": 1, "people": 1500, "dropout": 0.15, **settings})


def background(truth):
    """A cause of the first trait, with gaps, and an unrelated column."""
    exogenous = NOISE + np.c_[3 + truth.traits[:, 0], np.zeros(1500)]
    exogenous[:30, 0] = np.nan
    return exogenous


def skewed_with_gaps():
    return panel_of(np.exp(pairs(gaps=0.01).values / 2), PAIRS)


def constrained():
    syntax = "a =~ a1 + k*a2 + k*a3 + b1\nb =~ NA*b1 + 0.8*b2 + b3\na1 ~~ b2\nb1 ~~ e*b1\nb3 ~~ e*b3"
    values = simulated().values
    return panel_of(values, syntax)


def weighted_with_exogenous():
    return panel_of(pairs().values, PAIRS, weights=WEIGHTS, exogenous=background(pairs()))


def weighted_groups():
    return panel_of(pairs().values, PAIRS, weights=WEIGHTS * (1 + GROUPS), groups=GROUPS)


def single_columns():
    return panel_of(columns(waves=4).values, **COLUMNS, exogenous=background(columns(waves=4)))


def ordinal():
    return panel_of(pairs(categories=4).values, PAIRS, ordinal=ORDINAL, weights=WEIGHTS)


def ordinal_groups():
    return panel_of(pairs(categories=3).values, PAIRS, ordinal=ORDINAL, groups=GROUPS, weights=WEIGHTS * (1 + GROUPS))


def mixed():
    """A binary item, one that lacks a category at the last wave, and two continuous ones."""
    values = pairs(categories=5, dropout=0).values
    values[..., 0] = values[..., 0] > 3
    values[:, 2, 1] = np.maximum(values[:, 2, 1], 2)
    values[..., 2:] = pairs(dropout=0).values[..., 2:]
    values[::7, 2] = np.nan
    return panel_of(values, PAIRS, ordinal=np.arange(4) < 2, exogenous=background(pairs()))


def assert_agrees(r, fit, panel, starts=False):
    both, measures = beside_lavaan(r, fit, panel, starts)
    assert fit.converged
    np.testing.assert_allclose(both.value, both.est, atol=1e-4, rtol=1e-4)
    np.testing.assert_allclose(both.se, both.lavaan_se, rtol=1e-3, atol=1e-8)
    for name in ("chisq", "df", "pvalue", "cfi", "tli", "rmsea"):
        assert fit.indices[name] == pytest.approx(measures[f"{name}.scaled"], rel=1e-4, abs=1e-5), name
    assert fit.indices["srmr"] == pytest.approx(measures["srmr"], abs=1e-5)
    if fit.estimator == "MLR":
        assert fit.indices["bic"] == pytest.approx(measures["bic"], abs=1e-3)
    else:
        assert fit.indices["rmsea_upper"] == pytest.approx(measures["rmsea.ci.upper.scaled"], abs=1e-4)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (skewed_with_gaps, {}),
        (constrained, {}),
        (weighted_with_exogenous, {}),
        (weighted_with_exogenous, {"traits": False, "equal_loadings": False}),
        (weighted_groups, {"groups_share_lags": True}),
        (single_columns, {"equal_lags": False}),
        (ordinal, {}),
        (ordinal_groups, {}),
        (mixed, {}),
    ],
)
def test_lavaan_gives_our_estimates_errors_and_indices(r, case, options):
    model, panel = case()
    assert_agrees(r, fit_panel(model, panel, PanelOptions(**options)), panel)


def test_a_trait_that_is_dropped_in_one_group_is_written_so(r):
    values = columns(dropout=0).values
    values[GROUPS == 1, :, 1] = (NOISE[:, :1] * [1, 0, -0.4] + np.random.default_rng(1).normal(size=(1500, 3)))[
        GROUPS == 1
    ]
    model, panel = panel_of(values, **COLUMNS, groups=GROUPS)
    fit = fit_panel(model, panel)
    assert [group.has_trait.tolist() for group in fit.groups] == [[True, True], [True, False]]
    assert "sleep in group '2'" in fit.notes[0]
    assert_agrees(r, fit, panel)


def test_traits_that_correlate_beyond_one_are_fitted_on_the_edge(r):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(1500, 4, 2)) + rng.normal(size=(1500, 1, 1))
    values[:, 0] += 0.6 * NOISE
    values[:, 3] += 0.6 * NOISE[:, ::-1]
    model, panel = panel_of(values, **COLUMNS)
    fit = fit_panel(model, panel)
    assert fit.groups[0].trait_corr.value[0, 1] == 1
    assert fit.proper
    assert "at the edge" in fit.notes[0]
    assert_agrees(r, fit, panel, starts=True)


def test_standardised_effects_and_scores_are_lavaans(r):
    model, panel = panel_of(pairs().values, PAIRS)
    fit = fit_panel(model, panel, PanelOptions(tests=False))
    group = fit.groups[0]
    code = f"panel_fit <- {lavaan_call(fit, panel)}; standardizedSolution(panel_fit)"
    theirs = r(code, syntax=fit.lavaan.syntax, data=frame_of(fit, panel)).set_index(["lhs", "op", "rhs"])
    by_wave = group.lags.standardised_by_wave
    for key, estimate, at in [
        (("w_b_2", "~", "w_a_1"), by_wave, (0, 1, 0)),
        (("w_a_3", "~", "w_b_2"), by_wave, (1, 0, 1)),
        (("RI_a", "~~", "RI_b"), group.trait_corr, (0, 1)),
    ]:
        ours = [estimate.value[at], estimate.se[at], estimate.p[at]]
        np.testing.assert_allclose(ours, theirs.loc[key, ["est.std", "se", "pvalue"]].astype(float), atol=1e-4)
    assert group.loadings[2, 3, 1] == pytest.approx(theirs.loc[("b_3", "=~", "b2_t3"), "est.std"], abs=1e-5)
    assert group.error_variances[1, 0] == pytest.approx(theirs.loc[("a1_t2", "~~", "a1_t2"), "est.std"], abs=1e-5)
    np.testing.assert_allclose(group.implied_cov, r("unclass(fitted(panel_fit)$cov)"), atol=1e-5)
    scores = r("lavPredict(panel_fit)")
    np.testing.assert_allclose(fit.scores.traits, scores[["RI_a", "RI_b"]], atol=1e-4)
    np.testing.assert_allclose(fit.scores.states[:, 2], scores[["w_a_3", "w_b_3"]], atol=1e-4)


@pytest.mark.parametrize("case", [skewed_with_gaps, ordinal])
def test_the_difference_tests_are_lavaans(r, case):
    model, panel = case()
    fit = fit_panel(model, panel)
    rows = {row.assumption: row for row in fit.comparisons}
    quick = PanelOptions(tests=False)
    free, clpm = (fit_panel(model, panel, replace(quick, **{name: False})) for name in ("equal_lags", "traits"))
    r(f"panel_fit <- {lavaan_call(fit, panel)}; 1", syntax=fit.lavaan.syntax, data=frame_of(fit, panel))
    for assumption, other in {"equal lags over waves": free, "no traits": clpm}.items():
        theirs = r(
            f"other <- {lavaan_call(fit, panel)}; lavTestLRT(panel_fit, other)", syntax=other.lavaan.syntax
        ).iloc[1]
        assert rows[assumption].chisq == pytest.approx(theirs.iloc[-3], rel=1e-3)
        assert rows[assumption].df == theirs.iloc[-2]
    np.testing.assert_allclose(fit.free_lags[0].raw_by_wave.value, free.groups[0].lags.raw_by_wave.value, atol=1e-4)


def test_equal_loadings_are_tested_in_the_cfa_of_all_waves(r):
    model, panel = panel_of(np.exp(simulated(waves=2, dropout=0.1).values / 2))
    fit = fit_panel(model, panel)
    errors = "".join(f"{item}_t1 ~~ {item}_t2\n" for item in fit.columns)
    loadings = "".join(f"{f}{t} =~ {f}1_t{t} + {f}*{f}2_t{t} + {f}{f}*{f}3_t{t}\n" for f in "ab" for t in (1, 2))
    free = "".join(f"{f}{t} =~ {f}1_t{t} + {f}2_t{t} + {f}3_t{t}\n" for f in "ab" for t in (1, 2))
    fits = "".join(f'{name} <- cfa({name}, data, estimator = "MLR", missing = "fiml");' for name in ("tied", "untied"))
    theirs = r(
        f"{fits} lavTestLRT(tied, untied)", tied=loadings + errors, untied=free + errors, data=frame_of(fit, panel)
    )
    (row,) = fit.comparisons
    np.testing.assert_allclose([row.chisq, row.df, row.p], theirs.iloc[1, -3:].astype(float), rtol=1e-3)


def test_names_that_lavaan_cannot_read_or_that_collide_are_replaced(r):
    model, panel = panel_of(columns().values, "`low mood` =~ mood", covariates=("sleep",))
    panel = replace(panel, names=[[f"{wave} mood", f"sleep_{wave}"] for wave in (1, 2, 3)])
    fit = fit_panel(model, panel)
    assert fit.lavaan.columns[:2] == ("v1_mood", "sleep_1")
    assert_agrees(r, fit, panel)
