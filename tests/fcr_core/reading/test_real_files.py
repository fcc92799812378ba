"""The published files, untouched. Expected prices were read from their rows."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from fcr_core.errors import InputError
from fcr_core.inputs.frequency import read_frequency
from fcr_core.inputs.prices import IMBALANCE, PRICE_COLUMNS, SPOT, read_known_prices, read_prices
from fcr_core.site import load_site

FCR_N = PRICE_COLUMNS[1]

# For each file: the settings that it needs, a column, its number of rows, and runs of prices by first start.
FILES = {
    "dk2_2022_study.csv": (
        (),
        SPOT,
        8760,
        {"2022-03-27T00Z": [221.93, 217.975], "2022-10-30T00Z": [100.49, 99.92]},
    ),
    "eds_DayAheadPrices_15min_DK2_2025-10_2026-04.csv": (
        (),
        SPOT,
        18624,
        {"2025-10-26T00:45Z": [2.44, 2.89], "2026-03-29T00:45Z": [104.18, 102.07]},
    ),
    "eds_Elspotprices_DK1_DK2_2021-01_2024-03.csv": (
        (),
        SPOT,
        28463,
        {
            "2021-03-28T00Z": [18.68, 35.43],
            "2021-10-31T00Z": [13.67, 13.09],
            "2022-03-27T00Z": [221.93, 214.02],
            "2022-10-30T00Z": [100.2, 99.92],
            "2023-03-26T00Z": [39.23, 40.12],
            "2023-10-29T00Z": [25.34, 22.35],
            "2024-03-31T00Z": [66.71, 64.98],
        },
    ),
    "eds_Elspotprices_DK2_2023.csv": (
        (),
        SPOT,
        8760,
        {"2023-03-26T00Z": [39.23, 40.12], "2023-10-29T00Z": [25.34, 22.35]},
    ),
    "eds_Elspotprices_DK2_2024-08_2024-11.csv": ((), SPOT, 1681, {"2024-10-27T00Z": [82.23, 80.43]}),
    "eds_FcrNdDK2_api_dst_end_2025-10-26_first6h.json": (
        (),
        FCR_N,
        6,
        {"2025-10-25T23Z": [15.377, 16.105, 16.353, 15.609]},
    ),
    "eds_ImbalancePrice_15min_DK1_2025-03_2025-07.csv": (
        ("reading.area=DK1",),
        IMBALANCE,
        14108,
        {"2025-03-30T00:45Z": [28.5, 47.08]},
    ),
    "eds_RegulatingBalancePowerdata_DK2_2024-10_2024-11.csv": (
        (),
        IMBALANCE,
        841,
        {"2024-10-27T00Z": [-14, 80.43]},
    ),
    "entsoe_dayahead_DK2_2024.csv": (
        (),
        SPOT,
        8784,
        {"2024-03-30T23Z": [75.7, 66.71, 64.98], "2024-10-26T23Z": [84, 82.23, 80.43, 79.41]},
    ),
    "mimer_FCR_export_2021.xlsx": (
        ('market.products=["fcr_n"]',),
        FCR_N,
        8784,
        {"2021-03-28T00Z": [14.824, 14.803], "2021-10-30T23Z": [44.108, 47.976, 44.282, 44.074]},
    ),
    "mimer_FCR_export_2026-01.csv": ((), FCR_N, 199, {"2025-12-31T23Z": [9.451, 9.479, 9.356]}),
    "mimer_FCR_reformatted_2023.csv": (
        (),
        FCR_N,
        8760,
        {"2023-03-26T00Z": [37.752, 38.185], "2023-10-28T23Z": [23.405, 23.435, 23.386, 23.431]},
    ),
    "mimer_FCR_reformatted_2024.csv": (
        (),
        FCR_N,
        8784,
        {"2024-03-31T00Z": [52.689, 53.66], "2024-10-26T23Z": [20.832, 21.633, 23.518, 20]},
    ),
    "mimer_FCR_reformatted_2025.csv": (
        (),
        FCR_N,
        8760,
        {"2025-03-30T00Z": [16.794, 16.814], "2025-10-25T23Z": [15.377, 16.105, 16.353, 15.609]},
    ),
    "statnett_PrimaryReservesD-1_2024.csv": (
        ("market.zone=NO3",),
        FCR_N,
        8783,
        {"2024-03-31T00Z": [15.3, 13.1], "2024-10-27T00Z": [12.69, 12.69, 14]},
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_real_file_gives_its_prices_around_each_clock_change(real_data, site_with, name):
    settings, column, rows, runs = FILES[name]
    prices = read_known_prices([real_data / "prices" / name], site_with(*settings))[column]
    assert len(prices) == rows
    for start, expected in runs.items():
        found = prices[pd.Timestamp(start) :].iloc[: len(expected)]
        assert found.index[0] == pd.Timestamp(start)
        assert found.tolist() == pytest.approx(expected, abs=0.006)


def test_no_real_file_is_left_out(real_data):
    assert sorted(path.name for path in (real_data / "prices").iterdir()) == sorted(FILES)


@pytest.mark.parametrize(
    ("pattern", "zone", "message"),
    [
        ("statnett*", "NO1", "no FCR-N price for 2024-05-08 00:00 CEST to 06:00 CEST"),
        ("*.xlsx", "DK2", "row 8162: no FCR-D up price for 2021-12-07 00:00 CET .*not published"),
        ("*reformatted_2024*", "FI", "clock change in Europe/Helsinki.*--timezone"),
    ],
)
def test_what_real_files_lack_is_named(real_data, site_with, pattern, zone, message):
    with pytest.raises(InputError, match=message):
        read_known_prices(list((real_data / "prices").glob(pattern)), site_with(f"market.zone={zone}"))


@pytest.mark.parametrize(
    ("patterns", "rows"),
    [
        (("entsoe*", "eds_Elspot*", "*reformatted_2024*", "eds_Regulating*"), 8784),
        (("eds_DayAhead*", "*reformatted_2025*", "*export_2026*", "*.json"), (92 * 24 + 1 + 199) * 4),
    ],
)
def test_publishers_agree_wherever_their_files_overlap(real_data, site_with, patterns, rows):
    paths = [path for pattern in patterns for path in (real_data / "prices").glob(pattern)]
    assert len(read_prices(paths, site_with())) == rows


@pytest.mark.parametrize(
    ("name", "settings", "start", "samples", "lowest_hz"),
    [
        ("fingrid_10Hz_trip_2026-06-01.csv", (), "2026-06-01T14:43:02.2Z", 1100, 49.648),
        ("stockholm_1Hz_1h.csv", ("reading.timezone=Europe/Stockholm",), "2020-01-01T10:00Z", 3600, 49.843),
    ],
)
def test_the_real_traces(real_data, site_with, name, settings, start, samples, lowest_hz):
    trace = read_frequency(real_data / "frequency" / name, site_with(*settings))
    assert (trace.start_s, len(trace.time_s)) == (datetime.fromisoformat(start).timestamp(), samples)
    assert np.min(trace.frequency_hz) == pytest.approx(lowest_hz, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("year", "spot_file", "with_reserves_eur", "without_eur"),
    [
        (2023, "eds_Elspotprices_DK2_2023.csv", 4_097_300, -427_900),
        (2024, "entsoe_dayahead_DK2_2024.csv", 1_536_100, -315_300),
    ],
)
def test_a_year_as_downloaded_gives_the_known_profit(
    real_data, year, spot_file, with_reserves_eur, without_eur
):
    from scheduler.planning import make_plan

    spot, reserves = (
        real_data / "prices" / name for name in (spot_file, f"mimer_FCR_reformatted_{year}.csv")
    )
    for paths, site, expected_eur in (
        ([spot, reserves], load_site("paper"), with_reserves_eur),
        ([spot], load_site("paper", {"market.products": []}), without_eur),
    ):
        # The figures are rounded to 100 EUR, and each solver may stop 0.01 % short.
        tolerance_eur = 50 + 1e-4 * abs(expected_eur)
        profit_eur = make_plan(site, read_prices(paths, site)).money.profit_eur
        assert profit_eur == pytest.approx(expected_eur, abs=tolerance_eur)
