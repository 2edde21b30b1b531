"""Direct, indirect and total effects, and the parameters that ':=' defines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from pylina.base.threads import single_threaded
from pylina.base.types import Floats
from pylina.measurement import native, sem
from pylina.measurement.cfa import Cfa, signs_of
from pylina.measurement.table import Table
from pylina.pipeline.graph.alignment import Alignment
from pylina.pipeline.postfit import fit_measures, refit
from pylina.results.fit import FitRecord, cells_of
from pylina.spec import arithmetic
from pylina.spec.model import Term
from pylina.spec.scaling import scale_of
from pylina.structure.graphs import ancestors

_NUDGE = 1e-6


@dataclass(frozen=True)
class Recipe:
    """How a fit's effects follow from a vector of readings.

    The readings are the standardised effects of all pairs of nodes, then the nodes' log standard deviations in lavaan's
    units, then each labelled loading or error, standardised and not.
    """

    names: list[str]
    alignment: Alignment
    arrows: dict[str, tuple[int, int]]  # by label, the effect and the cause
    measured: list[str]  # the other labels
    definitions: list[Term]

    @classmethod
    def of(cls, fit: FitRecord) -> Recipe:
        names, alignment = list(fit.adjacency.index), refit.alignment_of(fit)
        arrows, measured = {}, []
        definitions: dict[str, Any] = {}
        for domain, matches in zip(fit.workings.domains, alignment, strict=True):
            node = {own: names.index(match.shared) for own, match in zip(domain.model.nodes, matches, strict=True)}
            definitions |= {term.lhs: term for term in domain.model.with_op(":=")}
            for label, term in domain.model.labelled.items():
                if term.op == "~":
                    arrows[label] = node[term.lhs], node[term.rhs]
                elif label not in measured:
                    measured.append(label)
        return cls(names, alignment, arrows, measured, list(definitions.values()))

    def readings(self, m: int, cfa: Cfa, table: Table, signs: Floats, scales: Sequence[Term | None]) -> Floats:
        """Those of domain m, at a table of its CFA or SEM. What the domain does not measure is NaN."""
        model, q, size = cfa.model, len(cfa.model.nodes), len(self.names)
        loadings, disturbance_cov, error_cov = table.matrices()
        mixing, item_sd = table.mixing(), np.sqrt(np.diag(table.implied()))
        unmixing = np.linalg.inv(mixing)
        sd = np.sqrt(np.diag(mixing @ disturbance_cov @ mixing.T)) * signs
        direct = ((np.eye(len(sd)) - unmixing) * sd / sd[:, None])[:q, :q]
        among_nodes = unmixing.copy()
        among_nodes[q:] = np.eye(len(sd))[q:]
        loadings = (loadings @ among_nodes * sd * table.unit[:, None])[:, :q]  # per standard deviation of the node
        raw_sd = np.array([_raw_sd(cfa, j, scale, loadings) for j, scale in enumerate(scales)])

        nodes = [self.names.index(match.shared) for match in self.alignment[m]]
        turned = np.array([match.sign for match in self.alignment[m]])
        effects, log_sd = np.full((size, size), np.nan), np.full(size, np.nan)
        effects[np.ix_(nodes, nodes)], log_sd[nodes] = direct * np.outer(turned, turned), np.log(raw_sd)
        labelled = np.full((len(self.measured), 2), np.nan)
        for k, label in enumerate(self.measured):
            if (term := model.labelled.get(label)) is None:
                continue
            b = model.columns.index(term.rhs)
            if term.op == "=~":
                j = model.nodes.index(term.lhs)
                labelled[k] = loadings[b, j] / (item_sd[b] * table.unit[b]), loadings[b, j] / raw_sd[j]
            else:
                a = model.columns.index(term.lhs)
                whole = item_sd[a] ** 2 if a == b else np.sqrt(error_cov[a, a] * error_cov[b, b])
                labelled[k] = error_cov[a, b] / whole, error_cov[a, b] * table.unit[a] * table.unit[b]
        return np.r_[effects.ravel(), log_sd, labelled.ravel()]

    def of_refit(self, cfas: Sequence[Cfa], effects: Floats) -> Floats:
        """The readings of a refit's CFAs, pooled over its domains, with its own `effects`."""
        tables = [cast(Table, cfa.table) for cfa in cfas]
        own = [
            self.readings(m, cfa, table, signs_of(cfa.model, table), _scales(cfa))
            for m, (cfa, table) in enumerate(zip(cfas, tables, strict=True))
        ]
        pooled = np.sum(_shares(own, cfas) * np.nan_to_num(own), axis=0)
        return np.r_[effects.ravel(), pooled[effects.size :]]

    def values(self, readings: Floats, rows: pd.DataFrame, standardised: bool) -> Floats:
        """(..., effects), from `readings` (..., all), for the `rows` of `listing`."""
        size = len(self.names)
        direct = readings[..., : size**2].reshape(*readings.shape[:-1], size, size)
        if not standardised:
            sd = np.exp(readings[..., size**2 : size**2 + size])
            direct = direct * sd[..., :, None] / sd[..., None, :]
        total = np.linalg.inv(np.eye(size) - direct) - np.eye(size)
        kinds = {"direct": direct, "indirect": total - direct, "total": total}
        labelled = readings[..., size**2 + size + (0 if standardised else 1) :: 2]
        known = {label: labelled[..., k] for k, label in enumerate(self.measured)}
        known |= {label: direct[..., effect, cause] for label, (effect, cause) in self.arrows.items()}
        for term in self.definitions:
            known[term.lhs] = arithmetic.evaluate(term.rhs, known) + np.zeros(readings.shape[:-1])
        place = self.names.index
        found = [
            known[row.label] if row.kind == "defined" else kinds[row.kind][..., place(row.effect), place(row.cause)]
            for row in rows.itertuples()
        ]
        return np.stack(found, axis=-1).round(14) if found else np.zeros((*readings.shape[:-1], 0))

    def listing(self, fit: FitRecord) -> pd.DataFrame:
        arrows = fit.adjacency.to_numpy() != 0
        reach = ancestors(arrows)
        onwards = reach | np.eye(len(arrows), dtype=bool)
        flagged = [
            cells_of(fit, own) & arrows for own in (fit.edges["direction"] == "undetermined", fit.edges["improper"])
        ]
        labels, rows = {cell: label for label, cell in self.arrows.items()}, []
        rank = [fit.causal_order.index(name) for name in self.names]
        for kind, chosen in (("direct", arrows), ("indirect", reach @ arrows), ("total", reach)):
            open_, improper = flagged if kind == "direct" else (onwards @ own @ onwards for own in flagged)
            for i, j in sorted(np.argwhere(chosen).tolist(), key=lambda cell: (rank[cell[0]], rank[cell[1]])):
                label = labels.get((i, j), "") if kind == "direct" else ""
                rows.append((kind, self.names[j], self.names[i], label, not open_[i, j], improper[i, j]))
        improper = any(flagged[1][cell] for cell in self.arrows.values())
        rows += [("defined", "", "", term.lhs, True, improper) for term in self.definitions]
        columns = {**dict.fromkeys(("kind", "cause", "effect", "label"), str), "settled": bool, "improper": bool}
        return pd.DataFrame(rows, columns=list(columns)).astype(columns)


