"""Alarms for what should have happened by now and has not."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path

from fcr_core.inputs.prices import RESERVE_PRICE, SPOT
from fcr_core.site import Site
from fcr_core.storage.journal.index import latest_record
from fcr_core.terms import Gate, market_day, terms_on
from fcr_core.times import HOUR, from_epoch, local
from scheduler.bidding.orders import Award
from scheduler.bidding.position import reserves_by_hour
from scheduler.trading.alarms import AlarmName, expire_alarms, raise_alarm, set_alarm, set_alarms
from scheduler.trading.awards import Auction, standing_awards
from scheduler.trading.exposure import hours_in_words
from scheduler.trading.ledger import Ledger, mark, marked_time_s
from scheduler.trading.measured import FRESH
from scheduler.trading.price_book import known_until
from scheduler.trading.submissions import gates_between, in_outbox, standing_bids

_LOOK_BACK = timedelta(days=8)
_STALE = timedelta(days=2)
_SHOWN_FOR = timedelta(hours=1)
_LAST_CALL = timedelta(hours=2)


def watch(ledger: Ledger, folder: Path, site: Site, now: datetime) -> None:
    now_s = now.timestamp()
    expire_alarms(ledger, now_s)
    _missed_gates(ledger, site, now)
    overdue = _overdue(ledger, site, now)
    set_alarms(ledger, now_s, AlarmName.MISSING_RESULT, _missing_results(overdue, site))
    set_alarms(ledger, now_s, AlarmName.AWARDS_UNKNOWN, _unknown_awards(ledger, overdue, site, now))
    set_alarm(ledger, now_s, AlarmName.STALE_PRICES, _stale_prices(ledger, site, now))
    set_alarm(ledger, now_s, AlarmName.NO_MEASUREMENT, _silent_controller(folder, site, now))


def _missed_gates(ledger: Ledger, site: Site, now: datetime) -> None:
    """Each gate since the service's first start is looked at once, also if it closed during a stop."""
    watched_s = marked_time_s(ledger, "gates_watched_s") or now.timestamp()
    for auction, gate in gates_between(site, max(from_epoch(watched_s), now - _LOOK_BACK), now):
        if not in_outbox(ledger, auction):
            closed = local(gate.closes.timestamp(), site.timezone)
            text = f"The {auction.label} closed at {closed} with no bids written."
            expires = max(terms_on(site.market, auction.day).end, now + _SHOWN_FOR)
            raise_alarm(
                ledger, now.timestamp(), AlarmName.MISSED_GATE, str(auction), text, expires.timestamp()
            )
    mark(ledger, "gates_watched_s", now.timestamp())


def _overdue(ledger: Ledger, site: Site, now: datetime) -> dict[Auction, Gate]:
    today = market_day(site.market, now)
    answered, grace = standing_awards(ledger, today), timedelta(minutes=site.trading.result_grace_minutes)
    return {
        auction: gate
        for auction, gate in gates_between(site, now - _LOOK_BACK, now)
        if auction.day >= today
        and gate.published + grace <= now
        and auction not in answered
        and any(bid.quantity_mw for bid in standing_bids(ledger, auction, unattended_only=True) or [])
    }


def _missing_results(overdue: dict[Auction, Gate], site: Site) -> dict[str, str]:
    return {
        str(auction): (
            f"The result of the {auction.label} was due at "
            f"{local(gate.published.timestamp(), site.timezone)}, and has not come. Put it in the inbox."
        )
        for auction, gate in overdue.items()
    }


def _unknown_awards(ledger: Ledger, overdue: Iterable[Auction], site: Site, now: datetime) -> dict[str, str]:
    """Reserve bids whose hours are near. If they were accepted, the plant is about to miss them."""
    problems = {}
    for auction in overdue:
        bids = standing_bids(ledger, auction, unattended_only=True) or []
        offered = reserves_by_hour(
            Award(each.market, each.start, each.end, each.quantity_mw, 0.0) for each in bids
        )
        ahead = {hour: each for hour, each in offered.items() if any(each) and hour + HOUR > now}
        if ahead and min(offered) <= now + _LAST_CALL:
            problems[str(auction)] = (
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
