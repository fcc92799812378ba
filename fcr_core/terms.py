"""Market terms, as in `config/terms`: the gates, payment and bid sizes of a zone.

A file lists periods, each of which states what changed on its first day. `terms_on` gives the terms of one
delivery day, with times in UTC and the site's own stricter bid sizes applied.
"""

import math
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from enum import StrEnum
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from fcr_core.errors import InputError
from fcr_core.inputs.settings import Section, Table, load_settings, merged, shipped_names
from fcr_core.products import FCR_PRODUCTS, FRR_PRODUCTS, Product

if TYPE_CHECKING:
    from fcr_core.site import Market

_MOMENT = re.compile(r"D-([1-7]) ([01]\d|2[0-3]):([0-5]\d)")

SPOT_LOT_MW = 0.1
"""Power is traded in multiples of this."""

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


class AuctionTimes(Section):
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
    """The most of all products together, in each direction."""


class Penalties(Section):
    """Multiples of the capacity price that the TSO deducts for each missing MW."""

    unavailable: dict[Product, NonNegativeFloat]
    """For an award that the plant cannot hold, or does not back with energy bids."""
    not_delivered: NonNegativeFloat
    """For an order that is not carried out."""
    not_delivered_minutes: Literal[15, 60]
    """Whether such an order counts for its quarter or for its hour."""


class FrrTerms(Section):
    """The Nordic capacity markets for aFRR and mFRR, and the zone's energy markets."""

    auction: AuctionTimes
    size: BidSize
    ceiling_eur_per_mw: PositiveFloat
    energy_gate_minutes: dict[Product, PositiveInt]
    """How long before its quarter an energy bid is due. A product that is left out takes none."""
    energy_limit_eur_per_mwh: dict[Product, PositiveFloat]
    """An energy bid's price lies within this either side of 0."""
    energy_beyond_spot: bool = False
    """Whether an up bid must lie above the day-ahead price, and a down bid below it."""
    direct_activation: bool
    """Whether the TSO may also order mFRR within a quarter."""
    tso_eic: str
    control_area_eic: str
    penalties: Penalties

    @model_validator(mode="after")
    def _has_limits(self) -> Self:
        if lacking := [
            each for each in self.energy_gate_minutes if each not in self.energy_limit_eur_per_mwh
        ]:
            raise ValueError(f"{lacking[0]} has an energy gate, so give it an energy_limit_eur_per_mwh")
        return self


