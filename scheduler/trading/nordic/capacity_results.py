"""Reads what the capacity auctions publish: the provider's accepted bids, and every zone's prices."""

import math
from collections.abc import Iterator
from datetime import datetime

import pandas as pd

from fcr_core.errors import InputError
from fcr_core.inputs.prices import MARKET_VOLUME, RESERVE_PRICE
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import HOUR, iso
from scheduler.bidding.orders import Award
from scheduler.bidding.position import hours_between
from scheduler.trading.market_xml import ACCEPTED, DIRECTION, IN_PART, REJECTED, Node
from scheduler.trading.nordic.codes import MARKETS, ZONE_EIC, frr_terms, provider
from scheduler.trading.result import BidOutcome, by_the_hour

PROCURED = "B95"
BID_ID = "bid_Original_MarketDocument.bid_BidTimeSeries.mRID"

_TENDERER = "bid_Original_MarketDocument.tendering_MarketParticipant.mRID"
_BOTTLENECK, _STRUCK = "B42", "B16"


def capacity_outcomes(root: Node, site: Site, market: str) -> tuple[list[BidOutcome], list[str]]:
    """The site's awards, with 0 MW in every other hour that the document covers, and what was passed over."""
    start, end = root.interval("reserveBid_Period.timeInterval")
    terms = terms_on(site.market, market_day(site.market, start))
    if not start < end <= terms.end or start.minute or end.minute:
        raise InputError(
            f"{root.path}: it covers {iso(start)} to {iso(end)}, and a result is for whole hours of one "
            "market day. Ask the TSO for it again."
        )
    areas = frr_terms(terms).control_area_eic, ZONE_EIC[site.market.zone]
    if (domain := root.text("domain.mRID")) not in areas:
        raise InputError(
            f"{root.path}: these are the results of area {domain}, and the site is in {site.market.zone}. "
            "Name the right site with --site."
        )
    own, notes = _own_series(root, site)
    outcomes, seen = list[BidOutcome](), set[tuple[str, datetime, bool]]()
    for series in own:
        product, bid_id = _product(series, market), series.text(BID_ID)
        if series.text("businessType") != PROCURED:
            raise InputError(
                f"{series.place}: business type {series.text('businessType')} is no procured capacity, "
                f"{PROCURED}. Ask the TSO, and record the answer as a table."
            )
        for hour, point in _points(series):
            reasons = {*series.texts("Reason/code"), *point.texts("Reason/code")}
            if not start <= hour < end:
                raise InputError(f"{point.place}: {iso(hour)} lies outside the document. Ask for it again.")
            if not (mw := _awarded_mw(series, point, reasons)):
                continue
            if (key := (bid_id, hour, _BOTTLENECK in reasons)) in seen:
                raise InputError(f"{point.place}: bid {bid_id} is awarded twice. Ask the TSO which counts.")
            seen.add(key)
            is_as_bid = _BOTTLENECK in reasons and point.first("bid_Price.amount")
            eur = point.price("bid_Price.amount" if is_as_bid else "price.amount")
            pieces = by_the_hour(Award(product, hour, hour + HOUR, mw, eur), point.place)
            outcomes += (BidOutcome(BidStage.FRR, each, bid_id) for each in pieces)
    won = {(each.award.market, each.award.start) for each in outcomes}
    return outcomes + [
        BidOutcome(BidStage.FRR, Award(product, hour, hour + HOUR, 0.0, math.nan))
        for product in MARKETS[market]
        for hour in hours_between(start, end)
        if (product, hour) not in won
    ], notes


def _own_series(root: Node, site: Site) -> tuple[list[Node], list[str]]:
    """One document has all zones of a control area and, sent to an agent, all of its providers."""
    party, location, every = provider(site), site.trading.frr.location, root.all("TimeSeries")
    own = [
        each
        for each in every
        if each.text("connecting_Domain.mRID") == ZONE_EIC[site.market.zone]
        and (party is None or each.first(_TENDERER) in ("", party.code))
        and (location is None or each.first("registeredResource.mRID") in ("", location))
    ]
    if every and not own:
        raise InputError(
            f"{root.path}: all its bids are of another zone, provider or location than the site's. Check "
            "market.zone, the participant code and trading.frr.location."
        )
    if len(tenderers := {each.first(_TENDERER) for each in own} - {""}) > 1:
        raise InputError(
            f"{root.path}: it has the bids of {' and '.join(sorted(tenderers))}. Say which is yours with "
            "trading.participant_eic or trading.frr.party_code."
        )
    others = len(every) - len(own)
    note = f"{root.path.name}: {others} series of other zones, providers or locations are left out."
    return own, [note] * bool(others)


def _awarded_mw(series: Node, point: Node, reasons: set[str]) -> float:
    """A series that is rejected for a bottleneck has a quantity too: what was rejected."""
    if reasons & {REJECTED, _STRUCK}:
        return 0.0
    if not reasons & {ACCEPTED, IN_PART}:
        raise InputError(
            f"{series.place}: no reason says whether the bid was accepted ({ACCEPTED}, {IN_PART}) or "
            f"rejected ({REJECTED}, {_STRUCK}). Ask the TSO, and record the answer as a table."
        )
    if (mw := point.number("quantity")) > point.price("secondaryQuantity"):
        raise InputError(
            f"{point.place}: {mw:g} MW is accepted, of {point.text('secondaryQuantity')} MW offered. "
            "Ask the TSO, and record the answer as a table."
        )
    return mw


def zone_prices(root: Node, site: Site, market: str) -> pd.DataFrame:
    """The clearing prices and volumes in the site's zone. Where none was bought, the price is 0."""
    cells: dict[datetime, dict[str, float]] = {}
    for series in root.all("TimeSeries"):
        if series.first("connecting_Domain.mRID") == ZONE_EIC[site.market.zone]:
            product = _product(series, market)
            for hour, point in _points(series):
                mw, eur = point.price("quantity"), point.price("procurement_Price.amount")
                cells.setdefault(hour, {}).update(
                    {
                        RESERVE_PRICE[product]: 0.0 if math.isnan(eur) and not mw else eur,
                        MARKET_VOLUME[product]: mw,
                    }
                )
    return pd.DataFrame.from_dict(cells, "index", float).sort_index()


def _product(series: Node, market: str) -> Product:
    series.check_unit("quantity_Measurement_Unit.name")
    if (currency := series.first("currency_Unit.name") or "EUR") != "EUR":
        raise InputError(f"{series.place}: prices are in {currency}. Only EUR can be read.")
    if not (auction := series.first("auction.mRID") or market).upper().startswith(market.upper()):
        raise InputError(
            f"{series.place}: it is from {auction}, in a document of {market}. Ask for it again."
        )
    direction = series.text("flowDirection.direction")
    if not (product := next((each for each in MARKETS[market] if DIRECTION[each] == direction), None)):
        raise InputError(f"{series.place}: direction {direction} is neither up nor down. Ask for it again.")
    return product


def _points(series: Node) -> Iterator[tuple[datetime, Node]]:
    """Each with the start of its hour. An hour that a period leaves out is unknown, and not zero."""
    series.text("Period/resolution")
    for period in series.all("Period"):
        span, points = (
            (period.text("timeInterval/start"), period.text("timeInterval/end")),
            period.all("Point"),
        )
        hours = [period.hour(span, "resolution", point.number("position")) for point in points]
        if sorted(hours) != hours_between(*period.interval("timeInterval")):
            raise InputError(
                f"{period.place}: the period does not have one point for each of its hours. Ask for it again."
            )
        yield from zip(hours, points, strict=True)
