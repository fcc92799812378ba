"""A stand-in for the markets in the live demo. It answers through the inbox, as a real one would."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

from fcr_core.inputs.prices import RESERVE_PRICE, SPOT
from fcr_core.products import DEFAULT_PRODUCTS, Product, Reserves
from fcr_core.site import Site
from fcr_core.storage.files import write_text
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import HOUR
from scheduler.bidding.clearing import clear
from scheduler.bidding.orders import SPOT_MARKET, Award, Bid, bids_csv
from scheduler.limits import reserve_limits
from scheduler.planning import make_plan
from scheduler.situation import Commitments
from scheduler.synthetic import synthetic_prices
from scheduler.trading.intake import take_results
from scheduler.trading.ledger import open_ledger
from scheduler.trading.price_book import remember_prices
from scheduler.trading.status import trading_status

_DAYS_EACH_WAY = 30
_TIME_LIMIT_S = 10
_RANGE_SHARES = {(-1, 1): 0.12, (-1,): 0.48, (1,): 0.24}
"""What the first hours sell of the plant's range, by the directions in which a product acts."""


def open_market(site: Site, folder: Path, now: datetime) -> pd.DataFrame:
    """Record made-up prices, and the results of the gates that have closed. Returns the prices."""
    today = market_day(site.market, now)
    start, end = terms_on(site.market, today).start, terms_on(site.market, today + timedelta(days=1)).end
    prices = synthetic_prices(start - timedelta(days=_DAYS_EACH_WAY), 2 * 24 * _DAYS_EACH_WAY)
    with open_ledger(folder) as ledger:
        remember_prices(ledger, "known", prices)
    days = prices[(prices.index >= start) & (prices.index < end)]
    hour = now.replace(minute=0, second=0, microsecond=0)
    shown = dict.fromkeys((hour, hour + HOUR), _some_of_each(site, now))
    table = make_plan(site, days, fixed=Commitments(reserves=shown), time_limit_s=_TIME_LIMIT_S).table
    results = folder / "opening-awards.csv"
    write_text(results, bids_csv(_won(site, table, days, now)))
    take_results(site, folder, [results], now)
    return prices


def _some_of_each(site: Site, now: datetime) -> Reserves:
    """Whatever the prices favour, the first hours sell every product, so that there is something to see."""
    span_mw = site.electrolyzer.max_mw - site.electrolyzer.min_mw
    most = reserve_limits(site, market_day(site.market, now)).max_mw
    shares = [_RANGE_SHARES[each.directions] * (each in DEFAULT_PRODUCTS) for each in Product]
    return Reserves(
        *(min(int(10 * span_mw * share) / 10, mw) for share, mw in zip(shares, most, strict=True))
    )


def _won(site: Site, table: pd.DataFrame, prices: pd.DataFrame, now: datetime) -> Iterator[Bid]:
    """The plan's quantities, as won at the gates that have closed."""
    for row, price in zip(table.to_dict("records"), prices.to_dict("records"), strict=True):
        gates = terms_on(site.market, market_day(site.market, row["start"])).gates
        closed = {stage: gate.closes for stage, gate in gates.items() if gate.closes <= now}
        span = row["start"], row["end"]
        if spot_gate := closed.pop(BidStage.SPOT, None):
            yield Bid(spot_gate, SPOT_MARKET, *span, row["purchase_mw"], price[SPOT])
        for product in site.market.listed_products if closed else ():
            yield Bid(
                min(closed.values()), product, *span, row[f"{product}_mw"], price[RESERVE_PRICE[product]]
            )


def answer_bids(site: Site, folder: Path, prices: pd.DataFrame, now: datetime) -> None:
    """Clear the bids of each gate that has closed and has no result yet."""
    for each in trading_status(folder, site, now).auctions:
        if each.bids is not None and each.awards is None and each.closes <= now:
            awards = clear(site, [bid for bid in each.bids if bid.gate == each.closes], prices)
            name = f"{each.auction.day}-{each.auction.stage}-awards.csv"
            write_text(folder / site.trading.inbox / name, _awards_csv(each.closes, awards))


def _awards_csv(gate: datetime, awards: Sequence[Award]) -> str:
    return bids_csv(
        Bid(gate, each.market, each.start, each.end, each.quantity_mw, each.price_eur) for each in awards
    )
