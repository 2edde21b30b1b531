"""Compare theories with the graph that the data show."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from pylina.base.errors import PylinaError, listed, suggestion
from pylina.base.types import FilePath, Mask
from pylina.evidence import theory as evidence
from pylina.pipeline.graph import edge_verdicts, pooled_effects
from pylina.pipeline.graph.edge_verdicts import Judged
from pylina.pipeline.postfit import fit_measures, refit
from pylina.pipeline.prepare import dummies
from pylina.pipeline.prepare.model_and_data import model_text
from pylina.results.comparison import FOUND, ComparisonRecord
from pylina.results.fit import FitRecord
from pylina.spec import parse
from pylina.spec.model import Term
from pylina.spec.tokens import mistake, mistakes
from pylina.structure import vuong
from pylina.structure.graphs import ancestors, edges_of, to_graph, to_masks
from pylina.structure.search import Search


def compare(fit: FitRecord, theories: Mapping[str, FilePath | None]) -> ComparisonRecord:
    """A theory of None stands for the model's own '~' lines."""
    problem = refit.problem_of(fit)
    masks = {name: _mask(fit, problem.names, name if len(theories) > 1 else "", own) for name, own in theories.items()}
    free = edge_verdicts.without_required(problem, [domain.label for domain in fit.workings.domains])
    paths = pd.concat([_paths(free, mask).assign(theory=name) for name, mask in masks.items()], ignore_index=True)

    (found,) = to_masks([free.learned.graph])
    for a, b in free.case.two_headed:
        found[a, b] = found[b, a] = True
    graphs, notes = _graphs(fit, free, {**masks, FOUND: found})
    if problem.prior.required.any():
        notes.append("The found graph was searched for again, without the arrows that the model requires.")
    if fit.workings.lags:
        notes.append("Only the same-time graph is compared, and it has no fit indices of its own.")
    return ComparisonRecord(paths[["theory", *paths.columns[:-1]]], graphs, notes, fit.covariates)


def _terms(fit: FitRecord, theory: FilePath | None) -> list[Term]:
    if theory is None:
        models = [domain.model for domain in fit.workings.domains]
        terms = [term for model in models for term in model.with_op("~")]
        terms += [Term(a, "~~", b) for model in models for a, b in model.links]
        if not any(term.op == "~" and term.value != 0 for term in terms):
            raise PylinaError(
                "The model has no '~' lines to test. Pass a theory, as in compare(fit, 'burnout ~ stress')."
            )
        return terms
    terms, _, errors = parse.read(model_text(theory)[0])
    if errors:
        raise mistakes(errors)
    if not any(term.op == "~" for term in terms):
        raise PylinaError("The theory has no '~' lines. Write each path as 'effect ~ cause'.")
    return terms


def _mask(fit: FitRecord, names: list[str], title: str, theory: FilePath | None) -> Mask:
    """A theory holds only what it writes. Its measurement lines, if it has any, are passed over."""
    place = {name: k for k, name in enumerate(names)}
    for domain, matches in zip(fit.workings.domains, refit.alignment_of(fit), strict=True):
        place = {**{own: place[match.shared] for own, match in zip(domain.model.nodes, matches, strict=True)}, **place}
    arrows, links = np.zeros((2, len(names), len(names)), dtype=bool)
    try:
        for term in _terms(fit, theory):
            if term.value == 0 or not (
                term.op == "~" or (term.op == "~~" and term.lhs in place and term.lhs != term.rhs)
            ):
                continue
            causes = dummies.expanded([term.rhs], place)
            if unknown := [name for name in (term.lhs, *causes) if name not in place]:
                hint = suggestion(unknown[0], place) or f" Its nodes are {listed(sorted(names))}."
                raise mistake(term.line, f"'{unknown[0]}' is not a node of the fit.{hint}")
            if term.value is not None:
                raise mistake(term.line, f"A path cannot be fixed at {term.value:g}. Remove the number.")
            (arrows if term.op == "~" else links)[place[term.lhs], [place[name] for name in causes]] = True
        if (looped := np.diag(ancestors(arrows))).any():
            raise PylinaError(f"The paths form a cycle through {listed(sorted(np.array(names)[looped]))}. Remove one.")
        if (arrows & (links | links.T)).any():
            raise PylinaError("A pair has both a path and '~~', which cannot be told apart. Keep one.")
    except PylinaError as error:
        raise PylinaError(f"Theory '{title}': {error}" if title else str(error)) from None
    return arrows | links | links.T


