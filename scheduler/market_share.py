"""Whether a plan is too large a part of its markets for their prices to stay as they were."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import MARKET_VOLUME
from fcr_core.site import Site

LARGEST_SHARE = 0.05
"""An assumption: no bid curves are published from which to tell how far a price would fall."""


def share_warnings(site: Site, table: pd.DataFrame, prices: pd.DataFrame) -> Iterator[str]:
    """For a table with the columns of `plan.csv`, and the prices of the same rows."""
    hours = (table["end"] - table["start"]).to_numpy() / np.timedelta64(1, "h")
    for product in (each for each in MARKET_VOLUME if each in site.market.products):
        sold_mwh = table[f"{product}_mw"].to_numpy(float) * hours
        market_mwh = np.asarray(prices.get(MARKET_VOLUME[product], np.nan), float) * hours
        is_sold, is_known = sold_mwh > 0, ~np.isnan(market_mwh)
        if site.market.frr.market_share and (unknown_h := hours[is_sold & ~is_known].sum()):
            yield (
                f"The files do not say how much {product.label} the TSO bought in {unknown_h:,g} of the "
                "hours planned, so market.frr.market_share does not limit those."
            )
        own_mwh, all_mwh = (float(each[is_sold & is_known].sum()) for each in (sold_mwh, market_mwh))
        if own_mwh > (LARGEST_SHARE + 1e-9) * all_mwh:
            share = "more than all" if own_mwh > all_mwh else f"{100 * own_mwh / all_mwh:.0f} %"
            yield (
                f"The plant sells {share} of the {product.label} that the TSO bought in the same hours. That "
                f"would lower the price, so this revenue is overstated. Set market.frr.market_share = "
                f"{LARGEST_SHARE:g} to keep to a smaller share."
            )
