import io
import logging
import time
import zipfile
from datetime import UTC, datetime, timedelta
from email.utils import formatdate
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import py7zr
import pytest

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.fetch import data_sets, service
from fcr_core.inputs.fetch.frequency import fetch_frequency
from fcr_core.inputs.fetch.prices import fetch_prices
from fcr_core.inputs.frequency import read_frequency
from fcr_core.inputs.prices import AUCTION_PRICE, PRICE_COLUMNS, SPOT, read_known_prices, read_prices
from fcr_core.site import load_site

START = datetime(2025, 9, 29, tzinfo=UTC)
QUARTERS_BEGIN = datetime(2025, 9, 30, 22, tzinfo=UTC)
END = datetime(2025, 10, 2, tzinfo=UTC)
DAY = timedelta(days=1)
SAMPLES = "Time,Value\n2025-09-29 03:00:00.000,50.01\n2025-09-29 03:00:00.100,49.99\n"


def stamped(prefix, start, end, minutes):
    for step in range((end - start) // timedelta(minutes=minutes)):
        moment = start + timedelta(minutes=minutes * step)
        danish = moment.astimezone(ZoneInfo("Europe/Copenhagen"))
        stamps = {f"{prefix}UTC": f"{moment:%Y-%m-%dT%H:%M:%S}", f"{prefix}DK": f"{danish:%Y-%m-%dT%H:%M:%S}"}
        yield (moment - START) / timedelta(hours=1), stamps


@pytest.fixture
def services(data_services):
    """Each spot price is the number of hours since START, and the reserves cost 100, 200 and 300 more."""
    data_services.energinet = {
        "Elspotprices": [
            stamps | {"PriceArea": area, "SpotPriceDKK": 1.0, "SpotPriceEUR": hours + extra}
            for hours, stamps in stamped("Hour", START, QUARTERS_BEGIN, 60)
            for area, extra in (("DK1", 0.5), ("DK2", 0), ("SE4", -50))
        ],
        "DayAheadPrices": [
            stamps | {"PriceArea": "DK2", "DayAheadPriceEUR": hours}
            for hours, stamps in stamped("Time", QUARTERS_BEGIN, END, 15)
        ],
        "FcrNdDK2": [
            stamps
            | {"PriceArea": "DK2", "ProductName": product, "AuctionType": auction}
            | {"PurchasedVolumeTotal": 10.0, "PriceTotalEUR": hours + base + extra}
            for hours, stamps in stamped("Hour", START, END, 60)
            for product, base in (("FCR-N", 100), ("FCR-D upp", 200), ("FCR-D ned", 300))
            for auction, extra in (("Total", 0), ("D-1 early", -1), ("D-1 late", 1))
        ],
    }
    data_services.fingrid = {
        number: [
            {
                "startTime": f"{START + timedelta(hours=hour):%Y-%m-%dT%H:%M}:00.000Z",
                "endTime": f"{START + timedelta(hours=hour + 1):%Y-%m-%dT%H:%M}:00.000Z",
                "value": hour + base,
            }
            for hour in range(72)
        ]
        for number, base in ((317, 100), (318, 200), (283, 300))
    }
    return data_services


@pytest.fixture(autouse=True)
def waits_s(monkeypatch):
    """The pauses that a fetch asks for. They take no time."""
    waits = []
    clock = SimpleNamespace(sleep=waits.append, monotonic=lambda: sum(waits), time=time.time)
    monkeypatch.setattr(service, "time", clock)
    return waits


def files_in(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


def packed(suffix):
    content = io.BytesIO()
    with py7zr.SevenZipFile(content, "w") if suffix == "7z" else zipfile.ZipFile(content, "w") as archive:
        name = "2025-09/Taajuusdata2025-09-29.csv"
        archive.writestr(*((SAMPLES, name) if suffix == "7z" else (name, SAMPLES)))
    return content.getvalue()


def test_danish_prices_are_paged_and_joined_where_quarter_hours_begin(services, tmp_path):
    services.largest_page = 100
    site = load_site("dk2", services.overrides)
    prices = read_prices(fetch_prices(site, START, END, tmp_path), site)
    assert prices[SPOT].tolist() == [*range(46), *(46 + quarter / 4 for quarter in range(104))]
    assert prices.iloc[-1][list(PRICE_COLUMNS[:4])].tolist() == [71.75, 171, 271, 371]
    assert prices.iloc[-1][AUCTION_PRICE["fcr_n", "late"]] == 172


def test_a_swedish_site_gets_its_own_spot_and_the_common_reserve_prices(services, tmp_path):
    site = load_site("dk2", services.overrides | {"market.zone": "SE4"})
    prices = read_prices(fetch_prices(site, START, START + DAY, tmp_path), site)
    assert prices.iloc[3][list(PRICE_COLUMNS[:4])].tolist() == [-47, 103, 203, 303]


def test_only_what_was_incomplete_is_asked_for_again(services, tmp_path):
    site = load_site("dk2", services.overrides)
    published = services.energinet["FcrNdDK2"]
    services.energinet["FcrNdDK2"] = published[:-18]
    assert len(read_prices(fetch_prices(site, START, END, tmp_path), site)) == 150 - 8
    services.energinet["FcrNdDK2"], services.requests = published, []
    for _ in range(2):
        assert len(read_prices(fetch_prices(site, START, END, tmp_path), site)) == 150
    assert [(path, query["start"]) for path, query in services.requests] == [
        ("/dataset/FcrNdDK2", "2025-10-01T00:00")
    ]


@pytest.mark.parametrize(
    "at_first",
    [
        lambda records: [record | {"PriceTotalEUR": 0, "PurchasedVolumeTotal": 0} for record in records],
        lambda records: [record for record in records if record["ProductName"] == "FCR-N"],
    ],
    ids=["zeros", "one product"],
)
def test_prices_that_are_published_late_are_not_hidden_by_the_cache(services, tmp_path, at_first):
    site = load_site("dk2", services.overrides)
    published = services.energinet["FcrNdDK2"]
    services.energinet["FcrNdDK2"] = at_first(published)
    fetch_prices(site, START, START + DAY, tmp_path)
    services.energinet["FcrNdDK2"] = published
    prices = read_prices(fetch_prices(site, START, START + DAY, tmp_path), site)
    assert prices.iloc[3][list(PRICE_COLUMNS[:4])].tolist() == [3, 103, 203, 303]


def test_a_damaged_cache_is_fetched_again(services, tmp_path):
    site = load_site("dk2", services.overrides)
    fetch_prices(site, START, END, tmp_path)
    for path in tmp_path.rglob("2025-09-29.json"):
        path.write_text('[{"Hour')
    assert len(read_prices(fetch_prices(site, START, END, tmp_path), site)) == 150


def test_finnish_prices_are_paged_two_seconds_apart(services, tmp_path, waits_s):
    services.largest_page = 30
    site = load_site("fi", services.overrides)
    prices = read_known_prices(fetch_prices(site, START, START + 2 * DAY, tmp_path), site)
    assert prices["fcr_d_down_eur_per_mw"].tolist() == list(range(300, 348))
    assert waits_s == [0, 2, 2, 2, 2, 2]


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_obeyed(services, tmp_path, waits_s, as_date):
    retry_after = formatdate(time.time() + 200, usegmt=True) if as_date else 200
    services.mishaps = [(429, {"Retry-After": retry_after})]
    assert len(fetch_prices(load_site("dk2", services.overrides), START, END, tmp_path)) == 3
    assert 140 < max(waits_s) <= 200


@pytest.mark.parametrize(
    ("mishaps", "message"),
    [
        ([500] * 5, "500 Internal Server Error, in 5 attempts"),
        (["cut"] * 5, "broke off"),
        (["silence"] * 5, "did not answer"),
        ([(429, {"Retry-After": 86400})], "a wait of 86,400 s"),
        ([200], "not JSON|not a whole archive"),
        ([400], "400 Bad Request"),
    ],
)
@pytest.mark.parametrize("fetch", [fetch_prices, fetch_frequency])
def test_a_failed_download_says_why_and_leaves_no_file(services, tmp_path, fetch, mishaps, message):
    services.files["/files/339/2025/2025-09.7z"] = packed("7z")
    services.mishaps = list(mishaps)
    timeout = {"sources.timeout_s": 0.02 if "silence" in mishaps else 60}
    with pytest.raises(RunError, match=message):
        fetch(load_site("dk2", services.overrides | timeout), START, START + DAY, tmp_path)
    assert files_in(tmp_path) == []


@pytest.mark.parametrize(
    ("key", "mishaps", "error", "message"),
    [
        ("", [], InputError, "FINGRID_API_KEY in the environment is not set"),
        ("SECRET-but-wrong", [], InputError, "the key was refused"),
        ("SECRET\nin two lines", [], InputError, "spaces or unusual letters"),
        ("SECRET", [(302, {"Location": "/elsewhere"})], RunError, "302"),
    ],
)
def test_the_key_is_never_shown_or_passed_on(
    services, tmp_path, monkeypatch, caplog, key, mishaps, error, message
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("FINGRID_API_KEY", key)
    services.mishaps = mishaps
    with pytest.raises(error, match=message) as refusal:
        fetch_prices(load_site("fi", services.overrides), START, END, tmp_path)
    assert "SECRET" not in str(refusal.value) + caplog.text + str(services.requests)
    assert len(services.requests) <= 1


@pytest.mark.parametrize("address", ["2025/2025-09.7z", "2025-09.7z", "2025-09.zip"])
def test_a_month_of_frequency_is_found_resumed_and_kept(services, tmp_path, address):
    services.files[f"/files/339/{address}"] = packed(address.rpartition(".")[2])
    services.mishaps = ["cut"]
    site, reports = load_site("dk2", services.overrides), []
    (path,) = fetch_frequency(site, START, START + DAY, tmp_path, lambda *report: reports.append(report))
    trace = read_frequency(path, site)
    assert (trace.start_s, trace.frequency_hz.tolist()) == (START.timestamp(), [50.01, 49.99])
    assert reports[-1] == (1, 1)
    services.requests = []
    assert fetch_frequency(site, START, START + DAY, tmp_path) == [path]
    assert (services.requests, files_in(tmp_path)) == ([], [path.name])


def test_months_are_finnish_and_one_not_yet_published_is_named(services, tmp_path):
    services.files["/files/339/2025/2025-09.7z"] = packed("7z")
    site = load_site("dk2", services.overrides)
    assert len(fetch_frequency(site, START, datetime(2025, 9, 30, 21, tzinfo=UTC), tmp_path)) == 1
    with pytest.raises(RunError, match="no frequency archive for 2025-10"):
        fetch_frequency(site, START, END, tmp_path)


def test_a_danish_month_is_not_refused_for_its_last_hour(services, tmp_path, caplog):
    services.files["/files/339/2025/2025-09.7z"] = packed("7z")
    site, danish_midnight = load_site("dk2", services.overrides), datetime(2025, 9, 30, 22, tzinfo=UTC)
    assert len(fetch_frequency(site, START, danish_midnight, tmp_path)) == 1
    assert "no archive for 2025-10 yet" in caplog.text
    services.files["/files/339/2025/2025-10.7z"] = packed("7z")
    assert len(fetch_frequency(site, START, danish_midnight, tmp_path)) == 2


@pytest.mark.parametrize(("end", "message"), [(START, "is not after"), (START + 20_000 * DAY, "30 years")])
def test_an_impossible_span_is_refused_before_any_request(services, tmp_path, end, message):
    with pytest.raises(InputError, match=message):
        fetch_prices(load_site("dk2", services.overrides), START, end, tmp_path)
    assert services.requests == []


def test_the_command_writes_prices_for_a_local_day(services, h2fcr, tmp_path):
    done = h2fcr(
        "fetch", "prices", "--start", "2025-09-30", "--end", "2025-10-03", "--json", *services.options
    )
    assert (done.json["start"], done.json["rows"]) == ("2025-09-29T22:00:00Z", 24 + 104)
    assert "Less than was asked for" in done.stderr
    assert read_prices([tmp_path / "out" / "prices.csv"], load_site())[SPOT].iloc[0] == 22


def test_the_command_puts_archives_in_the_out_folder(services, h2fcr, tmp_path):
    services.files["/files/339/2025/2025-09.7z"] = archive = packed("7z")
    h2fcr("fetch", "frequency", "--start", "2025-09-02", "--end", "2025-09-03", *services.options)
    assert (tmp_path / "out" / "frequency_2025-09.7z").read_bytes() == archive


@pytest.fixture
def frr_services(services):
    """aFRR up costs 400 more than the hours since START, and mFRR up 500. Down costs 50 more than up."""
    for name, base in (("AfrrReservesNordic", 400), ("MfrrCapacityMarket", 500)):
        services.energinet[name] = [
            stamps
            | {"PriceArea": "DK2", "UpDemandMW": 9, "UpProcuredMW": base / 10, "UpPriceEUR": hours + base}
            | {"DownDemandMW": 9, "DownProcuredMW": 0, "DownPriceEUR": hours + base + 50}
            for hours, stamps in stamped("Time", START, END, 60)
        ]
    services.energinet["ImbalancePrice"] = [
        stamps
        | {"PriceArea": "DK2", "ImbalancePriceEUR": 7, "SpotPriceEUR": 1, "DominatingDirection": 1}
        | {"mFRRMarginalPriceUpEUR": hours + 600, "mFRRMarginalPriceDownEUR": -hours}
        for hours, stamps in stamped("Time", START, END, 15)
    ]
    return services


def test_a_site_that_sells_frr_gets_its_capacity_and_balancing_prices(frr_services, tmp_path):
    sold = {"market.products": ["afrr_down", "mfrr_up"]}
    site = load_site("dk2", frr_services.overrides | sold)
    last = read_prices(fetch_prices(site, START, END, tmp_path), site).iloc[-1]
    assert last[last != 0].to_dict() == {
        SPOT: 71.75,
        "afrr_down_eur_per_mw": 521,
        "mfrr_up_eur_per_mw": 571,
        "mfrr_up_market_mw": 50,
        "balancing_up_eur_per_mwh": 671.75,
        "balancing_down_eur_per_mwh": -71.75,
        "imbalance_eur_per_mwh": 7,
    }
    assert "/dataset/FcrNdDK2" not in dict(frr_services.requests)
    frr_services.requests = []
    fetch_prices(site, START, END, tmp_path)
    assert frr_services.requests == []


def test_a_site_that_sells_only_fcr_asks_for_no_frr_and_gets_none(frr_services, tmp_path):
    site = load_site("dk2", frr_services.overrides)
    prices = read_prices(fetch_prices(site, START, END, tmp_path, balancing=True), site)
    assert [column for column in prices if not column.startswith("fcr")] == [SPOT, "imbalance_eur_per_mwh"]
    assert not [path for path, _ in frr_services.requests if "frr" in path]


def test_a_full_page_is_not_the_last_whatever_the_total_says(services, tmp_path, monkeypatch):
    services.total_counts_page = True
    monkeypatch.setattr(data_sets, "_ENERGINET_PAGE", 100)
    site = load_site("dk2", services.overrides)
    assert len(read_prices(fetch_prices(site, START, END, tmp_path), site)) == 150


def test_three_years_take_one_call_and_a_wait_of_minutes_is_sat_out(services, tmp_path, waits_s):
    services.mishaps = [(429, {"Retry-After": 330}), 429, 429]
    site = load_site("dk2", services.overrides | {"market.products": []})
    fetch_prices(site, datetime(2022, 1, 1, tzinfo=UTC), datetime(2025, 1, 1, tzinfo=UTC), tmp_path)
    assert [(query["start"][:4], query["end"][:4]) for _, query in services.requests] == [
        ("2022", "2025")
    ] * 4
    assert list(filter(None, waits_s)) == [330, 10, 60]


@pytest.fixture
def entsoe(services, monkeypatch):
    """In Finland and NO1, the price is the number of the market day, and 0.5 more from its middle."""
    monkeypatch.setenv("ENTSOE_API_KEY", services.key)
    for area in ("10YFI-1--------U", "10YNO-1--------2"):
        services.entsoe[area] = {
            QUARTERS_BEGIN + day * DAY: [200 + day] * half + [200.5 + day] * half
            for day in range(-110, 1)
            for half in [12 if day < 0 else 48]
        }
    return services


def test_finland_gets_day_ahead_prices_from_entsoe_beside_fingrids(entsoe, tmp_path):
    site = load_site("fi", entsoe.overrides)
    prices = read_prices(fetch_prices(site, START, END, tmp_path), site)
    assert (
        prices[SPOT].tolist()
        == [198] * 10 + [198.5] * 12 + [199] * 12 + [199.5] * 12 + [200] * 48 + [200.5] * 48
    )
    entsoe.requests = []
    fetch_prices(site, START, END, tmp_path)
    # The last day lacks two hours, though it has more prices than a day has hours.
    assert [query["periodStart"] for _, query in entsoe.requests] == ["202510010000"]


def test_a_long_span_stays_within_entsoes_limits(entsoe, tmp_path, waits_s):
    site = load_site("dk2", entsoe.overrides | {"market.zone": "NO1", "market.products": []})
    assert len(read_prices(fetch_prices(site, START - 105 * DAY, START, tmp_path), site)) == 105 * 24
    assert {path for path, _ in entsoe.requests} == {"/api"}
    assert min(waits_s[1:]) >= 60 / 400
    assert fetch_prices(site, END, END + DAY, tmp_path) == []


@pytest.mark.parametrize(
    ("mishaps", "error", "message"),
    [
        ([], InputError, "Check ENTSOE_API_KEY"),
        ([400], RunError, "refused the request"),
        ([503] * 5, RunError, "503"),
    ],
)
def test_entsoes_key_is_never_shown(entsoe, tmp_path, monkeypatch, caplog, mishaps, error, message):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("ENTSOE_API_KEY", "SECRET")
    entsoe.mishaps = mishaps
    with pytest.raises(error, match=message) as refusal:
        fetch_prices(load_site("fi", entsoe.overrides), START, END, tmp_path)
    assert "SECRET" not in str(refusal.value) + caplog.text
