"""Text summaries, laid out like lavaan's.

A `*_rows` function gives a table's cells, header first, which the HTML report uses too. A `*_lines` function lays them
out as text, and gives no lines where the fit has nothing for that section.
"""

from __future__ import annotations

from typing import Any

import pandas as pd

from pylina.base.errors import counted
from pylina.output import narrative
from pylina.output.text import Text, edge_name, edge_sign, estimate, number, p_value, paragraphs, table
from pylina.results.comparison import ComparisonRecord
from pylina.results.factors import FactorsRecord
from pylina.results.fit import FitRecord
from pylina.results.resampling import BootstrapRecord

_MOST_DOMAIN_COLUMNS = 6
_CFI_DROP = 0.01  # the customary limit for metric invariance
_RARE = 0.1  # as a share of the resamples
_ESTIMATORS = {"WLSMV": "WLSMV, scaled indices"}
# Of a comparison's graphs: the column, its title and its digits.
_GRAPH_COLUMNS = (
    ("chisq", "Chi-square", 1),
    ("df", "df", 0),
    ("cfi", "CFI", 3),
    ("rmsea", "RMSEA", 3),
    ("srmr", "SRMR", 3),
    ("bic", "BIC", 1),
    ("gap", "Score gap", 1),
)


def summarise(fit: FitRecord, defined: pd.DataFrame | None) -> str:
    failed = narrative.checks(fit, passed=False).itertuples()
    sections = {
        "What Would Settle the Open Directions": paragraphs(narrative.next_steps(fit)),
        "Failed Checks": paragraphs(f"{check.check}: {check.finding} {check.advice}" for check in failed),
        "Causal Graph (standardised)": _edge_lines(fit.edges),
        "Lagged Effects (standardised)": _edge_lines(fit.lagged_edges),
        "Defined Parameters": [] if defined is None else table(defined_rows(defined)),
        "Effects by Domain": _domain_lines(fit),
        "Alignment": _alignment_lines(fit),
        "Data and Method": table(overview(fit)),
        "Measurement Model Fit": _fit_index_lines(fit),
        "Measurement Invariance": _invariance_lines(fit),
        "Latent Variables (standardised)": _loading_lines(fit),
        "Notes": paragraphs(fit.notes),
    }
    return _with_sections([narrative.headline(fit), "", *paragraphs(narrative.findings(fit))], sections)


def _with_sections(opening: list[str], sections: dict[str, list[str]]) -> str:
    """The opening lines, and then each section that is not empty, under its title."""
    lines = list(opening)
    for title, body in sections.items():
        if body:
            lines += ["", f"{title}:", "", *body]
    return Text("\n".join(lines))


def overview(fit: FitRecord) -> list[tuple[str, str]]:
    """The method and the size of the problem, as (name, value)."""
    indices = fit.measurement.indices
    used = int(indices["n"].sum())
    covariates = len(fit.adjacency) - fit.loadings.shape[1]
    rows = [
        ("Method", f"{'MD-LiNA' if len(indices) > 1 else 'LiNA'}, {fit.options['method']}"),
        ("CFA engine", f"lavaan {fit.versions['lavaan']}" if fit.engine == "lavaan" else "native"),
        ("CFA estimator", _ESTIMATORS.get(fit.measurement.estimator, fit.measurement.estimator)),
        ("Number of observations", f"{used} of {len(fit.scores)}" if used < len(fit.scores) else str(used)),
        ("Number of factors", str(fit.loadings.shape[1])),
    ]
    if covariates:
        rows.append(("Number of covariates", str(covariates)))
    if len(indices) > 1:
        rows.append(("Number of domains", str(len(indices))))
    return rows


def edge_rows(edges: pd.DataFrame, digits: int = 3) -> tuple[list[list[str]], list[str]]:
    """The table, and the reasons that its numbers in brackets stand for."""
    reasons = list(dict.fromkeys(edges["reason"][edges["reason"] != ""]))
    rows = [["Edge", "Estimate", "SE", "Link", "Direction"]]
    for edge in edges.itertuples():
        label = f"{edge.direction}, by {edge.basis}" if edge.basis else edge.direction
        label += f" [{reasons.index(edge.reason) + 1}]" if edge.reason else ""
        name = edge_name(edge) + (f" (lag {edge.lag})" if "lag" in edges else "")
        rows.append([name, estimate(edge, digits), number(edge.se, digits), edge.link, label])
    return rows, reasons


def edge_key(edges: pd.DataFrame) -> str:
    """Sentences that explain the signs which occur in these edges."""
    meanings = {
        "--": "In a -- b the direction is open. The estimate guesses that a affects b: do not read it as causal.",
        "<->": "In a <-> b the estimate is the correlation of what their causes leave unexplained.",
    }
    signs = {edge_sign(edge) for edge in edges.itertuples()}
    sentences = [meaning for sign, meaning in meanings.items() if sign in signs]
    if edges["improper"].any():
        sentences.append("An estimate with † rests on an improper CFA; do not interpret it.")
    return " ".join(sentences)


