import numpy as np
import pandas as pd
import pytest

import pylina
from benchmarks.factors import agreement, scales_by_letters
from tests.surveys import edges_of


def pairs_model(count, first=1):
    return "\n".join(f"f{k + 1} =~ x{first + 2 * k} + x{first + 2 * k + 1}" for k in range(count))


def model_by_letters(data):
    return "\n".join(f"{scale} =~ {item}" for item, scale in scales_by_letters(data).items())


def test_lingams_test_file(outside):
    fit = pylina.lina(pairs_model(5), outside / "lingam_lina.csv")
    assert edges_of(fit) == {("f2", "f1"), ("f4", "f1"), ("f4", "f2"), ("f4", "f5"), ("f3", "f4")}


@pytest.mark.parametrize("seed", range(3))
def test_lingams_file_of_two_domains(outside, seed):
    padded = pylina.read_table(outside / "lingam_mdlina.csv")
    in_first = (padded.iloc[:, :6] != 0).any(axis=1)
    fit = pylina.lina({1: pairs_model(3), 2: pairs_model(3, 7)}, {1: padded[in_first], 2: padded[~in_first]}, seed=seed)
    assert edges_of(fit) == {("f1", "f2"), ("f1", "f3"), ("f2", "f3")}


def test_teacher_burnout(r, outside):
    data = pylina.read_table(outside / "teacher_burnout.csv")
    fit = pylina.lina(model := model_by_letters(data), data, ordered=False)
    assert (fit.engine, len(fit.causal_order)) == ("lavaan", 12)
    chisq = r("c(fitMeasures(cfa(model, data), 'chisq'))", model=model, data=data).iloc[0, 0]
    assert fit.measurement.indices["chisq"].iloc[0] == pytest.approx(chisq, rel=1e-3)
    assert agreement(pylina.find_factors(data), scales_by_letters(data)) > 0.75


@pytest.fixture(scope="module")
def bfi(r):
    return r("psych::bfi[1:25]")


@pytest.mark.parametrize(("missing", "rows"), [("listwise", 2436), ("fiml", 2800)])
def test_bfi(bfi, missing, rows):
    options = {"missing": missing, "careless": "keep"}
    fits = [pylina.lina(model_by_letters(bfi), bfi, engine=engine, **options) for engine in ("native", "lavaan")]
    assert [fit.measurement.indices["n"].iloc[0] for fit in fits] == [rows, rows]
    np.testing.assert_allclose(fits[0].adjacency, fits[1].adjacency, atol=1e-3)
    assert agreement(pylina.find_factors(bfi, missing=missing), scales_by_letters(bfi)) > 0.75


def test_no_arrow_is_supported_in_slow_fmri_series(outside):
    data = pd.read_csv(outside / "mtl_fmri.csv")
    model = "\n".join(f"{region} =~ L_{region} + R_{region}" for region in ("CA1", "SUB", "PHC"))
    fit = pylina.lina(model, data, group="subject", engine="native")
    assert fit.domain_edges["domain"].nunique() == 24
    assert edges_of(fit, "supported") == set()


def test_the_teacher_data_give_one_answer_and_an_improper_cfa(outside):
    data = pylina.read_table(outside / "teacher_burnout.csv")
    first = pylina.lina(model_by_letters(data), data, engine="native")
    shuffled = data.sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=0)
    second = pylina.lina(model_by_letters(data), shuffled, engine="native", seed=7)
    columns = ["cause", "effect", "link", "direction", "confounded"]
    pd.testing.assert_frame_equal(first.edges[columns], second.edges[columns])
    assert "To merge RC and WO" in pylina.diagnose(first).set_index("check").loc["CFA fit", "finding"]
