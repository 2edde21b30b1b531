"""Give a fit of an earlier release what has been added since. Nothing that it holds is changed."""

from __future__ import annotations

from typing import Any

import numpy as np

from pylina.results.fit import screened_table


def from_format_1(findings: dict[str, Any]) -> dict[str, Any]:
    """`findings` holds the public attributes of a fit of release 0.1.0."""
    return {**findings, "screened": screened_table(findings["scores"].index, np.zeros(0, dtype=int), [])}
