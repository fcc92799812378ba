"""The neighbours of the publishers' main tables: other layouts, and columns that only look like a price."""

import json
import logging
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fcr_core.errors import InputError
from fcr_core.inputs.plan_file import read_plan
from fcr_core.inputs.prices import SPOT, read_known_prices, read_prices
from fcr_core.inputs.prices.table import short_name
from scheduler.trading.inbox import is_result

SAMPLES = Path(__file__).parent / "samples"
FI, SE3, NO1 = (f"market.zone={zone}" for zone in ("FI", "SE3", "NO1"))
NO_RESERVES = "market.products=[]"
SVK = {"fcr_n": [20, 21], "fcr_d_up": [5, 6], "fcr_d_down": [7, 8]}


def read(path, site):
    prices = read_known_prices([path], site).dropna(axis="columns", how="all").rename(columns=short_name)
    return prices.index[0], prices.round(6).to_dict("list")


def table(header, *cells, hours=3):
    starts = pd.date_range("2025-01-15", periods=hours, freq="h")
    return [f"time;{header}", *(";".join([f"{start:%FT%R}Z", *cells]) for start in starts)]


@pytest.mark.parametrize(
    ("name", "settings", "start", "expected"),
    [
        (
            "esett_imbalance.csv",
            [SE3],
            "2025-02-03T00Z",
            {"balancing_up": [61, 52, 55], "balancing_down": [50, 40, 55], "imbalance": [61, 40, 55]},
        ),
        ("nordpool_old_fi.csv", [FI], "2021-02-12T23Z", {"spot": [11, 22, 33]}),
        ("nordpool_old_fi.csv", [NO1], "2021-02-12T23Z", {"spot": [44.1, 44.2, 44.3]}),
        (
            "nordpool_old_fi.csv",
            [NO1, "reading.columns.spot=Oslo"],
            "2021-02-12T23Z",
            {"spot": [44.1, 44.2, 44.3]},
        ),
        (
            "entsoe_old_portal.xlsx",
            ["reading.area=SE3"],
            "2022-02-12T23Z",
            {"spot": [*range(10, 34), *range(110, 134)]},
        ),
        ("entsoe_a44.xml", [FI], "2025-02-10T00Z", {"spot": [11.5, 11.5, 13.5]}),
        ("fingrid_portal_fi.csv", [FI], "2025-02-03T00Z", {"fcr_n": [21.5, 22.5]}),
        (
            "fingrid_portal_en.csv",
            [FI],
            "2025-02-03T00Z",
            {"fcr_n": [21.5, 22.5], "fcr_d_up": [3.25, 4.25], "fcr_d_down": [7.5, 8.5]},
        ),
        (
            "svk_portal.csv",
            [SE3],
            "2025-02-03T00Z",
            SVK | {f"{name}_early": eur for name, eur in SVK.items()},
        ),
        ("nordpool_api.json", [], "2025-02-10T00Z", {"spot": [11.5, 12.5]}),
        ("elering_api.json", [FI], "2025-02-10T00Z", {"spot": [11.5, 12.5]}),
        ("elprisetjustnu_dst.csv", [], "2025-10-26T00:30Z", {"spot": [10, 20, 30]}),
    ],
)
def test_a_sample_gives_its_right_values(site_with, name, settings, start, expected):
    assert read(SAMPLES / name, site_with(*settings)) == (pd.Timestamp(start), expected)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("fingrid_bids_mw.csv", [FI], r"no column is known to hold a price.*\(a volume\)"),
        ("fingrid_portal_en.csv", [], "prices for FI, and none for DK2"),
        ("entsoe_a44.xml", [], "prices for FI, and none for DK2"),
        ("entsoe_old_portal.xlsx", [], "prices for SE3, and none for DK2.*--area SE3"),
        (
            "lone_hours.csv",
            [],
            "no spot price for 2025-11-10 02:15 CET to 03:00 CET; 2025-11-10 03:15 CET to 04:00",
        ),
    ],
)
def test_a_sample_that_would_be_misread_is_refused(site_with, name, settings, message):
    with pytest.raises(InputError, match=message):
        read(SAMPLES / name, site_with(*settings))


