"""What the domains share of their measurement model, and what they do not."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from pylina.base.errors import Alert, counted, listed
from pylina.measurement import invariance, thin
from pylina.measurement.measured import Measured
from pylina.measurement.shared import comparison as shared_comparison
from pylina.measurement.shared.family import Family
from pylina.measurement.shared.keying import SIGN
from pylina.pipeline.options import Options
from pylina.pipeline.tables import continuous_answers
from pylina.results.fit import Domain

_MOST_NAMED = 3


def describe(
    domains: Sequence[Domain], measured: Sequence[Measured], options: Options, names: Mapping[str, str]
) -> tuple[pd.DataFrame | None, list[str]]:
    """The table of freed parameters, and notes. `names` are the domains' value labels."""
    sharing = [(domain, each) for domain, each in zip(domains, measured, strict=True) if each.freed is not None]
    if not sharing:
        return None, []
    rows = [(domain.label, *freed) for domain, each in sharing for freed in each.freed or ()]
    table = pd.DataFrame(rows, columns=["domain", "item", "parameter"])
    who = "The domains" if len(sharing) == len(domains) else f"{len(sharing)} domains that have the same items"
    thresholds = ", thresholds" if any(domain.ordinal for domain, _ in sharing) else ""
    note = f"{who} share their loadings{thresholds} and error variances"
    if rows:
        note += f", except where BIC freed them (partial invariance): {_commonest(table, names)}."
        note += " measurement.freed lists these."
    else:
        note += ", as BIC finds none to differ." if options.invariance == "auto" else "."
    notes: list[str] = [note]
    if len(reversed_items := table[table["parameter"] == SIGN]):
        places = [f"{item} in '{names.get(str(label), label)}'" for label, item, _ in reversed_items.to_numpy()]
        notes.append(
            Alert(
                f"Reversed against the other domains: {listed(places)}. The fit allows for that. Check the coding: if "
                "it is the factor's other items that were reversed there, its effects there have the wrong sign."
            )
        )
    if misfitting := [f"'{names.get(str(d.label), d.label)}'" for d, each in sharing if each.misfits_shared]:
        notes.append(
            Alert(
                f"The shared measurement model does not hold in {listed(misfitting)}, which can bias its effects. "
                "invariance='auto' frees what differs."
            )
        )
    return table, notes


def _commonest(table: pd.DataFrame, names: Mapping[str, str]) -> str:
    labels: dict[str, list[str]] = {}
    for label, item, parameter in table.itertuples(index=False):
        what = "the items' units" if parameter.startswith("unit") else f"the {parameter} of {item}"
        labels.setdefault(what, []).append(f"'{names.get(str(label), label)}'")
    described = [
        f"{what} in {counted(len(where), 'domain') if len(where) > 1 else where[0]}"
        for what, where in sorted(labels.items(), key=lambda pair: (-len(pair[1]), pair[0]))
    ]
    return listed(described, _MOST_NAMED)


def comparison(domains: Sequence[Domain], measured: Sequence[Measured], is_series: bool) -> pd.DataFrame | None:
    """The configural and the metric model, in the domains that are large enough for a CFA of their own."""
    if not invariance.comparable([domain.model for domain in domains]):
        return None
    by_domain = [
        continuous_answers.sample_of(domain, is_series, thin.standardised) if domain.ordinal else each.reported.sample
        for domain, each in zip(domains, measured, strict=True)
    ]
    large = [m for m, sample in enumerate(by_domain) if not thin.is_thin(sample)]
    if len(large) < 2:
        return None
    rows = shared_comparison.compare(Family([domains[m].fitted_model for m in large]), [by_domain[m] for m in large])
    return pd.DataFrame(rows, pd.Index(["configural", "metric"], name="model"))
