"""Text summaries, laid out like lavaan's."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pylina.base.errors import counted
from pylina.output.text import Text, estimate, number, paragraphs, table
from pylina.results.comparison import ComparisonRecord
from pylina.results.factors import FactorsRecord
from pylina.results.fit import FitRecord
from pylina.results.resampling import BootstrapRecord

_ARROWS = {"supported": "->", "undetermined": "-?>", "assumed": "->"}
_MOST_DOMAIN_COLUMNS = 6
_CFI_DROP = 0.01  # the customary limit for metric invariance
_RARE = 0.1
_ESTIMATORS = {"WLSMV": "WLSMV, scaled indices"}


def summarise(fit: FitRecord, defined: pd.DataFrame | None) -> str:
    sections = {
        "Failed Checks": paragraphs(f"{c.check}: {c.finding} {c.advice}" for c in failed_checks(fit).itertuples()),
        "Causal Graph (standardised)": _graph(fit),
        "Lagged Effects (standardised)": _lagged(fit),
        "Defined Parameters": [] if defined is None else table(defined_rows(defined)),
        "Effects by Domain": _effects_by_domain(fit),
        "Alignment": _alignment(fit),
        "Measurement Model Fit": _indices(fit),
        "Measurement Invariance": _invariance(fit),
        "Latent Variables (standardised)": _loadings(fit),
        "Notes": paragraphs(fit.notes),
    }
    return _joined([headline(fit), "", *table(overview(fit))], sections)


def _joined(opening: list[str], sections: dict[str, list[str]]) -> str:
    return Text(
        "\n".join(
            [*opening, *(line for title, lines in sections.items() if lines for line in ["", f"{title}:", "", *lines])]
        )
    )


def failed_checks(fit: FitRecord) -> pd.DataFrame:
    return fit.workings.diagnostics[~fit.workings.diagnostics["passed"]]


def headline(fit: FitRecord) -> str:
    counts = fit.edges["direction"].value_counts()
    kinds = ", ".join(f"{counts[kind]} {kind}" for kind in _ARROWS if kind in counts)
    found = f"pylina {fit.versions['pylina']} found {counted(len(fit.edges), 'edge')}"
    return f"{found}: {kinds}" if kinds else found


def overview(fit: FitRecord) -> list[tuple[str, str]]:
    indices, used = fit.measurement.indices, int(fit.measurement.indices["n"].sum())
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


def _arrow(edge: Any) -> str:
    return "<->" if edge.confounded else _ARROWS[edge.direction]


def _graph(fit: FitRecord) -> list[str]:
    if fit.edges.empty:
        return ["  No edge was found: the factors look unrelated."]
    reasons = list(dict.fromkeys(fit.edges["reason"][fit.edges["reason"] != ""]))
    rows = [["", "", "", "Estimate", "Std.Err", "Link", "Direction"]]
    for edge in fit.edges.itertuples():
        label = f"{edge.direction}, by {edge.basis}" if edge.basis else edge.direction
        label += f" [{reasons.index(edge.reason) + 1}]" if edge.reason else ""
        rows.append([edge.cause, _arrow(edge), edge.effect, estimate(edge), number(edge.se), edge.link, label])
    lines = [*table(rows, left=(0, 1, 2, 5, 6)), ""]
    for k, reason in enumerate(reasons):
        lines += paragraphs([reason], f"  [{k + 1}] ", "      ")
    if reasons:
        lines.append("")
    closing = f"Causal order: {', '.join(fit.causal_order)}."
    if "undetermined" in set(fit.edges["direction"]):
        closing += " An undetermined arrow (-?>) is a best guess; do not read it as causal."
    if fit.edges["improper"].any():
        closing += " An estimate with † rests on an improper CFA; do not interpret it."
    return lines + paragraphs([closing], "  ", "  ")


def _lagged(fit: FitRecord) -> list[str]:
    rows = [
        [e.cause, _arrow(e), e.effect, e.lag, estimate(e), number(e.se), e.direction]
        for e in fit.lagged_edges.itertuples()
    ]
    return table([["", "", "", "Lag", "Estimate", "Std.Err", "Direction"], *rows], left=(0, 1, 2, 6)) if rows else []


def defined_rows(defined: pd.DataFrame) -> list[list[str]]:
    rows = [[e.label, estimate(e), number(e.se), number(e.standardised)] for e in defined.itertuples()]
    return [["", "Estimate", "Std.Err", "Standardised"], *rows]


def _effects_by_domain(fit: FitRecord) -> list[str]:
    return table(domain_rows(fit), left=(0, 1, 2)) if len(fit.measurement.indices) > 1 and len(fit.edges) else []


def domain_rows(fit: FitRecord) -> list[list[str]]:
    labels = list(fit.measurement.indices.index)
    wide = len(labels) <= _MOST_DOMAIN_COLUMNS
    rows = [["", "", "", *(map(fit.workings.name_of, labels) if wide else ["Lowest", "Median", "Highest"]), "P(equal)"]]
    estimates = dict(iter(fit.domain_edges.set_index("domain").groupby(["cause", "effect"])["estimate"]))
    for edge in fit.edges.itertuples():
        own = estimates[edge.cause, edge.effect]
        values = own.reindex(labels) if wide else own.quantile([0, 0.5, 1])
        rows.append([edge.cause, _arrow(edge), edge.effect, *map(number, values), number(edge.p_heterogeneity)])
    return rows


def alignment_rows(fit: FitRecord) -> list[list[str]]:
    """The matches that a name did not make."""
    weights, rows = fit.alignment.iloc[:, :-2], []
    for (domain, factor), (how, tied), own in zip(
        weights.index, fit.alignment.iloc[:, -2:].to_numpy(), weights.to_numpy(), strict=True
    ):
        if how in ("items", "graph"):
            shared = weights.columns[abs(own).argmax()] + (" (reversed)" if own.sum() < 0 else "")
            rows.append([fit.workings.name_of(domain), factor, shared, how, tied])
    return [["Domain", "Factor", "Shared factor", "Matched by", "Tied with"], *rows] if rows else []


def _alignment(fit: FitRecord) -> list[str]:
    return table(rows, left=range(5)) if (rows := alignment_rows(fit)) else []


def index_rows(fit: FitRecord) -> list[list[str]]:
    indices = fit.measurement.indices
    rows = [["", "N", "Chi-square", "df", "P-value", "CFI", "TLI", "RMSEA", "SRMR"]]
    for own in indices.itertuples():
        values = map(number, (own.pvalue, own.cfi, own.tli, own.rmsea, own.srmr))
        rows.append([fit.workings.name_of(own.Index), str(own.n), number(own.chisq), str(own.df), *values])
    return rows if len(indices) > 1 else [row[1:] for row in rows]


def _indices(fit: FitRecord) -> list[str]:
    return table(index_rows(fit), left=[0] if len(fit.measurement.indices) > 1 else [])


def invariance_rows(compared: pd.DataFrame) -> tuple[list[list[str]], str]:
    """The table, and what it comes to."""
    rows = [["", "Chi-square", "df", "CFI", "RMSEA", "P(change)"]]
    rows += [
        [m.Index, number(m.chisq), str(m.df), number(m.cfi), number(m.rmsea), number(m.pvalue_change)]
        for m in compared.itertuples()
    ]
    if compared["pvalue_change"].iloc[1] < 0.05 and compared["cfi"].iloc[0] - compared["cfi"].iloc[1] > _CFI_DROP:
        return (
            rows,
            "The loadings differ between domains. The graph allows for that, but compare the effects with care.",
        )
    return rows, "Equal loadings fit about as well, so the domains' effects can be compared."


def _invariance(fit: FitRecord) -> list[str]:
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
        rows.append([f"{factor} =~", *[""] * (len(rows[0]) - 3), number(omega[factor]), treatment(fit, factor)])
        for item, values in column[column.fillna(0) != 0].groupby(level="item", sort=False):
            rows.append(
                [f"  {item}", *map(number, [values.mean(), values.min(), values.max()][: 3 if several else 1]), "", ""]
            )
    return rows


def treatment(fit: FitRecord, factor: str) -> str:
    """How a factor's items were treated, in any domain."""
    if fit.measurement.items is None:
        return "continuous"
    own = fit.measurement.items[fit.loadings[factor].fillna(0).to_numpy() != 0]
    kinds = []
    for kind, answers in own.groupby("treatment")["answers"]:
        counts = " to ".join(map(str, sorted({answers.min(), answers.max()})))
        kinds.append(f"graded, {counts} answers" if kind == "graded" else str(kind))
    return "; ".join(kinds)


