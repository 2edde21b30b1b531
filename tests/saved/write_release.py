"""Have a release write the files that `tests/test_released.py` holds later code to.

Run `PYTHONPATH=CHECKOUT python write_release.py NAME FOLDER`, where CHECKOUT is an untouched clone of the release.
"""

import contextlib
import gzip
import hashlib
import inspect
import io
import json
import pickle
import sys
import tempfile
import warnings
from dataclasses import fields, is_dataclass
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd

import pylina

SURVEY = Path(__file__).parent / "0.1.0-survey.csv"
MODEL = "a =~ a1 + a2 + a3\nb =~ b1 + b2 + b3\nc =~ c1 + c2 + c3"
THEORY = "b ~ a\nc ~ b"
DIARY_OPTIONS = {"lags": 1, "time": "time", "cluster": "cluster", "engine": "native"}
ANSWERS = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]
LONGEST_LISTED = 30  # cells; a longer column is recorded as its digest

# Between them they use every argument of `simulate`, and every distribution.
SIMULATIONS = [
    {},
    {"factors": 3, "items": 3, "domains": 2, "edges": 2, "effects": [0.3, 0.6], "noise_ratio": 0.3, "seed": 1},
    *({"factors": 2, "noise": noise} for noise in ("subgaussian", "supergaussian", "uniform", "exponential")),
    {"factors": 2, "noise": "gaussian", "stretch": 0.5},
    {"factors": 2, "noise": "mixed", "domains": 2},
    {"factors": 3, "items": 3, "categories": 5, "lean": 0.6, "careless": 0.25, "habit": 0.3},
    {"factors": 4, "edges": 2, "hidden": 1, "treated": 1},
    {"factors": 3, "lagged_edges": 2},
    {"factors": 2, "cluster_size": 4},
    {"factors": 2, "lagged_edges": 1, "cluster_size": 6, "categories": 7, "domains": 2},
]


def simulated(rows, **arguments):
    """Data for `MODEL`."""
    data = pylina.simulate(3, 3, rows, edges=2, effects=(0.5, 0.9), noise_ratio=0.25, **arguments).data
    return data.rename(columns={f"x{k + 1}": f"{'abc'[k // 3]}{k % 3 + 1}" for k in range(9)})


def diary_data():
    return simulated(240, categories=7, lagged_edges=1, cluster_size=20, seed=2)


def sample_results():
    """One result of each kind, whose attributes and columns make up the public surface."""
    data = pd.read_csv(SURVEY)
    items = data.drop(columns="site")
    fit = pylina.lina(MODEL, data, group="site", engine="native")
    diary = pylina.lina(MODEL, diary_data(), **DIARY_OPTIONS)
    return {
        "fit": fit,
        "measurement": fit.measurement,
        "lina": pylina.LiNA(MODEL, engine="native").fit(items),
        "mdlina": pylina.MDLiNA(MODEL, engine="native").fit(data, group="site"),
        "bootstrap": pylina.bootstrap(fit, 2),
        "comparison": pylina.compare(fit, THEORY),
        "tuning": pylina.tune(fit, lambda1=[0.1], lambda2=[0.1], threshold=[0.3], folds=2),
        "factors": pylina.find_factors(items),
        "simulation": pylina.simulate(factors=2, rows=5),
        "diagnose": pylina.diagnose(fit),
        "effects": fit.effects(),
        "fit_measures": fit.fit_measures(),
        "continuous_fit_measures": pylina.lina(MODEL, items, ordered=False, engine="native").fit_measures(),
        "diary": diary,
        "diary_measurement": diary.measurement,
        "diary_bootstrap": pylina.bootstrap(diary, 2),
    }


def check_names(results):
    return list(dict.fromkeys(check for name in ("fit", "diary") for check in pylina.diagnose(results[name])["check"]))


