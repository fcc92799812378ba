"""From awards and purchases to the plan that the controller carries out."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from fcr_core.inputs.trace import Floats
from fcr_core.products import Product
from fcr_core.site import Site
from scheduler.bidding.draft import Draft, make_draft
from scheduler.bidding.operating import ROUNDING_MW
from scheduler.bidding.orders import Award
from scheduler.bidding.position import Position, as_contracted, hours_between
from scheduler.bidding.scenarios import known_prices
from scheduler.bidding.strategies import strategy_named
from scheduler.contract import contract_periods
from scheduler.optimiser.model import PURCHASE_ROUNDING_MW
from scheduler.schedule import HYDROGEN, PURCHASE


@dataclass(frozen=True)
class Replan:
    table: pd.DataFrame
    """The columns of `plan.csv`, then `bought_mw` (NaN where the day-ahead result is not in),
    `departure_mw` (used less bought) and `departure_eur` (what that costs)."""
    undeliverable: list[Award]
    """The megawatts by which awards had to be cut."""
    shortfall_kg: float
    """What the contract will be short of, as far as the plan looked ahead."""
    notes: list[str]
    spot_eur: Floats
    """By row, as are the next two."""
    hydrogen_eur_per_kg: Floats
    """What one more kilogram in the tank is worth."""
    spare_kg: Floats
    """How much hydrogen the row's contract period can lose without further power. Infinite while more of
    that period's power is still to be bought."""


def replan(
    site: Site,
    prices: pd.DataFrame,
    position: Position,
    until: datetime,
    forecast: pd.DataFrame | None = None,
    strategy: str = "default",
    missed: Sequence[tuple[datetime, datetime]] = (),
) -> Replan:
    """The plan from the position to `until`, with the awarded reserves and no others.

    It departs from bought power only where an award, the contract or the plant's limits demand it. In the
    spans whose day-ahead gate was `missed` it plans freely, and all that it uses is a departure.
    """
    site, planning = as_contracted(site, position), strategy_named(strategy).planning
    known = known_prices(site, prices, forecast, position.at)
    closed = hours_between(position.at, until)
    draft = make_draft(site, prices, known, planning, position, until, closed, steady_delivery=True)
    scenarios, planned = draft.scenarios, draft.schedule.table
    bought_mw = draft.bought_mw.copy()
    for start, end in missed:
        within = (scenarios.starts_s >= start.timestamp()) & (scenarios.starts_s < end.timestamp())
        bought_mw[within] = np.nan_to_num(bought_mw[within])
    departure_mw = np.nan_to_num(planned["purchase_mw"].to_numpy(float) - bought_mw)
    departure_mw = np.where(
        np.abs(departure_mw) <= PURCHASE_ROUNDING_MW + ROUNDING_MW, 0.0, departure_mw
    ).round(6)
    premium_eur = site.trading.departure_eur_per_mwh * np.abs(departure_mw)
    table = planned.assign(
        bought_mw=bought_mw,
        departure_mw=departure_mw,
        departure_eur=(departure_mw * scenarios.spot_eur + premium_eur) * scenarios.hours + 0.0,
    ).iloc[: int(np.searchsorted(scenarios.starts_s, until.timestamp()))]
    shortfalls = draft.schedule.shortfalls
    undeliverable = [
        Award(Product(each.what), each.start, each.end, each.amount, 0.0)
        for each in shortfalls
        if each.what not in (HYDROGEN, PURCHASE) and each.start < until
    ]
    notes = [*draft.scenarios.notes, *draft.schedule.warnings]
    notes += [each.describe(site.timezone) for each in shortfalls if each.what != PURCHASE]
    shortfall_kg = sum((each.amount for each in shortfalls if each.what == HYDROGEN), 0.0)
    rows = slice(len(table))
    return Replan(
        table,
        undeliverable,
        shortfall_kg,
        notes,
        scenarios.spot_eur[rows],
        draft.schedule.hydrogen_eur_per_kg[rows],
        _spare_kg(draft)[rows],
    )


def _spare_kg(draft: Draft) -> Floats:
    table, position = draft.schedule.table, draft.position
    spare_kg = np.full(len(table), np.inf)
    for period in contract_periods(draft.site, position.at, draft.horizon_end, position.state.delivered_kg):
        rows = ((table["start"] >= period.start) & (table["start"] < period.end)).to_numpy()
        if period.owed_kg and not np.isnan(draft.bought_mw[rows]).any():
            made_kg = table["delivered_kg"][rows].sum() + table["storage_kg"][rows].iloc[-1]
            spare_kg[rows] = made_kg - period.owed_kg
    return spare_kg
