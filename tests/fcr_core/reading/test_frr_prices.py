"""aFRR and mFRR prices and volumes. Those expected of the published files were read from their rows."""

import bz2
import gzip
import json
import lzma

import numpy as np
import pandas as pd
import pytest

from fcr_core.errors import InputError
from fcr_core.inputs.prices import (
    BALANCING_DOWN,
    BALANCING_UP,
    IMBALANCE,
    PRICE_COLUMNS,
    read_balancing_prices,
    read_known_prices,
    read_prices,
    write_prices,
)
from fcr_core.inputs.prices.table import short_name
from fcr_core.inputs.tables import read
from fcr_core.products import PRODUCTS

ALL = f"market.products={json.dumps(PRODUCTS)}"
SE3 = "market.zone=SE3"
AFRR, MFRR = (
    [f"{market}_{name}" for name in ("up", "down", "up_market_mw", "down_market_mw")]
    for market in ("afrr", "mfrr")
)
TIDY = [short_name(column) for column in PRICE_COLUMNS]
AUCTIONS = ["fcr_d_up_early", "fcr_d_up_late", "fcr_d_down_early", "fcr_d_down_late"]
AFRR_AUTUMN = {"2024-10-27T00Z": [13.96, 13.41, 14, 38], "2024-10-27T01Z": [87.26, 12, 14, 30]}
TIDY_HOUR = {"2024-10-08T05Z": [110.370003, 18.431847, 6.962682, 1.550612, 15.5, 18, 6.84, 0]}
SIGNAL = "germany_aFRR_setpoint_1s_2025-05-01.csv.gz"

# For each file: the settings that it needs, its number of rows, all its columns, and some of its rows.
FILES = {
    "eds_AfrrReservesNordic_DK1_2026-03.csv": (
        ["reading.area=DK1"],
        744,
        AFRR,
        {"2026-03-29T00Z": [1.2, 0.07, 80, 21], "2026-03-29T01Z": [0.31, 0.07, 80, 21]},
    ),
    "eds_AfrrReservesNordic_DK2_2022-12_2024-10.xlsx": ([], 16608, AFRR, AFRR_AUTUMN),
    "eds_AfrrReservesNordic_DK2_2024-10_2024-11.csv": ([], 841, AFRR, AFRR_AUTUMN),
    "eds_ImbalancePrice_DK2_2025.csv.gz": (
        [],
        29040,
        ["balancing_up", "balancing_down", "imbalance"],
        {"2025-10-26T00:45Z": [2.44, -7.6, 2.44], "2025-10-26T01:00Z": [2.89, -14, -277.34]},
    ),
    "eds_MfrrCapacityMarket_DK2_2024.csv.gz": ([], 8784, MFRR, {"2024-10-27T01Z": [6.84, 0, 185, 0]}),
    "eds_MfrrCapacityMarket_DK2_2025.csv.gz": (
        [],
        8760,
        MFRR,
        {"2025-10-26T00Z": [4.02, 0.27, 204, 3], "2025-10-26T01Z": [4.02, 0.27, 200, 3]},
    ),
    "eds_MfrrEnergyActivationMarket_DK2_2025.csv.gz": (
        [],
        29092,
        ["balancing_up", "balancing_down"],
        {"2025-10-26T00:45Z": [2.44, -7.6], "2025-03-03T23:00Z": [65.55, -1.98]},
    ),
    "eds_mFRRCapacityMarket_DK1_DK2_2025-01_2025-03.csv": (
        [],
        2160,
        MFRR,
        {"2025-03-30T00Z": [32.44, 34.9, 420, 76], "2025-03-30T01Z": [32.44, 23.8, 420, 60]},
    ),
    "mimer_aFRR_export_2022-10.csv": ([SE3], 144, AFRR, {"2022-09-30T22Z": [120, 60, 0, 0]}),
    "mimer_aFRR_reformatted_2025.csv.gz": (
        [SE3],
        8760,
        AFRR,
        {"2025-10-26T00Z": [0, 13.16, 0, 5], "2025-10-26T01Z": [0, 16.06, 0, 5]},
    ),
    "mimer_mFRR_capacity_reformatted_2025.csv.gz": (
        [SE3],
        8760,
        MFRR,
        {
            "2025-03-30T01Z": [38.2, 23, 608, 262],
            "2025-10-26T00Z": [7, 18, 644, 151],
            "2025-10-26T01Z": [8, 13, 649, 178],
        },
    ),
    "tidy_dk2_2023-11_2024-10.csv": ([], 8760, TIDY, TIDY_HOUR),
    "tidy_dk2_2023_two_auctions.csv": (
        [],
        8760,
        TIDY[:4] + AUCTIONS,
        {"2023-06-01T05Z": [105.63, 89.4487, 61.2928, 177.3753, 62.3486, 56.7258, 91.5016, 551.7601]},
    ),
    "tidy_dk2_week_2024-10-07.csv": ([], 168, TIDY, TIDY_HOUR),
    "tidy_se3_2025.csv": (
        [SE3],
        8760,
        TIDY,
        {"2025-10-26T01Z": [2.1525, 16.352865, 10.578812, 3.558409, 0, 16.06, 8, 13]},
    ),
}


