"""Seeded random plants, prices and commitments."""

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import PRICE_COLUMNS, SPOT
from fcr_core.plan import PlannedState
from fcr_core.products import FCR_PRODUCTS, Reserves
from fcr_core.site import load_site, with_keys
from scheduler.planning import make_plan
from scheduler.situation import Commitments, StartingState

MONDAY = pd.Timestamp("2025-01-06", tz="Europe/Copenhagen").tz_convert("UTC")


def flat_prices(starts, spot=50.0, fcr_n=0.0, up=0.0, down=0.0, **frr):
    columns = dict(zip(PRICE_COLUMNS, (spot, *Reserves(fcr_n, up, down, **frr)), strict=True))
    return pd.DataFrame(columns, index=pd.DatetimeIndex(starts, name="start").tz_convert("UTC"), dtype=float)


def rows_from(start=MONDAY, hours=0, quarters=0):
    """So many hours, and then so many quarter hours."""
    hourly = pd.date_range(start, periods=hours, freq="h")
    return hourly.append(pd.date_range(start + pd.Timedelta(hours=hours), periods=quarters, freq="15min"))


def random_prices(random, starts):
    hour = pd.factorize(starts.floor("h"))[0]
    count = hour[-1] + 1
    spot = (
        random.uniform(0, 150)
        + np.cumsum(random.normal(0, 35, count))[hour]
        + random.normal(0, 25, len(hour))
    )
    reserves = (
        random.lognormal(random.uniform(1, 4), 0.9, count) * (random.random(count) > 0.1)
        for _ in FCR_PRODUCTS
    )
    return flat_prices(starts, spot, *(each[hour] for each in reserves)).round(2)


def random_plant(random, max_mw=10.0, concave=True):
    """Keys for a plant with two to four segments, and its fastest production."""
    loads = np.sort(random.choice(np.arange(100, 1000, 7), random.integers(2, 5), replace=False))
    loads = np.append(loads, 1000) * max_mw / 1000
    slopes = random.uniform(8, 26, len(loads) - 1)
    slopes = np.sort(slopes)[:: -1 if concave else 1]
    rates = (loads[0] * random.uniform(12, 20) + np.append(0, np.cumsum(slopes * np.diff(loads)))).round(4)
    keys = {
        "electrolyzer.curve": np.column_stack([loads, rates]).tolist(),
        "electrolyzer.standby_mw": round(loads[0] * random.uniform(0, 0.5), 4),
        "electrolyzer.startup_cost_eur": float(random.choice([0, 10, 100]) * max_mw),
        "hydrogen.price_eur_per_kg": round(random.uniform(1, 6), 2),
    }
    return keys, float(rates[-1])


def real_plant_case(seed, most_hours=7, stacked=False):
    """A site, prices, a starting state and commitments that use a random part of all that a plan knows."""
    random = np.random.default_rng(seed)

    def sometimes(share=0.3):
        return random.random() < share

    hours = int(random.integers(2, most_hours))
    by_quarter = int(random.integers(1, hours + 1)) if sometimes(0.5) else 0
    first = MONDAY - pd.Timedelta(hours=int(random.integers(0, hours)))
    starts = rows_from(first, hours - by_quarter, 4 * by_quarter)
    prices = random_prices(random, starts[int(by_quarter == hours and random.integers(3)) :])
    if sometimes(0.15):
        prices[SPOT] -= 400
    keys, rate = random_plant(random, float(random.choice([1.0, 10.0, 10.0, 180.0])), sometimes(0.6))
    max_mw = keys["electrolyzer.curve"][-1][0]
    keys |= {
        "market.bid_step_mw": float(random.choice([0, 0.1, 0.1, 0.5])),
        "market.min_bid_mw": float(random.choice([0, 0.1, 0.25, 1])),
        "electrolyzer.startup_minutes": float(random.choice([0, 20, 20, 100])),
        "hydrogen.weekly_min_kg": 0,
        "hydrogen.daily_min_kg": round(24 * rate * random.uniform(0, 0.8)),
        "hydrogen.storage_max_kg": round(rate * random.choice([0.5, 3, 400])),
        "hydrogen.delivery_max_kg_per_h": round(rate * random.choice([0.75, 1.1, 1.1])),
        "hydrogen.activation_room_hours": float(random.choice([0, 2])),
    }
    keys |= {
        f"market.qualified_mw.{each}": round(random.uniform(0, max_mw / 2), 2)
        for each in FCR_PRODUCTS
        if sometimes()
    }
    keys["electrolyzer.ramp_mw_per_s"] = 0.2 * max_mw
    if stacked:
        keys |= {
            "electrolyzer.stacks": int(random.choice([1, 2, 3])),
            "electrolyzer.wear_eur_per_stack_hour": float(random.choice([0, 3 * max_mw])),
            "electrolyzer.ramp_mw_per_s": float(random.choice([0.2, 0.03, 0.004])) * max_mw,
            "electrolyzer.ramp_down_mw_per_s": float(random.choice([0.2, 0.03, 0.004])) * max_mw,
            "electrolyzer.wake_s": float(random.choice([0, 700])),
            "market.reduction_factor": {each.value: float(random.choice([1, 0.9])) for each in FCR_PRODUCTS},
        }
    if sometimes():
        begins = (first + pd.Timedelta(minutes=int(random.integers(0, 60 * hours)))).to_pydatetime()
        window = {"start": begins, "end": begins + pd.Timedelta(minutes=int(random.integers(10, 150)))}
        keys["electrolyzer.outages"] = [window | {"max_mw": float(random.choice([0, 0.08, 0.73]) * max_mw)}]
    site = with_keys(load_site("fi" if sometimes(0.2) else "dk2"), keys)
    level_kg = site.hydrogen.storage_max_kg * float(random.choice([0, 0, random.random(), 1]))
    start = StartingState(PlannedState(random.choice(["on", "standby", "off"])), level_kg)
    return (
        site,
        prices,
        start,
        _random_commitments(random, site, prices, start) if sometimes(0.5) else Commitments(),
    )


def _random_commitments(random, site, prices, start):
    """Part of a plan that was made for other prices."""
    earlier = make_plan(
        site, random_prices(random, prices.index), start, tolerance_eur_per_mw_and_day=30
    ).table.set_index("start")
    hours = earlier.groupby(earlier.index.floor("h")).first()[[f"{product}_mw" for product in FCR_PRODUCTS]]
    # Rounded up, an award that just fills the tank's room would be impossible by a millionth.
    hours = np.floor(hours * 1e4 + 1e-6) / 1e4
    return Commitments(
        {
            hour: Reserves(*(row[f"{product}_mw"] * (random.random() < 0.7) for product in FCR_PRODUCTS))
            for hour, row in hours.iterrows()
            if random.random() < 0.6
        },
        [hour for hour in hours.index if random.random() < 0.3],
        earlier["purchase_mw"].iloc[: random.integers(len(earlier) + 1)].to_dict(),
    )