def _loadings(fit: FitRecord) -> list[str]:
    rows = loading_rows(fit)
    return table(rows, left=(0, len(rows[0]) - 1))


def worth_showing(frequencies: pd.DataFrame) -> pd.DataFrame:
    return frequencies[frequencies["in_fit"] | (frequencies["absent"] <= 1 - _RARE)]


def bootstrap_tables(result: BootstrapRecord) -> dict[str, list[list[str]]]:
    rows = [
        [
            f"{e.cause} -> {e.effect}",
            *(f"{share:.0%}" for share in (1 - e.absent, e.present, e.reversed, e.absent)),
            "yes" if e.in_fit else "no",
        ]
        for e in worth_showing(result.frequencies).itertuples()
    ]
    tables = {"Edge Frequencies": [["", "Linked", "Present", "Reversed", "Absent", "In the fit"], *rows]}
    for title, effects in (("Direct", result.direct_effects), ("Total", result.total_effects)):
        rows = [
            [f"{e.cause} -> {e.effect}", estimate(e), *map(number, (e.lower, e.upper))] for e in effects.itertuples()
        ]
        tables[f"{title} Effects ({result.level * 100:g}% intervals)"] = [["", "Estimate", "Lower", "Upper"], *rows]
    return {title: rows for title, rows in tables.items() if len(rows) > 1}


