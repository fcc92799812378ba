"""The whole chain in one run: plan, control the simulator, audit."""

import asyncio
import logging
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from compliance.audit import Audit, audit_journal
from fcr_core.fieldbus.endpoint import FieldProtocol
from fcr_core.inputs.frequency import FrequencyRecording, open_recording
from fcr_core.inputs.plan_file import read_plan
from fcr_core.inputs.prices import read_prices
from fcr_core.inputs.trace import Trace
from fcr_core.plan import Plan, PlannedState
from fcr_core.products import FCR_PRODUCTS, NOMINAL_HZ, Product
from fcr_core.site import Site
from fcr_core.storage.journal.writer import JournalWriter
from fcr_core.storage.store import Origin
from fcr_core.times import HOUR_S, from_epoch, iso
from hil_tests.lockstep import run_lockstep
from plant_sim.grid import play, synthetic_trace
from plant_sim.simulator import Simulator
from scheduler.planning import Schedule, make_plan, write_plan
from scheduler.synthetic import synthetic_prices

_WEEK_HOURS = 168
_SYNTHETIC_MONDAY = datetime(2025, 1, 5, 23, tzinfo=UTC)
_SYNTHETIC_S = 420
_SYNTHETIC_EVENTS = ((40.0, -0.38), (270.0, 0.33))

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Demo:
    inputs: dict[str, str]
    """Where the prices, the frequency and the plant came from."""
    prices: pd.DataFrame
    schedule: Schedule
    audit: Audit


def run_demo(
    site: Site,
    price_files: Sequence[Path],
    frequency_file: Path | None,
    protocol: FieldProtocol,
    out: Path,
    data: Path | None,
) -> Demo:
    prices = (
        read_prices(price_files, site) if price_files else synthetic_prices(_SYNTHETIC_MONDAY, _WEEK_HOURS)
    )
    prices = prices[prices.index < prices.index[0] + pd.Timedelta(hours=_WEEK_HOURS)]
    if frequency_file:
        with open_recording([frequency_file], site) as recording:
            trace, before_hour_s = _liveliest_hour(recording), 0.0
    else:
        trace, before_hour_s = synthetic_trace(_SYNTHETIC_S, _SYNTHETIC_EVENTS), _SYNTHETIC_S / 2

    log.info("Planning from %s.", iso(prices.index[0]))
    schedule = make_plan(site, prices)
    write_plan(schedule.table, out / "plan.csv")
    plan = read_plan(out / "plan.csv", site)
    start_s = _best_start_s(plan, trace, before_hour_s)
    first = plan.at(start_s)
    running_at_mw = first.baseline_mw if first and first.state is PlannedState.ON else None

    log.info("Controlling the simulator over %s for %.0f simulated seconds.", protocol, trace.duration_s)
    with tempfile.TemporaryDirectory() as scratch:
        folder = data or Path(scratch)
        with JournalWriter(folder, Origin.SIMULATED) as journal:
            simulator = Simulator(site, play(trace), running_at_mw)
            asyncio.run(run_lockstep(simulator, plan, start_s, trace.duration_s, protocol, journal))
        result = audit_journal(folder, site)
    inputs = {
        "prices": ", ".join(path.name for path in price_files) or "synthetic",
        "frequency": f"{frequency_file.name}, moved to {iso(from_epoch(start_s))}"
        if frequency_file
        else "synthetic",
        "plant": f"simulated, over {'Modbus TCP' if protocol == 'modbus' else 'OPC UA'}",
    }
    return Demo(inputs, prices, schedule, result)


def _liveliest_hour(recording: FrequencyRecording) -> Trace:
    """A long trace is cut to the hour around its largest deviation."""
    if recording.end_s - recording.start_s <= HOUR_S:
        return recording.between(recording.start_s, recording.end_s)
    log.info("The trace is longer than an hour: playing the hour around its largest deviation.")
    _, peak_s = max(map(_peak, recording.days()))
    return recording.between(peak_s - HOUR_S / 2, peak_s + HOUR_S / 2 - 1)


def _peak(trace: Trace) -> tuple[float, float]:
    """The largest deviation, and its time. The median keeps a spike from passing for a disturbance."""
    median_hz = pd.Series(trace.frequency_hz - NOMINAL_HZ).rolling(9, min_periods=1).median()
    deviation_hz = median_hz.abs().fillna(0).to_numpy()
    return float(deviation_hz.max()), float(trace.time_s[deviation_hz.argmax()])


def _best_start_s(plan: Plan, trace: Trace, before_hour_s: float) -> float:
    """The start, so long before a whole hour, at which the trace calls on most of what the plan sells."""
    hour_of_sample = (trace.time_s - trace.start_s - before_hour_s) // HOUR_S
    peak_share = {
        (int(hour), product): float(np.nanmax(np.abs(share[hour_of_sample == hour]), initial=0))
        for product in FCR_PRODUCTS
        for zero_hz, span_hz, lowest, highest in [product.droop]
        for share in [np.clip((trace.frequency_hz - zero_hz) / span_hz, lowest, highest)]
        for hour in np.unique(hour_of_sample)
    }

    def called(hour_s: float) -> tuple[int, float]:
        peak_mw = dict.fromkeys(Product, 0.0)
        for (hour, product), share in peak_share.items():
            if (interval := plan.at(hour_s + hour * HOUR_S)) is None:
                return -1, 0.0
            peak_mw[product] = max(peak_mw[product], share * interval.sold.of(product))
        disturbances_mw = [mw for product, mw in peak_mw.items() if mw and product.droop.for_disturbances]
        return len(disturbances_mw), sum(disturbances_mw) or sum(peak_mw.values())

    best_s = max((each.start.timestamp() for each in plan.intervals if each.start.minute == 0), key=called)
    if not called(best_s)[1]:
        log.warning("No hour of this plan sells a reserve that the trace calls on.")
    return best_s - before_hour_s
