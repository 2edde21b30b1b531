"""The tables of the measurement model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from pylina.base.numeric import correlation
from pylina.base.types import Label
from pylina.data.cleaning import in_domain
from pylina.measurement import identify, invariance, reliability
from pylina.measurement.cfa import Cfa, fit_cfa, signs_of
from pylina.measurement.indices import rmsea_interval
from pylina.measurement.measured import Measured
from pylina.measurement.ordinal import acquiescence, coding
from pylina.measurement.sample import standardise
from pylina.measurement.table import LOADING, PATH, Table
from pylina.pipeline.graph.problem import Problem
from pylina.results.fit import Domain, Measurement
from pylina.spec.model import Term
from pylina.spec.scaling import explicit_terms


def _reported(problem: Problem) -> list[Cfa]:
    return [own.reported for own in problem.measured]


def _stacked(tables: Sequence[pd.DataFrame], labels: list[Label]) -> pd.DataFrame:
    return tables[0] if len(labels) == 1 else pd.concat(tables, keys=pd.Index(labels), names=["domain"])


def loadings(problem: Problem, labels: list[Label]) -> pd.DataFrame:
    tables = []
    for cfa, matches, signs in zip(_reported(problem), problem.alignment, problem.signs, strict=True):
        p, q = len(cfa.model.items), len(cfa.model.factors)
        values = (cfa.standardised_loadings * signs)[:p, :q] + 0.0
        tables.append(pd.DataFrame(values, pd.Index(cfa.model.items, name="item"), [m.shared for m in matches[:q]]))
    table = _stacked(tables, labels)
    return table[[name for name in problem.names_in_model_order if name in table]]


def describe(problem: Problem, domains: list[Domain]) -> tuple[Measurement, list[str]]:
    labels, cfas = [domain.label for domain in domains], _reported(problem)
    reliabilities, correlations = [], []
    notes = [
        type(note)(in_domain(label, len(labels)) + note)
        for label, domain, cfa in zip(labels, domains, cfas, strict=True)
        for note in (*_acquiescence_notes(domain, cfa), *cfa.notes)
    ]
    for own, matches, signs in zip(problem.measured, problem.alignment, problem.signs, strict=True):
        cfa = own.reported
        index = pd.Index([match.shared for match in matches], name="factor")
        columns = {"omega": reliability.omega(cfa), "scores": own.reliabilities, "vif": reliability.vif(cfa)}
        columns |= {} if own.icc is None else {"icc": own.icc}
        table = pd.DataFrame({"items": np.count_nonzero(cfa.loadings, axis=0), **columns}, index)
        reliabilities.append(table.iloc[: len(cfa.model.factors)])
        correlations.append(pd.DataFrame(cfa.factor_corr * np.outer(signs, signs), index, list(index)))

    compared = None
    if len(labels) > 1 and invariance.comparable([domain.model for domain in domains]):
        if rows := invariance.compare([_as_continuous(*own) for own in zip(domains, cfas, strict=True)]):
            compared = pd.DataFrame(rows, pd.Index(["configural", "metric"], name="model"))
        else:
            notes.append("The model with equal loadings in all domains did not converge, so invariance was not tested.")
    indices = pd.DataFrame([{**cfa.indices, **_interval(cfa)} for cfa in cfas], pd.Index(labels, name="domain"))
    measurement = Measurement(
        indices=indices,
        reliability=_stacked(reliabilities, labels),
        correlations=_stacked(correlations, labels)[problem.names_in_model_order],
        invariance=compared,
        items=_stacked([_items(domain) for domain in domains], labels),
        thresholds=_thresholds(problem.measured, labels),
        residuals=_stacked([_residuals(cfa) for cfa in cfas], labels),
        other_loadings=_other_loadings(cfas, labels),
        estimator=" and ".join(sorted({cfa.estimator for cfa in cfas})),
    )
    return measurement, notes


def _interval(cfa: Cfa) -> dict[str, float]:
    return rmsea_interval(cfa.indices["chisq"], int(cfa.indices["df"]), len(cfa.sample))


def _residuals(cfa: Cfa) -> pd.DataFrame:
    names = list(cfa.model.columns)
    return pd.DataFrame(cfa.sample.corr - correlation(cfa.implied), pd.Index(names, name="item"), names)


def _other_loadings(cfas: Sequence[Cfa], labels: list[Label]) -> pd.DataFrame | None:
    """The standardised loadings that have a latent variable which is no node at either end."""
    if not any(cfa.model.background or cfa.model.lower for cfa in cfas):
        return None
    rows = []
    for label, cfa in zip(labels, cfas, strict=True):
        model, table = cfa.model, cast(Table, cfa.table)
        mixing, signs = table.mixing(), signs_of(model, table)
        sd = np.sqrt(np.diag(mixing @ table.matrices()[1] @ mixing.T)) * signs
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
        "The reverse-keyed items reveal a habit of agreeing, whatever the question. It is modelled as the factor "
        f"'{domain.added_terms[0].lhs}', on which every graded item loads {acquiescence.loading(cfa):.2f}. It stays "
        "out of the graph."
    ]


def _as_continuous(domain: Domain, reported: Cfa) -> Cfa:
    if "graded" not in domain.treatments:
        return reported
    return fit_cfa(domain.model, standardise(domain.model.columns, domain.values), "native", check_identified=False)


def _items(domain: Domain) -> pd.DataFrame:
    items = pd.Index(domain.model.items, name="item")
    counts = [len(coding.levels_of(column)) for column in domain.values.T[: len(items)]]
    return pd.DataFrame({"treatment": domain.treatments[: len(items)], "answers": counts}, items)


def _thresholds(measured: Sequence[Measured], labels: list[Label]) -> pd.DataFrame | None:
    tables = []
    for own in measured:
        cuts = {item: t for item, t in zip(own.reported.model.columns, own.thresholds, strict=False) if len(t)}
        table = pd.DataFrame(
            [dict(enumerate(own)) for own in cuts.values()], pd.Index(list(cuts), name="item"), dtype=float
        )
        tables.append(table.rename(columns=lambda k: f"t{k + 1}"))
    return _stacked(tables, labels) if any(len(table) for table in tables) else None


def constraints(cfa: Cfa) -> tuple[Term, ...]:
    terms = identify.equalised(cfa.model, explicit_terms(cfa.model), list(cfa.equalised), cfa.sample)
    variance = dict(zip(cfa.model.columns, (np.diag(cfa.error_cov) * cfa.sample.sd**2).tolist(), strict=True))
    return tuple(
        replace(term, value=variance[term.lhs], label=None, start=None)
        if term.lhs == term.rhs and term.lhs in cfa.bounded and cfa.estimator == "ML"
        else term
        for term in terms
    )
