"""The tables of the measurement model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pylina.base.types import Label
from pylina.data.cleaning import in_domain
from pylina.measurement import identify, invariance, reliability
from pylina.measurement.cfa import Cfa
from pylina.pipeline.problem import Problem
from pylina.results.fit import Measurement
from pylina.spec.model import Term
from pylina.spec.scaling import explicit_terms


def _stacked(tables: Sequence[pd.DataFrame], labels: list[Label]) -> pd.DataFrame:
    return tables[0] if len(labels) == 1 else pd.concat(tables, keys=pd.Index(labels), names=["domain"])


def loadings(problem: Problem, labels: list[Label]) -> pd.DataFrame:
    tables = []
    for cfa, matches, signs in zip(problem.cfas, problem.alignment, problem.signs, strict=True):
        p, q = len(cfa.model.items), len(cfa.model.factors)
        values = (cfa.standardised_loadings * signs)[:p, :q] + 0.0
        tables.append(pd.DataFrame(values, pd.Index(cfa.model.items, name="item"), [m.shared for m in matches[:q]]))
    table = _stacked(tables, labels)
    return table[[name for name in problem.shown_names if name in table]]


def describe(problem: Problem, labels: list[Label]) -> tuple[Measurement, list[str]]:
    reliabilities, correlations = [], []
    notes = [
        type(note)(in_domain(label, len(labels)) + note)
        for label, c in zip(labels, problem.cfas, strict=True)
        for note in c.notes
    ]
    for cfa, matches, signs in zip(problem.cfas, problem.alignment, problem.signs, strict=True):
        index = pd.Index([match.shared for match in matches], name="factor")
        columns = {"omega": reliability.omega(cfa), "scores": reliability.of_scores(cfa), "vif": reliability.vif(cfa)}
        table = pd.DataFrame({"items": np.count_nonzero(cfa.loadings, axis=0), **columns}, index)
        reliabilities.append(table.iloc[: len(cfa.model.factors)])
        correlations.append(pd.DataFrame(cfa.factor_corr * np.outer(signs, signs), index, list(index)))

    compared = None
    if len(labels) > 1 and invariance.comparable(problem.cfas):
        if rows := invariance.compare(problem.cfas):
            compared = pd.DataFrame(rows, pd.Index(["configural", "metric"], name="model"))
        else:
            notes.append("The model with equal loadings in all domains did not converge, so invariance was not tested.")
    indices = pd.DataFrame([cfa.indices for cfa in problem.cfas], pd.Index(labels, name="domain"))
    return Measurement(
        indices, _stacked(reliabilities, labels), _stacked(correlations, labels)[problem.shown_names], compared
    ), notes


def constraints(cfa: Cfa) -> tuple[Term, ...]:
    terms = identify.equalised(cfa.model, explicit_terms(cfa.model), list(cfa.equalised), cfa.sample)
    variance = dict(zip(cfa.model.columns, (np.diag(cfa.error_cov) * cfa.sample.sd**2).tolist(), strict=True))
    return tuple(
        replace(term, value=variance[term.lhs], label=None, start=None)
        if term.lhs == term.rhs and term.lhs in cfa.bounded
        else term
        for term in terms
    )
