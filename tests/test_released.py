"""What a release offered must keep working. Each release wrote its own files in `saved/`; they are never rewritten.

What a release stored is pinned exactly. Labels, numbers and text that are computed anew may improve, and are not.
"""

import gzip
import importlib
import inspect
import json
import pickle
import subprocess
import sys
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pylina
from pylina._released import _MOVED
from pylina.cli.commands import cli
from tests.saved import write_release
from tests.saved.write_release import THEORY, plain

RELEASES = ["0.1.0", "0.2.0"]
SAVED = Path(__file__).parent / "saved"
SURFACES = {release: json.loads((SAVED / f"{release}-surface.json").read_text()) for release in RELEASES}
VALUES = {
    release: json.loads(gzip.decompress((SAVED / f"{release}-values.json.gz").read_bytes())) for release in RELEASES
}
STORED = [(release, name) for release in RELEASES for name in VALUES[release]["stored"]]
PICKLED_FITS = [(release, name) for release, name in STORED if "_workings" in VALUES[release]["stored"][name]]
OLD_FITS = [
    *((release, name, "pickle") for release, name in PICKLED_FITS),
    *((*path.stem.split("-"), "file") for release in RELEASES for path in sorted(SAVED.glob(f"{release}-*.pylina"))),
]


def for_each(section):
    """Run a test on every entry of this section of every release's surface."""
    cases = [
        pytest.param(name, released, id=f"{release}-{name}")
        for release, surface in SURFACES.items()
        for name, released in surface[section].items()
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


@cache
def unpickled(release):
    if pd.__version__.startswith("2."):
        pytest.skip("the pickles hold tables of pandas 3")
    return pickle.loads(gzip.decompress((SAVED / f"{release}.pickle.gz").read_bytes()))


def old_fit(release, name, source):
    return unpickled(release)[name] if source == "pickle" else pylina.load(SAVED / f"{release}-{name}.pylina")


def assert_holds(today, recorded, tolerance=0, where="result"):
    """Everything that was recorded is there, unchanged. Fields, keys and columns may have been added."""
    if isinstance(recorded, dict):
        for key, member in recorded.items():
            assert key in today, f"{where} has lost {key}"
            assert_holds(today[key], member, tolerance, f"{where}.{key}")
    elif isinstance(recorded, list):
        assert len(today) == len(recorded), where
        for place, member in enumerate(recorded):
            assert_holds(today[place], member, tolerance, f"{where}[{place}]")
    elif isinstance(recorded, float):
        assert today == pytest.approx(recorded, rel=0, abs=tolerance), where
    else:
        assert today == recorded, where


@pytest.fixture(scope="module")
def made_today():
    return write_release.sample_results()


@pytest.fixture(scope="module")
def printed_today():
    return write_release.json_documents()


@for_each("functions")
def test_arguments_keep_their_place_and_default(name, released):
    today = inspect.signature(reduce(getattr, name.split("."), pylina)).parameters
    for place, (argument, kind, default) in enumerate(released):
        if kind.startswith("VAR"):  # a caller never spells the name of *args or **kwargs
            assert kind in [parameter.kind.name for parameter in today.values()]
            continue
        parameter = today[argument]
        assert default is None or repr(parameter.default) == default
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (parameter.kind.name, list(today).index(argument)) == (kind, place)
    for added in set(today) - {argument for argument, _, _ in released}:
        assert today[added].default is not inspect.Parameter.empty or today[added].kind.name.startswith("VAR")


@for_each("attributes")
def test_attributes_stay(made_today, name, released):
    assert set(released) <= set(dir(made_today[name]))


@for_each("columns")
def test_columns_keep_their_place(made_today, name, released):
    owner, *attribute = name.split(".")
    assert list(reduce(getattr, attribute, made_today[owner]))[: len(released)] == released


@pytest.mark.parametrize("release", RELEASES)
def test_checks_keep_their_names(made_today, release):
    assert set(SURFACES[release]["checks"]) <= set(write_release.check_names(made_today))


@for_each("flags")
def test_flags_keep_their_choices(name, released):
    today = write_release.flags_of(cli.commands[name])
    for flag, choices in released.items():
        assert set(choices) <= set(today[flag])


@for_each("json")
def test_json_keeps_its_keys(printed_today, name, released):
    assert set(released) <= set(write_release.key_paths(printed_today[name]))


@pytest.mark.parametrize("release", RELEASES)
def test_r_keeps_its_exports(release):
    assert set(SURFACES[release]["r"]) <= set((SAVED.parent.parent / "r" / "NAMESPACE").read_text().splitlines())


@pytest.mark.parametrize("release", RELEASES)
def test_the_same_arguments_simulate_the_same_data(release):
    for call in VALUES[release]["simulations"]:
        today = plain(pylina.simulate(**call["arguments"]), digests=False)
        # The last digits depend on the machine's linear algebra.
        assert_holds(today, call["result"], tolerance=1e-9, where=f"simulate({call['arguments']})")


@pytest.mark.parametrize(("release", "name"), [case for case in STORED if case not in PICKLED_FITS])
def test_a_pickled_result_opens_whole(release, name, tmp_path):
    result = unpickled(release)[name]
    assert type(result) is getattr(pylina, type(result).__name__)
    assert_holds(plain(result), VALUES[release]["stored"][name])
    assert repr(result)
    if hasattr(result, "plot"):
        result.plot(tmp_path / "picture.svg")


@pytest.mark.parametrize(("release", "name", "source"), OLD_FITS)
def test_an_old_fit_opens_whole_and_stays_whole(release, name, source, tmp_path):
    fit = old_fit(release, name, source)
    fit.save(tmp_path / "again.pylina")
    for opened in (fit, pylina.load(tmp_path / "again.pylina"), pickle.loads(pickle.dumps(fit))):
        assert type(opened) is pylina.Fit
        assert_holds(plain(opened), VALUES[release]["stored"][name])


@pytest.mark.parametrize(("release", "name", "source"), OLD_FITS)
def test_an_old_fit_does_all_that_a_new_one_does(made_today, release, name, source, tmp_path):
    fit = old_fit(release, name, source)
    estimates = fit.edges.set_index(["cause", "effect"])["estimate"].to_dict()

    def assert_has_the_estimates(table):
        assert table.set_index(["cause", "effect"])["estimate"].to_dict() == pytest.approx(estimates)

    assert set(write_release.public_names(made_today["fit"])) <= set(dir(fit))
    assert fit.summary()
    assert set(SURFACES["0.1.0"]["checks"]) <= set(pylina.diagnose(fit)["check"])
    for exported in (fit.to_lavaan(), fit.to_dot(), fit.to_dagitty()):
        assert all(node in exported for node in fit.adjacency)
    lagged = {(f"{edge.cause} (lag {edge.lag})", edge.effect) for edge in fit.lagged_edges.itertuples()}
    assert set(fit.to_networkx().edges) == set(estimates) | lagged
    assert fit.total_effects().shape == fit.adjacency.shape
    assert_has_the_estimates(fit.effects().query("kind == 'direct'"))
    assert fit.effects(standardised=False)["estimate"].notna().all()
    assert fit.fit_measures()["chisq"].notna().any()
    paths = pylina.compare(fit, THEORY).paths
    assert {("a", "b"), ("b", "c")} <= set(zip(paths["cause"], paths["effect"], strict=True))

    resampled = pylina.bootstrap(fit, 2)
    assert resampled.failed == 0
    assert_has_the_estimates(resampled.direct_effects)
    fit.plot(tmp_path / "graph.svg", items=True)
    fit.report(tmp_path / "report.html", bootstrap=resampled)
    assert (tmp_path / "report.html").stat().st_size > 0


@pytest.mark.parametrize("release", RELEASES)
def test_a_pickled_bootstrap_joins_a_report(release, tmp_path):
    pickled = unpickled(release)
    assert len(pickled["bootstrap"].consensus) > 0
    pickled["fit"].report(tmp_path / "report.html", bootstrap=pickled["bootstrap"])


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASES for name in VALUES[release]["transformed"]]
)
def test_a_pickled_estimator_transforms_and_refits(release, name):
    """0.2.0 pickled `Sample.effective_share` as `worth`. That value is lost, and scoring never reads it."""
    pickled = unpickled(release)
    estimator = pickled[name]
    data = write_release.input_of(pickled, name)
    for opened in (estimator, pickle.loads(pickle.dumps(estimator))):
        np.testing.assert_allclose(opened.transform(data)[::20], VALUES[release]["transformed"][name], atol=1e-9)

    grouping = {"group": estimator.result_.options["group"]} if name == "mdlina" else {}
    refitted = type(estimator)(**estimator.get_params()).fit(data, **grouping)
    assert refitted.factor_names_ == estimator.factor_names_


@pytest.mark.parametrize("release", RELEASES)
def test_pickled_text_and_errors_open(release):
    pickled = unpickled(release)
    assert isinstance(pickled["summary"], str)
    assert type(pickled["error"]) is pylina.PylinaError


@pytest.mark.parametrize("path", _MOVED)
def test_every_old_name_leads_somewhere(path):
    module = importlib.import_module(f"pylina.{path}")
    assert all(callable(getattr(module, name)) for name in _MOVED[path])


@pytest.mark.parametrize("module", ["_cli", "_fit", "data.domains", "inference.tuning", "pipeline.scoring"])
def test_an_old_path_works_as_the_first_import(module):
    subprocess.run([sys.executable, "-c", f"import pylina.{module}"], check=True)


def test_an_old_module_can_be_sent_to_a_worker():
    module = sys.modules["pylina.inference.bootstrap"]
    assert pickle.loads(pickle.dumps(module)) is module


def test_python_r_and_the_citation_name_one_version():
    root = SAVED.parent.parent
    assert f"Version: {pylina.__version__}" in (root / "r" / "DESCRIPTION").read_text().splitlines()
    assert f"version: {pylina.__version__}" in (root / "CITATION.cff").read_text().splitlines()
