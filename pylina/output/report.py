"""The HTML report, and the view in a notebook. Every piece of text passes through `escape`."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources

import matplotlib
from matplotlib.figure import Figure

from pylina.base.types import FilePath
from pylina.output import plots, summary
from pylina.output.text import estimate, number
from pylina.output.writing import atomic
from pylina.results.fit import FitRecord
from pylina.results.resampling import BootstrapRecord

_KEY = (
    "A supported arrow beat both its reversal and its absence, and passed the checks. An undetermined arrow is a best "
    "guess: do not read it as causal. An assumed arrow comes from the model. Estimates are standardised."
)


def write_report(fit: FitRecord, path: FilePath, bootstrap: BootstrapRecord | None) -> None:
    body = _styled(
        [*_opening(fit), *_domains(fit), *_resampling(bootstrap), *_checks(fit), *_measurement(fit), *_record(fit)]
    )
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    head += "<title>pylina report</title>"
    with atomic(path) as stream:
        stream.write(f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>{body}</body></html>\n'.encode())


def notebook_view(fit: FitRecord) -> str:
    return _styled(_opening(fit))


def _styled(parts: list[str]) -> str:
    style = resources.files("pylina.output").joinpath("report.css").read_text(encoding="utf-8")
    return "\n".join([f'<div class="pylina"><style>{style}</style>', *parts, "</div>"])


def _tag(name: str, text: object, css: str = "") -> str:
    attribute = f" class={css}" if css else ""
    return f"<{name}{attribute}>{escape(str(text))}</{name}>"


def _table(rows: Sequence[Sequence[object]]) -> str:
    is_text = [not all(re.fullmatch(r"[-\d.%]*", str(row[k])) for row in rows[1:]) for k in range(len(rows[0]))]
    lines = (
        "".join(_tag("td" if n else "th", cell, "text" if is_text[k] else "") for k, cell in enumerate(row))
        for n, row in enumerate(rows)
    )
    return f'<div class="scroll"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def _list(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(_tag('li', text) for text in texts)}</ul>"


def _picture(figure: Figure, description: str) -> str:
    stream = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "pylina"}):  # with no date either, the same fit gives the same page
        figure.savefig(stream, format="svg", metadata={"Date": None})
    content = base64.b64encode(stream.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{content}">'


def _opening(fit: FitRecord) -> list[str]:
    failed = summary.failed_checks(fit).itertuples()
    edges = [
        [f"{e.cause} {'↔' if e.confounded else '→'} {e.effect}", estimate(e), number(e.se), e.direction, e.reason]
        for e in fit.edges.itertuples()
    ]
    return [
        _tag("h1", summary.headline(fit)),
        _tag("p", " · ".join(f"{name}: {value}" for name, value in summary.overview(fit)), "quiet"),
        *(
            f"<p class=failed>{_tag('b', f'Failed check: {c.check}.')} {escape(f'{c.finding} {c.advice}')}</p>"
            for c in failed
        ),
        _tag("h2", "Causal graph"),
        _picture(plots.graph(fit, items=False), "Path diagram of the factors"),
        *(
            [_table([["Edge", "Estimate", "Std.Err", "Direction", "Reason"], *edges]), _tag("p", _KEY, "quiet")]
            if edges
            else []
        ),
        *([_tag("h2", "Notes"), _list(fit.notes)] if fit.notes else []),
    ]


def _domains(fit: FitRecord) -> list[str]:
    parts = []
    if len(fit.measurement.indices) > 1 and len(fit.edges):
        parts += [_tag("h2", "Effects by domain"), _picture(plots.by_domain(fit), "Each edge's effect in each domain")]
        parts += [_table([[" ".join(row[:3]), *row[3:]] for row in summary.domain_rows(fit)])]
    if rows := summary.alignment_rows(fit):
        parts += [_tag("h2", "Alignment"), _table(rows)]
    return parts


def _resampling(result: BootstrapRecord | None) -> list[str]:
    if result is None:
        return []
    parts = [
        _tag("h2", summary.bootstrap_headline(result)),
        _picture(plots.frequency_bars(result.frequencies), "Edge frequencies"),
    ]
    for title, rows in summary.bootstrap_tables(result).items():
        parts += [_tag("h3", title), _table(rows)]
    return [*parts, _list(result.notes)]


def _checks(fit: FitRecord) -> list[str]:
    rows = [[c.check, "passed" if c.passed else "failed", c.finding] for c in fit.workings.diagnostics.itertuples()]
    return [
        _tag("h2", "Checks"),
        _table([["Assumption", "Result", "Finding"], *rows]),
        _picture(plots.quantiles(fit), "Normal Q-Q plots of the disturbances"),
        _tag("p", "Points that leave the line are good news: arrows are read from non-Gaussian disturbances.", "quiet"),
    ]


def _measurement(fit: FitRecord) -> list[str]:
    parts = [_tag("h2", "Measurement model"), _table(summary.index_rows(fit))]
    if fit.measurement.invariance is not None:
        rows, verdict = summary.invariance_rows(fit.measurement.invariance)
        parts += [_tag("h3", "Invariance"), _table(rows), _tag("p", verdict)]
    return [*parts, _tag("h3", "Standardised loadings"), _table(summary.loading_rows(fit))]


def _record(fit: FitRecord) -> list[str]:
    model = (
        fit.workings.syntax
        if isinstance(fit.workings.syntax, str)
        else "\n\n".join(f"# {label}\n{text}" for label, text in fit.workings.syntax.items())
    )
    options = ", ".join(f"{name}={value!r}" for name, value in fit.options.items() if value not in (None, []))
    versions = ", ".join(f"{name} {version}" for name, version in fit.versions.items())
    return [
        _tag("h2", "How this fit was made"),
        _tag("pre", model),
        _tag("p", options, "quiet"),
        _tag("p", versions, "quiet"),
    ]
