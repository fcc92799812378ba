from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from compliance.audit import audit
from controller.stacks import share_load
from fcr_core.plan import Plan, stacks_in
from fcr_core.points import PlantState
from fcr_core.products import Reserves
from fcr_core.rules import load_rules
from fcr_core.site import load_site
from fcr_core.storage.journal.notes import stacks_in_note
from fcr_core.storage.journal.records import NoteKind
from plant_sim.simulator import Simulator

OFF, STARTING, STANDBY, ON, TRIPPED = PlantState
RULES = load_rules("nordic-2025")


@pytest.fixture
def stacked(rig):
    def start(rows, counts, stacks=4, at_s=-100, keys=None, **options):
        """`counts` are each row's stacks that run and that stand by."""
        keys = {"electrolyzer.stacks": stacks, "plc.map": "reference-stacks"} | (keys or {})
        rig.start(rows, rows[0][0], at_s, keys=keys, **options)
        rig.plan = Plan(
            replace(each, stacks_on=on, stacks_standby=standby)
            for each, (on, standby) in zip(rig.plan.intervals, counts, strict=True)
        )
        rig.simulator = Simulator(rig.simulator.site, rig.simulator.grid, rows[0][0], stacks=counts[0])
        rig.restart()
        return rig

    return start


def setpoints(rig):
    return [each.setpoint_mw for each in rig.simulator.command.stacks]


def states(rig):
    return [each.state for each in rig.simulator.plant.units]


@given(st.lists(st.tuples(*[st.floats(0, 3)] * 3), min_size=1, max_size=16), st.floats(-1, 60))
def test_shares_stay_within_their_ranges_and_add_up(stacks, total_mw):
    ranges = [(low, low + room) for low, room, _ in stacks]
    shares = share_load(total_mw, [load for *_, load in stacks], ranges)
    assert all(low - 1e-9 <= mw <= high + 1e-9 for mw, (low, high) in zip(shares, ranges, strict=True))
    assert sum(shares) == pytest.approx(np.clip(total_mw, *np.sum(ranges, axis=0)))


@pytest.mark.parametrize("stacks", [1, 4, 16])
def test_an_activation_is_shared_equally(stacked, stacks):
    rig = stacked([(5, 1, 2, 3)] * 2, [(stacks, 0)] * 2, stacks, hz=49.7)
    last = rig.until(-90)
    assert setpoints(rig) == pytest.approx([3 / stacks] * stacks)
    assert (last.power_mw, last.stacks_on, last.maintained) == (pytest.approx(3), stacks, Reserves(1, 2, 3))


@pytest.mark.parametrize(
    ("row", "count"), [((2, 0, 1.5, 0), 1), ((5, 1, 2, 3), 4), ((5, 0, 2, 0), 2), ((5, 0, 0, 1), 3)]
)
def test_a_plan_without_the_column_runs_as_many_as_it_needs(rig, row, count):
    (interval,) = rig.plan_of(row).intervals
    assert stacks_in(interval, load_site("dk2", {"electrolyzer.stacks": 4})) == (count, 0)


def test_after_a_trip_the_others_take_over_and_a_spare_is_started(stacked):
    rig = stacked(
        [(6, 0, 2, 1)] * 2, [(3, 0)] * 2, at_s=-3000, hz=49.7, keys={"electrolyzer.startup_minutes": 1}
    )
    rig.until(-2990)
    rig.fault("trip", stack=2)
    last = rig.until(-2989.9)
    assert setpoints(rig)[:3] == pytest.approx([2, 0, 2])
    assert (last.max_mw, last.maintained) == (pytest.approx(5, abs=0.125), Reserves(0, 2, 0))
    assert rig.until(-2980).flags
    assert states(rig) == [ON, TRIPPED, ON, STARTING]
    last = rig.until(-2900)
    assert (states(rig), last.maintained) == ([ON, TRIPPED, ON, ON], Reserves(0, 2, 1))
    assert setpoints(rig) == pytest.approx([5 / 3, 0, 5 / 3, 5 / 3])
    assert {"stack", "not_running"} <= set(rig.alarms())


def test_with_headroom_to_spare_a_derated_stack_costs_nothing(stacked):
    rig = stacked([(6, 0, 2, 1)] * 2, [(4, 0)] * 2, hz=49.7)
    rig.until(-90)
    rig.fault("derate", stack=1, mw=0.5)
    assert rig.until(-89.9).maintained == Reserves(0, 2, 1)
    assert setpoints(rig) == pytest.approx([0.5, 1.5, 1.5, 1.5])


def test_one_bad_read_of_a_stack_stops_none(stacked):
    rig = stacked([(6, 0, 2, 1)] * 2, [(3, 0)] * 2)
    rig.until(-90)
    for point, value in (("stack1_available_mw", 0), ("stack2_state", 4), ("stack3_state", 0)):
        rig.fault("misread", point=point, value=value)
        rig.until(rig.now_s + 10)
        assert states(rig) == [ON, ON, ON, OFF]


