"""What a backtest has to assume where the files lack a price."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import AUCTION_PRICE, BALANCING_DOWN, BALANCING_UP, IMBALANCE, interval_ends
from fcr_core.products import FCR_PRODUCTS, FRR_PRODUCTS
from fcr_core.site import Site
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import DAY_S
from scheduler.backtest.delivery import ORDERED
from scheduler.bidding.publication import columns_of, seconds


def assumptions(site: Site, prices: pd.DataFrame, balancing: pd.DataFrame) -> Iterator[str]:
    """`prices` are those of the days traded."""
    sold, hours = site.market.products, (seconds(interval_ends(prices)) - seconds(prices.index)).astype(float)
    if BidStage.EARLY in terms_on(site.market, market_day(site.market, prices.index[0])).gates:
        lacking: dict[str, list[str]] = {}
        for product in (each for each in FCR_PRODUCTS if each in sold):
            own_eur = columns_of(prices, [AUCTION_PRICE[product, auction] for auction in ("early", "late")])
            if share := np.average(np.isnan(own_eur).any(axis=1), weights=hours):
                lacking.setdefault(_of_the_time(share), []).append(product.label)
        for time, labels in lacking.items():
            yield (
                f"The files lack each auction's own price of {', '.join(labels)} {time}. The mean of the two "
                "auctions stands in for both, which flatters a strategy that waits for the small second one."
            )
    if any(each in sold for each in ORDERED):
        # A quarter without activation may have no price, so it is whole days that count as lacking.
        given = ~np.isnan(columns_of(balancing, [BALANCING_UP, BALANCING_DOWN])).all(axis=1)
        given_days = seconds(balancing.index)[given] // DAY_S
        if share := np.average(~np.isin(seconds(prices.index) // DAY_S, given_days), weights=hours):
            yield (
                f"The files lack balancing prices {_of_the_time(share)}. mFRR is then never activated: "
                "it earns nothing for energy, and loses no hydrogen."
            )
        if given.any():
            yield "Perfect foresight earns nothing for mFRR energy, so a strategy may earn more than it."
        last_day = market_day(site.market, prices.index[-1])
        if given.any() and 60 * terms_on(site.market, last_day).spot_minutes < hours[-1]:
            yield (
                "The day-ahead prices are hourly means of a market in quarter hours. A quarter's own price "
                "may then pass for an activation, so mFRR energy is overstated. Give them by the quarter."
            )
        if given.any() and IMBALANCE not in balancing:
            yield "The files lack imbalance prices. The day-ahead price stands in for them."
    if any(each in sold and each not in ORDERED for each in FRR_PRODUCTS):
        yield "aFRR is never activated, for want of a Nordic signal. It earns its capacity payment alone."


def _of_the_time(share: float) -> str:
    return "throughout" if share > 0.9999 else f"for {np.clip(100 * share, 0.1, 99.9):.3g} % of the time"