def _scales(cfa: Cfa) -> list[Term | None]:
    return [scale_of(cfa.model, node) if node in cfa.model.latent else None for node in cfa.model.nodes]


def _raw_sd(cfa: Cfa, j: int, scale: Term | None, loadings: Floats) -> float:
    """A node's standard deviation in lavaan's units. `loadings` are in the items' own, per standard deviation."""
    model = cfa.model
    if scale is None:
        return float(abs(loadings[model.columns.index(model.nodes[j]), j]))
    if scale.op == "~~":
        return float(np.sqrt(cast(float, scale.value)))
    below = scale_of(model, scale.rhs) if scale.rhs in model.latent else Term("", "=~", scale.rhs, 1.0)
    item = below.rhs if below.op == "=~" else model.latent[scale.rhs][0]
    return float(abs(loadings[model.columns.index(item), j] / cast(float, scale.value) / cast(float, below.value)))


def _shares(readings: Sequence[Floats], cfas: Sequence[Cfa]) -> Floats:
    """(domains, readings): each domain's share of the rows that have a reading."""
    rows = ~np.isnan(readings) * np.array([len(cfa.sample) for cfa in cfas])[:, None]
    return rows / np.maximum(rows.sum(axis=0), 1)


def fitted_readings(fit: FitRecord, recipe: Recipe) -> tuple[Floats, Floats]:
    """The fit's readings, and a root of their covariance (parameters, readings).

    The covariance is the sandwich of the whole SEM, by the delta method. The effects and their standard errors are then
    set to those of `edges`, so the SEM gives only their correlations and the rest.
    """
    problem = refit.problem_of(fit)
    readings, roots = [], []
    masks = fit_measures.own_masks(fit, fit_measures.found_mask(fit))
    for m, (cfa, scores, mask) in enumerate(zip(problem.cfas, problem.domains, masks, strict=True)):
        start = cast(Table, cfa.table)
        table = native.solve(sem.with_graph(start, mask), cfa.sample)[0]
        sizes, axes = np.linalg.eigh(sem.Sandwich.of(table, cfa.sample).cov / scores.effective_n)
        free, signs, scales = table.per_slot(table.value), signs_of(cfa.model, start), _scales(cfa)
        readings.append(recipe.readings(m, cfa, table, signs, scales))
        nudged = [recipe.readings(m, cfa, table.with_free(free + _NUDGE * axis), signs, scales) for axis in axes.T]
        roots.append(np.sqrt(np.maximum(sizes, 0))[:, None] * np.nan_to_num(nudged - readings[-1]) / _NUDGE)
    shares = _shares(readings, problem.cfas)
    pooled = np.sum(shares * np.nan_to_num(readings), axis=0)
    root = np.vstack([own * share for own, share in zip(roots, shares, strict=True)])

    cells, place, arrows = fit.adjacency.size, fit.adjacency.index.get_indexer, fit.edges[~fit.edges["confounded"]]
    errors = np.zeros(fit.adjacency.shape)
    errors[place(arrows["effect"]), place(arrows["cause"])] = arrows["se"]
    pooled[:cells] = fit.adjacency.to_numpy().ravel()
    root[:, :cells] *= errors.ravel() / np.maximum(np.linalg.norm(root[:, :cells], axis=0), 1e-12)
    return pooled, root


def table(fit: FitRecord, standardised: bool) -> pd.DataFrame:
    recipe = Recipe.of(fit)
    rows, (readings, root) = recipe.listing(fit), fitted_readings(fit, recipe)
    estimates = recipe.values(readings, rows, standardised)
    step = 1e-4  # of a standard error
    moves = (recipe.values(readings + step * root, rows, standardised) - estimates) / step
    rows.insert(4, "estimate", estimates)
    rows.insert(5, "se", np.linalg.norm(moves, axis=0))
    return rows


def defined(fit: FitRecord) -> pd.DataFrame | None:
    """The parameters that the model defines with ':=', in lavaan's units and standardised."""
    if not any(domain.model.with_op(":=") for domain in fit.workings.domains):
        return None
    with single_threaded():
        raw, standardised = table(fit, False), table(fit, True)
    return raw.assign(standardised=standardised["estimate"])[raw["kind"] == "defined"]
