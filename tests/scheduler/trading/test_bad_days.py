"""The trading service and its monitor on days when the plant, the files or the disk fail."""

import resource
import shutil
from datetime import datetime, timedelta
from time import monotonic, sleep

import numpy as np
import pytest

from fcr_core.errors import RunError
from fcr_core.points import PlantState
from fcr_core.products import Product, Reserves
from fcr_core.ramps import ramp_capacity_mw
from fcr_core.runtime.site_file import SiteFile
from fcr_core.site import load_site
from fcr_core.storage.instructions import Instruction, changing_instructions
from fcr_core.storage.journal.records import Flag, Note, NoteKind
from fcr_core.storage.journal.simulated import BulkJournal
from fcr_core.terms import BidStage
from scheduler.bidding.orders import Bid
from scheduler.bidding.position import reserves_by_hour
from scheduler.trading.awards import Auction
from scheduler.trading.conditions import read_conditions
from scheduler.trading.exposure import exposures, notice, sold_hours
from scheduler.trading.intake import take_results
from scheduler.trading.ledger import open_ledger
from scheduler.trading.monitor import monitoring
from scheduler.trading.recovery import recover
from scheduler.trading.submissions import mark_written, record_bids
from scheduler.trading.watch import watch

HEADER = "gate,market,start,end,quantity_mw,price_eur\n"
SOLD = Reserves(1, 4, 0)
AT_STAKE = "1 MW FCR-N and 4 MW FCR-D up in 4 sold hours, 2025-01-14 08:00 to 12:00 CET"


def time(clock, day=14):
    return datetime.fromisoformat(f"2025-01-{day}T{clock}+01:00")


def award(market, mw, start="08:00", end="12:00"):
    return f"2025-01-13T17:00Z,{market},{time(start).isoformat()},{time(end).isoformat()},{mw},20\n"


@pytest.fixture
def desk(open_desk, receiver, measure):
    """At 08:00, with four hours sold. `step` lets the controller record, and the services do a round."""
    desk = open_desk("2025-01-14T08:00+01:00", keys={"trading.webhook_url": receiver.url})
    (desk.inbox / "awards.csv").write_text(HEADER + award("fcr_n", 1) + award("fcr_d_up", 4))

    def step(clock, **record):
        for before_s in (4, 1):
            moment = time(clock) - timedelta(seconds=before_s)
            measure(moment.isoformat(), **{"sold": SOLD, "maintained": SOLD} | record)
        desk.at(time(clock))

    desk.step = step
    step("08:00:10")
    assert desk.alarms() == []
    return desk


def posted(receiver, name):
    return [
        (each["state"], each["priority"], each["text"]) for each in receiver.bodies if each["alarm"] == name
    ]


def sold(desk):
    return {
        each.start.astimezone(desk.site.timezone).hour: each.sold
        for each in desk.plan.intervals
        if any(each.sold)
    }


def instruct(desk, kind, start, end, mw=0.0):
    with changing_instructions(desk.folder) as given:
        given.append(Instruction(kind=kind, start=start, end=end, mw=mw, number=len(given) + 1))


def damage(path):
    for suffix in ("-wal", "-shm"):
        path.with_name(path.name + suffix).unlink(missing_ok=True)
    path.write_bytes(b"junk" * 2000)


@pytest.mark.parametrize(
    "mishap", ["moved aside", "damaged", "an older copy", "moved aside, and no copy of the awards"]
)
def test_a_lost_store_stops_the_replanning_until_it_is_recovered(desk, receiver, mishap):
    store, older = desk.folder / "store.sqlite", desk.folder.parent / "older"
    shutil.copy(store, older)
    (desk.inbox / "more.csv").write_text(HEADER + award("fcr_d_down", 2, "12:00", "13:00"))
    desk.step("08:01")
    plan, before = (desk.folder / "plan.csv").read_bytes(), sold(desk)
    if "no copy" in mishap:
        shutil.rmtree(desk.folder / "sales")
    {"damaged": damage, "an older copy": lambda path: shutil.copy(older, path)}.get(
        mishap, lambda path: path.unlink()
    )(store)
    for clock in ("08:02", "08:55"):
        desk.step(clock)
        desk.restart()
    assert (desk.folder / "plan.csv").read_bytes() == plan
    state, priority, text = posted(receiver, "store_lost")[0]
    assert (state, priority) == ("raised", "high")
    assert "run h2fcr recover" in text
    assert "5 sold hours, 2025-01-14 08:00 to 13:00 CET" in text
    with pytest.raises(RunError, match="h2fcr recover"):
        take_results(desk.site, desk.folder, [desk.inbox / "read/more.csv"], desk.now)

    assert recover(desk.site, desk.folder, desk.now, "ann")
    desk.step("08:56")
    assert (sold(desk), desk.query("SELECT count(*) FROM plans WHERE made_s > 1736841000")) == (
        before,
        [(1,)],
    )
    assert ("awards_may_be_missing" in desk.alarms()) == ("no copy" in mishap)
    assert not {"store_lost", "stale_prices"} & set(desk.alarms())
    assert recover(desk.site, desk.folder, desk.now, "ann") == []


