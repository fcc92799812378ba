import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from fcr_core.errors import InputError
from fcr_core.inputs.prices import (
    AUCTION_PRICE,
    IMBALANCE,
    PRICE_COLUMNS,
    SPOT,
    horizon,
    read_balancing_prices,
    read_known_prices,
    read_prices,
    write_prices,
)

CET = ZoneInfo("Europe/Copenhagen")
HOUR = timedelta(hours=1)
AUTUMN = datetime(2025, 10, 25, 22, tzinfo=UTC)
SPRING = datetime(2025, 3, 29, 23, tzinfo=UTC)
JUNE = datetime(2025, 6, 14, 22, tzinfo=UTC)
FCR_N = PRICE_COLUMNS[1]
NO_RESERVES = "market.products=[]"


def intervals(start, count=6, minutes=60):
    """Each interval's price, which counts from -2.5, and its local start and end."""
    step = timedelta(minutes=minutes)
    return [(at - 2.5, *((start + step * n).astimezone(CET) for n in (at, at + 1))) for at in range(count)]


def plain(rows, header="time,spot"):
    return [header, *(f"{start:%Y-%m-%d %H:%M},{eur}" for eur, start, _ in rows)]


def entsoe(rows):
    def stamp(moment):
        return f"{moment:%d/%m/%Y %H:%M:%S}" + (f" ({moment:%Z})" if moment.hour == 2 else "")

    header = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)"
    return [header, *(f"{stamp(a)} - {stamp(b)},BZN|DK2,Without Sequence,{eur}," for eur, a, b in rows)]


