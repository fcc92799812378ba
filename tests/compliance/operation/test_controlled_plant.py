"""The real controller and simulator, judged from the journal and from its export."""

from itertools import permutations

import numpy as np
import pytest

from compliance.audit import audit_journal
from fcr_core.plan import Interval, Plan, PlannedState
from fcr_core.products import Reserves
from fcr_core.storage.journal.records import RECORD_COLUMNS, Flag, Record
from fcr_core.storage.journal.simulated import BulkJournal
from fcr_core.times import from_epoch
from plant_sim.nordic_grid import generate_trace
from plant_sim.scenario import Fault
from tests.compliance.operation.plants import NOON, found, log_of, steps, wandering
from tests.compliance.operation.runs import (
    HOURS,
    NOISY,
    audit_logs,
    exported,
    plan_of,
    recorded,
    run,
    site_with,
)

ONE = NOON + 3600


def both_audits(folder, start_s=None, end_s=None):
    """The journal's audit, once its export has been seen to give the same."""
    result = audit_journal(folder, site_with(), start_s, end_s)
    again = audit_logs(exported(folder, folder / "out", start_s, end_s))
    assert (again.verdict, again.origin) == (result.verdict, "simulated")
    assert [(each.rule, each.start, each.end) for each in again.breaches] == [
        (each.rule, each.start, each.end) for each in result.breaches
    ]
    assert found(again.gaps) == [pytest.approx(gap, abs=1) for gap in found(result.gaps)]
    assert [(each.product, each.verdict) for each in again.events] == [
        (each.product, each.verdict) for each in result.events
    ]
    return result


@pytest.mark.parametrize("hours", [("up", "up"), ("up", "down"), ("all", "n"), ("n", "up"), ("up", "off")])
@pytest.mark.parametrize("before_s", [12, 60])
@pytest.mark.slow
def test_a_real_disturbance_across_an_hour_change(real_data, tmp_path, hours, before_s):
    run(
        tmp_path,
        plan_of(*hours),
        recorded(real_data, "fingrid_10Hz_trip_2026-06-01.csv"),
        ONE - before_s,
        110,
    )
    result = both_audits(tmp_path)
    assert (result.breaches, result.gaps) == ([], [])
    # Where one product gives way to another, one of them may have only seconds on a steady baseline.
    assert result.verdict == ("unjudged" if (hours, before_s) == (("n", "up"), 12) else "pass")
    # The range reaches 1.65 standard deviations each way, and the true gain must be within two.
    for value, low, high in (each.gain for each in result.responses if each.gain):
        assert 2 / 1.65 * (low - value) <= 1 - value <= 2 / 1.65 * (high - value)


def test_the_real_disturbance_is_one_event(real_data, tmp_path):
    run(tmp_path, plan_of("up"), recorded(real_data, "fingrid_10Hz_trip_2026-06-01.csv"), NOON, 110)
    (event,) = audit_journal(tmp_path, site_with()).events
    assert (event.product, event.peak_mw) == (
        "fcr_d_up",
        pytest.approx(8.4 * (49.9 - 49.648) / 0.4, abs=0.15),
    )


@pytest.mark.parametrize(
    ("hours", "cycle_s"), [(("n", "all"), 0.1), (("all", "standby"), 1), (("down", "n"), 1)]
)
def test_a_real_hour_of_normal_operation(real_data, tmp_path, hours, cycle_s):
    frequency = recorded(real_data, "stockholm_1Hz_1h.csv")
    run(tmp_path, plan_of(*hours), frequency, ONE - 1800, 3600, {"control.cycle_s": cycle_s})
    result = audit_journal(tmp_path, site_with())
    assert (result.verdict, result.breaches, len(result.handovers)) == ("pass", [], hours[1] != "standby")


@pytest.mark.parametrize(
    ("baseline_mw", "sold", "lost_mw"), [(9.8, Reserves(0.1, 8, 0), 1100), (1.8, Reserves(0.1, 0, 8), -1100)]
)
@pytest.mark.slow
def test_the_smallest_fcr_n_does_not_fail_beside_a_large_fcr_d(tmp_path, baseline_mw, sold, lost_mw):
    """The fit of the large product misplaces the meter's offset by a tenth of the small one."""
    trace = generate_trace(3700, [(1400, lost_mw)], seed=1)
    plan = Plan([Interval(from_epoch(NOON), from_epoch(ONE), PlannedState.ON, baseline_mw, sold)])
    keys = dict.fromkeys(NOISY, 0) | {"control.cycle_s": 1}
    run(
        tmp_path,
        plan,
        lambda t: np.interp(t, trace.time_s - trace.start_s, trace.frequency_hz),
        NOON,
        3599,
        keys,
    )
    result = audit_journal(tmp_path, site_with(keys))
    assert max(abs(each.peak_mw) for each in result.events) > 4
    assert result.breaches == []


@pytest.mark.slow
@pytest.mark.parametrize("hours", list(permutations(HOURS, 2)), ids="-".join)
@pytest.mark.parametrize(("level_hz", "from_s"), [(50.0, 0), (49.5, 298), (50.35, 240)])
def test_every_change_of_hour_in_every_weather(tmp_path, hours, level_hz, from_s):
    def frequency(t):
        return wandering()(t) + (level_hz - 50) * np.interp(t - from_s, [0, 3, 100, 130], [0, 1, 1, 0])

    run(tmp_path, plan_of(*hours), frequency, ONE - 300, 660, {"electrolyzer.startup_minutes": 2})
    assert audit_journal(tmp_path, site_with()).breaches == []


