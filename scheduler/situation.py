"""What a plan starts from, and what it is already bound by."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcr_core.inputs.plan_file import STACK_COLUMNS
from fcr_core.inputs.trace import Floats
from fcr_core.plan import PlannedState
from fcr_core.products import Product, Reserves
from fcr_core.site import Site
from scheduler.contract import offtake_share, period_around
from scheduler.limits import available_mw


@dataclass(frozen=True)
class StartingState:
    """The plant as the plan's first row starts. The default is a warm plant and an empty tank."""

    state: PlannedState = PlannedState.STANDBY
    storage_kg: float = 0.0
    delivered_kg: float | None = None
    """Delivered so far in the contract period. If that is not known, the rest of it owes its share."""
    ready_in_minutes: float | None = None
    """How soon what is off can run, where its warm-up has begun or can still begin before the first row.
    By default the whole start-up time."""
    awake_in_minutes: float = 0.0
    """How soon a plant in standby can run."""
    stacks_warm: int | None = None
    """How many stacks of a warm plant are on or in standby. By default all."""
    above_minimum_mw: float | None = None
    """How far the baseline of a running plant is above its minimum load, if that is known."""
    spare_mw: tuple[float, float] = (0.0, 0.0)
    """The headroom below and above the baseline that was left unsold just before. An mFRR order for the
    first hour begins its ramp there."""

    def warm_stacks(self, site: Site) -> int:
        if self.state == PlannedState.OFF:
            return 0
        return min(self.stacks_warm or site.electrolyzer.stacks, site.electrolyzer.stacks)

    def minutes_until_ready(self, site: Site) -> float:
        """How soon a stack that is off can run."""
        if self.warm_stacks(site) == site.electrolyzer.stacks:
            return 0.0
        return (
            site.electrolyzer.cold_start_minutes if self.ready_in_minutes is None else self.ready_in_minutes
        )


@dataclass(frozen=True)
class Commitments:
    """What the markets have settled. Of times outside the plan, only the adjoining hours' awards count."""

    reserves: Mapping[datetime, Reserves] = field(default_factory=dict)
    """Awarded capacity, by the start of its hour."""
    closed_hours: Collection[datetime] = ()
    """The starts of the hours in which nothing can be sold beyond the awards."""
    purchases_mw: Mapping[datetime, float] = field(default_factory=dict)
    """Bought power, compressor included, by the start of its interval. Other intervals buy freely."""
    held_mw: Mapping[datetime, float] = field(default_factory=dict)
    """The least baseline, by the start of its hour. With a derating to the same load, that fixes it."""
    closed_until: Mapping[Product, datetime] = field(default_factory=dict)
    """For a product whose gate closes before the others': from when more of it can be sold."""
    any_size_from: datetime | None = None
    """From when the plan only looks ahead, and nothing of it is bid. aFRR and mFRR then come in any quantity,
    since whole megawatts there would take most of the search's time."""


class StorageValue(NamedTuple):
    """What so many kilograms are worth, if they are in the tank when the plan ends."""

    kg: float
    eur_per_kg: float


WARM_AND_EMPTY = StartingState()
UNCOMMITTED = Commitments()


def state_after(site: Site, table: pd.DataFrame, start: StartingState = WARM_AND_EMPTY) -> StartingState:
    """Where the plant stands after these rows of a plan, if it stood at `start` before them."""
    begins, ends = table["start"].iloc[0], table["end"].iloc[-1]
    on, standby = (int(each[-1]) for each in stack_counts(table))
    last, (lowest_mw, highest_mw) = table.iloc[-1], site.electrolyzer.load_range_mw(on, standby)
    above_mw = float(last["baseline_mw"]) - lowest_mw
    held = site.market.driven(Reserves(*(float(last.get(f"{product}_mw", 0.0)) for product in Product)))
    allowed_mw = available_mw(site, pd.DatetimeIndex([last["start"]]), pd.DatetimeIndex([ends]))[0]
    below_top_mw = float(min(highest_mw, allowed_mw) - last["baseline_mw"])
    return StartingState(
        PlannedState(table["state"].iloc[-1]),
        float(table["storage_kg"].iloc[-1]),
        _delivered_kg(site, table, start, begins, ends),
        _ready_in_minutes(site, table, start, begins, ends),
        stacks_warm=on + standby,
        above_minimum_mw=max(above_mw, 0.0),
        spare_mw=(max(above_mw - held.up_mw, 0.0), max(below_top_mw - held.down_mw, 0.0)),
    )


def stack_counts(table: pd.DataFrame) -> tuple[Floats, Floats]:
    """How many stacks run in each row of a plan, and how many are in standby."""
    on, standby = (
        np.asarray(table[column] if column in table else table["state"] == state, float)
        for column, state in zip(STACK_COLUMNS, (PlannedState.ON, PlannedState.STANDBY), strict=True)
    )
    return on, standby


def _delivered_kg(
    site: Site, table: pd.DataFrame, start: StartingState, begins: datetime, ends: datetime
) -> float:
    opens, closes = period_around(site, ends)
    delivered_kg = float(table["delivered_kg"][table["start"] >= opens].sum())
    if opens >= begins:
        return delivered_kg
    share_before_kg = site.hydrogen.period_min_kg * offtake_share(site, (opens, begins), (opens, closes))
    return delivered_kg + (share_before_kg if start.delivered_kg is None else start.delivered_kg)


def _ready_in_minutes(
    site: Site, table: pd.DataFrame, start: StartingState, begins: datetime, ends: datetime
) -> float | None:
    if table["state"].iloc[-1] != PlannedState.OFF:
        return 0.0
    warm_until = table["end"][table["state"] != PlannedState.OFF]
    needed = site.electrolyzer.cold_start_minutes
    if warm_until.empty and start.state is PlannedState.OFF and start.ready_in_minutes is not None:
        needed = start.ready_in_minutes
    off_since: datetime = begins if warm_until.empty else warm_until.iloc[-1]
    return max(needed - (ends - off_since) / timedelta(minutes=1), 0.0)