def old_entsoe(rows):
    step = rows[0][2] - rows[0][1]
    lines = [f'"{a:%d.%m.%Y %H:%M} - {a + step:%d.%m.%Y %H:%M}","{eur}","EUR"' for eur, a, _ in rows]
    if rows[0][1].month == 3:
        lines.insert(2 * (HOUR // step), '"30.03.2025 02:00 - 30.03.2025 03:00","",""')
    return ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DK2"', *lines]


def nord_pool(rows):
    header = "Delivery Start (CET);Delivery End (CET);FI Price (EUR);DK2 Price (EUR)"
    return [header, *(f"{a:%d.%m.%Y %H:%M:%S};{b:%d.%m.%Y %H:%M:%S};{eur + 100};{eur}" for eur, a, b in rows)]


def energinet(rows):
    lines = [
        f"{start.astimezone(UTC):%Y-%m-%d %H:%M};{start:%Y-%m-%d %H:%M};{area};7,0;{eur + extra}".replace(
            ".", ","
        )
        for eur, start, _ in reversed(rows)
        for area, extra in (("DK1", 9), ("DK2", 0))
    ]
    return ["HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR", *lines]


def newest_first(rows):
    return plain(rows[::-1], "Tidspunkt,Elspot pris (EUR/MWh)")


def sorted_by_local_time(rows):
    return plain(sorted(rows, key=lambda row: f"{row[1]:%H%M}"))


def date_and_time_apart(rows):
    return ["Date;Hour;DK1;DK2", *(f"{a:%d.%m.%Y;%H:%M} - {b:%H:%M};9;{eur}" for eur, a, b in rows)]


def mimer(rows):
    header = (
        "\ufeffDatum;FCR-N Pris (EUR/MW);Total;DK2 FCRN;FCR-D upp Pris (EUR/MW);Total FCRD upp;DK2 FCRD upp;"
        "FCR-D ned Pris (EUR/MW);Total FCRD ned;DK2 FCRD ned;"
    )
    lines = [
        f"{start:%Y-%m-%d %H}:0{start.fold}:00;{eur and eur + 10};{eur and 240};0;20;550;0;30;560;0"
        for eur, start, _ in rows
    ]
    return [header, *(line.replace(".", ",") for line in lines), "Summa;1;2;3;4;5;6;7;8;9"]


@pytest.mark.parametrize(
    "layout",
    [
        plain,
        entsoe,
        old_entsoe,
        nord_pool,
        energinet,
        newest_first,
        sorted_by_local_time,
        date_and_time_apart,
    ],
)
@pytest.mark.parametrize("start", [AUTUMN, SPRING])
@pytest.mark.parametrize("minutes", [60, 15])
def test_every_layout_crosses_both_clock_changes(saved, site_with, layout, start, minutes):
    rows = intervals(start, 6 * 60 // minutes, minutes)
    prices = read_prices([saved(layout(rows))], site_with(NO_RESERVES))
    assert list(prices.index) == list(pd.date_range(start, periods=len(rows), freq=f"{minutes}min"))
    assert prices[SPOT].tolist() == [eur for eur, _, _ in rows]


@pytest.mark.parametrize("start", [AUTUMN, SPRING])
def test_hourly_reserves_repeat_over_quarters_and_our_own_file_reads_back(saved, site_with, tmp_path, start):
    paths = [
        saved(mimer(intervals(start, 7)), "mimer.csv"),
        saved(energinet(intervals(start + HOUR, 1)), "hours.csv"),
        saved(entsoe(intervals(start + 2 * HOUR, 12, 15)), "quarters.csv"),
    ]
    prices = read_prices(paths, site_with())
    assert prices[FCR_N].tolist() == [8.5, *np.repeat([9.5, 10.5, 11.5], 4)]
    assert len(horizon(prices, None, 2)) == 5
    write_prices(prices, tmp_path / "prices.csv")
    pd.testing.assert_frame_equal(read_prices([tmp_path / "prices.csv"], site_with("market.zone=FI")), prices)


def test_a_finnish_site_reads_the_cet_market_day_on_any_computer(saved, h2fcr, tmp_path):
    paths = [saved(nord_pool(intervals(AUTUMN, 25)))]
    for number in (317, 318, 283):
        records = [
            {"datasetId": number, "value": number + eur}
            | {"startTime": f"{a.astimezone(UTC):%FT%T}.000Z", "endTime": f"{b.astimezone(UTC):%FT%T}.000Z"}
            for eur, a, b in intervals(AUTUMN, 25)
        ]
        paths.append(saved(json.dumps({"data": records[::-1], "pagination": {}}), f"{len(paths)}.json"))
    found = h2fcr("prices", *paths, "--site", "fi", "--json", env={"TZ": "America/Los_Angeles"}).json
    assert [file["layout"] for file in found["files"]] == ["Nord Pool", "Fingrid", "Fingrid", "Fingrid"]
    lines = (tmp_path / "out" / "prices.csv").read_text().splitlines()
    assert (lines[0], len(lines)) == (",".join(("start", *PRICE_COLUMNS[:4])), 26)
    assert lines[4] == "2025-10-26T01:00:00Z,100.5,317.5,318.5,283.5"


def test_fingrids_reply_without_its_data_set_needs_a_name_or_an_option(saved, site_with):
    reply = '{"data": [{"startTime": "2025-06-15T00:00Z", "endTime": "2025-06-15T01:00Z", "value": 7.125}]}'
    with pytest.raises(InputError, match=r"--column fcr_n=reply\.json:value"):
        read_known_prices([saved(reply, "reply.json")], site_with("market.zone=FI"))
    site = site_with("market.zone=FI", "reading.columns.fcr_n=reply.json:value")
    prices = read_known_prices([saved(reply, "reply.json"), saved(reply, "fingrid_283.json")], site)
    assert prices.iloc[0].fillna(0).tolist() == [0, 7.125, 0, 7.125]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["time;FCR-D DK2;FCR-D down (updated);FCR N", "2025-06-15 02:00;1;2;3"], [0, 3, 0, 2]),
        (["Updated (UTC),Time (Europe/Helsinki),Price", "2025-06-14 11:00,2025-06-15 03:00,1"], [1, 0, 0, 0]),
        (["Time;Spot;FCR-D up", "UTC;c/kWh;EUR/MW", "2025-06-15 00:00;1,5;2"], [15, 0, 2, 0]),
        (["Spot prices in DKK/MWh", "Time;Price", "2025-06-15 02:00;15"], [2, 0, 0, 0]),
        (["Time;Price;Currency", "2025-06-15 02:00;15;DKK"], [2, 0, 0, 0]),
        (["Date;Hour;Spot", *(f"2025-06-15;{hour};{hour}" for hour in range(1, 25))], [3, 0, 0, 0]),
        (["time,product,price", "2025-06-15 02:00,Spot,1", "2025-06-15 02:00,FCR-D up,2"], [1, 0, 2, 0]),
    ],
)
def test_plain_tables_are_read_by_what_their_headers_say(saved, site_with, lines, expected):
    prices = read_known_prices([saved(lines)], site_with("reading.eur_rate.DKK=7.5")).fillna(0)
    assert prices.loc[JUNE + 2 * HOUR].tolist() == pytest.approx(expected)


def test_a_rate_applies_to_a_column_of_no_stated_currency_only_if_it_is_named(saved, site_with, caplog):
    path, settings = saved(plain(intervals(JUNE))), (NO_RESERVES, "reading.eur_rate.DKK=5")
    assert read_prices([path], site_with(*settings))[SPOT].iloc[0] == -2.5
    assert "read as EUR" in caplog.text
    assert read_prices([path], site_with(*settings, "reading.columns.spot=spot"))[SPOT].iloc[0] == -0.5


def without(rows, *dropped):
    return [row for at, row in enumerate(rows) if at not in dropped]


def priced(rows, at, eur):
    return [(eur, *row[1:]) if index == at else row for index, row in enumerate(rows)]


