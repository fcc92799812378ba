"""Drills on the plant and the plan."""

import math

from fcr_core.points import PlantState
from fcr_core.products import NO_RESERVES, SHARES_DOWN, SHARES_UP, Reserves
from fcr_core.storage.journal.records import Flag, NoteKind
from hil_tests.drills.exercise import Exercise, Outcomes
from plant_sim.scenario import Fault, PlantFault, PointFault

_AT_S = 5.0
_NOTICE_S = 15.0


def _undergo(exercise: Exercise, kind: PlantFault, mw: float | None = None, recovery_s: float = 0.0) -> float:
    """Run with the fault, and give the time at which it ended."""
    back_s = _AT_S + exercise.settle_s
    fault = Fault(kind=kind, at_s=_AT_S, for_s=exercise.settle_s, mw=mw)
    exercise.run(back_s + recovery_s + exercise.settle_s, [fault])
    return back_s


def stuck(exercise: Exercise) -> Outcomes:
    stuck_s = _NOTICE_S + exercise.settle_s
    exercise.run(2 * stuck_s, [Fault(kind=PlantFault.STUCK, at_s=0, for_s=stuck_s)])
    return {
        "an alarm comes and goes": exercise.alarm_came_and_went("not_following"),
        "the setpoint stays right": exercise.holds_setpoint(exercise.owed_mw(49.7), 0),
    }


def trip(exercise: Exercise) -> Outcomes:
    back_s = _undergo(
        exercise, PlantFault.TRIP, recovery_s=exercise.site.electrolyzer.cold_start_minutes * 60
    )
    return {
        "the plant is not told to run": all(
            each.command.state_command is not PlantState.ON for each in exercise.between(_AT_S, back_s)
        ),
        "the capacity is recorded as lost": exercise.maintains(NO_RESERVES, back_s, Flag.TRIPPED),
        "an alarm comes and goes": exercise.alarm_came_and_went("tripped"),
        "it is started again after the reset": exercise.is_back_in_control(),
    }


def local_mode(exercise: Exercise) -> Outcomes:
    back_s = _undergo(exercise, PlantFault.LOCAL)
    last = exercise.before(back_s)
    return {
        "the setpoint tracks the plant": exercise.is_at(last.command.setpoint_mw, last.power_mw),
        "the capacity is recorded as lost": exercise.maintains(NO_RESERVES, back_s, Flag.LOCAL_MODE),
        "an alarm comes and goes": exercise.alarm_came_and_went("local_mode"),
        "control resumes": exercise.is_back_in_control(),
    }


def derating(exercise: Exercise) -> Outcomes:
    left = Reserves(*(mw if up else mw / 2 for mw, up in zip(exercise.sold, SHARES_UP, strict=True)))
    back_s = _undergo(exercise, PlantFault.DERATE, exercise.baseline_mw + left.down_mw)
    return {
        "FCR-D down is cut to the headroom left": exercise.maintains(left, back_s, Flag.DERATED),
        "the other reserves go on": exercise.holds_setpoint(exercise.owed_mw(49.7), 0),
        "an alarm comes and goes": exercise.alarm_came_and_went("derated"),
        "the capacity returns": exercise.is_back_in_control(),
    }


def full_tank(exercise: Exercise) -> Outcomes:
    """The off-take is at most what the minimum load makes, so no headroom is left."""
    exercise.run(_AT_S + exercise.settle_s, [Fault(kind=PlantFault.TANK_FULL, at_s=_AT_S)])
    min_mw = exercise.site.electrolyzer.min_mw
    load_mw = exercise.moments[-1].command.setpoint_mw
    return {
        "the plant makes no more than is drawn": exercise.is_at(max(load_mw, min_mw), min_mw),
        "the capacity is recorded as lost": exercise.maintains(NO_RESERVES, math.inf, Flag.TANK_FULL),
        "an alarm is raised": exercise.alarms("tank_full") == [NoteKind.ALARM],
    }


