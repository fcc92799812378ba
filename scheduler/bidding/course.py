"""The plant's course once its power is bought. It follows by arithmetic, unless a promise is at stake."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from fcr_core.inputs.plan_file import PLAN_COLUMNS
from fcr_core.inputs.trace import Floats
from fcr_core.plan import PlannedState
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.terms import market_day
from fcr_core.times import HOUR_S, from_epoch
from scheduler.bidding.operating import (
    ROUNDING_MW,
    by_hour,
    further_reserves,
    production_kg_per_h,
    purchase_mw,
)
from scheduler.bidding.outlook import Outlook
from scheduler.bidding.position import Position, reserves_by_hour
from scheduler.bidding.publication import Seconds, stamps
from scheduler.bidding.stock import value_at_level
from scheduler.checker import broken_limits
from scheduler.contract import contract_periods, period_around
from scheduler.limits import available_mw, reserve_limits, room_kg_per_mw
from scheduler.schedule import Shortfall
from scheduler.situation import Commitments, StockValue

RESERVE_COLUMNS = [f"{product}_mw" for product in Product]
ROUNDING_KG = 1e-3

# The share of its full output that the plant is trusted to make on later days.
_CATCH_UP = 0.7


@dataclass(frozen=True)
class Course:
    table: pd.DataFrame
    """The columns of `plan.csv`."""
    hydrogen_eur_per_kg: Floats
    shortfalls: Sequence[Shortfall] = ()
    warnings: Sequence[str] = ()


def follow_purchases(
    site: Site,
    position: Position,
    outlook: Outlook,
    bought_mw: Floats,
    awarded_mw: Floats,
    further_eur_per_mw: Floats,
    stock: Sequence[StockValue] | None,
    horizon_end: datetime,
) -> Course | None:
    """Use just what was bought, and offer the room that is left where `further_eur_per_mw` pays.

    None if that breaks a limit, or puts the contract at risk before `horizon_end`.
    """
    plant, hydrogen = site.electrolyzer, site.hydrogen
    corners_mw = np.array(plant.curve)[:, 0]
    on = bought_mw >= purchase_mw(site, corners_mw)[0] - ROUNDING_MW
    usable = available_mw(site, stamps(outlook.starts_s), stamps(outlook.ends_s)) > 0
    warm = on | (usable & (bought_mw >= plant.standby_mw - ROUNDING_MW))
    load_mw = np.where(
        on, np.interp(bought_mw, purchase_mw(site, corners_mw), corners_mw), warm * plant.standby_mw
    )
    unreachable = np.abs(purchase_mw(site, load_mw) - bought_mw).max() > ROUNDING_MW
    if unreachable or not 0 <= position.state.storage_kg <= hydrogen.storage_max_kg:
        return None
    sold_mw = awarded_mw + _further_mw(site, outlook, load_mw, awarded_mw, further_eur_per_mw)
    made_kg = production_kg_per_h(site, load_mw) * outlook.hours
    most_kg = np.full(len(on), _worth_keeping_kg(site, position, outlook, stock, horizon_end))
    delivered_kg, storage_kg = steady_deliveries(site, position, outlook, made_kg, most_kg)
    state = np.where(
        on, PlannedState.ON.value, np.where(warm, PlannedState.STANDBY.value, PlannedState.OFF.value)
    )
    numbers = (load_mw, *sold_mw.T, purchase_mw(site, load_mw), made_kg, delivered_kg, storage_kg)
    columns = (stamps(outlook.starts_s), stamps(outlook.ends_s), state, *(each.round(6) for each in numbers))
    table = pd.DataFrame(dict(zip(PLAN_COLUMNS, columns, strict=True)))
    if not _contract_is_safe(site, position, outlook, delivered_kg, storage_kg[-1], horizon_end):
        return None
    if broken_limits(table, site, position.state, Commitments(reserves_by_hour(position.awards))):
        return None
    return Course(table, np.full(len(on), value_at_level(site, stock or (), position.state.storage_kg)))


def _further_mw(
    site: Site, outlook: Outlook, load_mw: Floats, awarded_mw: Floats, eur_per_mw: Floats
) -> Floats:
    if not eur_per_mw.any():
        return np.zeros_like(awarded_mw)
    normal, up, down = awarded_mw.T
    highest_mw = available_mw(site, stamps(outlook.starts_s), stamps(outlook.ends_s))
    up_mw = by_hour(np.minimum, load_mw - site.electrolyzer.min_mw - normal - up, outlook.starts_s)
    down_mw = by_hour(np.minimum, highest_mw - load_mw - normal - down, outlook.starts_s)
    limits = reserve_limits(
        site, market_day(site.market, from_epoch(int(outlook.starts_s[eur_per_mw.any(axis=1).argmax()])))
    )
    further_mw = further_reserves(limits, awarded_mw, up_mw[:, None], down_mw[:, None], eur_per_mw)
    return np.where(up_mw > -ROUNDING_MW, further_mw[:, :, 0], 0.0).T


def _worth_keeping_kg(
    site: Site,
    position: Position,
    outlook: Outlook,
    stock: Sequence[StockValue] | None,
    horizon_end: datetime,
) -> float:
    """The level above which hydrogen is sold: what is owed soon or is worth more later, if it leaves room."""
    hydrogen, plant = site.hydrogen, site.electrolyzer
    soon_kg = sum(
        each.owed_kg for each in contract_periods(site, from_epoch(int(outlook.ends_s[-1])), horizon_end)
    )
    if stock is None:
        wanted_kg = soon_kg + min(position.state.storage_kg, hydrogen.keep_storage_kg)
    else:
        wanted_kg = soon_kg + sum(each.kg for each in stock if each.eur_per_kg > hydrogen.price_eur_per_kg)
    room_kg = room_kg_per_mw(site) * (plant.max_mw - plant.min_mw) if site.market.products else 0.0
    return max(min(wanted_kg, hydrogen.storage_max_kg - room_kg), 0.0)


def _contract_is_safe(
    site: Site,
    position: Position,
    outlook: Outlook,
    delivered_kg: Floats,
    left_kg: float,
    horizon_end: datetime,
) -> bool:
    later_s = np.arange(outlook.ends_s[-1], int(horizon_end.timestamp()), HOUR_S)
    later_kg = catch_up_kg(site, later_s, later_s + HOUR_S)
    for period in contract_periods(site, position.at, horizon_end, position.state.delivered_kg):
        start_s, end_s = period.start.timestamp(), period.end.timestamp()
        done_kg = delivered_kg[(outlook.starts_s >= start_s) & (outlook.starts_s < end_s)].sum()
        rest, open_kg = (later_s >= start_s) & (later_s < end_s), max(period.owed_kg - done_kg, 0.0)
        left_kg += later_kg[rest].sum()
        if open_kg > min(left_kg, site.hydrogen.delivery_max_kg_per_h * rest.sum()) + ROUNDING_KG:
            return False
        left_kg = min(left_kg - open_kg, site.hydrogen.storage_max_kg)
    return True


def catch_up_kg(site: Site, starts_s: Seconds, ends_s: Seconds) -> Floats:
    """What the plant can be trusted to make for the contract in each of these later rows."""
    full_kg_per_h = production_kg_per_h(site, available_mw(site, stamps(starts_s), stamps(ends_s)))
    return (
        _CATCH_UP
        * np.minimum(full_kg_per_h, site.hydrogen.delivery_max_kg_per_h)
        * (ends_s - starts_s)
        / HOUR_S
    )


def steady_deliveries(
    site: Site, position: Position, outlook: Outlook, made_kg: Floats, most_kg: Floats
) -> tuple[Floats, Floats]:
    """Deliveries and tank levels that keep pace with the contract, and sell what lies above `most_kg`.

    To a solver it is all one when in a period the contract is delivered. Left to the last hours, it
    would be lost to any mishap then.
    """
    hydrogen, starts_s, ends_s = site.hydrogen, outlook.starts_s, outlook.ends_s
    offtake_kg = hydrogen.delivery_max_kg_per_h * outlook.hours
    delivered_kg, levels_kg = np.zeros(len(made_kg)), np.zeros(len(made_kg))
    level_kg = min(max(position.state.storage_kg, 0.0), hydrogen.storage_max_kg)
    for period in contract_periods(
        site, position.at, from_epoch(int(ends_s[-1])), position.state.delivered_kg
    ):
        opens, closes = period_around(site, period.start)
        pace_kg_per_s = hydrogen.period_min_kg / (closes - opens).total_seconds()
        end_s, owed_kg = period.end.timestamp(), period.owed_kg
        for row in np.flatnonzero((starts_s >= period.start.timestamp()) & (starts_s < end_s)).tolist():
            level_kg += made_kg[row]
            wanted_kg = max(owed_kg - pace_kg_per_s * (end_s - ends_s[row]), level_kg - most_kg[row], 0.0)
            delivered_kg[row] = min(wanted_kg, level_kg, offtake_kg[row])
            level_kg -= delivered_kg[row]
            owed_kg -= delivered_kg[row]
            levels_kg[row] = level_kg
    return delivered_kg.round(6), levels_kg.round(6)
