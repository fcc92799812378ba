"""The loads that the plant may run at in each interval, and what each is worth."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from fcr_core.inputs.trace import Floats
from fcr_core.site import Site
from fcr_core.times import HOUR_S
from scheduler.bidding.operating import (
    ROUNDING_MW,
    further_reserves,
    income_eur_per_h,
    production_kg_per_h,
    purchase_mw,
)
from scheduler.bidding.publication import Seconds, stamps
from scheduler.bidding.scenarios import PriceScenarios
from scheduler.limits import ReserveLimits, available_mw, reserve_limits
from scheduler.money import tariffs_eur_per_mwh
from scheduler.schedule import Schedule
from scheduler.situation import stack_counts

_LOAD_STEPS = 42


@dataclass(frozen=True)
class IntervalData:
    """What the choice of a load depends on. Arrays are by interval."""

    site: Site
    limits: ReserveLimits
    starts_s: Seconds
    ends_s: Seconds
    available_mw: Floats
    tariff_eur_per_mwh: Floats
    hydrogen_eur_per_kg: Floats
    spot_scenarios_eur: Floats
    """By interval and scenario, rising."""
    running: Floats
    idle: Floats
    """The shares of the stacks that run and that stay in standby, if the plant runs.
    The draft settles them."""

    @property
    def hours(self) -> Floats:
        return (self.ends_s - self.starts_s) / HOUR_S

    @property
    def standby_mw(self) -> Floats:
        return self.site.electrolyzer.standby_mw * (self.running + self.idle)

    @property
    def min_mw(self) -> Floats:
        return self.site.electrolyzer.min_mw * self.running + self.site.electrolyzer.standby_mw * self.idle

    @property
    def ramp_mw(self) -> Floats:
        """What the running stacks' ramps can deliver, by interval and product."""
        return np.outer(self.running, self.limits.ramp_mw)

    def production_kg_per_h(self, load_mw: Floats) -> Floats:
        """The first axis of the loads is the interval."""
        return production_kg_per_h(self.site, load_mw.T, self.running, self.idle).T

    def purchase_mw(self, load_mw: Floats) -> Floats:
        return purchase_mw(self.site, load_mw.T, self.running, self.idle).T


def interval_data(
    site: Site, day: date, scenarios: PriceScenarios, intervals: slice, schedule: Schedule
) -> IntervalData:
    on, standby = (each[intervals] / site.electrolyzer.stacks for each in stack_counts(schedule.table))
    starts_s, ends_s = scenarios.starts_s[intervals], scenarios.ends_s[intervals]
    return IntervalData(
        site,
        reserve_limits(site, day),
        starts_s,
        ends_s,
        available_mw(site, stamps(starts_s), stamps(ends_s)),
        tariffs_eur_per_mwh(site, stamps(starts_s)),
        schedule.hydrogen_eur_per_kg[intervals],
        scenarios.spot_eur[intervals, None] + scenarios.spot_errors_eur,
        np.select([on > 0, standby > 0], [on, standby], 1.0),
        standby * (on > 0),
    )


def load_range_mw(given: IntervalData, held_mw: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest running load that leave headroom for these reserves."""
    plant = given.site.electrolyzer
    max_mw = np.minimum(plant.max_mw * given.running + plant.standby_mw * given.idle, given.available_mw)
    return given.min_mw + held_mw @ given.limits.share_up, max_mw - held_mw @ given.limits.share_down


def load_options(
    given: IntervalData, held_mw: Floats, further_eur_per_mw: Floats, *also_mw: Floats
) -> tuple[Floats, Floats]:
    """Loads by interval, with standby first, and what each earns in an hour before its power is paid for.

    That is its hydrogen and the further reserves that it leaves headroom for, less tariffs. Loads that
    cannot deliver `held_mw` earn minus infinity.
    """
    plant = given.site.electrolyzer
    lowest_mw, highest_mw = (each[:, None] for each in load_range_mw(given, held_mw))
    step_mw, bid_step_mw = (plant.max_mw - plant.min_mw) / _LOAD_STEPS, max(given.limits.step_mw)
    if bid_step_mw:
        step_mw = np.ceil(step_mw / bid_step_mw - ROUNDING_MW) * bid_step_mw
    fixed_mw = np.array([*np.arange(plant.min_mw, plant.max_mw, step_mw), *(mw for mw, _ in plant.curve)])
    fixed_mw = np.outer(given.running, fixed_mw) + plant.standby_mw * given.idle[:, None]
    running_mw = np.column_stack([fixed_mw, (lowest_mw + highest_mw) / 2, *also_mw])
    running_mw = np.clip(running_mw, lowest_mw, highest_mw)
    further_mw = further_reserves(
        given.limits,
        held_mw,
        running_mw - lowest_mw,
        highest_mw - running_mw,
        further_eur_per_mw,
        given.ramp_mw - held_mw,
    )
    running_eur = (
        given.hydrogen_eur_per_kg[:, None] * given.production_kg_per_h(running_mw)
        + income_eur_per_h(further_mw, further_eur_per_mw)
        - given.tariff_eur_per_mwh[:, None] * given.purchase_mw(running_mw)
        - plant.wear_eur_per_stack_hour * plant.stacks * given.running[:, None]
    )
    can_idle = ~held_mw.any(axis=1) & (given.available_mw > 0)
    standby_eur = np.where(can_idle, -given.tariff_eur_per_mwh * given.standby_mw, -np.inf)
    running_eur = np.where(lowest_mw <= highest_mw + ROUNDING_MW, running_eur, -np.inf)
    load_mw = np.column_stack([given.standby_mw, running_mw])
    return load_mw, np.column_stack([standby_eur, running_eur])


def scenario_profits_eur(given: IntervalData, load_mw: Floats, gain_eur: Floats) -> Floats:
    """An hour's profit by interval, spot scenario and load."""
    return gain_eur[:, None] - given.spot_scenarios_eur[:, :, None] * given.purchase_mw(load_mw)[:, None]