def bootstrap_headline(result: BootstrapRecord) -> str:
    return f"Bootstrap: {result.n} resamples, {result.failed} failed"


def summarise_bootstrap(result: BootstrapRecord) -> str:
    sections = {title: table(rows) for title, rows in bootstrap_tables(result).items()}
    return _joined([bootstrap_headline(result)], {**sections, "Notes": paragraphs(result.notes)})


def summarise_factors(found: FactorsRecord) -> str:
    lines = [f"# {counted(len(found.clusters), 'factor')} found"]
    if isinstance(found.model, dict):
        for label, syntax in found.model.items():
            lines += [*paragraphs([f"Domain {label}:"], "# ", "# "), *syntax.splitlines()]
    else:
        lines += found.model.splitlines()
    remarks = [*(f"Unassigned: {item}, as {reason}." for item, reason in found.unassigned.items()), *found.notes]
    return Text("\n".join([*lines, *paragraphs(remarks, "# ", "#   ")]))


def summarise_comparison(result: ComparisonRecord) -> str:
    sections = {}
    for name, paths in result.paths.groupby("theory", sort=False):
        rows = [[f"{e.cause} -> {e.effect}", number(e.estimate), e.verdict, e.reason] for e in paths.itertuples()]
        sections[f"Paths of '{name}'"] = table([["", "Estimate", "Verdict", "Evidence"], *rows], left=(0, 2, 3))
    shown = {"chisq": ("Chi-square", 1), "df": ("df", 0), "cfi": ("CFI", 3), "rmsea": ("RMSEA", 3), "srmr": ("SRMR", 3)}
    shown = {
        name: own
        for name, own in {**shown, "bic": ("BIC", 1), "gap": ("Score gap", 1)}.items()
        if name in result.graphs
    }
    rows = [
        [name, *(number(own[k], digits) for k, (_, digits) in shown.items())] for name, own in result.graphs.iterrows()
    ]
    sections["Graphs"] = table([["", *(title for title, _ in shown.values())], *rows])
    counts = result.paths["verdict"].value_counts(sort=False)
    opening = f"Paths: {', '.join(f'{count} {verdict}' for verdict, count in counts.items()) or 'none'}"
    return _joined([opening], {**sections, "Notes": paragraphs(result.notes)})