GAPS = {
    "row 4: no spot price for 2025-06-15 02:00 CEST to 04:00 CEST. ": plain(without(intervals(JUNE), 2, 3)),
    "row 4: no spot price for 2025-06-15 02:00 CEST to 03:00 CEST .blank": plain(
        priced(intervals(JUNE), 2, "")
    ),
    "row 3: no spot price for 2025-06-15 01:00 CEST .*blank or NaN": plain(priced(intervals(JUNE), 1, "NaN")),
    "row 4: no spot price .*blank": entsoe(priced(intervals(JUNE), 2, "n/e")),
    "2025-10-26 02:00 CET, the repeated hour": entsoe(without(intervals(AUTUMN), 3)),
    "add 2025-10-26 02:00 CET, the repeated hour": plain(without(intervals(AUTUMN), 3)),
    "2025-10-26 02:15 CEST to 02:30 CEST": plain(without(intervals(AUTUMN, 24, 15), 9)),
    "2025-06-15 01:15 CEST to 02:00 CEST": plain(without(intervals(JUNE, 12, 15), 5, 6, 7)),
}


@pytest.mark.parametrize("message", GAPS)
def test_a_gap_is_named_and_filled_only_on_request_without_shifting_rows(saved, site_with, caplog, message):
    path = saved(GAPS[message])
    with pytest.raises(InputError, match=f"{message}.*--fill-gaps"):
        read_prices([path], site_with(NO_RESERVES))
    spot = read_prices([path], site_with(NO_RESERVES, "reading.fill_gaps=true"))[SPOT]
    unspoiled = np.arange(len(spot)) - 2.5
    assert spot.iloc[-1] == unspoiled[-1]
    assert ((spot == unspoiled) | (spot == spot.shift())).all()
    assert "Filled with the price before" in caplog.text


def test_a_zero_with_no_volume_is_not_a_price(saved, site_with, caplog):
    spot = saved(plain(priced(intervals(JUNE), 1, 0)), "spot.csv")
    with pytest.raises(InputError, match=r"row 4: no FCR-N price for 2025-06-15 02:00 CEST .*not published"):
        read_prices([spot, saved(mimer(priced(intervals(JUNE), 2, 0)))], site_with())
    prices = read_prices([spot, saved(mimer(priced(intervals(JUNE), 5, 0)))], site_with())
    assert prices[SPOT].tolist() == [-2.5, 0, -0.5, 0.5, 1.5]
    assert "no FCR-N price for 2025-06-15 05:00 CEST" in caplog.text


def test_duplicates_must_agree_but_for_rounding(saved, site_with):
    rows = intervals(JUNE)
    first = saved(plain(rows + rows[:1]), "a.csv")
    assert len(read_prices([first, saved(entsoe(priced(rows, 1, -1.500002)))], site_with(NO_RESERVES))) == 6
    with pytest.raises(InputError, match=r"06-15 01:00 CEST disagree: -1.5 in .*a.csv, row 3 and -1.49 in "):
        read_prices([first, saved(entsoe(priced(rows, 1, -1.49)))], site_with(NO_RESERVES))


def in_utc(rows):
    return [(eur, start.astimezone(UTC), end) for eur, start, end in rows]


