"""Making and recording the bids for one gate, by hand or unattended."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

from fcr_core.errors import InputError
from fcr_core.inputs.prices import SPOT
from fcr_core.products import FRR_PRODUCTS
from fcr_core.runtime.clock import Clock
from fcr_core.site import Site
from fcr_core.terms import BidStage, Gate, terms_on
from fcr_core.times import HOUR, QUARTER, iso, local
from scheduler.bidding.gates import Bidding, make_bids
from scheduler.bidding.orders import SPOT_MARKET, Award
from scheduler.bidding.position import Position
from scheduler.trading.awards import Auction, standing_awards, standing_entries
from scheduler.trading.capacity import NOT_CARRIED_OUT, markets_in, safe_beside
from scheduler.trading.child import JobRunner, run_here
from scheduler.trading.conditions import DECLARE_THE_END, read_conditions
from scheduler.trading.energy.by_hand import write_day
from scheduler.trading.energy.sending import after_solving, as_bids
from scheduler.trading.exposure import lasting_loss_of_control
from scheduler.trading.fingrid.bid_document import participant
from scheduler.trading.inputs import Inputs, gather, holding_all_awards, keep_inputs, presumed_purchases
from scheduler.trading.ledger import Ledger, open_ledger, view_ledger
from scheduler.trading.measured import is_running
from scheduler.trading.nordic.capacity_bids import capacity_notes
from scheduler.trading.nordic.codes import provider
from scheduler.trading.plans import row_at
from scheduler.trading.price_book import known_until
from scheduler.trading.receiving import hourly_totals
from scheduler.trading.replanning import with_presumed_purchases
from scheduler.trading.result import hour_of
from scheduler.trading.safekeeping import refuse_faulty
from scheduler.trading.submissions import (
    Submission,
    as_awards,
    awaited_capacity_bids,
    in_outbox,
    record_bids,
    standing_bids,
)

_FURTHEST = timedelta(days=8)
_ROUNDING_MW = 1e-3


@dataclass(frozen=True)
class Offer:
    bidding: Bidding
    position: Position
    submission: Submission


def gate_of(site: Site, auction: Auction) -> Gate:
    gates = terms_on(site.market, auction.day).gates
    if auction.stage is BidStage.FRR and not site.market.sells_frr:
        raise InputError(
            "the frr stage bids aFRR and mFRR, and market.products names neither. Add them there."
        )
    if auction.stage not in gates:
        raise InputError(
            f"{site.market.zone} has no {auction.stage} auction. Use --stage {' or '.join(gates)}."
        )
    return gates[auction.stage]


def last_gate(site: Site, auction: Auction) -> datetime:
    """When the auction closes. For energy bids, that is when the day's last quarter does."""
    if auction.stage is not BidStage.ENERGY:
        return gate_of(site, auction).closes
    terms = terms_on(site.market, auction.day)
    gates = (terms.energy_gate(product, terms.end - QUARTER) for product in FRR_PRODUCTS)
    return max(filter(None, gates), default=terms.end)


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
    if site.market.zone == "FI" and auction.stage is not BidStage.FRR:
        participant(site)
    refuse_faulty(folder)
    with view_ledger(folder) as ledger:
        at, seen = _standpoint(ledger, folder, site, auction, now)
        conditions = read_conditions(folder, site, seen)
        limited = conditions.for_bidding(site, terms_on(site.market, auction.day).start)
        inputs = gather(ledger, folder, limited, conditions, at, seen, auction.day)
        if inputs.prices.empty and inputs.forecast is None and forecast is None:
            _refuse_old_prices(ledger, site, auction, at)
        assumed, notes = _assumed_awards(ledger, inputs, auction)
        counted_on = _held_mw(ledger, auction, assumed)
    awards = [*inputs.position.awards, *assumed]
    for own in inputs.awards.get(auction, []) if auction.stage in (BidStage.EARLY, BidStage.FRR) else []:
        awards.remove(own)
    if conditions.limit:
        notes.append(f"{conditions.limit.describe()}, and these bids keep to that. {DECLARE_THE_END}")
    if now < gate_of(site, auction).closes and (cause := lasting_loss_of_control(folder, site, now)):
        notes.append(f"{cause}, and these bids count on control being back. Otherwise use h2fcr pause.")
    basis = conditions.fingerprint(site, gate_of(site, auction).closes)
    inputs = replace(inputs, position=replace(inputs.position, awards=awards), basis=basis)
    if forecast is not None:
        inputs = replace(inputs, forecast=forecast)
    inputs = holding_all_awards(inputs)
    bidding = run(partial(make_bids, inputs.site, *auction, inputs.prices, inputs.position, inputs.forecast))
    bidding = replace(
        bidding, bids=[bid for bid in bidding.bids if bid.market in (SPOT_MARKET, *site.market.products)]
    )
    with open_ledger(folder) as ledger:
        if auction.stage is BidStage.FRR and provider(site):
            safe = safe_beside(standing_bids(ledger, auction) or [], bidding.bids)
            if safe != bidding.bids:
                notes.append(
                    "Megawatts cannot move between aFRR and mFRR in one step, since the TSO might reject the "
                    "document that frees them. To offer them, bid again once these bids are acknowledged."
                )
            bidding = replace(bidding, bids=safe)
        kept = keep_inputs(ledger, inputs, now) | {"counted_on_mw": counted_on}
        submission = record_bids(ledger, site, auction, bidding.bids, kept, now, unattended)
    if auction.stage is BidStage.FRR:
        notes += [NOT_CARRIED_OUT, *capacity_notes(site, terms_on(site.market, auction.day), bidding.bids)]
    return Offer(replace(bidding, notes=notes + bidding.notes), inputs.position, submission)


