import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pylina
from pylina import PylinaError
from pylina.output import store
from tests.surveys import CHAIN, edges_of, survey, with_gaps

RELEASED = Path(__file__).parent.parent / "saved"
TABLES = ("edges", "domain_edges", "adjacency", "loadings", "scores", "alignment", "screened")


def assert_whole(loaded, fit):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(fit, name), check_exact=True, check_freq=False)
    for name, table in vars(fit.measurement).items():
        again = getattr(loaded.measurement, name)
        assert table.equals(again) if isinstance(table, pd.DataFrame) else table == again
    for name in ("causal_order", "engine", "notes", "options", "versions", "model"):
        assert getattr(loaded, name) == getattr(fit, name)
    assert loaded.summary() == fit.summary()
    assert loaded.to_lavaan() == fit.to_lavaan()


def reloaded(fit, folder):
    fit.save(folder / "fit.pylina")
    return pylina.load(folder / "fit.pylina")


def test_a_rich_fit_comes_back_whole(chain, tmp_path):
    data = with_gaps(chain.data.head(300), 0.05).assign(site=[1, 2] * 150, age=np.arange(300) % 41)
    options = {"covariates": ["age"], "tiers": [["age"], ["a"]], "na_values": {"age": [40]}, "seed": 7}
    fit = pylina.lina(chain.model + "\na1 ~~ b1", data, group="site", missing="fiml", **options)
    loaded = reloaded(fit, tmp_path)
    assert_whole(loaded, fit)
    assert loaded.options["seed"] == 7
    assert loaded.versions["numpy"] == np.__version__
    assert pylina.bootstrap(loaded, 2).direct_effects.equals(pylina.bootstrap(fit, 2).direct_effects)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"p{k // 2}" for k in range(60)], name="person"),
        pd.date_range("2024-03-01", periods=60, tz="Europe/Zurich"),
        pd.period_range("2020-01", periods=60, freq="M"),
        pd.MultiIndex.from_product([["x", "y"], range(30)], names=["wave", None]),
        pd.CategoricalIndex(["x", "y"] * 30),
    ],
    ids=lambda index: type(index).__name__,
)
def test_any_index_and_an_empty_graph_survive(tmp_path, index):
    truth = survey({}, rows=60, alone="ab")
    fit = pylina.lina(truth.model + "\na ~ 0*b; b ~ 0*a", truth.data.set_axis(index), engine="native")
    assert_whole(reloaded(fit, tmp_path), fit)


@pytest.mark.parametrize("version", range(1, store.FORMAT_VERSION + 1))
def test_every_released_format_opens(version):
    """These files are never rewritten. Each holds two sites of the chain a -> b -> c."""
    fit = pylina.load(RELEASED / f"format-{version}.pylina")
    recorded = pd.read_csv(RELEASED / f"format-{version}.csv")
    pd.testing.assert_frame_equal(fit.domain_edges[list(recorded)], recorded, check_dtype=False)
    assert edges_of(fit) == set(CHAIN)
    assert fit.scores.shape == (240, 3)
    assert fit.edges["link"].tolist() == ["firm", "firm"]
    assert "Measurement Invariance" in fit.summary()
    assert pylina.bootstrap(fit, 2).failed == 0


def test_the_file_holds_only_json_and_plain_arrays(chain_fit, tmp_path):
    chain_fit.save(path := tmp_path / "fit.pylina")
    with zipfile.ZipFile(path) as archive:
        assert json.loads(archive.read("fit.json"))["format_version"] == store.FORMAT_VERSION
        for name in set(archive.namelist()) - {"fit.json"}:
            assert np.load(archive.open(name), allow_pickle=False).dtype != object


def test_a_failed_save_leaves_the_old_file(chain_fit, tmp_path, monkeypatch):
    def full_disk(fit, stream):
        stream.write(b"half")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit.pylina").write_bytes(b"old")
    monkeypatch.setattr(store, "write", full_disk)
    with pytest.raises(PylinaError, match="No space left"):
        chain_fit.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    "damage", [lambda raw: raw[:-500], lambda raw: raw[:9000] + bytes(50) + raw[9050:], lambda raw: b"a,b\n1,2"]
)
def test_damage_is_noticed(chain_fit, tmp_path, damage):
    chain_fit.save(path := tmp_path / "fit.pylina")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(PylinaError, match="damaged"):
        pylina.load(path)


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "fit.pylina", "w") as archive:
        archive.writestr("fit.json", json.dumps({"format": "pylina-fit", "format_version": 99}))
    with pytest.raises(PylinaError, match=r"newer pylina.*Upgrade"):
        pylina.load(path)
