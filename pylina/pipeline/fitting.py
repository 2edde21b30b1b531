"""The steps from a model and data to the record of a fit."""

from __future__ import annotations

from dataclasses import replace

from pylina.base.progress import tick
from pylina.base.types import Data, ModelLike
from pylina.evidence import diagnostics, lagged
from pylina.pipeline import (
    designing,
    edges,
    effects,
    inputs,
    judging,
    measurement_tables,
    measuring,
    methods,
    scoring,
    settling,
    tables,
    treatment,
)
from pylina.pipeline.naming import named, naming_domains
from pylina.pipeline.options import Options
from pylina.results.fit import FitRecord, Workings


def run(model: ModelLike | None, data: Data, options: Options) -> FitRecord:
    tick("reading the data")
    given = inputs.resolve(model, data, options)
    names = given.domain_names
    with naming_domains(names):
        fit = _fitted(given, options)
    checks = fit.workings.diagnostics
    checks = checks.assign(finding=[named(text, names) for text in checks["finding"]])
    workings = replace(fit.workings, diagnostics=checks, domain_names=names, answer_keys=given.answer_keys)
    return replace(fit, notes=[named(note, names) for note in dict.fromkeys(fit.notes)], workings=workings)


def _fitted(given: inputs.Inputs, options: Options) -> FitRecord:
    labels = [domain.label for domain in given.domains]

    # Phase I
    tick("step 1 of 3, the measurement model")
    engine, engine_notes = measuring.choose_engine(options.engine)
    graded, item_notes = treatment.graded_items(given.domains, options)
    domains, screened, screening_notes = treatment.screen(given.domains, graded, given.index, options)
    domains, design_notes = designing.usable(domains, options)
    measured = measuring.measure(domains, graded, options, engine)
    domains = [measuring.with_decisions(*own) for own in zip(domains, measured, strict=True)]
    problem, alignment_notes = methods.aligned(measured, labels, options)

    # Phase II
    tick("step 2 of 3, the graph")
    learned = methods.learn(problem, options)
    learned = settling.settle(learned, labels, adopt_better=options.method == "search")
    problem = learned.problem

    # The evidence
    tick("step 3 of 3, the evidence")
    judged = judging.judge(learned, labels)
    against = judging.contradictions(problem, labels)
    order, estimated = tables.named_order(learned), judged.estimated
    verdicts = edges.in_order(judging.with_contradictions(judged.verdicts, against or {}), problem, order)
    lagged_effects = lagged.of(judged.case)
    checks = diagnostics.run(judged.case, judged.shapes, verdicts, against)

    # Names
    shared_edges, domain_edges = edges.tabulate(problem, labels, verdicts, estimated)
    measurement, measurement_notes = measurement_tables.describe(problem, domains)
    return FitRecord(
        edges=shared_edges,
        domain_edges=domain_edges,
        adjacency=tables.adjacency(problem, effects.arrows_only(estimated.pooled)),
        causal_order=order,
        loadings=measurement_tables.loadings(problem, labels),
        scores=tables.by_row(given.index, domains, problem, scoring.of_fitted_rows(problem, domains)),
        alignment=tables.alignment(problem, labels),
        engine=engine,
        measurement=measurement,
        notes=[
            *given.notes,
            *item_notes,
            *screening_notes,
            *design_notes,
            *engine_notes,
            *alignment_notes,
            *measurement_notes,
            *edges.remarks(shared_edges, domains),
        ],
        options=options.as_dict(),
        versions=measuring.versions(engine),
        screened=screened,
        r_squared=tables.r_squared(problem, estimated.by_domain),
        lagged_edges=edges.tabulate_lagged(problem, lagged_effects, order),
        workings=Workings(
            domains=domains,
            constraints=[measurement_tables.constraints(own.reported) for own in measured],
            diagnostics=checks,
            codings=given.codings,
            lags=problem.lags,
            disturbances=tables.by_row(
                given.index, tables.with_past(domains, problem), problem, estimated.disturbances
            ),
        ),
    )
