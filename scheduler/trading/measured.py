"""Where the plant will stand when a new plan starts: as measured, then as the plan in force carries it on."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

from fcr_core.plan import PlannedState, stacks_in
from fcr_core.points import PlantState
from fcr_core.site import Site
from fcr_core.storage.instructions import Instruction
from fcr_core.storage.journal.reader import last_record
from fcr_core.times import HOUR, from_epoch
from scheduler.situation import WARM_AND_EMPTY, StartingState
from scheduler.trading.ledger import Ledger
from scheduler.trading.offtake import contract_standing, last_known, planned
from scheduler.trading.plans import plan_rows, row_at
from scheduler.trading.tank import held_spans, production_kg_per_h

FRESH = timedelta(minutes=10)
"""An older record no longer says whether the plant runs."""

_MINUTE = timedelta(minutes=1)
_PRESENT = timedelta(hours=2)
"""A plan that starts further back is a study of the past, in which the warm-up need not wait for now."""
_WARM = {PlantState.ON: PlannedState.ON, PlantState.STANDBY: PlannedState.STANDBY}


def starting_state(
    ledger: Ledger,
    folder: Path,
    site: Site,
    at: datetime,
    now: datetime,
    instructions: Sequence[Instruction] = (),
) -> StartingState:
    seen = min(at, now)
    record = last_record(folder, seen.timestamp())
    fresh = record and record.state is not None and seen - from_epoch(record.time_s) <= FRESH
    measured = PlantState(record.state or 0) if record and fresh else None
    state = _state(ledger, measured, at)
    before, plant = row_at(ledger, at - _MINUTE), site.electrolyzer
    on, standby = stacks_in(before.interval, site) if before else (0, 0)
    above_mw = None if state is PlannedState.ON else 0.0
    if before and state is PlannedState.ON:
        above_mw = max(before.baseline_mw - plant.load_range_mw(on, standby)[0], 0.0)
    return StartingState(
        state,
        storage_kg(ledger, folder, site, at, now, instructions),
        contract_standing(ledger, folder, site, at, now).delivered_kg,
        _ready_in_minutes(ledger, measured, at, now, plant.cold_start_minutes, PlannedState.OFF),
        _ready_in_minutes(ledger, measured, at, now, plant.wake_s / 60, PlannedState.STANDBY),
        on + standby or None,
        above_mw if before or measured is not None else None,
    )


def _state(ledger: Ledger, measured: PlantState | None, at: datetime) -> PlannedState:
    if measured is not None and measured not in _WARM:
        return PlannedState.OFF
    if before := row_at(ledger, at - _MINUTE):
        return before.state
    return WARM_AND_EMPTY.state if measured is None else _WARM[measured]


def _ready_in_minutes(
    ledger: Ledger,
    measured: PlantState | None,
    at: datetime,
    now: datetime,
    minutes: float,
    left: PlannedState,
) -> float:
    """How soon the plant can have left a state, if that takes so many minutes.

    A start that the plan in force has begun is counted on.

    So is a tripped plant in the hours that it has sold: they must stay in the plan, to be delivered as soon
    as it runs again and to be audited if it does not.
    """
    startup = minutes * _MINUTE
    tripped = measured is PlantState.TRIPPED
    # Without a controller, the plan is not being carried out yet, and the warm-up can begin in time.
    begins = (
        at if tripped or now - at > _PRESENT else now if measured is not None or now < at else at - startup
    )
    counted_on = (
        row.start
        for row in plan_rows(ledger, at, at + startup)
        if any(row.sold) or (row.state not in (left, PlannedState.OFF) and not tripped)
    )
    return max((min([begins + startup, *counted_on]) - at) / _MINUTE, 0.0)


def storage_kg(
    ledger: Ledger, folder: Path, site: Site, at: datetime, now: datetime, instructions: Sequence[Instruction]
) -> float:
    """The last reading, carried on to `at` by the plan in force and by the holds that overrule it."""
    record = last_known(folder, site, min(at, now), "storage_kg")
    if record is None or at - from_epoch(record.time_s) > FRESH:
        record = last_known(folder, site, now, "storage_kg")
    if record is None or record.storage_kg is None:
        row = ledger.execute(
            "SELECT storage_kg FROM plan_rows WHERE start_s < ? ORDER BY start_s DESC", (at.timestamp(),)
        ).fetchone()
        return float(row[0]) if row else WARM_AND_EMPTY.storage_kg
    since = from_epoch(record.time_s)
    span, sign = ((since, at), 1) if since <= at else ((at, since), -1)
    rows = plan_rows(ledger, *span)
    change_kg = sign * planned(rows, *span, lambda row: row.hydrogen_kg - row.delivered_kg)
    for begins, ends, hold, load_mw in held_spans(instructions, since, at) if instructions else ():
        if hold:
            change_kg += production_kg_per_h(site, load_mw) * ((ends - begins) / HOUR)
            change_kg -= planned(rows, begins, ends, lambda row: row.hydrogen_kg)
    # The plan cannot take the tank past its limits. A reading past them is for the planner to judge.
    lowest_kg, highest_kg = min(record.storage_kg, 0.0), max(record.storage_kg, site.hydrogen.storage_max_kg)
    return min(max(record.storage_kg + change_kg, lowest_kg), highest_kg)


def is_running(folder: Path, now: datetime) -> bool:
    """Whether a controller has recorded anything in the last day."""
    record = last_record(folder, now.timestamp())
    return record is not None and now - from_epoch(record.time_s) <= timedelta(days=1)
