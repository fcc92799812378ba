import shlex
from datetime import UTC, date, datetime

import numpy as np
import pytest

from compliance.operation.awards import awarded_prices, buy_backs_eur
from fcr_core.errors import InputError
from fcr_core.inputs.plan_file import read_plan
from fcr_core.points import PlantState
from fcr_core.products import Product
from fcr_core.site import load_site
from fcr_core.terms import BidStage
from h2fcr.awarded import awarded_reserves
from h2fcr.reports.trading import awards_summary
from scheduler.bidding.orders import SPOT_MARKET, Award, Bid
from scheduler.bidding.position import reserves_by_hour
from scheduler.synthetic import synthetic_prices
from scheduler.trading.awards import Auction, standing_awards
from scheduler.trading.corrections import buy_back, trade_intraday, withdraw_file, withdraw_span
from scheduler.trading.intake import apply, preview, read_results, recording, take_results
from scheduler.trading.ledger import open_ledger, view_ledger
from scheduler.trading.measured import starting_state
from scheduler.trading.offtake import contract_standing, note_counter
from scheduler.trading.price_book import remember_prices
from scheduler.trading.receiving import receive
from scheduler.trading.replanning import redo_plan
from scheduler.trading.result_file import read_result
from scheduler.trading.submissions import mark_written, record_bids

SITE = load_site()
EARLY, SPOT, LATE = "2025-01-13T23:30Z", "2025-01-14T11:00Z", "2025-01-14T17:00Z"
EVENING = datetime(2025, 1, 14, 20, 5, tzinfo=UTC)


def utc(day, hour, minute=0):
    return datetime(2025, 1, day, hour, minute, tzinfo=UTC)


def row(gate, market, hour, mw, hours=1):
    return f"{gate},{market},2025-01-15T{hour:02}:00Z,2025-01-15T{hour + hours:02}:00Z,{mw},20"


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def table(tmp_path):
    def write(name, *rows, header="gate,market,start,end,quantity_mw,price_eur"):
        (tmp_path / name).write_text("\n".join([header, *rows]))
        return tmp_path / name

    return write


@pytest.fixture
def record(data):
    """Record a file, and give the megawatts of FCR-N that then stand in each hour."""

    def read(path, now=EVENING, stage=None):
        with open_ledger(data) as ledger:
            read.receipt = receive(ledger, SITE, read_result(path, SITE, now, stage), now)
            awards = [each for held in standing_awards(ledger, date.min).values() for each in held]
        return {hour.hour: sold.of("fcr_n") for hour, sold in reserves_by_hour(awards).items()}

    return read


def test_steps_and_auctions_add_up_and_blocks_are_split(table, record):
    assert record(table("a.csv", row(EARLY, "fcr_n", 3, 1), row(EARLY, "FCR-N", 3, 0.5, hours=2))) == {
        3: 1.5,
        4: 0.5,
    }
    assert record(table("b.csv", row(LATE, "fcr_n", 3, 1))) == {3: 2.5, 4: 0.5}


def test_another_file_replaces_the_hours_it_names_and_the_old_one_cannot_come_back(table, record):
    first = table("a.csv", row(LATE, "fcr_n", 3, 1), row(LATE, "fcr_n", 4, 1))
    record(first)
    assert record(table("b.csv", row(LATE, "fcr_n", 3, 0), row(LATE, "fcr_n", 5, 2))) == {4: 1, 5: 2}
    assert "from 1 to 0 MW" in record.receipt.notes[0]
    assert record(first) == {4: 1, 5: 2}
    assert not record.receipt.new
    assert "a later b.csv has replaced rows" in record.receipt.notes[0]
    first.write_text(first.read_text() + "\n\n")
    assert record(first) == {3: 1, 4: 1, 5: 2}


def test_a_table_saved_again_under_its_name_replaces_its_auction(table, record):
    record(table("bids.csv", row(EARLY, "fcr_n", 2, 1)))
    record(table("bids.csv", row(LATE, "fcr_n", 3, 1), row(LATE, "fcr_n", 4, 1)))
    assert record(table("bids.csv", row(LATE, "fcr_n", 4, 1))) == {2: 1, 4: 1}


