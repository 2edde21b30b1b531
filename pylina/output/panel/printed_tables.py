"""The tables of a panel, which its summary and its report share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import pandas as pd
from scipy import special

from pylina.output import narrative, printed, summary
from pylina.output.bootstrap_summary import KeyedTable
from pylina.output.panel import panel_sentences
from pylina.output.text import edge_name, estimate, number, p_value, paragraphs, table
from pylina.results.fit import FitRecord
from pylina.results.panel import PanelTables

_MOST_COLUMNS = 6


def summarise(fit: FitRecord, panel: PanelTables) -> str:
    def laid_out(tables: dict[str, KeyedTable]) -> dict[str, list[str]]:
        return {title: summary.keyed(table(part.rows, _text_columns(part)), part.key) for title, part in tables.items()}

    failed = narrative.checks(fit, passed=False).itertuples()
    sections = {
        "Failed Checks": paragraphs(f"{check.check}: {check.finding} {check.advice}" for check in failed),
        **laid_out(effects(fit, panel)),
        "Data and Method": table(panel_sentences.overview(fit, panel)),
        **laid_out(measurement(fit, panel)),
        "Notes": paragraphs(summary.short_notes(fit)),
    }
    return summary.of_fit(
        fit, [panel_sentences.headline(fit, panel), "", *paragraphs(panel_sentences.findings(fit, panel))], sections
    )


def _text_columns(part: KeyedTable) -> list[int]:
    return [0, *(k for k, title in enumerate(part.rows[0]) if title in ("Verdict", "Link", "Assumed", "Items"))]


def effects(fit: FitRecord, panel: PanelTables) -> dict[str, KeyedTable]:
    """Each table that has any rows, by title."""
    scale = "standardised within persons" if panel.kind == "RI-CLPM" else "standardised"
    tables = {f"Lagged Effects ({scale})": _lags(fit)}
    if panel.lags_by_wave is not None and panel.rejects("equal lags over waves"):
        tables["Lagged Effects by Wave"] = _spread(panel.lags_by_wave, "wave", lambda wave: f"To {wave}")
    if panel.lags_by_domain is not None:
        tables["Lagged Effects by Domain"] = _spread(panel.lags_by_domain, "domain", fit.workings.name_of)
    tables["Contemporaneous Links"] = _links(fit)
    if fit.between is not None:
        tables["Random Intercepts (between persons)"] = _traits(fit, fit.between)
    if panel.exogenous_effects is not None:
        rows = [[f"{edge_name(row)} ({row.on})", *_wald(row)] for row in panel.exogenous_effects.itertuples()]
        tables["Exogenous Effects (standardised)"] = KeyedTable([["", "Estimate", "SE", "p"], *rows])
    return {title: part for title, part in tables.items() if len(part.rows) > 1}


def measurement(fit: FitRecord, panel: PanelTables) -> dict[str, KeyedTable]:
    tables = {
        "Model Fit (scaled)": _indices(fit),
        "Tests of the Assumptions": _comparisons(panel),
        "Latent Variables (standardised, mean over the waves)": KeyedTable(
            summary.loading_rows(fit), summary.omega_key(fit)
        ),
    }
    return {title: part for title, part in tables.items() if len(part.rows) > 1}


def _wald(row: Any) -> list[str]:
    return [estimate(row), number(row.se), p_value(row.p)]


def _lags(fit: FitRecord) -> KeyedTable:
    verdicts = {
        (edge.cause, edge.effect): edge.direction if edge.direction == "supported" else edge.link
        for edge in fit.lagged_edges.itertuples()
    }
    lags = fit.cross_lags.assign(improper=not _is_sound(fit))
    crossed_first = sorted(lags.itertuples(), key=lambda row: row.cause == row.effect)
    rows = [[edge_name(row), *_wald(row), verdicts.get((row.cause, row.effect), "")] for row in crossed_first]
    titles = ["", "Estimate", "SE", "p", "Verdict"]
    key = (
        "a -> b is a cross-lagged effect, and a -> a an autoregressive one. p is uncorrected. Firm and supported allow "
        "for multiple testing, and doubtful means that only p is under .05."
    )
    if "tau" in lags:
        p_here = {(edge.cause, edge.effect): 2 * special.ndtr(-edge.z) for edge in fit.lagged_edges.itertuples()}
        for row, lag in zip(rows, crossed_first, strict=True):
            row[3:4] = number(lag.tau), row[3], p_value(p_here.get((lag.cause, lag.effect), math.nan))
        titles[3:4] = "Tau", "p (random)", "p (fixed)"
        key += (
            f" {summary.TAU_KEY} SE and p (random) allow for it, as random effects, and so speak of all domains like "
            "these. The verdict rests on p (fixed), which is for the people of these very domains, and blank over .05."
        )
    key += "" if _is_sound(fit) else " An estimate with † rests on an improper solution; do not interpret it."
    return KeyedTable([titles, *rows], key)


def _is_sound(fit: FitRecord) -> bool:
    return bool(fit.workings.diagnostics.set_index("check")["passed"]["proper solution"])


def _spread(lags: pd.DataFrame, by: str, title_of: Callable[[Any], str]) -> KeyedTable:
    """A column for each wave or domain, or where those are too many their range."""
    labels = list(dict.fromkeys(lags[by]))
    has_room, rows = len(labels) <= _MOST_COLUMNS, []
    for (cause, effect), each in lags.groupby(["cause", "effect"], sort=False):
        cells = [f"{number(row.estimate, 2)} ({number(row.se, 2)})" for row in each.itertuples()]
        rows.append(
            [f"{cause} -> {effect}", *(cells if has_room else map(number, each["estimate"].quantile([0, 0.5, 1])))]
        )
    titles = list(map(title_of, labels)) if has_room else ["Lowest", "Median", "Highest"]
    return KeyedTable([["", *titles], *rows], "Standard errors are in brackets." if has_room else "")


def _links(fit: FitRecord) -> KeyedTable:
    rows = [[edge_name(edge), estimate(edge), number(edge.se), edge.link] for edge in printed.edges(fit).itertuples()]
    key = "These links remain within a wave, given the wave before. A panel cannot say which way they point."
    return KeyedTable([["", "Partial r", "SE", "Link"], *rows], key)


def _traits(fit: FitRecord, between: pd.DataFrame) -> KeyedTable:
    icc = fit.measurement.reliability["icc"].groupby(level="factor").mean()
    rows = [[name, number(icc[name]), *map(number, correlations)] for name, correlations in between.iterrows()]
    note = "ICC is the random intercept's share of a factor's variance. The other columns are their correlations."
    return KeyedTable([["", "ICC", *between.columns], *rows], note)


def _indices(fit: FitRecord) -> KeyedTable:
    rows = [["Chi-square", "df", "p", "CFI", "TLI", "RMSEA", "90% CI", "SRMR"]]
    for row in fit.measurement.indices.dropna(subset="chisq").itertuples():
        interval = f"[{number(row.rmsea_lower)}, {number(row.rmsea_upper)}]"
        test = [number(row.chisq, 2), number(row.df, 0), p_value(row.pvalue)]
        rows.append([*test, *map(number, (row.cfi, row.tli, row.rmsea)), interval, number(row.srmr)])
    return KeyedTable(rows)


def _comparisons(panel: PanelTables) -> KeyedTable:
    rows = [["", "Assumed", "Chi-square", "df", "p", "CFI change", "RMSEA change"]]
    for row in panel.comparisons.rename(index={"no traits": "no random intercepts"}).itertuples():
        test = [number(row.chisq, 2), str(row.df), p_value(row.p)]
        rows.append(
            [row.Index, "yes" if row.assumed else "no", *test, number(row.cfi_change), number(row.rmsea_change)]
        )
    key = (
        "Each row is a scaled difference test. A small p speaks against the assumption. Equal loadings are metric "
        "measurement invariance."
    )
    if "no traits" in panel.comparisons.index:
        key += " The model with no random intercepts is the CLPM."
    return KeyedTable(rows, key)
