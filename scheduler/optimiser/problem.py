"""The data of one planning problem, by market interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import MARKET_VOLUME, RESERVE_PRICE, SPOT, interval_ends
from fcr_core.plan import PlannedState
from fcr_core.products import FRR_PRODUCTS, NO_RESERVES, Product, Reserves
from fcr_core.ramps import baseline_step_mw
from fcr_core.site import Site
from fcr_core.terms import market_timezone
from fcr_core.times import DAY_S, HOUR_S
from scheduler.contract import ContractPeriod, contract_periods, offtake_kg
from scheduler.limits import ReserveLimits, available_mw, in_any_size, reserve_limits, tank_headroom_kg_per_mw
from scheduler.money import tariffs_eur_per_mwh
from scheduler.situation import Commitments, StartingState, StorageValue


@dataclass(frozen=True)
class Problem:
    """Each list has an entry for each interval, and each `range` holds the numbers of intervals."""

    site: Site
    start: StartingState
    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex
    start_s: list[float]
    length_h: list[float]
    hour: list[range]
    """The clock hour that the interval lies in."""
    power_eur_per_mwh: list[float]
    """The spot price and the tariffs."""
    reserve_eur_per_mw: dict[Product, list[float]]
    available_mw: list[float]
    """The highest load. It is 0 while the plant cannot be warm."""
    ready_s: float
    """When a stack that is off at the start can first be warm."""
    awake_s: float
    """When a plant that is in standby at the start can first run."""
    step_mw: tuple[float, float]
    """The largest rise and fall of the baseline from one interval to the next, on all stacks."""
    awarded: list[Reserves]
    awarded_before: Reserves
    awarded_after: Reserves
    """In the hours that adjoin the plan."""
    is_open: list[bool]
    """Whether more can be sold than is awarded."""
    market_mw: dict[Product, list[float]]
    """The most that an aFRR or mFRR bid may bring the sale to: 0 after its gate, or a share of the market."""
    limits: list[ReserveLimits]
    bought_mw: dict[int, float]
    """Of the intervals whose power is already bought."""
    held_mw: dict[int, float]
    """Of the intervals whose load the operator has fixed."""
    offtake_kg: list[float]
    """The most that can leave the tank."""
    periods: dict[range, ContractPeriod]
    days: list[range]
    """The contract periods, cut into 24 hours or less."""
    keep_kg: float
    """What the tank must hold in the end."""
    storage_values: Sequence[StorageValue]
    warm_value_eur: float
    steady_delivery: bool

    @property
    def products(self) -> tuple[Product, ...]:
        return tuple(self.reserve_eur_per_mw)


def make_problem(
    site: Site,
    prices: pd.DataFrame,
    start: StartingState,
    fixed: Commitments,
    storage_values: Sequence[StorageValue] | None,
    warm_value_eur: float,
    steady_delivery: bool,
) -> Problem:
    starts, ends = pd.DatetimeIndex(prices.index), interval_ends(prices)
    start_s, end_s = (each.as_unit("s").asi8.astype(float).tolist() for each in (starts, ends))
    hour_s = [each // HOUR_S * HOUR_S for each in start_s]
    hours = [hour for hour in _runs(range(len(starts)), hour_s) for _ in hour]
    awarded = {moment.timestamp(): reserves for moment, reserves in fixed.reserves.items()}
    closed_s = {moment.timestamp() for moment in fixed.closed_hours}
    bought_mw = {moment.timestamp(): mw for moment, mw in fixed.purchases_mw.items()}
    held_mw = {moment.timestamp(): mw for moment, mw in fixed.held_mw.items()}

    highest_mw = available_mw(site, starts, ends)
    ready_s = start_s[0] + 60 * start.minutes_until_ready(site)
    if start.state is PlannedState.OFF:
        highest_mw[np.array(start_s) < ready_s] = 0.0

    market_days = starts.tz_convert(market_timezone(site.market)).date.tolist()
    limits = {day: reserve_limits(site, day) for day in set(market_days)}
    any_size_s = fixed.any_size_from.timestamp() if fixed.any_size_from and site.market.sells_frr else np.inf

    owing = contract_periods(site, starts[0].to_pydatetime(), ends[-1].to_pydatetime(), start.delivered_kg)
    edges = np.searchsorted(start_s, [*(each.start.timestamp() for each in owing), np.inf]).tolist()
    periods = {range(*span): each for span, each in zip(pairwise(edges), owing, strict=True) if range(*span)}

    return Problem(
        site=site,
        start=start,
        starts=starts,
        ends=ends,
        start_s=start_s,
        length_h=[(until_s - from_s) / HOUR_S for from_s, until_s in zip(start_s, end_s, strict=True)],
        hour=hours,
        power_eur_per_mwh=(prices[SPOT].to_numpy(float) + tariffs_eur_per_mwh(site, starts)).tolist(),
        reserve_eur_per_mw={
            each: prices[RESERVE_PRICE[each]].tolist() for each in site.market.listed_products
        },
        available_mw=highest_mw.tolist(),
        ready_s=ready_s,
        awake_s=start_s[0] + 60 * start.awake_in_minutes * (start.state is PlannedState.STANDBY),
        step_mw=baseline_step_mw(site),
        awarded=[awarded.get(each, NO_RESERVES) for each in hour_s],
        awarded_before=awarded.get((start_s[0] - 1) // HOUR_S * HOUR_S, NO_RESERVES),
        awarded_after=awarded.get(end_s[-1] // HOUR_S * HOUR_S, NO_RESERVES),
        market_mw={
            each: _market_mw(site, prices, fixed, each)
            for each in site.market.products
            if each in FRR_PRODUCTS
        },
        # Reserves are sold by the whole hour, so an hour that the plan covers in part can sell no more.
        is_open=[
            end_s[hour[-1]] - start_s[hour[0]] == HOUR_S and start_s[hour[0]] not in closed_s
            for hour in hours
        ],
        limits=[
            in_any_size(limits[day]) if each_s >= any_size_s else limits[day]
            for day, each_s in zip(market_days, start_s, strict=True)
        ],
        bought_mw={i: bought_mw[each] for i, each in enumerate(start_s) if each in bought_mw},
        held_mw={i: held_mw[each] for i, each in enumerate(hour_s) if each in held_mw},
        offtake_kg=offtake_kg(site, np.array(start_s), np.array(end_s)).tolist(),
        periods=periods,
        days=[
            day
            for period in periods
            for day in _runs(period, [(start_s[i] - start_s[period[0]]) // DAY_S for i in period])
        ],
        keep_kg=_keep_kg(site, start) if storage_values is None else 0.0,
        storage_values=storage_values or (),
        warm_value_eur=warm_value_eur,
        steady_delivery=steady_delivery,
    )


def _market_mw(site: Site, prices: pd.DataFrame, fixed: Commitments, product: Product) -> list[float]:
    most_mw = np.full(len(prices), np.inf)
    if (share := site.market.frr.market_share) and MARKET_VOLUME[product] in prices:
        most_mw = np.fmin(most_mw, share * prices[MARKET_VOLUME[product]].to_numpy(float))
    if product in fixed.closed_until:
        most_mw[prices.index < fixed.closed_until[product]] = 0.0
    return list(most_mw.tolist())


def _runs(intervals: range, keys: list[float]) -> list[range]:
    """The intervals, cut wherever their key changes."""
    edges = np.cumsum([intervals.start, *(len(list(run)) for _, run in groupby(keys))]).tolist()
    return [range(*span) for span in pairwise(edges)]


def _keep_kg(site: Site, start: StartingState) -> float:
    """A plant that starts with a full tank need not end too full to sell reserves."""
    plant, hydrogen = site.electrolyzer, site.hydrogen
    highest_kg = hydrogen.storage_max_kg - tank_headroom_kg_per_mw(site) * (plant.max_mw - plant.min_mw)
    return max(0.0, min(start.storage_kg, hydrogen.keep_storage_kg, highest_kg))
