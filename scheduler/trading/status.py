"""A read-only view of trading, for the status page."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from fcr_core.site import Site
from fcr_core.terms import BidStage, Gate, market_day, terms_on
from fcr_core.times import DAY
from scheduler.bidding.orders import Award, Bid
from scheduler.trading.awards import Auction, standing_awards
from scheduler.trading.capacity import awaited
from scheduler.trading.ledger import marked_time_s, view_ledger
from scheduler.trading.offtake import ContractStanding, contract_standing
from scheduler.trading.plans import PlanRecord, PlanRow, last_plan, plan_rows
from scheduler.trading.submissions import gates_between, in_outbox, standing_bids


@dataclass(frozen=True, slots=True)
class AuctionStatus:
    auction: Auction
    closes: datetime
    published: datetime
    in_outbox: bool
    """Whether `h2fcr trade` has written its bids for this gate."""
    bids: list[Bid] | None
    """None if none were made."""
    awards: list[Award] | None
    """None until the result is in."""
    awaited: list[Bid]
    """The bids whose result is not in. aFRR's and mFRR's come apart."""


@dataclass(frozen=True, slots=True)
class TradingStatus:
    last_run_s: float | None
    """When `h2fcr trade` last showed life, which it does several times a minute. None if it never ran."""
    next_gate: AuctionStatus
    auctions: list[AuctionStatus]
    """Those for today and tomorrow."""
    contract: ContractStanding
    plan: PlanRecord | None
    rows: list[PlanRow]
    """The plan in force, from the start of today's market day."""


def trading_status(folder: Path, site: Site, now: datetime) -> TradingStatus:
    """It writes nothing, and bears a folder that is empty or absent."""
    today = terms_on(site.market, market_day(site.market, now))
    with view_ledger(folder) as ledger:
        awards = standing_awards(ledger, today.day)

        def status(auction: Auction, gate: Gate) -> AuctionStatus:
            bids = standing_bids(ledger, auction)
            waiting = [] if auction in awards else bids or []
            if auction.stage is BidStage.FRR:
                waiting = awaited(bids or [], awards.get(auction, []))
            is_written = in_outbox(ledger, auction)
            return AuctionStatus(
                auction, gate.closes, gate.published, is_written, bids, awards.get(auction), waiting
            )

        auction, gate = gates_between(site, now, now + 2 * DAY)[0]
        return TradingStatus(
            last_run_s=marked_time_s(ledger, "last_run_s"),
            next_gate=status(auction, gate),
            auctions=[
                status(Auction(day, stage), gate)
                for day in (today.day, today.day + DAY)
                for stage, gate in terms_on(site.market, day).gates.items()
            ],
            contract=contract_standing(ledger, folder, site, now, now),
            plan=last_plan(ledger),
            rows=plan_rows(ledger, today.start),
        )
