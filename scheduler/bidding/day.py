"""One delivery day of a draft, and what each load is worth in each of its rows."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from fcr_core.site.model import Site
from fcr_core.terms import Terms
from fcr_core.times import HOUR_S, from_epoch
from fcr_core.trace import Floats
from scheduler.bidding.course import RESERVE_COLUMNS
from scheduler.bidding.draft import Draft
from scheduler.bidding.operating import (
    ROUNDING_MW,
    further_reserves,
    income_eur_per_h,
    production_kg_per_h,
    purchase_mw,
    sized,
)
from scheduler.bidding.publication import Seconds, stamps
from scheduler.limits import ReserveLimits, available_mw, reserve_limits
from scheduler.money import tariffs_eur_per_mwh

_LOAD_STEPS = 42


@dataclass(frozen=True)
class Day:
    """Arrays are by row of the day, and then by product."""

    draft: Draft
    terms: Terms
    rows: slice
    """The day's place in the draft."""
    limits: ReserveLimits
    starts_s: Seconds
    ends_s: Seconds
    available_mw: Floats
    tariff_eur_per_mwh: Floats
    load_mw: Floats
    """The draft's baseline."""
    awarded_mw: Floats
    unsold_mw: Floats
    """What the draft would sell beyond the awards."""

    @property
    def site(self) -> Site:
        return self.draft.site

    @property
    def hours(self) -> Floats:
        return (self.ends_s - self.starts_s) / HOUR_S

    @property
    def spot_scenarios_eur(self) -> Floats:
        """By row and scenario, rising."""
        return self.draft.outlook.spot_eur[self.rows, None] + self.draft.outlook.spot_errors_eur

    def span(self, row: int) -> tuple[datetime, datetime]:
        return from_epoch(int(self.starts_s[row])), from_epoch(int(self.ends_s[row]))


def day_of(draft: Draft, terms: Terms) -> Day:
    outlook, table, limits = draft.outlook, draft.course.table, reserve_limits(draft.site, terms.day)
    rows = slice(
        *np.searchsorted(outlook.starts_s, [terms.start.timestamp(), terms.end.timestamp()]).tolist()
    )
    starts, ends = stamps(outlook.starts_s[rows]), stamps(outlook.ends_s[rows])
    spare_mw = table[RESERVE_COLUMNS].to_numpy(float)[rows] - draft.awarded_mw[rows]
    return Day(
        draft,
        terms,
        rows,
        limits,
        outlook.starts_s[rows],
        outlook.ends_s[rows],
        available_mw(draft.site, starts, ends),
        tariffs_eur_per_mwh(draft.site, starts),
        table["baseline_mw"].to_numpy(float)[rows],
        draft.awarded_mw[rows],
        np.column_stack([sized(mw, limits, product) for product, mw in enumerate(spare_mw.T)]),
    )


def load_range_mw(day: Day, held_mw: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest running load that leave room for these reserves."""
    normal, up, down = held_mw.T
    return day.site.electrolyzer.min_mw + normal + up, day.available_mw - normal - down


def load_options(day: Day, held_mw: Floats, further_eur_per_mw: Floats) -> tuple[Floats, Floats]:
    """Loads by row, with standby first, and what each earns in an hour before its power is paid for.

    That is its hydrogen and the further reserves that it leaves room for, less tariffs. Loads that
    cannot deliver `held_mw` earn minus infinity.
    """
    site, plant = day.site, day.site.electrolyzer
    lowest_mw, highest_mw = (each[:, None] for each in load_range_mw(day, held_mw))
    step_mw, bid_step_mw = (plant.max_mw - plant.min_mw) / _LOAD_STEPS, max(day.limits.step_mw)
    if bid_step_mw:
        step_mw = np.ceil(step_mw / bid_step_mw - ROUNDING_MW) * bid_step_mw
    fixed_mw = np.array([*np.arange(plant.min_mw, plant.max_mw, step_mw), *(mw for mw, _ in plant.curve)])
    own_mw = np.column_stack([(lowest_mw + highest_mw) / 2, day.load_mw])
    running_mw = np.clip(np.hstack([np.tile(fixed_mw, (len(own_mw), 1)), own_mw]), lowest_mw, highest_mw)
    further_mw = further_reserves(
        day.limits, held_mw, running_mw - lowest_mw, highest_mw - running_mw, further_eur_per_mw
    )
    running_eur = (
        day.draft.course.hydrogen_eur_per_kg[day.rows, None] * production_kg_per_h(site, running_mw)
        + income_eur_per_h(further_mw, further_eur_per_mw)
        - day.tariff_eur_per_mwh[:, None] * purchase_mw(site, running_mw)
    )
    can_idle = ~held_mw.any(axis=1) & (day.available_mw > 0)
    standby_eur = np.where(can_idle, -day.tariff_eur_per_mwh * plant.standby_mw, -np.inf)
    running_eur = np.where(lowest_mw <= highest_mw + ROUNDING_MW, running_eur, -np.inf)
    load_mw = np.column_stack([np.full(len(own_mw), plant.standby_mw), running_mw])
    return load_mw, np.column_stack([standby_eur, running_eur])


def scenario_profits_eur(day: Day, load_mw: Floats, gain_eur: Floats) -> Floats:
    """An hour's profit by row, spot scenario and load."""
    return gain_eur[:, None] - day.spot_scenarios_eur[:, :, None] * purchase_mw(day.site, load_mw)[:, None]
