"""Whether a plant can carry out a plan. It shares no code with the model, so as to catch its faults."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fcr_core.plan import PlannedState
from fcr_core.products import (
    FCR_PRODUCTS,
    FRR_PRODUCTS,
    NO_RESERVES,
    RAMP_OVERLAPS,
    SHARES_DOWN,
    SHARES_UP,
    Product,
)
from fcr_core.ramps import baseline_step_mw, ramp_capacity_mw
from fcr_core.site import WEEKDAYS, Site
from fcr_core.terms import market_timezone, terms_on
from fcr_core.times import iso
from scheduler.situation import UNCOMMITTED, WARM_AND_EMPTY, Commitments, StartingState

_MW = 2e-5
_KG = 5e-3

Floats = NDArray[np.float64]
Findings = Iterator[tuple[str, NDArray[np.bool_]]]
"""A rule in words, and the rows that break it."""


class _Table:
    def __init__(self, table: pd.DataFrame, site: Site) -> None:
        self.start, self.end = pd.DatetimeIndex(table["start"]), pd.DatetimeIndex(table["end"])
        self.hours: Floats = ((self.end - self.start) / timedelta(hours=1)).to_numpy()
        self.on, self.standby, self.off = (
            table["state"].to_numpy() == state.value
            for state in (PlannedState.ON, PlannedState.STANDBY, PlannedState.OFF)
        )
        self.numbers = {
            name: table[name].to_numpy(float) for name in table if str(name).endswith(("_mw", "_kg"))
        }
        self.sold_mw = np.column_stack([self.numbers.get(f"{each}_mw", 0 * self.hours) for each in Product])
        driven_mw = self.sold_mw / [site.market.reduction_factor.of(each) for each in Product]
        self.up_mw, self.down_mw = driven_mw @ SHARES_UP, driven_mw @ SHARES_DOWN
        plant = site.electrolyzer
        # The shares of the plant that run, and that are in standby.
        self.running: Floats = np.asarray(table.get("stacks_on", self.on), float) / plant.stacks
        self.idle: Floats = np.asarray(table.get("stacks_standby", self.standby), float) / plant.stacks
        self.running_mw: Floats = self.numbers["baseline_mw"] - plant.standby_mw * self.idle

    def made_kg_per_h(self, site: Site, running_mw: Floats) -> Floats:
        as_whole_mw = np.divide(running_mw, self.running, out=0 * running_mw, where=self.running > 0)
        return np.asarray(self.running * np.interp(as_whole_mw, *np.transpose(site.electrolyzer.curve)))


def broken_limits(
    table: pd.DataFrame, site: Site, start: StartingState = WARM_AND_EMPTY, fixed: Commitments = UNCOMMITTED
) -> list[str]:
    """Each limit that a table with the columns of `plan.csv` breaks, with the first row that does."""
    rows = _Table(table, site)
    hour = rows.start.floor("h")
    awarded_mw = np.zeros_like(rows.sold_mw)
    if fixed.reserves:
        by_epoch = {moment.timestamp(): each for moment, each in fixed.reserves.items()}
        awarded_mw[:] = [by_epoch.get(each.timestamp(), NO_RESERVES) for each in hour]
    further_mw = np.maximum(rows.sold_mw - awarded_mw, 0)
    findings = (
        *_form(rows),
        *_power(rows, site),
        *_warmup(rows, site, start),
        *_outages(rows, site),
        *_ramps(rows, site, start, further_mw),
        *_frr_ramps(rows, site, start, fixed, further_mw),
        *_tank(rows, site, start, further_mw),
        *_hours_sold(rows, hour, further_mw, fixed),
        *_bid_sizes(rows, site, further_mw, fixed),
    )
    return [f"{iso(rows.start[broken][0])}: {rule}" for rule, broken in findings if broken.any()]


def _form(rows: _Table) -> Findings:
    yield "the state is unknown", ~(rows.on | rows.standby | rows.off)
    yield (
        "the row does not start where the one before ends",
        np.append(False, rows.start[1:] != rows.end[:-1]),
    )
    yield (
        "the stacks do not fit the state",
        (rows.on != (rows.running > 0)) | (rows.off != (rows.running + rows.idle == 0)),
    )
    yield "there are not so many stacks", rows.running + rows.idle > 1 + 1e-9
    for name, values in rows.numbers.items():
        yield f"{name} is negative or missing", ~(values >= 0)


def _power(rows: _Table, site: Site) -> Findings:
    plant, baseline_mw, hydrogen_kg = (
        site.electrolyzer,
        rows.numbers["baseline_mw"],
        rows.numbers["hydrogen_kg"],
    )
    yield (
        "full activation goes below the minimum load",
        rows.on & (rows.running_mw - rows.up_mw < plant.min_mw * rows.running - _MW),
    )
    yield (
        "full activation goes above the maximum load",
        rows.on & (rows.running_mw + rows.down_mw > plant.max_mw * rows.running + _MW),
    )
    yield "reserves are sold while the plant is not on", ~rows.on & rows.sold_mw.any(axis=1)
    yield (
        "the load does not fit the state",
        ~rows.on & (abs(rows.running_mw) > _MW),
    )
    curve_kg = rows.made_kg_per_h(site, rows.running_mw) * rows.hours
    yield "the hydrogen is off the curve", abs(hydrogen_kg - curve_kg) > _KG
    compressor_mw = hydrogen_kg / rows.hours * site.hydrogen.compressor_kwh_per_kg / 1000
    yield (
        "the purchase is not what is used",
        abs(rows.numbers["purchase_mw"] - baseline_mw - compressor_mw) > _MW,
    )


def _warmup(rows: _Table, site: Site, start: StartingState) -> Findings:
    plant, warmup = site.electrolyzer, timedelta(minutes=site.electrolyzer.cold_start_minutes)
    warm = np.rint(np.append(start.warm_stacks(site), (rows.running + rows.idle) * plant.stacks)).astype(int)
    first_ready = warmup if start.ready_in_minutes is None else timedelta(minutes=start.ready_in_minutes)
    # When each stack that is off can be warm, the soonest first.
    ready = [rows.start[0] + first_ready] * (plant.stacks - warm[0])
    early = np.zeros(len(rows.hours), bool)
    for row in np.flatnonzero(np.diff(warm)).tolist():
        if (started := warm[row + 1] - warm[row]) < 0:
            ready = sorted(ready + [rows.start[row] + warmup] * -started)
        else:
            early[row], ready = any(rows.start[row] < each for each in ready[:started]), ready[started:]
    yield "the plant has had no time to warm up", early
    awake = rows.start[0] + timedelta(minutes=start.awake_in_minutes * (start.state is PlannedState.STANDBY))
    yield "the plant has had no time to wake", rows.on & (rows.start < awake)


def _ramps(rows: _Table, site: Site, start: StartingState, further_mw: Floats) -> Findings:
    plant, (rise_mw, fall_mw) = site.electrolyzer, baseline_step_mw(site)
    most_mw = np.minimum(ramp_capacity_mw(site), plant.max_mw)
    # An award that is beyond the ramps stands, but nothing may be sold on top of it.
    beyond = (rows.sold_mw > np.outer(rows.running, np.maximum(most_mw, 0)) + _MW) & (further_mw > _MW)
    yield "more is sold than the ramps can deliver", np.asarray(beyond.any(axis=1))
    above_mw: Floats = rows.running_mw - plant.min_mw * rows.running
    moved_mw = np.diff(
        above_mw, prepend=above_mw[0] if start.above_minimum_mw is None else start.above_minimum_mw
    )
    yield "the baseline rises further than the ramp allows", moved_mw > rise_mw * rows.running + _MW
    # The load must come down for an outage, however soon that is.
    falls = -moved_mw > fall_mw * np.append(1, rows.running[:-1]) + _MW
    for outage in plant.outages:
        begins, ends = map(pd.Timestamp, outage.span(site.timezone))
        falls &= ~((rows.start < ends + timedelta(minutes=plant.cold_start_minutes)) & (rows.end > begins))
    yield "the baseline falls further than the ramp allows", falls


def _frr_ramps(
    rows: _Table, site: Site, start: StartingState, fixed: Commitments, further_mw: Floats
) -> Findings:
    plant, market = site.electrolyzer, site.market
    is_frr = np.array([each in FRR_PRODUCTS for each in Product])
    shares = np.divide(rows.sold_mw, ramp_capacity_mw(site), out=0 * rows.sold_mw, where=rows.sold_mw > 0)
    yield (
        "aFRR and mFRR together ask for more than the ramps",
        (shares @ is_frr > rows.running + _MW) & (further_mw @ is_frr > _MW),
    )
    if not market.frr.ramp_headroom:
        return
    highest_mw = plant.max_mw * rows.running + plant.standby_mw * rows.idle
    for outage in plant.outages:
        begins, ends = map(pd.Timestamp, outage.span(site.timezone))
        during = (rows.start < ends) & (rows.end > begins)
        highest_mw = np.where(during, np.minimum(highest_mw, outage.max_mw), highest_mw)
    spares_mw = (
        rows.running_mw - rows.up_mw - plant.min_mw * rows.running,
        highest_mw - rows.numbers["baseline_mw"] - rows.down_mw,
    )
    by_hour = {moment.timestamp(): each for moment, each in fixed.reserves.items()}
    before, after = (
        by_hour.get(moment.floor("h").timestamp(), NO_RESERVES)
        for moment in (rows.start[0] - timedelta(seconds=1), rows.end[-1])
    )
    for at, product in enumerate(Product):
        if overlap := RAMP_OVERLAPS[at] / market.reduction_factor.of(product):
            down = bool(SHARES_DOWN[at])
            # With a row more at each end. An award stands, but nothing may be sold into its ramp.
            sold_mw = np.array([before[at], *rows.sold_mw[:, at], after[at]])
            spare_mw = np.maximum([start.spare_mw[down], *spares_mw[down], np.inf], 0)
            sells = np.pad(further_mw[:, at] > _MW, 1)
            fills = np.pad(further_mw @ (SHARES_DOWN if down else SHARES_UP) > _MW, 1)
            own = np.arange(1, len(sold_mw) - 1)
            for beside in (own - 1, own + 1):
                rise_mw = overlap * (sold_mw[own] - sold_mw[beside])
                yield (
                    f"the ramp of {product.label} has no headroom in the adjoining hour",
                    (sells[own] & (rise_mw > spare_mw[beside] + _MW))
                    | (fills[own] & (-rise_mw > spare_mw[own] + _MW)),
                )


def _outages(rows: _Table, site: Site) -> Findings:
    highest_mw = rows.numbers["baseline_mw"] + rows.down_mw
    for outage in site.electrolyzer.outages:
        begins, ends = map(pd.Timestamp, outage.span(site.timezone))
        during = (rows.start < ends) & (rows.end > begins)
        yield "an outage or derating is ignored", during & (highest_mw > outage.max_mw + _MW)
        if not outage.max_mw:
            ready = ends + timedelta(minutes=site.electrolyzer.cold_start_minutes)
            yield (
                "the plant is warm too soon after an outage",
                (rows.start < ready) & (rows.end > begins) & ~rows.off,
            )


def _tank(rows: _Table, site: Site, start: StartingState, further_mw: Floats) -> Findings:
    hydrogen = site.hydrogen
    made_kg, delivered_kg, after_kg = (
        rows.numbers[f"{name}_kg"] for name in ("hydrogen", "delivered", "storage")
    )
    before_kg = np.append(start.storage_kg, after_kg[:-1])
    yield "the tank does not balance", abs(before_kg + made_kg - delivered_kg - after_kg) > _KG
    yield "the tank overflows", after_kg > hydrogen.storage_max_kg + _KG
    local = rows.start.tz_convert(site.timezone)
    is_open = np.full(len(local), not hydrogen.offtake_windows)
    for window in hydrogen.offtake_windows:
        on_day = np.isin(
            (local.day_of_week - (local.hour < window.from_hour)) % 7,
            [WEEKDAYS.index(each) for each in window.days],
        )
        is_open |= on_day & np.isin(local.hour, window.hours)
    yield (
        "more is delivered than can be taken",
        delivered_kg > hydrogen.delivery_max_kg_per_h * rows.hours * is_open + _KG,
    )
    # An award stands even without headroom, but nothing may be sold on top of it then.
    more_kg_per_h = rows.made_kg_per_h(site, rows.running_mw + rows.down_mw) - rows.made_kg_per_h(
        site, rows.running_mw
    )
    highest_kg = np.maximum(before_kg, after_kg) + hydrogen.activation_room_hours * more_kg_per_h
    sells_more = further_mw @ SHARES_DOWN > _MW
    yield (
        "the tank has no headroom for an activation",
        sells_more & (highest_kg > hydrogen.storage_max_kg + _KG),
    )


def _hours_sold(rows: _Table, hour: pd.DatetimeIndex, further_mw: Floats, fixed: Commitments) -> Findings:
    changes = (abs(np.diff(rows.sold_mw, axis=0)) > _MW).any(axis=1)
    yield "the reserves change within the hour", np.append(False, changes & (hour[1:] == hour[:-1]))
    closed = np.isin(hour.as_unit("s").asi8, [each.timestamp() for each in fixed.closed_hours])
    partial = (hour < rows.start[0]) | (hour + timedelta(hours=1) > rows.end[-1])
    yield "reserves are sold in an hour that is closed", (closed | partial) & (further_mw > _MW).any(axis=1)


def _bid_sizes(rows: _Table, site: Site, further_mw: Floats, fixed: Commitments) -> Findings:
    market = site.market
    days = rows.start.tz_convert(market_timezone(market)).tz_localize(None).normalize()
    edges = [0, *np.flatnonzero(days[1:] != days[:-1]) + 1, len(days)]
    least_mw, step_mw, unit_mw, direction_mw = np.zeros((4, *further_mw.shape))
    for first, last in pairwise(edges):
        terms = terms_on(market, days[first].date())
        least_mw[first:last] = [terms.sizes[product].min_mw for product in Product]
        step_mw[first:last] = [terms.sizes[product].step_mw for product in Product]
        unit_mw[first:last], direction_mw[first:last] = terms.unit.product_mw, terms.unit.direction_mw
    if fixed.any_size_from:
        is_free = np.outer(
            rows.start >= pd.Timestamp(fixed.any_size_from), [each in FRR_PRODUCTS for each in Product]
        )
        least_mw[is_free], step_mw[is_free] = 0, 0
    qualified_mw = [market.qualified_mw.of(each) if each in market.products else 0 for each in Product]
    steps: Floats = np.divide(further_mw, step_mw, out=np.zeros_like(step_mw), where=step_mw > 0)
    fcr_mw = rows.sold_mw * [each in FCR_PRODUCTS for each in Product]
    one_way_mw = np.maximum(fcr_mw @ SHARES_UP, fcr_mw @ SHARES_DOWN)
    yield "a bid is below the minimum", ((further_mw > _MW) & (further_mw < least_mw - _MW)).any(axis=1)
    yield "a bid is not in whole steps", (abs(steps - steps.round()) * step_mw > _MW).any(axis=1)
    counted_mw = np.where([each in market.products for each in Product], rows.sold_mw, further_mw)
    yield "more is sold than is qualified", (counted_mw > np.array(qualified_mw) + _MW).any(axis=1)
    yield "more is sold than one unit may", (fcr_mw > unit_mw + _MW).any(axis=1)
    yield "more is sold one way than one unit may", one_way_mw > direction_mw[:, 0] + _MW
