"""What release 0.1.0 offered must keep working. That release wrote the files in `saved/`; they are never rewritten."""

import gzip
import inspect
import json
import pickle
import subprocess
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pylina
from pylina.cli.commands import cli, main
from tests.surveys import CHAIN, edges_of

SAVED = Path(__file__).parent / "saved"
SURFACE = json.loads((SAVED / "0.1.0-surface.json").read_text())
SURVEY = SAVED / "0.1.0-survey.csv"
MODEL = "a =~ a1 + a2 + a3\nb =~ b1 + b2 + b3\nc =~ c1 + c2 + c3"


@pytest.fixture(scope="module")
def pickled():
    if pd.__version__.startswith("2."):
        pytest.skip("the pickles hold tables of pandas 3")
    return pickle.loads(gzip.decompress((SAVED / "0.1.0.pickle.gz").read_bytes()))


@pytest.fixture(scope="module")
def made_today():
    data = pd.read_csv(SURVEY)
    items = data.drop(columns="site")
    fit = pylina.lina(MODEL, data, group="site", engine="native")
    return {
        "fit": fit,
        "measurement": fit.measurement,
        "lina": pylina.LiNA(MODEL, engine="native").fit(items),
        "mdlina": pylina.MDLiNA(MODEL, engine="native").fit(data, group="site"),
        "bootstrap": pylina.bootstrap(fit, 2),
        "tuning": pylina.tune(fit, lambda1=[0.1], lambda2=[0.1], threshold=[0.3], folds=2),
        "factors": pylina.find_factors(items),
        "simulation": pylina.simulate(factors=2, rows=5),
    }


@pytest.mark.parametrize("name", SURFACE["functions"])
def test_arguments_keep_their_place_and_default(name):
    today = inspect.signature(reduce(getattr, name.split("."), pylina)).parameters
    for place, (argument, kind, default) in enumerate(SURFACE["functions"][name]):
        own = today[argument]
        assert default is None or repr(own.default) == default
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (own.kind.name, list(today).index(argument)) == (kind, place)
    added = set(today) - {argument for argument, _, _ in SURFACE["functions"][name]}
    required = {name for name, own in today.items() if own.default is own.empty and "VAR" not in own.kind.name}
    assert not added & required


@pytest.mark.parametrize("name", SURFACE["attributes"])
def test_attributes_stay(made_today, name):
    assert set(SURFACE["attributes"][name]) <= set(dir(made_today[name]))


@pytest.mark.parametrize("name", SURFACE["columns"])
def test_columns_keep_their_place(made_today, name):
    owner, _, table = name.partition(".")
    today = getattr(made_today[owner], table) if table else pylina.diagnose(made_today["fit"])
    assert list(today)[: len(SURFACE["columns"][name])] == SURFACE["columns"][name]


def test_checks_keep_their_names(made_today):
    assert set(SURFACE["checks"]) <= set(pylina.diagnose(made_today["fit"])["check"])


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_flags_keep_their_choices(command):
    today = {flag: own for own in cli.commands[command].params for flag in own.opts}
    for flag, choices in SURFACE["flags"][command].items():
        assert set(choices) <= set(getattr(today[flag].type, "choices", []))


@pytest.mark.parametrize(
    ("command", "flags"),
    [("fit", ["--model", MODEL, "--group", "site", "--engine", "native", "--bootstrap", "2"]), ("factors", [])],
)
def test_json_keeps_its_keys(capsys, command, flags):
    main([command, str(SURVEY), *flags, "--format", "json"])
    document = json.loads(capsys.readouterr().out)
    for path in SURFACE["json"][command]:
        value = document
        for key in path.split("."):
            value = value[0] if isinstance(value, list) else value
            assert key in value, path
            value = value[key]


def test_r_keeps_its_exports():
    assert set(SURFACE["r"]) <= set((SAVED.parent.parent / "r" / "NAMESPACE").read_text().splitlines())


def test_a_pickled_fit_does_all_that_a_new_one_does(pickled, tmp_path):
    fit = pickled["fit"]
    assert type(fit) is pylina.Fit
    assert fit.model == MODEL
    assert edges_of(fit, "supported") == set(CHAIN)
    assert "0.659" in pickled["summary"]
    assert "0.659" in fit.summary()
    assert len(pylina.diagnose(fit)) == len(SURFACE["checks"])
    fit.report(tmp_path / "report.html", bootstrap=pickled["bootstrap"])
    fit.save(tmp_path / "fit.pylina")
    for again in (fit, pylina.load(tmp_path / "fit.pylina"), pickle.loads(pickle.dumps(fit))):
        released = pickled["bootstrap"].direct_effects
        pd.testing.assert_frame_equal(pylina.bootstrap(again, 4).direct_effects[list(released)], released, atol=1e-6)


def test_pickled_estimators_still_transform_and_refit(pickled):
    data = pd.read_csv(SURVEY)
    for estimator in (pickled["lina"], pickled["mdlina"]):
        np.testing.assert_allclose(estimator.transform(data), estimator.result_.scores, atol=1e-6)
    refitted = pylina.LiNA(**pickled["lina"].get_params()).fit(data)
    np.testing.assert_allclose(refitted.adjacency_matrix_, pickled["lina"].adjacency_matrix_, atol=1e-6)


def test_the_other_pickled_results_open(pickled):
    assert pickled["factors"].model == MODEL.replace("a =", "f1 =").replace("b =", "f2 =").replace("c =", "f3 =")
    assert "4 resamples" in pickled["bootstrap"].summary()
    assert pickled["tuning"].best["threshold"] == 0.3
    assert pickled["simulation"].data.equals(pylina.simulate(factors=2, rows=5).data)
    assert type(pickled["error"]) is pylina.PylinaError


@pytest.mark.parametrize("module", ["_cli", "_fit", "data.domains", "inference.tuning"])
def test_an_old_path_works_as_the_first_import(module):
    subprocess.run([sys.executable, "-c", f"import pylina.{module}"], check=True)


def test_an_old_module_can_be_sent_to_a_worker():
    module = sys.modules["pylina.inference.bootstrap"]
    assert pickle.loads(pickle.dumps(module)) is module
