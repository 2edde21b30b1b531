"""Write a fit as a full SEM that `lavaan::sem` fits with its default options.

pylina's model and `sem()` differ in their defaults: in what sets a factor's scale, and in which covariances are free.
Most of this module spells out those differences, so that lavaan fits the graph that was found and no other.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations, combinations_with_replacement, count

import numpy as np

from pylina.base.errors import PylinaError, listed, warn
from pylina.base.types import Label
from pylina.output import lavaan_definitions, lavaan_sharing
from pylina.output.text import Text, paragraphs
from pylina.results.fit import Domain, FitRecord
from pylina.spec.model import Model, Term, is_plain, to_syntax
from pylina.spec.scaling import explicit_terms, stated_terms
from pylina.structure.graphs import marginal, members, to_graph

_UNSAFE_IN_COMMENT = re.compile(r"[^-\w .,()/]")  # old parsers split even a comment at ';'
_NO_WEIGHTED_LEVELS = "This syntax of two levels lacks the weights, so lavaan will not give the estimates of the fit."
_NO_ORDINAL_LEVELS = (
    "This syntax of two levels takes the ordinal items as continuous, so lavaan's estimates will differ a little from "
    "those of the fit."
)
_PAIRWISE = (
    "lavaan deletes missing ordinal answers pairwise. Unless they are missing completely at random, that biases its "
    "estimates, and they differ from those of the fit."
)


def to_lavaan(fit: FitRecord, domain: Label | None) -> str:
    """The syntax for one domain, or with None for all of them."""
    domains, model = exported_domains(fit, domain), exported_model(fit, domain)
    alias = variable_aliases(model)
    by_domain, caveats = sem_terms(fit, domain)
    is_weighted = domains[0].design.weights is not None
    if domains[0].design.clusters is None:
        advice = ordered_advice([alias[item] for item in domains[0].ordinal])
        advice += [column_advice("sampling.weights", fit.options["weights"])] if is_weighted else []
        if any(np.isnan(each.values).any() for each in domains):
            advice.append(column_advice("missing", "pairwise" if domains[0].ordinal else "ml"))
            caveats += [_PAIRWISE] if domains[0].ordinal else []
        body = to_syntax(*by_domain)
    else:
        caveats += [_NO_ORDINAL_LEVELS] if domains[0].ordinal else []
        caveats += [_NO_WEIGHTED_LEVELS] if is_weighted else []
        advice = [column_advice("cluster", fit.options["cluster"])]
        body = _two_levels(by_domain, [alias[name] for name in model.columns], len(domains))
    advice += lavaan_sharing.advice(fit, alias) if len(domains) > 1 else []
    if len(by_domain) > 1:
        order = ", ".join(f'"{_UNSAFE_IN_COMMENT.sub("?", str(each.label))}"' for each in domains)
        advice.append(f"Fit this with group.label = c({order})")
    warn(caveats)
    return Text("\n".join([*alias_comments(alias), *paragraphs([*advice, *caveats], "# ", "#   "), body]))


def sem_terms(fit: FitRecord, domain: Label | None) -> tuple[list[list[Term]], list[str]]:
    """The SEM of one level, under the names of `variable_aliases`, and caveats. Domains that differ get a list each."""
    domains, model = exported_domains(fit, domain), exported_model(fit, domain)
    added = max((each.added_terms for each in domains), key=len)
    models = [replace(each.model, terms=each.model.terms + added) for each in domains]
    if len(domains) > 1 and (len(set(models)) > 1 or any(term.label for term in model.terms)):
        # Labels tie the groups together, and may carry a scale from one to the next. So the model stays as written.
        measurements = [_without_links(terms, model) for terms in stated_terms(models)]
    else:
        models, measurements = [model], [measurement_terms(fit, domain)]
    by_domain = _aligned([_with_graph(fit, domain, *each) for each in zip(models, measurements, strict=True)])
    definitions, caveats = lavaan_definitions.that_hold(by_domain, models)
    by_domain = _aliased(by_domain, definitions, variable_aliases(model))
    return by_domain[:1] if all(terms == by_domain[0] for terms in by_domain) else by_domain, caveats


def _aligned(by_domain: list[list[Term]]) -> list[list[Term]]:
    """c() needs every term in every domain. Where one is absent, a variance is free and a covariance is 0."""
    absent = {
        term.parameter: Term(term.lhs, term.op, term.rhs, value=None if term.lhs == term.rhs else 0.0)
        for terms in by_domain
        for term in terms
    }
    return [list((absent | {term.parameter: term for term in terms}).values()) for terms in by_domain]


def _without_links(terms: list[Term], model: Model) -> list[Term]:
    """The graph decides the covariances of nodes, and a node's variance may become its disturbance's."""
    kept = [term for term in terms if term.lhs in model.lower or not model.is_between_variables(term)]
    return [replace(term, start=None, label=None if model.is_structural(term) else term.label) for term in kept]


def _with_graph(fit: FitRecord, domain: Label | None, model: Model, measurement: list[Term]) -> list[Term]:
    domains = exported_domains(fit, domain)
    paths, confounded = _paths(fit, domain, model), _confounded_pairs(fit, domain)
    is_least_squares = bool(domains[0].ordinal) and domains[0].design.clusters is None
    fixed = _fixed_covariates(domains, paths, confounded) if is_least_squares else []
    covariances = [*_covariate_variances(model), *_covariances(model, paths, confounded)]
    terms = [
        *measurement,
        *paths,
        # lavaan keeps a fixed covariate only if a regression names it.
        *(Term(model.factors[0], "~", name, value=0.0) for name in fixed if all(t.rhs != name for t in paths)),
        *(term for term in covariances if term.lhs not in fixed and term.rhs not in fixed),
    ]
    return lavaan_definitions.with_labels(terms, model, fixed)


def _two_levels(by_domain: list[list[Term]], columns: list[str], groups: int) -> str:
    """The SEM within clusters. Between them every column covaries with every other, since the fit says nothing there.

    lavaan refuses this syntax without cluster=, so it cannot pass for a model of all rows together.
    """
    between = [Term(a, "~~", b) for a, b in combinations_with_replacement(columns, 2)]
    lines = []
    for group in range(groups):
        within = [term for term in by_domain[group % len(by_domain)] if term.op != ":="]
        lines += [f"group: {group + 1}"] * (groups > 1)
        lines += ["level: 1", to_syntax(within), "level: 2", to_syntax(between)]
    return "\n".join([*lines, *(to_syntax([term]) for term in by_domain[0] if term.op == ":=")])


# The domain


def exported_domains(fit: FitRecord, domain: Label | None) -> list[Domain]:
    position = _domain_position(fit, domain)
    return fit.workings.domains if domain is None else [fit.workings.domains[position]]


def exported_model(fit: FitRecord, domain: Label | None) -> Model:
    """A model for all domains has the acquiescence factor if any of them shows it."""
    return max(exported_domains(fit, domain), key=lambda each: len(each.added_terms)).fitted_model


def different_models(fit: FitRecord) -> PylinaError:
    labels = [each.label for each in fit.workings.domains]
    return PylinaError(f"The domains have different models. Choose one with domain=: {listed(labels)}.")


def _domain_position(fit: FitRecord, domain: Label | None) -> int:
    """The position of a domain; for None, that of the first, provided that it stands for all."""
    labels = [each.label for each in fit.workings.domains]
    if domain is None:
        matched_by = fit.alignment.iloc[:, -2]
        models = [each.model for each in fit.workings.domains]
        forms = {(model.variables, *(term.text for term in model.terms)) for model in models}
        if len(forms) > 1 or not matched_by.eq("name").all():
            raise different_models(fit)
        return 0
    if domain not in labels:  # it may be the value label of a code in the group column
        domain = next((label for label in labels if fit.workings.name_of(label) == domain), domain)
    label_texts = [str(label) for label in labels]
    if str(domain) not in label_texts:
        raise PylinaError(f"'{domain}' is not a domain of this fit. Its domains are {listed(labels)}.")
    return label_texts.index(str(domain))


def _shared_nodes(fit: FitRecord, position: int) -> list[int]:
    """For each node of a domain's model, its position in the graph that the domains share."""
    domains = fit.workings.domains
    first_row = sum(len(earlier.model.nodes) for earlier in domains[:position])
    last_row = first_row + len(domains[position].fitted_model.nodes)
    signs = fit.alignment.iloc[first_row:last_row, :-2]  # the last two columns say how each match was made
    return np.abs(signs.to_numpy(dtype=float)).argmax(axis=1).tolist()