def test_a_folder_that_was_restored_says_that_awards_may_be_missing(desk, tmp_path):
    shutil.copytree(desk.folder, tmp_path / "backup")
    desk.folder.rename(tmp_path / "old")
    shutil.copytree(tmp_path / "backup", desk.folder)
    desk.restart()
    desk.step("08:55")
    assert (desk.alarms(), desk.query("SELECT count(*) FROM plans")) == (["store_lost"], [(1,)])
    assert (
        "from after 2025-01-14 08:00 CET may be missing"
        in recover(desk.site, desk.folder, desk.now, "ann")[0]
    )
    desk.step("08:56")
    assert (desk.alarms(), desk.query("SELECT count(*) FROM plans")) == (["awards_may_be_missing"], [(2,)])


def test_a_change_of_permissions_or_of_name_is_no_restore(desk, tmp_path):
    for path in desk.folder.rglob("*"):
        path.chmod(0o750)
    desk.folder.rename(tmp_path / "away").rename(desk.folder)
    desk.step("08:55")
    assert desk.alarms(active=False) == []


@pytest.mark.parametrize("mishap", [damage, lambda path: path.unlink()])
def test_a_lost_journal_stops_the_replanning_too(desk, mishap):
    with BulkJournal(desk.folder, 0, 0) as journal:
        journal.note(Note(desk.utc_s(), NoteKind.CLOCK_STEP, "clock", ""))
    desk.step("08:01")
    mishap(desk.folder / "journal.sqlite")
    desk.at(time("08:55"))
    assert "journal_lost" in desk.alarms()
    assert desk.query("SELECT count(*) FROM plans") == [(1,)]
    recover(desk.site, desk.folder, desk.now, "ann")
    desk.at(time("08:56"))
    assert "journal_lost" not in desk.alarms()
    assert sold(desk) == dict.fromkeys(range(8, 12), SOLD)


def test_a_silent_controller_in_sold_time_is_posted_within_seconds(desk, receiver):
    desk.at(time("08:00:16"))
    ((state, priority, text),) = posted(receiver, "sold_at_risk")
    assert (state, priority, AT_STAKE in text) == ("raised", "high", True)
    desk.step("08:01")
    assert posted(receiver, "sold_at_risk")[1][0] == "cleared"


def test_alarms_are_posted_once_while_nothing_can_be_written(desk, receiver):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
    try:
        for clock in ("08:00:20", "08:00:21", "08:00:22"):
            desk.at(time(clock))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert [(each["alarm"], each["priority"]) for each in receiver.bodies] == [
        ("sold_at_risk", "high"),
        ("disk_full", "high"),
    ]
    assert all(AT_STAKE in each["text"] for each in receiver.bodies)
    for clock in ("08:01", "08:02"):
        desk.step(clock)
    assert desk.alarms(active=False) == ["sold_at_risk controller", "disk_full"]
    assert [each["state"] for each in receiver.bodies] == ["raised", "raised", "cleared", "cleared"]


def test_a_disk_that_is_filling_warns(open_desk):
    desk = open_desk("2025-01-14T08:00+01:00", keys={"journal.low_disk_mb": 1e12})
    desk.at(desk.now)
    assert desk.alarms() == ["disk_low"]


TRIPPED = {"state": PlantState.TRIPPED, "flags": Flag.TRIPPED, "maintained": Reserves()}


