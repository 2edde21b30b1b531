"""Notice the codes and labels that stand for no answer."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from pylina.base.errors import Alert, listed
from pylina.base.types import Floats
from pylina.data.scales import means_no_answer

VALUE_LABELS = "value_labels"  # the key in a table's `attrs`, of a dict of each code's label by column
ValueLabels = Mapping[str, Mapping[float, str]]

_CUSTOMARY = re.compile(r"-\d|[7-9]|-?(9+\d|9{2,}\d\d|([5-9])\2+)|-(\d)\3+|-10{2,}")
_HUGE = 1000  # times the typical value


def apparent(column: Floats) -> list[float]:
    """Customary or huge whole numbers that lie well outside the other values."""
    levels = np.unique(column[~np.isnan(column)])
    is_code = levels == np.round(levels)
    if len(levels) < 3 or not is_code.any():
        return []
    whole, typical = levels[is_code], max(np.sort(np.abs(levels))[(len(levels) - 1) // 4], 1)
    is_few = len(levels) < 25
    is_code[is_code] = [
        bool(_CUSTOMARY.fullmatch(f"{value:.0f}")) or (is_few and abs(value) > _HUGE * typical) for value in whole
    ]
    rest = levels[~is_code]
    if len(rest) < 2:
        return []
    is_scale = len(rest) <= 11 and bool((np.diff(rest) == 1).all())
    low, high = rest[0], rest[-1]
    while is_scale and (low - 1 in levels or high + 1 in levels):  # 7, 8 and 9 are answers where they follow on 6
        low, high = low - (low - 1 in levels), high + (high + 1 in levels)
    gaps = np.maximum(low - levels, levels - high)
    return levels[is_code & (gaps > (1 if is_scale else np.ptp(rest)))].tolist()


def has_far_codes(column: Floats) -> bool:
    """Such a column is no ordered scale. Thresholds would hide its codes, as the highest or lowest answers."""
    if not (found := apparent(column)):
        return False
    rest = column[~np.isin(column, found)]
    return bool(np.abs(np.array(found) - np.nanmedian(rest)).max() > 3 * (np.nanmax(rest) - np.nanmin(rest)))


def notes(columns: Mapping[str, Floats], labels: ValueLabels) -> list[str]:
    where: dict[tuple[float, str], list[str]] = {}
    for name, column in columns.items():
        own = labels.get(name, {})
        named = [code for code, label in own.items() if means_no_answer(label) and (column == code).any()]
        for code in sorted({*apparent(column), *named}):
            where.setdefault((code, own.get(code, "")), []).append(name)
    if not where:
        return []
    found = "; ".join(
        f"{code:.15g}" + (f" ('{label}')" if label else "") + f" in {listed(names, 3)}"
        for (code, label), names in sorted(where.items())
    )
    flag = ",".join(dict.fromkeys(f"{code:.15g}" for code, _ in sorted(where)))
    cure = f"They were used as answers. If they are none, list them in na_values (--na-values={flag})."
    return [Alert(f"These look like codes for a missing value: {found}. {cure}")]