class TermsPeriod(Section):
    since: date
    """The first delivery day."""
    early: AuctionTimes | None = None
    spot: AuctionTimes
    late: AuctionTimes
    payment: Payment
    divisible: bool
    """Whether a reserve bid may be accepted in part."""
    energy: EnergyPrice
    """The price of activated FCR-N energy. `imbalance_or_spot` is the better of the two for the seller."""
    spot_minutes: Literal[15, 60]
    """The length of a day-ahead interval."""
    spot_floor_eur_per_mwh: float
    spot_ceiling_eur_per_mwh: float
    reserve_floor_eur_per_mw: NonNegativeFloat = 0.0
    reserve_ceiling_eur_per_mw: PositiveFloat | None = None
    """The limits of a reserve bid's price."""
    unit: UnitLimits
    sizes: dict[Product, BidSize] = Field(default_factory=dict)
    """An FCR product that is left out is limited by the site's keys alone."""
    frr: FrrTerms | None = None
    frr_in: dict[str, FrrTerms] = Field(default_factory=dict)
    """By zone. A file states only what differs from `frr`."""

    @model_validator(mode="before")
    @classmethod
    def _complete_zones(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not all(
            isinstance(table.get(key), dict) for key in ("frr", "frr_in")
        ):
            return table
        zones = table["frr_in"].items()
        whole = {zone: merged(table["frr"], own) if isinstance(own, dict) else own for zone, own in zones}
        return table | {"frr_in": whole}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        auctions = [
            each for each in (self.early, self.frr and self.frr.auction, self.spot, self.late) if each
        ]
        if any(_order(first.published) > _order(then.closes) for first, then in pairwise(auctions)):
            raise ValueError("each of early, frr, spot and late must be published before the next closes")
        if self.spot_floor_eur_per_mwh >= self.spot_ceiling_eur_per_mwh:
            raise ValueError("the floor of the spot price must lie below its ceiling")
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
    periods: tuple[TermsPeriod, ...] = Field(min_length=1)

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


class BidStage(StrEnum):
    """The gates of a delivery day, in the order in which they close."""

    EARLY = "early"
    """The first FCR auction."""
    FRR = "frr"
    """The capacity auctions for aFRR and mFRR."""
    SPOT = "spot"
    """The day-ahead auction for power."""
    LATE = "late"
    """The second FCR auction."""
    ENERGY = "energy"
    """The energy bids that back aFRR and mFRR awards. Each quarter hour has a gate of its own."""

    @property
    def products(self) -> tuple[Product, ...]:
        """The reserves that its auction buys."""
        return {"frr": FRR_PRODUCTS, "early": FCR_PRODUCTS, "late": FCR_PRODUCTS}.get(self, ())

    @property
    def label(self) -> str:
        return {
            "early": "first FCR auction",
            "frr": "aFRR and mFRR capacity auction",
            "spot": "day-ahead auction",
            "late": "last FCR auction",
            "energy": "balancing energy market",
        }[self]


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
    gates: dict[BidStage, Gate]
    """In the order in which they close. A zone with one FCR auction has no `early`, and a site that sells
    neither aFRR nor mFRR no `frr`. `energy` is never among them."""
    payment: Payment
    """Of FCR. aFRR and mFRR are paid the clearing price."""
    divisible: bool
    energy: EnergyPrice
    spot_minutes: int
    spot_floor_eur_per_mwh: float
    spot_ceiling_eur_per_mwh: float
    reserve_floor_eur_per_mw: float
    reserve_ceiling_eur_per_mw: float
    unit: UnitLimits
    sizes: dict[Product, BidSize]
    """The zone's limits, or the site's `min_bid_mw`, `qualified_min_mw` and `bid_step_mw` if stricter."""
    frr: FrrTerms | None

    def payment_of(self, product: Product) -> Payment:
        return Payment.MARGINAL if product in FRR_PRODUCTS else self.payment

    def energy_gate(self, product: Product, quarter: datetime) -> datetime | None:
        """When energy bids for the quarter that starts then are due. None where the product takes none."""
        minutes = self.frr.energy_gate_minutes.get(product) if self.frr else None
        return None if minutes is None else quarter - timedelta(minutes=minutes)


def market_timezone(market: "Market") -> ZoneInfo:
    return ZoneInfo(_terms_file(market).market_timezone)


def market_day(market: "Market", moment: datetime) -> date:
    """The delivery day that a moment belongs to."""
    return moment.astimezone(market_timezone(market)).date()


def terms_on(market: "Market", day: date) -> Terms:
    file = _terms_file(market)
    period = next((each for each in reversed(file.periods) if each.since <= day), None)
    if period is None:
        raise InputError(f"market.terms: no period covers {day}. Add one, or move the first 'since' back.")

    def utc(local: datetime) -> datetime:
        return local.replace(tzinfo=ZoneInfo(file.market_timezone)).astimezone(UTC)

    frr = period.frr_in.get(market.zone, period.frr)
    if market.sells_frr and frr is None:
        raise InputError(
            f"market.terms: the period of {day} has no frr table, which aFRR and mFRR need. "
            "Copy that of a shipped file."
        )
    auctions = {
        BidStage.EARLY: period.early,
        BidStage.FRR: frr.auction if frr and market.sells_frr else None,
        BidStage.SPOT: period.spot,
        BidStage.LATE: period.late,
    }
    frr_sizes = dict.fromkeys(FRR_PRODUCTS, frr.size) if frr and market.frr.zone_sizes else {}
    return Terms(
        day=day,
        start=utc(datetime.combine(day, time())),
        end=utc(datetime.combine(day + timedelta(days=1), time())),
        gates={
            stage: Gate(utc(wall_clock(auction.closes, day)), utc(wall_clock(auction.published, day)))
            for stage, auction in auctions.items()
            if auction
        },
        payment=period.payment,
        divisible=period.divisible,
        energy=period.energy,
        spot_minutes=period.spot_minutes,
        spot_floor_eur_per_mwh=period.spot_floor_eur_per_mwh,
        spot_ceiling_eur_per_mwh=period.spot_ceiling_eur_per_mwh,
        reserve_floor_eur_per_mw=period.reserve_floor_eur_per_mw,
        reserve_ceiling_eur_per_mw=period.reserve_ceiling_eur_per_mw or math.inf,
        unit=period.unit,
        sizes={
            product: _stricter(
                (frr_sizes | period.sizes).get(product, BidSize()),
                max(market.min_bid_mw, market.qualified_min_mw.of(product)),
                0.0 if product in frr_sizes else market.bid_step_mw,
            )
            for product in Product
        },
        frr=frr,
    )


@cache
def _stricter(size: BidSize, site_min_mw: float, site_step_mw: float) -> BidSize:
    step_mw = max(size.step_mw, site_step_mw)
    if size.step_mw and abs(step_mw / size.step_mw - round(step_mw / size.step_mw)) > 1e-9:
        raise InputError(
            f"market.bid_step_mw = {step_mw:g}: the zone trades in steps of {size.step_mw:g} MW. "
            "Use a multiple of that."
        )
    return size.model_copy(update={"min_mw": max(size.min_mw, site_min_mw), "step_mw": step_mw})


def _terms_file(market: "Market") -> TermsFile:
    file = market.terms or _shipped_for(market.zone)
    if market.zone not in file.zones:
        raise InputError(
            f"market.terms: its zones do not include {market.zone}. Add it, or name other terms."
        )
    return file


@cache
def _shipped_for(zone: str) -> TermsFile:
    files = (load_settings(TermsFile, "terms", name) for name in shipped_names("terms"))
    return next(file for file in files if zone in file.zones)
