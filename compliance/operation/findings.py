"""What an audit finds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from typing import NamedTuple

import pandas as pd

from compliance.operation.response.requirements import RequirementResult
from compliance.operation.response.series import Series
from compliance.operation.rolling import Marks
from fcr_core.inputs.trace import Floats
from fcr_core.products import FCR_PRODUCTS, Product
from fcr_core.storage.journal.chain import Chain
from fcr_core.storage.journal.day_file import Columns
from fcr_core.storage.store import Origin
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
    """A limit's name such as `5s`, one of the TSOs' such as `requirement 8`, or `gain`, `tracking`,
    `envelope`, `availability`, `unsold` or `baseline`."""
    cause: str
    product: Product | None = None
    """None where one meter cannot tell the products apart."""
    suspects: Sequence[Product] = field(default=tuple(Product), compare=False, repr=False)
    """Where there is no one product, those that it may be due to."""
    samples: Columns | None = field(default=None, compare=False, repr=False)
    unproven: Sequence[Product] = field(default=(), compare=False, repr=False)
    """The suspects that may have been sound. It stands in the way of their pass, and does not fail them."""

    @classmethod
    def of(
        cls, span: tuple[datetime, datetime], rule: str, cause: str, suspects: Sequence[Product]
    ) -> "Breach":
        """With no suspects, it is held against every product."""
        return cls(
            *span, rule, cause, suspects[0] if len(suspects) == 1 else None, suspects or tuple(Product)
        )

    def bears_on(self, product: Product) -> bool:
        return self.product is product if self.product else product in self.suspects

    def fails(self, product: Product) -> bool:
        return self.bears_on(product) and product not in self.unproven


class Blame(NamedTuple):
    """The products that a fault may be due to, and those of them that are shown to be at fault."""

    suspects: Sequence[Product]
    proven: Sequence[Product]

    @property
    def unproven(self) -> tuple[Product, ...]:
        return tuple(each for each in self.suspects if each not in self.proven)

    def breach(self, span: tuple[datetime, datetime], rule: str, cause: str) -> Breach:
        names = " or ".join(each.label for each in self.unproven)
        if self.unproven and self.proven:
            cause += f"; one meter cannot tell whether {names} had a part in it"
        elif self.unproven:
            cause += f"; one meter cannot tell whether {names} is at fault"
        return replace(Breach.of(span, rule, cause, self.suspects), unproven=self.unproven)


@dataclass(frozen=True)
class LeftBehind(Breach):
    """A breach, unless the product has passed with a backlash that leaves so much of a response behind."""

    left_mw: Mapping[Product, float] = field(default_factory=dict, compare=False)
    from_the_start: bool = field(default=False, compare=False)
    """Whether the plant was as far off when the log began, as an earlier disturbance may have left it."""

    @property
    def confirmed(self) -> Breach:
        return Breach(**{each.name: getattr(self, each.name) for each in fields(Breach)})


@dataclass(frozen=True)
class Event(Span):
    product: Product
    peak_mw: float
    """The largest activation owed, without its sign."""
    response_s: dict[str, float | None]
    """By limit: how long after the target the response reached that limit's share, where that can be told."""
    verdict: Verdict = Verdict.PASS
    samples: Columns | None = field(default=None, compare=False, repr=False)
    """Frequency, power and envelope around it. Only the events that matter most keep theirs."""


class Gain(NamedTuple):
    """The settled response to a full activation, over the capacity sold."""

    value: float
    low: float
    high: float
    """The bounds of doubt."""

    def __str__(self) -> str:
        value, low, high = (round(each, 2) + 0 for each in self)
        return f"{value:.2f} ({low:.2f} to {high:.2f})"


class Scatter(NamedTuple):
    """One product's part of the measured power against what it owed, with the fitted steady response."""

    owed_mw: Floats
    given_mw: Floats
    departed: Marks
    """The points at which the power left the fitted plant."""
    line_owed_mw: Floats
    line_given_mw: Floats


@dataclass(frozen=True)
class Response(Span):
    """How one product responded, from when it was first called on in an hour until it last was."""

    product: Product
    verdict: Verdict
    reason: str
    gain: Gain | None = None
    dynamics: str = ""
    """The fitted plant in words."""
    results: Sequence[RequirementResult] = field(default=(), compare=False, repr=False)
    scatter: Scatter | None = field(default=None, compare=False, repr=False)
    """Only the hour that says most about a product keeps its own."""
    series: Series | None = field(default=None, compare=False, repr=False)
    """Kept while the verdict is open, to be judged with other hours."""
    play_mw: float = field(default=0.0, compare=False, repr=False)
    """What the fitted backlash leaves behind."""
    shared_with: Sequence[Product] = field(default=(), compare=False, repr=False)
    """If it fails, the products that may be at fault in its place."""

    @property
    def figures(self) -> dict[str, str | float | None]:
        """As the JSON and the Python API give it."""
        gain = dict(zip(("gain", "gain_low", "gain_high"), self.gain or (None,) * 3, strict=True))
        return {"verdict": self.verdict.value, **gain, "reason": self.reason}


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
    """Of one window of time, or of several together."""

    events: list[Event]
    breaches: list[Breach]
    gaps: list[Gap]
    handovers: list[Handover]
    responses: list[Response]
    quarters: pd.DataFrame
    """Seconds, megawatt-seconds and energy, summed for each quarter hour."""

    @property
    def availability(self) -> dict[Product, Availability]:
        """Of the products that were sold."""
        shares = {}
        for product in FCR_PRODUCTS:
            sums = (self.quarters[f"{product}_{name}"].sum() for name in Availability._fields[1:])
            sold_s, short_s, unknown_s = (round(float(seconds), 3) for seconds in sums)
            if sold_s:
                shares[product] = Availability(
                    max(1 - (short_s + unknown_s) / sold_s, 0), sold_s, short_s, unknown_s
                )
        return shares


@dataclass(frozen=True)
class Audit(Span, Findings):
    verdict: Verdict
    hours: pd.DataFrame
    """By the hour's start: `seconds`, `verdict`, and each product's sale and availability."""
    response: dict[Product, Response]
    """Of each product sold: its verdict on the whole span, with the fit that says most about it."""
    rules: list[str]
    """The names of the rule sets that were applied."""
    origin: Origin | None = None
    """None for logs that do not say."""
    chain: Chain | None = None
    caveats: list[str] = field(default_factory=list)
