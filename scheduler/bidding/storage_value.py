"""What hydrogen in the tank is worth, learned from the prices of the past year.

At a given value of hydrogen the plant would have made so much in that year. An empty tank takes the
value at which it makes well above the contract, and a full one the value at which it makes a little
less. So the tank fills while power is cheap and is drawn on while it is dear.
"""

import math
from datetime import date, datetime
from itertools import count, pairwise

import numpy as np

from fcr_core.inputs.trace import Floats
from fcr_core.site import Site
from scheduler.bidding.operating import (
    best_reserves,
    envelope,
    income_eur_per_h,
    production_kg_per_h,
    purchase_mw,
)
from scheduler.bidding.publication import PriceRows, stamps
from scheduler.contract import contract_periods, mean_offtake_kg_per_h
from scheduler.limits import reserve_limits
from scheduler.money import tariffs_eur_per_mwh
from scheduler.situation import StorageValue

WEEK_HOURS = 168
_YEAR_HOURS = 8760

# Production as a multiple of the contract. Tuned on DK2 in 2022 to 2024.
_PACE_WHEN_EMPTY = 1.5
_PACE_WHEN_FULL = 0.9
_USEFUL_WEEKS = 8
_RESERVES_EARNED = 0.85
# A shade under the price, so that what the contract does not need is sold.
_SOLD = 0.99
_TIERS = 12
_SAMPLE_ROWS = 1000


def contract_kg_per_h(site: Site) -> float:
    return site.hydrogen.weekly_min_kg / WEEK_HOURS + site.hydrogen.daily_min_kg / 24


def kept_for_contract(site: Site, start: datetime, end: datetime) -> list[StorageValue]:
    """What the contract owes from `start` to `end`, worth a shade over its price so that it is not sold."""
    owed_kg = sum(period.owed_kg for period in contract_periods(site, start, end))
    return [StorageValue(owed_kg, site.hydrogen.price_eur_per_kg / _SOLD)]


def storage_values(
    site: Site, past: PriceRows, day: date, hours_left: float = math.inf
) -> list[StorageValue]:
    """The tank in tiers from the bottom, each worth no more than the one below.

    If trading ends after `hours_left`, what the contract will not need by then is worth only its price.
    A stock insures against dear spells, and prices wander with the square root of time. So in the last year:

        pace ≤ (1 + (pace when empty - 1) · √(time left / a year)) · (1 - level / still owed)
    """
    hydrogen = site.hydrogen
    if not hydrogen.storage_max_kg:
        return []
    values_eur, supply_kg_per_h = _supply_curve(site, past, day)
    useful_kg = min(hydrogen.storage_max_kg, _USEFUL_WEEKS * WEEK_HOURS * contract_kg_per_h(site))
    useful_kg = useful_kg or hydrogen.storage_max_kg
    owed_kg = contract_kg_per_h(site) * hours_left if contract_kg_per_h(site) else 0.0
    edges_kg = np.unique(
        [*np.linspace(0, min(useful_kg, owed_kg or useful_kg), _TIERS + 1), hydrogen.storage_max_kg]
    )

    def value_at(kg_per_h: float) -> float:
        return float(np.interp(min(kg_per_h, 0.98 * supply_kg_per_h[-1]), supply_kg_per_h, values_eur))

    closing_pace = 1 + (_PACE_WHEN_EMPTY - 1) * math.sqrt(min(hours_left / _YEAR_HOURS, 1))
    tiers, offtake_kg_per_h = [], mean_offtake_kg_per_h(site)
    for low_kg, high_kg in pairwise(edges_kg):
        pace = _PACE_WHEN_EMPTY + (_PACE_WHEN_FULL - _PACE_WHEN_EMPTY) * (low_kg + high_kg) / 2 / useful_kg
        eur_per_kg = _SOLD * hydrogen.price_eur_per_kg
        if offtake_kg_per_h < supply_kg_per_h[-1]:
            eur_per_kg = min(eur_per_kg, value_at(pace * offtake_kg_per_h))
        if low_kg < min(useful_kg, owed_kg):
            pace = min(pace, closing_pace * (1 - (low_kg + high_kg) / 2 / owed_kg))
            eur_per_kg = max(eur_per_kg, value_at(pace * contract_kg_per_h(site)))
        tiers.append(StorageValue(float(high_kg - low_kg), max(eur_per_kg, 0.0)))
    return tiers


def _supply_curve(site: Site, past: PriceRows, day: date) -> tuple[Floats, Floats]:
    """Values of hydrogen, rising, and the mean production that each would have called forth."""
    given = np.flatnonzero(~np.isnan(past.eur[:, 0]))
    # A stride that shares no factor with the day meets every time of day.
    stride = next(each for each in count(len(given) // _SAMPLE_ROWS + 1) if each % 2 and each % 3)
    sample = given[::stride]
    plant, limits, prices = site.electrolyzer, reserve_limits(site, day), past.eur[sample]
    share = (past.ends_s - past.starts_s)[sample] / (past.ends_s - past.starts_s)[sample].sum()
    running_mw = [*(mw for mw, _ in plant.curve), (plant.min_mw + plant.max_mw) / 2]
    # An idle plant is off for long spells and in standby for short ones.
    load_mw = np.array([[plant.standby_mw / 2, *running_mw]])
    running = load_mw >= plant.min_mw
    reserve_eur = _RESERVES_EARNED * np.nan_to_num(prices[:, 1:])
    most_mw = np.broadcast_to(np.minimum(limits.max_mw, limits.ramp_mw), reserve_eur.shape)
    up_mw, down_mw = running * (load_mw - plant.min_mw), running * (plant.max_mw - load_mw)
    income_eur = income_eur_per_h(best_reserves(up_mw, down_mw, reserve_eur, most_mw, limits), reserve_eur)
    power_eur = prices[:, 0] + tariffs_eur_per_mwh(site, stamps(past.starts_s[sample]))
    gain_eur = income_eur - power_eur[:, None] * purchase_mw(site, load_mw)
    gain_eur -= plant.wear_eur_per_stack_hour * plant.stacks * running
    steps = list(envelope(np.broadcast_to(production_kg_per_h(site, load_mw), gain_eur.shape), gain_eur))[1:]
    if not steps:
        return np.zeros(1), np.zeros(1)
    added, slope = (np.array(each) for each in zip(*steps, strict=True))
    added_kg_per_h, cost_eur = (added * share)[added > 0], -slope[added > 0]
    order = cost_eur.argsort()
    return cost_eur[order], added_kg_per_h[order].cumsum()