def found_in(prices):
    return prices.dropna(axis="columns", how="all").rename(columns=short_name)


@pytest.mark.parametrize("name", FILES)
def test_a_real_file_gives_its_prices_and_volumes(real_data, site_with, name):
    settings, rows, columns, expected = FILES[name]
    prices = found_in(read_known_prices([real_data / "frr" / name], site_with(ALL, *settings)))
    assert (len(prices), list(prices)) == (rows, columns)
    for start, values in expected.items():
        assert prices.loc[pd.Timestamp(start)].tolist() == pytest.approx(values)


def test_no_real_file_is_left_out_and_a_signal_is_no_price_file(real_data, site_with):
    assert {path.name for path in (real_data / "frr").iterdir()} == {*FILES, SIGNAL, "SOURCES.md"}
    with pytest.raises(InputError, match="an aFRR signal, in megawatts, and holds no prices"):
        read_known_prices([real_data / "frr" / SIGNAL], site_with(ALL))


def test_energinets_two_balancing_files_agree_and_join(real_data, site_with, caplog):
    paths = [path for word in ("Imbalance", "EnergyAct") for path in (real_data / "frr").glob(f"*{word}*")]
    prices = read_balancing_prices(paths, site_with())
    assert prices.count().to_dict() == {BALANCING_UP: 29092, BALANCING_DOWN: 29092, IMBALANCE: 29040}
    assert prices.loc["2025-03-04 12:00Z"].tolist() == [10, -4.63, -4.63]
    assert caplog.text == ""


CAPACITY = [
    "TimeUTC,TimeDK,PriceArea,UpDemandMW,UpProcuredMW,UpPriceEUR,UpPriceDKK,DownProcuredMW,DownPriceEUR",
    "2025-01-01 00:00,2025-01-01 01:00,DK2,265,206,5.5,41,0,0",
    "2025-01-01 01:00,2025-01-01 02:00,DK2,265,,6.5,48,3,2",
]
SPOT_AND_FCR = ["time,Spot,FCR-N,FCR-D up,FCR-D down", *(f"2025-01-01T0{at}:00Z,1,2,3,4" for at in range(3))]


@pytest.mark.parametrize(
    ("name", "settings", "columns"),
    [
        ("AfrrReservesNordic (1).csv", [], AFRR),
        ("my mFRR.csv", [], MFRR),
        ("download.csv", ["reading.columns.mfrr_up=UpPriceEUR"], MFRR),
        ("afrr_or_mfrr.csv", ["reading.columns.afrr_down=DownPriceEUR"], AFRR),
        ("not_afrr.csv", ["reading.columns.mfrr_up=not_afrr.csv:UpPriceEUR"], MFRR),
    ],
)
def test_one_header_is_told_apart_by_the_name_or_an_option(saved, site_with, name, settings, columns):
    prices = found_in(read_known_prices([saved(CAPACITY, name)], site_with(ALL, *settings)))
    assert (list(prices), prices.iloc[0].tolist()) == (columns, [5.5, 0, 206, 0])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("download.csv", []),
        ("afrr_and_mfrr.csv", []),
        ("dataFRR.csv", []),
        ("mfrr_activation.csv", []),
        ("afrr.csv", ["reading.columns.mfrr_up=UpPriceEUR"]),
    ],
)
def test_the_market_is_never_guessed(saved, site_with, name, settings):
    with pytest.raises(InputError, match=f"aFRR or mFRR.*--column mfrr_up={name}:UpPriceEUR"):
        read_known_prices([saved(CAPACITY, name)], site_with('market.products=["mfrr_up"]', *settings))


