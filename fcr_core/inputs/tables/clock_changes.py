"""From what a local clock showed to UTC, through the hour that is skipped and the hour that is repeated."""

from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fcr_core.inputs.tables.cells import CellError, Flags
from fcr_core.inputs.trace import Floats
from fcr_core.times import CENTRAL_EUROPE, DAY_S, HOUR_S, local

_MARK_S = 60
"""Svenska kraftnät and Energinet stamp the repeated hour one minute late."""


class Change(NamedTuple):
    at_s: int
    before_s: float
    after_s: float
    """The clock's offset from UTC, before and after."""

    @property
    def first_wall_s(self) -> float:
        return self.at_s + min(self.before_s, self.after_s)

    @property
    def end_wall_s(self) -> float:
        return self.at_s + max(self.before_s, self.after_s)

    def covers(self, wall_s: Floats) -> Flags:
        return (wall_s >= self.first_wall_s) & (wall_s < self.end_wall_s)


def offset_s(time_s: float, zone: tzinfo) -> float:
    return (datetime.fromtimestamp(time_s, zone).utcoffset() or timedelta()).total_seconds()


def changes(around_s: Floats, zone: tzinfo) -> Iterator[Change]:
    week_s = 7 * DAY_S
    weeks_s = range(max(int(around_s.min()) - DAY_S, 0), int(around_s.max()) + DAY_S + week_s, week_s)
    for (start_s, before_s), (end_s, after_s) in pairwise((at_s, offset_s(at_s, zone)) for at_s in weeks_s):
        if before_s != after_s:
            seconds = range(start_s, end_s + 1)
            found = bisect_left(seconds, True, key=lambda at_s: offset_s(at_s, zone) == after_s)
            yield Change(seconds[found], before_s, after_s)


def offsets_s(time_s: Floats, zone: tzinfo) -> Floats:
    """The zone's offset at each of these UTC times."""
    result = np.full(len(time_s), offset_s(max(time_s.min() - DAY_S, 0), zone))
    for change in changes(time_s, zone):
        result[time_s >= change.at_s] = change.after_s
    return result


def to_utc(wall_s: Floats, stated_s: Floats, zone: tzinfo, zone_is_certain: bool) -> Floats:
    """The times of one series, in file order. NaN where the clock never showed that time.

    `stated_s` is the offset that each stamp states, or NaN.
    """
    unstated = np.isnan(stated_s)
    time_s = wall_s - offset_s(max(wall_s.min() - DAY_S, 0), zone)
    for change in changes(wall_s, zone):
        later = wall_s >= change.end_wall_s
        time_s[later] = wall_s[later] - change.after_s
        inside = change.covers(wall_s) & unstated
        if change.after_s > change.before_s:
            time_s[inside] = np.nan
        elif inside.any():
            time_s[inside] = _repeated_hour(wall_s, inside, change, zone, zone_is_certain)
    return np.where(unstated, time_s, wall_s - stated_s)


def ends_to_utc(wall_s: Floats, starts_s: Floats, zone: tzinfo) -> Floats:
    """The ends of intervals: each is the first time after its start that the clock reached that reading."""
    by_start = wall_s - offsets_s(starts_s, zone)
    ends_s = wall_s - offsets_s(by_start, zone)
    for change in changes(wall_s, zone):
        if change.after_s > change.before_s:
            ends_s[wall_s == change.first_wall_s] = change.at_s
            continue
        first_pass = (starts_s >= change.at_s - HOUR_S) & (starts_s < change.at_s)
        ends_s[first_pass & (wall_s == change.end_wall_s)] = change.at_s
        ends_s[first_pass & change.covers(wall_s) & (ends_s <= starts_s)] += HOUR_S
    return ends_s


def without_minute_marks(time_s: Floats) -> Floats:
    """Mend Energinet's UTC stamps of the two autumn hours: 01:00 and 01:01 stand for 00:00 and 01:00."""
    mended = time_s.copy()
    for marked_s in np.unique(time_s[time_s % DAY_S == HOUR_S + _MARK_S]):
        if offset_s(marked_s - HOUR_S, CENTRAL_EUROPE) <= offset_s(marked_s, CENTRAL_EUROPE):
            continue
        if not (time_s == marked_s - _MARK_S - HOUR_S).any():
            mended[time_s == marked_s - _MARK_S] -= HOUR_S
        mended[time_s == marked_s] -= _MARK_S
    return mended


def _repeated_hour(wall_s: Floats, inside: Flags, change: Change, zone: tzinfo, certain: bool) -> Floats:
    into_s = wall_s[inside] - change.first_wall_s
    if np.isin(into_s, (0, _MARK_S)).all() and into_s.any():
        return np.where(into_s == 0, change.first_wall_s - change.before_s, float(change.at_s))
    steps = np.sign(np.diff(wall_s))
    direction = -1 if steps.sum() < 0 else 1
    second = _second_pass(into_s[::direction])
    if second is None:
        second = np.full(len(into_s), _lone_pass_is_second(wall_s, inside, change, zone, certain))
    return wall_s[inside] - np.where(second[::direction], change.after_s, change.before_s)


def _second_pass(into_s: Floats) -> Flags | None:
    """Which of these rising stamps are from the hour's second pass. None if it is passed only once."""
    steps_s = np.diff(into_s)
    # Recordings repeat a stamp or swap two now and then; the clock goes back much further.
    back = np.flatnonzero(steps_s <= -_MARK_S)
    if len(back):
        return np.arange(len(into_s)) > int(back[steps_s[back].argmin()])
    distinct_s, first, counts = np.unique(into_s, return_index=True, return_counts=True)
    if (distinct_s % _MARK_S).any() or (counts % 2).any():
        return None
    # Hourly rows, or rows sorted by their local time.
    which = distinct_s.searchsorted(into_s)
    second: Flags = np.arange(len(into_s)) >= (first + counts // 2)[which]
    return second


def _lone_pass_is_second(wall_s: Floats, inside: Flags, change: Change, zone: tzinfo, certain: bool) -> bool:
    before = ((wall_s < change.first_wall_s) & (wall_s >= change.first_wall_s - HOUR_S)).any()
    after = ((wall_s >= change.end_wall_s) & (wall_s < change.end_wall_s + HOUR_S)).any()
    if before != after:
        return bool(after)
    if before and certain:
        return False
    if before:
        cause = (
            f"in the hour that the clock change in {zone} repeats, but the file has that hour only once. "
            "If its stamps are in another zone, name that with --timezone, such as UTC. If not, add "
            f"{local(change.at_s, zone)}, the repeated hour, or for prices pass --fill-gaps."
        )
    else:
        cause = (
            f"in the hour that the clock change in {zone} repeats, and nothing shows which of the two it is. "
            "Add its offset, as in 2025-10-26T02:30+01:00, or name the file's zone with --timezone."
        )
    raise CellError(inside.argmax(), cause)
