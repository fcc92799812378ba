import pytest

from fcr_core.errors import InputError
from fcr_core.site import load_site
from plant_sim.link_faults import LinkFault
from plant_sim.scenario import read_scenario
from plant_sim.simulator import Simulator

SITE = load_site("dk2")


def scenario_of(tmp_path, text, site=SITE):
    (tmp_path / "faults.toml").write_text(text)
    return read_scenario(tmp_path / "faults.toml", site)


def test_a_link_fault_strikes_its_own_device_for_its_own_time(tmp_path):
    site = load_site("dk2", {"meter.url": "modbus://127.0.0.1:0", "meter.map": "janitza-umg"})
    text = 'faults = [{kind = "silent", at_s = 1, for_s = 1, device = "meter"}]'
    scenario = scenario_of(tmp_path, text, site)
    simulator, seen = Simulator(site, lambda _: 50.0, faults=scenario.faults), []
    for time_s in (0.9, 1, 1.9, 2):
        simulator.advance_to(time_s)
        seen.append(simulator.link_fault("meter"))
        assert simulator.link_fault("plc") is None
    assert seen == [None, LinkFault.SILENT, LinkFault.SILENT, None]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('faults = [{kind = "tripp", at_s = 1}]', "'tripp' is none of trip, local"),
        ('faults = [{kind = ["trip"], at_s = 1}]', "is none of"),
        ('faults = [{kind = "trip"}]', "at_s is missing"),
        ('faults = [{kind = "derate", at_s = 1}]', "needs mw"),
        ('faults = [{kind = "nan", at_s = 1, hz = 49}]', "takes no hz"),
        ('faults = [{kind = "trip", at_s = 1, device = "meter"}]', "takes no device"),
        ('faults = [{kind = "silent", at_s = 1, device = "meter"}]', "the meter, which this site lacks"),
        ('faults = [{kind = "nan", at_s = 1, device = "standby_meter"}]', "which this site lacks"),
        ('faults = [{kind = "trip", at_s = -1}]', "at_s"),
        ("grid_trips = [{at_s = 1, lost_mw = 1e6}]", "lost_mw"),
        ("load_mw = 11", "runs from 1.6 to 10 MW"),
        ("storage_kg = 1e6", "more than the tank"),
        ("fault = []", "not a known key"),
        ("[[faults]", "not valid TOML"),
    ],
)
def test_a_bad_scenario_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        scenario_of(tmp_path, text)
    assert "faults.toml" in str(refusal.value)