def test_an_end_that_is_an_hour_out_is_mended_only_at_the_clock_change(saved, site_with, caplog):
    text = (SAMPLES / "elprisetjustnu_dst.csv").read_text()
    read(saved(text), site_with())
    assert "row 3 ends an hour off the clock change" in caplog.text
    with pytest.raises(InputError, match="row 3: it lasts 75 minutes"):
        read(saved(text.replace("10-26", "10-25")), site_with())


@pytest.mark.parametrize(
    "lines",
    [
        *(
            table(header, "7")
            for header in (
                "imbl_spot_diff_eur_mwh",
                "SpotSpreadEUR",
                "Spot price incl. VAT",
                "Spot gas price",
                "Spot NL",
                "Spot (%)",
                "Day-ahead total load",
                "Day-ahead wind",
                "Spot (GWh)",
                "Spot price lag",
                "Imbalance minus spot (EUR)",
                "Imbalance or spot price",
                "Total price",
                "FCR-N bids",
                "FCR-N [MW] DK2",
                "FCR-N energy price",
                "FCR-N foreign trade",
                "FCR-D up total",
                "FCR-N average bid price",
                "aFRR up (EUR/MWh)",
                "mFRR up",
                "mFRR up price (EUR)",
                "Balancing capacity price up",
                "Hotspot",
                "Spot DK2-DK1",
                "spot_vat",
                "Spot cost (EUR)",
            )
        ),
        *(
            [title, *table(header, "7")]
            for title, header in (
                ("Intraday auction prices", "DK2 Price (EUR)"),
                ("FCR-N prices", "Price"),
                ("Regulating prices in EUR/MWh", "DK2"),
                ("Elspot volumes", "DK2"),
                ("Consumption in MWh", "DK2"),
                ("Procured volumes", "FCR-N"),
            )
        ),
        ["time;FCR-N", "UTC;MW", "2025-01-15 00:00;7"],
        table("FCR-N;unit", "7", "MW"),
        table("Price;product", "7", "FFR"),
        table("Price;market", "7", "Intraday"),
        table("Price;product", "7", "FCR-N activated energy"),
    ],
    ids=lambda lines: f"{lines[0]} {lines[1][-8:]}",
)
def test_a_word_in_common_makes_no_price_until_the_column_is_named(saved, site_with, lines):
    with pytest.raises(InputError, match=r"--column \w+="):
        read(saved(lines), site_with())
    header = next(line for line in lines if line.startswith("time;")).split(";")[1]
    assert set(read(saved(lines), site_with(f"reading.columns.spot={header}"))[1]["spot"]) == {7}


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("SpotPriceDK2", "spot"),
        ("Nord Pool spotpris ekskl. moms (EUR/MWh)", "spot"),
        ("day_ahead_price_eur_mwh", "spot"),
        ("Spot EUR pr. MWh", "spot"),
        ("FCR-N Price EUR/MWh", "fcr_n"),
        ("FCRD_upp_pris", "fcr_d_up"),
        ("mFRR up (EUR/MW/h)", "mfrr_up"),
        ("aFRR capacity price down", "afrr_down"),
        ("mFRR down energy price", "balancing_down"),
        ("Up-regulating price", "balancing_up"),
    ],
)
def test_a_header_of_known_words_is_read(saved, site_with, header, column):
    assert read(saved(table(header, "7")), site_with())[1] == {column: [7] * 3}


def test_an_area_is_found_where_a_header_runs_its_words_together(saved, site_with):
    assert read(saved(table("SpotPriceDK1;SpotPriceDK2", "1", "2")), site_with())[1] == {"spot": [2] * 3}
    with pytest.raises(InputError, match="prices for SE3, and none for DK2"):
        read(saved(table("SpotPriceSE3", "1")), site_with())


def test_a_products_name_alone_is_its_capacity_price_only_beside_fcr(saved, site_with, caplog):
    site = site_with('market.products=["mfrr_up"]')
    assert list(read(saved(table("FCR-N;mFRR up", "1", "2")), site)[1]) == ["fcr_n", "mfrr_up"]
    assert list(read(saved(table("Spot;mFRR up", "1", "2")), site)[1]) == ["spot"]
    assert "neither capacity, per MW, nor energy" in caplog.text


