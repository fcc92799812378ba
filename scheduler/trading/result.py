"""What a market reports back, whichever kind of file it came in."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import StrEnum
from typing import NamedTuple

import pandas as pd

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
    CAPACITY = "capacity"
    """Of the aFRR or the mFRR auction, whole."""
    ANSWERS = "answers"
    """Acknowledgements as a table."""
    PRICES = "prices"
    REPORT = "report"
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
    replaces: bool = True
    """False for a row that only records that the auction's result is in."""


class Reception(StrEnum):
    """What has become of a bid document. The values are stored, so they never change."""

    AWAITED = "awaited"
    ACCEPTED = "accepted"
    ASSUMED = "assumed"
    """It counts as accepted, since no acknowledgement is expected."""
    REJECTED = "rejected"
    UNCLEAR = "unclear"
    """The answer neither accepts nor rejects it whole. Its bids may stand, and do not count."""

    @property
    def counts(self) -> bool:
        return self in (Reception.ACCEPTED, Reception.ASSUMED)


class Answer(NamedTuple):
    document: str
    """Its id, or the name of its file."""
    reception: Reception
    reason: str


class Remark(NamedTuple):
    """What a TSO's report says of one energy bid."""

    bid_id: str
    what: str
    """Such as `blocked`."""
    detail: str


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
    scope: str | None = None
    created_s: float | None = None
    """Of the documents with one scope, the one that was created last counts."""
    answers: tuple[Answer, ...] = ()
    remarks: tuple[Remark, ...] = ()
    prices: pd.DataFrame | None = None


class RefusedDocumentError(InputError):
    """The sender is to be told, with this acknowledgement."""

    def __init__(self, message: str, name: str, reply: bytes) -> None:
        super().__init__(message)
        self.name, self.reply = name, reply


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
