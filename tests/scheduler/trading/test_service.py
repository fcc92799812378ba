import json
from datetime import UTC, datetime

import pytest

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.prices import SPOT, write_prices
from fcr_core.site import with_keys
from fcr_core.storage.journal.records import Note, NoteKind
from fcr_core.storage.journal.simulated import BulkJournal
from scheduler.bidding.position import reserves_by_hour
from scheduler.trading.child import run_here
from scheduler.trading.ledger import archived, view_ledger
from scheduler.trading.status import trading_status

HEADER = "gate,market,start,end,quantity_mw,price_eur\n"


def sold(desk):
    return {each.start: each.sold for each in desk.plan.intervals if any(each.sold)}


def failing(work):
    raise RunError("the solver broke.")


def test_a_day_goes_from_bids_to_a_plan_of_the_awards_alone(open_desk):
    desk = open_desk("2025-01-13T23:20+01:00")
    desk.refuses = lambda bid: bid.market != "spot" and bid.start.hour % 3 == 0
    desk.at(desk.now)
    assert not desk.outbox.exists()
    desk.at("2025-01-13T23:30+01:00")
    assert desk.bids_in(desk.outbox / "2025-01-15-early.csv")
    desk.at("2025-01-13T23:50+01:00")
    assert sold(desk) == {}

    for time in ("06:30", "11:00", "13:00", "17:00", "20:00"):
        desk.now = datetime.fromisoformat(f"2025-01-14T{time}+01:00").astimezone(UTC)
        desk.answer()
        desk.at(desk.now)
    answers = [bid for path in (desk.inbox / "read").glob("2025-*") for bid in desk.bids_in(path)]
    assert sold(desk) == reserves_by_hour(answers) != {}
    assert desk.alarms(active=False) == []

    status = trading_status(desk.folder, desk.site, desk.now)
    assert (str(status.next_gate.auction), status.next_gate.in_outbox) == ("2025-01-16 early", False)
    assert [each.awards is not None for each in status.auctions] == [False] * 3 + [True] * 3
    assert status.last_run_s == desk.utc_s()
    assert [row.bought_mw is not None for row in status.rows] == [False] * 24 + [True] * 24

    ((inputs,),) = desk.query("SELECT inputs FROM plans ORDER BY id DESC LIMIT 1")
    inputs = json.loads(inputs)
    with view_ledger(desk.folder) as ledger:
        assert (desk.inbox / "read/2025-01-15-spot.csv").read_bytes() in [
            archived(ledger, name) for name in inputs["results"]
        ]
        assert json.loads(archived(ledger, inputs["site"]))["market"]["zone"] == "DK2"
        price = desk.prices.loc["2025-01-15T10:00Z", SPOT]
        assert f"2025-01-15T10:00:00Z,{price}," in archived(ledger, inputs["prices"][-1]).decode()


def test_a_restart_repeats_nothing(open_desk):
    desk = open_desk("2025-01-14T11:10+01:00")
    desk.at(desk.now)
    (desk.outbox / "2025-01-15-spot.csv").unlink()
    desk.restart()
    desk.at("2025-01-14T11:20+01:00")
    assert list(desk.outbox.iterdir()) == []
    assert desk.query("SELECT count(*) FROM submissions UNION ALL SELECT count(*) FROM plans") == [(1,), (1,)]
    desk.at("2025-01-14T11:50+01:00")
    assert desk.query("SELECT count(*) FROM plans") == [(2,)]


def test_bids_that_could_not_be_written_go_out_later_unchanged(open_desk):
    desk = open_desk("2025-01-14T11:10+01:00", "fi")
    desk.outbox.write_text("a file in the folder's place")
    desk.at(desk.now)
    assert desk.alarms() == ["bids_failed 2025-01-15 spot"]
    desk.outbox.unlink()
    desk.restart()
    desk.run = failing
    desk.at("2025-01-14T11:12+01:00")
    assert sorted(path.name for path in desk.outbox.iterdir()) == [
        "2025-01-15-spot.csv",
        "2025-01-15-spot.xml",
    ]
    assert desk.alarms() == []


