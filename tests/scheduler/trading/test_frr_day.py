"""aFRR and mFRR through the service, its monitor and a TSO, on simulated time."""

import csv
import shutil
from datetime import UTC, date, datetime, timedelta

import pytest

from fcr_core.inputs.prices import RESERVE_PRICE, SPOT, write_prices
from fcr_core.points import PlantState
from fcr_core.products import FCR_PRODUCTS, Product, Reserves
from fcr_core.site import load_site, with_keys
from fcr_core.storage.instructions import Instruction, add, changing_instructions
from fcr_core.storage.journal.records import Flag
from fcr_core.terms import terms_on
from fcr_core.times import HOUR
from h2fcr.web.audits import HourlyAudits
from h2fcr.web.status import read_status
from h2fcr.web.view import quick_parts
from scheduler.bidding.orders import Award
from scheduler.bidding.position import reserves_by_hour
from scheduler.synthetic import synthetic_prices
from scheduler.trading.alarms import active_alarms
from scheduler.trading.corrections import buy_back
from scheduler.trading.energy.book import energy_bid
from scheduler.trading.exposure import ramps_cut_by
from scheduler.trading.inbox import Inbox
from scheduler.trading.intake import replan_now, take_results
from scheduler.trading.ledger import open_ledger, view_ledger
from scheduler.trading.recovery import recover
from tests.scheduler.trading import tso
from tests.scheduler.trading.tso import PARTY, Tso, accepted, text

UP = Product("mfrr_up")
DAY = date(2025, 1, 15)
KEYS = {
    "market.products": list(Product),
    "trading.participant_eic": PARTY,
    "trading.frr.location": "HERE",
    "trading.frr.resource": "R1",
}
TRIPPED = {"state": PlantState.TRIPPED, "flags": Flag.TRIPPED}


def time(clock, day=15):
    return datetime.fromisoformat(f"2025-01-{day}T{clock}+01:00").astimezone(UTC)


@pytest.fixture
def start(open_desk, measure, real_data):
    """A desk whose `step` lets the controller record, the services do a round, and the TSO answer."""

    def open_it(now, zone="SE3", keys=None, prices=None):
        desk = open_desk(now.isoformat(), keys=KEYS | {"market.zone": zone} | (keys or {}), prices=prices)
        desk.tso, desk.solves = Tso(real_data, zone), True
        terms = terms_on(desk.site.market, DAY)

        def do_round(moment):
            """With no solves, only the inbox and the monitor do anything."""
            desk.now = moment
            if desk.solves:
                return desk.at(moment)
            for path in sorted(desk.inbox.glob("*.*")):
                Inbox(desk.site, desk.folder).take(path, moment)
            desk.trader.show_life()
            return desk.monitor.do_round(desk.site)

        def step(moment, answers=True, controller=True, **record):
            moment = time(moment) if isinstance(moment, str) else moment
            for before_s in (4, 1) if controller else ():
                cells = {"maintained": Reserves(*[9] * len(Product)), "storage_kg": 20000.0} | record
                measure((moment - timedelta(seconds=before_s)).isoformat(), **cells)
            do_round(moment)
            if answers:
                desk.tso.collect(desk.outbox, desk.inbox, moment)
            if any(desk.inbox.glob("*.xml")):
                do_round(moment)

        def publish(market, *series):
            document = tso.result(market, (terms.start, terms.end), desk.now, *series, zone=zone)
            (desk.inbox / f"{market}.xml").write_text(document)

        desk.step, desk.publish = step, publish
        return desk

    return open_it


@pytest.fixture
def sold(start):
    """At 08:00, with 4 MW of mFRR up awarded from 12:00 to 14:00, and backed."""

    def sell(zone="SE3", keys=None, answers=True):
        desk = start(time("08:00"), zone, {"market.products": [UP]} | (keys or {}))
        desk.publish("mfrr", accepted(UP, time("12:00"), [4, 4], zone=zone))
        desk.step("08:00", answers)
        desk.solves = False
        return desk

    return sell


