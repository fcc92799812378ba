"""From awards and purchases to the plan that the controller carries out."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from fcr_core.products import Product
from fcr_core.site.model import Site
from fcr_core.times import HOUR_S, from_epoch
from fcr_core.trace import Floats
from scheduler.bidding.draft import Draft, make_draft
from scheduler.bidding.gates import with_fixed_weeks
from scheduler.bidding.orders import Award
from scheduler.bidding.position import Position, hours_between
from scheduler.bidding.strategies import strategy_named
from scheduler.contract import contract_periods, period_around
from scheduler.schedule import HYDROGEN, PURCHASE

_ROUNDING_MW = 1e-3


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


def replan(
    site: Site,
    prices: pd.DataFrame,
    position: Position,
    until: datetime,
    forecast: pd.DataFrame | None = None,
    strategy: str = "default",
) -> Replan:
    """The plan from the position to `until`, with the awarded reserves and no others.

    It departs from bought power only where an award, the contract or the plant's limits demand it.
    """
    site, planning = with_fixed_weeks(site), strategy_named(strategy).planning
    closed = hours_between(position.at, until)
    draft = make_draft(site, prices, forecast, planning, position, position.at, until, closed)
    rows = slice(int(np.searchsorted(draft.outlook.starts_s, until.timestamp())))
    hours = (draft.outlook.ends_s - draft.outlook.starts_s) / HOUR_S
    planned = draft.schedule.table
    departure_mw = np.nan_to_num(planned["purchase_mw"].to_numpy(float) - draft.bought_mw)
    departure_mw = np.where(np.abs(departure_mw) < _ROUNDING_MW, 0.0, departure_mw).round(6)
    premium_eur = site.trading.departure_eur_per_mwh * np.abs(departure_mw)
    delivered_kg, storage_kg = _steady_deliveries(draft, hours)
    table = planned.assign(
        delivered_kg=delivered_kg.round(6),
        storage_kg=storage_kg.round(6),
        bought_mw=draft.bought_mw,
        departure_mw=departure_mw,
        departure_eur=(departure_mw * draft.paid_eur_per_mwh + premium_eur) * hours + 0.0,
    )
    shortfalls = draft.schedule.shortfalls
    undeliverable = [
        Award(Product(each.what), each.start, each.end, each.amount, 0.0)
        for each in shortfalls
        if each.what not in (HYDROGEN, PURCHASE) and each.start < until
    ]
    notes = [*draft.outlook.notes, *draft.schedule.warnings]
    notes += [each.describe(site.timezone) for each in shortfalls if each.what != PURCHASE]
    return Replan(table.iloc[rows], undeliverable, draft.schedule.shortfall_kg, notes)


def _steady_deliveries(draft: Draft, hours: Floats) -> tuple[Floats, Floats]:
    """Deliveries and tank levels that keep pace with the contract, and are never behind the draft's.

    To the solver it is all one when in a period the contract is delivered. Left to the last hours, it
    would be lost to any mishap then.
    """
    site, position, table = draft.site, draft.position, draft.schedule.table
    starts_s, ends_s = draft.outlook.starts_s, draft.outlook.ends_s
    planned_kg, planned_level_kg = table["delivered_kg"].to_numpy(float), table["storage_kg"].to_numpy(float)
    delivered_kg, level_kg = np.zeros(len(table)), np.zeros(len(table))
    ahead_kg = 0.0
    for period in contract_periods(
        site, position.at, from_epoch(int(ends_s[-1])), position.state.delivered_kg
    ):
        opens, closes = period_around(site, period.start)
        pace_kg_per_s = site.hydrogen.period_min_kg / (closes - opens).total_seconds()
        end_s, owed_kg = period.end.timestamp(), period.owed_kg
        for row in np.flatnonzero((starts_s >= period.start.timestamp()) & (starts_s < end_s)).tolist():
            due_kg = owed_kg - pace_kg_per_s * (end_s - ends_s[row])
            held_kg = planned_level_kg[row] + planned_kg[row] - ahead_kg
            wanted_kg = max(due_kg, planned_kg[row] - ahead_kg, 0.0)
            delivered_kg[row] = max(
                min(wanted_kg, held_kg, site.hydrogen.delivery_max_kg_per_h * hours[row]), 0
            )
            level_kg[row] = max(held_kg - delivered_kg[row], 0.0)
            ahead_kg += delivered_kg[row] - planned_kg[row]
            owed_kg -= delivered_kg[row]
    return delivered_kg, level_kg
