"""Bids and awards as plain text, to be read before sending or filing."""

import io
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path

from rich.console import Console
from rich.table import Table

from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import BidStage, Payment, terms_on
from fcr_core.times import HOUR, from_epoch, local, local_span
from scheduler.bidding.gates import Bidding
from scheduler.bidding.orders import SPOT_MARKET, Award, Bid, MarketName
from scheduler.bidding.position import Position
from scheduler.trading.awards import Auction, Entry
from scheduler.trading.exposure import Hours, runs
from scheduler.trading.intake import Intake
from scheduler.trading.plans import PlanRow
from scheduler.trading.receiving import Receipt, hourly_totals
from scheduler.trading.result import hour_of

_MARKETS: tuple[MarketName, ...] = (SPOT_MARKET, *Product)
_PAID = {
    Payment.AS_BID: "Reserves are paid as bid.",
    Payment.MARGINAL: "Reserves are paid the auction's marginal price.",
}


def bid_summary(site: Site, auction: Auction, bidding: Bidding, position: Position) -> str:
    terms, bids, state = terms_on(site.market, auction.day), bidding.bids, position.state
    is_energy = auction.stage is BidStage.ENERGY
    gates = set() if is_energy else {bid.gate for bid in bids} | {terms.gates[auction.stage].closes}
    lines = [
        f"Bids in {site.market.zone} for {auction.day}, stage {auction.stage}",
        *(
            f"The {stage} gate closes at {local(gate.closes.timestamp(), site.timezone)}."
            for stage, gate in terms.gates.items()
            if gate.closes in gates
        ),
        f"Planned from {local(position.at.timestamp(), site.timezone)}, "
        f"with the plant's state {state.state} and {state.storage_kg:,.0f} kg in the tank.",
        f"Hydrogen is valued at {bidding.hydrogen_eur_per_kg:.2f} EUR/kg.",
        "",
    ]
    if is_energy and bids:
        first = local(min(bid.gate for bid in bids).timestamp(), site.timezone)
        lines.insert(1, f"Each quarter hour has its own gate. The first closes at {first}.")
        if withdrawn := sum(not bid.quantity_mw for bid in bids):
            lines.insert(2, f"{withdrawn} earlier bids are withdrawn, with 0 MW.")
    if not any(bid.quantity_mw for bid in bids):
        return "\n".join([*lines, "There is nothing to bid.", ""])
    if is_energy:
        key = (
            "Each cell is the hour's mean in MW, at the EUR per MWh that is asked for up or offered for down."
        )
        return "\n".join([*lines, _bid_table(site, bids), key, ""])
    payment = Payment.MARGINAL if auction.stage is BidStage.FRR else terms.payment
    key = "Each cell is the most that is bid, in MW, at prices in EUR per MW and hour or per MWh."
    return "\n".join([*lines, _bid_table(site, bids), key, _PAID[payment], ""])


def _bid_table(site: Site, bids: Sequence[Bid]) -> str:
    totals, prices = hourly_totals(bids), defaultdict(list)
    for bid in bids:
        if bid.quantity_mw:
            prices[hour_of(bid.start), bid.market].append(bid.price_eur)
    markets = [market for market in _MARKETS if any(market == each for _, each in prices)]

    def cell(hour: datetime, market: MarketName) -> str:
        if not (asked := prices.get((hour, market))):
            return "-"
        span = f"{min(asked):.2f}" + (f" to {max(asked):.2f}" if max(asked) > min(asked) else "")
        return f"{totals[hour, market]:.2f} at {span}"

    rows = [
        [f"{hour.astimezone(site.timezone):%H:%M %Z}", *(cell(hour, market) for market in markets)]
        for hour in sorted({hour for hour, _ in totals})
    ]
    rows.append(["Day", *(f"{_total(bids, market):.1f} {_unit(market)}" for market in markets)])
    return _table(["Hour", *map(_label, markets)], rows)


def awards_summary(site: Site, intake: Intake, plan_file: Path) -> str:
    lines = ["A dry run: nothing is changed. It would say:"] * intake.is_preview
    lines += [*map(_receipt_line, intake.receipts), *(f"{each}." for each in intake.done)]
    if intake.awards:
        won = {each.market for awards in intake.awards.values() for each in awards if each.quantity_mw}
        markets = [each for each in _MARKETS if each in (SPOT_MARKET, *site.market.listed_products, *won)]
        headers = ["Auction", *(f"{_label(market)}, {_unit(market)}" for market in markets)]
        rows = [
            [
                re.sub(r"^[a-z](?![A-Z])", lambda first: first[0].upper(), auction.label),
                *(f"{_total(awards, market):.1f}" for market in markets),
            ]
            for auction, awards in sorted(intake.awards.items())
        ]
        lines += ["", _table(headers, rows)]
    if intake.replanned:
        start, end = (
            local(intake.rows[0].start.timestamp(), site.timezone),
            local(intake.rows[-1].end.timestamp(), site.timezone),
        )
        lines.append(f"Wrote {plan_file}, redone from {start} to {end}.")
    lines += (f"Wrote {path}: send these energy bids now." for path in intake.energy_files)
    if departures := [row for row in intake.rows if row.departure_mw]:
        lines += ["", _departure_table(site, departures)]
    lines += (f"Alarm: {alarm.text}" for alarm in intake.alarms)
    return "\n".join([*lines, ""])