def megawatts(desk):
    by_start = {each.start: each.mw for each in desk.tso.quarters()}
    assert len(by_start) == len(desk.tso.quarters())
    return [by_start.get(time("12:00") + at * HOUR / 4, 0) for at in range(8)]


def alarms(desk, *names):
    """Those of the energy bids, unless others are named."""
    names = names or ("unbacked_award", "undeliverable_bid", "energy_bids_failed")
    with view_ledger(desk.folder) as ledger:
        return {
            f"{each.name} {each.subject}".strip(): each
            for each in active_alarms(ledger)
            if each.name in names
        }


def instruct(desk, kind, start, end, mw=0.0):
    with changing_instructions(desk.folder) as given:
        add(given, Instruction(kind=kind, start=time(start), end=time(end), mw=mw))


def test_an_award_is_backed_at_once_withdrawn_on_a_trip_and_restored(sold):
    desk = sold()
    assert megawatts(desk) == [4] * 8
    assert [each.kind for each in desk.tso.quarters()] == ["A07"] * 7 + ["A05"]
    assert len({each.link for each in desk.tso.quarters()}) == 1
    ids = set(desk.tso.energy)
    assert desk.query("SELECT count(*) FROM plans") == [(1,)]

    desk.restart()
    desk.step("08:10", flags=Flag.BAD_FREQUENCY)
    assert (len(desk.tso.documents), alarms(desk)) == (1, {})
    desk.step("08:20", **TRIPPED)
    assert (megawatts(desk), alarms(desk)) == ([0] * 8, {})
    desk.restart()
    desk.step("08:20:10")
    assert (megawatts(desk), alarms(desk)) == ([0] * 8, {})
    desk.step("08:20:40")
    assert (megawatts(desk), set(desk.tso.energy)) == ([4] * 8, ids)
    with view_ledger(desk.folder) as ledger:
        assert {energy_bid(ledger, each.upper().replace("-", "")).quantity_mw for each in ids} == {4}

    desk.step("11:29:40", **TRIPPED)
    assert megawatts(desk) == [4, 4] + [0] * 6
    (alarm,) = alarms(desk).values()
    assert alarm.priority == "high"
    assert alarm.text.startswith("Telephone the TSO now")
    assert "4 MW mFRR up in 2 quarters, 2025-01-15 12:00 to 12:30 CET" in alarm.text
    desk.step("11:50")
    assert megawatts(desk) == [4, 4, 0] + [4] * 5
    assert "in 1 quarter, 2025-01-15 12:30 to 12:45" in alarms(desk)["unbacked_award closed"].text
    assert desk.tso.rejections == []


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["SE3", "FI"])
def test_each_cause_takes_its_bids_without_a_solve(sold, zone):
    desk = sold(zone)
    desk.step("08:01", available_mw=4.0)
    assert megawatts(desk) == [2] * 8
    desk.step("08:02")
    desk.step("08:02:10", controller=False)
    assert megawatts(desk) == [0] * 8
    desk.step("08:03")
    assert megawatts(desk) == [4] * 8
    with open_ledger(desk.folder) as ledger:
        buy_back(ledger, desk.site, Award(UP, time("13:00"), time("14:00"), 1, 5), desk.now, "")
    desk.step("08:04")
    assert megawatts(desk) == [4] * 4 + [3] * 4
    assert [each.kind for each in desk.tso.quarters()] == ["A07", "A07", "A07", "A05"] * 2
    instruct(desk, "hold", "13:10", "13:20", 5)
    desk.step("08:05")
    assert megawatts(desk) == [4] * 4 + [0] * 4
    instruct(desk, "outage", "12:00", "12:05")
    desk.step("08:06")
    assert (megawatts(desk), alarms(desk), desk.tso.rejections) == ([0] * 8, {}, [])