def test_a_trip_names_the_sold_hours_and_keeps_them_in_the_plan(desk, receiver):
    for clock in ("08:01", "08:05", "08:55"):
        desk.step(clock, **TRIPPED)
    ((_, priority, text),) = posted(receiver, "sold_at_risk")
    assert (priority, text.startswith(f"The plant has tripped. At risk: {AT_STAKE}")) == ("high", True)
    hours = sold_hours(desk.folder, desk.site, desk.now)
    message = notice(exposures(desk.folder, desk.site, desk.now, hours), hours, desk.site, desk.now)
    assert "FCR-D up: 4 of 4 MW sold, 2025-01-14 08:00 to 12:00 CET" in message
    assert sold(desk) == dict.fromkeys(range(8, 12), SOLD)


def highest_mw(desk):
    bids = desk.bids_in(desk.outbox / "2025-01-15-spot.csv")
    reserves = reserves_by_hour(bids)
    bought_mw = {
        hour: sum(each.quantity_mw for each in bids if (each.market, each.start) == ("spot", hour))
        for hour in {each.start for each in bids}
    }
    loads_mw = [0, *(mw for mw, _ in desk.site.electrolyzer.curve)]
    with_compressor_mw = [0, *(mw + 0.00167 * kg for mw, kg in desk.site.electrolyzer.curve)]
    return max(
        np.interp(mw, with_compressor_mw, loads_mw) + reserves.get(hour, Reserves()).down_mw
        for hour, mw in bought_mw.items()
    )


@pytest.mark.parametrize(("record", "most_mw"), [(TRIPPED, 0), ({"available_mw": 6.0}, 6)])
@pytest.mark.slow
def test_bids_keep_to_what_the_plant_reports_and_are_redone_when_it_is_back(desk, record, most_mw):
    for clock in ("10:55", "11:00"):
        desk.step(clock, **record)
    assert "plant_limited 2025-01-15 spot" in desk.alarms()
    # Less than one lot is bought beyond what the plant can use.
    assert most_mw - 0.2 <= highest_mw(desk) < most_mw + 0.1
    desk.step("11:30")
    assert (highest_mw(desk) > 9, desk.alarms()) == (True, ["bids_redone 2025-01-15 spot"])


def test_a_declared_end_of_a_trip_lets_the_next_day_be_bid(desk):
    instruct(desk, "outage", time("10:00"), time("15:00"))
    for clock in ("10:55", "11:00"):
        desk.step(clock, **TRIPPED)
    assert (highest_mw(desk) > 9, desk.alarms()) == (
        True,
        ["sold_at_risk outage 1 until 2025-01-14T11:00:00Z"],
    )


def test_a_derating_cuts_the_plan_by_rank_and_the_alarm_says_by_how_much(desk, receiver):
    instruct(desk, "outage", time("10:00"), time("11:00"), 6.6)
    desk.step("08:01")
    # Of the 5 MW above the minimum load, FCR-N comes first and takes 2.
    assert sold(desk) == dict.fromkeys(range(8, 12), SOLD) | {10: pytest.approx(Reserves(1, 3, 0))}
    assert (
        "1 MW FCR-D up in 1 sold hour, 2025-01-14 10:00 to 11:00 CET"
        in posted(receiver, "sold_at_risk")[0][2]
    )
    assert len(desk.alarms()) == 1


def test_a_hold_is_planned_and_lifting_it_restores_the_running_hour(desk):
    instruct(desk, "hold", time("08:00"), time("10:00"), 3)
    for clock in ("08:01", "08:51", "09:10"):
        desk.step(clock)
    assert desk.plan.at(desk.utc_s()).baseline_mw == 3
    with changing_instructions(desk.folder) as given:
        given[0] = given[0].model_copy(update={"cancelled": desk.now})
    desk.step("09:11")
    assert (sold(desk), desk.alarms()) == (dict.fromkeys(range(8, 12), SOLD), [])


def test_a_pause_stops_reserve_bids_and_keeps_the_awards(desk):
    instruct(desk, "pause", time("00:00"), time("00:00", 16))
    desk.step("11:00")
    assert {each.market for each in desk.bids_in(desk.outbox / "2025-01-15-spot.csv")} == {"spot"}
    assert (sold(desk), desk.alarms()) == (dict.fromkeys(range(8, 12), SOLD), [])


