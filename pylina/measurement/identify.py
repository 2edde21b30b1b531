"""Find factors that the data cannot identify. lavaan reports convergence for them all the same."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from pylina.base.errors import PylinaError, listed
from pylina.base.types import Mask
from pylina.measurement import native
from pylina.measurement.indices import chisq_pvalue
from pylina.measurement.sample import Sample
from pylina.measurement.table import FACTOR, LOADING, PATH, Table
from pylina.spec.model import Model, Term

_LINK_LEVEL = 1e-4  # a weaker link than this pins the ratio of two loadings too loosely to be of use


def unanchored_pairs(model: Model, terms: list[Term], sample: Sample) -> list[str]:
    """Two-item factors with no constraint and no clear correlation with the other factors."""
    corr = sample.corr
    blocks = [*model.clusters.values(), *([name] for name in model.covariates)]
    composites = np.zeros((len(corr), len(blocks)))
    for j, items in enumerate(blocks):
        rows = [model.columns.index(item) for item in items]
        composites[rows, j] = np.linalg.eigh(corr[np.ix_(rows, rows)])[1][:, -1]
    cov = composites.T @ corr @ composites
    unexplained = 1 / (np.diag(np.linalg.pinv(cov, hermitian=True)) * np.diag(cov))  # 1 - R² on the others
    return [
        factor
        for j, factor in enumerate(model.factors)
        if is_free_pair(model, terms, factor)
        and not chisq_pvalue(-sample.kish_n * np.log(unexplained[j]), len(blocks) - 1) < _LINK_LEVEL
    ]


def is_free_pair(model: Model, terms: list[Term], factor: str) -> bool:
    """Whether the factor has two items of its own, and at most the one fixed loading that sets its scale."""
    items = model.clusters[factor]
    measurement_terms = [t for t in terms if t.lhs not in model.background and not model.is_between_variables(t)]
    touching = [term for term in measurement_terms if term.rhs in items or term.lhs in [factor, *items]]
    has_label = any(term.label for term in touching)
    has_cross_loading = any(term.op == "=~" and term.lhs != factor and term.value != 0 for term in touching)
    fixed_count = sum(term.value is not None and (term.lhs == term.rhs or term.value != 0) for term in touching)
    is_pair = len(items) == 2 and items == model.latent[factor]
    return is_pair and not has_label and not has_cross_loading and fixed_count == 1


def equalised(model: Model, terms: list[Term], factors: list[str], sample: Sample) -> list[Term]:
    """Fix each factor's two loadings so that they are equal in size once standardised."""
    values: dict[tuple[str, str], float | None] = {}
    for factor in factors:
        first, second = model.clusters[factor]
        a, b = model.columns.index(first), model.columns.index(second)
        ratio = float(np.copysign(sample.sd[b] / sample.sd[a], sample.corr[a, b]))
        values |= {(factor, first): 1.0, (factor, second): ratio, (factor, factor): None}
    return [replace(t, value=values[t.lhs, t.rhs], start=None) if (t.lhs, t.rhs) in values else t for t in terms]


def require_identified(model: Model, table: Table) -> None:
    """Refuse a model whose information matrix is singular at arbitrary parameter values."""
    p = len(table.unit)
    if table.free_count > p * (p + 1) // 2:
        involved = list(model.factors)
    else:
        unidentified = _unidentified_parameters(table)
        entries = (table.slot >= 0) & unidentified[table.slot]
        columns = table.col[entries & ((table.kind == LOADING) | (table.kind == FACTOR) & (table.row == table.col))]
        involved = [model.variables[j] for j in np.unique(columns)]
        if not unidentified.any():
            return
    raise PylinaError(
        f"The measurement model is not identified around {listed(involved or model.factors)}: different loadings "
        "would fit equally well. Give each factor at least two items of its own, and remove cross-loadings or '~~'."
    )


def _unidentified_parameters(table: Table) -> Mask:
    """The free parameters in the null space of the information matrix, at random values."""
    rng = np.random.default_rng(0)
    is_loading, on_diagonal = table.kind == LOADING, table.row == table.col
    # Covariances shrink with the size of the model, to keep the implied matrix positive definite.
    spread = 1 / np.sqrt(table.col.max() + 1)
    typical = np.where(is_loading | (table.kind == PATH) | on_diagonal, 1.0, 0.3 * spread)
    arbitrary = typical * rng.uniform(0.5, 1, len(table.kind))
    generic = table.with_free(table.per_slot(arbitrary))
    fisher = native.information(generic, generic.implied())[1]
    size = np.sqrt(np.abs(np.diag(fisher))) + 1e-12
    scaled = fisher / np.outer(size, size)
    with contextlib.suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(scaled - 1e-9 * np.eye(len(size)))  # far cheaper, and it settles nearly every model
        return np.zeros(len(size), dtype=bool)
    values, vectors = np.linalg.eigh(scaled)
    return (np.abs(vectors[:, np.abs(values) < 1e-11]) > 1e-4).any(axis=1)
