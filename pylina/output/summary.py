"""Text summaries, laid out like lavaan's.

A `*_rows` function gives a table's cells, header first, which the HTML report uses too. A `*_lines` function lays them
out as text, and gives no lines where the fit has nothing for that section.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pylina.base import notes
from pylina.base.errors import counted
from pylina.output import heterogeneity, narrative, printed
from pylina.output.text import PARTIAL, Text, edge_name, edge_sign, estimate, marks, number, p_value, paragraphs, table
from pylina.results.comparison import ComparisonRecord
from pylina.results.factors import FactorsRecord
from pylina.results.fit import FitRecord

_MOST_DOMAIN_COLUMNS = 6
_MOST_DOMAIN_ROWS = 6  # of a table in the summary. The report has them all
_LONGEST = 120  # lines
# How the titles start of the sections that a long summary can do without, the least important first.
_DETAILS = (
    *("Latent", "Measurement Invariance", "Measurement Model", "Alignment", "Tests of", "Data and", "What Would"),
    *("Lagged Effects by", "Effects by Domain", "Stable Differences", "Model Fit"),
)
_CFI_DROP = 0.01  # the customary limit for metric invariance
_FIRST_WITH_CENTRED_INDICES = (0, 3)  # the release
_ESTIMATORS = {"WLSMV": "WLSMV, scaled indices"}
PARTIAL_KEY = (
    f"{PARTIAL.capitalize()} is the correlation of the two given all the other nodes, free of measurement error. It "
    "rests on no direction, and is no effect."
)
TAU_KEY = "Tau is the standard deviation between the domains, beyond chance."
BLANK_KEY = "It is blank where the factors' correlations are impossible, or an earlier release did not store them."
_GAP_KEY = "Score gap is a graph's penalised log-likelihood less that of the found one. It can count skew too."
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
        "Causal Graph (standardised)": _edge_lines(printed.edges(fit)),
        "Lagged Effects (standardised)": _edge_lines(printed.lagged_edges(fit)),
        "Defined Parameters": [] if defined is None else keyed(table(defined_rows(defined)), marks_key(defined)),
        "Effects by Domain": _domain_lines(fit),
        "Alignment": _alignment_lines(fit),
        "Data and Method": table(overview(fit)),
        "Measurement Model Fit": _fit_index_lines(fit),
        "Measurement Invariance": _invariance_lines(fit),
        "Latent Variables (standardised)": _loading_lines(fit),
        "Notes": paragraphs(short_notes(fit)),
    }
    return of_fit(fit, [narrative.headline(fit), "", *paragraphs(narrative.findings(fit))], sections)


def of_fit(fit: FitRecord, opening: list[str], sections: dict[str, list[str]]) -> str:
    """Domains add sections and findings. Where that makes a summary too long, it leaves details to the report."""
    text, kept, left_out = with_sections(opening, sections), dict(sections), []
    details = [title for start in _DETAILS for title in sections if title.startswith(start) and sections[title]]
    while len(fit.workings.domains) > 1 and details and text.count("\n") + 1 >= _LONGEST:
        del kept[details[0]]
        left_out.append(details.pop(0).partition(" (")[0])
        text = with_sections(opening, {**kept, "Only in the Report": paragraphs(["; ".join(left_out)], "  ", "  ")})
    return text


def short_notes(fit: FitRecord) -> list[str]:
    """A fit of an earlier release has not merged its notes."""
    return [notes.abridged(note) for note in notes.merged(fit.notes, fit.workings.variables)]


def with_sections(opening: list[str], sections: dict[str, list[str]]) -> str:
    """The opening lines, and then each section that is not empty, under its title."""
    lines = list(opening)
    for title, body in sections.items():
        if body:
            lines += ["", f"{title}:", "", *body]
    return Text("\n".join(lines))


def keyed(lines: list[str], key: str) -> list[str]:
    """A table's lines, with its key below them if it has one."""
    return [*lines, "", *paragraphs([key], "  ", "  ")] if key else lines