def gateless(table, name, mw, hour=3):
    return table(
        name,
        f"fcr_n,2025-01-15T0{hour}:00Z,2025-01-15T0{hour + 1}:00Z,{mw}",
        header="market,start,end,quantity_mw",
    )


def test_rows_without_a_gate_are_from_the_auction_that_closed_last(table, record):
    record(gateless(table, "a.csv", 1), utc(14, 6))
    assert record(gateless(table, "b.csv", 2, hour=4)) == {3: 1, 4: 2}
    assert [str(each) for each in record.receipt.auctions] == ["2025-01-15 late"]
    assert record(gateless(table, "a.csv", 1)) == {3: 1, 4: 2}


@pytest.mark.parametrize(
    ("name", "stage", "sold_mw"),
    [("a.csv", BidStage.EARLY, 1.0), ("b.csv", BidStage.LATE, 2.4), ("2025-01-15-early.csv", None, 1.0)],
)
def test_a_row_that_may_correct_or_add_needs_its_auction_named(table, record, name, stage, sold_mw):
    record(gateless(table, "a.csv", 1.4), utc(14, 6))
    with pytest.raises(InputError, match=r"1\.4 MW of FCR-N is already awarded.*--stage early"):
        record(gateless(table, "a.csv", 1.0))
    assert record(gateless(table, name, 1.0), stage=stage) == {3: pytest.approx(sold_mw)}


@pytest.mark.parametrize(
    ("later", "mw", "days"), [(utc(14, 21), 2, [16]), (utc(15, 20), 2, [15, 16]), (utc(14, 21), 3, [15, 16])]
)
def test_the_same_rows_under_another_date_soon_after_are_a_correction(table, data, later, mw, days):
    take_results(SITE, data, [gateless(table, "a.csv", 2)], utc(14, 10))
    path = gateless(table, "a.csv", mw)
    path.write_text(path.read_text().replace("01-15", "01-16"))
    intake = take_results(SITE, data, [path], later)
    with view_ledger(data) as ledger:
        assert [day.day for day, _ in standing_awards(ledger, date.min)] == days
    assert any("2025-01-15" in note for note in intake.notes) == (later.day == 14)


def test_a_file_that_lacks_a_product_says_what_still_stands(table, record):
    record(table("a.csv", row(LATE, "fcr_n", 3, 1), row(LATE, "fcr_d_up", 3, 2.5, hours=3)))
    record(table("b.csv", row(LATE, "fcr_n", 3, 1.2)))
    assert "3 h with up to 2.5 MW FCR-D up from a.csv, which still stand" in record.receipt.doubts[0]


def change(data, action, *arguments, now=EVENING):
    return apply(SITE, data, lambda ledger: action(ledger, *arguments, now, "ann") or [], now)


def planned(data, product="fcr_n"):
    plan = read_plan(data / "plan.csv", SITE)
    return {each.start.hour: each.sold.of(product) for each in plan.intervals if each.sold.of(product)}


def test_doubled_rows_can_be_previewed_and_a_file_withdrawn_and_read_again(table, data):
    take_results(SITE, data, [table("a.csv", row(LATE, "fcr_n", 3, 1))], EVENING)
    doubled = table("b.csv", *[row(LATE, "fcr_n", 3, 3)] * 2)
    seen = preview(
        SITE, data, recording(SITE, data, read_results(SITE, data, [doubled], EVENING), EVENING), EVENING
    )
    assert "come more than once" in seen.receipts[0].doubts[0]
    assert (seen.endangered[utc(15, 3)].of("fcr_n"), planned(data)) == (pytest.approx(6 - 4.2), {3: 1})
    take_results(SITE, data, [doubled], EVENING)
    assert change(data, withdraw_file, SITE, "b.csv").dropped[utc(15, 3)].of("fcr_n") == 5
    assert planned(data) == {3: 1}
    assert take_results(SITE, data, [doubled], EVENING).receipts[0].new


def test_withdrawing_a_file_that_was_itself_replaced_brings_nothing_back(table, data):
    for name, mw in (("a.csv", 1), ("b.csv", 2), ("c.csv", 3)):
        take_results(SITE, data, [table(name, row(LATE, "fcr_n", 3, mw))], EVENING)
    change(data, withdraw_file, SITE, "b.csv")
    assert planned(data) == {3: 3}
    change(data, withdraw_file, SITE, "c.csv")
    assert planned(data) == {3: 1}


