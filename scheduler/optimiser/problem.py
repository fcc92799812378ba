"""One planning problem as arrays: by row for power and hydrogen, and by hour for reserves."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fcr_core.inputs.prices import RESERVE_PRICE, SPOT, interval_ends
from fcr_core.plan import PlannedState
from fcr_core.products import NO_RESERVES, Product
from fcr_core.site import Site
from fcr_core.terms import market_timezone
from fcr_core.times import HOUR_S
from scheduler.contract import Period, contract_periods
from scheduler.limits import ReserveLimits, available_mw, reserve_limits, room_kg_per_mw
from scheduler.money import tariffs_eur_per_mwh
from scheduler.situation import Commitments, StartingState, StockValue

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

ROUNDING_MW = 1e-3
"""Bought power this close to what a state or an award needs is taken to be just that."""
_FORBIDDEN_DEPARTURE_EUR_PER_MWH = 1e5


class Leeway(IntEnum):
    """Which promises may be broken, at a penalty. Each is tried only if the one before allows no plan."""

    NONE = 0
    HYDROGEN = 1
    """The contract, the stock to keep, and the tank room for awards."""
    MARKETS = 2
    """Those, and awards and bought power."""


@dataclass(frozen=True)
class Rows:
    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex
    start_s: Floats
    hours: Floats
    """Each row's length."""
    hour: Ints
    """The index of the hour that it lies in."""
    power_eur_per_mwh: Floats
    available_mw: Floats
    bought_mw: Floats
    """NaN where power is bought freely."""
    bought_load_mw: Floats
    """The load of a running plant that uses just that power, or NaN."""
    pinned: Flags
    """Whether a running plant must be at that load."""
    may_run: Flags
    may_stand_by: Flags
    may_be_off: Flags


@dataclass(frozen=True)
class Hours:
    edges: Ints
    """Hour `h` has the rows from `edges[h]` up to `edges[h + 1]`."""
    reserve_eur_per_mw: Floats
    awarded_mw: Floats
    is_open: Flags
    """Whether more can be sold than is awarded."""
    limits: list[ReserveLimits]

    def __len__(self) -> int:
        return len(self.limits)

    def rows(self, hour: int) -> range:
        return range(self.edges[hour], self.edges[hour + 1])

    def any(self, row_flags: Flags) -> Flags:
        return np.logical_or.reduceat(row_flags, self.edges[:-1])


@dataclass(frozen=True)
class Problem:
    site: Site
    start: StartingState
    leeway: Leeway
    rows: Rows
    hours: Hours
    periods: list[Period]
    period_edges: Ints
    """Period `p` has the rows from `period_edges[p]` up to `period_edges[p + 1]`."""
    period: Ints
    """Each row's contract period."""
    departure_eur_per_mwh: float
    keep_kg: float
    stock: Sequence[StockValue]


def production_kg_per_h(site: Site, load_mw: Floats) -> Floats:
    loads_mw, rates_kg_per_h = zip(*site.electrolyzer.curve, strict=True)
    rate_kg_per_h: Floats = np.interp(load_mw, loads_mw, rates_kg_per_h)
    return rate_kg_per_h


def purchase_mw(site: Site, load_mw: Floats, rate_kg_per_h: Floats) -> Floats:
    return load_mw + site.hydrogen.compressor_kwh_per_kg / 1000 * rate_kg_per_h


def power_cost_eur(problem: Problem, row: Ints, used_mw: Floats) -> Floats:
    """What it costs to use this much in these rows, with any departure from what was bought."""
    rows = problem.rows
    departure_mw = np.fmax(abs(used_mw - rows.bought_mw[row]), 0)
    return rows.hours[row] * (
        rows.power_eur_per_mwh[row] * used_mw + problem.departure_eur_per_mwh * departure_mw
    )


def most_upward_mw(site: Site, awarded_mw: Floats) -> float:
    """The FCR-N and FCR-D down for which even an empty tank has room, beyond these awards."""
    kg_per_mw = room_kg_per_mw(site)
    return (
        max(site.hydrogen.storage_max_kg / kg_per_mw - float(awarded_mw[::2].sum()), 0.0)
        if kg_per_mw
        else np.inf
    )


def pose(
    site: Site,
    prices: pd.DataFrame,
    start: StartingState,
    fixed: Commitments,
    stock: Sequence[StockValue] | None,
    leeway: Leeway,
) -> Problem:
    starts, ends = pd.DatetimeIndex(prices.index), interval_ends(prices)
    hours = _hours(site, prices, ends, fixed)
    periods = contract_periods(site, starts[0].to_pydatetime(), ends[-1].to_pydatetime(), start.delivered_kg)
    rows = _rows(site, prices, ends, hours, start, fixed, leeway)
    periods = [each for each in periods if each.start <= starts[-1]]
    period_edges = np.searchsorted(rows.start_s, [*(each.start.timestamp() for each in periods), np.inf])
    departure = fixed.departure_eur_per_mwh
    if departure is None:
        departure = _FORBIDDEN_DEPARTURE_EUR_PER_MWH if leeway is Leeway.MARKETS else 0.0
    keep_kg = _keep_kg(site, start) if stock is None else 0.0
    period = np.repeat(np.arange(len(periods)), np.diff(period_edges))
    return Problem(
        site, start, leeway, rows, hours, periods, period_edges, period, departure, keep_kg, stock or ()
    )


