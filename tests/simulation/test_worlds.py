"""Each world of `simulate` has the property that defines it, and its `edges` hold what the docs say."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.mixture import GaussianMixture

import pylina
from pylina.base.types import World
from pylina.simulation.mechanisms import Selected

WORLDS = get_args(World)
SKEWED = WORLDS[1:]
seeds = pytest.mark.parametrize("seed", range(3))


def large(world, seed, **options):
    return pylina.simulate(
        **{"factors": 4, "items": 1, "rows": 200_000, "effects": (0.3, 0.8), **options}, world=world, seed=seed
    )


def disturbances(truth):
    return truth.scores - truth.scores @ truth.adjacency.T


def regression(outcome, predictors):
    """The slopes and the residuals."""
    design = np.column_stack([np.ones(len(outcome)), predictors])
    coefficients = np.linalg.lstsq(design, outcome, rcond=None)[0]
    return coefficients[1:], outcome - design @ coefficients


def families(truth):
    """For each factor with causes: its scores, theirs, and their true effects."""
    for effect, edges in truth.edges.groupby("effect"):
        yield truth.scores[effect], truth.scores[edges["cause"]], edges["estimate"].to_numpy()


def assert_jointly_gaussian(values):
    """By the skewness and kurtosis of many projections. With 200,000 rows their standard errors are 0.005 and 0.011."""
    values = np.asarray(values).reshape(len(values), -1)
    projections = values @ np.random.default_rng(0).normal(size=(values.shape[1], 12))
    assert np.abs(stats.skew(projections)).max() < 0.025
    assert np.abs(stats.kurtosis(projections)).max() < 0.05


@seeds
@pytest.mark.parametrize("effects", [(0.3, 0.8), (0.5, 2.0)])
def test_bent_scales_are_a_gaussian_copula_with_the_graphs_correlations(effects, seed):
    truth = large("bent-scales", seed, effects=effects)
    assert truth.scores.skew().abs().max() > 0.5
    assert_jointly_gaussian(stats.norm.ppf(truth.scores.rank() / (len(truth.scores) + 1)))
    np.testing.assert_allclose(disturbances(truth).corr(), np.eye(4), atol=0.015)
    linear = large("plain", seed, effects=effects, noise="gaussian")
    np.testing.assert_allclose(truth.scores.corr(), linear.scores.corr(), atol=0.01)


@seeds
def test_the_graph_holds_within_a_subgroup_and_within_the_rest(seed):
    residuals = disturbances(large("subgroup", seed, rows=40_000))
    assert np.abs(residuals.corr() - np.eye(4)).max().max() > 0.1
    mixture = GaussianMixture(2, tol=1e-6, max_iter=500, random_state=0).fit(residuals)
    minority = mixture.weights_.argmin()
    assert 0.07 < mixture.weights_[minority] < 0.31
    sd = np.sqrt(np.diagonal(mixture.covariances_, axis1=1, axis2=2))
    np.testing.assert_allclose(mixture.covariances_ / (sd[:, :, None] * sd[:, None]), [np.eye(4)] * 2, atol=0.05)
    shifts = np.abs(mixture.means_[0] - mixture.means_[1]) / sd[1 - minority]
    assert ((shifts > 0.95) & (shifts < 2.55)).all()


@seeds
def test_selection_follows_the_formulas_of_pearson_and_aitken(seed):
    """If s is the standardised test score and g = cov(f, s), then f = gs + a Gaussian that selection leaves alone."""
    rng = np.random.default_rng(seed)
    correlations = np.array([[1, 0.5, 0.2], [0.5, 1, -0.4], [0.2, -0.4, 1]])
    world = Selected(rng, 3)
    everyone = rng.multivariate_normal(np.zeros(3), correlations, 500_000).T
    sample = everyone[:, world.sample(rng, everyone, round(500_000 * world.sampled_share))]

    weights = np.zeros(3)
    weights[world.tested] = world.weights
    slopes = correlations @ weights / np.sqrt(weights @ correlations @ weights * (1 + world.error_sd**2))
    mean, variance, skewness = stats.truncnorm.stats(stats.norm.isf(world.sampled_share), np.inf, moments="mvs")
    np.testing.assert_allclose(sample.mean(axis=1), slopes * mean, atol=0.01)
    np.testing.assert_allclose(np.cov(sample), correlations - (1 - variance) * np.outer(slopes, slopes), atol=0.01)
    np.testing.assert_allclose(stats.moment(sample, 3, axis=1), slopes**3 * skewness * variance**1.5, atol=0.02)


@seeds
def test_selection_leaves_the_true_disturbances_one_skewed_direction(seed):
    """Independent Gaussians that are selected on one sum of them have a precision of a diagonal plus rank one."""
    residuals = disturbances(large("selected", seed)).to_numpy()
    precision = np.linalg.inv(np.corrcoef(residuals.T))
    tetrads = [precision[0, 1] * precision[2, 3], precision[0, 2] * precision[1, 3], precision[0, 3] * precision[1, 2]]
    assert np.ptp(tetrads) < 0.01
    white = residuals @ np.linalg.inv(np.linalg.cholesky(np.cov(residuals.T))).T
    directions = np.linalg.svd(np.einsum("ni,nj,nk->ijk", white, white, white).reshape(4, -1))[0]
    assert abs(stats.skew(white @ directions[:, 0])) > 0.5
    assert_jointly_gaussian(white @ directions[:, 1:])


def test_selected_rows_are_in_no_order():
    scores = large("selected", 0, rows=20_000).scores
    assert scores.apply(pd.Series.autocorr).abs().max() < 0.025


@seeds
def test_one_general_factor_explains_the_disturbances_correlations_and_skew(seed):
    residuals = disturbances(large("general-factor", seed))
    r = residuals.corr().to_numpy()
    first = np.sqrt(r[0, 1] * r[0, 2] / r[1, 2])  # Spearman's triad
    loadings = np.array([first, *r[0, 1:] / first])
    assert np.abs(loadings).min() > 0.4
    np.testing.assert_allclose(np.triu(r, 1), np.triu(np.outer(loadings, loadings), 1), atol=0.01)
    general_skewness = residuals.skew() / loadings**3
    assert 1.2 < abs(general_skewness.mean()) < 3.3  # 1.3 to 2.9, and a long tail makes the estimate noisy
    np.testing.assert_allclose(general_skewness, general_skewness.mean(), rtol=0.08)


@seeds
def test_uneven_spread_keeps_the_means_linear(seed):
    for scores, causes, effects in families(large("uneven-spread", seed)):
        slopes, residuals = regression(scores, causes)
        np.testing.assert_allclose(slopes, effects, atol=0.01)
        level = np.tanh(stats.zscore(causes @ effects))
        unevenness = regression(residuals.abs() / residuals.abs().mean(), level)[0][0]
        assert 0.28 < abs(unevenness) < 0.75
        spread = residuals.abs() - regression(residuals.abs(), level)[1]
        assert_jointly_gaussian(residuals / spread)


@seeds
def test_curved_effects_have_the_true_slope_at_the_mean(seed):
    for scores, causes, effects in families(large("curved", seed)):
        slopes, residuals = regression(scores, np.column_stack([causes, np.sqrt(0.25 + causes**2)]))
        at_mean, bends = slopes.reshape(2, -1)
        np.testing.assert_allclose(at_mean, effects, atol=0.01)
        assert ((np.abs(bends / effects) > 0.45) & (np.abs(bends / effects) < 1.05)).all()
        assert_jointly_gaussian(residuals)


@pytest.mark.parametrize("world", WORLDS)
def test_noise_is_gaussian_by_default_in_all_but_the_plain_world(world):
    named = pylina.simulate(rows=50, world=world, noise="laplace" if world == "plain" else "gaussian")
    pd.testing.assert_frame_equal(pylina.simulate(rows=50, world=world).data, named.data)


@pytest.mark.parametrize("world", ["subgroup", "selected", "general-factor", "uneven-spread", "curved"])
def test_laplace_noise_is_used_when_it_is_asked_for(world):
    gaussian, laplace = (large(world, 0, rows=20_000, edges=0, **noise).scores for noise in ({}, {"noise": "laplace"}))
    assert (laplace.kurt() - gaussian.kurt()).max() > 0.5


@pytest.mark.parametrize("world", SKEWED)
def test_the_items_measure_the_scores_in_each_domain(world):
    truth = large(world, 1, rows=20_000, items=2, domains=2, noise_ratio=0.4)
    plain = large("plain", 1, rows=10, items=2, domains=2)
    pd.testing.assert_frame_equal(np.sign(truth.adjacency), np.sign(plain.adjacency))
    for label, rows in truth.data.groupby("domain"):
        scores = truth.scores.loc[rows.index]
        np.testing.assert_allclose([scores.mean(), scores.std(ddof=0)], [np.zeros(4), np.ones(4)], atol=1e-9)
        loadings = regression(rows.drop(columns="domain").to_numpy(), scores)[0].T
        np.testing.assert_allclose(loadings, truth.loadings.loc[label], atol=0.05)


@pytest.mark.parametrize("world", ["bent-scales", "subgroup", "selected", "general-factor"])
def test_domains_share_the_worlds_parameters(world):
    truth = large(world, 0, rows=50_000, domains=2, effects=(0.5, 0.5))
    first, second = truth.scores.groupby(truth.data["domain"]).skew().to_numpy()
    assert np.abs(first).max() > 0.15  # well over the tolerance below
    np.testing.assert_allclose(first, second, rtol=0.1, atol=0.05)


@pytest.mark.parametrize("world", SKEWED)
@pytest.mark.parametrize("factors", [1, 5])
def test_every_world_takes_the_faults_of_items_and_clusters(world, factors):
    options = {"domains": 2, "categories": 5, "lean": 0.5, "careless": 0.1, "habit": 0.2, "cluster_size": 7}
    truth, again = (pylina.simulate(factors, 3, 300, world=world, **options) for _ in range(2))
    pd.testing.assert_frame_equal(truth.data, again.data)
    assert truth.data.shape == (600, 3 * factors + 2)
    assert set(np.unique(truth.data.drop(columns=["domain", "cluster"]))) == {1, 2, 3, 4, 5}


@pytest.mark.parametrize("world", SKEWED[1:])
def test_an_arm_and_a_hidden_cause_act_in_the_world(world):
    options = {"factors": 6, "edges": 0, "rows": 20_000}
    treated = large(world, 0, treated=6, **options)
    assert treated.scores.corrwith(treated.data["arm"]).median() > 0.1
    confounded = large(world, 0, hidden=1, **options)
    change = confounded.scores.corr() - large(world, 0, **options).scores.corr()
    assert abs(change.loc[tuple(confounded.confounded.iloc[0])]) > 0.1


def test_a_general_factor_leaves_the_lagged_effects_true():
    truth = large("general-factor", 0, rows=30_000, lagged_edges=2)
    lagged = truth.lagged_edges.pivot(index="cause", columns="effect", values="estimate").fillna(0)
    slopes = regression(disturbances(truth).to_numpy()[1:], truth.scores[:-1])[0]
    np.testing.assert_allclose(slopes, lagged, atol=0.03)


@pytest.mark.parametrize(
    ("world", "option"),
    [
        *((world, {"lagged_edges": 0}) for world in SKEWED if world != "general-factor"),
        *(("bent-scales", option) for option in ({"noise": "laplace"}, {"hidden": 1}, {"treated": 1})),
    ],
)
def test_what_a_world_cannot_honour_is_refused_by_name(world, option):
    with pytest.raises(pylina.PylinaError, match=f"world='{world}' cannot be combined with {next(iter(option))}"):
        pylina.simulate(world=world, **option)


def test_factors_too_alike_to_bend_are_refused():
    with pytest.raises(pylina.PylinaError, match="smaller effects or fewer edges"):
        pylina.simulate(factors=30, edges=400, world="bent-scales")


def test_a_misspelt_world_gets_a_suggestion():
    with pytest.raises(pylina.PylinaError, match="Did you mean 'bent-scales'"):
        pylina.simulate(world="bent_scales")
