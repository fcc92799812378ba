"""Taking results in: recording them, and saying what is odd about them."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from fcr_core.errors import InputError
from fcr_core.plan import Interval, PlannedState, why_undeliverable
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.storage.files import write_bytes
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import DAY_S, HOUR, local
from scheduler.bidding.orders import SPOT_MARKET, Award, Bid, MarketName
from scheduler.bidding.position import reserves_by_hour
from scheduler.trading.alarms import AlarmName, clear_alarm, raise_alarm
from scheduler.trading.awards import (
    Auction,
    auctions_of,
    frr_answered,
    lapse_excess_buy_backs,
    later_result,
    read_before,
    record_result,
    replaced_by,
    standing_awards,
    standing_entries,
)
from scheduler.trading.ledger import Ledger
from scheduler.trading.messages import is_message, take_message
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
    doubts: Sequence[str] = ()
    """The notes that suggest a mistake in what is now sold."""
    outcome: str = ""
    """Of a file that can hold no award, what it did."""


def receive(
    ledger: Ledger, site: Site, result: MarketResult, now: datetime, study: bool = False, user: str = ""
) -> Receipt:
    """Record a result, and say what is odd about it. In a study, days that are over are still planned."""
    if not is_message(ledger, result):
        return _receive_awards(ledger, site, result, now, study, user)
    lines = (f"{result.name}: {each}" for each in take_message(ledger, site, result, now))
    return Receipt(result.name, True, [], list(result.notes), outcome="\n".join(lines))


def _receive_awards(
    ledger: Ledger, site: Site, result: MarketResult, now: datetime, study: bool, user: str
) -> Receipt:
    auctions, today = sorted(auctions_of(result, site)), market_day(site.market, now)
    before = {auction: hourly_totals(_awards_of(ledger, auction)) for auction in auctions}
    notes, of_this_name = list(result.notes), _days_by_name(ledger, result.name, date.min if study else today)
    if not read_before(ledger, result):
        _refuse_ambiguous(ledger, site, result)
    if not record_result(ledger, site, result, now.timestamp(), user):
        if result.kind is ResultKind.TABLE and (later := replaced_by(ledger, result)):
            notes.append(
                f"{result.name}: a later {later} has replaced rows of it, and still counts. "
                f"To go back, run h2fcr awards --withdraw {shlex.quote(later)}."
            )
        return Receipt(result.name, False, auctions, notes)
    remarks, doubts = list[str](), [*_doubled(ledger, site, result), *lapse_excess_buy_backs(ledger, site)]
    if newer := later_result(ledger, result):
        remarks.append(f"it was created before {newer[1]}, so it changes no award.")
    for auction in auctions:
        awarded = hourly_totals(_awards_of(ledger, auction))
        is_sale_cut = any(
            market != SPOT_MARKET and awarded.get((hour, market), 0.0) < mw - _ROUNDING_MW
            for (hour, market), mw in before[auction].items()
        )
        (doubts if is_sale_cut else remarks).extend(_changes(site, auction, before[auction], awarded))
        doubts += _oddities(ledger, site, auction, awarded, now)
        if result.kind is ResultKind.TABLE:
            doubts += _left_standing(ledger, site, result, auction)
    days, still = (
        {day for day, _ in auctions},
        _days_by_name(ledger, result.name, date.min if study else today),
    )
    for day in sorted(of_this_name - days):
        if day not in still:
            doubts.append(
                f"it has the rows that the last file of this name had for {day}, and so replaces those."
            )
        elif day > today:
            remarks.append(f"the awards for {day} from an earlier file of this name still stand.")
    for day in sorted(days):
        remarks += _below_tested(ledger, site, day)
        if day < today and not study:
            remarks.append(f"{day} is over, so its awards are recorded and the plan goes on as it is.")
            _check_range(ledger, site, day, now)
    doubts = [f"{result.name}: {each}" for each in doubts]
    return Receipt(
        result.name,
        True,
        auctions,
        [*notes, *(f"{result.name}: {each}" for each in remarks), *doubts],
        doubts,
    )


def write_reply(name: str, reply: bytes | None, folder: Path) -> Path | None:
    """The acknowledgement of the file with this name, if it gets one."""
    if reply is None:
        return None
    path = folder / f"{Path(name).stem}-acknowledgement.xml"
    write_bytes(path, reply)
    return path


def _days_by_name(ledger: Ledger, name: str, first_day: date) -> set[date]:
    return {
        each.day
        for each in standing_entries(ledger, first_day)
        if each.file == name and each.award.quantity_mw
    }


def _refuse_ambiguous(ledger: Ledger, site: Site, result: MarketResult) -> None:
    """A row without a gate may correct the first auction's award, or add to it from the last."""
    presumed = {
        (each.award.market, each.award.start)
        for each in result.outcomes
        if each.is_presumed and each.stage is BidStage.LATE
    }
    for day in sorted({market_day(site.market, start) for _, start in presumed}):
        for award in _awards_of(ledger, Auction(day, BidStage.EARLY)):
            if award.quantity_mw and (award.market, award.start) in presumed:
                raise InputError(
                    f"{result.name} has no gate column, and {award.quantity_mw:g} MW of "
                    f"{_label(award.market)} is already awarded from {_at(site, award.start)}. Does it "
                    "correct that, or add to it? Pass --stage early to correct or --stage late to add, "
                    f"or name the file {day}-early.csv or {day}-late.csv."
                )