def test_a_span_is_withdrawn_and_its_auction_stays_answered(table, data):
    take_results(SITE, data, [table("a.csv", row(LATE, "fcr_n", 3, 1, hours=3))], EVENING)
    assert len(change(data, withdraw_span, SITE, None, utc(15, 3), utc(15, 5)).awards) == 1
    assert planned(data) == {5: 1}
    with pytest.raises(InputError, match="nothing of all reserves stands"):
        change(data, withdraw_span, SITE, None, utc(15, 3), utc(15, 5))


def test_a_buy_back_leaves_the_plan_and_cannot_exceed_what_is_owed(table, data):
    take_results(SITE, data, [table("a.csv", row(LATE, "fcr_n", 3, 2, hours=2))], EVENING)
    trade = Award(Product.FCR_N, utc(15, 3), utc(15, 4), 1.5, 35.0)
    change(data, buy_back, SITE, trade)
    assert planned(data) == {3: 0.5, 4: 2}
    with pytest.raises(InputError, match=r"only 0\.5 MW of FCR-N is owed"):
        change(data, buy_back, SITE, trade)


def test_an_intraday_trade_changes_the_power_that_the_plan_uses(table, data):
    trade = Award(SPOT_MARKET, utc(15, 3), utc(15, 4), -2, 35.0)
    with pytest.raises(InputError, match="is not recorded"):
        change(data, trade_intraday, SITE, trade, now=utc(14, 9))
    take_results(SITE, data, [table("a.csv", row(SPOT, "spot", 0, 8, hours=22))], EVENING)
    rows = change(data, trade_intraday, SITE, trade).rows
    assert [each.purchase_mw for each in rows if each.start in (utc(15, 3), utc(15, 4))] == pytest.approx(
        [6, 8]
    )
    with pytest.raises(InputError, match="only 6 MW is bought"):
        change(data, trade_intraday, SITE, Award(SPOT_MARKET, utc(15, 3), utc(15, 4), -7, 35.0))


def test_a_mistyped_gate_is_taken_for_the_nearest_with_a_warning(table, record):
    assert record(table("a.csv", row("2025-01-13T14:00Z", "fcr_n", 3, 1))) == {3: 1}
    assert "taken to be from the first FCR auction" in record.receipt.notes[0]


def test_a_file_read_in_the_wrong_time_zone_can_be_read_again(table, data):
    path = table("a.csv", "fcr_n,2025-01-15 03:00,2025-01-15 04:00,1", header="market,start,end,quantity_mw")
    take_results(SITE, data, [path], EVENING)
    rows = take_results(load_site("dk2", {"reading.timezone": "UTC"}), data, [path], EVENING).rows
    assert [each.start for each in rows if each.sold.of("fcr_n")] == [utc(15, 3)]


def test_empty_tables_answer_the_auctions_that_they_are_named_for(table, record):
    for name in ("2025-01-15-early.csv", "2025-01-15-late.csv"):
        assert record(table(name)) == {}
        assert (record.receipt.new, [str(each) for each in record.receipt.auctions]) == (
            True,
            [f"2025-01-15 {name[11:-4]}"],
        )
    record(table("bids.csv"))
    assert "names no auction" in record.receipt.notes[0]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (row(LATE, "fcr_x", 3, 1), "market is 'fcr_x'"),
        (row(LATE, "fcr_n", 3, -1), "quantity is -1 MW"),
        (row(LATE, "fcr_n", 3, "much"), "much"),
        (row(LATE, "fcr_n", 3, 1, hours=-1), "end"),
        (row(LATE, "fcr_n", 3, 1).replace("T03:00", "T03:15"), "whole hours"),
    ],
)
def test_one_bad_row_is_named_and_nothing_is_recorded(table, data, cells, message):
    files = [table("good.csv", row(LATE, "fcr_n", 1, 1)), table("bad.csv", row(LATE, "fcr_n", 2, 1), cells)]
    with pytest.raises(InputError, match=rf"bad.csv, row 3.*{message}"):
        take_results(SITE, data, files, EVENING)
    assert not data.exists()


