"""What should stand at the TSO in each quarter hour, and how that differs from what was sent."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path

from fcr_core.errors import H2fcrError
from fcr_core.inputs.prices import SPOT
from fcr_core.points import PlantState
from fcr_core.products import FRR_PRODUCTS, NO_RESERVES, Product
from fcr_core.site import Site
from fcr_core.storage.instructions import highest_for_reserves_mw
from fcr_core.storage.journal.index import latest_record, state_since_s
from fcr_core.terms import Terms, market_day, market_time, terms_on
from fcr_core.times import HOUR, QUARTER, from_epoch
from scheduler.trading.awards import last_result, owed_reserves
from scheduler.trading.energy.book import EnergyOffer, SentBid, Slot, offers_since, sent_bids
from scheduler.trading.exposure import Exposure, Hours, exposures, known_instructions, only, ramp_reach_s
from scheduler.trading.ledger import Ledger, marked_time_s
from scheduler.trading.nordic.codes import frr_terms
from scheduler.trading.nordic.energy_bids import EnergySeries, energy_series
from scheduler.trading.plans import last_plan
from scheduler.trading.price_book import known_price
from scheduler.trading.result import Reception, hour_of

_CALM = timedelta(seconds=30)
"""A bid is raised no sooner after the last document, so that a fault which comes and goes makes few."""

_BEING_WRITTEN = timedelta(seconds=3)
_HELD_UP = timedelta(minutes=1)
"""A record may be newer than the round's time by so much, if the round was held up. It shows no fault."""
_LONGEST_WAIT = timedelta(hours=1)
_EARLY_ENOUGH = timedelta(minutes=5)
"""A planned warm-up ends with the hour, and its last minutes are no fault."""
_ROUNDING_MW = 1e-3
_CENT = 0.01


@dataclass(frozen=True)
class Capability:
    """What is owed, and how much of it the plant can deliver as things are."""

    owed: Hours
    causes: list[Exposure]
    """Those that cost aFRR or mFRR."""
    warm_at: datetime | None = None
    is_stopped: Callable[[float, float], bool] = lambda start_s, end_s: False
    """Whether an outage or a hold leaves no headroom at some time between these two."""

    def held_mw(self, product: Product, quarter: datetime) -> float:
        """What is owed and not at risk."""
        hour = hour_of(quarter)
        short_mw = max(
            (each.short[hour].of(product) for each in self.causes if hour in each.short), default=0
        )
        return max(self.owed.get(hour, NO_RESERVES).of(product) - short_mw, 0.0)

    def meets_stop(self, product: Product, quarter: datetime) -> bool:
        reach_s = ramp_reach_s(product)
        return self.is_stopped(quarter.timestamp() - reach_s, (quarter + QUARTER).timestamp() + reach_s)

    def most_mw(self, product: Product, quarter: datetime) -> int:
        is_cold = self.warm_at is not None and quarter < self.warm_at - _EARLY_ENOUGH
        return 0 if is_cold or self.meets_stop(product, quarter) else whole_mw(self.held_mw(product, quarter))


def whole_mw(mw: float) -> int:
    return math.floor(mw + _ROUNDING_MW)


def is_in_use(ledger: Ledger, now: datetime) -> bool:
    """Whether any award or energy bid of these products is still to be delivered. It is quick."""
    query = (
        "SELECT 1 FROM energy_bids WHERE start_s > ?1 UNION ALL SELECT 1 FROM awards WHERE day >= ?2 "
        f"AND end_s > ?1 AND quantity_mw AND market IN ({', '.join('?' * len(FRR_PRODUCTS))})"
    )
    since = now - QUARTER
    return bool(ledger.execute(query, (since.timestamp(), str(since.date()), *FRR_PRODUCTS)).fetchone())


def capability(ledger: Ledger, folder: Path, site: Site, now: datetime) -> Capability:
    """A folder in which neither `run` nor `trade` ever ran says nothing about the plant, good or bad."""
    owed = {hour: each for hour, each in owed_reserves(ledger, site, now).items() if hour + HOUR > now}
    is_watched, warm_at = True, None
    with suppress(H2fcrError):
        record, plant = latest_record(folder), site.electrolyzer
        is_watched = record is not None or marked_time_s(ledger, "last_run_s") is not None
        if record and timedelta() < from_epoch(record.time_s) - now < _HELD_UP:
            now = from_epoch(record.time_s)
        if record and record.state in (PlantState.OFF, PlantState.STARTING):
            takes_s = 60 * plant.cold_start_minutes
            since_s: float | None = record.time_s
            if record.state == PlantState.STARTING:
                since_s = state_since_s(folder, PlantState.STARTING, record.time_s - takes_s)
            warm_at = from_epoch(record.time_s if since_s is None else since_s + takes_s)
    causes = [
        each._replace(short=short)
        for each in exposures(folder, site, now, owed)
        if (short := only(each.short, FRR_PRODUCTS)) and (is_watched or each.cause != "controller")
    ]
    highest_mw = partial(highest_for_reserves_mw, site, known_instructions(folder, site))
    return Capability(owed, causes, warm_at, lambda start_s, end_s: not highest_mw(start_s, end_s))