def test_fcr_d_that_ramps_out_after_a_quarter_of_an_hour(tmp_path):
    run(tmp_path, plan_of("up", "down"), steps(30, 49.7), ONE - 100, 1500, {"control.cycle_s": 0.5})
    result = both_audits(tmp_path)
    assert (result.verdict, [each.kind for each in result.handovers]) == ("pass", ["fcr_d_up", "baseline"])
    assert audit_logs(exported(tmp_path, tmp_path / "late", ONE + 300, ONE + 1399)).verdict == "pass"


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (Fault(kind="trip", at_s=100), "plant tripped"),
        (Fault(kind="local", at_s=100, for_s=60), "plant in local mode"),
        (Fault(kind="derate", at_s=100, mw=7), "plant derated"),
        (Fault(kind="nan", at_s=98, for_s=60), "no trusted frequency"),
    ],
)
def test_lost_capacity_has_its_time_and_cause(tmp_path, fault, cause):
    run(tmp_path, plan_of("all"), wandering(), NOON, 300, faults=[fault])
    breach = next(each for each in both_audits(tmp_path).breaches if each.rule == "availability")
    assert (found([breach])[0][0], cause in breach.cause) == (pytest.approx(100, abs=0.5), True)


@pytest.mark.parametrize("fault", [Fault(kind="trip", at_s=0), Fault(kind="derate", at_s=0, mw=8)])
def test_an_export_tells_what_was_sold_though_it_was_never_maintained(tmp_path, fault):
    run(tmp_path, plan_of("n"), wandering(), NOON, 120, faults=[fault])
    assert both_audits(tmp_path).verdict == "fail"


@pytest.mark.parametrize(
    ("keys", "faults"), [({"electrolyzer.ramp_mw_per_s": 0.5}, []), ({}, [Fault(kind="stuck", at_s=10)])]
)
@pytest.mark.slow
def test_a_slow_or_stuck_plant(tmp_path, keys, faults):
    run(tmp_path, plan_of("up"), steps(60, 49.5), NOON, 120, keys, faults)
    first = both_audits(tmp_path).breaches[0]
    assert (first.rule, found([first])[0][0]) == ("5s", pytest.approx(65, abs=0.2))


def test_sold_time_without_a_controller_is_a_gap(tmp_path):
    """Down at both ends of the span, and for whole hours of which only the plan tells."""
    plan = plan_of("up", "on", "n", "on", "up", "up", "off")
    run(tmp_path, plan, wandering(), NOON + 3500, 200)
    run(tmp_path, plan, wandering(), NOON + 4 * 3600 - 100, 200)
    result = both_audits(tmp_path, NOON - 7200, NOON + 86400)
    gaps = [(0, 3500), (7200, 10800), (4 * 3600 + 99.9, 6 * 3600)]
    assert (result.verdict, found(result.gaps)) == ("unjudged", gaps)
    assert found(audit_journal(tmp_path, site_with()).gaps) == [(7200, 10800)]
    assert audit_journal(tmp_path, site_with(), NOON + 3500, NOON + 7200).verdict == "pass"


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        (lambda log: log.assign(time_s=log["time_s"] - 3600 * (log.index >= 62)), "fail"),
        (lambda log: log.assign(time_s=log["time_s"] + 3600 * (log.index >= 150)), "fail"),
        (lambda log: log.assign(flags=Flag.DRY_RUN.value, maintained_fcr_d_up_mw=0.0), "unjudged"),
    ],
    ids=["clock back", "clock forward", "dry run"],
)
@pytest.mark.slow
def test_an_export_of_a_slow_plant_through_clock_steps_and_a_dry_run(tmp_path, change, verdict):
    log = change(log_of(300, steps(60, 49.5, 120, 50.0), 10, up=8, hz=1, ramp=0.5, start=NOON + 12.5 * 3600))
    with BulkJournal(tmp_path, 0, 1) as journal:
        for row in log.itertuples(index=False):
            journal.record(Record.from_cells(dict(zip(RECORD_COLUMNS, row, strict=True))))
    result = audit_journal(tmp_path, site_with())
    again = audit_logs(exported(tmp_path, tmp_path / "out"))
    assert (result.verdict, again.verdict) == (verdict, verdict)


def test_days_with_nothing_sold_or_recorded_are_no_gap_in_an_export_either(tmp_path):
    run(tmp_path, plan_of("up"), wandering(), ONE - 60, 60)
    run(tmp_path, plan_of("up", start_s=NOON + 3 * 86400), wandering(), NOON + 3 * 86400, 60)
    assert both_audits(tmp_path).verdict == "pass"


@pytest.mark.parametrize(
    ("keys", "verdict", "first_minute"),
    [({"electrolyzer.ramp_mw_per_s": 0.85}, "fail", "T1202"), ({}, "pass", "T1203")],
)
@pytest.mark.slow
def test_an_export_begins_earlier_only_to_show_a_breach_at_its_start(tmp_path, keys, verdict, first_minute):
    run(tmp_path, plan_of("up"), steps(177, 49.5), NOON, 240, keys)
    span = NOON + 180, NOON + 240
    (file,) = exported(tmp_path, tmp_path / "out", *span)
    assert audit_journal(tmp_path, site_with(), *span).verdict == audit_logs([file]).verdict == verdict
    assert f"{first_minute}-" in file.name


def test_a_plant_that_trips_has_no_baseline_ramp(tmp_path):
    run(tmp_path, plan_of("all"), wandering(), NOON, 200, faults=[Fault(kind="trip", at_s=100)])
    result = audit_journal(tmp_path, site_with())
    assert (result.verdict, result.handovers) == ("fail", [])
    drawn = [each.samples for each in (*result.events, *result.breaches) if each.samples]
    for name in ("low_mw", "high_mw", "target_mw"):
        assert (
            0
            <= min(np.nanmin(each[name]) for each in drawn)
            <= max(np.nanmax(each[name]) for each in drawn)
            <= 10
        )
