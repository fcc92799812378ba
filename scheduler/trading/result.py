"""What a market reports back, whichever kind of file it came in."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import StrEnum

from fcr_core.errors import InputError
from fcr_core.terms import BidStage
from fcr_core.times import HOUR, QUARTER, iso
from scheduler.bidding.orders import SPOT_MARKET, Award

_LONGEST = timedelta(days=31)


class ResultKind(StrEnum):
    """The values are stored, so they never change."""

    TABLE = "table"
    PER_BID = "per_bid"
    AGGREGATED = "aggregated"
    ACKNOWLEDGEMENT = "acknowledgement"
    BY_HAND = "by_hand"
    """A withdrawal, a buy-back, an intraday trade or a recovery."""


@dataclass(frozen=True, slots=True)
class BidOutcome:
    stage: BidStage
    award: Award
    """Within one hour. 0 MW is a rejection, and a price that was not given is NaN."""
    bid_id: str | None = None
    is_presumed: bool = False
    """Whether nothing but the time of reading says which auction it is from."""


@dataclass(frozen=True, slots=True)
class MarketResult:
    name: str
    content: bytes
    kind: ResultKind
    outcomes: tuple[BidOutcome, ...] = ()
    refusal: str | None = None
    """Why the TSO refused a whole bid document."""
    notes: tuple[str, ...] = ()
    reply: bytes | None = None
    """The acknowledgement that the sender expects."""


def by_the_hour(award: Award, place: str) -> list[Award]:
    """The award, checked, and split where it spans several hours."""
    if not math.isfinite(award.quantity_mw) or award.quantity_mw < 0:
        raise InputError(
            f"{place}: the quantity is {award.quantity_mw:g} MW. Write what was accepted, as 0 or more."
        )
    span = f"{iso(award.start)} to {iso(award.end)}"
    if not timedelta() < award.end - award.start <= _LONGEST:
        raise InputError(
            f"{place}: {span} is no market interval. It must end after it starts, within a month."
        )
    step, steps = (QUARTER, "quarter hours") if award.market == SPOT_MARKET else (HOUR, "hours")
    if any(moment.timestamp() % step.total_seconds() for moment in (award.start, award.end)):
        raise InputError(
            f"{place}: {award.market} is traded in whole {steps}, and {span} is not. Mend the times."
        )
    pieces, start = [], award.start
    while start < award.end:
        end = min(hour_of(start) + HOUR, award.end)
        pieces.append(replace(award, start=start, end=end))
        start = end
    return pieces


def hour_of(moment: datetime) -> datetime:
    return moment.replace(minute=0, second=0, microsecond=0)