class Backing:
    """The energy bids of the quarters that are not over, as of one moment."""

    def __init__(self, ledger: Ledger, site: Site, now: datetime, able: Capability) -> None:
        self._ledger, self._site, self._now, self.able = ledger, site, now, able
        self._terms = cache(partial(terms_on, site.market))
        self.sent, self._offers = sent_bids(ledger, now), offers_since(ledger, now)
        self.patience = timedelta(minutes=site.trading.frr.acknowledgement_minutes)
        latest = [each.latest for bids in self.sent.values() for each in bids]
        self.lately_sent = {
            each.series.product for each in latest if each.is_written and abs(now - each.created) < _CALM
        }
        if (plan := last_plan(ledger)) is None or plan.last_result != last_result(ledger):
            # After a recovery the offers are not back yet, and that is no reason to withdraw anything.
            kept = {
                (each.product, each.start): EnergyOffer(each.quantity_mw, each.price_eur, each.direct)
                for each, *_ in latest
                if each.quantity_mw
            }
            self._offers = kept | self._offers

    def terms(self, quarter: datetime) -> Terms:
        return self._terms(market_day(self._site.market, quarter))

    def is_closed(self, slot: Slot) -> bool:
        """Whether a document would come too late. One closed quarter has the whole document rejected."""
        gate = self.terms(slot[1]).energy_gate(*slot)
        return gate is None or gate - timedelta(seconds=self._site.trading.frr.transit_s) <= self._now

    def opens(self, quarter: datetime) -> datetime | None:
        """When the day's bids are first taken, if that is still to come."""
        terms = self.terms(quarter)
        if not (text := terms.frr and terms.frr.documents.energy_opens):
            return None
        opens = market_time(self._site.market, text, terms.day)
        return opens if opens > self._now else None

    def offered_mw(self, slot: Slot) -> int:
        offer = self._offers.get(slot)
        return min(whole_mw(offer.quantity_mw), self.able.most_mw(*slot)) if offer else 0

    def changes(self, is_urgent_only: bool = False, is_patient: bool = True) -> Iterator[EnergySeries]:
        """What is to be sent now. Unless patient, it raises a bid without waiting for calm."""
        capped = FRR_PRODUCTS if is_urgent_only else self.lately_sent if is_patient else ()
        for slot in self._open_slots():
            if not self.opens(slot[1]) or slot in self.sent:
                for series, sent in self._targets(slot, slot[0] in capped):
                    if self._is_due(series, sent, is_urgent_only):
                        yield series

    def everything(self) -> Iterator[EnergySeries]:
        """Every bid that should stand in an open quarter, and the withdrawal of any other."""
        return (series for slot in self._open_slots() for series, _ in self._targets(slot, False))

    def _open_slots(self) -> list[Slot]:
        slots = sorted(self._offers.keys() | self.sent.keys(), key=lambda slot: (slot[1], slot[0]))
        return [slot for slot in slots if not self.is_closed(slot)]

    def _wanted_mw(self, slot: Slot, is_capped: bool) -> int:
        sent_mw = sum(each.latest.series.quantity_mw for each in self.sent.get(slot, ()))
        return (
            min(self.offered_mw(slot), sent_mw) if is_capped and slot in self.sent else self.offered_mw(slot)
        )

    def _targets(self, slot: Slot, is_capped: bool) -> Iterator[tuple[EnergySeries, SentBid | None]]:
        """The withdrawals, and then the one bid that is wanted, each with what was sent under its id."""
        (product, start), sent = slot, {each.latest.series.bid_id: each for each in self.sent.get(slot, ())}
        wanted = None
        if mw := self._wanted_mw(slot, is_capped):
            offer = self._offers[slot]
            # A direct order runs to the end of the next quarter, which must then hold as much.
            direct = offer.direct and self._wanted_mw((product, start + QUARTER), is_capped) >= mw
            price_eur = self._beyond_spot(slot, offer.price_eur)
            wanted = energy_series(self._site, self.terms(start), product, start, mw, price_eur, direct)
        for bid_id, each in sent.items():
            if each.most_mw and not (wanted and wanted.bid_id == bid_id):
                yield each.latest.series._replace(quantity_mw=0), each
        if wanted:
            yield wanted, sent.get(wanted.bid_id)

    def _beyond_spot(self, slot: Slot, price_eur: float) -> float:
        """The plan may have been made before the day-ahead prices came."""
        if not frr_terms(self.terms(slot[1])).energy_beyond_spot:
            return price_eur
        if (spot_eur := known_price(self._ledger, SPOT, slot[1])) is None:
            return price_eur
        sign = -slot[0].directions[0]
        return sign * max(sign * price_eur, round(sign * spot_eur + _CENT, 2))

    def _is_due(self, wanted: EnergySeries, sent: SentBid | None, is_urgent_only: bool) -> bool:
        if sent is None:
            return True
        last = sent.latest.series
        if (last.quantity_mw, last.direct) != (wanted.quantity_mw, wanted.direct):
            return True
        if wanted.quantity_mw and is_urgent_only:
            return False
        has_moved = abs(wanted.price_eur - last.price_eur) >= self._site.trading.frr.reprice_eur_per_mwh
        is_barred = (
            wanted.quantity_mw > 0
            and self._beyond_spot((last.product, last.start), last.price_eur) != last.price_eur
        )
        if has_moved or is_barred:
            return True
        return bool(sent.unsettled) and abs(self._now - sent.latest.created) >= self._wait(sent)

    def _wait(self, sent: SentBid) -> timedelta:
        """Before the same is sent again. A first rejection may only mean that one quarter had closed."""
        tries = [each for each in sent.unsettled if each.series.quantity_mw == sent.latest.series.quantity_mw]
        if not sent.latest.is_written:
            return _BEING_WRITTEN
        if sent.latest.reception is Reception.REJECTED and len(tries) == 1:
            return timedelta()
        return min(self.patience * max(len(tries) - 1, 1), _LONGEST_WAIT)
