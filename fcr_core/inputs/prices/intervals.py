"""Market intervals: how long each lasts, and how to name them in a message."""

from datetime import datetime, tzinfo

import numpy as np

from fcr_core.inputs.tables.cells import Flags, Integers
from fcr_core.times import HOUR_S, QUARTER_S, local

_MOST_NAMED = 5
_SHORTEST_DAY_H = 23


def lengths_s(starts_s: Integers) -> Integers:
    """An hour or a quarter, for rows that do not say when they end."""
    hours, which = np.unique(starts_s // HOUR_S, return_inverse=True)
    divided = np.zeros(len(hours), np.bool_)
    divided[which[starts_s % HOUR_S != 0]] = True
    return np.where(with_lone_hours(divided)[which], QUARTER_S, HOUR_S)


def with_lone_hours(divided: Flags) -> Flags:
    """Rows on the hour among quarters, or one just after them, are quarters whose fellows are missing.

    A market does not go back to hours for less than a day.
    """
    at = np.arange(len(divided))
    before = np.maximum.accumulate(np.where(divided, at, -np.inf))
    after = np.minimum.accumulate(np.where(divided, at, np.inf)[::-1])[::-1]
    result: Flags = (after - before <= _SHORTEST_DAY_H) | ((at == len(at) - 1) & (at - before == 1))
    return result


def runs(starts_s: Integers, lengths_s: Integers | int) -> list[tuple[int, int]]:
    """The start and end of each unbroken span."""
    order = starts_s.argsort()
    starts, ends = starts_s[order], np.maximum.accumulate((starts_s + lengths_s)[order])
    begins = np.append(True, starts[1:] > ends[:-1])
    return list(zip(starts[begins].tolist(), ends[np.append(begins[1:], True)].tolist(), strict=True))


def describe(starts_s: Integers, lengths_s: Integers | int, zone: tzinfo) -> str:
    spans = runs(starts_s, lengths_s)
    named = "; ".join(span_text(start_s, end_s, zone) for start_s, end_s in spans[:_MOST_NAMED])
    if len(spans) <= _MOST_NAMED:
        return named
    return f"{named}; and {len(spans) - _MOST_NAMED:,} more, until {local(spans[-1][1], zone)}"


def span_text(start_s: int, end_s: int, zone: tzinfo) -> str:
    start, end = local(start_s, zone), local(end_s, zone)
    if end_s - start_s == HOUR_S and datetime.fromtimestamp(start_s, zone).fold:
        return f"{start}, the repeated hour"
    return f"{start} to {end[11:] if start[:10] == end[:10] else end}"
