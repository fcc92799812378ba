"""The periods of the hydrogen contract, and what a plan owes in each."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fcr_core.inputs.trace import Floats
from fcr_core.site import WEEKDAYS, Site
from fcr_core.times import HOUR, HOUR_S

_WEEK = timedelta(weeks=1)

Span = tuple[datetime, datetime]


@dataclass(frozen=True)
class ContractPeriod:
    """The part of a contract period that a plan covers."""

    start: datetime
    end: datetime
    owed_kg: float
    pace_kg_per_h: float
    """The even rate that meets the whole period's minimum, in the hours in which hydrogen can leave."""


def _is_open(site: Site) -> Floats:
    """1 for each hour of the week, from Monday's first, in which hydrogen can leave."""
    week = np.full(7 * 24, float(not site.hydrogen.offtake_windows))
    for window in site.hydrogen.offtake_windows:
        for day in window.days:
            week[(24 * WEEKDAYS.index(day) + window.from_hour + np.arange(len(window.hours))) % len(week)] = 1
    return week


def offtake_hours(site: Site, starts_s: ArrayLike, ends_s: ArrayLike) -> Floats:
    """For how long hydrogen can leave in each span."""
    starts_s, ends_s = np.broadcast_arrays(np.asarray(starts_s, float), np.asarray(ends_s, float))
    if not site.hydrogen.offtake_windows or not starts_s.size:
        return np.asarray((ends_s - starts_s) / HOUR_S)
    first_s, last_s = np.minimum(starts_s, ends_s).min(), np.maximum(starts_s, ends_s).max()
    edges_s = np.arange(first_s // HOUR_S * HOUR_S, last_s + HOUR_S, HOUR_S)
    local = pd.to_datetime(edges_s[:-1], unit="s", utc=True).tz_convert(site.timezone)
    so_far_h = np.append(0, _is_open(site)[24 * local.day_of_week + local.hour].cumsum())
    return np.asarray(np.interp(ends_s, edges_s, so_far_h) - np.interp(starts_s, edges_s, so_far_h))


def offtake_kg(site: Site, starts_s: ArrayLike, ends_s: ArrayLike) -> Floats:
    """The most that can leave the tank in each span."""
    return site.hydrogen.delivery_max_kg_per_h * offtake_hours(site, starts_s, ends_s)


def mean_offtake_kg_per_h(site: Site) -> float:
    return site.hydrogen.delivery_max_kg_per_h * float(_is_open(site).mean())


def offtake_share(site: Site, part: Span, whole: Span) -> float:
    """The share of a span's off-take time that lies in a part of it.

    With none at all, the share of its time.
    """
    (starts_s, ends_s) = ([each.timestamp() for each in ends] for ends in zip(part, whole, strict=True))
    part_h, whole_h = offtake_hours(site, starts_s, ends_s).tolist()
    return float(part_h / whole_h) if whole_h else (part[1] - part[0]) / (whole[1] - whole[0])


def period_around(site: Site, moment: datetime) -> tuple[datetime, datetime]:
    """The start and end of the contract period that holds the moment: a local day or a week.

    Where weeks count from the horizon, it is the week that starts at the moment.
    """
    if _counts_from_horizon(site):
        return moment.astimezone(UTC), moment.astimezone(UTC) + _WEEK
    if isinstance(anchor := site.hydrogen.week_starts, datetime) and not site.hydrogen.daily_min_kg:
        opens = moment.astimezone(UTC) - (moment.astimezone(UTC) - anchor) % _WEEK
        return opens, opens + _WEEK
    day = moment.astimezone(site.timezone).date()
    first, days = (day, 1) if site.hydrogen.daily_min_kg else (day - timedelta(days=day.weekday()), 7)
    midnight = datetime.combine(first, time(), site.timezone)
    return midnight.astimezone(UTC), (midnight + timedelta(days=days)).astimezone(UTC)


def contract_periods(
    site: Site, start: datetime, end: datetime, delivered_kg: float | None = None
) -> list[ContractPeriod]:
    """What is owed from `start` to `end`, given what the first period had delivered before `start`.

    A calendar period that `end` cuts short owes its share of what is left, or a rolling plan could
    put production off for ever.
    """
    periods = []
    while start < end:
        opens, closes = period_around(site, start)
        until = min(closes, end)
        whole_kg = site.hydrogen.period_min_kg
        if delivered_kg is None:
            delivered_kg = whole_kg * offtake_share(site, (opens, start), (opens, closes))
        share = (
            0.0
            if until < closes and _counts_from_horizon(site)
            else offtake_share(site, (start, until), (start, closes))
        )
        owed_kg = share * max(whole_kg - delivered_kg, 0.0)
        hours = float(offtake_hours(site, opens.timestamp(), closes.timestamp())) or (closes - opens) / HOUR
        periods.append(ContractPeriod(start, until, owed_kg, whole_kg / hours))
        start, delivered_kg = until, None
    return periods


def _counts_from_horizon(site: Site) -> bool:
    return site.hydrogen.week_starts == "horizon" and not site.hydrogen.daily_min_kg
