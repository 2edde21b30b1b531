"""The way in for sampling weights."""

import pickle
import struct

import numpy as np
import pandas as pd
import pytest

import pylina
from pylina.api.fit import record_of
from pylina.base.design import Design
from pylina.pipeline.postfit.resamples import resampled

TRUTH = pylina.simulate(factors=2, items=3, rows=200, seed=1)
DATA = TRUTH.data.assign(w=np.random.default_rng(0).uniform(0.5, 3, 200))


def fitted(data, **options):
    return pylina.lina(TRUTH.model, data, engine="native", **options)


def domain_of(fit):
    return record_of(fit).workings.domains[0]


def test_each_row_keeps_its_weight_through_sorting_dropping_resampling_and_saving(tmp_path):
    data = DATA.assign(team=np.arange(200) % 20)
    data.loc[3, ["x1", "w"]] = np.nan
    data.loc[[5, 6], "w"] = 0
    fit = fitted(data, weights="w", cluster="team")
    assert "Dropped 2 rows of weight 0 in 'w'." in fit.notes
    fit.save(tmp_path / "fit.pylina")
    domain = domain_of(pylina.load(tmp_path / "fit.pylina"))
    assert set(range(200)) - set(domain.rows) == {3, 5, 6}
    for rows in (domain, resampled(domain, 1, np.random.default_rng(0))):
        assert np.array_equal(rows.design.weights, data["w"].to_numpy()[rows.rows])


def test_a_design_pickled_without_weights_has_none():
    design = Design(np.arange(3))
    del vars(design)["weights"]
    assert pickle.loads(pickle.dumps(design)).take(np.arange(2)).weights is None


@pytest.mark.parametrize(("value", "words"), [(-1, "negative in 1 row.*row 8"), (np.nan, "missing in 1 row.*row 8")])
def test_a_bad_weight_is_named(value, words):
    with pytest.raises(pylina.PylinaError, match=words):
        fitted(DATA.assign(w=DATA["w"].mask(DATA.index == 7, value)), weights="w")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": "ww"}, "weights column 'ww'"),
        ({"weights": "x1"}, "cannot be in the model"),
        ({"weights": DATA["w"]}, "name of one column"),
        ({"weights": "w", "cluster": "w"}, "both cluster and weights"),
    ],
)
def test_a_wrong_column_is_refused(options, words):
    with pytest.raises(pylina.PylinaError, match=words):
        fitted(DATA, **options)


def test_weight_by_of_an_spss_file_is_used(tmp_path):
    path = tmp_path / "data.sav"
    table = pd.concat([pd.DataFrame({"remark": ["twenty letters long."] * 200}), DATA.assign(last=1.0)], axis=1)
    pytest.importorskip("pyreadstat").write_sav(
        table, path, column_labels={"x1": "Odd label"}, missing_ranges={"x2": [{"lo": 98, "hi": 99}]}
    )
    assert domain_of(fitted(path)).design.weights is None
    content = bytearray(path.read_bytes())
    struct.pack_into("=i", content, 76, 3 + 6 + 1)  # the text takes three records, and the items six
    path.write_bytes(content)
    fit = fitted(path)
    assert fit.options["weights"] == "w"
    assert "WEIGHT BY names 'w'" in " ".join(fit.notes)
    assert np.array_equal(domain_of(fit).design.weights, DATA["w"])
    assert domain_of(fitted(path, weights=False)).design.weights is None
