"""Ask R directly, by a route that shares no code with pylina's bridge."""

import io

import pandas as pd

ABILITIES = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"


def table(code, **values):
    """What `code` gives, as a data frame. Each keyword becomes an R variable: a string or a data frame."""
    from rpy2 import rinterface

    reading = []
    for name, value in values.items():
        is_table = isinstance(value, pd.DataFrame)
        rinterface.globalenv[name] = rinterface.StrSexpVector([value.to_csv(index=False) if is_table else value])
        reading += [f"{name} <- read.csv(text = {name});"] * is_table
    result = f"suppressWarnings(suppressMessages({{ library(lavaan); {' '.join(reading)} {code} }}))"
    lines = rinterface.evalr(f"capture.output(write.csv(as.data.frame({result}), row.names = FALSE))")
    return pd.read_csv(io.StringIO("\n".join(lines)))