def test_an_empty_table_answers_the_only_auction_that_awaits_a_result(table, data):
    day = date(2025, 1, 15)

    def bid(stage, *markets):
        bids = [Bid(EVENING, market, utc(15, 3), utc(15, 4), 1, 20) for market in markets]
        with open_ledger(data) as ledger:
            mark_written(ledger, record_bids(ledger, SITE, Auction(day, stage), bids, {}, EVENING, False))

    def answered_after(path):
        take_results(SITE, data, [path], EVENING)
        with view_ledger(data) as ledger:
            return {stage for _, stage in standing_awards(ledger, day)}

    bid(BidStage.EARLY, Product.FCR_N)
    assert answered_after(table("none.csv")) == {"early"}
    assert not any(read_plan(data / "plan.csv", SITE).at(utc(15, 3).timestamp()).sold)
    bid(BidStage.SPOT, SPOT_MARKET, Product.FCR_N)
    unclear = take_results(SITE, data, [table("which.csv")], EVENING)
    assert awards_summary(SITE, unclear, data).startswith("which.csv holds no auction's result.")
    assert answered_after(table("bought.csv", row(SPOT, "spot", 3, 1))) == {"early", "spot"}
    assert answered_after(table("none.csv")) == {"early", "spot"}
    assert answered_after(table("nothing.csv")) == {"early", "spot", "late"}


def test_reading_a_file_twice_changes_nothing(table, data):
    path = table("a.csv", row(LATE, "fcr_n", 3, 2))

    def contents():
        with view_ledger(data) as ledger:
            return list(ledger.iterdump()), (data / "plan.csv").stat().st_mtime_ns

    assert take_results(SITE, data, [path], EVENING).replanned
    before = contents()
    assert not take_results(SITE, data, [path.rename(path.with_name("copy.csv"))], utc(14, 22)).replanned
    assert contents() == before


def test_an_undeliverable_award_is_recorded_with_an_alarm_until_it_is_corrected(table, data):
    intake = take_results(SITE, data, [table("a.csv", row(LATE, "fcr_d_up", 3, 9))], EVENING)
    assert [each.quantity_mw for held in intake.awards.values() for each in held] == [9]
    assert "8.4 of 9 MW" in intake.alarms[0].text
    assert read_plan(data / "plan.csv", SITE).at(utc(15, 3).timestamp()).sold.of("fcr_d_up") == pytest.approx(
        8.4
    )
    assert take_results(SITE, data, [table("a.csv", row(LATE, "fcr_d_up", 3, 8))], EVENING).alarms == []


def test_an_old_result_does_not_take_the_present_out_of_a_running_plan(table, data):
    redo_plan(SITE, data, utc(25, 8), utc(25, 8))
    intake = take_results(SITE, data, [table("a.csv", row(LATE, "fcr_n", 3, 5))], utc(25, 8, 30))
    assert [alarm.name for alarm in intake.alarms] == ["undeliverable_award"]
    assert read_plan(data / "plan.csv", SITE).at(utc(25, 12).timestamp())


def test_a_study_is_planned_from_its_day_or_from_where_its_replay_got_to(table, data, measure):
    much_later = datetime(2026, 1, 1, tzinfo=UTC)
    assert take_results(SITE, data, [table("a.csv", row(LATE, "fcr_n", 3, 2))], much_later).rows[
        0
    ].start == utc(14, 23)
    measure("2025-01-15T11:59:59Z", storage_kg=20_000)
    first = take_results(SITE, data, [table("b.csv", row(LATE, "fcr_n", 20, 2))], much_later).rows[0]
    assert (first.start, first.storage_kg) == (utc(15, 12), pytest.approx(20_000, abs=181))


def test_a_folder_keeps_to_one_zone(table, data):
    take_results(SITE, data, [table("a.csv")], EVENING)
    with pytest.raises(InputError, match="zone DK2"):
        take_results(load_site("fi"), data, [table("a.csv")], EVENING)


