"""Taking results in: recording them, and saying what is odd about them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime

from fcr_core.plan import Interval, PlannedState, why_undeliverable
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import market_day, terms_on
from fcr_core.times import DAY_S, HOUR, iso
from scheduler.bidding.orders import SPOT_MARKET, Award, Bid, MarketName
from scheduler.bidding.position import reserves_by_hour
from scheduler.trading.alarms import AlarmName, clear_alarm, raise_alarm
from scheduler.trading.awards import Auction, auctions_of, record_result, replaced_by, standing_awards
from scheduler.trading.ledger import Ledger
from scheduler.trading.result import MarketResult, ResultKind, hour_of
from scheduler.trading.submissions import standing_bids

_ROUNDING_MW = 1e-3

Totals = dict[tuple[datetime, MarketName], float]


@dataclass(frozen=True)
class Receipt:
    name: str
    new: bool
    """False for a file that was read before."""
    auctions: list[Auction]
    notes: list[str]


def receive(ledger: Ledger, site: Site, result: MarketResult, now: datetime, study: bool = False) -> Receipt:
    """Record a result, and say what is odd about it. In a study, days that are over are still planned."""
    auctions = sorted(auctions_of(result, site))
    before = {auction: hourly_totals(_awards_of(ledger, auction)) for auction in auctions}
    notes = list(result.notes)
    if not record_result(ledger, site, result, now.timestamp()):
        if result.kind is ResultKind.TABLE and (later := replaced_by(ledger, result)):
            notes.append(
                f"{result.name}: a later {later} has replaced rows of it, and still counts. "
                "To go back to this table, add a blank line to it and read it again."
            )
        return Receipt(result.name, False, auctions, notes)
    for auction in auctions:
        awarded = hourly_totals(_awards_of(ledger, auction))
        notes += (
            f"{result.name}: {each}"
            for each in _oddities(ledger, site, auction, before[auction], awarded, now)
        )
    for day in sorted({day for day, _ in auctions}):
        notes += (f"{result.name}: {each}" for each in _below_tested(ledger, site, day))
    today = market_day(site.market, now)
    for day in sorted({day for day, _ in auctions if day < today and not study}):
        notes.append(
            f"{result.name}: {day} is over, so its awards are recorded and the plan goes on as it is."
        )
        _check_range(ledger, site, day, now)
    return Receipt(result.name, True, auctions, notes)


def _below_tested(ledger: Ledger, site: Site, day: date) -> Iterable[str]:
    """Warn of awards below the smallest capacity tested, as a market may accept a bid in part."""
    awards = [each for held in standing_awards(ledger, day, day).values() for each in held]
    by_hour = sorted(reserves_by_hour(awards).items())
    for product in Product:
        least_mw = site.market.qualified_min_mw.of(product)
        if small := [
            (hour, mw) for hour, sold in by_hour if 0 < (mw := sold.of(product)) < least_mw - _ROUNDING_MW
        ]:
            yield (
                f"less {product.label} is awarded than the smallest capacity tested, {least_mw:g} MW, in "
                f"{len(small)} h, first at {iso(small[0][0])} with {small[0][1]:g} MW. "
                "The plan delivers it, but it is outside the prequalified range: tell the TSO."
            )


def _check_range(ledger: Ledger, site: Site, day: date, now: datetime) -> None:
    """No plan will test the awards of a day that is over, so they are held against the plant's range."""
    plant, now_s = site.electrolyzer, now.timestamp()
    awards = [each for held in standing_awards(ledger, day, day).values() for each in held]
    for hour, sold in reserves_by_hour(awards).items():
        lowest_mw = plant.min_mw + site.market.driven(sold).up_mw
        if reason := why_undeliverable(Interval(hour, hour + HOUR, PlannedState.ON, lowest_mw, sold), site):
            text = f"The plant could not deliver the awards from {iso(hour)}: {reason}. Tell the TSO."
            raise_alarm(ledger, now_s, AlarmName.UNDELIVERABLE_AWARD, str(day), text, now_s + DAY_S)
            return
    clear_alarm(ledger, now_s, AlarmName.UNDELIVERABLE_AWARD, str(day))


def hourly_totals(orders: Iterable[Award | Bid]) -> Totals:
    """The mean megawatts of each hour and market."""
    totals: Totals = defaultdict(float)
    for each in orders:
        totals[hour_of(each.start), each.market] += each.quantity_mw * ((each.end - each.start) / HOUR)
    return dict(totals)


def _awards_of(ledger: Ledger, auction: Auction) -> list[Award]:
    return standing_awards(ledger, auction.day, auction.day).get(auction, [])


def _oddities(
    ledger: Ledger, site: Site, auction: Auction, before: Totals, awarded: Totals, now: datetime
) -> Iterable[str]:
    about = f"the {auction.stage} auction for {auction.day}"
    gate = terms_on(site.market, auction.day).gates.get(auction.stage)
    if gate and now < gate.closes and any(awarded.values()):
        yield f"{about} does not close until {iso(gate.closes)}. Its rows now count as awarded."
    if changed := [slot for slot, mw in before.items() if abs(awarded.get(slot, 0.0) - mw) > _ROUNDING_MW]:
        (hour, market), count = changed[0], len(changed)
        yield (
            f"it changes {count} of the earlier awards of {about}, first {market} at {iso(hour)} "
            f"from {before[hour, market]:g} to {awarded.get((hour, market), 0.0):g} MW."
        )
    if (bids := standing_bids(ledger, auction)) is not None:
        offered = hourly_totals(bids)
        if over := [slot for slot, mw in awarded.items() if mw > offered.get(slot, 0.0) + _ROUNDING_MW]:
            hour, market = over[0]
            verb = "bought" if market == SPOT_MARKET else "awarded"
            yield (
                f"more was {verb} than bid in {len(over)} of the awards of {about}, first {market} at "
                f"{iso(hour)} with {awarded[over[0]]:g} against {offered.get(over[0], 0.0):g} MW."
            )