def json_documents():
    """What each command prints with `--format json`."""
    from pylina.cli.commands import main

    documents = {}
    with tempfile.TemporaryDirectory() as folder:
        diary_data().to_csv(diary := Path(folder) / "diary.csv", index=False)
        survey_flags = [SURVEY, "--model", MODEL, "--group", "site", "--engine", "native"]
        diary_flags = [diary, "--model", MODEL, *(f"--{name}={value}" for name, value in DIARY_OPTIONS.items())]
        commands = {
            "fit": ["fit", *survey_flags, "--bootstrap", "2"],
            "fit with lags": ["fit", *diary_flags, "--bootstrap", "2"],
            "compare": ["compare", *survey_flags, "--theory", THEORY],
            "factors": ["factors", SURVEY],
        }
        for name, arguments in commands.items():
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                main([*map(str, arguments), "--format", "json"])
            documents[name] = json.loads(printed.getvalue())
    return documents


def key_paths(document, prefix=""):
    """Every key, as in "edges.cause". A list stands for its first element."""
    if isinstance(document, list) and document:
        yield from key_paths(document[0], prefix)
    elif isinstance(document, dict):
        for key, value in document.items():
            yield prefix + key
            yield from key_paths(value, f"{prefix}{key}.")


def flags_of(command):
    """Each flag's choices."""
    return {
        flag: list(getattr(parameter.type, "choices", []))
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
    }


def public_names(value):
    return [name for name in dir(value) if not name.startswith("_")]


def signatures():
    names = []
    for name in pylina.__all__:
        value = getattr(pylina, name)
        if not isinstance(value, type):
            names.append(name)
        elif not issubclass(value, Exception):
            names += [name] * (value is not pylina.Fit)  # only `lina` and `load` make a Fit
            names += [f"{name}.{member}" for member in public_names(value) if callable(getattr(value, member))]
    return {
        name: [
            [argument.name, argument.kind.name, None if argument.default is argument.empty else repr(argument.default)]
            for argument in inspect.signature(reduce(getattr, name.split("."), pylina)).parameters.values()
        ]
        for name in names
    }


def surface():
    from pylina.cli.commands import cli

    results = sample_results()
    tables = {name: result for name, result in results.items() if isinstance(result, pd.DataFrame)}
    attributes = {name: public_names(result) for name, result in results.items() if name not in tables}
    for owner, names in attributes.items():
        members = {f"{owner}.{name}": getattr(results[owner], name) for name in names}
        tables |= {name: member for name, member in members.items() if isinstance(member, pd.DataFrame)}
    namespace = (Path(pylina.__file__).parent.parent / "r" / "NAMESPACE").read_text().splitlines()
    return {
        "functions": signatures(),
        "attributes": attributes,
        "flags": {name: flags_of(command) for name, command in cli.commands.items()},
        "columns": {name: list(table) for name, table in tables.items()},
        "json": {name: list(key_paths(document)) for name, document in json_documents().items()},
        "checks": check_names(results),
        "r": [line for line in namespace if line.startswith(("S3method", "export"))],
    }


def plain(value, digests=True):
    """All that a result stores, private fields included, as JSON values. A table becomes a dict by column."""
    if is_dataclass(value):
        # A term's line number serves only the messages about a model's text, and no release has saved it.
        value = {field.name: getattr(value, field.name) for field in fields(value) if field.name != "line"}
    if isinstance(value, pd.Series):
        value = value.to_frame("values")
    if isinstance(value, pd.DataFrame):
        columns = {name: value[name].to_numpy() for name in value}
        value = {"(index)": value.index.to_numpy(object), "(index names)": list(value.index.names), **columns}
    if isinstance(value, dict):
        return {str(key): plain(member, digests) for key, member in value.items()}
    if isinstance(value, np.ndarray):
        cells = plain(value.tolist(), digests)
        is_long = digests and value.size > LONGEST_LISTED
        return hashlib.sha256(json.dumps(cells).encode()).hexdigest()[:16] if is_long else cells
    if isinstance(value, list | tuple):
        return [plain(member, digests) for member in value]
    if pd.isna(value):
        return None
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, bool | int | float) else str(value)