def _paths(free: Judged, mask: Mask) -> pd.DataFrame:
    """A path's estimate is that in its theory. A missing link's is that in the found graph."""
    names, graph = free.case.names, to_graph(mask)
    problem = replace(free.learned.problem, confounded=())
    stated = np.zeros_like(mask)
    for a, b in problem.stated_links:
        stated[a, b] = stated[b, a] = True
    held = pooled_effects.estimate(replace(free.learned, problem=problem, graph=graph), free.shapes.disturbances.lagged)
    rulings = {edge: (free.rule(*edge), held) for edge in edges_of(to_graph(mask & ~mask.T))}
    missing = evidence.missing(free.verdicts, to_graph(mask | stated))
    rulings |= {edge: (ruling, free.estimated) for edge, ruling in missing.items()}
    rows = [
        (names[a], names[b], ruling.verdict, own.pooled[b, a], own.pooled_se[b, a], ruling.gap, ruling.reason)
        for (a, b), (ruling, own) in rulings.items()
    ]
    shown = problem.names_in_model_order
    rows.sort(key=lambda row: (row[2] == "missing", shown.index(row[1]), shown.index(row[0])))
    words, numbers = dict.fromkeys(("cause", "effect", "verdict"), str), dict.fromkeys(("estimate", "se", "gap"), float)
    return pd.DataFrame(rows, columns=[*words, *numbers, "reason"]).astype({**words, **numbers, "reason": str})


def _graphs(fit: FitRecord, free: Judged, masks: dict[str, Mask]) -> tuple[pd.DataFrame, list[str]]:
    problem = replace(free.learned.problem, confounded=(), uncharged=())
    exogenous = problem.exogenous
    domains = [
        own.rescored(tuple(pair for pair in own.two_headed if exogenous[own.nodes[list(pair)]].all()), own.shape_weight)
        for own in problem.domains
    ]
    graphs = {name: to_graph(mask) for name, mask in masks.items()}
    scores = dict(zip(masks, Search(domains, problem.prior).evaluate(list(graphs.values())).tolist(), strict=True))
    inflation = free.shapes.disturbances.inflation
    trustworthy = not free.shapes.all_gaussian

    alike: dict[str, list[str]] = {name: [] for name in masks}
    told: dict[str, list[bool]] = {name: [] for name in masks}
    notes = []
    for first, second in combinations(masks, 2):
        if np.array_equal(masks[first], masks[second]):
            notes.append(f"'{first}' and '{second}' are the same graph.")
        elif evidence.are_equivalent(masks[first], masks[second]):
            gap = scores[first] - scores[second]
            error = vuong.gap_errors(domains, graphs[first], [graphs[second]], inflation)[0]
            winner = first if gap > 0 else second
            # A gap alone could come from a faulty scale or a hidden cause, so an arrow that they differ in must hold.
            differing = edges_of(to_graph(masks[winner] & ~(masks[first] & masks[second])))
            holds = any(free.verdicts[edge].direction == "supported" for edge in differing if edge in free.verdicts)
            is_told = trustworthy and holds and evidence.tells_apart(gap, error)
            for name, other in ((first, second), (second, first)):
                alike[name].append(other)
                told[name].append(is_told)
            outcome = f"The data's shapes favour '{winner}', by {abs(gap):.1f}." if is_told else "Nor can pylina, here."
            notes.append(
                f"'{first}' and '{second}' imply the same covariances, so no fit index can tell them apart. {outcome}"
            )

    keepers = [] if fit.workings.lags else [fit_measures.Scorekeeper(domain, False) for domain in fit.workings.domains]
    rows = []
    for name, mask in masks.items():
        own = zip(keepers, fit_measures.own_masks(fit, problem.in_model_order(mask)), strict=False)
        indices = fit_measures.pooled([keeper.measures(seen, robust=False) for keeper, seen in own]) if keepers else {}
        verdict = "" if not told[name] else "yes" if all(told[name]) else "partly" if any(told[name]) else "no"
        size = int(np.count_nonzero(np.tril(mask | mask.T)))
        gap = scores[name] - scores[FOUND]
        rows.append(
            {"edges": size, **indices, "gap": gap, "equivalent_to": ", ".join(alike[name]), "told_apart": verdict}
        )
    return pd.DataFrame(rows, pd.Index(list(masks), name="graph")), notes
