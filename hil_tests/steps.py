"""The step tests: a full activation at once, against the 5, 30 and 150 s limits."""

from datetime import UTC, datetime, timedelta

from compliance.steps import StepResult, judge_step
from fcr_core.endpoint import FieldProtocol
from fcr_core.journal.memory import MemoryJournal
from fcr_core.plan import Interval, Plan, PlannedState
from fcr_core.products import DROOP, NOMINAL_HZ, Product, Reserves
from fcr_core.rules import load_rules
from fcr_core.site.load import with_keys
from fcr_core.site.model import Site
from hil_tests.lockstep import run_lockstep
from plant_sim.simulator import Simulator

_START = datetime(2025, 1, 1, tzinfo=UTC)
_SETTLE_S = 5.0


async def step_test(
    site: Site, product: Product, direction: int, protocol: FieldProtocol
) -> list[StepResult]:
    """Sell the plant's whole range as one product, and step the frequency up (1) or down (-1)."""
    site = with_keys(site, {"control.frozen_s": 0})
    plant, droop = site.electrolyzer, DROOP[product]
    capacity_mw = (plant.max_mw - plant.min_mw) / (droop.highest - droop.lowest)
    baseline_mw = plant.min_mw - droop.lowest * capacity_mw
    sold = Reserves(**{product.value: capacity_mw})
    plan = Plan([Interval(_START, _START + timedelta(hours=1), PlannedState.ON, baseline_mw, sold)])
    full_hz = droop.zero_hz + direction * droop.span_hz
    simulator = Simulator(site, lambda time_s: full_hz if time_s >= _SETTLE_S else NOMINAL_HZ, baseline_mw)
    limits = load_rules(site.market.rules).limits_of(product)
    journal = MemoryJournal()
    await run_lockstep(
        simulator, plan, _START.timestamp(), limits[-1].within_s + 2 * _SETTLE_S, protocol, journal
    )
    step_s = _START.timestamp() + _SETTLE_S
    return [judge_step(journal.table(), step_s, direction * capacity_mw, limit) for limit in limits]
