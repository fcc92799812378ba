"""What limits the plant beyond its site file: the operator's instructions, and what the PLC reports."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from fcr_core.points import PlantState
from fcr_core.products import Product, Reserves
from fcr_core.ramps import ramp_capacity_mw
from fcr_core.site import Site, with_keys
from fcr_core.storage.instructions import (
    Instruction,
    Kind,
    highest_for_reserves_mw,
    read_instructions,
    standing,
)
from fcr_core.storage.journal.reader import last_record
from fcr_core.storage.journal.records import Flag, Record
from fcr_core.times import DAY, HOUR, from_epoch
from scheduler.bidding.position import hours_between
from scheduler.trading.offtake import last_known
from scheduler.trading.result import hour_of

DECLARE_THE_END = "If you know when it is back, declare that with h2fcr outage."

_MINUTE = timedelta(minutes=1)
_FURTHEST = timedelta(days=100)
_PLANNING_TABLES = {"market", "tariffs", "electrolyzer", "hydrogen", "trading"}


class PlantLimit(NamedTuple):
    """A trip or a derating that has lasted, and whose end nobody has declared."""

    max_mw: float
    is_trip: bool
    lacks_stacks: bool

    def describe(self) -> str:
        return "The plant has tripped" if self.is_trip else f"The plant can draw only {self.max_mw:g} MW"

    def ramp_caps_mw(self, site: Site) -> Reserves:
        """The most of each product that is left: stacks that are lost take their ramps with them."""
        plant = site.electrolyzer
        left = max(math.ceil(self.max_mw / plant.max_mw * plant.stacks - 1e-6), 1) / plant.stacks
        return Reserves(*(left * mw if self.lacks_stacks else math.inf for mw in ramp_capacity_mw(site)))


def reported_limit(record: Record | None, site: Site) -> PlantLimit | None:
    """Rounded down to 0.1 MW, so that a reading which wavers changes nothing."""
    if record is None:
        return None
    if record.state == PlantState.TRIPPED or record.flags & Flag.TRIPPED:
        return PlantLimit(0.0, True, False)
    if record.available_mw is None or record.available_mw > site.electrolyzer.max_mw - 0.01:
        return None
    return PlantLimit(
        math.floor(10 * record.available_mw + 0.1) / 10, False, bool(record.flags & Flag.STACK_LOST)
    )


def declared_end(limit: PlantLimit, instructions: Iterable[Instruction], now: datetime) -> datetime | None:
    """An outage that covers the present and goes as far says when the plant will be back."""
    ends = (
        each.end
        for each in instructions
        if each.kind is Kind.OUTAGE and each.covers(now.timestamp()) and each.mw < limit.max_mw + 0.1
    )
    return max(ends, default=None)


@dataclass(frozen=True)
class Conditions:
    given: list[Instruction]
    """By command, cancelled ones too."""
    limit: PlantLimit | None
    declared: tuple[PlantLimit, datetime] | None = None
    """In its place, a limit that an outage accounts for, and when that ends."""

    @property
    def instructions(self) -> list[Instruction]:
        return [each for each in self.given if each.cancelled is None]

    def fingerprint(self, site: Site, since: datetime | None = None) -> str:
        """Changes whenever a plan, or the bids made from that time on, might."""
        kept = [each for each in self.instructions if since is None or each.end > since - DAY]
        text = (
            site.model_dump_json(include=_PLANNING_TABLES)
            + str([each.number for each in kept])
            + str(self.limit)
        )
        return hashlib.sha256(text.encode()).hexdigest()

    def for_replanning(self, site: Site) -> "Conditions":
        """A plant that cannot run keeps its awards in the plan, to deliver them as soon as it can."""
        can_run = self.limit and self.limit.max_mw >= site.electrolyzer.lowest_mw
        return self if can_run else Conditions(self.given, None)

    def highest_for_reserves_mw(self, site: Site, hour: datetime) -> float:
        declared_mw = highest_for_reserves_mw(
            site, self.instructions, hour.timestamp(), (hour + HOUR).timestamp()
        )
        return min(declared_mw, self.limit.max_mw if self.limit else math.inf)

    def paused_hours(self, at: datetime) -> list[datetime]:
        paused = (each for each in self.instructions if each.kind is not Kind.OUTAGE)
        return [hour for each in paused for hour in _hours_of(each, at)]

    def held_mw(self, at: datetime) -> dict[datetime, float]:
        """A hold that takes less than half of an hour is left to the controller."""
        return {
            hour: each.mw
            for each in self.instructions
            if each.kind is Kind.HOLD and each.mw
            for hour in _hours_of(each, at)
            if min(each.end, hour + HOUR) - max(each.start, hour) >= HOUR / 2
        }

    def applied_to(self, site: Site, at: datetime, now: datetime, until: datetime) -> Site:
        """The site with all of these as outages. The plant's own limit is taken to last `until`.

        In the running hour, the controller sees to what has not begun yet, and what is over binds no more.
        """
        warm_up, next_hour = site.electrolyzer.cold_start_minutes * _MINUTE, hour_of(now) + HOUR
        spans = [(hour, hour + HOUR, mw) for hour, mw in self.held_mw(at).items()]
        for each in standing(site, self.given):
            if each.kind is Kind.OUTAGE or each.stops(site):
                is_running_hour = at <= now < at + HOUR
                start = next_hour if is_running_hour and now < each.start < next_hour else each.start
                if start < each.end and each.end + warm_up * each.stops(site) > (
                    now if is_running_hour else at
                ):
                    spans.append((start, each.end, 0.0 if each.stops(site) else each.mw))
        if self.limit and at < until:
            spans.append((at, until, self.limit.max_mw))
        if not spans and not site.electrolyzer.outages:
            return site
        outages = [{"start": start, "end": end, "max_mw": mw} for start, end, mw in spans]
        return with_keys(site, {"electrolyzer.outages": outages})

    def for_bidding(self, site: Site, opens: datetime) -> Site:
        """For a day that begins with stacks lost, the site with the ramps that are left."""
        limit = self.declared[0] if self.declared and self.declared[1] > opens else self.limit
        if not (limit and limit.lacks_stacks):
            return site
        plant, qualified = site.electrolyzer, site.market.qualified_mw
        most_mw = zip(Product, limit.ramp_caps_mw(site), strict=True)
        keys = {
            f"market.qualified_mw.{each}": min(mw, qualified.of(each), plant.max_mw) for each, mw in most_mw
        }
        return with_keys(site, keys)


def _hours_of(instruction: Instruction, at: datetime) -> list[datetime]:
    start = max(hour_of(from_epoch(instruction.start.timestamp())), at)
    return hours_between(start, min(instruction.end, at + _FURTHEST))


def read_conditions(folder: Path, site: Site, now: datetime) -> Conditions:
    """The plant's limit is the milder of those at the last two whole minutes, so that a blip is none."""
    given, minute = read_instructions(folder), now.replace(second=0, microsecond=0)
    records = [
        last_known(folder, site, each, "state") or last_record(folder, each.timestamp())
        for each in (minute, minute - _MINUTE)
    ]
    limits = [reported_limit(each, site) for each in records if each and now - from_epoch(each.time_s) < DAY]
    lasting = [each for each in limits if each]
    limit = max(lasting) if len(lasting) == len(records) else None
    if limit and (end := declared_end(limit, standing(site, given), now)):
        return Conditions(given, None, (limit, end))
    return Conditions(given, limit)