def _keep_kg(site: Site, start: StartingState) -> float:
    """A plant that starts with a full tank need not end without room for its reserves."""
    plant, hydrogen = site.electrolyzer, site.hydrogen
    roomy_kg = hydrogen.storage_max_kg - room_kg_per_mw(site) * (plant.max_mw - plant.min_mw)
    return max(0.0, min(start.storage_kg, hydrogen.keep_storage_kg, roomy_kg))


def _epoch_s(moments: pd.DatetimeIndex) -> Floats:
    return moments.tz_convert(None).to_numpy().astype("datetime64[s]").astype(np.float64)


def _by_epoch(moments: Sequence[datetime], times_s: Floats) -> list[tuple[datetime, int]]:
    """Those of the moments that are among the times, each with its place."""
    places = {time_s: place for place, time_s in enumerate(times_s.tolist())} if moments else {}
    return [(each, places[each.timestamp()]) for each in moments if each.timestamp() in places]


def _hours(site: Site, prices: pd.DataFrame, ends: pd.DatetimeIndex, fixed: Commitments) -> Hours:
    starts = pd.DatetimeIndex(prices.index)
    start_s, end_s = _epoch_s(starts), _epoch_s(ends)
    hour_s, first = np.unique(start_s // HOUR_S * HOUR_S, return_index=True)
    edges = np.append(first, len(starts))
    rates = np.column_stack([prices[RESERVE_PRICE[product]].to_numpy(float) for product in Product])
    reserve_eur_per_mw = np.add.reduceat(rates * ((end_s - start_s) / HOUR_S)[:, None], first)
    awarded_mw = np.tile(NO_RESERVES, (len(first), 1))
    for moment, hour in _by_epoch(list(fixed.reserves), hour_s):
        awarded_mw[hour] = fixed.reserves[moment]
    # Reserves are sold by the whole hour, so an hour that the plan covers in part can sell no more.
    is_open = (start_s[first] == hour_s) & (end_s[edges[1:] - 1] == hour_s + HOUR_S)
    is_open[[hour for _, hour in _by_epoch(list(fixed.closed_hours), hour_s)]] = False
    local = starts[first].tz_convert(market_timezone(site.market)).tz_localize(None)
    days, day_of_hour = np.unique(local.values.astype("datetime64[D]"), return_inverse=True)
    by_day = [reserve_limits(site, day) for day in days.tolist()]
    return Hours(
        edges, reserve_eur_per_mw, awarded_mw, is_open, [by_day[day] for day in day_of_hour.tolist()]
    )


def _rows(
    site: Site,
    prices: pd.DataFrame,
    ends: pd.DatetimeIndex,
    hours: Hours,
    start: StartingState,
    fixed: Commitments,
    leeway: Leeway,
) -> Rows:
    plant, starts = site.electrolyzer, pd.DatetimeIndex(prices.index)
    start_s = _epoch_s(starts)
    hour = np.repeat(np.arange(len(hours)), np.diff(hours.edges))
    highest_mw = available_mw(site, starts, ends)
    if start.state is PlannedState.OFF:
        wait_minutes = plant.startup_minutes if start.ready_in_minutes is None else start.ready_in_minutes
        highest_mw[start_s < start_s[0] + 60 * wait_minutes] = 0.0
    bought_mw = np.full(len(starts), np.nan)
    for moment, row in _by_epoch(list(fixed.purchases_mw), start_s):
        bought_mw[row] = fixed.purchases_mw[moment]
    load_mw = _load_that_uses(site, bought_mw, hours.awarded_mw[hour], highest_mw)
    binding = leeway is not Leeway.MARKETS
    pinned = ~np.isnan(bought_mw) & (binding and fixed.departure_eur_per_mwh is None)
    may_rest = ~(hours.awarded_mw[hour].any(axis=1) & binding)
    return Rows(
        starts=starts,
        ends=ends,
        start_s=start_s,
        hours=(_epoch_s(ends) - start_s) / HOUR_S,
        hour=hour,
        power_eur_per_mwh=prices[SPOT].to_numpy(float) + tariffs_eur_per_mwh(site, starts),
        available_mw=highest_mw,
        bought_mw=bought_mw,
        bought_load_mw=load_mw,
        pinned=pinned,
        may_run=(highest_mw >= plant.min_mw) & (~pinned | (load_mw <= highest_mw)),
        may_stand_by=may_rest
        & (highest_mw > 0)
        & ~(pinned & (abs(bought_mw - plant.standby_mw) > ROUNDING_MW)),
        may_be_off=may_rest & ~(pinned & (bought_mw > ROUNDING_MW)),
    )


def _load_that_uses(site: Site, bought_mw: Floats, awarded_mw: Floats, highest_mw: Floats) -> Floats:
    """Purchases arrive rounded, and a load that is a hair off would lose a bid step or break an award."""
    plant = site.electrolyzer
    loads_mw, rates_kg_per_h = np.transpose(plant.curve)
    uses_mw = purchase_mw(site, loads_mw, rates_kg_per_h)
    load_mw = np.interp(bought_mw, uses_mw, loads_mw)
    load_mw = np.where(abs(load_mw - load_mw.round(4)) < 2e-6, load_mw.round(4), load_mw)
    normal, up, down = awarded_mw.T
    fitted_mw = np.clip(load_mw, plant.min_mw + normal + up, highest_mw - normal - down)
    load_mw = np.where(abs(fitted_mw - load_mw) <= ROUNDING_MW, fitted_mw, load_mw)
    within = (bought_mw >= uses_mw[0] - ROUNDING_MW) & (bought_mw <= uses_mw[-1] + ROUNDING_MW)
    return np.where(within, load_mw, np.nan)
