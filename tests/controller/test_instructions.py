"""Outages and holds, which the controller heeds whatever the plan says."""

import errno
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from controller.plan_watch import InstructionWatch
from fcr_core.points import PlantState
from fcr_core.products import Reserves
from fcr_core.runtime.site_file import SiteFile
from fcr_core.storage.instructions import (
    Instruction,
    add,
    changing_instructions,
    keep_room_for_instructions,
    read_instructions,
)
from tests.controller.conftest import HOUR

SELLING = [(8, 1, 4, 1)] * 3


def span(start_s, end_s):
    return {"start": HOUR + timedelta(seconds=start_s), "end": HOUR + timedelta(seconds=end_s)}


def instruct(rig, *given):
    rig.loop.controller.instruct(
        [Instruction(kind=kind, mw=mw, **span(*span_s)) for kind, mw, *span_s in given]
    )


def test_a_cold_plant_is_not_started_in_an_outage_of_the_site_file(rig):
    rig.start(SELLING, None, keys={"electrolyzer.outages": [span(-600, 60)]})
    record = rig.until(59)
    assert (set(rig.log(-9)["state"]), record.sold, record.maintained) == (
        {PlantState.OFF},
        Reserves(1, 4, 1),
        Reserves(0, 0, 0),
    )
    assert rig.until(65).state == PlantState.STARTING


def test_a_plant_is_not_warmed_for_an_hour_in_which_it_is_out(rig):
    rig.start(["off", (8, 0, 0, 0)], None, at_s=-1300, keys={"control.cycle_s": 1})
    instruct(rig, ("outage", 0, 0, 3600))
    rig.until(10)
    assert set(rig.log(-1290)["state"]) == {PlantState.OFF}


def test_an_outage_stops_the_plant_even_in_a_disturbance(rig):
    rig.start([(8, 0, 4, 0), (8, 0, 0, 0)], 8, hz=49.7)
    instruct(rig, ("outage", 0, 0, 600))
    assert (rig.until(-1).power_mw, rig.until(15).state) == (pytest.approx(6, abs=0.01), PlantState.OFF)


@pytest.mark.parametrize("keys", [{}, {"electrolyzer.stacks": 4, "plc.map": "reference-stacks"}])
def test_a_hold_fixes_the_load_and_the_plan_goes_on_after_it(rig, keys):
    rig.start(SELLING, 8, hz=49.7, keys=keys | {"electrolyzer.startup_minutes": 0})
    instruct(rig, ("hold", 3, 5, 60))
    record = rig.until(55)
    assert (record.power_mw, record.maintained) == (pytest.approx(3, abs=0.01), Reserves(0, 0, 0))
    assert rig.until(110).power_mw == pytest.approx(8 - 1 - 2, abs=0.01)


def test_an_outage_overrules_a_hold(rig):
    rig.start(SELLING, 8)
    instruct(rig, ("outage", 5, 0, 600), ("hold", 9, 0, 600))
    assert rig.until(30).power_mw == pytest.approx(5, abs=0.01)


def test_a_derating_moves_the_baseline_to_keep_the_reserves(rig):
    rig.start([(9, 0, 4, 1)] * 2, 9, hz=50.5)
    instruct(rig, ("outage", 7, 0, 600))
    record = rig.until(30)
    assert (record.baseline_mw, record.maintained) == (6, Reserves(0, 4, 1))
    assert rig.log(0.1)["setpoint_mw"].max() == pytest.approx(7)


STACKS = {"electrolyzer.stacks": 4, "plc.map": "reference-stacks"}


def test_a_derating_sheds_stacks_where_that_keeps_the_sale(rig):
    rig.start([(9, 0, 4, 0)] * 2, 9, keys=STACKS)
    instruct(rig, ("outage", 5, 0, 600))
    record = rig.until(60)
    # Two stacks run from 0.8 to 5 MW, and four only from 1.6.
    assert (record.maintained, 4.8 <= record.power_mw <= 5.01) == (Reserves(0, 4, 0), True)


@pytest.mark.parametrize("max_mw", [0.2, 0.45, 1])
@pytest.mark.parametrize("hours", [[(9, 0, 4, 0)] * 2, ["standby"] * 2])
def test_stacks_in_standby_keep_to_a_derating_too(rig, hours, max_mw):
    rig.start(hours, 9, keys=STACKS)
    instruct(rig, ("outage", max_mw, 0, 600))
    assert rig.until(60).power_mw <= max_mw + 0.01


def test_instructions_are_recorded_and_heeded_on_a_full_disk(tmp_path, monkeypatch):
    def refuse(path, _):
        raise OSError(errno.ENOSPC, "No space left on device")

    def size():
        return sum(each.stat().st_size for each in tmp_path.iterdir())

    keep_room_for_instructions(tmp_path)
    watch, now, before = InstructionWatch(tmp_path, SiteFile("dk2")), datetime.now(UTC), size()
    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", refuse)
        for number in range(1, 4):
            with changing_instructions(tmp_path) as given:
                add(given, Instruction(kind="hold", start=now, end=now + timedelta(hours=number)))
            watch.look()
            assert (len(watch.latest), watch.problem, size()) == (number, None, before)
    (tmp_path / "instructions.json").unlink()
    assert len(read_instructions(tmp_path)) == 3
    keep_room_for_instructions(tmp_path)
    assert len(list(tmp_path.glob(".*.spare"))) == 2
