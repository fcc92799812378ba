"""Market terms: the gates, payment and bid sizes of a zone, as they stood on each delivery day."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from enum import StrEnum
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.settings import Section, Table, load_settings, locate, merged, shipped_names
from fcr_core.site.market import Market

_MOMENT = re.compile(r"D-([1-7]) ([01]\d|2[0-3]):([0-5]\d)")


class Stage(StrEnum):
    """The gates of a delivery day, in the order in which they close."""

    EARLY = "early"
    """The first reserve auction."""
    SPOT = "spot"
    """The day-ahead auction for power."""
    LATE = "late"
    """The second reserve auction."""


class Payment(StrEnum):
    AS_BID = "as_bid"
    MARGINAL = "marginal"


def _moment(text: str, day: date) -> datetime:
    """The wall-clock time that text such as `D-1 18:00` names for a delivery day."""
    if not (match := _MOMENT.fullmatch(text)):
        raise ValueError(f"'{text}' is not a time before delivery, such as 'D-1 18:00'")
    days, hour, minute = map(int, match.groups())
    return datetime.combine(day - timedelta(days=days), time(hour, minute))


def _order(text: str) -> datetime:
    return _moment(text, date.max)


class Auction(Section):
    closes: str
    """When bids are due, as in `D-1 18:00`."""
    published: str
    """When its results are known."""

    @model_validator(mode="after")
    def _closes_first(self) -> Self:
        if _order(self.published) <= _order(self.closes):
            raise ValueError("results cannot be published before the gate closes")
        return self


class BidSize(Section):
    min_mw: NonNegativeFloat = 0.0
    max_mw: PositiveFloat | None = None
    """The most in one bid. More is offered as several bids."""
    step_mw: NonNegativeFloat = 0.0
    """0 allows any quantity."""


class UnitLimits(Section):
    product_mw: PositiveFloat
    """The most of one product from one unit."""
    direction_mw: PositiveFloat
    """The most of FCR-N and FCR-D together, in each direction."""


class Period(Section):
    since: date
    """The first delivery day."""
    early: Auction | None = None
    spot: Auction
    late: Auction
    payment: Payment
    divisible: bool
    """Whether a reserve bid may be accepted in part."""
    energy: Literal["balancing", "imbalance_or_spot"]
    """The price of activated FCR-N energy. `imbalance_or_spot` is the better of the two for the seller."""
    spot_floor_eur_per_mwh: float
    spot_ceiling_eur_per_mwh: float
    unit: UnitLimits
    sizes: dict[Product, BidSize]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        auctions = [each for each in (self.early, self.spot, self.late) if each]
        if any(_order(first.published) > _order(then.closes) for first, then in pairwise(auctions)):
            raise ValueError("each of early, spot and late must be published before the next closes")
        if self.spot_floor_eur_per_mwh >= self.spot_ceiling_eur_per_mwh:
            raise ValueError("the floor of the spot price must lie below its ceiling")
        if missing := [product.value for product in Product if product not in self.sizes]:
            raise ValueError(f"sizes lacks {', '.join(missing)}")
        return self


def _known_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"'{name}' is not a time zone, such as CET") from None
    return name


class TermsFile(Section):
    zones: tuple[str, ...]
    market_timezone: Annotated[str, AfterValidator(_known_timezone)]
    """The clock of the market day and of every gate."""
    periods: tuple[Period, ...] = Field(min_length=1)

    @field_validator("periods", mode="before")
    @classmethod
    def _inherit(cls, periods: Any) -> Any:
        if not isinstance(periods, list) or not all(isinstance(each, dict) for each in periods):
            return periods
        whole: list[Table] = []
        for changes in periods:
            whole.append(merged(whole[-1] if whole else {}, changes))
        return whole

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(first.since >= then.since for first, then in pairwise(self.periods)):
            raise ValueError("each period's 'since' must be later than that of the one before")
        return self


@dataclass(frozen=True, slots=True)
class Gate:
    closes: datetime
    published: datetime
    """When the auction's results are known."""


@dataclass(frozen=True, slots=True)
class Terms:
    """What holds for one site on one delivery day. Times are UTC."""

    day: date
    start: datetime
    end: datetime
    gates: dict[Stage, Gate]
    """In the order in which they close. A zone with one reserve auction has no `early`."""
    payment: Payment
    divisible: bool
    energy: Literal["balancing", "imbalance_or_spot"]
    spot_floor_eur_per_mwh: float
    spot_ceiling_eur_per_mwh: float
    unit: UnitLimits
    sizes: dict[Product, BidSize]
    """The zone's limits, or the site's `min_bid_mw` and `bid_step_mw` where those are stricter."""


def market_timezone(market: Market) -> ZoneInfo:
    return ZoneInfo(_terms_file(market).market_timezone)


def market_day(market: Market, moment: datetime) -> date:
    """The delivery day that a moment belongs to."""
    return moment.astimezone(market_timezone(market)).date()


def terms_on(market: Market, day: date) -> Terms:
    file = _terms_file(market)
    period = next((each for each in reversed(file.periods) if each.since <= day), None)
    if period is None:
        raise InputError(f"{market.terms}: no period covers {day}. Add one, or move the first 'since' back.")

    def utc(wall_clock: datetime) -> datetime:
        return wall_clock.replace(tzinfo=ZoneInfo(file.market_timezone)).astimezone(UTC)

    auctions = {Stage.EARLY: period.early, Stage.SPOT: period.spot, Stage.LATE: period.late}
    return Terms(
        day=day,
        start=utc(datetime.combine(day, time())),
        end=utc(datetime.combine(day + timedelta(days=1), time())),
        gates={
            stage: Gate(utc(_moment(auction.closes, day)), utc(_moment(auction.published, day)))
            for stage, auction in auctions.items()
            if auction
        },
        payment=period.payment,
        divisible=period.divisible,
        energy=period.energy,
        spot_floor_eur_per_mwh=period.spot_floor_eur_per_mwh,
        spot_ceiling_eur_per_mwh=period.spot_ceiling_eur_per_mwh,
        unit=period.unit,
        sizes={product: _stricter(period.sizes[product], market) for product in Product},
    )


def _stricter(size: BidSize, market: Market) -> BidSize:
    step_mw = max(size.step_mw, market.bid_step_mw)
    if size.step_mw and abs(step_mw / size.step_mw - round(step_mw / size.step_mw)) > 1e-9:
        raise InputError(
            f"market.bid_step_mw = {step_mw:g}: {market.zone} trades in steps of {size.step_mw:g} MW. "
            "Use a multiple of that."
        )
    return size.model_copy(update={"min_mw": max(size.min_mw, market.min_bid_mw), "step_mw": step_mw})


def _terms_file(market: Market) -> TermsFile:
    if market.terms is None:
        return _shipped_for(market.zone)
    path = locate("terms", market.terms)
    file = _read(path, path.stat().st_mtime_ns)
    if market.zone not in file.zones:
        raise InputError(
            f"{market.terms}: its zones do not include {market.zone}. Add it, or name other terms."
        )
    return file


@lru_cache
def _shipped_for(zone: str) -> TermsFile:
    files = (load_settings(TermsFile, "terms", name) for name in shipped_names("terms"))
    return next(file for file in files if zone in file.zones)


@lru_cache
def _read(path: Path, _changed_ns: int) -> TermsFile:
    return load_settings(TermsFile, "terms", path)
