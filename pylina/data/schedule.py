"""Count the steps from each row of a series to the next: one, or more across a night or a missed prompt."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pylina.base.types import Floats, Indices, Mask
from pylina.data.dates import DAY, Times

FAR = 1000  # steps. Nothing is carried over so many

_HOUR = 3600.0
_GAP = 1.5  # times the usual interval
_REGULAR = 0.25  # the share of intervals that must be equal, for that to be the usual one
_SLOT = _HOUR / 2  # the grain of the clock
_SLOTS = round(DAY / _SLOT)
_FEWEST_INTERVALS = 10  # to say what is usual at a time of day
_SAME_DAY = 14 * _HOUR  # a quarter of the intervals are shorter, where a day has several prompts
_QUIET = 0.1  # of the mean count, for a slot of the clock or a number of a prompt to be out of use
_SHORTEST_NIGHT = 5 * _HOUR
_DEAD_OF_NIGHT = 4 * _HOUR
_DAY_OVER_WAKING = 24 / 16


def jumps(keys: Sequence[Times], clusters: Indices) -> tuple[Indices, Mask]:
    """Between each sorted row and the next, the steps, and whether a night or a change in a coarser key lies there."""
    *coarse, fine = keys
    same_cluster = np.diff(clusters) == 0
    same_period = same_cluster.copy()
    for key in coarse:
        same_period &= np.diff(key.values) == 0
    values = _ranks_in_schedule(fine.values) if coarse and fine.clock is None else fine.values
    intervals = np.diff(values)
    if not same_period.any():
        return np.full(len(intervals), FAR), same_cluster

    clock = fine.clock if np.quantile(intervals[same_period], 0.25) <= _SAME_DAY else None
    if clock is not None and not coarse:
        if (midnight := _middle_of_night(clock, fine.is_utc)) is None:
            clock = None
        else:
            same_period &= (clock[:-1] - midnight) % DAY + intervals < DAY
    usual = _usual(intervals[same_period])
    expected = usual if clock is None else _usual_by_clock(intervals, clock, same_period)
    follows = same_period & (intervals <= _GAP * expected)

    steps = intervals / usual
    new_period = same_cluster & ~same_period
    if coarse and new_period.any() and np.median(intervals[new_period]) <= 0:  # the fine key starts again each day
        steps += _periods_passed(coarse, same_cluster) * _DAY_OVER_WAKING * (np.ptp(values) / usual + 1)
    steps = np.where(follows, 1, np.clip(np.round(steps), 2, FAR))
    return np.where(same_cluster, steps, FAR).astype(int), new_period


def _usual(intervals: Floats) -> float:
    """The shortest common interval, since a longer one, such as a weekend, is a gap. If none is common, the median."""
    if not len(intervals):
        return DAY
    distinct, counts = np.unique(intervals.round(9), return_counts=True)
    is_common = counts >= _REGULAR * len(intervals)
    return float(distinct[is_common][0] if is_common.any() else np.median(intervals))


def _ranks_in_schedule(values: Floats) -> Floats:
    """Hours such as 8, 12 and 20 become 0, 1 and 2. A counter, and numbers that seldom recur, stay as they are."""
    distinct, counts = np.unique(values, return_counts=True)
    scheduled = distinct[counts >= _QUIET * counts.max()]
    recurs = len(scheduled) <= 24 and np.isin(values, scheduled).mean() >= 1 - _QUIET
    if len(scheduled) < 2 or not recurs or np.median(np.diff(scheduled)) == 1:
        return values
    return np.interp(values, scheduled, np.arange(len(scheduled)))


def _slots(clock: Floats) -> Indices:
    return np.round(clock / _SLOT).astype(int) % _SLOTS


def _middle_of_night(clock: Floats, is_utc: bool) -> float | None:
    """The middle of the hours without prompts, in seconds on the clock. None for a series that runs round the clock."""
    counts = np.bincount(_slots(clock), minlength=_SLOTS)
    starts = _SLOT * np.flatnonzero(counts > _QUIET * counts[counts > 0].mean())
    pauses = np.diff(np.r_[starts, starts[0] + DAY])
    if pauses.max() < _SHORTEST_NIGHT or (len(pauses) > 2 and np.ptp(pauses) == 0):
        return None
    # With prompts at 9 and 22 the night is the shorter pause. A clock in UTC may be anyone's, and counts for less.
    long_enough = pauses >= (0.75 * pauses.max() if is_utc else _SHORTEST_NIGHT)
    at_night = long_enough & ((_DEAD_OF_NIGHT - starts) % DAY < pauses)
    night = np.argmax(at_night if at_night.any() else pauses)
    return float(starts[night] + pauses[night] / 2) % DAY


def _usual_by_clock(intervals: Floats, clock: Floats, same_day: Mask) -> Floats:
    """The shorter of the usual interval after the earlier row's time of day, and the usual one before the later's.

    With prompts at 8, 12 and 20, that is 8 hours from 12 to 20, but 4 hours from 8 to 20, which so is a gap.
    """
    by_end = []
    for slots in (_slots(clock[:-1]), _slots(clock[1:])):
        usual = np.full(_SLOTS, np.inf)
        for slot in np.unique(slots[same_day]):
            distance = np.abs((slots[same_day] - slot + _SLOTS // 2) % _SLOTS - _SLOTS // 2)
            reach = np.sort(distance)[:_FEWEST_INTERVALS][-1]
            usual[slot] = _usual(intervals[same_day][distance <= reach])
        by_end.append(usual[slots])
    return np.minimum(*by_end)


def _periods_passed(coarse: Sequence[Times], same_cluster: Mask) -> Floats:
    """In units of the last coarse key, such as days. A change in a key above it, such as the burst, is far."""
    intervals = np.diff(coarse[-1].values)
    near = same_cluster.copy()
    for key in coarse[:-1]:
        near &= np.diff(key.values) == 0
    return np.where(near, intervals / _usual(intervals[near & (intervals > 0)]), FAR)
