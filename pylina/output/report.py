"""The HTML report, and the view in a notebook. The template escapes every piece of text."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from pylina.base.errors import listed
from pylina.base.types import FilePath
from pylina.output import bootstrap_summary, heterogeneity, methods_paragraph, narrative, printed, summary
from pylina.output.drawing import content, fonts, plots
from pylina.output.panel import panel_sentences
from pylina.output.panel import printed_tables as panel_tables
from pylina.output.plot_options import PlotOptions
from pylina.output.text import decimal, number, p_value, typeset
from pylina.output.writing import atomic
from pylina.results import open_links
from pylina.results.fit import FitRecord
from pylina.results.panel import PanelTables
from pylina.results.resampling import BootstrapRecord

_MOST_FIT_ROWS = 12  # groups that each get a row of fit indices
_WORST_FITS = 3
_NUMERIC = re.compile(r"[-\u2212<\[\]\d., %†‡]*( to [-\u2212\d.]+)?")


@dataclass(frozen=True)
class Table:
    title: str
    rows: Sequence[Sequence[str]]  # the first is the header
    note: str = ""

    @property
    def is_text(self) -> list[bool]:
        """Per column, whether it holds more than numbers, and so is set flush left."""
        return [not all(_NUMERIC.fullmatch(row[k]) for row in self.rows[1:]) for k in range(len(self.rows[0]))]


@dataclass(frozen=True)
class Picture:
    title: str
    source: str  # a data URI, so that the page needs no other file
    note: str = ""


def write_report(
    fit: FitRecord,
    path: FilePath,
    bootstrap: BootstrapRecord | None,
    effects: pd.DataFrame | None,
    measures: pd.DataFrame,
) -> None:
    if fit.panel is None:
        paragraph = methods_paragraph.paragraph(fit, bootstrap)
        references = methods_paragraph.references(paragraph)
    else:
        paragraph = panel_sentences.methods(fit, fit.panel, bootstrap)
        references = panel_sentences.references(paragraph)
    syntax = fit.workings.syntax
    if not isinstance(syntax, str):
        syntax = "\n\n".join(f"# {domain}\n{text}" for domain, text in syntax.items())
    with fonts.covering([*fit.causal_order, *plots.domain_texts(fit)]):
        page = _rendered(
            fit,
            is_page=True,
            sections={
                "Defined parameters": _defined_section(effects),
                "Groups": _domain_section(fit),
                "Bootstrap": _bootstrap_section(bootstrap),
                "Measurement and fit": _measurement_section(fit, measures),
                "Checks that passed": _checks_section(fit),
            },
            methods=paragraph,
            references=references,
            notes=[*summary.short_notes(fit), *(bootstrap_summary.notes(bootstrap) if bootstrap else ())],
            model=syntax,
            options=", ".join(f"{name}={value!r}" for name, value in fit.options.items() if value not in (None, [])),
            versions=", ".join(f"{name} {version}" for name, version in fit.versions.items()),
        )
    with atomic(path) as stream:
        stream.write(page.encode())


def notebook_view(fit: FitRecord) -> str:
    """The opening of the report, as a fragment of HTML."""
    with fonts.covering(fit.causal_order):
        return _rendered(fit, is_page=False, notes=summary.short_notes(fit))


def _rendered(fit: FitRecord, **parts: Any) -> str:
    """The template, filled with what the page and the notebook view share, and with `parts`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pylina.output", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["typeset"] = typeset
    return environment.get_template("report.html").render(
        **(_opening(fit) if fit.panel is None else _panel_opening(fit, fit.panel)),
        failed=list(narrative.checks(fit, passed=False).itertuples()),
        **parts,
    )


def _opening(fit: FitRecord) -> dict[str, Any]:
    return {
        "headline": narrative.headline(fit),
        "overview": summary.overview(fit),
        "findings": narrative.findings(fit),
        "graph": _graph_section(fit),
        "next_steps": narrative.next_steps(fit),
    }