def test_every_reader_says_what_it_used_and_what_it_left_out(saved, site_with, caplog):
    caplog.set_level(logging.INFO)
    path = saved(table("SpotEUR DK2;Spot DK2 (DKK);Spot DK1;Spot diff;FCR-N (MW);Wind", *"123456"))
    read_prices([path], site_with(NO_RESERVES))
    assert caplog.messages == [
        f"{path} (DK2): spot from 'SpotEUR DK2'. Left out: 'Spot DK2 (DKK)' (another currency); "
        "'Spot DK1' (another area's); 'Spot diff' (a difference); 'FCR-N (MW)' (a volume); "
        "'Wind' (no known price)."
    ]


def test_a_plan_says_so_too(saved, site_with, caplog):
    caplog.set_level(logging.INFO)
    lines = [
        "start,end,state,Load,fcr_n_mw,fcr_d_up_mw,fcr_d_down_mw,mFRR",
        "2025-01-15T00Z,2025-01-15T01Z,on,5,0,0,0,1",
    ]
    read_plan(saved(lines), site_with("reading.columns.baseline_mw=Load"))
    assert "'state', 'Load' as baseline_mw, 'fcr_n_mw'" in caplog.text
    assert "Left out: 'mFRR'." in caplog.text


def test_the_inbox_takes_entsoes_document_for_prices(site_with):
    assert not is_result(SAMPLES / "entsoe_a44.xml", site_with())


@pytest.mark.slow
def test_the_command_lists_the_same(h2fcr):
    (file,) = h2fcr("prices", SAMPLES / "esett_imbalance.csv", "--area", "SE3", "--json").json["files"]
    assert file["prices"][-1]["header"] == "imbl_sales_price_eur_mwh"
    assert file["left_out"]["imbl_spot_diff_eur_mwh"] == "a difference"


NORD_POOL = "Delivery Start (CET);Delivery End (CET);{}\n15.01.2025 01:00:00;15.01.2025 02:00:00;{}"


def test_nord_pools_balancing_export(saved, site_with):
    header = "NO1 Activated Up Volume (MW);NO1 Down Price (EUR);NO1 Imbalance Price (EUR);NO1 Up Price (EUR)"
    found = read(saved(NORD_POOL.format(header, "90;1;2;3")), site_with(NO1))[1]
    assert found == {"balancing_up": [3], "balancing_down": [1], "imbalance": [2]}


def test_nord_pools_intraday_auction_is_told_by_its_name_or_its_reply(saved, site_with, caplog):
    content = NORD_POOL.format("DK2 Price (EUR)", "7")
    read(saved(content, "AuctionPrice_2025_DayAhead_DK2_EUR.csv"), site_with())
    assert caplog.text == ""
    read(saved(content, "AuctionPrice_2025_SIDC_IntradayAuction1_DK2_EUR.csv"), site_with())
    assert "its name suggests an intraday price" in caplog.text
    reply = json.loads((SAMPLES / "nordpool_api.json").read_text())
    for change, message in (
        ({"market": "SIDC_IntradayAuction1"}, "intraday"),
        ({"currency": "DKK"}, "in DKK"),
    ):
        with pytest.raises(InputError, match=message):
            read(saved(json.dumps(reply | change)), site_with())


def test_elerings_csv_is_read_by_its_unix_time(saved, site_with):
    text = '"Ajatempel (UTC)";"Kuupäev (Eesti aeg)";"NPS Läti";"NPS Soome"\n'
    text += '"1739145600";"10.02.2025 02:00";"9";"11,5"'
    found = read(saved(text.encode("cp1252")), site_with("reading.area=FI"))
    assert found == (pd.Timestamp("2025-02-10T00Z"), {"spot": [11.5]})