def test_an_award_that_needs_more_than_was_bought_is_a_priced_departure(table, data):
    site = load_site("dk2", {"hydrogen.weekly_min_kg": 0, "hydrogen.compressor_kwh_per_kg": 0})
    path = table("a.csv", row(SPOT, "spot", 0, 2, hours=22), row(LATE, "fcr_d_up", 3, 3.4))
    (departure,) = [
        each for each in take_results(site, data, [path], EVENING).rows if each.departure_mw > 0.6
    ]
    assert (departure.start, departure.bought_mw, departure.departure_mw) == (utc(15, 3), 2, pytest.approx(3))
    # Without prices, power is taken to cost 100 EUR/MWh.
    assert departure.departure_eur == pytest.approx(3 * (100 + 50))


@pytest.mark.slow
def test_a_search_that_runs_out_of_time_still_puts_the_awards_in_force(table, data, monkeypatch):
    monkeypatch.setattr("scheduler.bidding.draft.TIME_LIMIT_S", 0)
    # Within the usual tolerance, the first plan is at times already good enough to end the search.
    monkeypatch.setattr("scheduler.bidding.draft._SMALL_TANK_TOLERANCE_EUR_PER_MW_AND_DAY", 0)
    results = table("a.csv", row(LATE, "fcr_n", 3, 2), row(SPOT, "spot", 3, 0.5))
    small_tank = load_site("dk2", {"hydrogen.storage_max_kg": 400, "hydrogen.delivery_max_kg_per_h": 80})
    with open_ledger(data) as ledger:
        remember_prices(ledger, "known", synthetic_prices(utc(1, 0), 15 * 24))
    intake = take_results(small_tank, data, [results], EVENING)
    assert any("time limit" in note for note in intake.notes)
    assert {each.start: each.sold.of("fcr_n") for each in intake.rows if any(each.sold)} == {utc(15, 3): 2}


def test_the_contract_counts_the_counter_across_a_reset(data, measure):
    for hour, total_kg in ((0, 5000), (5, 5400), (6, 10), (10, 310)):
        measure(f"2025-01-13T{hour:02}:00+01:00", delivered_kg=total_kg)
        with open_ledger(data) as ledger:
            note_counter(ledger, data, SITE, utc(13, 9))
    with view_ledger(data) as ledger:
        standing = contract_standing(ledger, data, SITE, utc(13, 9), utc(13, 9))
    assert (standing.measured_kg, standing.assumed_kg, standing.owed_kg) == (700, 0, 9072 - 700)


def test_the_week_before_the_first_record_is_credited_its_share(data, measure):
    measure("2025-01-15T00:00+01:00", delivered_kg=70)
    with view_ledger(data) as ledger:
        standing = contract_standing(ledger, data, SITE, utc(14, 23), utc(14, 23))
    assert standing.assumed_kg == pytest.approx(9072 * 2 / 7)


def test_a_replan_makes_up_for_what_was_not_delivered(data, measure):
    measure("2025-01-13T00:00+01:00")
    measure("2025-01-18T08:00Z", storage_kg=500, delivered_kg=4000)
    rows = redo_plan(SITE, data, utc(18, 8), utc(18, 8)).rows
    assert rows[-1].end == utc(19, 23)
    assert sum(each.delivered_kg for each in rows) == pytest.approx(9072 + 180 - 4000, abs=1)
    assert rows[0].storage_kg == pytest.approx(500 + rows[0].hydrogen_kg - rows[0].delivered_kg)


def test_a_contract_that_is_out_of_reach_raises_an_alarm_with_the_kilograms(table, data, measure):
    measure("2025-01-13T00:00+01:00")
    measure("2025-01-19T13:00Z", storage_kg=20_000, delivered_kg=7000)
    path = table("a.csv", "2025-01-18T17:00Z,fcr_n,2025-01-19T20:00Z,2025-01-19T21:00Z,1,20")
    (alarm,) = take_results(SITE, data, [path], utc(19, 13)).alarms
    assert f"{9072 - 7000 - 10 * 180} kg short" in alarm.text