def local_names(fit: FitRecord, domain: Label | None) -> dict[str, str]:
    """By its shared name, a domain's name for each node that it measures."""
    position = _domain_position(fit, domain)
    shared_names = fit.adjacency.index[_shared_nodes(fit, position)]
    return dict(zip(shared_names, fit.workings.domains[position].fitted_model.nodes, strict=True))


# The measurement model


def measurement_terms(fit: FitRecord, domain: Label | None) -> list[Term]:
    return _measurement_lines(exported_model(fit, domain), _cfa_terms(fit, domain))


def _cfa_terms(fit: FitRecord, domain: Label | None) -> list[Term]:
    """The measurement terms, with nothing left to defaults."""
    position = _domain_position(fit, domain)
    if domain is None and len(fit.workings.domains) > 1:
        # What one domain's CFA had to constrain does not belong in a model for all.
        return explicit_terms(exported_model(fit, domain))
    return list(fit.workings.constraints[position])


def _measurement_lines(model: Model, cfa_terms: list[Term]) -> list[Term]:
    """The CFA's terms, rewritten for lavaan's default of fixing each first loading at 1."""
    # A factor with a fixed or labelled loading keeps the CFA's scale. Any other may as well take lavaan's.
    constrained = {term.lhs for term in cfa_terms if term.op == "=~" and (term.value or term.label)}
    # So does one whose variance the user fixed, as std.lv does.
    constrained |= {term.lhs for term in model.with_op("~~") if term.lhs == term.rhs and term.value}
    lines = []
    for factor in model.latent:
        lines += _loadings(model, factor, cfa_terms, factor in constrained)
    lines += [term for term in cfa_terms if term.op == "~~" and _must_be_stated(term, model, constrained)]
    return [replace(term, start=None) for term in lines]


