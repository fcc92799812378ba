"""Alarms for what should have happened by now and has not."""

from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from fcr_core.inputs.prices import RESERVE_PRICE, SPOT
from fcr_core.site import Site
from fcr_core.storage.journal.index import latest_record
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import DAY, HOUR, from_epoch, local
from scheduler.bidding.orders import Bid
from scheduler.bidding.position import reserves_by_hour
from scheduler.trading.alarms import AlarmName, expire_alarms, raise_alarm, set_alarm, set_alarms
from scheduler.trading.awards import Auction, standing_awards
from scheduler.trading.capacity import capacity_results_due, live_submissions, markets_in
from scheduler.trading.exposure import hours_in_words
from scheduler.trading.ledger import Ledger, mark, marked_time_s
from scheduler.trading.measured import FRESH
from scheduler.trading.nordic.codes import MARKETS
from scheduler.trading.price_book import known_until
from scheduler.trading.result import Reception
from scheduler.trading.sent_documents import capacity_documents
from scheduler.trading.submissions import (
    as_awards,
    awaited_capacity_bids,
    gates_between,
    in_outbox,
    standing_bids,
)

_LOOK_BACK = timedelta(days=8)
_STALE = timedelta(days=2)
_SHOWN_FOR = timedelta(hours=1)
_LAST_CALL = timedelta(hours=2)


def watch(ledger: Ledger, folder: Path, site: Site, now: datetime) -> None:
    now_s = now.timestamp()
    expire_alarms(ledger, now_s)
    _missed_gates(ledger, site, now)
    set_alarms(ledger, now_s, AlarmName.UNACKNOWLEDGED_BIDS, dict(_unacknowledged(ledger, site, now)))
    grace = timedelta(minutes=site.trading.result_grace_minutes)
    overdue = [each for each in _awaited(ledger, site, now) if each.published + grace <= now]
    set_alarms(ledger, now_s, AlarmName.MISSING_RESULT, _missing_results(overdue, site))
    set_alarms(ledger, now_s, AlarmName.AWARDS_UNKNOWN, _unknown_awards(overdue, site, now))
    set_alarm(ledger, now_s, AlarmName.STALE_PRICES, _stale_prices(ledger, site, now))
    set_alarm(ledger, now_s, AlarmName.NO_MEASUREMENT, _silent_controller(folder, site, now))


def _missed_gates(ledger: Ledger, site: Site, now: datetime) -> None:
    """Each gate since the service's first start is looked at once, also if it closed during a stop."""
    watched_s = marked_time_s(ledger, "gates_watched_s") or now.timestamp()
    for auction, gate in gates_between(site, max(from_epoch(watched_s), now - _LOOK_BACK), now):
        closed = local(gate.closes.timestamp(), site.timezone)
        expires = max(terms_on(site.market, auction.day).end, now + _SHOWN_FOR)
        for subject, label, lack in _unbid(ledger, site, auction):
            text = f"The {label} closed at {closed} with no bids {lack}."
            raise_alarm(ledger, now.timestamp(), AlarmName.MISSED_GATE, subject, text, expires.timestamp())
    mark(ledger, "gates_watched_s", now.timestamp())


def _unbid(ledger: Ledger, site: Site, auction: Auction) -> Iterator[tuple[str, str, str]]:
    """The subject and label of each of the gate's auctions that has no bids, and what these lack."""
    is_written = in_outbox(ledger, auction)
    if auction.stage is not BidStage.FRR:
        yield from [(str(auction), auction.label, "written")] * (not is_written)
        return
    for market, products in MARKETS.items():
        if set(products) & set(site.market.products) and not live_submissions(
            ledger, auction.day, market, True
        ):
            yield *_of_market(auction.day, market), "that the TSO accepted" if is_written else "written"


def _of_market(day: date, market: str) -> tuple[str, str]:
    """The subject and label of one capacity auction."""
    return f"{Auction(day, BidStage.FRR)} {market}", f"{market} capacity auction for {day}"


