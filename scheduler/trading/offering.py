"""Making and recording the bids for one gate, by hand or unattended."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

from fcr_core.errors import InputError
from fcr_core.inputs.prices import SPOT
from fcr_core.site import Site
from fcr_core.terms import BidStage, Gate, terms_on
from fcr_core.times import HOUR, iso, local
from scheduler.bidding.gates import Bidding, make_bids
from scheduler.bidding.orders import SPOT_MARKET, Award
from scheduler.bidding.position import Position
from scheduler.trading.awards import Auction, standing_entries
from scheduler.trading.child import JobRunner, run_here
from scheduler.trading.conditions import DECLARE_THE_END, read_conditions
from scheduler.trading.fingrid.bid_document import participant
from scheduler.trading.inputs import Inputs, gather, keep_inputs, presumed_purchases
from scheduler.trading.ledger import Ledger, open_ledger, view_ledger
from scheduler.trading.measured import is_running
from scheduler.trading.plans import row_at
from scheduler.trading.price_book import known_until
from scheduler.trading.receiving import hourly_totals
from scheduler.trading.result import hour_of
from scheduler.trading.safekeeping import refuse_faulty
from scheduler.trading.submissions import Submission, in_outbox, record_bids, standing_bids

_FURTHEST = timedelta(days=8)
_ROUNDING_MW = 1e-3


@dataclass(frozen=True)
class Offer:
    bidding: Bidding
    position: Position
    submission: Submission


def gate_of(site: Site, auction: Auction) -> Gate:
    gates = terms_on(site.market, auction.day).gates
    if auction.stage not in gates:
        raise InputError(
            f"{site.market.zone} has no {auction.stage} auction. Use --stage {' or '.join(gates)}."
        )
    return gates[auction.stage]


def offer(
    site: Site,
    folder: Path,
    auction: Auction,
    now: datetime,
    run: JobRunner = run_here,
    unattended: bool = False,
    forecast: pd.DataFrame | None = None,
) -> Offer:
    """Bids from the store's prices, awards and state. Writing their files is left to the caller.

    A `forecast` serves these bids alone, in place of the store's.
    """
    if site.market.zone == "FI":
        participant(site)
    refuse_faulty(folder)
    with view_ledger(folder) as ledger:
        at, seen = _standpoint(ledger, folder, site, auction, now)
        conditions = read_conditions(folder, site, seen)
        limited = conditions.for_bidding(site, terms_on(site.market, auction.day).start)
        inputs = gather(ledger, folder, limited, conditions, at, seen, auction.day)
        if inputs.prices.empty and inputs.forecast is None and forecast is None:
            _refuse_old_prices(ledger, site, auction, at)
        awards, notes = _binding_awards(ledger, inputs, auction)
        counted_on = _held_mw(ledger, auction, awards[len(inputs.position.awards) :])
    if conditions.limit:
        notes.append(f"{conditions.limit.describe()}, and these bids keep to that. {DECLARE_THE_END}")
    basis = conditions.fingerprint(site, gate_of(site, auction).closes)
    inputs = replace(inputs, position=replace(inputs.position, awards=awards), basis=basis)
    if forecast is not None:
        inputs = replace(inputs, forecast=forecast)
    bidding = run(partial(make_bids, inputs.site, *auction, inputs.prices, inputs.position, inputs.forecast))
    with open_ledger(folder) as ledger:
        kept = keep_inputs(ledger, inputs, now) | {"counted_on_mw": counted_on}
        submission = record_bids(ledger, site, auction, bidding.bids, kept, now, unattended)
    return Offer(replace(bidding, notes=notes + bidding.notes), inputs.position, submission)


def is_overtaken(ledger: Ledger, submission: Submission) -> bool:
    """Whether more reserve is now awarded, or other power bought, than these bids counted on."""
    (inputs,) = ledger.execute("SELECT inputs FROM submissions WHERE id = ?", (submission.id,)).fetchone()
    counted_on = json.loads(inputs).get("counted_on_mw")
    if counted_on is None:
        return False
    held = _held_mw(ledger, submission.auction)
    changes = ((slot, mw - counted_on.get(slot, 0.0)) for slot, mw in held.items())
    return any((abs(mw) if slot.endswith(SPOT_MARKET) else mw) > _ROUNDING_MW for slot, mw in changes)


def _held_mw(ledger: Ledger, auction: Auction, assumed: Iterable[Award] = ()) -> dict[str, float]:
    """By hour and market, what the day's other auctions and trades have given, and what is assumed."""
    entries = standing_entries(ledger, auction.day, auction.day)
    totals = hourly_totals([*(each.award for each in entries if each.stage != auction.stage), *assumed])
    return {f"{iso(hour)} {market}": mw for (hour, market), mw in totals.items()}


def _refuse_old_prices(ledger: Ledger, site: Site, auction: Auction, at: datetime) -> None:
    if end := known_until(ledger, SPOT, at):
        raise InputError(
            f"the prices end at {local(end.timestamp(), site.timezone)}, over a year before {auction.day}. "
            "Give recent prices or a forecast, or bid for an earlier day."
        )


def _standpoint(
    ledger: Ledger, folder: Path, site: Site, auction: Auction, now: datetime
) -> tuple[datetime, datetime]:
    """The hour to plan from, and the moment up to which measurements count.

    A day that has begun is bid for as things stood at its gate. Where nothing is known of the time before
    the day, planning starts with the day itself.
    """
    opens = terms_on(site.market, auction.day).start
    seen = now if now < opens else gate_of(site, auction).closes
    known = row_at(ledger, seen) or is_running(folder, seen)
    return hour_of(seen) + HOUR if known and opens - seen <= _FURTHEST else opens, seen


def _binding_awards(ledger: Ledger, inputs: Inputs, auction: Auction) -> tuple[list[Award], list[str]]:
    """The awards that these bids must leave headroom for, and what was assumed about missing results."""
    day, stage = auction
    early, spot = Auction(day, BidStage.EARLY), Auction(day, BidStage.SPOT)
    awards, notes = list(inputs.position.awards), list[str]()
    if stage is BidStage.EARLY:
        for own in inputs.awards.get(early, []):
            awards.remove(own)
        return awards, notes
    if early not in inputs.awards and (open_bids := standing_bids(ledger, early)):
        # Bids that went out may have been accepted, and the same megawatts must not be sold twice.
        sent = in_outbox(ledger, early)
        if sent:
            awards += (
                Award(bid.market, bid.start, bid.end, bid.quantity_mw, bid.price_eur) for bid in open_bids
            )
        notes.append(
            f"No result of the {early.label} is recorded, so these bids assume that "
            f"{'all' if sent else 'none'} of its bids were accepted. Record it with h2fcr awards."
        )
    if any(
        each.market != SPOT_MARKET and each.quantity_mw
        for each in inputs.awards.get(Auction(day, BidStage.LATE), [])
    ):
        notes.append(
            f"Awards of the {Auction(day, BidStage.LATE).label} are recorded already. These bids come on top."
        )
    if stage is BidStage.LATE and (presumed := presumed_purchases(ledger, inputs, spot)):
        awards += presumed
        notes.append(
            f"No day-ahead result for {day} is recorded, so these bids assume what the day-ahead bids "
            "buy at the published prices."
        )
    return awards, notes