@pytest.mark.slow
def test_a_bid_whose_ramp_runs_into_a_new_outage_is_withdrawn_or_alarmed(sold):
    desk = sold()
    instruct(desk, "hold", "11:00", "12:00", 5)
    desk.step("08:10")
    assert megawatts(desk) == [0] + [4] * 7
    assert "12:00 to 12:15 CET, since an order's ramp" in alarms(desk)["unbacked_award stop"].text
    stop = Instruction(kind="outage", start=time("14:00"), end=time("15:00"), mw=0)
    owed = {time("12:00"): Reserves(mfrr_up=4), time("13:00"): Reserves(1, mfrr_up=4)}
    assert ramps_cut_by(stop, owed, desk.site) == {time("13:00"): Reserves(mfrr_up=4)}
    # Half of the 4 MW falls after 14:00, on top of the minimum load of 1.6 MW.
    for most_mw, cut in ((3.5, {time("13:00"): Reserves(mfrr_up=4)}), (3.6, {})):
        assert ramps_cut_by(stop.model_copy(update={"mw": most_mw}), owed, desk.site) == cut
    desk.step("13:10")
    instruct(desk, "outage", "14:00", "15:00")
    desk.step("13:11")
    assert "in 2 quarters, 2025-01-15 13:30 to 14:00" in alarms(desk)["undeliverable_bid closed"].text


@pytest.mark.slow
def test_a_cold_plant_offers_nothing_before_it_can_be_warm(sold):
    desk = sold(keys={"electrolyzer.startup_minutes": 120})
    desk.step("10:45", state=PlantState.OFF)
    assert megawatts(desk) == [0] * 3 + [4] * 5


@pytest.mark.slow
def test_a_command_that_took_its_time_sends_by_the_clock(sold, measure):
    desk = sold()
    measure("2025-01-15T08:10:20+01:00")
    desk.step("08:10", controller=False)
    assert len(desk.tso.documents) == 1
    instruct(desk, "outage", "12:00", "12:05")
    desk.now = time("11:16")
    measure(desk.now.isoformat())
    replan_now(desk.site, desk.folder, time("11:13"), desk)
    desk.tso.collect(desk.outbox, desk.inbox, desk.now)
    assert (megawatts(desk)[:4], megawatts(desk)[-1], desk.tso.rejections) == ([4, 0, 0, 0], 4, [])


@pytest.mark.slow
def test_a_withdrawn_auction_takes_its_energy_bids_with_it(sold):
    desk = sold()
    desk.now = time("08:30")
    desk.publish("mfrr", accepted(UP, time("12:00"), [0, 0], "B49 B09"))
    desk.step("08:30")
    assert (megawatts(desk), alarms(desk)) == ([0] * 8, {})


def test_bids_count_only_once_acknowledged(sold):
    desk = sold(answers=False)
    desk.step("08:04", answers=False)
    assert alarms(desk) == {}
    for lost in desk.outbox.glob("*energy*"):
        lost.unlink()
    desk.step("08:05", answers=False)
    assert list(alarms(desk)) == ["unbacked_award unanswered"]
    desk.tso.refusal = "Unknown resource"
    desk.step("08:05:10")
    assert alarms(desk)["unbacked_award refused"].priority == "high"
    assert "Unknown resource" in alarms(desk, "bids_refused").popitem()[1].text
    desk.tso.refusal = None
    desk.step("08:06")
    assert megawatts(desk) == [0] * 8
    desk.step("08:11")
    assert (megawatts(desk), alarms(desk)) == ([4] * 8, {})

    desk.tso.refusal = "Try again"
    desk.step("08:20", **TRIPPED)
    assert (megawatts(desk), list(alarms(desk))) == ([4] * 8, ["undeliverable_bid open"])
    desk.tso.refusal = None
    desk.step("08:20:05", **TRIPPED)
    assert (megawatts(desk), alarms(desk)) == ([0] * 8, {})