@pytest.mark.parametrize(
    ("lines", "message", "setting", "first_eur"),
    [
        (plain(in_utc(intervals(SPRING))), "skips.*--timezone", "reading.timezone=UTC", -2.5),
        (plain(in_utc(intervals(AUTUMN))), "only once.*--timezone", "reading.timezone=UTC", -2.5),
        (plain(intervals(JUNE), "time,SE3"), "for SE3, and none for DK2.*--area", "reading.area=se3", -2.5),
        (plain(intervals(JUNE), "time,Spot (DKK/MWh)"), "in DKK.*--eur-rate", "reading.eur_rate.dkk=5", -0.5),
        (plain(intervals(JUNE), "time,Spot öre/kWh"), "in crowns", "reading.eur_rate.SEK=10", -2.5),
        (
            plain(intervals(JUNE), "time,kosten"),
            "'kosten'.*--column spot=",
            "reading.columns.spot=Kosten",
            -2.5,
        ),
        (
            ["time,spot a,spot b", "2025-06-15 00:00,1,2"],
            "both 'spot a' and 'spot b'",
            "reading.columns.spot=spot b",
            2,
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    saved, site_with, lines, message, setting, first_eur
):
    with pytest.raises(InputError, match=message):
        read_prices([saved(lines)], site_with(NO_RESERVES))
    assert read_prices([saved(lines)], site_with(NO_RESERVES, setting))[SPOT].iloc[0] == first_eur


@pytest.mark.parametrize(
    ("lines", "settings", "message"),
    [
        (plain(intervals(JUNE)), (), r"no prices for FCR-N, FCR-D up, FCR-D down.*market.products=\[\]"),
        (mimer(intervals(JUNE)), (), "no prices for spot"),
        (mimer(intervals(JUNE)), ("market.zone=FI",), "none for FI"),
        (plain(intervals(JUNE, 6, 5)), (), "row 3: it does not start on a quarter hour"),
        (entsoe(intervals(JUNE, 6, 30)), (), "row 2: it lasts 30 minutes"),
        (plain(priced(intervals(JUNE), 1, 4e7)), (), "row 3: .*beyond any market's limit"),
        (plain(intervals(JUNE)), ("reading.columns.spot=typo",), "no such header"),
        (plain(intervals(JUNE)), ("reading.columns.price=spot",), "the name must be time, end, area, spot"),
        (plain(intervals(JUNE), "time,Kroner"), ("reading.columns.spot=Kroner",), "in crowns"),
        ([*plain(intervals(JUNE)), "2075-06-15 00:00,1"], (), r"row 8\), and the limit is 30 years"),
        ([*plain(intervals(JUNE)), "2025-07-15 00:00,1"], (NO_RESERVES, "reading.fill_gaps=true"), "7 days"),
        (
            [*plain(intervals(JUNE)), "2025-07-15 00:00,1"],
            (NO_RESERVES,),
            "or give only the prices on one side",
        ),
    ],
)
def test_prices_that_cannot_serve_are_refused(saved, site_with, lines, settings, message):
    with pytest.raises(InputError, match=message):
        read_prices([saved(lines)], site_with(*settings))


def test_files_for_different_periods_are_refused_with_both_periods(saved, site_with):
    paths = [saved(plain(intervals(JUNE)), "spot.csv"), saved(mimer(intervals(SPRING)))]
    with pytest.raises(InputError, match=r"spot covers 2025-06-15 00:00 CEST.*FCR-N covers 2025-03-30"):
        read_prices(paths, site_with())


def test_for_bidding_each_product_keeps_its_own_span(saved, site_with):
    paths = [saved(plain(intervals(JUNE)), "spot.csv"), saved(mimer(intervals(JUNE, 2)))]
    assert read_known_prices(paths, site_with()).count().tolist() == [6, 2, 2, 2]
    assert len(read_prices(paths, site_with())) == 2
    assert read_prices(paths, site_with(NO_RESERVES))[FCR_N].tolist() == [7.5, 8.5, 0, 0, 0, 0]
    holed = [saved(plain(without(intervals(JUNE), 2)))]
    assert read_known_prices(holed, site_with(), holes=True)[SPOT].isna().tolist() == [0, 0, 1, 0, 0, 0]


def test_auctions_without_their_total_are_weighted_by_volume(saved, site_with):
    lines = [
        "HourUTC;HourDK;PriceArea;ProductName;AuctionType;"
        "PurchasedVolumeLocal;PurchasedVolumeTotal;PriceTotalEUR",
        "2022-06-15 00:00;2022-06-15 02:00;DK2;FCR-N;D-2;0;150;10,0",
        "2022-06-15 00:00;2022-06-15 02:00;DK2;FCR-N;D-1;7;50;30,0",
    ]
    row = read_known_prices([saved(lines)], site_with()).iloc[0]
    assert (row[FCR_N], row[AUCTION_PRICE["fcr_n", "early"]], row[AUCTION_PRICE["fcr_n", "late"]]) == (
        15,
        10,
        30,
    )


def test_imbalance_by_the_quarter_does_not_divide_an_hourly_market(saved, site_with):
    imbalance = saved(plain(intervals(JUNE, 8, 15), "time,ImbalancePriceEUR"), "imbalance.csv")
    paths = [saved(plain(intervals(JUNE, 3))), imbalance]
    assert read_prices(paths, site_with(NO_RESERVES))[IMBALANCE].fillna(99).tolist() == [-1, 3, 99]
    assert len(read_balancing_prices(paths, site_with())) == 8


def test_the_command_takes_the_reading_options_and_says_what_it_found(saved, h2fcr, tmp_path):
    path = saved(["when\tKr: a.b", "01/02/2025 00:00\t7,460", "01/02/2025 02:00\t14,920"])
    options = [
        "--timezone",
        "UTC",
        "--dates",
        "day-first",
        "--decimal",
        "comma",
        "--eur-rate",
        "DKK=7,46",
        "--fill-gaps",
    ]
    done = h2fcr("prices", path, "--column", "spot=Kr: a.b", *options)
    assert "2025-02-01 01:00 CET to 2025-02-01 04:00 CET, 2 prices of 60 min, mean 1.50 EUR" in done.stdout
    assert "no prices for FCR-N" in done.stderr
    assert pd.read_csv(tmp_path / "out" / "prices.csv")[SPOT].tolist() == pytest.approx([1, 1, 2])