def _edge_lines(edges: pd.DataFrame) -> list[str]:
    if edges.empty:
        return []
    rows, reasons = edge_rows(edges)
    notes = [line for k, reason in enumerate(reasons) for line in paragraphs([reason], f"  [{k + 1}] ", "      ")]
    notes += paragraphs([edge_key(edges)], "  ", "  ")
    lines = table(rows, left=(0, 3, 4))
    return [*lines, "", *notes] if notes else lines


def defined_rows(defined: pd.DataFrame) -> list[list[str]]:
    """The parameters that ':=' defines."""
    rows = [[row.label, estimate(row), number(row.se), number(row.standardised)] for row in defined.itertuples()]
    return [["", "Estimate", "Std.Err", "Standardised"], *rows]


def _domain_lines(fit: FitRecord) -> list[str]:
    return table(domain_rows(fit)) if len(fit.measurement.indices) > 1 and len(fit.edges) else []


def domain_rows(fit: FitRecord) -> list[list[str]]:
    """Each edge's estimate in each domain, or its range where the domains are too many for a column each."""
    labels = list(fit.measurement.indices.index)
    column_each = len(labels) <= _MOST_DOMAIN_COLUMNS
    rows = [
        ["Edge", *(map(fit.workings.name_of, labels) if column_each else ["Lowest", "Median", "Highest"]), "p (equal)"]
    ]
    estimates = dict(iter(fit.domain_edges.set_index("domain").groupby(["cause", "effect"])["estimate"]))
    for edge in fit.edges.itertuples():
        by_domain = estimates[edge.cause, edge.effect]
        values = by_domain.reindex(labels) if column_each else by_domain.quantile([0, 0.5, 1])
        rows.append([edge_name(edge), *map(number, values), p_value(edge.p_heterogeneity)])
    return rows


def alignment_rows(fit: FitRecord) -> list[list[str]]:
    """The factors that were matched across domains other than by name."""
    signs, how_matched = fit.alignment.iloc[:, :-2], fit.alignment.iloc[:, -2:]
    rows = []
    for k, (domain, factor) in enumerate(signs.index):
        matched_by, tied_with = how_matched.iloc[k]
        if matched_by in ("items", "graph"):
            weights = signs.iloc[k].to_numpy()
            shared = signs.columns[abs(weights).argmax()] + (" (reversed)" if weights.sum() < 0 else "")
            rows.append([fit.workings.name_of(domain), factor, shared, matched_by, tied_with])
    return [["Domain", "Factor", "Shared factor", "Matched by", "Tied with"], *rows] if rows else []


def _alignment_lines(fit: FitRecord) -> list[str]:
    return table(rows, left=range(5)) if (rows := alignment_rows(fit)) else []


def _fit_index_rows(fit: FitRecord) -> list[list[str]]:
    indices = fit.measurement.indices
    rows = [["", "N", "Chi-square", "df", "p", "CFI", "TLI", "RMSEA", "SRMR"]]
    for cfa in indices.itertuples():
        values = [p_value(cfa.pvalue), *map(number, (cfa.cfi, cfa.tli, cfa.rmsea, cfa.srmr))]
        rows.append([fit.workings.name_of(cfa.Index), str(cfa.n), number(cfa.chisq, 2), str(cfa.df), *values])
    return rows if len(indices) > 1 else [row[1:] for row in rows]


def _fit_index_lines(fit: FitRecord) -> list[str]:
    return table(_fit_index_rows(fit), left=[0] if len(fit.measurement.indices) > 1 else [])


def invariance_rows(compared: pd.DataFrame) -> tuple[list[list[str]], str]:
    """The table of the configural and the metric model, and the verdict on them."""
    rows = [["", "Chi-square", "df", "CFI", "RMSEA", "p (change)"]]
    rows += [
        [
            model.Index,
            number(model.chisq),
            str(model.df),
            number(model.cfi),
            number(model.rmsea),
            p_value(model.pvalue_change),
        ]
        for model in compared.itertuples()
    ]
    configural, metric = compared.iloc[0], compared.iloc[1]
    # In a large sample the test alone rejects differences too small to matter.
    if metric["pvalue_change"] < 0.05 and configural["cfi"] - metric["cfi"] > _CFI_DROP:
        verdict = "The loadings differ between domains. The graph allows for that, but compare the effects with care."
        return rows, verdict
    return rows, "Equal loadings fit about as well, so the domains' effects can be compared."


def _invariance_lines(fit: FitRecord) -> list[str]:
    if fit.measurement.invariance is None:
        return []
    rows, verdict = invariance_rows(fit.measurement.invariance)
    if fit.measurement.estimator != "ML":
        verdict += " This test treats the answers as continuous."
    return [*table(rows), "", *paragraphs([verdict], "  ", "  ")]


def loading_rows(fit: FitRecord) -> list[list[str]]:
    """Per factor, a row of reliabilities and then a row per item. Several domains give their mean and range."""
    several = len(fit.measurement.indices) > 1
    rows = [["", *(["Mean", "Lowest", "Highest"] if several else ["Loading"]), "Omega", "Items"]]
    omega = fit.measurement.reliability["omega"].groupby(level="factor").mean()
    for factor, column in fit.loadings.items():
        rows.append([f"{factor} =~", *[""] * (len(rows[0]) - 3), number(omega[factor]), _item_treatments(fit, factor)])
        for item, values in column[column.fillna(0) != 0].groupby(level="item", sort=False):
            statistics = [values.mean(), values.min(), values.max()] if several else [values.mean()]
            rows.append([f"  {item}", *map(number, statistics), "", ""])
    return rows