def test_gates_that_closed_during_a_stop_raise_alarms_once(open_desk):
    desk = open_desk("2025-01-14T09:00+01:00")
    desk.at(desk.now)
    assert desk.alarms() == []
    for time in ("17:10", "17:20"):
        desk.restart()
        desk.at(f"2025-01-14T{time}+01:00")
    assert desk.alarms(active=False) == ["missed_gate 2025-01-15 spot", "unbought_power 2025-01-15"]
    assert [path.name for path in desk.outbox.iterdir()] == ["2025-01-15-late.csv"]


def test_without_a_result_there_is_an_alarm_and_nothing_is_sold_twice(open_desk):
    desk = open_desk("2025-01-14T00:00+01:00")
    desk.at(desk.now)
    desk.at("2025-01-14T06:59+01:00")
    assert desk.alarms() == []
    desk.at("2025-01-14T11:00+01:00")
    assert desk.alarms() == ["missing_result 2025-01-15 early"]
    both = [bid for path in desk.outbox.iterdir() for bid in desk.bids_in(path)]
    spans_mw = [
        2 * each.of("fcr_n") + each.of("fcr_d_up") + each.of("fcr_d_down")
        for each in reserves_by_hour(both).values()
    ]
    assert 0 < max(spans_mw) <= 10 - 1.6 + 1e-6
    assert sold(desk) == {}

    (desk.inbox / "2025-01-15-early.csv").write_text(HEADER)
    desk.at("2025-01-14T11:01+01:00")
    assert desk.alarms() == []


def test_bids_sent_back_before_their_auction_are_not_awards(open_desk):
    desk = open_desk("2025-01-14T11:00+01:00")
    desk.at(desk.now)
    assert any(bid.market != "spot" for bid in desk.bids_in(desk.outbox / "2025-01-15-spot.csv"))
    (desk.outbox / "2025-01-15-spot.csv").rename(desk.inbox / "result.csv")
    desk.at("2025-01-14T13:00+01:00")
    assert desk.query("SELECT DISTINCT market FROM awards") == [("spot",)]


def test_a_failed_replan_leaves_the_plan_in_force_and_is_tried_again(open_desk):
    desk = open_desk("2025-01-14T08:00+01:00")
    desk.at(desk.now)
    before = (desk.folder / "plan.csv").read_bytes()
    desk.run = failing
    (desk.inbox / "late.csv").write_text(
        HEADER + "2025-01-13T17:00Z,fcr_n,2025-01-14T07:00Z,2025-01-14T08:00Z,2,30"
    )
    desk.at("2025-01-14T08:05+01:00")
    assert desk.alarms() == ["replan_failed", "sold_at_risk controller"]
    assert (desk.folder / "plan.csv").read_bytes() == before
    desk.run = run_here
    desk.at("2025-01-14T08:06+01:00")
    assert desk.alarms() == ["sold_at_risk controller"]
    assert desk.plan.at(desk.utc_s()).sold.of("fcr_n") == 2


def test_the_inbox_waits_for_a_growing_file_and_sets_a_bad_one_aside(open_desk):
    desk = open_desk("2025-01-14T08:00+01:00")
    desk.at(desk.now)
    path = desk.inbox / "result.csv"
    for text in (HEADER, HEADER + "2025-01-13T17:00Z,fcr_x,2025-01-14T10:00Z,2025-01-14T11:00Z,2,30"):
        path.write_text(text)
        desk.trader.do_round()
        assert path.exists()
    desk.trader.do_round()
    assert (desk.inbox / "refused/result.csv").exists()
    assert desk.alarms() == ["refused_file result.csv"]
    assert desk.query("SELECT * FROM results") == []


def test_a_forecast_in_the_inbox_shapes_the_bids(open_desk):
    desk = open_desk("2025-01-14T00:00+01:00")
    forecast = desk.prices["2025-01-14":].assign(fcr_n_eur_per_mw=0.0, fcr_d_up_eur_per_mw=900.0)
    write_prices(forecast, desk.inbox / "forecast.csv")
    desk.at(desk.now)
    offered = reserves_by_hour(desk.bids_in(desk.outbox / "2025-01-15-early.csv"))
    assert [each.of("fcr_d_up") for each in offered.values()] == [8.4] * 24


