"""Text summaries, laid out like lavaan's."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pylina.base.errors import counted
from pylina.output import narrative
from pylina.output.text import Text, edge_name, estimate, number, p_value, paragraphs, sign, table
from pylina.results.comparison import ComparisonRecord
from pylina.results.factors import FactorsRecord
from pylina.results.fit import FitRecord
from pylina.results.resampling import BootstrapRecord

_MOST_DOMAIN_COLUMNS = 6
_CFI_DROP = 0.01  # the customary limit for metric invariance
_RARE = 0.1
_ESTIMATORS = {"WLSMV": "WLSMV, scaled indices"}


def summarise(fit: FitRecord, defined: pd.DataFrame | None) -> str:
    failed = narrative.checks(fit, passed=False).itertuples()
    sections = {
        "What Would Settle the Open Directions": paragraphs(narrative.next_steps(fit)),
        "Failed Checks": paragraphs(f"{c.check}: {c.finding} {c.advice}" for c in failed),
        "Causal Graph (standardised)": _edges(fit.edges),
        "Lagged Effects (standardised)": _edges(fit.lagged_edges),
        "Defined Parameters": [] if defined is None else table(defined_rows(defined)),
        "Effects by Domain": _effects_by_domain(fit),
        "Alignment": _alignment(fit),
        "Data and Method": table(overview(fit)),
        "Measurement Model Fit": _indices(fit),
        "Measurement Invariance": _invariance(fit),
        "Latent Variables (standardised)": _loadings(fit),
        "Notes": paragraphs(fit.notes),
    }
    return _joined([narrative.headline(fit), "", *paragraphs(narrative.findings(fit))], sections)


def _joined(opening: list[str], sections: dict[str, list[str]]) -> str:
    return Text(
        "\n".join(
            [*opening, *(line for title, lines in sections.items() if lines for line in ["", f"{title}:", "", *lines])]
        )
    )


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
    meanings = {
        "--": "In a -- b the direction is open. The estimate guesses that a affects b: do not read it as causal.",
        "<->": "In a <-> b the estimate is the correlation of what their causes leave unexplained.",
    }
    sentences = [meaning for mark, meaning in meanings.items() if any(sign(e) == mark for e in edges.itertuples())]
    if edges["improper"].any():
        sentences.append("An estimate with † rests on an improper CFA; do not interpret it.")
    return " ".join(sentences)


def _edges(edges: pd.DataFrame) -> list[str]:
    if edges.empty:
        return []
    rows, reasons = edge_rows(edges)
    notes = [line for k, reason in enumerate(reasons) for line in paragraphs([reason], f"  [{k + 1}] ", "      ")]
    notes += paragraphs([edge_key(edges)], "  ", "  ")
    return [*table(rows, left=(0, 3, 4)), *[""] * bool(notes), *notes]


def defined_rows(defined: pd.DataFrame) -> list[list[str]]:
    rows = [[e.label, estimate(e), number(e.se), number(e.standardised)] for e in defined.itertuples()]
    return [["", "Estimate", "Std.Err", "Standardised"], *rows]


def _effects_by_domain(fit: FitRecord) -> list[str]:
    return table(domain_rows(fit)) if len(fit.measurement.indices) > 1 and len(fit.edges) else []


def domain_rows(fit: FitRecord) -> list[list[str]]:
    labels = list(fit.measurement.indices.index)
    wide = len(labels) <= _MOST_DOMAIN_COLUMNS
    rows = [["Edge", *(map(fit.workings.name_of, labels) if wide else ["Lowest", "Median", "Highest"]), "p (equal)"]]
    estimates = dict(iter(fit.domain_edges.set_index("domain").groupby(["cause", "effect"])["estimate"]))
    for edge in fit.edges.itertuples():
        own = estimates[edge.cause, edge.effect]
        values = own.reindex(labels) if wide else own.quantile([0, 0.5, 1])
        rows.append([edge_name(edge), *map(number, values), p_value(edge.p_heterogeneity)])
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
    rows = [["", "N", "Chi-square", "df", "p", "CFI", "TLI", "RMSEA", "SRMR"]]
    for own in indices.itertuples():
        values = [p_value(own.pvalue), *map(number, (own.cfi, own.tli, own.rmsea, own.srmr))]
        rows.append([fit.workings.name_of(own.Index), str(own.n), number(own.chisq, 2), str(own.df), *values])
    return rows if len(indices) > 1 else [row[1:] for row in rows]


def _indices(fit: FitRecord) -> list[str]:
    return table(index_rows(fit), left=[0] if len(fit.measurement.indices) > 1 else [])


def invariance_rows(compared: pd.DataFrame) -> tuple[list[list[str]], str]:
    """The table, and what it comes to."""
    rows = [["", "Chi-square", "df", "CFI", "RMSEA", "p (change)"]]
    rows += [
        [m.Index, number(m.chisq), str(m.df), number(m.cfi), number(m.rmsea), p_value(m.pvalue_change)]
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
            edge_name(e),
            *(f"{share:.0%}" for share in (1 - e.absent, e.present, e.reversed, e.absent)),
            "yes" if e.in_fit else "no",
        ]
        for e in worth_showing(result.frequencies).itertuples()
    ]
    tables = {"Edge Frequencies": [["", "Linked", "Present", "Reversed", "Absent", "In the fit"], *rows]}
    for title, effects in (("Direct", result.direct_effects), ("Total", result.total_effects)):
        rows = [[edge_name(e), estimate(e), *map(number, (e.lower, e.upper))] for e in effects.itertuples()]
        tables[f"{title} Effects ({result.level * 100:g}% intervals)"] = [["", "Estimate", "Lower", "Upper"], *rows]
    if result.effects is not None:
        rows = [
            [e.label or edge_name(e), e.kind, *map(number, (e.estimate, e.lower, e.upper))]
            for e in result.effects.itertuples()
            if e.standardised and e.kind in ("indirect", "defined")
        ]
        tables["Indirect and Defined Effects"] = [["", "Kind", "Estimate", "Lower", "Upper"], *rows]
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


def _path_name(path: Any) -> str:
    return f"{path.cause} {'--' if path.verdict == 'missing' else '->'} {path.effect}"


def summarise_comparison(result: ComparisonRecord) -> str:
    sections = {}
    for name, paths in result.paths.groupby("theory", sort=False):
        rows = [[_path_name(e), number(e.estimate), e.verdict, e.reason] for e in paths.itertuples()]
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