def offer_energy(
    site: Site,
    folder: Path,
    day: date,
    now: datetime,
    out: Path,
    forecast: pd.DataFrame | None = None,
    clock: Clock | None = None,
) -> tuple[Bidding, Position, list[Path]]:
    """Price the day's energy bids by a replan of their own, and write them to `out`."""
    refuse_faulty(folder)
    terms = terms_on(site.market, day)
    with view_ledger(folder) as ledger:
        if now < terms.start:
            at, seen = _standpoint(ledger, folder, site, Auction(day, BidStage.ENERGY), now)
        else:
            at, seen = (hour_of(now), now) if now < terms.end else (terms.start, terms.start)
        # What a trip takes is withheld afterwards, so that the offers are there when the plant is back.
        conditions = read_conditions(folder, site, seen).for_replanning(site)
        inputs = with_presumed_purchases(
            ledger, gather(ledger, folder, site, conditions, at, seen, day), seen
        )
    inputs = holding_all_awards(inputs if forecast is None else replace(inputs, forecast=forecast))
    bidding = make_bids(inputs.site, day, BidStage.ENERGY, inputs.prices, inputs.position, inputs.forecast)
    sent = write_day(site, folder, day, bidding.bids, at, after_solving(now, clock), out)
    notes = [NOT_CARRIED_OUT, *sent.notes, *bidding.notes]
    return replace(bidding, bids=list(as_bids(site, sent.bids)), notes=notes), inputs.position, sent.files


def is_overtaken(ledger: Ledger, submission: Submission) -> bool:
    """Whether more reserve is now awarded, or other power bought, than these bids counted on.

    The first FCR auction's result is due while aFRR and mFRR are bid for, so there less counts too.
    """
    (inputs,) = ledger.execute("SELECT inputs FROM submissions WHERE id = ?", (submission.id,)).fetchone()
    counted_on = json.loads(inputs).get("counted_on_mw")
    if counted_on is None:
        return False
    held = _held_mw(ledger, submission.auction)
    day, stage = submission.auction
    is_answered = stage is BidStage.FRR and Auction(day, BidStage.EARLY) in standing_awards(ledger, day, day)
    if is_answered and any(mw > held.get(slot, 0.0) + _ROUNDING_MW for slot, mw in counted_on.items()):
        return True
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


def _assumed_awards(ledger: Ledger, inputs: Inputs, auction: Auction) -> tuple[list[Award], list[str]]:
    """What these bids must leave headroom for where results are missing, and notes that say so."""
    day, stage = auction
    early, spot = Auction(day, BidStage.EARLY), Auction(day, BidStage.SPOT)
    awards, notes = list[Award](), list[str]()
    if stage is not BidStage.FRR and (capacity_bids := awaited_capacity_bids(ledger, day)):
        awards += as_awards(capacity_bids)
        notes.append(
            f"No result of the {' or '.join(markets_in(capacity_bids))} capacity auction for {day} is "
            "recorded, so these bids assume that all of its bids were accepted. Record it with h2fcr awards."
        )
    if stage is BidStage.EARLY:
        return awards, notes
    if early not in inputs.awards and (open_bids := standing_bids(ledger, early)):
        # Bids that went out may have been accepted, and the same megawatts must not be sold twice.
        sent = stage is BidStage.FRR or in_outbox(ledger, early)
        if sent:
            awards += as_awards(open_bids)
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
