"""A covariance matrix in the forms that programs write and papers print."""

import numpy as np
import pandas as pd
import pytest

import pylina
from pylina.data.matrix_layout import read

NAMES = ["stress", "sleep", "mood"]
CORR = np.array([[1, -0.3, 0.45], [-0.3, 1, 0.2], [0.45, 0.2, 1]])
TABLE = pd.DataFrame(CORR, NAMES, NAMES)


def from_text(tmp_path, text):
    (tmp_path / "matrix.txt").write_text(text, encoding="utf-8")
    return read(tmp_path / "matrix.txt")


@pytest.mark.parametrize(
    "text",
    [
        TABLE.to_csv(),
        TABLE.to_csv(index=False),
        TABLE.to_csv(header=False),
        TABLE.to_csv(sep=";", decimal=","),
        TABLE.to_csv(index_label=False, sep=" "),
        TABLE.to_string(),
        TABLE[["mood", "stress", "sleep"]].to_csv(index_label="name"),
        pd.DataFrame(np.tril(CORR), NAMES, NAMES).to_csv(),
        "stress sleep mood\n1\n-.3 1\n.45 .2 1",
        "stress 1\nsleep -0,3 1\nmood 0,45 0,2 1",
        "stress, 1\nsleep, -0.3, 1\nmood, 0.45, 0.2, 1",
        ",stress,sleep,mood\nstress,1,-.3,.45\nsleep,,1,.2\nmood,,,1",
        "Variable\t1\t2\t3\n1. stress\t\u2014\n2. sleep\t\u2212.30**\t\u2014\n3. mood\t.45***\t.20*\t\u2014",
        "Variable\t1\t2\n1. stress\n2. sleep\t-.30\n3. mood\t.45\t.20",
        "Variable 1 2 3\n1. stress -\n2. sleep -.30 -\n3. mood .45 .20 -",
    ],
)
def test_each_layout_gives_the_same_matrix(tmp_path, text):
    matrix = from_text(tmp_path, text)
    assert matrix.names == NAMES
    assert matrix.values == pytest.approx(CORR)


def test_a_matrix_without_names_has_x1_x2_x3(tmp_path):
    for matrix in (
        from_text(tmp_path, "1\n-.3 1\n.45 .2 1"),
        read(CORR),
        read(np.tril(CORR)),
        read(pd.DataFrame(CORR)),
    ):
        assert matrix.names == ["x1", "x2", "x3"]
        assert matrix.values == pytest.approx(CORR)


def test_frames_and_spreadsheets_are_read(tmp_path):
    pytest.importorskip("openpyxl")
    TABLE.where(np.tri(3, dtype=bool)).to_excel(tmp_path / "matrix.xlsx")
    for given in (TABLE, TABLE.reset_index(), TABLE.reset_index(drop=True), tmp_path / "matrix.xlsx"):
        assert read(given).names == NAMES
        assert read(given).values == pytest.approx(CORR)


@pytest.mark.parametrize(
    "text",
    [
        ",M,SD,1,2,3\nstress,3.1,2,1\nsleep,7,1,-.3,1\nmood,4,.5,.45,.2,1",
        ",stress,sleep,mood\nstress,1\nsleep,-.3,1\nmood,.45,.2,1\nMean,3.1,7,4\nSD,2,1,.5",
    ],
)
def test_standard_deviations_turn_correlations_into_covariances(tmp_path, text):
    assert from_text(tmp_path, text).values == pytest.approx(CORR * np.outer([2, 1, 0.5], [2, 1, 0.5]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,.2\n.3,1", "both 0.2 and 0.3 for a with b"),
        ("a,(.85)\nb,.3,(.9)", r"'\(.85\)' in a.*reliability"),
        ("a,b\n1,2\n3,4\n5,6\n7,8", "4 rows and 2 columns"),
        ("1 .2 1", "one row of the matrix on each line"),
    ],
)
def test_what_is_no_matrix_is_refused(tmp_path, text, words):
    with pytest.raises(pylina.PylinaError, match=words):
        from_text(tmp_path, text)