def raised_minimum(exercise: Exercise) -> Outcomes:
    left = Reserves(*(mw if down else mw / 2 for mw, down in zip(exercise.sold, SHARES_DOWN, strict=True)))
    back_s = _undergo(exercise, PlantFault.RAISED_MINIMUM, exercise.baseline_mw - left.up_mw)
    return {
        "FCR-D up is cut to the headroom left": exercise.maintains(left, back_s, Flag.MINIMUM_RAISED),
        "an alarm comes and goes": exercise.alarm_came_and_went("minimum_load"),
        "the capacity returns": exercise.is_back_in_control(),
    }


def stop_ignored(exercise: Exercise) -> Outcomes:
    faults = [Fault(kind=PlantFault.IGNORES_STOP, at_s=0)]
    exercise.run(_AT_S + 2 * (_NOTICE_S + exercise.settle_s), faults, lambda _: 50.0, _AT_S)
    return {"an alarm is raised": exercise.alarms("not_stopping") == [NoteKind.ALARM]}


def one_bad_read(exercise: Exercise) -> Outcomes:
    exercise.run(2 * _AT_S, [Fault(kind=PointFault.MISREAD, at_s=_AT_S, point="available_mw", value=0)])
    return {
        "one read of no available power changes nothing": exercise.holds_setpoint(exercise.owed_mw(49.7), 0)
        and all(each.command.state_command is PlantState.ON for each in exercise.moments)
    }


def stack_trip(exercise: Exercise) -> Outcomes:
    started_s = _AT_S + 60 * exercise.site.electrolyzer.cold_start_minutes + 2 * exercise.settle_s
    exercise.run(started_s, [Fault(kind=PlantFault.TRIP, at_s=_AT_S, stack=1)])
    taken = exercise.between(_AT_S)[0].command
    others, plant = taken.stacks[1:-1], exercise.site.electrolyzer
    # A spare that needs no warm-up draws what one cycle of its ramp gives.
    spare_mw = min(plant.ramp_mw_per_s / plant.stacks * exercise.site.control.cycle_s, plant.lowest_mw)
    owed_mw = min(taken.setpoint_mw, len(others) * plant.max_mw / plant.stacks)
    taken_mw = sum(each.setpoint_mw for each in others)
    return {
        "the others take over in the next cycle": exercise.is_at(
            taken_mw, min(max(taken_mw, owed_mw - spare_mw), owed_mw)
        ),
        "a spare is started": exercise.moments[-1].command.stacks[-1].state_command is PlantState.ON,
        "an alarm is raised": exercise.alarms("stack") == [NoteKind.ALARM],
        "the capacity returns": exercise.is_back_in_control(),
    }


def stack_derating(exercise: Exercise) -> Outcomes:
    plant = exercise.site.electrolyzer
    started_s = _AT_S + 60 * plant.cold_start_minutes + 2 * exercise.settle_s
    exercise.run(started_s, [Fault(kind=PlantFault.DERATE, at_s=_AT_S, stack=1, mw=plant.lowest_mw)])
    return {
        "the stack is asked for no more than it allows": all(
            each.command.stacks[0].setpoint_mw <= plant.lowest_mw + 0.006 * plant.max_mw
            for each in exercise.between(_AT_S)
        ),
        "all the capacity is there in the end": exercise.maintains(exercise.sold, math.inf),
    }


def plan_runs_out(exercise: Exercise) -> Outcomes:
    exercise.run(_AT_S + exercise.settle_s, grid=lambda _: 50.0, planned_s=_AT_S)
    safe_state = exercise.site.control.safe_state
    return {
        f"the plant goes to {safe_state}": exercise.moments[-1].command.state_command
        is PlantState[safe_state.upper()],
        "an alarm is raised": exercise.alarms("plan") == [NoteKind.ALARM],
    }
