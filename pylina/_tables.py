"""Put names on the results, in the order of the user's model."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib import metadata

import numpy as np
import pandas as pd

from pylina import _methods, _rsession
from pylina._alignment import shared_names
from pylina._errors import listed
from pylina._fit import Fit, Measurement, Record
from pylina._inputs import Inputs
from pylina._methods import Learned
from pylina._numeric import standardised
from pylina._options import Options
from pylina._problem import Problem
from pylina._types import Array, Label
from pylina._version import VERSION
from pylina.data.domains import in_domain
from pylina.inference import diagnostics, direction
from pylina.inference.direction import Evidence
from pylina.measurement import identify, invariance, reliability
from pylina.measurement.cfa import Cfa
from pylina.measurement.indices import chisq_pvalue
from pylina.spec.model import Term
from pylina.spec.scaling import explicit_terms
from pylina.structure import estimates
from pylina.structure.estimates import Estimates
from pylina.structure.graphs import causal_order, to_graph, to_masks
from pylina.structure.search import seen_by

_EDGE_COLUMNS = {"cause": str, "effect": str, "estimate": float, "se": float, "direction": str}
_EVIDENCE_COLUMNS = {"reason": str, "gap": float, "z": float, "p_independent": float}


def assemble(inputs: Inputs, learned: Learned, options: Options, engine: str, notes: list[str]) -> Fit:
    problem, labels = learned.problem, [domain.label for domain in inputs.domains]
    names = shared_names(problem.alignment)
    shown = np.ix_(*[[problem.names.index(name) for name in names]] * 2)
    order = [names[k] for k in causal_order(to_graph(to_masks([learned.graph])[0][shown]))]
    rank = [order.index(name) for name in problem.names]

    judge = direction.Judge(learned)
    pairs = sorted(direction.edges_of(learned.graph), key=lambda edge: (rank[edge[1]], rank[edge[0]]))
    evidence = {edge: judge.verdict(*edge) for edge in pairs}
    fitted = [estimates.estimate(scores, seen_by(scores, [learned.graph])[0]) for scores in problem.domains]
    # Autocorrelated rows are worth fewer independent ones.
    fitted = [
        replace(own, se=own.se * np.sqrt((1 + np.outer(r, r)) / (1 - np.outer(r, r))))
        for own, r in zip(fitted, judge.disturbances.lagged, strict=True)
    ]
    effects = _methods.pooled(learned, [own.effects for own in fitted])
    edges, domain_edges = _edge_tables(learned, labels, evidence, fitted, effects)
    measurement, measurement_notes = _measurement(problem, labels, names)

    return Fit(
        edges=edges,
        domain_edges=domain_edges,
        adjacency=pd.DataFrame(effects[shown], pd.Index(names, name="effect"), pd.Index(names, name="cause")),
        causal_order=order,
        loadings=_loadings(problem, labels, names),
        scores=_by_row(inputs, problem, [scores.values for scores in problem.domains], names),
        alignment=_alignment(problem, labels, names),
        engine=engine,
        measurement=measurement,
        notes=[*inputs.notes, *notes, *measurement_notes, *_unstable(edges)],
        options=options.as_dict(),
        versions={**_package_versions(), **(_rsession.versions() if engine == "lavaan" else {})},
        _record=Record(
            domains=inputs.domains,
            constraints=[_constraints(cfa) for cfa in problem.cfas],
            diagnostics=diagnostics.run(learned, labels, judge, evidence),
            disturbances=_by_row(inputs, problem, [standardised(own.residuals) for own in fitted], names),
        ),
    )


def _edge_tables(
    learned: Learned,
    labels: list[Label],
    evidence: dict[tuple[int, int], Evidence],
    fitted: list[Estimates],
    effects: Array,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    problem = learned.problem
    errors = np.sqrt(_methods.pooled(learned, [own.se**2 for own in fitted], power=2))
    shared, by_domain = [], []
    for (cause, effect), found in evidence.items():
        ends = problem.names[cause], problem.names[effect]
        own = {}
        for label, scores, result in zip(labels, problem.domains, fitted, strict=True):
            if cause in scores.nodes and effect in scores.nodes:
                cell = tuple(np.searchsorted(scores.nodes, [effect, cause]))
                own[label] = result.effects[cell], result.se[cell]
        by_domain += [(label, *ends, *values, found.direction) for label, values in own.items()]
        proof = (getattr(found, column) for column in _EVIDENCE_COLUMNS)
        differs = _heterogeneity(*np.array(list(own.values())).T)
        shared.append((*ends, effects[effect, cause], errors[effect, cause], found.direction, *proof, differs))
    columns = {**_EDGE_COLUMNS, **_EVIDENCE_COLUMNS, "p_heterogeneity": float}
    edges = pd.DataFrame(shared, columns=list(columns)).astype(columns)
    domain_edges = pd.DataFrame(by_domain, columns=["domain", *_EDGE_COLUMNS]).astype(_EDGE_COLUMNS)
    return edges if len(labels) > 1 else edges.drop(columns="p_heterogeneity"), domain_edges


def _unstable(edges: pd.DataFrame) -> list[str]:
    wild = edges[(edges["estimate"].abs() > 1) & (edges["se"] > 0.25)]
    if wild.empty:
        return []
    return [
        f"Do not interpret the size of {listed(wild['cause'] + ' -> ' + wild['effect'])}. A standardised effect beyond "
        "1 with a large error comes from causes that are nearly the same and cancel out. Merge them, or drop one."
    ]


def _heterogeneity(values: Array, errors: Array) -> float:
    """Cochran's Q test that the domains' standardised effects are equal."""
    weights = 1 / np.maximum(errors, 1e-9) ** 2
    return chisq_pvalue(float(weights @ (values - np.average(values, weights=weights)) ** 2), len(values) - 1)


def _stacked(tables: Sequence[pd.DataFrame], labels: list[Label]) -> pd.DataFrame:
    return tables[0] if len(labels) == 1 else pd.concat(tables, keys=pd.Index(labels), names=["domain"])


def _loadings(problem: Problem, labels: list[Label], names: list[str]) -> pd.DataFrame:
    tables = []
    for cfa, matches, signs in zip(problem.cfas, problem.alignment, problem.signs, strict=True):
        p, q = len(cfa.model.items), len(cfa.model.factors)
        values = (cfa.standardised_loadings * signs)[:p, :q] + 0.0
        tables.append(pd.DataFrame(values, pd.Index(cfa.model.items, name="item"), [m.shared for m in matches[:q]]))
    table = _stacked(tables, labels)
    return table[[name for name in names if name in table]]


def _by_row(inputs: Inputs, problem: Problem, values: list[Array], names: list[str]) -> pd.DataFrame:
    table = np.full((len(inputs.index), len(names)), np.nan)
    for domain, scores, own in zip(inputs.domains, problem.domains, values, strict=True):
        table[domain.rows[:, None], [names.index(problem.names[node]) for node in scores.nodes]] = own
    return pd.DataFrame(table, inputs.index, names, copy=False)


def _alignment(problem: Problem, labels: list[Label], names: list[str]) -> pd.DataFrame:
    index = [(label, node) for label, cfa in zip(labels, problem.cfas, strict=True) for node in cfa.model.nodes]
    rows = [
        [*(match.sign * (name == match.shared) + 0.0 for name in names), match.how, ", ".join(match.tied)]
        for matches in problem.alignment
        for match in matches
    ]
    return pd.DataFrame(
        rows, pd.MultiIndex.from_tuples(index, names=["domain", "factor"]), [*names, "matched_by", "tied_with"]
    )


def _measurement(problem: Problem, labels: list[Label], names: list[str]) -> tuple[Measurement, list[str]]:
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
    return Measurement(indices, _stacked(reliabilities, labels), _stacked(correlations, labels)[names], compared), notes


def _constraints(cfa: Cfa) -> tuple[Term, ...]:
    terms = identify.equalised(cfa.model, explicit_terms(cfa.model), list(cfa.equalised), cfa.sample)
    variance = dict(zip(cfa.model.columns, (np.diag(cfa.error_cov) * cfa.sample.sd**2).tolist(), strict=True))
    return tuple(
        replace(term, value=variance[term.lhs], label=None, start=None)
        if term.lhs == term.rhs and term.lhs in cfa.bounded
        else term
        for term in terms
    )


@cache
def _package_versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pandas")}
    return {"pylina": VERSION, "python": platform.python_version(), **libraries}