def test_a_tripped_plant_keeps_its_awards_and_is_otherwise_cold(table, data, measure):
    take_results(SITE, data, [table("a.csv", row(LATE, "fcr_n", 3, 2))], EVENING)
    measure("2025-01-15T02:50Z", PlantState.TRIPPED)
    assert redo_plan(SITE, data, utc(15, 3), utc(15, 2, 50)).rows[0].sold.of("fcr_n") == 2
    measure("2025-01-15T03:50Z", PlantState.TRIPPED)
    with view_ledger(data) as ledger:
        state = starting_state(ledger, data, SITE, utc(15, 4), utc(15, 3, 50))
    assert (state.state, state.ready_in_minutes) == ("off", 20)


def test_an_award_below_the_smallest_capacity_tested_is_pointed_out(table, data):
    site = load_site("dk2", {"market.qualified_min_mw.fcr_n": 1})
    rows = row(EARLY, "fcr_n", 3, 0.4, hours=2), row(LATE, "fcr_n", 3, 0.6), row(LATE, "fcr_n", 6, 0)
    with open_ledger(data) as ledger:
        (note,) = receive(ledger, site, read_result(table("a.csv", *rows), site, EVENING), EVENING).notes
    assert "smallest capacity tested, 1 MW, in 1 h, first at 2025-01-15 05:00 CET with 0.4 MW" in note


def test_the_next_days_result_never_replaces_the_day_that_is_being_delivered(table, data):
    path = table(
        "awards.csv", "fcr_n,2025-01-15T04:00Z,2025-01-15T08:00Z,1", header="market,start,end,quantity_mw"
    )
    take_results(SITE, data, [path], EVENING)
    path.write_text(path.read_text().replace("01-15", "01-16"))
    assert take_results(SITE, data, [path], utc(15, 5, 30)).dropped == {}
    assert read_plan(data / "plan.csv", SITE).at(utc(15, 7).timestamp()).sold.of("fcr_n") == 1


def test_a_file_that_takes_a_sale_away_is_doubted(table, record):
    record(table("a.csv", row(LATE, "fcr_n", 3, 1)))
    record(table("a.csv", row(LATE, "fcr_d_up", 3, 1)))
    assert "from 1 to 0 MW" in record.receipt.doubts[0]


@pytest.mark.parametrize("is_withdrawn", [False, True])
def test_a_buy_back_whose_award_is_gone_is_not_set_against_a_later_one(table, data, is_withdrawn):
    take_results(SITE, data, [table("a.csv", row(EARLY, "fcr_n", 3, 4))], EVENING)
    change(data, buy_back, SITE, Award(Product.FCR_N, utc(15, 3), utc(15, 4), 4, 35.0))
    if is_withdrawn:
        said = change(data, withdraw_file, SITE, "a.csv").done
    else:
        said = take_results(SITE, data, [table("a.csv", row(EARLY, "fcr_n", 3, 1))], EVENING).notes
    assert any(f"{3 + is_withdrawn} MW FCR-N too much" in each for each in said)
    take_results(SITE, data, [table("b.csv", row(LATE, "fcr_n", 3, 3))], EVENING)
    assert planned(data) == {3: 3}
    awards, quarter = awarded_reserves(data), np.array([utc(15, 3).timestamp()])
    assert awarded_prices(awards, quarter)[Product.FCR_N] == [20]
    assert buy_backs_eur(awards, quarter) == [((0 if is_withdrawn else 20) - 4 * 35) / 4]


def test_the_advice_for_undoing_the_withdrawal_of_a_span_works(table, data):
    path = table("a.csv", row(LATE, "fcr_n", 3, 1))
    take_results(SITE, data, [path], EVENING)
    change(data, withdraw_span, SITE, None, utc(15, 3), utc(15, 4))
    advice = take_results(SITE, data, [path], EVENING).notes[0]
    (name,) = shlex.split(advice.partition("--withdraw")[2].removesuffix("."))
    change(data, withdraw_file, SITE, name)
    assert planned(data) == {3: 1}


def test_a_plan_for_the_running_hour_starts_from_a_tank_first_measured_in_it(data, measure):
    measure("2025-01-14T10:00:06Z", storage_kg=5000.0)
    with open_ledger(data) as ledger:
        assert starting_state(ledger, data, SITE, utc(14, 10), utc(14, 10, 1)).storage_kg == 5000