def _receipt_line(receipt: Receipt) -> str:
    if receipt.outcome:
        return receipt.outcome
    if not receipt.auctions:
        return f"{receipt.name} holds no auction's result."
    return f"Recorded {receipt.name}." if receipt.new else f"{receipt.name} was read before: nothing changes."


def _departure_table(site: Site, departures: Sequence[PlanRow]) -> str:
    rows = [
        [
            local(row.start.timestamp(), site.timezone),
            f"{row.bought_mw:.2f}",
            f"{row.purchase_mw:.2f}",
            f"{row.departure_eur:,.2f}",
        ]
        for row in departures
    ]
    rows.append(["In all", "", "", f"{sum(row.departure_eur for row in departures):,.2f}"])
    return _table(["Departure from bought power", "Bought, MW", "Used, MW", "Cost, EUR"], rows)


def awards_json(intake: Intake, plan_file: Path) -> dict[str, object]:
    departures = [row for row in intake.rows if row.departure_mw]
    shown = ("start", "end", "bought_mw", "purchase_mw", "departure_mw", "departure_eur")
    return {
        "files": [{"name": each.name, "new": each.new} for each in intake.receipts],
        "awards": [
            asdict(each)
            | {"stage": stage, "price_eur": None if math.isnan(each.price_eur) else each.price_eur}
            for (_, stage), awards in sorted(intake.awards.items())
            for each in awards
        ],
        "recorded": not intake.is_preview,
        "dropped": hours_json(intake.dropped),
        "endangered": hours_json(intake.endangered),
        "replanned": intake.replanned,
        "plan": plan_file if intake.rows else None,
        "departures": [{name: getattr(row, name) for name in shown} for row in departures],
        "departure_eur": sum((row.departure_eur for row in departures), 0.0),
        "shortfall_kg": intake.shortfall_kg,
        "alarms": [{"name": each.name, "subject": each.subject, "text": each.text} for each in intake.alarms],
        "warnings": intake.notes,
    } | ({"energy_bids": intake.energy_files} if intake.energy_files else {})


def hours_json(hours: Hours) -> list[dict[str, object]]:
    return [
        {"market": product, "start": start, "end": end, "quantity_mw": mw}
        for product, start, end, mw in runs(hours)
    ]


def entries_json(entries: Iterable[Entry]) -> list[dict[str, object]]:
    return [
        asdict(each.award)
        | {"price_eur": None if math.isnan(each.award.price_eur) else each.award.price_eur}
        | {"stage": each.stage, "file": each.file, "recorded": from_epoch(each.read_s), "user": each.user}
        for each in entries
    ]


def entries_table(site: Site, entries: Iterable[Entry]) -> str:
    """Neighbouring intervals that differ in nothing else share a row."""
    merged: list[Entry] = []
    for each in sorted(entries, key=lambda each: (each.day, each.stage, each.file, each.award.market)):
        last = merged[-1] if merged else None
        moved = last and last._replace(award=replace(last.award, start=last.award.end, end=each.award.end))
        if last and repr(moved) == repr(each):
            merged[-1] = last._replace(award=replace(last.award, end=each.award.end))
        else:
            merged.append(each)
    rows = [
        [
            local_span(each.award.start, each.award.end, site.timezone),
            _label(each.award.market),
            f"{round(each.award.quantity_mw, 3):g}",
            "" if math.isnan(each.award.price_eur) else f"{each.award.price_eur:.2f}",
            each.stage.replace("_", "-"),
            each.file if each.stage in list(BidStage) else "",
            local(each.read_s, site.timezone),
            each.user or "",
        ]
        for each in merged
    ]
    return _table(["Time", "Market", "MW", "EUR", "Stage", "File", "Recorded", "By"], rows)


def _total(orders: Iterable[Bid | Award], market: MarketName) -> float:
    return sum(
        each.quantity_mw * ((each.end - each.start) / HOUR) for each in orders if each.market == market
    )


def _label(market: MarketName) -> str:
    return "Day-ahead" if market == SPOT_MARKET else Product(market).label


def _unit(market: MarketName) -> str:
    return "MWh" if market == SPOT_MARKET else "MW h"


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    table = Table(box=None, pad_edge=False)
    for place, header in enumerate(headers):
        table.add_column(header, justify="right" if place else "left")
    for row in rows:
        table.add_row(*row)
    text = io.StringIO()
    Console(file=text, width=160, markup=False, color_system=None).print(table)
    return text.getvalue()
