from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from compliance.audit import audit_journal
from fcr_core.errors import InputError, RunError
from fcr_core.inputs.frequency import read_frequency
from fcr_core.plan import Interval, Plan, PlannedState
from fcr_core.products import Reserves
from fcr_core.site import load_site
from fcr_core.storage.journal.reader import read_records
from fcr_core.storage.store import Origin, origin_of, sole_use
from hil_tests.replay import replay
from plant_sim.grid import synthetic_trace

MIDNIGHT = datetime(2025, 1, 7, tzinfo=UTC)
SITE = load_site("dk2")
NOISY = {"frequency_noise_hz": 0.001, "power_noise_mw": 0.01, "power_resolution_mw": 0.01}


def quarters(*rows):
    """The second begins at midnight."""
    quarter = timedelta(minutes=15)
    return Plan(
        Interval(
            MIDNIGHT + (n - 1) * quarter, MIDNIGHT + n * quarter, PlannedState(state), mw, Reserves(*sold)
        )
        for n, (state, mw, *sold) in enumerate(rows)
    )


def test_the_command_replays_a_moved_trace_into_a_journal(h2fcr, tmp_path):
    (tmp_path / "plan.csv").write_text(
        "start,end,state,baseline_mw,fcr_n_mw,fcr_d_up_mw,fcr_d_down_mw\n"
        "2025-01-06T12:00Z,2025-01-06T13:00Z,on,8,0,4,0\n"
    )
    samples = [f"2020-01-01 00:00:{second:02}.000,49.7" for second in range(31)]
    (tmp_path / "trace.csv").write_text("\n".join(["Time,Value", *samples]))
    done = h2fcr(
        "replay", "--plan", "plan.csv", "--frequency", "trace.csv", "--start", "2025-01-06T13:00", "--json"
    )
    assert (done.json["start"], done.json["cycles"], done.json["alarms"]) == ("2025-01-06T12:00:00Z", 301, {})
    log = read_records(tmp_path / "data")
    assert (len(log), log["power_mw"].iloc[-1]) == (301, pytest.approx(6, abs=1e-3))
    assert origin_of(tmp_path / "data") is Origin.SIMULATED


def test_a_meter_that_turns_coarse_loses_no_reserve(tmp_path):
    trace = read_frequency(Path(__file__).with_name("meter_turns_coarse.csv"), SITE)
    replay(SITE, quarters(("on", 6, 2, 2, 0)), trace.starting_at(MIDNIGHT.timestamp() - 900), tmp_path)
    maintained_mw = read_records(tmp_path)[["maintained_fcr_n_mw", "maintained_fcr_d_up_mw"]]
    assert len(maintained_mw) > 4000
    assert (maintained_mw == 2).all(axis=None)


def test_a_trace_that_misses_the_plan_is_refused_with_the_remedy(tmp_path):
    with pytest.raises(InputError, match="--start 2025-01-06T23:45:00Z"):
        replay(SITE, quarters(("on", 5)), synthetic_trace(10), tmp_path / "data")
    assert not (tmp_path / "data").exists()


def test_a_folder_that_a_controller_uses_is_refused(tmp_path):
    trace = synthetic_trace(10).starting_at(MIDNIGHT.timestamp() - 60)
    with sole_use(tmp_path, "controller"), pytest.raises(RunError, match="already using"):
        replay(SITE, quarters(("on", 5)), trace, tmp_path)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (("on", 10, 0, 8.4, 0), ("on", 1.6, 0, 0, 8.4)),
        (("on", 10, 0, 8.4, 0), ("off", 0)),
        (("on", 1.6, 0, 0, 8.4), ("on", 10, 0, 8.4, 0)),
        (("on", 5.8, 4.2, 0, 0), ("on", 8, 1, 5, 1)),
        (("on", 8, 1, 5, 1), ("on", 4, 2, 0, 0)),
        (("standby", 0.5), ("on", 8, 1, 5, 1)),
    ],
)
@pytest.mark.parametrize("trip_s", [-20, -2, 2])
def test_a_trip_at_any_change_of_interval_passes_the_audit(tmp_path, before, after, trip_s):
    site = load_site("dk2", {"simulator": NOISY})
    trace = synthetic_trace(300, [(100 + trip_s, -0.5)]).starting_at(MIDNIGHT.timestamp() - 100)
    assert replay(site, quarters(before, after), trace, tmp_path).alarms == {}
    result = audit_journal(tmp_path, site)
    assert (result.verdict, list(result.breaches)) == ("pass", [])


def test_the_real_trip_is_delivered(real_data, tmp_path):
    trace = read_frequency(real_data / "frequency" / "fingrid_10Hz_trip_2026-06-01.csv", SITE)
    replay(SITE, quarters(("on", 10, 0, 8.4, 0)), trace.starting_at(MIDNIGHT.timestamp() - 600), tmp_path)
    # The nadir is 49.648 Hz.
    assert read_records(tmp_path)["power_mw"].min() == pytest.approx(10 - 8.4 * 0.252 / 0.4, abs=0.1)
    assert audit_journal(tmp_path, SITE).verdict == "pass"
