"""A covariance matrix in place of rows, against lavaan and a known graph."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import pylina
from pylina.cli.commands import main
from pylina.data import stand_in_rows
from tests.surveys import edges_of, mentions, survey

TRUTH = survey({("a", "c"): 0.6, ("b", "c"): 0.6, ("c", "d"): 0.7}, rows=500, error=0.6)
COV = TRUTH.data.cov()
PATHS = f"{TRUTH.model}\nc ~ p*a + q*b\nd ~ r*c\nthrough := p*r"


def fitted(model=TRUTH.model, sample_cov=COV, sample_nobs=500, **options):
    return pylina.lina(model, sample_cov=sample_cov, sample_nobs=sample_nobs, engine="native", **options)


@pytest.fixture(scope="module")
def fit():
    return fitted()


def test_a_collider_is_found_and_shape_is_not_claimed(fit):
    assert edges_of(fit, "supported") == TRUTH.edges
    assert set(fit.edges["basis"]) == {"pattern"}
    pair = fitted("c =~ c1 + c2 + c3\nd =~ d1 + d2 + d3")
    assert pair.edges[["link", "direction"]].to_numpy().tolist() == [["firm", "undetermined"]]
    assert "needs rows" in pair.edges["reason"].item()
    assert "Gaussian" not in pair.summary()
    assert mentions(pair, "Shape needs rows")


def test_effects_and_fit_are_lavaans(r):
    fit = fitted(PATHS)
    call = "fit <- sem(paste(model, '\na ~~ 0*b'), sample.cov = cov(data), sample.nobs = 500); "
    for standardised, table in ((True, "standardizedSolution(fit)"), (False, "parameterEstimates(fit)")):
        theirs = r(f"{call} subset({table}, label != '')", model=PATHS, data=TRUTH.data).set_index("label")
        ours = fit.effects(standardised).set_index("label").loc[theirs.index]
        assert ours["estimate"].to_numpy() == pytest.approx(theirs["est.std" if standardised else "est"], abs=2e-3)
        assert ours["se"].to_numpy() == pytest.approx(theirs["se"], rel=0.01)
    theirs = r(f"{call} as.list(unclass(fitMeasures(fit)))", model=PATHS, data=TRUTH.data).iloc[0]
    names = ["chisq", "df", "cfi", "tli", "rmsea", "srmr", "bic"]
    assert fit.fit_measures().loc[("graph", "all"), names].to_numpy() == pytest.approx(theirs[names], rel=1e-4)
    assert "chisq_scaled" not in fit.fit_measures()


def test_a_partial_correlation_has_lavaans_error(r, fit):
    code = "fit <- sem(model, sample.cov = cov(data), sample.nobs = 500); standardizedSolution(fit)"
    theirs = r(code, model=f"{TRUTH.model}\nc + d ~ a + b\nc ~~ d", data=TRUTH.data).query("lhs == 'c' and rhs == 'd'")
    ours = fit.edges.set_index("effect").loc["d"]
    assert [ours["partial"], ours["partial_se"]] == pytest.approx(theirs[["est.std", "se"]].iloc[0], rel=0.005)


def test_no_result_depends_on_the_stand_in_rows(monkeypatch, tmp_path):
    def results():
        matrices = {"north": TRUTH.data[:250].cov(), "south": TRUTH.data[250:].cov()}
        model = f"{TRUTH.model.replace(' + a3', '')}\nd ~ c"
        fit = fitted(model, matrices, {"north": 250, "south": 250}, covariates=["a3"])
        compared = pylina.compare(fit, {"one": "c ~ a + b; d ~ c", "other": "c ~ a + b + d"})
        tables = [fit.edges, fit.domain_edges, fit.effects(False), fit.fit_measures(), pylina.diagnose(fit)]
        tables += [table for table in vars(fit.measurement).values() if isinstance(table, pd.DataFrame)]
        return [*tables, compared.paths, compared.graphs, pd.DataFrame(fit.notes), fit.scores]

    def skewed_and_autocorrelated(cov, count):
        rows = np.random.default_rng(1).exponential(size=(count + 2, len(cov))) ** 3
        rows = rows[2:] + rows[1:-1] + rows[:-2]
        rows -= rows.mean(axis=0)
        return rows @ np.linalg.inv(np.linalg.cholesky(np.cov(rows.T))).T @ np.linalg.cholesky(cov).T

    usual = results()
    monkeypatch.setattr(stand_in_rows, "with_covariance", skewed_and_autocorrelated)
    for ours, other in zip(usual, results(), strict=True):
        pd.testing.assert_frame_equal(ours, other, rtol=1e-4, atol=1e-6)


def test_correlations_in_any_order_give_the_same_edges(fit):
    again = fitted(sample_cov=TRUTH.data.iloc[:, ::-1].corr())
    pd.testing.assert_frame_equal(again.edges, fit.edges, rtol=1e-4)


def test_it_is_saved_as_a_matrix_and_reported(fit, tmp_path):
    fit.save(tmp_path / "fit.pylina")
    with zipfile.ZipFile(tmp_path / "fit.pylina") as archive:
        assert "values" not in json.loads(archive.read("fit.json"))["domains"][0]
    loaded = pylina.load(tmp_path / "fit.pylina")
    pd.testing.assert_frame_equal(loaded.effects(), fit.effects())
    assert loaded.scores.empty
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "matrix of 500" in page
    assert "Q-Q" not in page


def test_the_command_line_and_the_estimators_take_a_matrix(fit, tmp_path, capsys):
    COV.where(np.tri(12, dtype=bool)).to_csv(tmp_path / "cov.csv")
    flags = ["--sample-cov", str(tmp_path / "cov.csv"), "--sample-nobs", "500", "--engine", "native"]
    main(["fit", "--model", TRUTH.model, *flags, "--format", "json"])
    edges = json.loads(capsys.readouterr().out)["edges"]
    assert [edge["estimate"] for edge in edges] == pytest.approx(fit.edges["estimate"], rel=1e-5)
    estimator = pylina.LiNA(np.repeat(np.eye(4), 3, axis=0), engine="native", sample_nobs=500).fit(COV.to_numpy())
    assert estimator.adjacency_matrix_ == pytest.approx(fit.adjacency.to_numpy(), abs=1e-5)
    with pytest.raises(pylina.PylinaError, match=r"transform\(\) needs rows"):
        estimator.transform(TRUTH.data)


@pytest.mark.parametrize("use", [pylina.bootstrap, pylina.tune, lambda fit: fit.plot(kind="qq")])
def test_what_needs_rows_is_refused(fit, use):
    with pytest.raises(pylina.PylinaError, match="needs rows"):
        use(fit)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lags": 1}, "cannot take lags"),
        ({"weights": "w", "ordered": True}, "cannot take weights and ordered"),
        ({"method": "qpm"}, "cannot take method='qpm'"),
        ({"model": None}, "write the model"),
        ({"data": TRUTH.data}, "either data or sample_cov"),
        ({"sample_nobs": None}, "needs sample_nobs"),
        ({"sample_nobs": 12}, "too few"),
        ({"sample_nobs": 10**9}, "at most 30,000,000"),
        ({"sample_cov": {"x": COV, "y": COV}}, "for each domain of sample_cov: x and y"),
        ({"sample_cov": COV.iloc[1:, 1:]}, "'a1' is not"),
        ({"sample_cov": COV - np.eye(12)}, "not positive definite"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(pylina.PylinaError, match=words):
        fitted(**options)
