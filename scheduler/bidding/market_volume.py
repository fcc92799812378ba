"""How much aFRR and mFRR the TSO is expected to buy, for a site that keeps to a share of that."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import MARKET_VOLUME
from fcr_core.inputs.trace import Floats
from fcr_core.site import Site
from fcr_core.terms import BidStage, market_timezone
from scheduler.bidding.forecast import day_and_slot, recent_days
from scheduler.bidding.publication import Seconds, price_rows, published_until

_LOOKED_BACK = timedelta(days=35)
_DAYS = 7


def expected_volumes_mw(
    site: Site, prices: pd.DataFrame, moment: datetime, starts_s: Seconds
) -> dict[str, Floats]:
    """By column and interval: the mean of that time of day over the last seven days published."""
    if not (site.market.frr.market_share and site.market.sells_frr):
        return {}
    columns, zone = list(MARKET_VOLUME.values()), market_timezone(site.market)
    rows = price_rows(
        prices, moment - _LOOKED_BACK, published_until(site.market, BidStage.FRR, moment), columns
    )
    slots = day_and_slot(starts_s, zone)[1]
    return {
        name: np.mean(past.prices[-_DAYS:], axis=0)[slots]
        for column, name in enumerate(columns)
        if (past := recent_days(rows, column, zone))
    }
