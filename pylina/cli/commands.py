"""The commands.

Whatever loads pandas is imported by the command that needs it, which keeps `--help` quick.
"""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, get_args

import click

import pylina
from pylina.base.errors import PylinaError, PylinaWarning
from pylina.base.types import Engine, Route
from pylina.cli.flags import choice, data_options, fit_options, plot_options, split

if TYPE_CHECKING:
    from pylina.data.sources import Loaded


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(pylina.__version__, prog_name="pylina")
def cli() -> None:
    """Find the causal graph among latent factors, and which of its arrows the data support."""


@cli.command()
@fit_options
@click.option("--bootstrap", type=click.IntRange(min=2), metavar="N", help="Also refit N resamples.")
@click.option("--block", type=click.IntRange(min=1), metavar="ROWS", help="Resample runs of rows, for time series.")
@click.option("--n-jobs", type=int, help="Workers for the bootstrap; -1 for one per core.")
@choice("--format", ("text", "json", "csv", "dot", "dagitty", "lavaan"), "What is printed.")
@plot_options
@click.option("--items", is_flag=True, help="Show the items in the diagram.")
@click.option("--guesses", is_flag=True, help="Show the best guess of each open direction in the diagram.")
@click.option("--report", metavar="FILE", help="Write a self-contained HTML report.")
@click.option("--save", metavar="FILE", help="Save the fit, for pylina.load.")
def fit(file: str, models: tuple[str, ...], format: str, **given: Any) -> None:
    """Find the graph among the factors of a data FILE."""
    targets = {name: given.pop(name) for name in ("save", "plot", "report")}
    look = {**_look(given), "items": given.pop("items"), "guesses": given.pop("guesses")}
    resamples, resampling = given.pop("bootstrap"), {name: given.pop(name) for name in ("block", "n_jobs")}
    if resamples is None and any(value is not None for value in resampling.values()):
        raise click.UsageError("--block and --n-jobs need --bootstrap N.")
    if resamples and format not in ("text", "json") and not targets["report"]:
        raise click.UsageError(f"--format {format} has no place for the bootstrap. Use text or json, or add --report.")
    _check_targets(targets, [file, *models])
    result = _fitted(file, models, given)
    if targets["save"]:
        result.save(targets["save"])
    if format == "text":
        click.echo(_unsaid(result).summary())
    resampled = (
        pylina.bootstrap(result, resamples, seed=given["seed"], progress=given["progress"], **resampling)
        if resamples
        else None
    )
    if format != "text":
        click.echo(_formatted(result, resampled, format))
    elif resampled:
        click.echo(f"\n{_unsaid(resampled).summary()}")
    if targets["plot"]:
        result.plot(targets["plot"], **look)
    if targets["report"]:
        result.report(targets["report"], bootstrap=resampled)


@cli.command()
@fit_options
@click.option(
    "--theory",
    "theories",
    multiple=True,
    metavar="FILE",
    help="'~' lines, or a file of them. Repeat as NAME=FILE for rivals. Without it, the model's own '~' lines.",
)
@choice("--format", ("text", "json"), "What is printed.")
@plot_options
def compare(file: str, models: tuple[str, ...], theories: tuple[str, ...], format: str, **given: Any) -> None:
    """Test a theory's paths against a data FILE."""
    from pylina.output import export

    theory = _syntax_argument(theories, "Give several theories as --theory NAME=FILE, each with a name of its own.")
    plot, look = given.pop("plot"), _look(given)
    if plot and len(theories) > 1:
        raise click.UsageError("--plot draws one theory. Give one --theory.")
    _check_targets({"plot": plot}, [file, *models, *theories])
    result = pylina.compare(_fitted(file, models, given), theory)
    click.echo(_unsaid(result).summary() if format == "text" else export.comparison_json(result))
    if plot:
        result.plot(plot, **look)


@cli.command()
@data_options
@choice("--method", get_args(Route), "Triad constraints, or lavaan's rotated EFA.")
@click.option("--exclude", multiple=True, metavar="NAMES", help="Columns that are not items, as in age,income.")
@choice("--format", ("text", "json"), "What is printed. The text can be saved as a model file.")
def factors(file: str, format: str, exclude: tuple[str, ...], **given: Any) -> None:
    """Find the factors of a data FILE, and print them as lavaan syntax."""
    found = pylina.find_factors(_read(file, given, []), exclude=split(exclude), **given)
    click.echo(_unsaid(found).summary() if format == "text" else json.dumps(vars(found), indent=2))


@cli.command()
@choice("--engine", get_args(Engine), "What fits the CFA.")
def demo(engine: Engine) -> None:
    """Fit a simulated survey, and compare the result with the truth."""
    from pylina.cli.demo import run

    click.echo(run(engine))