def _item_treatments(fit: FitRecord, factor: str) -> str:
    """How a factor's items were treated, in any domain."""
    if fit.measurement.items is None:
        return "continuous"
    items = fit.measurement.items[fit.loadings[factor].fillna(0).to_numpy() != 0]
    kinds = []
    for kind, answers in items.groupby("treatment")["answers"]:
        counts = " to ".join(map(str, sorted({answers.min(), answers.max()})))
        kinds.append(f"graded, {counts} answers" if kind == "graded" else str(kind))
    return "; ".join(kinds)


def _loading_lines(fit: FitRecord) -> list[str]:
    rows = loading_rows(fit)
    return table(rows, left=(0, len(rows[0]) - 1))


def frequent_edges(frequencies: pd.DataFrame) -> pd.DataFrame:
    """The edges of the fit, and any others that are not rare in the resamples."""
    return frequencies[frequencies["in_fit"] | (frequencies["absent"] <= 1 - _RARE)]


def bootstrap_tables(result: BootstrapRecord) -> dict[str, list[list[str]]]:
    """The rows of each table that has any, by title."""
    rows = [
        [
            edge_name(edge),
            *(f"{share:.0%}" for share in (1 - edge.absent, edge.present, edge.reversed, edge.absent)),
            "yes" if edge.in_fit else "no",
        ]
        for edge in frequent_edges(result.frequencies).itertuples()
    ]
    tables = {"Edge Frequencies": [["", "Linked", "Present", "Reversed", "Absent", "In the fit"], *rows]}
    for title, effects in (("Direct", result.direct_effects), ("Total", result.total_effects)):
        rows = [
            [edge_name(edge), estimate(edge), *map(number, (edge.lower, edge.upper))] for edge in effects.itertuples()
        ]
        tables[f"{title} Effects ({result.level * 100:g}% intervals)"] = [["", "Estimate", "Lower", "Upper"], *rows]
    if result.effects is not None:
        rows = [
            [edge.label or edge_name(edge), edge.kind, *map(number, (edge.estimate, edge.lower, edge.upper))]
            for edge in result.effects.itertuples()
            if edge.standardised and edge.kind in ("indirect", "defined")
        ]
        tables["Indirect and Defined Effects"] = [["", "Kind", "Estimate", "Lower", "Upper"], *rows]
    return {title: rows for title, rows in tables.items() if len(rows) > 1}


def bootstrap_headline(result: BootstrapRecord) -> str:
    return f"Bootstrap: {result.n} resamples, {result.failed} failed"


def summarise_bootstrap(result: BootstrapRecord) -> str:
    sections = {title: table(rows) for title, rows in bootstrap_tables(result).items()}
    return _with_sections([bootstrap_headline(result)], {**sections, "Notes": paragraphs(result.notes)})


def summarise_factors(result: FactorsRecord) -> str:
    """lavaan syntax with all else in comments, so that the text can be saved as a model file."""
    lines = [f"# {counted(len(result.clusters), 'factor')} found"]
    if isinstance(result.model, dict):
        for label, syntax in result.model.items():
            lines += [*paragraphs([f"Domain {label}:"], "# ", "# "), *syntax.splitlines()]
    else:
        lines += result.model.splitlines()
    remarks = [*(f"Unassigned: {item}, as {reason}." for item, reason in result.unassigned.items()), *result.notes]
    return Text("\n".join([*lines, *paragraphs(remarks, "# ", "#   ")]))


def _path_name(path: Any) -> str:
    """A link that the theory misses has no claimed direction, and so no head."""
    return f"{path.cause} {'--' if path.verdict == 'missing' else '->'} {path.effect}"


def summarise_comparison(result: ComparisonRecord) -> str:
    sections = {}
    for name, paths in result.paths.groupby("theory", sort=False):
        rows = [[_path_name(path), number(path.estimate), path.verdict, path.reason] for path in paths.itertuples()]
        sections[f"Paths of '{name}'"] = table([["", "Estimate", "Verdict", "Evidence"], *rows], left=(0, 2, 3))
    sections["Graphs"] = table(_graph_rows(result.graphs))
    counts = result.paths["verdict"].value_counts(sort=False)
    opening = f"Paths: {', '.join(f'{count} {verdict}' for verdict, count in counts.items()) or 'none'}"
    return _with_sections([opening], {**sections, "Notes": paragraphs(result.notes)})


def _graph_rows(graphs: pd.DataFrame) -> list[list[str]]:
    """The fit indices of each compared graph."""
    columns = [(column, title, digits) for column, title, digits in _GRAPH_COLUMNS if column in graphs]
    rows = [["", *(title for _, title, _ in columns)]]
    for name, indices in graphs.iterrows():
        rows.append([name, *(number(indices[column], digits) for column, _, digits in columns)])
    return rows