def _loadings(model: Model, factor: str, cfa_terms: list[Term], keeps_scale: bool) -> list[Term]:
    """One factor's `=~` terms."""
    loadings = [term for term in cfa_terms if term.op == "=~" and term.lhs == factor]
    # lavaan takes the first as the marker, so that place must not go to a loading that is fixed at 0.
    loadings.sort(key=lambda term: term.rhs != model.latent[factor][0])
    # Where something else sets the scale, NA* keeps lavaan from fixing the marker as well.
    return [replace(term, free=k == 0 and keeps_scale and term.value is None) for k, term in enumerate(loadings)]


def _must_be_stated(term: Term, model: Model, constrained: set[str]) -> bool:
    """Whether a `~~` term of the CFA belongs in the SEM too."""
    if term.lhs == term.rhs and term.value is None and not term.label:
        return False  # lavaan adds a free variance by itself
    if term.lhs in model.lower:
        return True  # a first-order factor is part of a higher one's measurement
    if model.is_between_variables(term):
        return False  # the graph decides these, in `_covariances`
    # The CFA gave an unconstrained factor the variance 1. In the SEM its marker sets the scale instead.
    return term.lhs not in model.latent or term.lhs in constrained


# The paths and covariances


def _paths(fit: FitRecord, domain: Label | None, model: Model) -> list[Term]:
    """The graph's `~` terms, under the domain's names and with the labels that the model gave them."""
    position = _domain_position(fit, domain)
    # The domain may not measure every node of the shared graph.
    graph = marginal(to_graph(fit.adjacency.to_numpy() != 0), _shared_nodes(fit, position))
    label_of = {(term.lhs, term.rhs): term.label for term in model.with_op("~")}
    paths = []
    for node, parents in enumerate(graph):
        for parent in members(parents):
            effect, cause = model.nodes[node], model.nodes[parent]
            paths.append(Term(effect, "~", cause, label=label_of.get((effect, cause))))
    return paths


def _confounded_pairs(fit: FitRecord, domain: Label | None) -> list[tuple[str, str]]:
    """The two-headed links of which the domain measures both ends, under its names."""
    local_name = local_names(fit, domain)
    pairs = fit.edges.loc[fit.edges["confounded"], ["cause", "effect"]].to_numpy()
    return [(local_name[a], local_name[b]) for a, b in pairs if a in local_name and b in local_name]


def _covariate_variances(model: Model) -> list[Term]:
    """Stating its variance makes a covariate a random variable of the model, which fixed.x would not let it be."""
    return [Term(name, "~~", name) for name in model.covariates]


