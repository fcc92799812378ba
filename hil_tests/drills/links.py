"""Drills on the link to the PLC."""

from fcr_core.products import NO_RESERVES
from fcr_core.storage.journal.records import Flag
from hil_tests.drills.exercise import Exercise, Outcomes
from plant_sim.scenario import Fault, FaultKind

_RETURN_S = 3.0
# The time that a stopped heartbeat takes to notice, with a margin.
_NOTICE_S = 6.0


def outage(exercise: Exercise, kind: FaultKind, at_s: float = 5.0) -> Outcomes:
    """The frequency moves while the PLC is away, so an old setpoint would show."""
    site = exercise.site
    away_s = _NOTICE_S + site.control.hold_s + site.simulator.watchdog_s + exercise.settle_s
    back_s = at_s + away_s
    exercise.run(
        back_s + _RETURN_S + exercise.settle_s,
        [Fault(kind=kind, at_s=at_s, for_s=away_s)],
        lambda time_s: 49.6 if time_s < at_s + 1 else 49.8,
    )
    held = exercise.before(back_s).command
    # A baseline is never stale. An old setpoint is one with the old activation in it.
    fresh_mw = (exercise.owed_mw(49.8), exercise.baseline_mw)
    return {
        "the PLC goes to the baseline": exercise.is_at(
            exercise.before(back_s).power_mw, exercise.baseline_mw
        ),
        "the capacity is recorded as lost": exercise.maintains(NO_RESERVES, back_s, Flag.NO_LINK),
        "an alarm comes and goes": exercise.alarm_came_and_went("link"),
        "no old setpoint arrives late": all(
            each.command == held or any(exercise.is_at(each.command.setpoint_mw, mw) for mw in fresh_mw)
            for each in exercise.between(back_s)
        ),
        "the setpoint is right within 3 s": exercise.holds_setpoint(
            exercise.owed_mw(49.8), back_s + _RETURN_S
        ),
        "control resumes": exercise.is_back_in_control(49.8),
    }


def bad_reply(exercise: Exercise, kind: FaultKind) -> Outcomes:
    """The frequency falls all the while, so an answer to an earlier read would show."""
    cycle_s = exercise.site.control.cycle_s

    def grid(time_s: float) -> float:
        return 49.9 - 0.01 * time_s / cycle_s

    exercise.run(40 * cycle_s, [Fault(kind=kind, at_s=20 * cycle_s, for_s=cycle_s)], grid)
    struck, *later = exercise.between(20 * cycle_s)
    return {
        "that cycle is skipped": bool(struck.record.flags & Flag.NO_LINK)
        and struck.command == exercise.before(20 * cycle_s).command,
        "each later read gets its own answer": all(
            abs((each.record.frequency_hz or 0) - grid(each.at_s)) < 0.004 for each in later
        ),
    }
