"""Fault drills: each brings one fault upon the simulator, and asserts the outcomes that are expected."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fcr_core.fieldbus.wiring import commanded_stacks, mapped_points
from fcr_core.products import Product
from fcr_core.site import Site, with_keys
from hil_tests.drills import links, plant, signals
from hil_tests.drills.exercise import DrillProtocol, Exercise, Outcomes
from plant_sim.link_faults import LinkFault
from plant_sim.scenario import PlantFault, SignalFault

__all__ = ["DRILLS", "DrillResult", "drills_for", "run_drill"]

# Outcomes are read off exact loads, and a long warm-up would only make the trip's drill long.
_IDEAL_METERS = dict.fromkeys(
    (
        "frequency_noise_hz",
        "frequency_resolution_hz",
        "power_noise_mw",
        "power_resolution_mw",
        "meter_update_s",
    ),
    0,
)
_LONGEST_STARTUP_MINUTES = 0.25


class Drill(NamedTuple):
    carry_out: Callable[[Exercise], Outcomes]
    needs: tuple[str, ...] = ()
    """The points that the site must have mapped, `link` for a real protocol, `tank` for a tank, and
    `one_unit` for a PLC that shares the load itself."""
    spares: int = 0


class DrillResult(NamedTuple):
    name: str
    expected: str
    passed: bool
    seen: str


_LINK, _STANDBY = ("link",), ("standby_frequency_hz",)
_WATCHED_LINK = ("link", "fallback_mw", "controller_heartbeat")

DRILLS = {
    "plc_absent": Drill(partial(links.outage, kind=LinkFault.CLOSED, at_s=0.0), _LINK),
    "link_closed": Drill(partial(links.outage, kind=LinkFault.CLOSED), _WATCHED_LINK),
    "link_silent": Drill(partial(links.outage, kind=LinkFault.SILENT), _WATCHED_LINK),
    "server_restart": Drill(partial(links.outage, kind=LinkFault.RESTART), _WATCHED_LINK),
    "plc_halt": Drill(partial(links.outage, kind=PlantFault.HALT), (*_WATCHED_LINK, "plant_heartbeat")),
    "late_reply": Drill(partial(links.bad_reply, kind=LinkFault.LATE), _LINK),
    "short_reply": Drill(partial(links.bad_reply, kind=LinkFault.SHORT), _LINK),
    "exception_reply": Drill(partial(links.bad_reply, kind=LinkFault.EXCEPTION), _LINK),
    "frequency_nan": Drill(partial(signals.lost_frequency, kind=SignalFault.NAN)),
    "frequency_implausible": Drill(partial(signals.lost_frequency, kind=SignalFault.WRONG, hz=0.0)),
    "frequency_bad_quality": Drill(partial(signals.lost_frequency, kind=SignalFault.BAD_QUALITY)),
    "frequency_frozen": Drill(partial(signals.lost_frequency, kind=SignalFault.FROZEN)),
    "standby_for_nan": Drill(partial(signals.standby_takes_over, kind=SignalFault.NAN), _STANDBY),
    "standby_for_frozen": Drill(partial(signals.standby_takes_over, kind=SignalFault.FROZEN), _STANDBY),
    "spike": Drill(signals.spike),
    "fast_fall": Drill(signals.fast_fall),
    "plant_stuck": Drill(plant.stuck, ("power_mw",)),
    "plant_trip": Drill(plant.trip, ("state", "state_command")),
    "local_mode": Drill(plant.local_mode, ("remote", "power_mw")),
    "derating": Drill(plant.derating, ("available_mw",)),
    "full_tank": Drill(plant.full_tank, ("tank", "storage_kg")),
    "raised_minimum": Drill(plant.raised_minimum, ("minimum_mw", "one_unit")),
    "stop_ignored": Drill(plant.stop_ignored, ("state_command", "power_mw")),
    "one_bad_read": Drill(plant.one_bad_read, ("available_mw",)),
    "stack_trip": Drill(plant.stack_trip, ("stack2_state",), spares=1),
    "stack_derating": Drill(plant.stack_derating, ("stack2_available_mw",), spares=1),
    "plan_runs_out": Drill(plant.plan_runs_out, ("state_command",)),
}


def drills_for(site: Site, protocol: DrillProtocol) -> list[str]:
    """The drills that make sense with this site's points, over this protocol."""
    has = set(mapped_points(site))
    if protocol != "direct":
        has.add("link")
    if site.hydrogen.storage_max_kg:
        has.add("tank")
    if not commanded_stacks(site):
        has.add("one_unit")
    return [name for name, drill in DRILLS.items() if has.issuperset(drill.needs)]


def run_drill(site: Site, name: str, protocol: DrillProtocol) -> DrillResult:
    """Always on the simulator and in simulated time. The site's own devices are never contacted."""
    startup_minutes = min(site.electrolyzer.startup_minutes, _LONGEST_STARTUP_MINUTES)
    exact = {"simulator": _IDEAL_METERS | {"gain": 1, "offset_mw": 0}, "control.feedback": False}
    factors = {"market.reduction_factor": {product.value: 1 for product in Product}}
    site = with_keys(site, exact | factors | {"electrolyzer.startup_minutes": startup_minutes})
    outcomes = DRILLS[name].carry_out(Exercise(site, protocol, DRILLS[name].spares))
    missed = [outcome for outcome, came_about in outcomes.items() if not came_about]
    seen = f"not so: {'; '.join(missed)}" if missed else "as expected"
    return DrillResult(name, "; ".join(outcomes), not missed, seen)