def test_a_reply_names_its_own_data_set(saved, site_with):
    record = dict(zip(CAPACITY[0].split(","), CAPACITY[1].split(","), strict=True))
    path = saved(json.dumps({"dataset": "MfrrCapacityMarket", "records": [record]}), "reply.json")
    assert list(found_in(read_known_prices([path], site_with(ALL)))) == MFRR


def test_volumes_go_through_our_own_file_and_stay_unknown_where_they_are(saved, site_with, tmp_path):
    site = site_with('market.products=["mfrr_up"]')
    prices = read_prices([saved(SPOT_AND_FCR), saved(CAPACITY, "mfrr.csv")], site)
    assert list(prices.rename(columns=short_name))[4:] == ["mfrr_up", "mfrr_up_market_mw"]
    np.testing.assert_equal(prices["mfrr_up_market_mw"].to_numpy(), [206, np.nan])
    write_prices(prices, tmp_path / "prices.csv")
    pd.testing.assert_frame_equal(read_prices([tmp_path / "prices.csv"], site), prices)


def test_a_site_that_sells_only_fcr_gets_no_further_columns(saved, site_with):
    extra = ",mfrr_up_eur_per_mw,mfrr_up_market_mw,mFRR marginal price up (EUR/MWh)"
    path = saved([SPOT_AND_FCR[0] + extra, *(f"{line},5,6,7" for line in SPOT_AND_FCR[1:])])
    assert list(read_prices([path], site_with())) == list(PRICE_COLUMNS[:4])
    assert read_prices([path], site_with('market.products=["mfrr_up"]')).iloc[0].tolist() == [
        1,
        2,
        3,
        4,
        5,
        6,
        7,
    ]


def test_a_zero_where_the_zone_sold_nothing_is_noticed_and_yields_to_a_price(saved, site_with, caplog):
    header = "Period;Elområde;aFRR Upp Pris (EUR/MW);aFRR Upp Volym (MW)"
    zeros = saved([header, "2025-01-01 00:00;SN3;0;0", "2025-01-01 01:00;SN3;0;0"], "zeros.csv")
    priced = saved([header, "2025-01-01 01:00;SN3;12,5;0"], "priced.csv")
    assert read_known_prices([zeros, priced], site_with(ALL, SE3))["afrr_up_eur_per_mw"].tolist() == [0, 12.5]
    assert "0 in the 2 of 2 rows in which the zone sold none" in caplog.text


def test_a_quarter_with_no_activation_is_no_gap_and_is_never_filled(saved, site_with, caplog):
    lines = ["Period;Elområde;mFRR Upp Pris (EUR/MWh);mFRR Ned Pris (EUR/MWh)"]
    lines += [f"2025-06-01 00:{at};SN3;{cells}" for at, cells in (("00", "900;"), (15, ";-5"), (30, "80;"))]
    prices = read_balancing_prices([saved(lines)], site_with(SE3, "reading.fill_gaps=true"))
    np.testing.assert_equal(prices[BALANCING_UP].to_numpy(), [900, np.nan, 80])
    assert caplog.text == ""


def test_hourly_balancing_prices_come_by_the_quarter_too(saved, site_with):
    path = saved(["time,ImbalancePriceEUR", "2025-01-01T00:00Z,1", "2025-01-01T01:00Z,2"])
    assert read_balancing_prices([path], site_with())[IMBALANCE].tolist() == [1] * 4 + [2] * 4


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_a_compressed_file_is_read_whole_or_refused(saved, site_with, monkeypatch, packer):
    content = packer.compress("\n".join(SPOT_AND_FCR).encode())
    assert read_prices([saved(content)], site_with()).sum().tolist() == [3, 6, 9, 12]
    with pytest.raises(InputError, match="damaged or cut short"):
        read_prices([saved(content[:-9])], site_with())
    monkeypatch.setattr(read, "DOCUMENT_BYTES", 100)
    with pytest.raises(InputError, match="too large"):
        read_prices([saved(content)], site_with())
