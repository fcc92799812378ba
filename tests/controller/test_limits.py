"""Whatever the inputs, the setpoint stays within the plant's limits."""

import math
from datetime import UTC, datetime, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from controller.cycle import Controller
from fcr_core.plan import Interval, Plan, PlannedState
from fcr_core.points import PlantState, Reading
from fcr_core.products import Reserves
from fcr_core.site import load_site

START = datetime(2025, 1, 6, tzinfo=UTC)
SITES = [load_site("dk2"), load_site("paper", {"control.safe_state": "off", "control.hold_s": 0})]


def signal(low, high):
    return st.one_of(st.floats(low, high), st.floats(low, high), st.floats(), st.none())


def plan_of(rows):
    return Plan(
        Interval(START + timedelta(minutes=n), START + timedelta(minutes=n + 1), *row)
        for n, row in enumerate(rows)
    )


RESERVE = st.just(0.0) | st.floats(0, 12)
ROWS = st.tuples(
    st.just(PlannedState.ON) | st.sampled_from(PlannedState),
    st.floats(-5, 15),
    st.builds(Reserves, RESERVE, RESERVE, RESERVE),
    st.floats(0, 300),
)
PLANS = st.lists(ROWS, max_size=4).map(plan_of)
READINGS = st.builds(
    Reading,
    frequency_hz=signal(49, 51),
    power_mw=signal(0, 11),
    storage_kg=signal(60_400, 60_600),
    available_mw=signal(0, 12),
    state=st.just(PlantState.ON) | st.none() | st.sampled_from(PlantState),
    remote=st.sampled_from([True, True, None, False]),
    standby_frequency_hz=signal(49, 51),
    minimum_mw=signal(0, 6),
    stacks=st.just(()),
)
CYCLES = st.tuples(
    st.one_of(READINGS, READINGS, READINGS, st.none(), PLANS),
    st.sampled_from([0.1, 0.1, 1, 25, 59.9, -3600, 3600]),
    st.floats(0.001, 100),
    st.integers(1, 3),
)


@settings(max_examples=250)
@given(st.sampled_from(SITES), PLANS, st.lists(CYCLES, min_size=3, max_size=12))
def test_the_setpoint_never_leaves_the_plants_limits(site, plan, cycles):
    controller, time_s = Controller(site, plan), START.timestamp()
    lasted_s = {}
    for event, clock_step_s, dt_s, repeats in cycles:
        time_s += clock_step_s
        for _ in range(repeats):
            if isinstance(event, Plan):
                controller.change_plan(event)
            elif event is None:
                assert controller.skip(time_s, dt_s).setpoint_mw is None
            else:
                command, record = controller.step(event, time_s, dt_s)
                # Too little power to run on, and a trip under load, are believed after half a second.
                alarming = {
                    "available_mw": event.available_mw is not None and event.available_mw < 1.6,
                    "state": event.state is PlantState.TRIPPED and not 0 <= (event.power_mw or -1) < 0.8,
                }
                lasted_s = {name: lasted_s.get(name, -dt_s) + dt_s for name in alarming if alarming[name]}
                believed = event._replace(**{name: None for name in lasted_s if lasted_s[name] < 0.5})
                check(command, believed)
                check(controller.stand_down(), believed)
                check_room(record)


def test_in_local_mode_the_available_power_goes_before_a_raised_minimum():
    reading = Reading(50, 3, available_mw=2, state=PlantState.ON, remote=False, minimum_mw=4)
    controller = Controller(SITES[0], plan_of([(PlannedState.ON, 5, Reserves(), 0)]))
    assert controller.step(reading, START.timestamp(), 0.1)[0].setpoint_mw == 2


def check(command, reading):
    top_mw = 10
    if reading.state in (PlantState.ON, PlantState.STANDBY) and reading.available_mw is not None:
        top_mw = 10 if math.isnan(reading.available_mw) else min(max(reading.available_mw, 1.6), 10)
    for load_mw in (command.setpoint_mw, command.fallback_mw):
        if command.state_command is PlantState.ON:
            assert 1.6 <= load_mw <= top_mw
        else:
            assert load_mw in (0, 0.5)
    assert command.state_command in (PlantState.OFF, PlantState.STANDBY, PlantState.ON)
    assert reading.state is not PlantState.TRIPPED or command.state_command is not PlantState.ON


def check_room(record):
    """No capacity is claimed that does not fit between the limits."""
    normal_mw, up_mw, down_mw, *unsold_mw = record.maintained
    assert not any(unsold_mw)
    assert min(normal_mw, up_mw, down_mw) >= 0
    assert 2 * normal_mw + up_mw + down_mw <= max(record.max_mw - record.min_mw, 0) + 0.005
    assert math.isfinite(record.baseline_mw)