def test_the_swedish_portals_auctions_are_weighted_by_what_all_zones_bought(saved, site_with):
    header = (SAMPLES / "svk_portal.csv").read_text().splitlines()[0]
    rows = (("SE3", 1, 10, 10), ("SE2", 1, 10, 80), ("SE3", 2, 50, 10))
    line = "1,2025-02-03T01:00:00,2025-02-03T00:00:00,{},FCRN,symmetric,fcrAuction{},{},EUR-MW,{},MW"
    found = read(saved([header, *(line.format(*row) for row in rows)]), site_with(SE3))[1]
    assert found == {"fcr_n": [14], "fcr_n_early": [10], "fcr_n_late": [50]}


def test_entsoes_old_workbook_repeats_its_header_and_crosses_the_clock_change(tmp_path, site_with):
    header = [("MTU", "BZN|DK2"), (None, "Day-ahead Price"), (None, "[EUR/MWh]")]
    rows = [
        ("Day-ahead Prices",),
        ("29.10.2022 00:00 - 31.10.2022 00:00 - CET/CEST",),
        ("29.10.2022",),
        *header,
    ]
    rows += [("22:00 - 23:00", "0.00"), ("23:00 - 00:00", "1.00"), (), ("30.10.2022",), *header]
    rows += [(f"0{hour}:00 - 0{hour + 1}:00", f"{at + 2}.00") for at, hour in enumerate((0, 1, 2, 2, 3))]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "old.xlsx")
    assert read(tmp_path / "old.xlsx", site_with()) == (pd.Timestamp("2022-10-29T20Z"), {"spot": [*range(7)]})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("A03", "A01", r"point 2: no spot price .*blank"),
        ("A44", "A25", "type 'A25', not of prices"),
        (
            "<curveType>",
            "<contract_MarketAgreement.type>A07</contract_MarketAgreement.type><curveType>",
            "no day-ahead",
        ),
        (">EUR<", ">SEK<", "in SEK"),
        ("<position>3", "<position>4", "line 5: position '4' is repeated or outside"),
        ("2025-02-10T03", "2199-02-10T03", "line 4: .*(far too long|not a time)"),
        ("<Publication_", '<!DOCTYPE a [<!ENTITY b "c">]><Publication_', "DOCTYPE"),
        ("</Period>", "", "not well-formed"),
    ],
)
def test_an_entsoe_document_that_cannot_serve_is_refused(saved, site_with, old, new, message):
    with pytest.raises(InputError, match=message):
        read(saved((SAMPLES / "entsoe_a44.xml").read_text().replace(old, new)), site_with(FI))


def test_a_day_of_zeros_ends_the_span_with_a_notice(site_with, caplog):
    path = SAMPLES / "zero_tomorrow.csv"
    assert read_prices([path], site_with()).index[-1] == pd.Timestamp("2025-02-10T22Z")
    assert (
        "no spot price for 2025-02-11 00:00 CET to 2025-02-12 00:00 CET (a whole day of zeros" in caplog.text
    )
    assert read_known_prices([path], site_with()).count().tolist() == [24] * 4
    assert len(read_prices([path], site_with("reading.keep_placeholders=true"))) == 48


@pytest.mark.parametrize(
    ("cell", "hours", "is_real"), [("0", 22, True), ("0", 23, False), ("-999", 1, False), ("-500", 24, True)]
)
def test_a_placeholder_inside_the_span_is_a_gap(saved, site_with, cell, hours, is_real):
    lines = table("Spot", "40", hours=30)
    lines[2 : 2 + hours] = [line.replace(";40", f";{cell}") for line in lines[2 : 2 + hours]]
    if is_real:
        assert np.sum(read_prices([saved(lines)], site_with(NO_RESERVES))[SPOT] == int(cell)) == hours
    else:
        with pytest.raises(InputError, match=r"row 3: no spot price .*not a real price.*keep_placeholders"):
            read_prices([saved(lines)], site_with(NO_RESERVES))


def test_free_power_throughout_is_a_study_only_beside_other_prices(saved, site_with, caplog):
    assert read(saved(table("Spot;FCR-N", "0", "9", hours=24)), site_with())[1]["spot"] == [0] * 24
    assert "every spot price is 0" in caplog.text
    with pytest.raises(InputError, match="no prices"):
        read(saved(table("Spot;FCR-N", "0", "0", hours=24)), site_with())
