"""What the operator's holds do to the tank, and so to the hours that are sold after them.

The controller runs at a hold's load until the tank is full, and from then on makes only what leaves it. No
plan can change that. Around the holds, the forecast has the plant make the least that its sales need and the
off-taker draw all that it can, which is what a plan does to save a sale. So it depends on no plan, and what
it loses cannot be saved by one.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from fcr_core.plan import Interval, PlannedState, stacks_in
from fcr_core.products import NO_RESERVES, Reserves, largest
from fcr_core.site import Site
from fcr_core.storage.instructions import Instruction, Kind, deliverable, highest_for_reserves_mw
from fcr_core.times import HOUR, from_epoch
from scheduler.bidding.position import hours_between
from scheduler.contract import offtake_kg
from scheduler.trading.result import hour_of

_REACH = timedelta(days=31)
_ROUNDING_KG = 1e-3


@dataclass
class TankForecast:
    full_at: dict[Instruction, datetime] = field(default_factory=dict)
    """For each hold that fills the tank, by when it has."""
    held_mw: dict[datetime, float] = field(default_factory=dict)
    """By hour, the mean load of a hold that a full tank cuts short. 0 if that is too little to run on."""
    lost: dict[Instruction, dict[datetime, Reserves]] = field(default_factory=dict)
    """By the last hold before them and by hour, the sales that have no room left for their hydrogen."""


def production_kg_per_h(site: Site, load_mw: float) -> float:
    """Below the curve fewer stacks run, each at its minimum load."""
    loads_mw, kg_per_h = zip((0.0, 0.0), *site.electrolyzer.curve, strict=True)
    return float(np.interp(load_mw, loads_mw, kg_per_h)) if load_mw >= site.electrolyzer.lowest_mw else 0.0


def _load_mw(site: Site, made_kg_per_h: float) -> float:
    loads_mw, kg_per_h = zip((0.0, 0.0), *site.electrolyzer.curve, strict=True)
    load_mw = float(np.interp(made_kg_per_h, kg_per_h, loads_mw))
    return load_mw if load_mw >= site.electrolyzer.lowest_mw else 0.0


def least_load_mw(site: Site, hour: datetime, sold: Reserves) -> float:
    """The lowest baseline that holds these reserves."""
    if not any(sold):
        return 0.0
    plant, up_mw = site.electrolyzer, site.market.driven(sold).up_mw
    on, _ = stacks_in(Interval(hour, hour + HOUR, PlannedState.ON, plant.lowest_mw + up_mw, sold), site)
    return plant.load_range_mw(on, 0)[0] + up_mw


def held_spans(
    instructions: Sequence[Instruction], start: datetime, end: datetime
) -> Iterator[tuple[datetime, datetime, Instruction | None, float]]:
    """The span, cut at each hour and instruction. A part has its hold, if any, and the load of that."""
    edges = {from_epoch(edge.timestamp()) for each in instructions for edge in (each.start, each.end)}
    edges |= {start, end, *hours_between(hour_of(start), end)}
    for begins, ends in pairwise(sorted(each for each in edges if start <= each <= end)):
        active = [each for each in instructions if each.start < ends and each.end > begins]
        hold = next((each for each in reversed(active) if each.kind is Kind.HOLD), None)
        limits_mw = (each.mw for each in active if each.kind is Kind.OUTAGE)
        yield begins, ends, hold, min([hold.mw, *limits_mw]) if hold else 0.0


def fills_tank(site: Site, instruction: Instruction, since: datetime) -> bool:
    """Whether it is a hold that may still add to the tank."""
    is_running = instruction.kind is Kind.HOLD and not instruction.stops(site)
    return is_running and instruction.end > since and site.hydrogen.storage_max_kg > 0


def forecast_tank(
    site: Site,
    instructions: Sequence[Instruction],
    sold: Mapping[datetime, Reserves],
    start: datetime,
    storage_kg: float,
) -> TankForecast:
    """From a tank that holds so much at `start`. It leaves out what is lost without the holds too."""
    ahead = [each for each in instructions if each.end > start - _REACH and each.start < start + _REACH]
    ends = [each.end for each in ahead if fills_tank(site, each, start)]
    if not ends:
        return TankForecast()
    end = min(max([*ends, *(hour + HOUR for hour in sold)]), start + _REACH)
    forecast, lost, causes = _course(site, ahead, sold, start, end, storage_kg)
    others = [each for each in ahead if each.kind is not Kind.HOLD]
    anyway = _course(site, others, sold, start, end, storage_kg)[1] if lost else {}
    for hour, reserves in lost.items():
        if hour in causes and any(reserves.less(anyway.get(hour, NO_RESERVES))):
            forecast.lost.setdefault(causes[hour], {})[hour] = reserves
    return forecast


def _course(
    site: Site,
    instructions: Sequence[Instruction],
    sold: Mapping[datetime, Reserves],
    start: datetime,
    end: datetime,
    storage_kg: float,
) -> tuple[TankForecast, dict[datetime, Reserves], dict[datetime, Instruction]]:
    """The holds' own course. Then by hour, what the tank takes from the sales, and the last hold before."""
    forecast, lost, causes = TankForecast(), dict[datetime, Reserves](), dict[datetime, Instruction]()
    last: Instruction | None = None
    spans, size_kg = list(held_spans(instructions, start, end)), site.hydrogen.storage_max_kg
    edges_s = [start.timestamp(), *(ends.timestamp() for _, ends, _, _ in spans)]
    drawn = offtake_kg(site, edges_s[:-1], edges_s[1:]).tolist()
    for (begins, ends, hold, load_mw), drawn_kg in zip(spans, drawn, strict=True):
        hour, hours, room_kg = hour_of(begins), (ends - begins) / HOUR, max(size_kg - storage_kg, 0.0)
        allowed_mw = _load_mw(site, (room_kg + drawn_kg) / hours)
        if hold and load_mw:
            last, gained_kg = hold, production_kg_per_h(site, load_mw) * hours - drawn_kg
            if gained_kg > room_kg + _ROUNDING_KG:
                forecast.full_at.setdefault(hold, begins + (ends - begins) * (room_kg / gained_kg))
                forecast.held_mw[hour] = allowed_mw
        elif not hold and hour in sold:
            highest_mw = highest_for_reserves_mw(site, instructions, begins.timestamp(), ends.timestamp())
            owed = deliverable(sold[hour], site, highest_mw)
            # A tank that is already full leaves no room above the baseline either.
            if room_kg <= _ROUNDING_KG or least_load_mw(site, hour, owed) > allowed_mw:
                kept = deliverable(owed, site, allowed_mw)
                if any(owed.less(kept)):
                    lost[hour] = largest([sold[hour].less(kept), lost.get(hour, NO_RESERVES)])
                    causes |= {hour: last} if last else {}
                owed = kept
            load_mw = least_load_mw(site, hour, owed)
        made_kg = production_kg_per_h(site, load_mw) * hours
        storage_kg = min(max(storage_kg + made_kg - drawn_kg, 0.0), size_kg)
    return forecast, lost, causes
