"""A backtest's money by month and by source."""

import pandas as pd

from fcr_core.site import Site
from fcr_core.terms import market_timezone
from scheduler.backtest.ledger import sources_of
from scheduler.backtest.study import Account, Backtest


def monthly_sources(account: Account, site: Site) -> pd.DataFrame:
    """A row for each month of the market's calendar, as `2025-01`, and a column for each source."""
    local = account.table["start"].dt.tz_convert(market_timezone(site.market)).dt.tz_localize(None)
    sums = (
        account.table[[f"{source}_eur" for source in sources_of(account.table)]]
        .groupby(local.dt.to_period("M"))
        .sum()
    )
    return sums.set_axis(sources_of(account.table), axis=1).set_axis(sums.index.astype(str))


def by_month(result: Backtest, site: Site) -> pd.DataFrame:
    return pd.DataFrame(
        {name: monthly_sources(each, site).sum(axis=1) for name, each in result.accounts.items()}
    )


def by_source(result: Backtest) -> pd.DataFrame:
    return pd.DataFrame(
        {
            name: {source: each.table[f"{source}_eur"].sum() for source in sources_of(each.table)}
            for name, each in result.accounts.items()
        }
    ).fillna(0.0)
