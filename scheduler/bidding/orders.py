"""What is offered to a market, and what it takes."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Final, Literal

from fcr_core.products import Product
from fcr_core.storage.files import write_text
from fcr_core.times import iso

SPOT_MARKET: Final = "spot"
MarketName = Product | Literal["spot"]

BID_COLUMNS = ("gate", "market", "start", "end", "quantity_mw", "price_eur")


@dataclass(frozen=True, slots=True)
class Bid:
    """Bids for the same gate, market and interval add up."""

    gate: datetime
    """When the market closes."""
    market: MarketName
    start: datetime
    end: datetime
    quantity_mw: float
    price_eur: float
    """The least for a reserve, per MW and hour; the most for power, per MWh."""


@dataclass(frozen=True, slots=True)
class EnergyBid(Bid):
    """Offers to move the load for one quarter hour. The price is per MWh: the least that the plant asks for
    using less, or the most that it pays for using more."""

    direct: bool = False
    """Whether it may also be ordered within its quarter, and then runs to the end of the next."""


@dataclass(frozen=True, slots=True)
class Award:
    """A reserve sold or power bought. Awards for the same market and interval add up."""

    market: MarketName
    start: datetime
    end: datetime
    quantity_mw: float
    """A spot award of 0 says that the auction is over, and that nothing was bought."""
    price_eur: float
    """What is paid, per MW and hour or per MWh."""


def bids_csv(bids: Iterable[Bid]) -> str:
    stamp = cache(iso)
    rows = (
        f"{stamp(bid.gate)},{bid.market},{stamp(bid.start)},{stamp(bid.end)},"
        f"{round(bid.quantity_mw, 6)},{bid.price_eur:.2f}"
        for bid in bids
    )
    return "\n".join((",".join(BID_COLUMNS), *rows, ""))


def write_bids(bids: Iterable[Bid], path: Path) -> None:
    write_text(path, bids_csv(bids))
