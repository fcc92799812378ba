"""The real controller against the simulator through real sockets, on a simulated clock."""

from controller.links.connect import open_link
from controller.service import control
from fcr_core.endpoint import FieldProtocol, loopback_url
from fcr_core.journal.records import Journal
from fcr_core.plan import Plan
from fcr_core.site.load import with_keys
from plant_sim.server import serve
from plant_sim.simulator import Simulator

# Simulated time stands still while a reply is awaited, so a busy computer must not count as a fault.
_PATIENT_TIMEOUT_S = 30


class LockstepClock:
    """Whenever the controller sleeps, the plant moves on by that much."""

    def __init__(self, simulator: Simulator, start_s: float) -> None:
        self._simulator, self._origin_s = simulator, start_s - simulator.elapsed_s

    def monotonic_s(self) -> float:
        return self._simulator.elapsed_s

    def utc_s(self) -> float:
        return self._origin_s + self._simulator.elapsed_s

    async def sleep_until(self, monotonic_s: float) -> None:
        self._simulator.advance_to(monotonic_s)


async def run_lockstep(
    simulator: Simulator,
    plan: Plan,
    start_s: float,
    duration_s: float,
    protocol: FieldProtocol,
    journal: Journal,
) -> None:
    """Run the plan from `start_s`, UTC. The site's own PLC is never contacted."""
    site = with_keys(simulator.site, {"plc.url": loopback_url(protocol), "plc.timeout_s": _PATIENT_TIMEOUT_S})
    async with serve(simulator, site.plc) as port:
        site = with_keys(site, {"plc.url": loopback_url(protocol, port)})
        end_s = simulator.elapsed_s + duration_s - 1e-6
        clock = LockstepClock(simulator, start_s)
        await control(site, plan, open_link(site), journal, clock, lambda: simulator.elapsed_s > end_s)
