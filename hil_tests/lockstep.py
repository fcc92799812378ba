"""The real controller against the simulator through real sockets, on a simulated clock."""

from controller.links.site_link import open_link
from controller.service import control
from fcr_core.fieldbus.endpoint import FieldProtocol
from fcr_core.plan import Plan
from fcr_core.storage.journal.records import Journal
from plant_sim.server import serve_on_loopback
from plant_sim.simulator import Simulator

_ROUNDING_S = 1e-6


class LockstepClock:
    """Whenever the controller sleeps, the plant moves on by that much."""

    def __init__(self, simulator: Simulator, start_s: float) -> None:
        self._simulator, self._origin_s = simulator, start_s - simulator.elapsed_s

    def monotonic_s(self) -> float:
        return self._simulator.elapsed_s

    def utc_s(self) -> float:
        return self._origin_s + self._simulator.elapsed_s

    async def sleep_until(self, monotonic_s: float) -> None:
        self._simulator.advance_to(max(monotonic_s, self._simulator.elapsed_s))


async def run_lockstep(
    simulator: Simulator,
    plan: Plan,
    start_s: float,
    duration_s: float,
    protocol: FieldProtocol,
    journal: Journal,
) -> None:
    """Run the plan from `start_s`, UTC. The site's own devices are never contacted."""
    clock, end_s = LockstepClock(simulator, start_s), simulator.elapsed_s + duration_s - _ROUNDING_S
    async with serve_on_loopback(simulator, simulator.site, protocol) as site:
        # Simulated time stands still while a reply is awaited, so a busy computer must not count as a fault.
        link = open_link(site, is_sound=lambda device: simulator.link_fault(device) is None)
        await control(site, plan, link, journal, clock, lambda: simulator.elapsed_s > end_s)
