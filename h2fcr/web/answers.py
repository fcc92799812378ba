"""The first screen's other answers, in words, for the page and for `h2fcr status`."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from fcr_core.points import PlantState
from fcr_core.products import FOR_DISTURBANCES, Product
from fcr_core.site import Site
from fcr_core.storage.journal.records import Flag
from fcr_core.terms import SPOT_LOT_MW, terms_on
from fcr_core.times import HOUR, local_span
from fcr_core.verdict import Verdict
from h2fcr.web.status import Status
from scheduler.trading.alarms import Priority
from scheduler.trading.exposure import hours_in_words
from scheduler.trading.status import TradingStatus

ACTIVE = "active"

_NOTICED_MW = 0.005


class Answer(NamedTuple):
    headline: str
    detail: str
    attention: str = ""
    """A priority or `ACTIVE`. Empty when all is well, which the page shows in grey."""


class Task(NamedTuple):
    due: datetime
    text: str
    attention: str = ""


def lasting(seconds: float) -> str:
    minutes = int(abs(seconds) // 60)
    if minutes < 2:
        return f"{abs(seconds):.0f} s"
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def delivering(status: Status) -> Answer:
    verdict, headline, reason = status.delivery
    is_grave = verdict is Verdict.FAIL or any(status.sold_now)
    return Answer(
        headline, reason, "" if verdict is Verdict.PASS else Priority.HIGH if is_grave else Priority.MEDIUM
    )


def activation(status: Status) -> Answer:
    """A product for normal operation is nearly always a little active, and calls for no attention."""
    record = status.record
    if record is None or status.controller_is_stale or record.frequency_hz is None:
        return Answer("Not known", "There is no present reading of the frequency.")
    active = {each: mw for each, mw in zip(Product, record.activated, strict=True) if abs(mw) >= _NOTICED_MW}
    parts = [
        f"{each.label} {'raises' if mw > 0 else 'lowers'} the load by {abs(mw):.2f} MW."
        for each, mw in active.items()
    ]
    detail = " ".join([f"{record.frequency_hz:.3f} Hz.", *parts])
    if disturbed := [each.label for each in active if each in FOR_DISTURBANCES]:
        return Answer(f"{' and '.join(disturbed)} active", detail, ACTIVE)
    droops = (each.droop for each in FOR_DISTURBANCES)
    if any(way * (record.frequency_hz - each.zero_hz) > 0 for each in droops for way in each.directions):
        return Answer("Frequency disturbed", detail, ACTIVE)
    return Answer("Normal regulation" if active else "None active", detail)


def plant(status: Status, site: Site) -> Answer:
    record = status.record
    if record is None or status.controller_is_stale or record.flags & Flag.NO_LINK:
        age = (
            f"The last record is {lasting(status.now_s - record.time_s)} old."
            if record
            else "There is no record."
        )
        return Answer("Not known", age if status.controller_is_stale else "The PLC does not answer.")
    names = {PlantState.STARTING: "Warming up", PlantState.ON: "Running"}
    state = None if record.state is None else PlantState(record.state)
    headline = "State not reported" if state is None else names.get(state, state.name.capitalize())
    if record.power_mw is not None and state in (PlantState.ON, None):
        headline = f"Running at {record.power_mw:.2f} MW" if state else f"{record.power_mw:.2f} MW"
    available_mw = (
        0.0 if state is PlantState.TRIPPED else min(record.max_mw, record.available_mw or record.max_mw)
    )
    details = [f"{available_mw:.1f} of {site.electrolyzer.max_mw:g} MW available."]
    if status.warm_in_s is not None:
        details.append(
            f"Warm in about {lasting(status.warm_in_s)}." if status.warm_in_s else "The warm-up is overdue."
        )
    details += ["In local mode."] * bool(record.flags & Flag.LOCAL_MODE)
    details += (f"{each.describe(site)}." for each in status.instructions if each.covers(status.now_s))
    is_amiss = state is PlantState.TRIPPED or record.flags & Flag.LOCAL_MODE
    return Answer(headline, " ".join(details), Priority.MEDIUM if is_amiss else "")


def tasks(status: Status, site: Site) -> list[Task]:
    """What the operator must do, the soonest first."""
    found = [Task(status.now, "Run h2fcr recover.", Priority.HIGH)] if status.fault else []
    if hours := {hour: status.at_risk(hour) for each in status.exposures for hour in each.short}:
        text = f"Mend the cause, or tell the TSO and buy back {hours_in_words(hours, site)}."
        found.append(Task(max(min(hours), status.now), text, Priority.HIGH))
    if status.trading:
        found += _of_trading(status, status.trading, site)
    return sorted(found, key=lambda each: each.due)


def _of_trading(status: Status, trading: TradingStatus, site: Site) -> Iterator[Task]:
    rows = [row for row in trading.rows if abs(row.departure_mw) >= SPOT_LOT_MW and row.end > status.now]
    for verb, sign in (("Buy", 1), ("Sell", -1)):
        if own := [row for row in rows if sign * row.departure_mw > 0]:
            mwh = sum(abs(row.departure_mw) * ((row.end - row.start) / HOUR) for row in own)
            text = f"{verb} {mwh:,.1f} MWh intraday, {local_span(own[0].start, own[-1].end, site.timezone)}."
            yield Task(max(own[0].start, status.now), text, Priority.MEDIUM)
    for each in trading.auctions:
        terms = terms_on(site.market, each.auction.day)
        if each.awaited and each.published <= status.now:
            yield Task(
                max(terms.start, status.now),
                f"Record the result of the {each.auction.label}.",
                Priority.MEDIUM,
            )
    gate, label = trading.next_gate, trading.next_gate.auction.label
    if gate.in_outbox:
        yield Task(gate.closes, f"Send the outbox's bids for the {label}, unless that is done.")
    elif trading.last_run_s is None or status.trading_is_stale or status.fault:
        yield Task(gate.closes, f"Make and send the bids for the {label}.")
    else:
        ready = gate.closes - timedelta(minutes=site.trading.bid_lead_minutes)
        yield Task(
            gate.closes,
            f"Send the bids for the {label}. They are due in the outbox at "
            f"{ready.astimezone(site.timezone):%H:%M}.",
        )
