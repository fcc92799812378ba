"""What the data folder says at one moment. What cannot be read is left out, and the rest still shows."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from fcr_core.errors import H2fcrError
from fcr_core.points import PlantState
from fcr_core.products import NO_RESERVES, Product, Reserves, largest, listed_products
from fcr_core.site import Site
from fcr_core.storage.instructions import Instruction, read_instructions, standing
from fcr_core.storage.journal.index import last_note, latest_record, state_since_s
from fcr_core.storage.journal.notes import StackStatus, stacks_in_note
from fcr_core.storage.journal.records import Flag, NoteKind, Record
from fcr_core.storage.store import Origin, origin_of
from fcr_core.times import DAY_S, from_epoch
from h2fcr.web.audits import HourlyAudits
from h2fcr.web.delivery import LATELY_S, Delivery, delivery, is_stale
from scheduler.trading.alarms import Alarm, alarms_since, controller_alarms_since, with_acknowledgements
from scheduler.trading.exposure import Exposure, Hours, exposures, sold_hours
from scheduler.trading.ledger import view_ledger
from scheduler.trading.monitor import TRADING_STALE_S, problems_now, up_to_date
from scheduler.trading.result import hour_of
from scheduler.trading.safekeeping import Fault, folder_fault
from scheduler.trading.status import TradingStatus, trading_status

_Read = TypeVar("_Read")


@dataclass(frozen=True)
class Status:
    now_s: float
    origin: Origin | None
    record: Record | None
    delivery: Delivery
    history: list[Alarm]
    """The alarms that are active or were within a day, the newest first."""
    trading: TradingStatus | None
    """None if it cannot be read."""
    stacks: list[StackStatus]
    """Empty unless the controller commands each."""
    sold: Hours
    exposures: list[Exposure]
    instructions: list[Instruction]
    """Those in force or still to come."""
    warm_in_s: float | None
    """For a plant that is warming up, how much of its stated start-up time is left."""
    fault: Fault | None
    unreadable: list[str]

    @property
    def now(self) -> datetime:
        return from_epoch(self.now_s)

    @property
    def alarms(self) -> list[Alarm]:
        """The active ones, by priority. Within one, those that nobody has acknowledged come first."""
        active = (each for each in self.history if each.cleared_s is None)
        return sorted(active, key=lambda each: (each.priority.rank, each.acknowledged_s is not None))

    @property
    def sold_now(self) -> Reserves:
        return self.sold.get(hour_of(self.now), NO_RESERVES)

    def products(self, site: Site) -> tuple[Product, ...]:
        """Those to show: the site's, and any that it has sold or bid and no longer sells."""
        auctions = self.trading.auctions if self.trading else []
        held = [*self.sold.values(), *(row.sold for row in (self.trading.rows if self.trading else []))]
        named = {
            order.market
            for each in auctions
            for order in (*(each.bids or ()), *(each.awards or ()))
            if order.quantity_mw
        }
        return listed_products(
            each for each in Product if each in (*site.market.products, *named) or largest(held).of(each)
        )

    def at_risk(self, hour: datetime) -> Reserves:
        return largest(each.short[hour] for each in self.exposures if hour in each.short)

    @property
    def controller_is_stale(self) -> bool:
        return is_stale(self.record, self.now_s)

    @property
    def last_trading_s(self) -> float | None:
        return self.trading.last_run_s if self.trading else None

    @property
    def trading_is_stale(self) -> bool:
        """A site that bids by hand never runs the service, and is not the worse for it."""
        return self.last_trading_s is not None and abs(self.now_s - self.last_trading_s) > TRADING_STALE_S


def read_status(folder: Path, site: Site, audits: HourlyAudits, now_s: float) -> Status:
    now, unreadable = from_epoch(now_s), list[str]()

    def read(what: Callable[[], _Read]) -> _Read | None:
        try:
            return what()
        except H2fcrError as error:
            unreadable.append(str(error))
            return None

    record, sold = read(lambda: latest_record(folder)), sold_hours(folder, site, now)
    lately = [] if is_stale(record, now_s) else read(lambda: audits.since(now_s - LATELY_S, now_s))
    alarms = read(lambda: _stored_alarms(folder, now_s)) or []
    alarms += read(lambda: controller_alarms_since(folder, now_s - DAY_S)) or []
    alarms = up_to_date(alarms, problems_now(folder, site, now), now_s)
    has_stacks = record is not None and (record.stacks_on is not None or bool(record.flags & Flag.NO_LINK))
    instructions = standing(site, read(lambda: read_instructions(folder)) or [])
    return Status(
        now_s,
        read(lambda: origin_of(folder)),
        record,
        delivery(record, lately, sold.get(hour_of(now), NO_RESERVES), now_s),
        sorted(read(lambda: _acknowledged(folder, alarms)) or alarms, key=lambda each: -each.raised_s),
        read(lambda: trading_status(folder, site, now)),
        stacks_in_note(read(lambda: last_note(folder, NoteKind.STACKS))) if has_stacks else [],
        sold,
        exposures(folder, site, now, sold),
        sorted((each for each in instructions if each.end > now), key=lambda each: each.start),
        read(lambda: _warm_in_s(folder, site, record)),
        read(lambda: folder_fault(folder)),
        list(dict.fromkeys(unreadable)),
    )


def _stored_alarms(folder: Path, now_s: float) -> list[Alarm]:
    with view_ledger(folder) as ledger:
        return alarms_since(ledger, now_s - DAY_S)


def _acknowledged(folder: Path, alarms: list[Alarm]) -> list[Alarm]:
    with view_ledger(folder) as ledger:
        return with_acknowledgements(ledger, alarms)


def _warm_in_s(folder: Path, site: Site, record: Record | None) -> float | None:
    if record is None or record.state != PlantState.STARTING:
        return None
    takes_s = 60 * site.electrolyzer.startup_minutes
    since_s = state_since_s(folder, PlantState.STARTING, record.time_s - 2 * takes_s)
    return None if since_s is None else max(since_s + takes_s - record.time_s, 0.0)
