"""The tables of the measurement model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, cast

import numpy as np
import pandas as pd

from pylina.base.numeric import correlation
from pylina.base.types import Floats, Label
from pylina.data.cleaning import domain_prefix
from pylina.evidence.faults import is_widespread
from pylina.measurement import identify, imputed, invariance, reliability
from pylina.measurement.cfa import MERGE_ADVICE, Cfa, signs_of
from pylina.measurement.indices import rmsea_interval
from pylina.measurement.measured import Measured
from pylina.measurement.ordinal import acquiescence, coding
from pylina.measurement.table import LOADING, PATH, Table
from pylina.pipeline.graph.problem import Problem
from pylina.pipeline.tables import continuous_answers, shared_model
from pylina.results.fit import Domain, Measurement
from pylina.spec.model import Term
from pylina.spec.scaling import explicit_terms


def _reported(problem: Problem) -> list[Cfa]:
    return [measured.reported for measured in problem.measured]


@dataclass(frozen=True)
class _Part:
    """One domain's rows of a table. A data frame for each would take longer than its CFA."""

    names: Sequence[str]
    columns: Mapping[str, Any]

    @classmethod
    def of(cls, matrix: Floats, names: Sequence[str], columns: Sequence[str]) -> _Part:
        return cls(names, dict(zip(columns, matrix.T, strict=True)))


def _stacked(parts: Sequence[_Part], labels: list[Label], level: str) -> pd.DataFrame:
    """As one table, whose index starts with the domain if there are several. What a domain lacks is NaN."""
    index = pd.Index([name for part in parts for name in part.names], name=level)
    if len(labels) > 1:
        domains = pd.Index(labels)
        codes, names = index.factorize()
        of_row = np.repeat(np.arange(len(parts)), [len(part.names) for part in parts])
        index = pd.MultiIndex([domains, names], [of_row, codes], names=["domain", level])
    cells = {
        column: np.concatenate([part.columns.get(column, np.full(len(part.names), np.nan)) for part in parts])
        for column in dict.fromkeys(column for part in parts for column in part.columns)
    }
    return pd.DataFrame(cells, index)


def loadings(problem: Problem, labels: list[Label]) -> pd.DataFrame:
    """The standardised loadings, items by shared factors."""
    tables = []
    for cfa, matches, signs in zip(_reported(problem), problem.alignment, problem.signs, strict=True):
        p, q = len(cfa.model.items), len(cfa.model.factors)
        values = (cfa.standardised_loadings * signs)[:p, :q] + 0.0  # turns -0.0 into 0.0
        factors = [match.shared for match in matches[:q]]
        tables.append(_Part.of(values, cfa.model.items, factors))
    table = _stacked(tables, labels, "item")
    return table[[name for name in problem.names_in_model_order if name in table]]


def describe(problem: Problem, domains: list[Domain]) -> tuple[Measurement, list[str]]:
    """The fit's `measurement`, and the notes on it."""
    labels = [domain.label for domain in domains]
    cfas = _reported(problem)
    notes = _cfa_notes(domains, cfas)

    reliabilities, correlations = [], []
    for measured, matches, signs in zip(problem.measured, problem.alignment, problem.signs, strict=True):
        cfa = measured.reported
        # Of ordinal items, only the latent responses are centred within clusters.
        structural = measured.working if measured.icc is not None and "graded" in measured.treatments else cfa
        names = [match.shared for match in matches]
        columns: dict[str, Any] = {
            "items": np.count_nonzero(cfa.loadings, axis=0),
            "omega": reliability.omega(cfa, measured.thresholds),
            "scores": measured.reliabilities,
            "vif": reliability.vif(structural),
        }
        if measured.icc is not None:
            columns["icc"] = measured.icc
        columns["omega_latent"] = reliability.latent_omega(cfa)
        factors = slice(len(cfa.model.factors))
        reliabilities.append(_Part(names[factors], {name: values[factors] for name, values in columns.items()}))
        correlations.append(_Part.of(structural.factor_corr * np.outer(signs, signs), names, names))

    is_series = problem.lags > 0
    invariance_table = None
    if any(measured.freed is not None for measured in problem.measured):
        invariance_table = shared_model.comparison(domains, problem.measured, is_series)
    elif len(labels) > 1 and invariance.comparable([domain.model for domain in domains]):
        if rows := invariance.compare(_as_continuous(domains, cfas, is_series)):
            invariance_table = pd.DataFrame(rows, pd.Index(["configural", "metric"], name="model"))
        else:
            notes.append("The model with equal loadings in all domains did not converge, so invariance was not tested.")
    indices = [_indices(*pair, is_series) for pair in zip(domains, problem.measured, strict=True)]
    measurement = Measurement(
        indices=pd.DataFrame(indices, pd.Index(labels, name="domain")),
        reliability=_stacked(reliabilities, labels, "factor"),
        correlations=_stacked(correlations, labels, "factor")[problem.names_in_model_order],
        invariance=invariance_table,
        items=_stacked([_items(domain) for domain in domains], labels, "item"),
        thresholds=_thresholds(problem.measured, labels),
        residuals=_stacked([_residuals(cfa) for cfa in cfas], labels, "item"),
        other_loadings=_other_loadings(cfas, labels),
        estimator=" and ".join(sorted({cfa.estimator for cfa in cfas})),
    )
    return measurement, notes


