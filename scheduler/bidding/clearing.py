"""What the markets make of bids, for a plant too small to move their prices."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import AUCTION_PRICE, MARKET_VOLUME, RESERVE_PRICE, SPOT
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import BidStage, Payment, Terms, market_day, terms_on
from scheduler.bidding.operating import sized
from scheduler.bidding.orders import SPOT_MARKET, Award, Bid
from scheduler.bidding.publication import mean_prices, price_rows

_COLUMNS = (SPOT, *RESERVE_PRICE.values(), *AUCTION_PRICE.values(), *MARKET_VOLUME.values())
_HALF_A_CENT = 0.005


def clear(site: Site, bids: Sequence[Bid], prices: pd.DataFrame) -> list[Award]:
    """The awards for these bids. A bid whose price is not in the table gives none.

    A reserve bid clears against its own auction's price, or else against the mean of the auctions.
    An aFRR or mFRR award is cut to the site's share of what the TSO bought.
    """
    if not bids:
        return []
    span = price_rows(prices, min(bid.start for bid in bids), max(bid.end for bid in bids), _COLUMNS)
    starts_s = np.array([bid.start.timestamp() for bid in bids], np.int64)
    ends_s = np.array([bid.end.timestamp() for bid in bids], np.int64)
    rows = mean_prices(span, starts_s, ends_s).tolist()
    terms_of = cache(lambda day: terms_on(site.market, day))
    awards: list[Award] = []
    bought_mw: dict[tuple[datetime, datetime, float], float] = defaultdict(float)
    sold_mw: dict[tuple[datetime, Product], float] = defaultdict(float)
    for bid, row in zip(bids, rows, strict=True):
        terms, price = terms_of(market_day(site.market, bid.start)), dict(zip(_COLUMNS, row, strict=True))
        if bid.market != SPOT_MARKET:
            for award in _sell(bid, terms, price):
                most_mw = _share_mw(site, bid.market, price) - sold_mw[bid.start, bid.market]
                if award.quantity_mw > most_mw:
                    size = terms.sizes[bid.market]
                    award = replace(
                        award, quantity_mw=float(sized(np.array(most_mw), size.min_mw, size.step_mw))
                    )
                sold_mw[bid.start, bid.market] += award.quantity_mw
                awards += [award] if award.quantity_mw else []
        elif not np.isnan(price[SPOT]):
            accepted = bid.price_eur >= min(price[SPOT], terms.spot_ceiling_eur_per_mwh)
            bought_mw[bid.start, bid.end, price[SPOT]] += bid.quantity_mw if accepted else 0.0
    return awards + [
        Award(SPOT_MARKET, start, end, round(mw, 6), eur) for (start, end, eur), mw in bought_mw.items()
    ]


def _share_mw(site: Site, product: Product, price: dict[str, float]) -> float:
    share, volume_mw = site.market.frr.market_share, price.get(MARKET_VOLUME.get(product, ""), np.nan)
    return np.inf if share is None or np.isnan(volume_mw) else share * volume_mw


def _sell(bid: Bid, terms: Terms, price: dict[str, float]) -> Iterator[Award]:
    assert bid.market != SPOT_MARKET
    first = BidStage.EARLY in terms.gates and bid.gate <= terms.gates[BidStage.EARLY].closes
    own_eur = price.get(AUCTION_PRICE.get((bid.market, "early" if first else "late"), ""), np.nan)
    clearing_eur = price[RESERVE_PRICE[bid.market]] if np.isnan(own_eur) else own_eur
    # Bids are in cents and mean prices are not. Nothing is bought in an hour without a price above 0.
    if clearing_eur > 0 and bid.price_eur <= clearing_eur + _HALF_A_CENT:
        paid_eur = (
            min(bid.price_eur, clearing_eur)
            if terms.payment_of(bid.market) is Payment.AS_BID
            else clearing_eur
        )
        yield Award(bid.market, bid.start, bid.end, bid.quantity_mw, paid_eur)
