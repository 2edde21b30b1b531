import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import pylina
from pylina.base import install
from pylina.cli import doctor
from pylina.cli.commands import main
from pylina.rbridge import session

FIT = ("fit", "survey.csv", "--model", "model.lav", "--engine", "native")


@pytest.fixture(autouse=True)
def folder(chain, tmp_path, monkeypatch):
    chain.data.assign(site=["x", "y"] * 500).to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "model.lav").write_text(chain.model)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(*arguments, status=0):
        try:
            main(arguments)
            code = 0
        except SystemExit as stop:
            code = stop.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed.err if status else printed.out

    return run


def test_every_format_is_the_fits_own(run, chain_fit):
    assert run(*FIT).strip() == chain_fit.summary().strip()
    pd.testing.assert_frame_equal(pd.DataFrame(json.loads(run(*FIT, "--format", "json"))["edges"]), chain_fit.edges)
    assert run(*FIT, "--format", "csv").splitlines()[1].startswith("a,b,0.6")
    for name in ("dot", "dagitty", "lavaan"):
        assert run(*FIT, "--format", name).strip() == getattr(chain_fit, f"to_{name}")()


def test_flags_reach_the_fit_and_files_are_written(run, folder):
    flags = "--group site --tiers a;b,c --na-values=-99 --seed 4 --bootstrap 3 --format json"
    printed = json.loads(run(*FIT, *flags.split(), "--save", "f.pylina", "--plot", "g.png", "--report", "r.html"))
    saved = pylina.load("f.pylina").options
    assert (saved["group"], saved["tiers"], saved["seed"]) == ("site", [["a"], ["b", "c"]], 4)
    assert printed["bootstrap"]["n"] == 3
    assert (folder / "g.png").read_bytes().startswith(b"\x89PNG")
    assert "3 resamples" in (folder / "r.html").read_text(encoding="utf-8")


def test_a_model_for_each_domain(run, folder):
    (folder / "short.lav").write_text("a =~ a1 + a2\nb =~ b1 + b2 + b3")
    printed = run("fit", "survey.csv", "--group", "site", "--model", "x=model.lav", "--model", "y=short.lav")
    assert "Not measured in every domain: c" in printed


def test_the_output_of_factors_is_a_model_file(run, folder):
    (folder / "model.lav").write_text(run("factors", "survey.csv"))
    with_model, without = (json.loads(run(*arguments, "--format", "json")) for arguments in (FIT, (*FIT[:2], *FIT[4:])))
    assert with_model["edges"] == without["edges"]
    assert with_model["causal_order"] == ["f1", "f2", "f3"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("fit", "absent.csv"), 1, "Cannot read 'absent.csv'"),
        (("fit", "survey.csv", "--model", "absent.lav"), 1, "Cannot read 'absent.lav'"),
        (("fit", "survey.csv", "--model", "f =~ a1 +"), 1, "Model line 1"),
        ((*FIT, "--save", "survey.csv"), 1, "would overwrite"),
        ((*FIT, "--plot", "no/g.png"), 1, "folder does not exist"),
        ((*FIT, "--method", "magic"), 2, "'magic' is not one of"),
        ((*FIT, "--block", "5"), 2, "need --bootstrap"),
    ],
)
def test_bad_input_gets_a_message_and_a_status(run, arguments, status, message):
    assert message in run(*arguments, status=status)


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.parametrize("workers", ["1", "2"])
def test_ctrl_c_stops_cleanly(workers):
    command = [sys.executable, "-u", "-m", "pylina", *FIT[:4], "--bootstrap", "100000", "--n-jobs", workers]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits "ignore"
    ) as process:
        process.stdout.readline()  # the summary comes before the bootstrap
        time.sleep(1)
        os.killpg(process.pid, signal.SIGINT)  # a terminal signals the workers too
        errors = process.communicate(timeout=60)[1]
    assert process.returncode in (130, -signal.SIGINT)  # a shell shows both as 130
    assert "Interrupted." in errors
    assert "Traceback" not in errors


def test_help_loads_neither_r_nor_matplotlib():
    code = "import sys, pylina.cli.commands; pylina.cli.commands.main(['--help']); print('loaded:', *sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"rpy2", "matplotlib", "pandas"} & set(loaded.split("loaded:")[1].split())


def test_doctor_finds_lavaan(r, run):
    assert r("as.character(getRversion())").iloc[0, 0] in run("doctor")


@pytest.mark.parametrize(
    ("r_version", "has_lavaan", "problem", "cure"),
    [
        (None, False, "R is not installed", install.r_command()),
        ("4.2.2", False, "the R package lavaan is not installed", install.lavaan_command()),
        ("4.2.2", True, "rpy2 could not start R", "rpy2-rinterface<3.6.6"),
        ("4.6.0", True, "rpy2 could not start R", "rpy2>=3.6.7"),
    ],
)
def test_doctor_gives_the_cure(monkeypatch, r_version, has_lavaan, problem, cure):
    monkeypatch.setattr(install, "ask_r", lambda code: r_version if "getRversion" in code else "1" * has_lavaan or None)
    monkeypatch.setattr(session, "lavaan_problem", lambda: problem)
    monkeypatch.delenv("R_HOME", raising=False)
    text, healthy = doctor.examine()
    assert not healthy
    assert problem in text
    assert cure in text


def test_doctor_looks_in_r_home_and_quotes_for_windows(monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    monkeypatch.setattr(session, "lavaan_problem", lambda: "R is not installed")
    assert f"R_HOME is '{tmp_path}'" in doctor.examine()[0]
    monkeypatch.setattr(install.sys, "platform", "win32")
    assert (
        install.command([r"C:\My Python\python.exe", "-m", "rpy2>=3.6"]) == r'"C:\My Python\python.exe" -m "rpy2>=3.6"'
    )
