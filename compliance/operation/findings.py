"""What an audit finds."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import pandas as pd

from fcr_core.journal.chain import Chain
from fcr_core.journal.day_file import Columns
from fcr_core.products import Product
from fcr_core.store import Origin
from fcr_core.verdict import Verdict


@dataclass(frozen=True)
class Span:
    start: datetime
    end: datetime

    @property
    def seconds(self) -> float:
        return (self.end - self.start).total_seconds()

    def overlaps(self, other: "Span") -> bool:
        return self.start <= other.end and other.start <= self.end


@dataclass(frozen=True)
class Gap(Span):
    """Sold time that cannot be judged."""

    cause: str


@dataclass(frozen=True)
class Handover(Span):
    kind: str
    """`baseline`, or the FCR-D product that went on past its hour."""

    @property
    def words(self) -> str:
        return "Baseline ramp" if self.kind == "baseline" else f"{Product(self.kind).label} past its hour"


@dataclass(frozen=True)
class Breach(Span):
    rule: str
    """A limit's name, such as `5s`, or `envelope`, `gain`, `availability`, `unsold` or `baseline`."""
    cause: str
    product: Product | None = None
    """None where one meter cannot tell the products apart."""
    samples: Columns | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Event(Span):
    product: Product
    peak_mw: float
    """The largest activation owed, without its sign."""
    response_s: dict[str, float | None]
    """By limit: how long after the target the response reached that limit's share of the peak, if it did."""
    verdict: Verdict = Verdict.PASS
    samples: Columns | None = field(default=None, compare=False, repr=False)
    """Frequency, power and envelope around it. Only the events that matter most keep theirs."""


class Availability(NamedTuple):
    share: float
    """Of the time sold, what is known to have been maintained in full."""
    sold_s: float
    short_s: float
    unknown_s: float

    @property
    def percent(self) -> str:
        return percent(self.share)


def percent(share: float) -> str:
    """Rounded down, so that 100 % is all of it."""
    return f"{math.floor(10_000 * share + 1e-6) / 100:g} %"


@dataclass(frozen=True)
class Findings:
    """Of one stretch of time, or of several together."""

    events: list[Event]
    breaches: list[Breach]
    gaps: list[Gap]
    handovers: list[Handover]
    quarters: pd.DataFrame
    """Seconds, megawatt-seconds and energy, summed for each quarter hour."""


@dataclass(frozen=True)
class Audit(Span, Findings):
    verdict: Verdict
    hours: pd.DataFrame
    """By the hour's start: `seconds`, `verdict`, and each product's sale and availability."""
    rules: list[str]
    """The names of the rule sets that were applied."""
    origin: Origin | None = None
    """None for logs that do not say."""
    chain: Chain | None = None
    caveats: list[str] = field(default_factory=list)

    @property
    def availability(self) -> dict[Product, Availability]:
        """Of the products that were sold."""
        shares = {}
        for product in Product:
            sums = (self.quarters[f"{product}_{name}"].sum() for name in Availability._fields[1:])
            sold_s, short_s, unknown_s = (round(float(seconds), 3) for seconds in sums)
            if sold_s:
                shares[product] = Availability(
                    max(1 - (short_s + unknown_s) / sold_s, 0), sold_s, short_s, unknown_s
                )
        return shares