@pytest.mark.slow
def test_an_outbox_that_cannot_be_written_loses_no_withdrawal(sold):
    desk = sold()
    shutil.rmtree(desk.outbox)
    desk.outbox.write_text("a file in the folder's place")
    desk.step("08:20", answers=False, **TRIPPED)
    assert sorted(alarms(desk)) == ["energy_bids_failed", "undeliverable_bid open"]
    desk.outbox.unlink()
    desk.step("08:20:05", **TRIPPED)
    assert (megawatts(desk), alarms(desk)) == ([0] * 8, {})


@pytest.mark.slow
def test_a_fault_that_comes_and_goes_keeps_within_the_limit_on_documents(sold):
    desk = sold(keys={"trading.frr.needs_acknowledgement": False})
    with open_ledger(desk.folder) as ledger:
        for _ in range(58):
            ledger.execute("INSERT INTO documents (stage, created_s) VALUES ('energy', ?)", (desk.utc_s(),))
    desk.step("08:01", **TRIPPED)
    desk.step("08:02")
    assert (megawatts(desk), list(alarms(desk))) == ([0] * 8, ["unbacked_award unsent"])
    desk.step("08:16")
    assert megawatts(desk) == [4] * 8


@pytest.mark.slow
def test_bids_can_still_be_withdrawn_after_the_store_was_lost(sold):
    desk = sold()
    for path in desk.folder.glob("store.sqlite*"):
        path.unlink()
    desk.step("08:10", answers=False)
    assert "no energy bid is withdrawn" in alarms(desk, "store_lost")["store_lost"].text
    assert any(
        "energy bids are written again" in each for each in recover(desk.site, desk.folder, desk.now, "")
    )
    desk.step("08:10:20")
    assert (megawatts(desk), len(desk.tso.documents)) == ([4] * 8, 2)
    desk.step("08:10:30", **TRIPPED)
    assert (megawatts(desk), desk.tso.rejections) == ([0] * 8, [])


@pytest.mark.slow
def test_the_price_follows_the_hydrogen_when_it_has_moved_enough(sold):
    desk = sold(keys={"trading.frr.reprice_eur_per_mwh": 20})
    desk.solves, first = True, desk.tso.quarters()[0].eur
    for clock, margin_eur, expected in (("08:01", 10, first), ("08:02", 30, first + 30)):
        desk.site = with_keys(desk.site, {"market.frr.energy_margin_eur_per_mwh": margin_eur})
        desk.restart()
        desk.step(clock)
        assert desk.tso.quarters()[0].eur == pytest.approx(expected, abs=2)
    assert megawatts(desk) == [4] * 8


@pytest.mark.slow
def test_an_award_stays_planned_backed_and_shown_when_its_product_is_no_longer_sold(sold):
    desk = sold()
    desk.site, desk.solves = with_keys(desk.site, {"market.products": ["fcr_n"]}), True
    desk.restart()
    desk.step("08:51")
    assert desk.query("SELECT count(*) FROM plans") == [(2,)]
    assert [each.sold.of(UP) for each in desk.plan.intervals if any(each.sold)] == [4, 4]
    assert megawatts(desk) == [4] * 8
    assert UP in read_status(
        desk.folder, desk.site, HourlyAudits(desk.folder, desk.site), desk.utc_s()
    ).products(desk.site)


@pytest.mark.slow
def test_later_bids_leave_headroom_for_an_award_of_a_product_that_is_no_longer_sold(start):
    desk = start(time("11:00", 14), keys={"market.products": list(FCR_PRODUCTS)})
    desk.publish("mfrr", accepted(UP, time("00:00"), [6] * 24))
    desk.step(desk.now)
    bids = desk.bids_in(desk.outbox / "2025-01-15-spot.csv")
    assert {"spot"} < {each.market for each in bids} <= {"spot", *FCR_PRODUCTS}
    assert fits(desk.site, [*bids, Award(UP, time("00:00"), time("00:00", 16), 6, 0)])


