import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pylina
from benchmarks.traps import MODEL, TRAPS
from pylina import PylinaError
from pylina.pipeline.postfit.bootstrap_tables import shortest_interval
from tests.surveys import CHAIN, edges_of, survey

TABLES = ("frequencies", "direct_effects", "total_effects")


@pytest.fixture(scope="module")
def resampled(chain_fit):
    return pylina.bootstrap(chain_fit, n=10)


def assert_same(first, second):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)


def test_intervals_agree_with_the_standard_errors(chain_fit):
    result = pylina.bootstrap(chain_fit, n=100, level=0.8)
    direct, total = result.direct_effects, result.total_effects.set_index(["cause", "effect"])
    np.testing.assert_allclose(direct["upper"] - direct["lower"], 2 * 1.282 * chain_fit.edges["se"], rtol=0.3)
    assert total.loc[("a", "c"), "lower"] < direct["estimate"].prod() < total.loc[("a", "c"), "upper"]
    np.testing.assert_allclose(result.frequencies[["present", "reversed", "absent"]].sum(axis=1), 1)
    assert (result.frequencies.query("in_fit")["present"] > 0.9).all()


def test_the_shortest_interval_has_its_closed_form():
    quantiles = (np.arange(10_000) + 0.5) / 10_000
    assert shortest_interval(stats.norm.ppf(quantiles), 0.95) == pytest.approx((-1.96, 1.96), abs=0.01)
    assert shortest_interval(stats.expon.ppf(quantiles), 0.95) == pytest.approx((0, np.log(20)), abs=0.01)


def test_a_gaussian_edge_turns_round():
    truth = survey({("a", "b"): 0.8}, noise="normal")
    (row,) = pylina.bootstrap(pylina.lina(truth.model, truth.data), n=40).frequencies.itertuples()
    assert (row.absent, row.reversed > 0.1) == (0, True)


def test_the_seed_matters_and_the_workers_do_not(chain_fit, resampled):
    assert_same(pylina.bootstrap(chain_fit, n=10, n_jobs=2), resampled)
    assert not pylina.bootstrap(chain_fit, n=10, seed=1).direct_effects.equals(resampled.direct_effects)


def test_dask_gives_the_same_result(chain_fit, resampled):
    from dask.distributed import Client, LocalCluster, get_task_stream

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster), get_task_stream() as stream, joblib.parallel_config(backend="dask"):
        assert_same(pylina.bootstrap(chain_fit, n=10), resampled)
    assert stream.data, "the cluster did none of the work"


def test_rows_are_resampled_within_domains():
    # Mixed up, the two domains' effects would cancel out.
    truths = [survey({("a", "b"): size}, rows=300, seed=k) for k, size in enumerate([0.8, -0.8])]
    fit = pylina.lina(truths[0].model, {k: truth.data for k, truth in enumerate(truths)}, engine="native")
    assert pylina.bootstrap(fit, n=10).frequencies["present"].tolist() == [1.0]


def test_blocks_widen_the_intervals_of_a_time_series():
    fit = pylina.lina(MODEL + "\nb ~ a", TRAPS["autocorrelated rows"].draw(np.random.default_rng(0), 1500))
    with pytest.warns(pylina.PylinaWarning, match="block="):
        plain = pylina.bootstrap(fit, n=40)
    blocked = pylina.bootstrap(fit, n=40, block=100)
    assert blocked.direct_effects.eval("upper - lower")[0] > 1.5 * plain.direct_effects.eval("upper - lower")[0]


def test_failed_refits_are_counted(chain):
    data = chain.data.head(200).assign(rare=lambda table: table.index == 0)  # constant in 37% of the resamples
    fit = pylina.lina(chain.model, data, covariates=["rare"], engine="native")
    with pytest.warns(pylina.PylinaWarning, match="of 20 refits failed"):
        result = pylina.bootstrap(fit, n=20)
    assert 2 <= result.failed <= 14
    assert f"{result.failed} failed" in result.summary()


def test_progress_is_shown_on_request(chain_fit, capsys):
    pylina.bootstrap(chain_fit, n=2, progress=True)
    assert "bootstrap" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{"n": 1}, {"n_jobs": 0}, {"level": 95}, {"block": 900}])
def test_bad_options_are_named(chain_fit, options):
    with pytest.raises(PylinaError, match=next(iter(options))):
        pylina.bootstrap(chain_fit, **options)


def test_tune_prefers_the_setting_that_keeps_the_true_graph():
    truth = survey(CHAIN, noise="laplace", error=0.2)
    fit = pylina.lina(truth.model, truth.data, engine="native")
    grid = {"lambda1": [0.1, 1e4], "lambda2": [0.1], "threshold": [0.3, 5], "folds": 3}
    tuning = pylina.tune(fit, **grid)
    assert tuning.grid["edges"].tolist() == [2, 0, 0, 0]
    assert edges_of(pylina.lina(truth.model, truth.data, **tuning.best)) == truth.edges
    pd.testing.assert_frame_equal(pylina.tune(fit, **grid, n_jobs=2).grid, tuning.grid)
