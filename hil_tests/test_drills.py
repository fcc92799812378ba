from pathlib import Path

import pytest

from controller import frequency
from fcr_core.site import load_site
from hil_tests.drills import DRILLS, drills_for, run_drill

STANDBY = {"standby_meter": {"url": "modbus://127.0.0.1:5021", "map": "janitza-umg"}}
STACKS = {"electrolyzer.stacks": 4, "plc.map": "reference-stacks"}
NEEDED = {
    "standby": STANDBY,
    "stack": STACKS,
    "raised": {"plc.map": str(Path(__file__).parent / "sharing-plc.toml")},
}
WITH_STANDBY = load_site("dk2", STANDBY)
ON_THE_LINK = [name for name, drill in DRILLS.items() if "link" in drill.needs]
ON_THE_PLANT = [name for name in DRILLS if name not in ON_THE_LINK]


def assert_passes(name, protocol, keys=None):
    site = load_site("dk2", NEEDED.get(name.partition("_")[0], {}) | (keys or {}))
    assert name in drills_for(site, protocol)
    result = run_drill(site, name, protocol)
    assert result.passed, result.seen


@pytest.mark.parametrize("name", ON_THE_PLANT)
def test_drill_in_one_process(name):
    assert_passes(name, "direct")


@pytest.mark.parametrize("name", ON_THE_PLANT)
@pytest.mark.parametrize("cycle_s", [0.02, 1.0])
def test_drill_on_a_slow_plant_at_another_cycle(name, cycle_s):
    keys = {"control.cycle_s": cycle_s, "electrolyzer.ramp_mw_per_s": 0.5, "electrolyzer.lag_s": 1}
    assert_passes(name, "direct", keys | {"control.safe_state": "off"})


@pytest.mark.parametrize("name", DRILLS)
@pytest.mark.parametrize(
    ("protocol", "cycle_s"),
    [
        ("modbus", 0.25),
        pytest.param("modbus", 0.1, marks=pytest.mark.slow),
        pytest.param("opcua", 0.25, marks=pytest.mark.slow),
    ],
)
def test_drill_through_sockets(name, protocol, cycle_s):
    assert_passes(name, protocol, {"control.cycle_s": cycle_s})


@pytest.mark.parametrize("stacks", [1, 4, pytest.param(16, marks=pytest.mark.slow)])
def test_every_drill_on_stacks(stacks):
    site = load_site("dk2", STACKS | {"electrolyzer.stacks": stacks, "control.cycle_s": 0.25})
    results = [run_drill(site, name, "direct") for name in drills_for(site, "direct")]
    assert [(each.name, each.seen) for each in results if not each.passed] == []


def test_drills_are_left_out_where_they_make_no_sense():
    unmapped = {"raised_minimum", "stack_trip", "stack_derating"}
    assert set(drills_for(WITH_STANDBY, "modbus")) == set(DRILLS) - unmapped
    left = drills_for(load_site("dk2", {"hydrogen.storage_max_kg": 0}), "direct")
    assert set(ON_THE_PLANT) - set(left) == {"standby_for_nan", "standby_for_frozen", "full_tank", *unmapped}
    assert not set(left) & set(ON_THE_LINK)


def test_a_site_that_never_suspects_its_meter_fails_the_frozen_drill():
    result = run_drill(load_site("dk2", {"control.frozen_s": 0}), "frequency_frozen", "direct")
    assert not result.passed
    assert "returns to the baseline" in result.seen


@pytest.mark.parametrize(("hz_per_s", "name"), [(1000, "spike"), (0.1, "fast_fall")])
def test_a_spike_filter_set_wrong_is_caught(monkeypatch, hz_per_s, name):
    monkeypatch.setattr(frequency, "_FASTEST_HZ_PER_S", hz_per_s)
    assert not run_drill(load_site("dk2"), name, "direct").passed
