"""A panel's whole model for lavaan, and the wide table that it is of."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pylina.base.errors import PylinaError, warn
from pylina.base.types import Label
from pylina.measurement.panel.wide_layout import repeated_columns
from pylina.output.lavaan_export import unused_alias
from pylina.output.text import Text, paragraphs
from pylina.results.fit import FitRecord


def _model(fit: FitRecord, domain: Label | None) -> Mapping[str, Any]:
    if domain is not None:
        raise PylinaError("A panel's groups share their loadings, so its model is that of all. Leave out domain.")
    return fit.workings.panel_syntax or {}


def _in_r(value: Any) -> str:
    if isinstance(value, list):
        return f"c({', '.join(map(_in_r, value))})"
    return str(value).upper() if isinstance(value, bool) else '"' + str(value).replace('"', '\\"') + '"'


def syntax(fit: FitRecord, domain: Label | None) -> str:
    """With the call that fits it, in comments."""
    model, domains = _model(fit, domain), fit.workings.domains
    options = dict(model["options"])
    if fit.options["missing"] == "listwise":
        options["missing"] = "listwise"
    if fit.options.get("weights"):
        options["sampling.weights"] = fit.options["weights"]
    if len(domains) > 1:
        options |= {"group": fit.options["group"] or "domain", "group.label": [each.label for each in domains]}
    advice = [f"Fit with lavaan(model, data, {', '.join(f'{name} = {_in_r(v)}' for name, v in options.items())})."]
    if not fit.options.get("waves"):
        advice.append("It needs the data in wide form, with the columns named as below. R's as_lavaan() does that.")
    elif renamed := [
        f"'{old}' is {new}" for old, new in zip(model["names"], model["columns"], strict=True) if old != new
    ]:
        advice.append(f"lavaan cannot read some names, so here {', '.join(renamed)}.")
    if model["obstacle"]:
        warn([model["obstacle"]])
    return Text("\n".join([*paragraphs(advice, "# ", "#   "), "", model["syntax"]]))


def inputs(fit: FitRecord, domain: Label | None) -> dict[str, Any]:
    """The arguments of `lavaan::lavaan`, for R's `as_lavaan`."""
    model, domains = _model(fit, domain), fit.workings.domains
    if model["obstacle"]:
        raise PylinaError(f"{model['obstacle']} Merge the rare answers, or fit with ordered = FALSE.")
    one_wave = domains[0].model
    people = sum(len(each.design.starts) for each in domains)
    values = np.concatenate([each.values for each in domains]).reshape(people, -1, len(one_wave.columns))
    waves = values.shape[1]
    repeated = values[..., [one_wave.columns.index(name) for name in repeated_columns(one_wave)]]
    exogenous = values[:, 0, [one_wave.columns.index(name) for name in one_wave.exogenous]]
    data = pd.DataFrame(np.hstack([repeated.reshape(people, -1), exogenous]), columns=list(model["columns"]))
    options = dict(model["options"])
    if domains[0].design.weights is not None:
        options["sampling.weights"] = name = unused_alias("weight", list(data))
        data[name] = np.concatenate([np.asarray(each.design.weights)[::waves] for each in domains])
    if len(domains) > 1:
        options["group"] = name = unused_alias("domain", list(data))
        data[name] = np.repeat([str(each.label) for each in domains], [len(each.rows) // waves for each in domains])
    return {"syntax": model["syntax_with_starts"], "data": data, "panel_options": options}