@pytest.mark.slow
def test_norways_bids_wait_for_their_gate_and_lie_beyond_the_day_ahead_price(start):
    desk = start(time("12:50", 14), "NO1", {"market.products": [UP]})
    desk.publish("mfrr", accepted(UP, time("12:00"), [4, 4], zone="NO1"))
    desk.step(desk.now)
    desk.solves = False
    assert (megawatts(desk), alarms(desk)) == ([0] * 8, {})
    desk.step(time("13:00", 14))
    assert megawatts(desk) == [4] * 8
    write_prices(desk.prices.loc[time("12:00") : time("13:00"), [SPOT]] * 0 + 4000, desk.inbox / "spot.csv")
    desk.step(time("13:01", 14))
    assert {each.eur for each in desk.tso.quarters()} == {4000.01}


@pytest.mark.slow
def test_a_blocked_bid_raises_an_alarm(sold, real_data):
    desk = sold("FI")
    report = (real_data / "market/frr_examples/fingrid_mfrr_availability.xml").read_text()
    ours = next(bid_id for bid_id, bid in desk.tso.energy.items() if bid.start == time("12:15"))
    (desk.inbox / "blocked.xml").write_text(report.replace("9661d797-f1b4-4719-bf98-7b5483831596", ours))
    desk.step("08:01", answers=False)
    assert (
        "mFRR up at 2025-01-15 13:15 EET (TSOs decision)"
        in alarms(desk, "tso_report")["tso_report blocked.xml"].text
    )
    assert (
        text(tso.valid((desk.outbox / "blocked-acknowledgement.xml").read_bytes(), real_data), "code")
        == "A01"
    )


def fits(site, bids):
    plant = site.electrolyzer
    totals = reserves_by_hour(each for each in bids if each.market != "spot")
    return all(each.up_mw + each.down_mw <= plant.max_mw - plant.min_mw + 1e-3 for each in totals.values())


@pytest.mark.slow
def test_the_capacity_gate_joins_the_day_and_no_megawatt_is_offered_twice(start):
    prices = synthetic_prices(time("01:00", 10) - 5 * 24 * HOUR, 14 * 24)
    prices[[RESERVE_PRICE[each] for each in FCR_PRODUCTS]] *= 2
    desk = start(time("23:30", 13), "DK2", prices=prices)
    desk.step(desk.now)
    early = desk.bids_in(desk.outbox / "2025-01-15-early.csv")
    desk.step(time("06:30", 14))
    assert early
    assert fits(desk.site, early + desk.bids_in(desk.outbox / "2025-01-15-frr.csv"))

    (desk.inbox / "2025-01-15-early.csv").write_text("gate,market,start,end,quantity_mw,price_eur\n")
    desk.step(time("06:40", 14))
    capacity = desk.bids_in(desk.outbox / "2025-01-15-frr.csv")
    assert not fits(desk.site, early + capacity)
    standing = [each[:3] for bids in desk.tso.capacity.values() for each in bids.values()]
    assert sorted(standing) == sorted((each.market, each.start, each.quantity_mw) for each in capacity)

    desk.step(time("08:45", 14))
    assert list(alarms(desk, "missing_result", "missed_gate")) == ["missing_result 2025-01-15 frr mFRR"]
    won = desk.tso.capacity["mfrr"]
    desk.publish(
        "mfrr",
        *(accepted(each.product, each.start, [each.mw], bid=name, zone="DK2") for name, each in won.items()),
    )
    desk.step(time("11:00", 14))
    assert list(alarms(desk, "missing_result", "odd_result")) == ["missing_result 2025-01-15 frr aFRR"]
    assert fits(desk.site, capacity + desk.bids_in(desk.outbox / "2025-01-15-spot.csv"))
    assert sum(each.mw for each in desk.tso.energy.values()) == 4 * sum(each.mw for each in won.values()) > 0
    assert (alarms(desk), desk.tso.rejections) == ({}, [])

    status = read_status(desk.folder, desk.site, HourlyAudits(desk.folder, desk.site), desk.utc_s())
    page = quick_parts(desk.folder, desk.site, status)["html"]
    assert "Record the result of the aFRR and mFRR capacity auction" in page["tasks"]
    assert "no result" in page["trading"].partition("aFRR up, MW h")[2].partition("</tr>")[0]
    assert "no result" not in page["trading"].partition("mFRR up, MW h")[2].partition("</tr>")[0]