def _fixed_covariates(domains: list[Domain], paths: list[Term], confounded: list[tuple[str, str]]) -> list[str]:
    """With ordinal items, the covariates that are left to fixed.x: all that nothing in the graph points to.

    WLSMV weighs a random covariate's variance by the inverse of its sampling variance. For a 0/1 column with an even
    split that is 0, and the fit breaks down. A fixed covariate is conditioned on, and need not be normal.
    """
    dependent = {*(term.lhs for term in paths), *(name for pair in confounded for name in pair)}
    dependent |= {term.rhs for domain in domains for term in domain.model.errors_with_covariates}
    return [name for name in domains[0].model.covariates if name not in dependent]


def _covariances(model: Model, paths: list[Term], confounded: list[tuple[str, str]]) -> list[Term]:
    """Free the covariances that the graph has, and fix at 0 those that `sem()` would add to them."""
    free = [*confounded, *combinations(model.exogenous, 2)]
    free_sets = [set(pair) for pair in free]
    zero = [pair for pair in _default_covariances(model, paths) if set(pair) not in free_sets]
    # A background factor is orthogonal to all others by definition.
    zero += [(factor, node) for factor in model.background for node in model.nodes]
    zero += combinations(model.background, 2)
    return [*(Term(a, "~~", b) for a, b in free), *(Term(a, "~~", b, value=0.0) for a, b in zero)]


def _default_covariances(model: Model, paths: list[Term]) -> list[tuple[str, str]]:
    """The pairs that `sem()` lets covary unasked: the roots, and the disturbances of the final outcomes."""
    causes = {term.rhs for term in paths}
    effects = {term.lhs for term in paths}
    roots = [name for name in model.nodes if name not in effects]
    final_outcomes = [name for name in model.nodes if name in effects and name not in causes]
    return [*combinations(roots, 2), *combinations(final_outcomes, 2)]


# The names


def variable_aliases(model: Model) -> dict[str, str]:
    return _aliases([*model.columns, *model.latent])


def unused_alias(name: str, taken: Iterable[str]) -> str:
    """A name that lavaan can read, for a further column."""
    return _aliases([name], taken)[name]


def _aliases(names: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """For each name, a distinct one that lavaan can read. It is the name itself wherever that will do."""
    names, reserved = list(names), set(taken)
    used = {*filter(is_plain, names), *reserved}  # an alias must not take the name of a later variable either
    alias = {}
    for name in names:
        alias[name] = name if is_plain(name) and name not in reserved else _unused(_plain_stem(name), used)
        used.add(alias[name])
    return alias


def _plain_stem(name: str) -> str:
    """The name without accents and signs, and with an x in front if lavaan still could not read it."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^A-Za-z0-9.]+", "_", letters).strip("_")
    return stem if is_plain(stem) else f"x{stem}"


def _unused(stem: str, used: set[str]) -> str:
    """The first of stem, stem_2, stem_3, ... that is not in use."""
    if stem not in used:
        return stem
    return next(f"{stem}_{k}" for k in count(2) if f"{stem}_{k}" not in used)


def _aliased(by_domain: list[list[Term]], definitions: list[Term], alias: dict[str, str]) -> list[list[Term]]:
    """Each domain's terms and then the definitions, with aliases for their variables and labels."""
    labels = [*(term.label for terms in by_domain for term in terms if term.label), *(t.lhs for t in definitions)]
    label_alias = _aliases(dict.fromkeys(labels), taken=alias.values())
    definitions = lavaan_definitions.renamed(definitions, label_alias)
    return [
        [replace(t, lhs=alias[t.lhs], rhs=alias[t.rhs], label=t.label and label_alias[t.label]) for t in terms]
        + definitions
        for terms in by_domain
    ]


def alias_comments(alias: dict[str, str]) -> list[str]:
    return [f"# {new} stands for {_UNSAFE_IN_COMMENT.sub('?', old)}" for old, new in alias.items() if new != old]


def column_advice(argument: str, column: str) -> str:
    return f'Fit this with {argument} = "{_UNSAFE_IN_COMMENT.sub("?", str(column))}"'


def ordered_advice(ordinal_items: list[str]) -> list[str]:
    """The syntax cannot say which items are ordinal, so a comment gives the argument that does."""
    if not ordinal_items:
        return []
    quoted = ", ".join(f'"{item}"' for item in ordinal_items)
    return [f"Fit this with ordered = c({quoted})"]
