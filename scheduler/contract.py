"""The periods of the hydrogen contract, and what a plan owes in each."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta

from fcr_core.site import Site
from fcr_core.times import HOUR

_WEEK = timedelta(weeks=1)


@dataclass(frozen=True)
class ContractPeriod:
    """The part of a contract period that a plan covers."""

    start: datetime
    end: datetime
    owed_kg: float
    pace_kg_per_h: float
    """The even rate that meets the whole period's minimum."""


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
            delivered_kg = whole_kg * ((start - opens) / (closes - opens))
        share = 0.0 if until < closes and _counts_from_horizon(site) else (until - start) / (closes - start)
        owed_kg = share * max(whole_kg - delivered_kg, 0.0)
        periods.append(ContractPeriod(start, until, owed_kg, whole_kg / ((closes - opens) / HOUR)))
        start, delivered_kg = until, None
    return periods


def _counts_from_horizon(site: Site) -> bool:
    return site.hydrogen.week_starts == "horizon" and not site.hydrogen.daily_min_kg
