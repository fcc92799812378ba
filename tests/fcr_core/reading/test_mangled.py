"""Whatever is done to a file, the outcome is the right result or a clear error."""

import gzip
import io
import json
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import py7zr
from hypothesis import given, settings
from hypothesis import strategies as st

from fcr_core.errors import InputError
from fcr_core.inputs.frequency import read_frequency
from fcr_core.inputs.plan_file import read_plan
from fcr_core.inputs.prices import SPOT, read_known_prices
from fcr_core.site import load_site

START = datetime(2025, 10, 25, 21, tzinfo=UTC)
HOURS = [START + timedelta(hours=hour) for hour in range(9)]
LOCAL = [moment.astimezone(ZoneInfo("Europe/Copenhagen")) for moment in HOURS]
SPANS = list(pairwise(LOCAL))

TEXTS = [
    ["time,spot,fcr_n", *(f"{at:%d/%m/%Y %H:%M},{at.hour}.5,3" for at in LOCAL)],
    [
        "MTU (CET/CEST),Area,Day-ahead Price (EUR/MWh)",
        *(f"{a:%d/%m/%Y %H:%M (%Z)} - {b:%d/%m/%Y %H:%M (%Z)},BZN|DK2,1.5" for a, b in SPANS),
    ],
    ["Datum;FCR-N Pris (EUR/MW);Total;", *(f"{at:%F %H}:0{at.fold};1,5;200" for at in LOCAL), "Summa;1;2"],
    [
        "HourUTC;PriceArea;ProductName;AuctionType;PurchasedVolumeTotal;PriceTotalEUR",
        *(f"{at:%F %H:%M};DK2;FCR-N;D-1 {when};9;1,5" for at in HOURS[:4] for when in ("early", "late")),
    ],
    ["Date;Hour;DK2", *(f"{at:%d.%m.%Y;%H:%M};1,5" for at in LOCAL)],
    [json.dumps({"records": [{"HourUTC": f"{at:%FT%T}", "SpotPriceEUR": 1.5} for at in HOURS[:3]]})],
    [
        "start,end,state,baseline_mw,fcr_n_mw,fcr_d_up_mw,fcr_d_down_mw",
        *(f"{a:%F %H:%M},{b:%F %H:%M},on,5,1,1,1" for a, b in SPANS),
    ],
    ['base = "dk2"', "[market]", 'products = ["fcr_n"]', "[reading]", 'timezone = "UTC"'],
    ["Time,Value", *(f"2025-10-26 02:59:59.{tenth}00,49.9{tenth}" for tenth in range(10))],
]


def workbook():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [("time", "spot"), *((at.replace(tzinfo=None), 1.5) for at in LOCAL)]:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


def seven_zip():
    with py7zr.SevenZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("\n".join(TEXTS[-1]), "day.csv")
    return content.getvalue()


FILES = [*("\n".join(lines).encode() for lines in TEXTS), workbook(), seven_zip()]
FILES += [path.read_bytes() for path in sorted((Path(__file__).parent / "samples").iterdir())]
FILES.append(gzip.compress(FILES[0], mtime=0))
JUNK = st.one_of(
    st.binary(max_size=3),
    st.sampled_from(
        [*',;\t\n\r"-.:/ 0129TZ', "NaN", "1e999", "9999", "\u00a0", "\u0663", "\\E(", "Total", "[", " - "]
    ).map(str.encode),
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 0, 1, 1, 2, 5, 17, 60, 9999]), JUNK), max_size=4
)


@settings(max_examples=280)
@given(st.sampled_from(range(len(FILES))), EDITS)
def test_damaged_bytes_give_a_sound_result_or_a_clear_error(saved, site_with, which, edits):
    content = FILES[which]
    for place, length, junk in edits:
        at = int(place * len(content))
        content = content[:at] + junk + content[at + length :]
    path, site = saved(content), site_with()
    checks = (
        lambda: read_known_prices([path], site).index.is_monotonic_increasing,
        lambda: (np.diff(read_frequency(path, site).time_s) > 0).all(),
        lambda: read_plan(path, site).intervals,
        lambda: load_site(path).electrolyzer,
    )
    for is_sound in checks:
        try:
            outcome = is_sound()
        except InputError as error:
            outcome = any(word in str(error) for word in (path.name, "price", "shipped")) or None
        assert outcome


@settings(max_examples=150)
@given(
    eur=st.lists(st.integers(-50_000, 400_000).map(lambda cents: cents / 100), min_size=9, max_size=9),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t."]),
    spelling=st.sampled_from(
        ["%F %H:%M", "%FT%T%z", "%d.%m.%Y %H.%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %R %Z"]
    ),
    title=st.sampled_from([[], ["Elpriser på Sjælland"], ["Prices; hourly, EUR", ""]]),
    footer=st.booleans(),
    direction=st.sampled_from([1, -1]),
    lost=st.sets(st.integers(0, 8), max_size=2),
    empty=st.sets(st.integers(0, 9), max_size=2),
)
def test_a_price_is_never_read_into_the_wrong_hour(
    saved, site_with, eur, encoding, marks, spelling, title, footer, direction, lost, empty
):
    delimiter, decimal = marks
    kept = [at for at in range(9) if at not in lost]
    rows = [f"{LOCAL[at]:{spelling}}{delimiter}" + f"{eur[at]:.2f}".replace(".", decimal) for at in kept]
    rows = rows[::direction] + [f"Total{delimiter}12"] * footer
    for at in empty:
        rows.insert(at, "")
    path = saved("\r\n".join([*title, f" TIME {delimiter}Spot Price", *rows]).encode(encoding))
    try:
        found = read_known_prices([path], site_with())[SPOT].to_dict()
    except InputError:
        assert kept != list(range(kept[0], kept[-1] + 1))
    else:
        assert found == {HOURS[at]: eur[at] for at in kept}