@pytest.mark.slow
def test_capacity_bids_that_are_unanswered_or_rejected_raise_alarms(start):
    desk = start(time("06:30", 14), "FI", {"market.products": [UP]})
    desk.step(desk.now, answers=False)
    desk.step(time("06:36", 14), answers=False)
    names = "unacknowledged_bids", "bids_refused", "missed_gate", "missing_result"
    assert list(alarms(desk, *names)) == ["unacknowledged_bids 2025-01-15 frr mFRR"]
    desk.tso.refusal = "Sender without valid contract"
    desk.step(time("06:40", 14))
    desk.step(time("10:00", 14))
    assert list(alarms(desk, *names)) == ["bids_refused answer-0.xml", "missed_gate 2025-01-15 frr mFRR"]


@pytest.mark.slow
def test_a_day_by_hand(h2fcr, tmp_path, real_data):
    day = datetime.now(UTC).date() + timedelta(days=3)
    prices = synthetic_prices(
        datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - 8 * 24 * HOUR, 8 * 24
    )
    write_prices(prices[[SPOT, RESERVE_PRICE[UP]]], tmp_path / "prices.csv")
    keys = ["--set", "market.zone=SE3", "--set", 'market.products=["mfrr_up"]']
    keys += ["--set", f"trading.participant_eic={PARTY}"]
    done = h2fcr("bid", "prices.csv", "--day", day, "--stage", "frr", *keys)
    assert "carries out no mFRR order" in done.stderr
    shutil.copy(tmp_path / "out/bids.csv", tmp_path / "won.csv")
    written = h2fcr("awards", "won.csv", "--json", *keys).json["energy_bids"]
    assert [name[-4:] for name in written] == [".csv", ".xml"]
    done = h2fcr("bid", "prices.csv", "--day", day, "--stage", "energy", *keys)
    assert "carries out no mFRR order" in done.stderr

    def rows(name):
        return list(csv.DictReader((tmp_path / name).read_text().splitlines()))

    def total(name):
        return sum(float(row["quantity_mw"]) for row in rows(name))

    assert total("out/bids.csv") == total(written[0]) == 4 * total("won.csv") > 0
    assert [row["bid_id"] for row in rows("out/bids.csv")] == [row["bid_id"] for row in rows(written[0])]
    mrid = text(tso.valid((tmp_path / "out/bids-mfrr.xml").read_bytes(), real_data), "mRID")
    (tmp_path / "answer.xml").write_text(tso.acknowledgement(mrid, "Unknown resource"))
    assert "refused the energy bids that back" in h2fcr("awards", "answer.xml", *keys, status=1).stdout


def test_a_site_with_no_code_trades_by_tables(tmp_path):
    site, won = load_site("dk2", {"market.products": [UP]}), tmp_path / "won.csv"

    def record(mw, clock):
        won.write_text(f"market,start,end,quantity_mw\nmfrr_up,2025-01-15T11:00Z,2025-01-15T12:00Z,{mw}\n")
        done = take_results(site, tmp_path / "data", [won], time(clock))
        (table,) = done.energy_files
        assert any("tables alone" in note for note in done.notes)
        rows = csv.DictReader(table.read_text().splitlines())
        return done, {row["bid_id"]: (row["gate"], row["quantity_mw"], row["direct"]) for row in rows}

    done, first = record(3, "08:00")
    assert next(iter(first.values())) == ("2025-01-15T10:15:00Z", "3.0", "false")
    assert (len(first), done.alarms) == (4, [])
    done, second = record(0, "11:20")
    assert {bid_id: mw for bid_id, (_, mw, _) in second.items()} == dict.fromkeys(list(first)[1:], "0.0")
    assert [(each.name, each.subject) for each in done.alarms] == [("undeliverable_bid", "closed")]