def _doubled(ledger: Ledger, site: Site, result: MarketResult) -> Iterable[str]:
    """Where the bids are known, they tell whether equal rows are too many."""
    unchecked = {each for each in auctions_of(result, site) if standing_bids(ledger, each) is None}
    rows = Counter(
        (each.stage, each.award.market, each.award.start, each.award.quantity_mw, str(each.award.price_eur))
        for each in result.outcomes
        if each.award.quantity_mw
        and not each.bid_id
        and (market_day(site.market, each.award.start), each.stage) in unchecked
    )
    if doubled := [row for row, count in rows.items() if count > 1]:
        _, market, start, mw, _ = doubled[0]
        yield (
            f"{len(doubled)} rows come more than once, and all count, "
            f"first {mw:g} MW {_label(market)} at {_at(site, start)}."
        )


def _left_standing(ledger: Ledger, site: Site, result: MarketResult, auction: Auction) -> Iterable[str]:
    """The awards of this auction that the table does not name."""
    answered = frr_answered(result, site, auction.day)
    others = [
        each
        for each in standing_entries(ledger, auction.day, auction.day)
        if each.stage == auction.stage
        and each.award.quantity_mw
        # A table need not name the other market of its gate, unless an earlier one of its name did.
        and (each.file != result.name) == (auction.stage is not BidStage.FRR or each.award.market in answered)
    ]
    for market, file in dict.fromkeys((each.award.market, each.file) for each in others):
        totals = hourly_totals(
            each.award for each in others if (each.award.market, each.file) == (market, file)
        )
        yield (
            f"it does not name {len(totals)} h with up to {max(totals.values()):g} MW {_label(market)} "
            f"from {file}, which still stand in the {auction.label}."
        )


def _label(market: MarketName) -> str:
    return "power" if market == SPOT_MARKET else Product(market).label


def _at(site: Site, moment: datetime) -> str:
    return local(moment.timestamp(), site.timezone)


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
                f"{len(small)} h, first at {_at(site, small[0][0])} with {small[0][1]:g} MW. "
                "The plan delivers it, but it is outside the prequalified range: tell the TSO."
            )


def _check_range(ledger: Ledger, site: Site, day: date, now: datetime) -> None:
    """No plan will test the awards of a day that is over, so they are held against the plant's range."""
    plant, now_s = site.electrolyzer, now.timestamp()
    awards = [each for held in standing_awards(ledger, day, day).values() for each in held]
    for hour, sold in reserves_by_hour(awards).items():
        lowest_mw = plant.min_mw + site.market.driven(sold).up_mw
        if reason := why_undeliverable(Interval(hour, hour + HOUR, PlannedState.ON, lowest_mw, sold), site):
            text = f"The plant could not deliver the awards from {_at(site, hour)}: {reason}. Tell the TSO."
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


def _changes(site: Site, auction: Auction, before: Totals, awarded: Totals) -> Iterable[str]:
    if changed := [slot for slot, mw in before.items() if abs(awarded.get(slot, 0.0) - mw) > _ROUNDING_MW]:
        (hour, market), count = changed[0], len(changed)
        yield (
            f"it changes {count} of the earlier awards of the {auction.label}, first {_label(market)} at "
            f"{_at(site, hour)} from {before[hour, market]:g} to {awarded.get((hour, market), 0.0):g} MW."
        )


def _oddities(ledger: Ledger, site: Site, auction: Auction, awarded: Totals, now: datetime) -> Iterable[str]:
    gate = terms_on(site.market, auction.day).gates.get(auction.stage)
    if gate and now < gate.closes and any(awarded.values()):
        yield (
            f"the {auction.label} does not close until {_at(site, gate.closes)}. "
            "Its rows now count as awarded."
        )
    if (bids := standing_bids(ledger, auction)) is not None:
        offered = hourly_totals(bids)
        if over := [slot for slot, mw in awarded.items() if mw > offered.get(slot, 0.0) + _ROUNDING_MW]:
            hour, market = over[0]
            verb = "bought" if market == SPOT_MARKET else "awarded"
            yield (
                f"more was {verb} than bid in {len(over)} of the awards of the {auction.label}, first "
                f"{_label(market)} at {_at(site, hour)} with {awarded[over[0]]:g} against "
                f"{offered.get(over[0], 0.0):g} MW."
            )