@cli.command()
def doctor() -> None:
    """Check R, lavaan and rpy2, and say how to mend them. Exits with 1 if lavaan cannot be used."""
    from pylina.cli.doctor import examine

    text, healthy = examine()
    click.echo(text)
    sys.exit(0 if healthy else 1)


def _look(given: dict[str, Any]) -> dict[str, Any]:
    """Take the diagram's options out of `given`, and check them before the fit."""
    from pylina.output.look import Look

    return vars(Look(**{own.name: given.pop(own.name) for own in fields(Look)}))


def _fitted(file: str, models: tuple[str, ...], given: dict[str, Any]) -> pylina.Fit:
    from pylina.pipeline.prepare.model_and_data import expected_columns, parse_models

    model = _syntax_argument(models, "Give several models as --model DOMAIN=FILE, once for each domain.")
    given["covariates"], given["exogenous"] = split(given["covariates"]), split(given["exogenous"])
    given["tiers"] = [split([tier]) for tier in given["tiers"].split(";")] if given["tiers"] else []
    observed = (*given["covariates"], *given["exogenous"], *filter(None, (given["time"], given["cluster"])))
    expected = expected_columns(None if model is None else parse_models(model)[0], observed)
    return pylina.lina(model, _read(file, given, expected), **given)


def _read(file: str, given: dict[str, Any], expected: list[str]) -> Loaded:
    """Read the data file, taking the reading options out of `given`."""
    from pylina.data.files import read_file
    from pylina.data.sources import Loaded

    given["na_values"] = split(given["na_values"]) or None
    reading = {name: given.pop(name) for name in ("sheet", "encoding", "decimal")}
    labels = [name for name in (given["group"], given.get("cluster")) if name]
    return Loaded(*read_file(file, expected, labels=labels, **reading))


def _syntax_argument(models: tuple[str, ...], usage: str) -> Any:
    from pylina.pipeline.prepare.model_and_data import model_text

    def text(model: str) -> str:
        syntax, notes = model_text(model, is_path=not any(sign in model for sign in "~\u223c\u02dc"))
        for note in notes:
            warnings.warn(note, PylinaWarning, stacklevel=1)
        return syntax

    if len(models) < 2:
        return text(models[0]) if models else None
    by_domain = {domain: model for domain, _, model in (given.partition("=") for given in models)}
    if len(by_domain) < len(models) or not all(by_domain.values()):
        raise click.UsageError(usage)
    return {domain: text(model) for domain, model in by_domain.items()}


def _check_targets(targets: dict[str, str | None], inputs: list[str]) -> None:
    """Fail before the fit, not after it, and never write over an input."""
    from pylina.output.writing import picture_format, writable

    taken = {
        os.path.realpath(path) for given in inputs for path in (given, given.partition("=")[2]) if os.path.isfile(path)
    }
    for flag, path in targets.items():
        if path is not None:
            if (target := str(writable(path))) in taken:
                raise PylinaError(
                    f"--{flag} would overwrite '{path}', which this command also uses. Choose another name."
                )
            taken.add(target)
    if targets["plot"] is not None:
        picture_format(targets["plot"])


def _formatted(result: pylina.Fit, resampled: pylina.Bootstrap | None, format: str) -> str:
    from pylina.api.fit import record_of
    from pylina.output import export

    if format == "json":
        return export.to_json(record_of(result), result.effects(), result.fit_measures(), resampled)
    for note in result.notes:
        _report("Note", note)  # these formats have no place for notes
    if format == "lavaan" and isinstance(result.model, dict):
        return "\n\n".join(f"# Domain {json.dumps(label)}\n{result.to_lavaan(label)}" for label in result.model)
    writers = {"dot": result.to_dot, "dagitty": result.to_dagitty, "lavaan": result.to_lavaan}
    return export.to_csv(result.edges).rstrip("\n") if format == "csv" else writers[format]()


_said: set[str] = set()  # each message prints once


def _report(kind: str, message: object) -> None:
    if str(message) not in _said:
        _said.add(str(message))
        click.echo(f"{kind}: {message}", err=True)


def _unsaid(result: Any) -> Any:
    """The result without the notes that were printed as warnings."""
    return replace(result, notes=[note for note in result.notes if note not in _said])


def main(arguments: Sequence[str] | None = None) -> None:
    _said.clear()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a legacy console must not lose the result over one name
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _report("Warning", message)
        try:
            cli.main(arguments, prog_name="pylina", standalone_mode=False)
        except click.ClickException as error:
            error.show()
            sys.exit(error.exit_code)
        except PylinaError as error:
            _report("Error", error)
            sys.exit(1)
        except MemoryError:
            _report("Error", "There is not enough memory. Use fewer rows or items.")
            sys.exit(1)
        except (click.Abort, KeyboardInterrupt):
            click.echo("Interrupted.", err=True)
            sys.exit(130)
