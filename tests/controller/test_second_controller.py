"""Two controllers that have both begun to write, over a real Modbus socket."""

import pytest

from controller.links.site_link import open_link
from controller.second_controller import SecondControllerWatch
from fcr_core.points import Command, PlantState
from fcr_core.site import load_site
from plant_sim.server import serve_on_loopback
from plant_sim.simulator import Simulator

ONE_BIT = 'base = "reference"\n[points]\ncontroller_heartbeat = { address = 105, type = "uint16", bit = 0 }\n'


@pytest.mark.parametrize(
    ("is_one_bit", "other_beat", "is_noticed"),
    [
        (False, lambda beat: beat + 5000, True),
        (True, lambda beat: beat + 5005, True),
        (False, lambda beat: 0, False),
        (True, lambda beat: 0, False),
        (False, lambda beat: 7777, False),
        (False, lambda beat: max(beat - 5, 0), False),
    ],
    ids=["another", "another, in one bit", "cleared", "cleared, in one bit", "hidden", "shown late"],
)
async def test_a_beat_that_is_not_its_own_raises_an_alarm(tmp_path, is_one_bit, other_beat, is_noticed):
    (tmp_path / "map.toml").write_text(ONE_BIT)
    site = load_site("dk2", {"plc.map": str(tmp_path / "map.toml")} if is_one_bit else {})
    async with serve_on_loopback(Simulator(site, lambda _: 50.0, 8), site, "modbus") as served:
        own, other = (open_link(served, lambda _: True) for _ in range(2))
        watch = SecondControllerWatch(own)
        for link in (own, other):
            await link.read()
        for cycle in range(100):
            await watch.look(cycle / 10)
            for link, beat in ((own, cycle), (other, other_beat(cycle))):
                await link.write(Command(8, 8, PlantState.ON, beat, 0))
        assert bool(watch.problem) == is_noticed
        await own.write(Command(8, 8, PlantState.ON, 100, 0))
        await watch.look(71)
        assert watch.problem is None
        for link in (own, other):
            await link.close()
