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
from scheduler.contract import contract_periods, offtake_kg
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
    """How much hydrogen can be lost in the row without harm to the contract. Infinite where power that is
    still to be bought can make up for it."""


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
    """By each row's end, a period must have made what its remaining off-take could not carry."""
    site, position, scenarios, table = draft.site, draft.position, draft.scenarios, draft.schedule.table
    spare_kg, made_kg = np.full(len(table), np.inf), table["hydrogen_kg"].to_numpy(float)
    opening_kg = np.append(position.state.storage_kg, table["storage_kg"])
    taken_kg = offtake_kg(site, scenarios.starts_s, scenarios.ends_s)
    for period in contract_periods(site, position.at, draft.horizon_end, position.state.delivered_kg):
        rows = slice(*scenarios.starts_s.searchsorted([period.start.timestamp(), period.end.timestamp()]))
        due_kg = period.owed_kg - (taken_kg[rows].sum() - taken_kg[rows].cumsum())
        is_at_stake = (due_kg > 0) & (taken_kg[rows] > 0) & ~np.isnan(draft.bought_mw[rows].cumsum())
        above_kg = np.where(is_at_stake, opening_kg[rows.start] + made_kg[rows].cumsum() - due_kg, np.inf)
        spare_kg[rows] = np.minimum.accumulate(above_kg[::-1])[::-1]
    return spare_kg