def _panel_opening(fit: FitRecord, panel: PanelTables) -> dict[str, Any]:
    diagram = _picture(f"The {panel.kind}", plots.wave_diagram(fit, panel, PlotOptions()))
    return {
        "headline": panel_sentences.headline(fit, panel),
        "overview": panel_sentences.overview(fit, panel),
        "findings": panel_sentences.findings(fit, panel),
        "graph": [diagram, *_titled(panel_tables.effects(fit, panel))],
        "next_steps": [],
    }


def _titled(tables: dict[str, bootstrap_summary.KeyedTable]) -> list[Table]:
    return [Table(title.capitalize(), part.rows, part.key) for title, part in tables.items()]


def _picture(title: str, figure: Figure, note: str = "") -> Picture:
    stream = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "pylina"}):  # with no date either, the same fit gives the same page
        figure.savefig(stream, format="svg", metadata={"Date": None})
    return Picture(title, "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode(), note)


def _graph_section(fit: FitRecord) -> list[Picture | Table]:
    figure = plots.path_diagram(content.of_fit(fit, items=False, guesses=False), PlotOptions())
    same_time = printed.edges(fit)
    note = "A number on an arrow is a standardised estimate. A line's width follows its number."
    parts: list[Picture | Table] = [_picture("Path diagram", figure, note)]
    by_title = {_kinds_of_number(same_time): same_time, "Standardised lagged effects": printed.lagged_edges(fit)}
    for title, edges in by_title.items():
        if len(edges):
            rows, reasons = summary.edge_rows(edges, 2)
            footnotes = [f"[{k}] {reason[0].upper()}{reason[1:]}." for k, reason in enumerate(reasons, start=1)]
            parts.append(Table(title, rows, " ".join([summary.edge_key(edges), *footnotes]).strip()))
    return parts


def _kinds_of_number(edges: pd.DataFrame) -> str:
    """What the `printed` edges hold, for a title."""
    if not edges["is_partial"].any():
        return "Standardised effects"
    return "Partial correlations" if edges["is_partial"].all() else "Standardised effects and partial correlations"


def _defined_section(defined: pd.DataFrame | None) -> list[Table]:
    return [] if defined is None else [Table("Estimates", summary.defined_rows(defined), summary.marks_key(defined))]


def _domain_section(fit: FitRecord) -> list[Picture | Table]:
    parts: list[Picture | Table] = []
    if len(fit.workings.domains) > 1 and (spreads := list(heterogeneity.spreads(fit).values())):
        edges = pd.DataFrame([spread.edge._asdict() for spread in spreads])
        note = (
            f"{summary.TAU_KEY} p tests that the number is the same in all groups. {summary.marks_key(edges)}".strip()
        )
        shrunk = "A group's number is shrunk towards the mean, the more so the less certain it is."
        is_shrunk = any(abs(fit.domain_edges["partial"] - fit.domain_edges["unshrunk_partial"]) > 0)
        forest = plots.effects_by_domain(fit, PlotOptions())
        parts.append(_picture("Each link in each group", forest, shrunk if is_shrunk else ""))
        parts.append(Table(f"{_kinds_of_number(edges)} by group", summary.domain_rows(fit, spreads), note))
    if rows := summary.alignment_rows(fit):
        parts.append(Table("Factors that were matched other than by name", rows))
    return parts


def _bootstrap_section(result: BootstrapRecord | None) -> list[Picture | Table]:
    if result is None:
        return []
    title = f"How often each edge was found. {bootstrap_summary.headline(result)}"
    return [_picture(title, plots.frequency_bars(result.frequencies)), *_titled(bootstrap_summary.tables(result))]


def _checks_section(fit: FitRecord) -> list[Picture | Table]:
    rows = [[row.check, row.finding] for row in narrative.checks(fit, passed=True).itertuples()]
    passed = Table("Assumptions that hold", [["Assumption", "Finding"], *rows])
    if fit.is_of_matrix or fit.panel is not None:
        return [passed]
    note = "Points that leave the line are good news: directions are read from disturbances that are not normal."
    if unsettled := open_links.unsettled_nodes(fit.edges):
        note += f" Those of {listed(sorted(unsettled))} take the best guess for each open link."
    picture = _picture("Normal Q-Q plots of the disturbances", plots.qq_plots(fit, PlotOptions()), note)
    return [passed, picture]


def _measurement_section(fit: FitRecord, measures: pd.DataFrame) -> list[Table]:
    if fit.panel is not None:
        return _titled(panel_tables.measurement(fit, fit.panel))
    parts = [_fit_table(fit, measures)]
    if fit.measurement.invariance is not None:
        parts.append(Table("Measurement invariance", *summary.invariance_rows(fit.measurement.invariance)))
    if (freed := fit.measurement.freed) is not None and len(freed):
        parts.append(_freed_table(fit, freed))
    if len(fit.measurement.indices) == 1:
        parts.append(_correlation_table(fit.measurement.correlations))
    loadings = [[cell.removesuffix(" =~") for cell in row] for row in summary.loading_rows(fit)]
    return [*parts, Table("Standardised loadings, and reliabilities", loadings, summary.omega_key(fit))]


def _freed_table(fit: FitRecord, freed: pd.DataFrame) -> Table:
    rows = [["Item", "Parameter", "Groups"]]
    for (item, parameter), domains in freed.groupby(["item", "parameter"], sort=False)["domain"]:
        rows.append([item, parameter, listed(map(fit.workings.name_of, domains))])
    return Table("Parameters that are a group's own", rows, "The groups share the rest of the measurement model.")


def _correlation_table(correlations: pd.DataFrame) -> Table:
    """The lower triangle, with numbered rows and columns, as journals print it."""
    rows = [["", *map(str, range(1, len(correlations)))]]
    for k, name in enumerate(correlations.index):
        blanks = [""] * (len(correlations) - k - 1)
        rows.append([f"{k + 1}. {name}", *map(decimal, correlations.iloc[k, :k]), *blanks])
    return Table("Correlations of the factors", rows)


def _fit_table(fit: FitRecord, measures: pd.DataFrame) -> Table:
    rows = [["Model", "χ²", "df", "p", "CFI", "TLI", "RMSEA", "90% CI", "SRMR"]]
    notes = ["The indices of the whole graph ignore that it was searched for."]
    if open_links.is_open(fit.edges).any():
        notes.append("They take the best guess for each open link.")
    estimator = fit.measurement.estimator
    if narrative.indices_are_of_centred_answers(fit):
        estimator = "ML"
        notes.append(narrative.CENTRED_INDICES_KEY)
    elif narrative.shares_ordinal_items(fit):
        notes.append(narrative.SHARED_INDICES_KEY)
    is_robust = "cfi_robust" in measures and measures["cfi_robust"].notna().all()
    if len(fit.measurement.indices) > _MOST_FIT_ROWS:
        notes.append(
            f"Of each model these are the {_WORST_FITS} groups with the highest RMSEA. fit_measures() has all."
        )
        measures = measures.sort_values("rmsea", ascending=False).groupby(level=0).head(_WORST_FITS).sort_index()
    for key, row in measures.iterrows():
        name = ", ".join(map(fit.workings.name_of, key if isinstance(key, tuple) else [key])).removesuffix(", all")
        indices = [decimal(row[index], 3) for index in ("cfi", "tli", "rmsea")]
        interval = f"[{decimal(row['rmsea_lower'], 3)}, {decimal(row['rmsea_upper'], 3)}]"
        test = [number(row["chisq"], 2), number(row["df"], 0), p_value(row["pvalue"])]
        rows.append([name, *test, *indices, interval, decimal(row["srmr"], 3)])
        if is_robust:
            robust = f"CFI = {decimal(row['cfi_robust'], 3)}, RMSEA = {decimal(row['rmsea_robust'], 3)}"
            notes.append(f"Robust (MLR), {name}: χ² = {number(row['chisq_scaled'], 2)}, {robust}.")
    return Table(f"Fit indices ({estimator})", rows, " ".join(notes))
