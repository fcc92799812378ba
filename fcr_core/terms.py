"""Market terms: the gates, payment and bid sizes of a zone, as they stood on each delivery day."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from enum import StrEnum
from functools import cache
from zoneinfo import ZoneInfo

from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.settings import load_settings, shipped_names
from fcr_core.site.market import Market
from fcr_core.terms_file import BidSize, EnergyPrice, TermsFile, UnitLimits, wall_clock
from fcr_core.terms_file import Payment as Payment


class Stage(StrEnum):
    """The gates of a delivery day, in the order in which they close."""

    EARLY = "early"
    """The first reserve auction."""
    SPOT = "spot"
    """The day-ahead auction for power."""
    LATE = "late"
    """The second reserve auction."""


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
    energy: EnergyPrice
    spot_minutes: int
    spot_floor_eur_per_mwh: float
    spot_ceiling_eur_per_mwh: float
    unit: UnitLimits
    sizes: dict[Product, BidSize]
    """The zone's limits, or the site's `min_bid_mw`, `qualified_min_mw` and `bid_step_mw` if stricter."""


def market_timezone(market: Market) -> ZoneInfo:
    return ZoneInfo(_terms_file(market).market_timezone)


def market_day(market: Market, moment: datetime) -> date:
    """The delivery day that a moment belongs to."""
    return moment.astimezone(market_timezone(market)).date()


def terms_on(market: Market, day: date) -> Terms:
    file = _terms_file(market)
    period = next((each for each in reversed(file.periods) if each.since <= day), None)
    if period is None:
        raise InputError(f"market.terms: no period covers {day}. Add one, or move the first 'since' back.")

    def utc(local: datetime) -> datetime:
        return local.replace(tzinfo=ZoneInfo(file.market_timezone)).astimezone(UTC)

    auctions = {Stage.EARLY: period.early, Stage.SPOT: period.spot, Stage.LATE: period.late}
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
        unit=period.unit,
        sizes={
            product: _stricter(
                period.sizes[product],
                max(market.min_bid_mw, market.qualified_min_mw.of(product)),
                market.bid_step_mw,
            )
            for product in Product
        },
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


def _terms_file(market: Market) -> TermsFile:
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
