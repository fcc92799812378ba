"""Drills on the frequency signal."""

from fcr_core.points import DeviceName
from fcr_core.products import NO_RESERVES
from fcr_core.storage.journal.records import Flag
from hil_tests.drills.exercise import Exercise, Outcomes
from plant_sim.scenario import Fault, SignalFault

_AT_S = 5.0
_SOURCES: tuple[DeviceName, ...] = ("plc", "standby_meter")
_OUTVOTED_S = 5.0


def lost_frequency(exercise: Exercise, kind: SignalFault, hz: float | None = None) -> Outcomes:
    control = exercise.site.control
    noticed_s = _AT_S + (control.frozen_s if kind is SignalFault.FROZEN else 0)
    lost_s = noticed_s + control.hold_s + 3 * control.cycle_s
    back_s = lost_s + exercise.settle_s
    faults = [Fault(kind=kind, at_s=_AT_S, for_s=back_s - _AT_S, hz=hz, device=each) for each in _SOURCES]
    exercise.run(back_s + exercise.settle_s, faults)
    # How much sooner a frozen value is noticed depends on the meter's resolution.
    held_until_s = _AT_S + max(0.0, control.hold_s - 2 * control.cycle_s)
    return {
        "the setpoint holds briefly": exercise.holds_setpoint(exercise.owed_mw(49.7), 0, held_until_s),
        "it then returns to the baseline": exercise.holds_setpoint(exercise.baseline_mw, lost_s, back_s),
        "the capacity is recorded as lost": exercise.maintains(NO_RESERVES, back_s, Flag.BAD_FREQUENCY),
        "an alarm comes and goes": exercise.alarm_came_and_went("frequency"),
        "control resumes by itself": exercise.is_back_in_control(),
    }


def standby_takes_over(exercise: Exercise, kind: SignalFault) -> Outcomes:
    taken_s = _AT_S + _OUTVOTED_S
    back_s = taken_s + exercise.settle_s
    exercise.run(
        back_s + exercise.settle_s,
        [Fault(kind=kind, at_s=_AT_S, for_s=back_s - _AT_S)],
        lambda time_s: 49.7 if time_s < _AT_S + 0.5 else 49.6,
    )
    return {
        "the stand-by source is followed": exercise.holds_setpoint(exercise.owed_mw(49.6), taken_s),
        "the capacity is kept": exercise.maintains(exercise.sold, back_s, Flag.STANDBY_FREQUENCY),
        "an alarm comes and goes": exercise.alarm_came_and_went("standby_frequency"),
    }


def spike(exercise: Exercise) -> Outcomes:
    exercise.run(
        4 * _AT_S, [Fault(kind=SignalFault.SPIKE, at_s=n * _AT_S, hz=hz) for n, hz in ((1, 49.0), (2, 50.5))]
    )
    return {
        "the setpoint shows no kick": exercise.holds_setpoint(exercise.owed_mw(49.7), 0),
        "both spikes are flagged": sum(
            bool(each.record.flags & Flag.FREQUENCY_HELD) for each in exercise.moments
        )
        == 2,
    }


def fast_fall(exercise: Exercise) -> Outcomes:
    def grid(time_s: float) -> float:
        return max(49.5, 49.9 - 0.3 * max(0.0, time_s - _AT_S))

    exercise.run(2 * _AT_S, grid=grid)
    return {
        "a fall of 0.3 Hz/s is followed in the same cycle": all(
            exercise.is_at(each.command.setpoint_mw, exercise.owed_mw(grid(each.at_s)))
            for each in exercise.moments
        )
    }