@pytest.mark.parametrize("wake_s", [0, 60])
@pytest.mark.parametrize("ramp_mw_per_s", [2, 0.2])
@pytest.mark.parametrize(
    ("rows", "counts"),
    [
        ([(2.5, 0, 2.1, 0), (10, 0, 8.4, 0)], [(1, 0), (4, 0)]),
        ([(10, 0, 8.4, 0), (2.625, 0, 2.1, 0)], [(4, 0), (1, 1)]),
        ([(1.05, 0, 0, 4.2), (1.6, 0, 0, 8.4)], [(2, 2), (4, 0)]),
        ([(4, 0, 2, 3), (4, 0, 2, 1)], [(4, 0), (2, 0)]),
        ([(2.4,), (2.4,)], [(4, 0), (1, 0)]),
    ],
)
def test_stacks_join_and_leave_without_a_breach(stacked, rows, counts, wake_s, ramp_mw_per_s):
    keys = {"startup_minutes": 2, "wake_s": wake_s, "ramp_mw_per_s": ramp_mw_per_s}
    rig = stacked(rows, counts, at_s=-300, keys={"electrolyzer": keys})
    last = rig.until(200)
    assert (last.stacks_on, last.power_mw) == (counts[1][0], pytest.approx(rows[1][0]))
    assert states(rig).count(STANDBY) == counts[1][1]
    assert (audit(rig.journal.table(), RULES).breaches, rig.alarms()) == ([], [])


def test_running_hours_even_out(stacked):
    rows, counts = [(4,), (2,)] * 6, [(2, 0), (1, 0)] * 6
    keys = {"electrolyzer.startup_minutes": 0, "control.cycle_s": 1}
    rig = stacked(rows, counts, at_s=-900, keys=keys, minutes=15)
    rig.until(11 * 900 - 1)
    rig.loop.stop()
    hours = [
        each.running_h
        for each in stacks_in_note([n for n in rig.journal.notes if n.kind is NoteKind.STACKS][-1])
    ]
    assert sum(hours) == pytest.approx(6 * 3 / 4, abs=0.03)
    # A stack that starts runs for three intervals.
    assert max(hours) - min(hours) <= 0.76


@pytest.mark.parametrize(("state", "expected"), [("standby", STANDBY), ("off", OFF)])
def test_all_stacks_are_unloaded_and_stopped(stacked, state, expected):
    rig = stacked([(9,), state], [(4, 0), (0, None)], at_s=-10)
    rig.until(40)
    assert (states(rig), rig.alarms()) == ([expected] * 4, [])
    assert rig.log()["power_mw"].diff().min() > -0.21


def test_fcr_d_that_goes_on_past_its_hour_keeps_its_stacks(stacked):
    rig = stacked([(10, 0, 8, 0), (2,)], [(4, 0), (1, 0)], at_s=-10, hz=49.7)
    assert rig.until(100)[2:4] == pytest.approx((6, 10))
    rig.hz = 50
    assert (rig.until(150).power_mw, states(rig).count(ON)) == (pytest.approx(2), 1)


def test_feedback_corrects_the_total(stacked):
    keys = {"control.feedback": True, "simulator.gain": 0.93, "simulator.offset_mw": 0.2}
    rig = stacked([(6, 0, 2, 1)] * 2, [(3, 1)] * 2, hz=49.7, keys=keys)
    assert (rig.until(-40).power_mw, rig.alarms()) == (pytest.approx(5, abs=0.03), [])


@pytest.mark.parametrize(("limit_mw", "running"), [(0.45, 0), (0.7, 0), (0.9, 1), (1.3, 2), (1.55, 3)])
def test_a_low_limit_on_the_whole_plant_settles_on_fewer_stacks(stacked, limit_mw, running):
    rig = stacked([(6, 0, 2, 1)] * 2, [(4, 0)] * 2, at_s=-300)
    rig.fault("derate", mw=limit_mw)
    rig.until(-200)
    assert set(rig.log(-280)["stacks_on"]) == {running}


@pytest.mark.parametrize(
    ("point", "value"), [("available_mw", 0.9), ("available_mw", 1.5), ("stack1_available_mw", 1)]
)
def test_one_low_read_starts_and_stops_no_stack(stacked, point, value):
    rig = stacked([(6, 0, 2, 1)] * 2, [(3, 0)] * 2)
    rig.until(-90)
    rig.fault("misread", point=point, value=value)
    for cycle in range(1, 10):
        rig.until(-90 + cycle / 10)
        assert [each.state_command for each in rig.simulator.command.stacks] == [ON, ON, ON, OFF]


def test_a_stack_that_does_not_start_gives_way_to_a_spare(stacked):
    rig = stacked([(6, 0, 2, 1)] * 2, [(3, 0)] * 2, at_s=-300, keys={"electrolyzer.startup_minutes": 1})
    rig.until(-290)
    rig.fault("misread", point="stack3_state", value=0, for_s=999)
    assert rig.until(-150).maintained == Reserves(0, 2, 1)
    assert (states(rig), "stack" in rig.alarms()) == ([ON, ON, OFF, ON], True)


def test_the_capacity_follows_the_ramp_that_is_lost_with_a_stack(stacked):
    rig = stacked([(4, 0, 3, 0)] * 2, [(2, 0)] * 2, stacks=2, keys={"electrolyzer.ramp_mw_per_s": 0.4})
    rig.plan = rig.plan_of((4.6, 0, 3, 0), (4.6, 0, 3, 0))
    rig.restart()
    assert rig.until(-90).maintained == Reserves(0, 3, 0)
    rig.fault("trip", stack=1)
    # What requirement 3 allows at 0.2 MW/s.
    assert rig.until(-80).maintained[1] == pytest.approx(0.2 * 7.1**2 / 6.4)


def test_a_slow_plant_sheds_stacks_within_the_handover(stacked):
    rig = stacked([(5.36,), (1.16,)], [(4, 0), (1, 0)], at_s=-10, keys={"electrolyzer.ramp_mw_per_s": 0.03})
    assert rig.until(300)[2:4] == pytest.approx((1.16, 1.16), abs=0.02)
    assert rig.alarms() == []