def kept_results():
    """What a user might have pickled. The three fits are saved as `.pylina` files too."""
    survey = simulated(200, domains=2, categories=5, treated=1, careless=0.04, habit=0.35, seed=4)
    survey["a1"] = survey["a1"].map(dict(enumerate(ANSWERS, 1)))
    survey["arm"] = survey["arm"].map({0: "control", 1: "drug"})
    timings = simulated(500, stretch=0.5, seed=3).round(2).set_axis(pd.date_range("2024-03-01", periods=500))
    timings["age"] = 20 + np.arange(500) * 7 % 41
    timings.iloc[::13, 1] = np.nan
    timings_model = f"{MODEL}\na1 ~~ b1\nb ~ first*a\nc ~ second*b\nindirect := first*second"
    timings_options = {"missing": "fiml", "covariates": ["age"], "tiers": [["age"], ["a", "b", "c"]], "seed": 7}

    inputs = {"mdlina": survey, "lina": diary_data(), "continuous_lina": timings}
    estimators = {
        "mdlina": pylina.MDLiNA(MODEL, exogenous=["arm"], engine="native").fit(survey, group="domain"),
        "lina": pylina.LiNA(MODEL, **DIARY_OPTIONS).fit(inputs["lina"]),
        "continuous_lina": pylina.LiNA(timings_model, **timings_options).fit(timings),
    }
    fit, diary = estimators["mdlina"].result_, estimators["lina"].result_
    return {
        **estimators,
        "inputs": inputs,
        "fit": fit,
        "diary": diary,
        "continuous": estimators["continuous_lina"].result_,
        "bootstrap": pylina.bootstrap(fit, 4),
        "diary_bootstrap": pylina.bootstrap(diary, 4),
        "comparison": pylina.compare(fit, THEORY),
        "tuning": pylina.tune(fit, lambda1=[0.1], lambda2=[0.1], threshold=[0.3], folds=2),
        "factors": pylina.find_factors(pd.read_csv(SURVEY).drop(columns="site")),
        "simulation": pylina.simulate(factors=2, rows=5),
        "summary": fit.summary(),
        "error": pylina.PylinaError("an error"),
    }


def stored_values(results):
    return {name: plain(result) for name, result in results.items() if is_dataclass(result)}


def transformed(results):
    """Each estimator's scores for some of the rows that it was fitted to."""
    estimators = {name: result for name, result in results.items() if hasattr(result, "transform")}
    return {name: estimator.transform(input_of(results, name))[::20].tolist() for name, estimator in estimators.items()}


def input_of(results, estimator_name):
    return results["inputs"][estimator_name] if "inputs" in results else pd.read_csv(SURVEY)  # 0.1.0 kept none


def simulations():
    calls = [{"rows": 12, **arguments} for arguments in SIMULATIONS]
    return [{"arguments": call, "result": plain(pylina.simulate(**call), digests=False)} for call in calls]


def one_entry_a_line(sections):
    def laid_out(section):
        if not isinstance(section, dict):
            return json.dumps(section)
        entries = ",\n".join(f"    {json.dumps(name)}: {json.dumps(entry)}" for name, entry in section.items())
        return f"{{\n{entries}\n  }}"

    return "{\n" + ",\n".join(f'  "{name}": {laid_out(section)}' for name, section in sections.items()) + "\n}\n"


def write(release, folder):
    if any(folder.glob(f"{release}[-.]*")):
        sys.exit(f"{folder} already has files of {release}, and they are never rewritten.")
    print("Writing with", pylina.__file__)
    results = kept_results()
    values = {"stored": stored_values(results), "transformed": transformed(results), "simulations": simulations()}
    (folder / f"{release}-surface.json").write_text(one_entry_a_line(surface()))
    (folder / f"{release}-values.json.gz").write_bytes(gzip.compress(json.dumps(values).encode()))
    (folder / f"{release}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(results)))
    for name, result in results.items():
        if isinstance(result, pylina.Fit):
            result.save(folder / f"{release}-{name}.pylina")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pylina.PylinaWarning)
    write(sys.argv[1], Path(sys.argv[2]))
