"""Small simulated panels, and lavaan's fit of what a panel fit writes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pylina.measurement.panel.records import Panel
from pylina.measurement.panel.wide_layout import repeated_columns
from pylina.simulation.panels import PanelSettings, simulate_panel
from pylina.spec.model import Model
from pylina.spec.parse import parse

MODEL = "a =~ a1 + a2 + a3\nb =~ b1 + b2 + b3"
_MEASURES = "c(paste0(c('chisq', 'df', 'pvalue', 'cfi', 'tli', 'rmsea', 'rmsea.ci.upper'), '.scaled'), 'srmr', 'bic')"


def simulated(seed=0, **settings):
    return simulate_panel(PanelSettings(**{"people": 800, **settings}), np.random.default_rng(seed))


def panel_of(values, syntax=MODEL, covariates=(), **fields):
    """The model and the panel. Exogenous columns are called x1, x2 and so on."""
    count = fields["exogenous"].shape[1] if "exogenous" in fields else 0
    exogenous = tuple(f"x{k + 1}" for k in range(count))
    model = replace(
        parse(syntax) if syntax else Model(()), extra_covariates=(*covariates, *exogenous), exogenous=exogenous
    )
    names = [[f"{name}_t{wave + 1}" for name in repeated_columns(model)] for wave in range(values.shape[1])]
    return model, Panel(values, names, **fields)


def frame_of(fit, panel):
    blocks = [panel.values.reshape(len(panel.values), -1), *([] if panel.exogenous is None else [panel.exogenous])]
    frame = pd.DataFrame(np.hstack(blocks), columns=list(fit.lavaan.columns))
    return frame.assign(weight=panel.weights, site=panel.groups)


def lavaan_call(fit, panel, syntax="syntax"):
    """R code that fits the syntax to `data`."""

    def in_r(value):
        if isinstance(value, list):
            return f"c({', '.join(map(in_r, value))})"
        return str(value).upper() if isinstance(value, bool) else f'"{value}"'

    options = dict(fit.lavaan.options)
    if panel.weights is not None:
        options["sampling.weights"] = "weight"
    if panel.groups is not None:
        options |= {"group": "site", "group.label": [str(k) for k in range(len(fit.groups))]}
    return f"lavaan({syntax}, data, {', '.join(f'{name} = {in_r(value)}' for name, value in options.items())})"


def beside_lavaan(r, fit, panel, starts=False):
    """Our parameters with lavaan's `est` and `lavaan_se`, and lavaan's fit measures. R keeps the fit as `panel_fit`."""
    syntax = fit.lavaan.syntax_with_starts if starts else fit.lavaan.syntax
    code = f"panel_fit <- {lavaan_call(fit, panel)}; parTable(panel_fit)[c('group', 'lhs', 'op', 'rhs', 'est', 'se')]"
    theirs = r(code, syntax=syntax, data=frame_of(fit, panel)).rename(columns={"se": "lavaan_se"})
    mirrored = theirs[(theirs.op == "~~") & (theirs.lhs != theirs.rhs)].rename(columns={"lhs": "rhs", "rhs": "lhs"})
    theirs = pd.concat([theirs, mirrored]).assign(group=lambda table: table.group - 1)
    both = pd.DataFrame(fit.parameters).merge(theirs, how="left", on=["group", "lhs", "op", "rhs"])
    return both, r(f"t(unclass(fitMeasures(panel_fit, {_MEASURES})))").iloc[0]
