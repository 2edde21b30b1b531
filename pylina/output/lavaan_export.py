"""Write a fit as a full SEM that `lavaan::sem` fits with its default options."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pylina.base.errors import PylinaError, listed, warn
from pylina.base.types import Label
from pylina.output.text import Text, paragraphs
from pylina.results.fit import FitRecord
from pylina.spec.model import Model, Term, is_plain, to_syntax
from pylina.spec.scaling import explicit_terms
from pylina.structure.graphs import marginal, members, to_graph

_UNSAFE = re.compile(r"[^-\w .,()/]")


def to_lavaan(fit: FitRecord, domain: Label | None) -> str:
    model, terms = _terms(fit, domain)
    alias = aliases([*model.columns, *model.latent])
    labels = aliases(dict.fromkeys(term.label for term in terms if term.label), taken=alias.values())
    renamed = [replace(t, lhs=alias[t.lhs], rhs=alias[t.rhs], label=t.label and labels[t.label]) for t in terms]
    if all(labels.get(label) == label for label in model.labelled):
        renamed += model.with_op(":=")
    # lavaan mangles other names. The comment is reduced to harmless signs, as old parsers split comments at ';'.
    comments = [f"# {new} stands for {_UNSAFE.sub('?', old)}" for old, new in alias.items() if new != old]
    if ordinal := fit.workings.domains[domain_number(fit, domain)].ordinal:
        quoted = ", ".join(f'"{alias[item]}"' for item in ordinal)
        comments += paragraphs([f"Fit this with ordered = c({quoted})"], "# ", "#   ")
    return Text("\n".join([*comments, to_syntax(renamed)]))


def aliases(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """A name that lavaan can read for each name."""
    names, reserved = list(names), set(taken)
    used, found = {*filter(is_plain, names), *reserved}, {}
    for name in names:
        alias = name
        if not is_plain(name) or name in reserved:
            letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
            stem = re.sub(r"[^A-Za-z0-9.]+", "_", letters).strip("_")
            stem = stem if is_plain(stem) else f"x{stem}"
            alias = next(c for c in (stem, *(f"{stem}_{k}" for k in range(2, len(used) + 3))) if c not in used)
        used.add(alias)
        found[name] = alias
    return found


def domain_number(fit: FitRecord, domain: Label | None) -> int:
    """The position of a domain; for None, that of the first, provided that it stands for all."""
    labels = [own.label for own in fit.workings.domains]
    if domain is None and (isinstance(fit.workings.syntax, dict) or not fit.alignment.iloc[:, -2].eq("name").all()):
        raise PylinaError(f"The domains have different models. Choose one with domain=: {listed(labels)}.")
    domain = next((label for label in labels if fit.workings.name_of(label) == domain and domain not in labels), domain)
    if domain is not None and str(domain) not in map(str, labels):
        raise PylinaError(f"'{domain}' is not a domain of this fit. Its domains are {listed(labels)}.")
    return 0 if domain is None else list(map(str, labels)).index(str(domain))


def _terms(fit: FitRecord, domain: Label | None) -> tuple[Model, list[Term]]:
    workings, m = fit.workings, domain_number(fit, domain)
    model = workings.domains[m].fitted_model
    # What one domain's CFA had to constrain does not belong in a model for all.
    explicit = workings.constraints[m] if domain is not None or len(workings.domains) == 1 else explicit_terms(model)

    first = sum(len(own.model.nodes) for own in workings.domains[:m])
    nodes = np.abs(fit.alignment.iloc[first : first + len(model.nodes), :-2].to_numpy(dtype=float)).argmax(axis=1)
    graph = marginal(to_graph(fit.adjacency.to_numpy() != 0), nodes.tolist())
    paths = [
        Term(model.nodes[k], "~", model.nodes[cause]) for k, parents in enumerate(graph) for cause in members(parents)
    ]
    label_of = {(term.lhs, term.rhs): term.label for term in model.with_op("~")}
    paths = [replace(term, label=label_of.get((term.lhs, term.rhs))) for term in paths]
    # sem() would otherwise let the roots covary, and likewise the disturbances of the final outcomes.
    causes, effects = {term.rhs for term in paths}, {term.lhs for term in paths}
    groups = (
        [name for name in model.nodes if name not in effects],
        [name for name in model.nodes if name in effects - causes],
    )
    own_name = {fit.adjacency.index[node]: name for node, name in zip(nodes, model.nodes, strict=True)}
    confounded = fit.edges.loc[fit.edges["confounded"], ["cause", "effect"]].to_numpy()
    links = [(own_name[a], own_name[b]) for a, b in confounded if a in own_name and b in own_name]
    links += combinations(model.exogenous, 2)
    pairs = [pair for group in groups for pair in combinations(group, 2) if set(pair) not in map(set, links)]
    zeros = [*(Term(a, "~~", b) for a, b in links), *(Term(a, "~~", b, value=0.0) for a, b in pairs)]
    zeros += [Term(a, "~~", b, value=0.0) for a in model.background for b in model.nodes]
    return model, [*_measurement(model, list(explicit)), *paths, *(Term(x, "~~", x) for x in model.covariates), *zeros]


def _measurement(model: Model, terms: list[Term]) -> list[Term]:
    """Explicit terms, rewritten for lavaan's default of fixing each first loading."""
    constrained = {term.lhs for term in terms if term.op == "=~" and (term.value or term.label)}
    written = []
    for factor, items in model.latent.items():
        own = sorted((t for t in terms if t.op == "=~" and t.lhs == factor), key=lambda t: t.rhs != items[0])
        written += [
            replace(t, free=k == 0 and factor in constrained and t.value is None, start=None) for k, t in enumerate(own)
        ]
    for term in (term for term in terms if term.op == "~~"):
        says_something = term.lhs != term.rhs or term.value is not None or term.label
        is_between_nodes = model.is_between_variables(term) and term.lhs not in model.lower
        if (
            says_something
            and not is_between_nodes
            and (term.lhs in constrained or term.lhs not in model.latent or term.lhs in model.lower)
        ):
            written.append(replace(term, start=None))
    kept = {(term.lhs, term.rhs): term.label for term in model.labelled.values() if model.with_op(":=")}
    return [replace(term, label=term.label or kept.get((term.lhs, term.rhs))) for term in written]


