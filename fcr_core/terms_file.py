"""The layout of a file of market terms, as in `config/terms`."""

import re
from datetime import date, datetime, time, timedelta
from enum import StrEnum
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from fcr_core.products import Product
from fcr_core.settings import Section, Table, load_settings, merged

_MOMENT = re.compile(r"D-([1-7]) ([01]\d|2[0-3]):([0-5]\d)")

EnergyPrice = Literal["balancing", "imbalance_or_spot"]


class Payment(StrEnum):
    AS_BID = "as_bid"
    MARGINAL = "marginal"


def wall_clock(text: str, day: date) -> datetime:
    """The wall-clock time that text such as `D-1 18:00` names for a delivery day."""
    if not (match := _MOMENT.fullmatch(text)):
        raise ValueError(f"'{text}' is not a time before delivery, such as 'D-1 18:00'")
    days, hour, minute = map(int, match.groups())
    return datetime.combine(day - timedelta(days=days), time(hour, minute))


def _order(text: str) -> datetime:
    return wall_clock(text, date.max)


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
    energy: EnergyPrice
    """The price of activated FCR-N energy. `imbalance_or_spot` is the better of the two for the seller."""
    spot_minutes: Literal[15, 60]
    """The length of a day-ahead interval."""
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


def _load_named(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, str):
        return value
    beside = (info.context or {}).get("folder", Path()) / value
    return load_settings(TermsFile, "terms", beside if beside.is_file() else value)


NamedTerms = Annotated[TermsFile, BeforeValidator(_load_named)]
"""Named in a site file and read with it, so that the site needs no file on another computer."""