def test_an_edited_site_file_is_taken_up_and_a_broken_one_is_not(open_desk, tmp_path):
    desk, path = open_desk("2025-01-14T11:00+01:00"), tmp_path / "site.toml"
    path.write_text('base = "dk2"\n')
    followed = SiteFile(path)

    def edit(text, clock):
        path.write_text(f'base = "dk2"\n{text}')
        for _ in range(2):
            desk.trader.follow(followed)
        desk.at(time(clock))

    edit("", "11:00")
    assert highest_mw(desk) > 9
    edit("electrolyzer.outages = [{start = 2025-01-14T20:00:00, end = 2025-01-16T00:00:00}]", "11:05")
    assert (highest_mw(desk), desk.plan.at(time("21:00").timestamp()).state) == (0, "off")
    edit("electrolyzer.outages = [", "11:10")
    assert (highest_mw(desk), desk.alarms()) == (0, ["bids_redone 2025-01-15 spot", "site_file"])


@pytest.mark.parametrize(
    "edit", [lambda text: text[: len(text) // 2], lambda text: text.replace(",on,", ",off,", 1)]
)
def test_a_plan_file_that_was_changed_is_written_again(desk, edit):
    path = desk.folder / "plan.csv"
    whole = path.read_text()
    path.write_text(edit(whole))
    desk.step("08:01")
    assert (path.read_text(), desk.alarms()) == (whole, ["plan_rewritten"])
    assert (desk.folder / "plan.changed.csv").read_text() == edit(whole)


def test_a_missed_day_ahead_gate_says_what_to_buy_and_what_it_costs(open_desk):
    desk = open_desk("2025-01-14T09:00+01:00")
    desk.at(desk.now)
    desk.now = time("14:00")
    desk.publish_prices()
    desk.at(desk.now)
    rows = desk.query(
        "SELECT start_s, purchase_mw, bought_mw FROM plan_rows WHERE start_s >= "
        f"{time('00:00', 15).timestamp()}"
    )
    prices = {moment.timestamp(): eur for moment, eur in desk.prices["spot_eur_per_mwh"].items()}
    mwh, eur = sum(mw for _, mw, _ in rows), sum(mw * (prices[start_s] + 50) for start_s, mw, _ in rows)
    ((text,),) = desk.query("SELECT text FROM alarms WHERE name = 'unbought_power'")
    assert {bought_mw for *_, bought_mw in rows} == {0}
    assert (mwh > 0, f"Buy {mwh:,.1f} MWh" in text, f"about {eur:,.0f} EUR" in text) == (True, True, True)


def test_a_backup_that_is_copied_over_the_folder_is_a_restore_too(desk, tmp_path):
    shutil.copytree(desk.folder, tmp_path / "backup")
    (desk.inbox / "more.csv").write_text(HEADER + award("fcr_d_down", 2, "12:00", "13:00"))
    desk.step("08:01")
    shutil.copytree(tmp_path / "backup", desk.folder, dirs_exist_ok=True)
    desk.restart()
    desk.step("08:02")
    assert desk.alarms() == ["store_lost"]
    recover(desk.site, desk.folder, desk.now, "ann")
    desk.step("08:03")
    assert desk.alarms() == ["awards_may_be_missing"]


@pytest.mark.parametrize("mishap", [damage, lambda path: path.unlink()])
def test_an_outage_outlasts_the_loss_of_its_file(desk, mishap):
    instruct(desk, "outage", time("10:00"), time("15:00"))
    mishap(desk.folder / "instructions.json")
    desk.step("08:01")
    assert (list(sold(desk)), desk.alarms()) == ([8, 9], ["sold_at_risk outage 1 until 2025-01-14T11:00:00Z"])


def test_a_controller_that_dies_in_an_outage_endangers_the_hours_after_it(desk):
    instruct(desk, "outage", time("08:00"), time("09:00"))
    desk.at(time("08:01"))
    assert "sold_at_risk controller" in desk.alarms()


def test_a_sale_that_adds_to_what_a_trip_endangers_is_posted(desk, receiver):
    desk.step("08:01", **TRIPPED)
    (desk.inbox / "more.csv").write_text(HEADER + award("fcr_d_down", 2, "12:00", "13:00"))
    for clock in ("08:02", "08:03", "09:01"):
        desk.step(clock, **TRIPPED)
    raised = [text for state, _, text in posted(receiver, "sold_at_risk") if state == "raised"]
    assert ["5 sold hours" in each for each in raised] == [False, True]


def test_a_derating_that_deepens_is_posted_anew_and_one_that_wavers_is_not(desk, receiver):
    for second, mw in ((0, 7.0), (10, 7.3), (20, 7.0), (30, 4.0), (40, 6.0), (50, 4.0)):
        desk.step(f"08:01:{second:02}", available_mw=mw)
    first, ended, second = posted(receiver, "sold_at_risk")
    assert [first[0], ended[0], second[0]] == ["raised", "cleared", "raised"]
    assert ("At risk: 0.6 MW FCR-D up" in first[2], "At risk: 3.6 MW FCR-D up" in second[2]) == (True, True)


@pytest.mark.slow
def test_a_store_that_someone_holds_locked_delays_no_alarm(desk, receiver):
    began_s = monotonic()
    with open_ledger(desk.folder):
        for clock in ("08:00:20", "08:00:31", "08:00:32"):
            desk.now = time(clock)
            desk.monitor.do_round(desk.site)
    # One wait of the usual length would take as long.
    assert monotonic() - began_s < 10
    assert [each["alarm"] for each in receiver.bodies] == ["sold_at_risk", "disk_full"]
    assert "Close the program that holds it" in receiver.bodies[1]["text"]


@pytest.mark.slow
def test_an_outage_stays_alarmed_until_the_plan_holds_the_sale_again(desk, receiver):
    instruct(desk, "outage", time("09:00"), time("10:00"))
    desk.step("08:51")
    # The warm-up would be over by 10:20, but the plan has the plant off until 11:00.
    desk.step("10:25", state=PlantState.OFF, sold=Reserves(), maintained=Reserves())
    assert (list(sold(desk)), desk.alarms()) == (
        [8, 11],
        ["sold_at_risk outage 1 until 2025-01-14T10:00:00Z"],
    )
    assert [state for state, *_ in posted(receiver, "sold_at_risk")] == ["raised"]
    desk.step("11:00:10")
    assert desk.alarms() == []


@pytest.mark.slow
def test_a_result_that_comes_after_the_bids_were_written_has_them_redone(open_desk):
    desk = open_desk("2025-01-14T11:00+01:00")
    desk.at(desk.now)
    day = f"{time('00:00', 15).isoformat()},{time('00:00', 16).isoformat()}"
    (desk.inbox / "early.csv").write_text(f"{HEADER}2025-01-13T23:30Z,fcr_n,{day},4,20\n")
    desk.at(time("11:10"))
    assert desk.alarms() == ["bids_redone 2025-01-15 spot"]
    # The award takes 8 of the plant's 8.4 MW of range.
    offered = reserves_by_hour(desk.bids_in(desk.outbox / "2025-01-15-spot.csv")).values()
    assert max((each.up_mw + each.down_mw for each in offered), default=0) <= 0.4 + 1e-6
    desk.at(time("11:11"))
    assert desk.query("SELECT count(*) FROM submissions") == [(2,)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lost", "alarms"),
    [
        ("10:00", ["missed_gate 2025-01-15 spot", "unbought_power 2025-01-15"]),
        ("11:30", ["missing_result 2025-01-15 spot"]),
    ],
)
def test_a_recovery_knows_whether_the_gate_that_closed_meanwhile_had_its_bids(desk, lost, alarms):
    desk.step(lost)
    damage(desk.folder / "store.sqlite")
    desk.step("14:00")
    recover(desk.site, desk.folder, desk.now, "ann")
    desk.publish_prices()
    desk.step("14:01")
    assert desk.alarms() == alarms


def test_a_folder_that_is_moved_away_under_the_service_is_not_taken_for_a_new_one(desk, receiver):
    desk.folder.rename(desk.folder.with_name("away"))
    desk.inbox.mkdir(parents=True)
    for clock in ("08:01", "08:02"):
        desk.at(time(clock))
        desk.restart()
    assert (desk.alarms(), (desk.folder / "plan.csv").exists()) == (["store_lost"], False)
    recover(desk.site, desk.folder, desk.now, "ann")
    assert "awards_may_be_missing" in desk.alarms()


def test_the_dip_of_a_stack_that_trips_puts_no_sale_at_risk_unless_it_lasts(desk):
    desk.step("08:01:00", stacks_on=4)
    desk.step("08:01:08", stacks_on=3, flags=Flag.STACK_LOST | Flag.NOT_FOLLOWING)
    assert desk.alarms() == []
    desk.step("08:01:18", stacks_on=3, flags=Flag.STACK_LOST | Flag.NOT_FOLLOWING)
    assert desk.alarms() == ["sold_at_risk not_following"]


@pytest.mark.slow
def test_a_monitor_whose_lock_is_removed_takes_a_new_one(tmp_path):
    lock, deadline_s = tmp_path / "monitor.lock", monotonic() + 30
    asked = []

    def site():
        if not asked:
            lock.unlink()
        asked.append(lock.exists())
        return load_site()

    with monitoring(tmp_path, site):
        while len(asked) < 2 and monotonic() < deadline_s:
            sleep(0.05)
    assert asked[:2] == [False, True]


@pytest.mark.slow
def test_a_further_award_that_cannot_be_delivered_is_posted_too(desk, receiver):
    for number, hours in enumerate((("13:00", "14:00"), ("14:00", "20:00")), 1):
        (desk.inbox / f"{number}.csv").write_text(HEADER + award("fcr_d_down", 9, *hours))
        desk.step(f"08:0{number}")
    posts = posted(receiver, "undeliverable_award")
    assert [state for state, *_ in posts] == ["raised", "cleared", "raised"]
    assert "and 6 more of that day's hours" in posts[-1][2]


@pytest.mark.parametrize("is_declared", [False, True])
def test_lost_stacks_take_their_ramps_from_the_sales_and_the_bids(open_desk, measure, is_declared):
    desk = open_desk(
        "2025-01-14T08:00+01:00", keys={"electrolyzer.stacks": 4, "electrolyzer.ramp_mw_per_s": 0.5}
    )
    for clock in ("07:58:00", "07:59:59"):
        measure(time(clock).isoformat(), available_mw=5.0, flags=Flag.STACK_LOST, stacks_on=2)
    if is_declared:
        instruct(desk, "outage", time("07:00"), time("12:00", 15), 5)
    half_mw = ramp_capacity_mw(desk.site).of("fcr_d_up") / 2
    (found,) = exposures(desk.folder, desk.site, desk.now, {time("10:00"): Reserves(0, 3, 0)})
    assert found.short == {time("10:00"): pytest.approx(Reserves(0, 3 - half_mw, 0), abs=1e-3)}
    conditions = read_conditions(desk.folder, desk.site, desk.now)
    caps = (conditions.for_bidding(desk.site, time("00:00", day)).market.qualified_mw for day in (15, 16))
    assert [each.of("fcr_d_up") == pytest.approx(half_mw) for each in caps] == [True, not is_declared]


def test_a_result_that_is_still_missing_as_its_hours_near_has_the_top_priority(open_desk, receiver):
    desk = open_desk("2025-01-14T20:59+01:00", keys={"trading.webhook_url": receiver.url})
    bid = Bid(time("18:00"), Product.FCR_N, time("01:00", 15), time("02:00", 15), 2, 20)
    with open_ledger(desk.folder) as ledger:
        auction = Auction(bid.start.date(), BidStage.LATE)
        mark_written(ledger, record_bids(ledger, desk.site, auction, [bid], {}, time("17:00"), True))
    for moment, expected in ((time("22:59"), 0), (time("23:00"), 1)):
        with open_ledger(desk.folder) as ledger:
            watch(ledger, desk.folder, desk.site, moment)
        desk.now = moment
        desk.monitor.do_round(desk.site)
        assert len(posted(receiver, "awards_unknown")) == expected
    ((_, priority, text),) = posted(receiver, "awards_unknown")
    assert (priority, "2 MW FCR-N in 1 sold hour, 2025-01-15 01:00 to 02:00 CET" in text) == ("high", True)