def overview(fit: FitRecord) -> list[tuple[str, str]]:
    """The method and the size of the problem, as (name, value)."""
    indices = fit.measurement.indices
    used = int(indices["n"].sum())
    covariates = len(fit.adjacency) - fit.loadings.shape[1]
    rows = [
        ("Method", f"{'MD-LiNA' if len(indices) > 1 else 'LiNA'}, {fit.options['method']}"),
        ("CFA engine", _engine(fit)),
        ("CFA estimator", _estimator(fit)),
        ("Number of observations", f"{used} of {fit.input_rows}" if used < fit.input_rows else str(used)),
        ("Number of factors", str(fit.loadings.shape[1])),
    ]
    if (sets := len(fit.workings.domains[0].sets)) > 1:
        rows.append(("Number of imputations", str(sets)))
    if clusters := narrative.cluster_count(fit):
        rows.append((f"Number of {narrative.units(fit)}", str(clusters)))
    if covariates:
        rows.append(("Number of covariates", str(covariates)))
    if len(indices) > 1:
        rows.append(("Number of domains", str(len(indices))))
    return rows


def _engine(fit: FitRecord) -> str:
    if (share := narrative.lavaan_share(fit)) == 0:
        return "native"
    return f"lavaan {fit.versions['lavaan']}" + ("" if share == 1 else " and native")


def _estimator(fit: FitRecord) -> str:
    name = fit.measurement.estimator
    if narrative.shares_ordinal_items(fit):
        return "ML, graded response models"
    return name if _has_centred_indices(fit) else _ESTIMATORS.get(name, name)


def _has_centred_indices(fit: FitRecord) -> bool:
    return narrative.indices_are_of_centred_answers(fit) and narrative.release(fit) >= _FIRST_WITH_CENTRED_INDICES


def edge_rows(edges: pd.DataFrame, digits: int = 3) -> tuple[list[list[str]], list[str]]:
    """The table of `printed` edges, and the reasons that its numbers in brackets stand for."""
    reasons = list(dict.fromkeys(edges["reason"][edges["reason"] != ""]))
    titles = _size_titles(edges)
    rows = [["Edge", *titles.values(), "SE", "Link", "Direction"]]
    for edge in edges.itertuples():
        label = f"{edge.direction}, by {edge.basis}" if edge.basis else edge.direction
        label += f" [{reasons.index(edge.reason) + 1}]" if edge.reason else ""
        name = edge_name(edge) + (f" (lag {edge.lag})" if "lag" in edges else "")
        rows.append([name, *_size_cells(edge, titles, digits), number(edge.se, digits), edge.link, label])
    return rows, reasons


def _size_titles(edges: pd.DataFrame) -> dict[bool, str]:
    """By `is_partial`, the title of each kind of number that occurs. The two kinds never share a column."""
    titles = {False: "Estimate", True: PARTIAL.capitalize()}
    return {is_partial: title for is_partial, title in titles.items() if (edges["is_partial"] == is_partial).any()}


def _size_cells(edge: Any, titles: dict[bool, str], digits: int = 3) -> list[str]:
    return [estimate(edge, digits) if edge.is_partial == is_partial else "" for is_partial in titles]


def edge_key(edges: pd.DataFrame) -> str:
    """Sentences that explain the signs which occur in these edges."""
    links = edges[edges["is_partial"]]
    sentences = []
    if len(links):
        sentences.append(f"In a -- b the direction is open. {PARTIAL_KEY}")
    if links["estimate"].isna().any():
        sentences.append(BLANK_KEY)
    elif links["se"].isna().any():
        sentences.append("A fit of an earlier release has no standard error for it: fit again.")
    if any(edge_sign(edge) == "<->" for edge in edges.itertuples()):
        sentences.append("In a <-> b the estimate is the correlation of what their causes leave unexplained.")
    return " ".join([*sentences, marks_key(edges)]).strip()


def marks_key(effects: pd.DataFrame) -> str:
    """Sentences that explain the marks on these rows' estimates."""
    sentences = []
    if "improper" in effects and effects["improper"].any():
        sentences.append("An estimate with † rests on an improper CFA; do not interpret it.")
    if "settled" in effects and not effects["settled"].all():
        sentences.append(narrative.UNSETTLED_KEY)
    return " ".join(sentences)


def _edge_lines(edges: pd.DataFrame) -> list[str]:
    if edges.empty:
        return []
    rows, reasons = edge_rows(edges)
    key = [line for k, reason in enumerate(reasons) for line in paragraphs([reason], f"  [{k + 1}] ", "      ")]
    key += paragraphs([edge_key(edges)], "  ", "  ")
    width = len(rows[0])
    lines = table(rows, left=(0, width - 2, width - 1))
    return [*lines, "", *key] if key else lines


