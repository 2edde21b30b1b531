"""The zone at the end of a stamp. dateutil is not asked, since it reverses the sign of 'GMT+5:30' as POSIX does."""

from __future__ import annotations

import re
import zoneinfo
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from pylina.base.errors import PylinaError, listed
from pylina.base.types import Floats

_OFFSET = r"(?:GMT|UTC)? ?([+-])(\d{1,2}):?(\d\d)?"
_STAMP = re.compile(
    rf"(.*\d:\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?) ?({_OFFSET}|Z|[A-Z]{{3,5}}|[A-Z]\w+/[\w/-]+)"
    r"(?: [A-Z]{3,5}| ?\(.*\)|\[.*\])?( \d{4})?"
)
# Hours east of UTC. Only a change of zone within a series matters, so CST may as well be China's.
_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "HKT": 8, "SGT": 8, "SAST": 2, "NZST": 12, "NZDT": 13},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4},
    **{"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}


def split(text: str) -> tuple[str, str]:
    """A stamp without its zone, and the zone or ''."""
    match = _STAMP.fullmatch(text.replace("\u2212", "-"))
    return (match[1] + (match[6] or ""), match[2]) if match else (text, "")


def offsets(zones: NDArray[np.str_], written: Floats, name: str) -> Floats:
    """Seconds east of UTC. `written` holds each row's date and clock, in seconds since 1970."""
    seconds = np.zeros(len(zones))
    distinct = [str(zone) for zone in np.unique(zones[~np.isnan(written)])]
    for zone in filter(None, distinct):
        rows = zones == zone
        if match := re.fullmatch(_OFFSET, zone):
            seconds[rows] = int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
        elif zone in _HOURS:
            seconds[rows] = 3600 * _HOURS[zone]
        elif "/" in zone and zone in zoneinfo.available_timezones():
            place = zoneinfo.ZoneInfo(zone)
            local = (datetime(1970, 1, 1) + timedelta(seconds=second) for second in written[rows])
            seconds[rows] = [(place.utcoffset(moment) or timedelta()).total_seconds() for moment in local]
        elif len(distinct) > 1:  # one zone throughout changes no interval, whatever it is
            raise PylinaError(
                f"The time column '{name}' has the zones {listed(filter(None, distinct))}, and '{zone}' is not known. "
                "Write them as offsets, as in 2024-03-01 14:30+05:30."
            )
    return seconds