def lavaan_inputs(fit: FitRecord, domain: Label | None) -> dict[str, Any]:
    """The arguments for `lavaan::sem`: the syntax of `to_lavaan`, and the data under the names that it uses."""
    syntax, domains = to_lavaan(fit, domain), fit.workings.domains
    domains = domains if domain is None else [domains[domain_number(fit, domain)]]
    model = domains[0].fitted_model
    alias = aliases([*model.columns, *model.latent])
    data = pd.DataFrame(np.vstack([own.values for own in domains]), columns=[alias[name] for name in model.columns])
    inputs = {"syntax": syntax, "data": data, "ordered": [alias[item] for item in domains[0].ordinal]}
    if len(domains) == 1:
        return inputs
    (group,) = aliases([fit.options["group"] or "domain"], taken=alias.values()).values()
    data[group] = np.repeat([str(own.label) for own in domains], [len(own.rows) for own in domains])
    if merged := [item for item in inputs["ordered"] if _merge_unshared(data, item, group)]:
        warn([f"lavaan needs each answer in every group, so rare answers were merged in {listed(merged)}."])
    return {**inputs, "group": group}


def _merge_unshared(data: pd.DataFrame, item: str, group: str) -> bool:
    """Move the answers that some group never gives to the nearest that all give. Says whether there were any."""
    users = data.groupby(item)[group].nunique()
    shared = users.index[users == data[group].nunique()].to_numpy()
    if len(shared) in (0, len(users)):
        return False
    data[item] = data[item].map({answer: shared[np.argmin(np.abs(shared - answer))] for answer in users.index})
    return True