def defined_rows(defined: pd.DataFrame) -> list[list[str]]:
    """The parameters that ':=' defines."""
    rows = [
        [row.label, estimate(row), number(row.se), number(row.standardised) + marks(row)]
        for row in defined.itertuples()
    ]
    return [["", "Estimate", "Std.Err", "Standardised"], *rows]


def _domain_lines(fit: FitRecord) -> list[str]:
    """With many domains, only the edges that differ most."""
    if len(fit.workings.domains) == 1 or not (spreads := list(heterogeneity.spreads(fit).values())):
        return []
    key = TAU_KEY
    if len(fit.workings.domains) > _MOST_DOMAIN_COLUMNS and len(spreads) > _MOST_DOMAIN_ROWS:
        spreads = sorted(spreads, key=lambda spread: -np.nan_to_num(spread.tau))[:_MOST_DOMAIN_ROWS]
        key += " The report has the other edges too."
    if any(hasattr(spread.edge, "lag") for spread in spreads):
        key += " The lags are those of cross_lags, which keeps every slope, so they differ a little from those above."
    return keyed(table(domain_rows(fit, spreads)), key)


def domain_rows(fit: FitRecord, spreads: list[heterogeneity.Spread]) -> list[list[str]]:
    """Each edge's printed number in each domain, or its range where the domains are too many for a column each."""
    labels = [domain.label for domain in fit.workings.domains]
    column_each = len(labels) <= _MOST_DOMAIN_COLUMNS
    titles = map(fit.workings.name_of, labels) if column_each else ["Lowest", "Highest", "Prediction interval"]
    rows = [["Edge", *titles, "Tau", "p (Q test)"]]
    for spread in spreads:
        if column_each:
            cells = list(map(number, spread.domains.set_index("domain")["estimate"].reindex(labels)))
        else:
            cells = [*map(number, spread.observed), heterogeneity.span(spread.expected) if spread.expected else ""]
        rows.append(
            [f"{spread.name} {marks(spread.edge)}".strip(), *cells, number(spread.tau), p_value(spread.p_equal)]
        )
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
    if not (rows := alignment_rows(fit)):
        return []
    if len(fit.workings.domains) <= _MOST_DOMAIN_COLUMNS or len(rows) <= _MOST_DOMAIN_ROWS + 1:
        return table(rows, left=range(5))
    rest = f"The fit's alignment has {len(rows) - _MOST_DOMAIN_ROWS - 1} more."
    return keyed(table(rows[: _MOST_DOMAIN_ROWS + 1], left=range(5)), rest)


def _fit_index_rows(fit: FitRecord) -> list[list[str]]:
    indices = fit.measurement.indices
    rows = [["", "N", "Chi-square", "df", "p", "CFI", "TLI", "RMSEA", "SRMR"]]
    if len(indices) > _MOST_DOMAIN_ROWS:
        columns = [name for name in ("cfi", "tli", "rmsea", "srmr") if indices[name].notna().any()]
        rows = [["", "N", *map(str.upper, columns)]]
        for title, share in (("Lowest", 0), ("Median", 0.5), ("Highest", 1)):
            rows.append(
                [title, number(indices["n"].quantile(share), 0), *map(number, indices[columns].quantile(share))]
            )
        return rows
    for cfa in indices.itertuples():
        values = [p_value(cfa.pvalue), *map(number, (cfa.cfi, cfa.tli, cfa.rmsea, cfa.srmr))]
        rows.append([fit.workings.name_of(cfa.Index), str(cfa.n), number(cfa.chisq, 2), number(cfa.df, 0), *values])
    return rows if len(indices) > 1 else [row[1:] for row in rows]


def _fit_index_lines(fit: FitRecord) -> list[str]:
    lines = table(_fit_index_rows(fit), left=[0] if len(fit.measurement.indices) > 1 else [])
    if _has_centred_indices(fit):
        return keyed(lines, narrative.CENTRED_INDICES_KEY)
    return keyed(lines, narrative.SHARED_INDICES_KEY if narrative.shares_ordinal_items(fit) else "")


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
    if fit.measurement.estimator != "ML" or narrative.shares_ordinal_items(fit):
        verdict += " This test treats the answers as continuous."
    return [*table(rows), "", *paragraphs([verdict], "  ", "  ")]


