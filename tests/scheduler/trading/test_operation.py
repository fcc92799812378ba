"""Holds that fill the tank, odd trades, a lost store and a plant that is out of control."""

from datetime import timedelta

import pytest

from fcr_core.products import Reserves
from fcr_core.storage.journal.records import Flag
from scheduler.bidding.orders import Award
from scheduler.trading.conditions import read_conditions
from scheduler.trading.corrections import trade_intraday
from scheduler.trading.exposure import sold_hours, tank_ahead
from scheduler.trading.intake import apply, preview, read_results, recording
from scheduler.trading.monitor import problems_now
from tests.scheduler.trading.test_bad_days import HEADER, award, damage, instruct, posted, sold, time

pytestmark = pytest.mark.slow

TRUCK = {
    "hydrogen.storage_max_kg": 2000,
    "hydrogen.weekly_min_kg": 0,
    "hydrogen.offtake_windows": [{"from_hour": 20, "to_hour": 23}],
    "electrolyzer.curve": [[1.6, 30], [10, 180]],
}


@pytest.fixture
def begin(open_desk, receiver, measure):
    def start(clock, awards, keys=None, **record):
        desk = open_desk(time(clock).isoformat(), keys={"trading.webhook_url": receiver.url} | (keys or {}))

        def step(clock, **more):
            for before_s in (61, 4, 1):
                measure((time(clock) - timedelta(seconds=before_s)).isoformat(), **record | more)
            desk.at(time(clock))

        (desk.inbox / "awards.csv").write_text(HEADER + awards)
        desk.step = step
        step(clock)
        return desk

    return start


def test_a_hold_that_fills_the_tank_is_planned_as_it_will_run_and_names_the_sale_that_it_costs(
    begin, receiver
):
    desk = begin("10:45", award("fcr_d_up", 2, "18:00", "20:00"), TRUCK, storage_kg=1500)
    assert list(sold(desk)) == [18, 19]
    instruct(desk, "hold", time("10:50"), time("17:00"), 10)
    desk.step("10:50")
    given = read_conditions(desk.folder, desk.site, desk.now).given
    (full_at,) = tank_ahead(desk.folder, desk.site, desk.now, {}, given).full_at.values()
    # 500 kg at 180 kg/h, less what the plan has made since the reading.
    assert full_at.timestamp() == pytest.approx(time("13:36:40").timestamp(), abs=2)
    hours = [desk.plan.at(time(f"{hour}:00").timestamp()) for hour in range(11, 17)]
    # 30 kg by 11:00 and 360 kg by 13:00 leave 110 kg.
    assert [each.baseline_mw for each in hours[:3]] == pytest.approx([10, 10, 6.08], abs=0.01)
    assert ("on" in [each.state for each in hours[3:]], sold(desk)) == (False, {})
    ((_, priority, text),) = posted(receiver, "sold_at_risk")
    assert (priority, text.startswith("A hold fills the tank")) == ("high", True)
    assert "At risk: 2 MW FCR-D up in 2 sold hours, 2025-01-14 18:00 to 20:00 CET" in text
    desk.step("17:01", storage_kg=2000)
    assert "undeliverable_award 2025-01-14 fcr_d_up" in desk.alarms()


@pytest.mark.parametrize(("end", "kept"), [("12:00", [18, 19]), ("13:15", [18])])
def test_a_hold_costs_only_the_hours_that_the_tank_has_no_room_for(begin, end, kept):
    # Each sold hour makes 66 kg, and the longer hold leaves room for 75 kg.
    desk = begin("10:45", award("fcr_d_up", 2, "18:00", "20:00"), TRUCK, storage_kg=1490)
    instruct(desk, "hold", time("10:50"), time(end), 10)
    desk.step("10:50")
    assert sold(desk) == dict.fromkeys(kept, Reserves(0, 2, 0))
    assert any(each.startswith("sold_at_risk tank") for each in desk.alarms()) == (len(kept) < 2)


@pytest.mark.parametrize("mishap", [damage, lambda path: path.unlink()])
def test_without_the_store_what_the_plan_has_cut_is_still_at_risk(begin, mishap):
    desk = begin("08:00", award("fcr_d_up", 4, "10:00", "12:00"))
    instruct(desk, "outage", time("09:00"), time("11:00"))
    desk.step("08:02")
    assert sold(desk) == {}
    mishap(desk.folder / "store.sqlite")
    assert sold_hours(desk.folder, desk.site, desk.now) == dict.fromkeys(
        (time("10:00"), time("11:00")), Reserves(0, 4, 0)
    )
    texts = {name: text for (name, _), text in problems_now(desk.folder, desk.site, desk.now).items()}
    assert all("4 MW FCR-D up in 2 sold hours" in texts[name] for name in ("sold_at_risk", "store_lost"))


def test_an_intraday_trade_that_does_not_fit_the_plant_is_questioned(begin, tmp_path):
    def bought(mw):
        return award("spot", mw, "10:00", "12:00").replace("T17:00Z", "T11:00Z")

    def trade(mw, start="10:00", end="11:00"):
        each = Award("spot", time(start), time(end), mw, 50)
        return lambda ledger: trade_intraday(ledger, desk.site, each, desk.now, "ann") or []

    def doubts(change):
        done = preview(desk.site, desk.folder, change, desk.now)
        assert done.has_doubts or not done.odd_purchases
        return " ".join(done.odd_purchases)

    desk = begin("08:00", bought(6) + award("fcr_d_up", 2, "10:00", "11:00"))
    assert "726 MW is bought for 2025-01-14 10:00 CET, and the plant can use at most 10.3 MW" in doubts(
        trade(720)
    )
    assert (doubts(trade(4.3)), doubts(trade(-2))) == ("", "")
    assert "the sold reserves need 3.7 MW" in doubts(trade(-5))
    instruct(desk, "outage", time("11:00"), time("12:00"))
    assert "at most 0.0 MW" in doubts(trade(1, "11:00", "12:00"))
    assert doubts(trade(-3, "11:00", "12:00")) == ""
    apply(desk.site, desk.folder, trade(-6, "11:00", "12:00"), desk.now)
    (path := tmp_path / "corrected.csv").write_text(HEADER + bought(4))
    results = read_results(desk.site, desk.folder, [path], desk.now)
    assert "-2 MW is bought for 2025-01-14 11:00 CET, and more is sold" in doubts(
        recording(desk.site, desk.folder, results, desk.now)
    )
    path.rename(desk.inbox / path.name)
    desk.step("08:02")
    assert "more is sold" in desk.query("SELECT text FROM alarms WHERE subject = 'corrected.csv'")[0][0]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(Flag.LOCAL_MODE, "in local mode"), (Flag.NO_LINK, "cannot be reached"), (None, "has recorded nothing")],
)
def test_a_plant_that_is_out_of_control_is_alarmed_before_its_reserves_are_bid(begin, receiver, flags, cause):
    desk = begin("08:55", award("fcr_d_up", 0), {"journal.plant_name": "Avedøre 1"})

    def step(clock):
        desk.at(time(clock)) if flags is None else desk.step(clock, flags=flags)

    step("09:01")
    ((_, _, text),) = posted(receiver, "bidding_without_control")
    assert cause in text
    assert "pause --start 2025-01-14T23:00:00Z --end 2025-01-15T23:00:00Z" in text
    assert "closes at 2025-01-14 12:00 CET" in text
    assert {each["plant"] for each in receiver.bodies} == {"Avedøre 1"}
    instruct(desk, "pause", time("00:00", 15), time("00:00", 16))
    step("09:03")
    assert posted(receiver, "bidding_without_control")[-1][0] == "cleared"