def _cfa_notes(domains: Sequence[Domain], cfas: Sequence[Cfa]) -> list[str]:
    """Factors that are nearly identical in only a few domains are no reason to change the model of all."""
    is_advised = [any(MERGE_ADVICE in note for note in cfa.notes) for cfa in cfas]
    is_common = is_widespread(np.array(is_advised), np.array([len(domain.rows) for domain in domains], dtype=float))
    notes = []
    for domain, cfa in zip(domains, cfas, strict=True):
        for note in (*_acquiescence_notes(domain, cfa), *cfa.notes):
            text = note if is_common else note.replace(MERGE_ADVICE, "")
            notes.append(type(note)(domain_prefix(domain.label, len(domains)) + text))  # an Alert stays one
    return notes


def _indices(domain: Domain, measured: Measured, is_series: bool) -> dict[str, float]:
    cfa = measured.reported
    if continuous_answers.stand_in_for_ordinal(domain) and measured.freed is None:
        by_set = [continuous_answers.cfa_of(each, domain.fitted_model, is_series) for each in domain.sets]
        cfa = by_set[0] if domain.imputations is None else imputed.mean_cfa(by_set)
    return {**cfa.indices, **rmsea_interval(cfa.indices["chisq"], int(cfa.indices["df"]), len(cfa.sample))}


def _residuals(cfa: Cfa) -> _Part:
    """The items' correlations, less those that the CFA implies."""
    return _Part.of(cfa.sample.corr - correlation(cfa.implied), cfa.model.columns, cfa.model.columns)


def _other_loadings(cfas: Sequence[Cfa], labels: list[Label]) -> pd.DataFrame | None:
    """The standardised loadings that have a latent variable which is no node at either end."""
    if not any(cfa.model.background or cfa.model.lower for cfa in cfas):
        return None
    rows = []
    for label, cfa in zip(labels, cfas, strict=True):
        model, table = cfa.model, cast(Table, cfa.table)
        mixing = table.mixing()
        _, disturbance_cov, _ = table.matrices()
        sd = np.sqrt(np.diag(mixing @ disturbance_cov @ mixing.T)) * signs_of(model, table)
        item_sd = np.sqrt(np.diag(table.implied()))
        for kind, row, col, value in zip(table.kind, table.row, table.col, table.value, strict=True):
            if kind == PATH:
                rows.append((label, model.variables[col], model.variables[row], value * sd[col] / sd[row]))
            elif kind == LOADING and col >= len(model.nodes):
                rows.append((label, model.variables[col], model.columns[row], value * sd[col] / item_sd[row]))
    return pd.DataFrame(rows, columns=["domain", "factor", "indicator", "loading"])


def _acquiescence_notes(domain: Domain, cfa: Cfa) -> list[str]:
    if not domain.added_terms:
        return []
    return [
        "The reverse-keyed items reveal acquiescence, a tendency to agree. It is modelled as the method factor "
        f"'{domain.added_terms[0].lhs}', on which every ordinal item loads {acquiescence.loading(cfa):.2f}. It stays "
        "out of the graph."
    ]


def _as_continuous(domains: Sequence[Domain], reported: list[Cfa], is_series: bool) -> list[Cfa]:
    """The domains' CFAs with their ordinal items taken as continuous, as the test of invariance needs.

    They share one model, so acquiescence that any domain shows is allowed for in all.
    """
    if not any(domain.ordinal for domain in domains):
        return reported
    model = max(domains, key=lambda domain: len(domain.added_terms)).fitted_model
    return [continuous_answers.cfa_of(domain, model, is_series) for domain in domains]


def _items(domain: Domain) -> _Part:
    """Each item's treatment and its number of distinct answers."""
    items = domain.model.items
    counts = [len(coding.levels_of(column)) for column in domain.values.T[: len(items)]]
    treatments = np.array(domain.treatments[: len(items)], dtype=str)
    return _Part(items, {"treatment": treatments, "answers": np.array(counts, dtype=int)})


def _thresholds(by_domain: Sequence[Measured], labels: list[Label]) -> pd.DataFrame | None:
    """A row per ordinal item, with the thresholds of its latent response; None if there is no such item."""
    tables = []
    for measured in by_domain:
        by_column = zip(measured.reported.model.columns, measured.thresholds, strict=False)
        rows = {item: thresholds for item, thresholds in by_column if len(thresholds)}
        by_place = zip_longest(*rows.values(), fillvalue=np.nan)
        tables.append(_Part(list(rows), {f"t{k + 1}": values for k, values in enumerate(by_place)}))
    return _stacked(tables, labels, "item") if any(part.names for part in tables) else None


def constraints(cfa: Cfa) -> tuple[Term, ...]:
    """The measurement terms with what the CFA had to add: equal loadings, and error variances fixed at their bound."""
    raw_variances = np.diag(cfa.error_cov) * cfa.sample.sd**2
    error_variance = dict(zip(cfa.model.columns, raw_variances.tolist(), strict=True))
    terms = []
    for term in identify.equalised(cfa.model, explicit_terms(cfa.model), list(cfa.equalised), cfa.sample):
        at_bound = term.lhs == term.rhs and term.lhs in cfa.bounded and cfa.estimator == "ML"
        terms.append(replace(term, value=error_variance[term.lhs], label=None, start=None) if at_bound else term)
    return tuple(terms)