def _unacknowledged(ledger: Ledger, site: Site, now: datetime) -> Iterator[tuple[str, str]]:
    """Capacity bids, until their result says what became of them."""
    today = market_day(site.market, now)
    patience = timedelta(minutes=site.trading.frr.acknowledgement_minutes)
    for day in (today, today + DAY):
        for market, sent in capacity_documents(ledger, day).items():
            awards = standing_awards(ledger, day, day).get(Auction(day, BidStage.FRR), [])
            is_awaited = now < capacity_results_due(site, day, market) and market not in markets_in(awards)
            if sent.reception is Reception.AWAITED and sent.created + patience <= now and is_awaited:
                yield (
                    _of_market(day, market)[0],
                    f"The {sent.label} are not acknowledged, and do not count until they are. See that "
                    f"{sent.name}.xml is sent, and that the answer reaches the inbox.",
                )


class _Awaited(NamedTuple):
    subject: str
    label: str
    published: datetime
    bids: list[Bid]


def _awaited(ledger: Ledger, site: Site, now: datetime) -> Iterator[_Awaited]:
    """The auctions that have not answered the service's bids."""
    today = market_day(site.market, now)
    answered = standing_awards(ledger, today)
    for auction, gate in gates_between(site, now - _LOOK_BACK, now):
        if auction.day >= today and auction.stage is not BidStage.FRR and auction not in answered:
            bids = standing_bids(ledger, auction, unattended_only=True) or []
            if any(bid.quantity_mw for bid in bids):
                yield _Awaited(str(auction), auction.label, gate.published, bids)
    # These count even where the site has stopped selling the products, and so no longer has their gate.
    for day in (today, today + DAY):
        bids = awaited_capacity_bids(ledger, day, unattended_only=True)
        for market in markets_in(bids):
            own = [bid for bid in bids if bid.market in MARKETS[market]]
            yield _Awaited(*_of_market(day, market), capacity_results_due(site, day, market), own)


def _missing_results(overdue: Iterable[_Awaited], site: Site) -> dict[str, str]:
    return {
        each.subject: (
            f"The result of the {each.label} was due at "
            f"{local(each.published.timestamp(), site.timezone)}, and has not come. Put it in the inbox."
        )
        for each in overdue
    }


def _unknown_awards(overdue: Iterable[_Awaited], site: Site, now: datetime) -> dict[str, str]:
    """Reserve bids whose hours are near. If they were accepted, the plant is about to miss them."""
    problems = {}
    for auction in overdue:
        offered = reserves_by_hour(as_awards(auction.bids))
        ahead = {hour: each for hour, each in offered.items() if any(each) and hour + HOUR > now}
        if ahead and min(offered) <= now + _LAST_CALL:
            problems[auction.subject] = (
                f"The {auction.label} has no result, so the plant holds none of its bids. If they were "
                f"accepted, that loses {hours_in_words(ahead, site)}. Put the result in the inbox."
            )
    return problems


def _stale_prices(ledger: Ledger, site: Site, now: datetime) -> str | None:
    names = {SPOT: "day-ahead", **{RESERVE_PRICE[each]: each.label for each in site.market.products}}
    stale = [
        label
        for name, label in names.items()
        if (known_until(ledger, name, now) or now - _STALE) <= now - _STALE
    ]
    if not stale:
        return None
    remedy = "Put a price file in the inbox" + ("" if site.trading.fetch else ", or set trading.fetch = true")
    return f"No prices of the last {_STALE.days} days are known for {', '.join(stale)}. {remedy}."


def _silent_controller(folder: Path, site: Site, now: datetime) -> str | None:
    """Raise an alarm if the controller has stopped recording, which it cannot report itself."""
    record = latest_record(folder)
    if record is None or now - from_epoch(record.time_s) <= FRESH:
        return None
    return (
        f"The controller has recorded nothing since {local(record.time_s, site.timezone)}. "
        "Plans now assume that the last one was carried out. See that h2fcr run is running."
    )