def loading_rows(fit: FitRecord) -> list[list[str]]:
    """Per factor, a row of reliabilities and then a row per item. Several domains give their mean and range."""
    several = len(fit.measurement.indices) > 1
    loading_titles, omega_titles = ["Mean", "Lowest", "Highest"] if several else ["Loading"], _omega_titles(fit)
    rows = [["", *loading_titles, *omega_titles.values(), "Items"]]
    omegas = fit.measurement.reliability[list(omega_titles)].groupby(level="factor").mean()
    for factor, column in fit.loadings.items():
        reliabilities = map(number, omegas.loc[factor])
        rows.append([f"{factor} =~", *[""] * len(loading_titles), *reliabilities, _item_treatments(fit, factor)])
        for item, values in column[column.fillna(0) != 0].groupby(level="item", sort=False):
            statistics = [values.mean(), values.min(), values.max()] if several else [values.mean()]
            rows.append([f"  {item}", *map(number, statistics), *[""] * len(omega_titles), ""])
    return rows


def _omega_titles(fit: FitRecord) -> dict[str, str]:
    """By column of `reliability`, the title of each omega to print."""
    if not any(domain.ordinal for domain in fit.workings.domains):
        return {"omega": "Omega"}
    if "omega_latent" not in fit.measurement.reliability:  # an earlier release's omega was the latent one
        return {"omega": "Latent omega"}
    return {"omega": "Omega", "omega_latent": "Latent omega"}


def omega_key(fit: FitRecord) -> str:
    meanings = {
        "Omega": "Omega is the reliability of the sum of the answers.",
        "Latent omega": "Latent omega is the reliability of the ordinal items' latent responses.",
    }
    titles = _omega_titles(fit).values()
    return " ".join(meanings[title] for title in titles) if "Latent omega" in titles else ""


def _item_treatments(fit: FitRecord, factor: str) -> str:
    """How a factor's items were treated, in any domain."""
    if fit.measurement.items is None:
        return "continuous"
    items = fit.measurement.items[fit.loadings[factor].fillna(0).to_numpy() != 0]
    kinds = []
    for kind, answers in items.groupby("treatment")["answers"]:
        counts = " to ".join(map(str, sorted({answers.min(), answers.max()})))
        names = {"graded": f"ordinal, {counts} categories", "straightened": "rank-transformed"}
        kinds.append(names.get(str(kind), str(kind)))
    return "; ".join(kinds)


def _loading_lines(fit: FitRecord) -> list[str]:
    rows = loading_rows(fit)
    return keyed(table(rows, left=(0, len(rows[0]) - 1)), omega_key(fit))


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


def _path_lines(paths: pd.DataFrame) -> list[str]:
    titles = _size_titles(paths)
    rows = [["", *titles.values(), "Verdict", "Evidence"]]
    rows += [[_path_name(path), *_size_cells(path, titles), path.verdict, path.reason] for path in paths.itertuples()]
    key = ["An estimate takes the theory's directions as given."]
    missing = paths[paths["is_partial"]]
    if len(missing):
        key += [narrative.FIRM_LINK_CAVEAT, PARTIAL_KEY]
    if missing["estimate"].isna().any():
        key.append(BLANK_KEY)
    return keyed(table(rows, left=(0, len(titles) + 1, len(titles) + 2)), " ".join(key))


def summarise_comparison(result: ComparisonRecord) -> str:
    sections = {}
    for name, paths in printed.paths(result.paths).groupby("theory", sort=False):
        sections[f"Paths of '{name}'"] = _path_lines(paths)
    sections["Graphs"] = keyed(table(_graph_rows(result.graphs)), _GAP_KEY if "gap" in result.graphs else "")
    counts = result.paths["verdict"].value_counts(sort=False)
    opening = f"Paths: {', '.join(f'{count} {verdict}' for verdict, count in counts.items()) or 'none'}"
    return with_sections([opening], {**sections, "Notes": paragraphs(result.notes)})


def _graph_rows(graphs: pd.DataFrame) -> list[list[str]]:
    """The fit indices of each compared graph."""
    columns = [(column, title, digits) for column, title, digits in _GRAPH_COLUMNS if column in graphs]
    rows = [["", *(title for _, title, _ in columns)]]
    for name, indices in graphs.iterrows():
        rows.append([name, *(number(indices[column], digits) for column, _, digits in columns)])
    return rows
