"""The store's reserve awards, as the audit takes them."""

from datetime import date, timedelta
from pathlib import Path

from compliance.operation.awards import Awarded
from fcr_core.products import Product
from fcr_core.times import from_epoch
from scheduler.trading.awards import BUY_BACK, standing_entries
from scheduler.trading.ledger import view_ledger


def awarded_reserves(folder: Path, start_s: float | None = None, end_s: float | None = None) -> list[Awarded]:
    """Those of the days around a span, with buy-backs as negative ones.

    There are none where nothing was traded.
    """
    first_day = date.min if start_s is None else from_epoch(start_s).date() - timedelta(days=1)
    last_day = date.max if end_s is None else from_epoch(end_s).date() + timedelta(days=1)
    with view_ledger(folder) as ledger:
        entries = [(each.stage, each.award) for each in standing_entries(ledger, first_day, last_day)]
    return [
        Awarded(
            each.market,
            each.start.timestamp(),
            each.end.timestamp(),
            each.quantity_mw,
            each.price_eur,
            stage == BUY_BACK and each.quantity_mw > 0,
        )
        for stage, each in entries
        if isinstance(each.market, Product)
    ]
