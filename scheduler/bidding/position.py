"""Where the plant stands, and what the markets have already settled."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from fcr_core.products import Product, Reserves
from fcr_core.site import Site, with_keys
from fcr_core.times import HOUR
from scheduler.bidding.orders import SPOT_MARKET, Award
from scheduler.contract import offtake_share, period_around
from scheduler.situation import WARM_AND_EMPTY, StartingState


@dataclass(frozen=True)
class Position:
    at: datetime
    """A whole hour."""
    state: StartingState = WARM_AND_EMPTY
    awards: Sequence[Award] = ()
    """All that concern the hour before `at`, or later."""
    closes: datetime | None = None
    """When trading ends, if it does. The contract then owes its share of the last period, and no
    hydrogen is stored for later."""
    paused_hours: Collection[datetime] = ()
    """The starts of the hours in which no reserve is to be offered."""
    held_mw: Mapping[datetime, float] = field(default_factory=dict)
    """The load that the operator has fixed, by the start of its hour."""


def with_fixed_weeks(site: Site) -> Site:
    """The site with calendar weeks. Weeks that count from a plan's first hour never end if it is redone."""
    rolling = site.hydrogen.week_starts == "horizon"
    return with_keys(site, {"hydrogen.week_starts": "monday"}) if rolling else site


def as_contracted(site: Site, position: Position) -> Site:
    """The site to plan with from this position.

    A plan spreads a backlog over the rest of its period. If trading ends sooner, the contract is
    raised so that the backlog is gone by then.
    """
    site, delivered_kg = with_fixed_weeks(site), position.state.delivered_kg
    opens, closes = period_around(site, position.at)
    if position.closes is None or delivered_kg is None or not position.at < position.closes < closes:
        return site
    owed_kg = (
        site.hydrogen.period_min_kg * offtake_share(site, (opens, position.closes), (opens, closes))
        - delivered_kg
    )
    share = offtake_share(site, (position.at, position.closes), (position.at, closes))
    raised_kg = delivered_kg + (owed_kg / share if share else 0.0)
    key = "hydrogen.daily_min_kg" if site.hydrogen.daily_min_kg else "hydrogen.weekly_min_kg"
    return with_keys(site, {key: raised_kg}) if raised_kg > site.hydrogen.period_min_kg else site


def hours_between(start: datetime, end: datetime) -> list[datetime]:
    return [start.astimezone(UTC) + count * HOUR for count in range(-((start - end) // HOUR))]


def reserves_by_hour(awards: Iterable[Award]) -> dict[datetime, Reserves]:
    sold: dict[datetime, dict[str, float]] = defaultdict(lambda: dict.fromkeys(Product, 0.0))
    for award in awards:
        if award.market != SPOT_MARKET and award.quantity_mw:
            for hour in hours_between(award.start, award.end):
                sold[hour][award.market] += award.quantity_mw
    return {hour: Reserves(*(max(round(mw, 6), 0.0) for mw in each.values())) for hour, each in sold.items()}