def test_old_prices_and_a_silent_controller_raise_alarms(open_desk, measure):
    desk = open_desk("2025-01-14T08:00+01:00")
    measure("2025-01-14T07:55+01:00")
    desk.at(desk.now)
    assert desk.alarms() == []
    desk.at("2025-01-17T08:00+01:00")
    assert {"no_measurement", "stale_prices"} <= set(desk.alarms())


def test_the_webhook_gets_each_alarm_of_both_services_once_and_after_its_own_outage(open_desk, receiver):
    desk = open_desk("2025-01-14T08:00+01:00", keys={"trading.webhook_url": receiver.url})
    desk.at(desk.now)
    receiver.status = 503
    with BulkJournal(desk.folder, 0, 0) as journal:
        journal.note(Note(desk.utc_s() + 1, NoteKind.ALARM, "link", "The PLC cannot be reached."))
        journal.note(Note(desk.utc_s() + 2, NoteKind.ALARM_CLEARED, "link", ""))
    (desk.inbox / "odd.csv").write_text("neither,prices\nnor,awards\n")
    desk.at("2025-01-14T08:01+01:00")
    assert "webhook_failed" in desk.alarms()

    receiver.status = 200
    for time in ("08:03", "08:04"):
        desk.restart()
        desk.at(f"2025-01-14T{time}+01:00")
    assert [(body["source"], body["alarm"], body["state"]) for body in receiver.bodies] == [
        ("controller", "link", "raised"),
        ("controller", "link", "cleared"),
        ("trading", "refused_file", "raised"),
    ]
    assert "webhook_failed" not in desk.alarms()
    with view_ledger(desk.folder) as ledger:
        kept = [archived(ledger, name) for (name,) in desk.query("SELECT name FROM sqlar")]
    assert "secret-token" not in str(kept) + str(desk.query("SELECT * FROM alarms"))


def test_the_inbox_may_not_be_the_outbox(open_desk):
    with pytest.raises(InputError, match="folder of its own"):
        open_desk("2025-01-14T08:00Z", keys={"trading.outbox": "inbox"})


def test_the_status_of_an_absent_folder_is_empty_and_creates_nothing(open_desk, tmp_path):
    desk = open_desk("2025-01-14T08:00Z", "fi")
    status = trading_status(tmp_path / "absent", desk.site, desk.now)
    assert (status.last_run_s, status.plan, status.rows) == (None, None, [])
    assert status.next_gate.closes == datetime(2025, 1, 14, 11, tzinfo=UTC)
    assert not (tmp_path / "absent").exists()


def test_prices_are_fetched_only_when_the_site_says_so_and_a_failure_raises_an_alarm(
    open_desk, data_services
):
    desk = open_desk("2025-01-14T13:05+01:00", keys=data_services.overrides)
    desk.at(desk.now)
    assert data_services.requests == []

    desk.site = with_keys(desk.site, {"trading.fetch": True})
    desk.restart()
    desk.at("2025-01-14T13:10+01:00")
    assert desk.alarms() == ["fetch_failed"]

    data_services.energinet["Elspotprices"] = [
        {"HourUTC": f"2025-01-15T{hour:02}:00:00", "PriceArea": "DK2", "SpotPriceEUR": 777.0}
        for hour in range(23)
    ]
    desk.at("2025-01-14T13:40+01:00")
    assert desk.alarms() == []
    assert desk.query("SELECT count(*) FROM prices WHERE price = 777") == [(23,)]


def test_the_warnings_of_a_replan_reach_the_log(open_desk, caplog):
    desk = open_desk("2025-01-14T05:00Z")
    (desk.inbox / "prices.csv").unlink()
    desk.at(desk.now)
    assert "the plan assumes 100 EUR/MWh" in caplog.text
