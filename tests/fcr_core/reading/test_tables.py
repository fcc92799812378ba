import io
import subprocess
import sys
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from fcr_core.errors import InputError
from fcr_core.inputs import limits
from fcr_core.inputs.plan_file import read_plan
from fcr_core.inputs.tables import read_table
from fcr_core.site import load_site

CLEAN = "start,price_eur,note\n2025-03-14T13:00Z,1234.5,Ærø\n2025-03-14T14:00Z,-0.25,b\n"
PLAN_HEADER = "start,end,state,baseline_mw,fcr_n_mw,fcr_d_up_mw,fcr_d_down_mw"


def epoch(text):
    return datetime.fromisoformat(text).timestamp()


def workbook(*sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


SAME_TABLE = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234").replace("-0,", "\u22120,"),
    "spaced groups": CLEAN.replace("1234", "1\u00a0234"),
    "quoted": CLEAN.replace("1234.5", '"1,234.5"').replace("note", '"note"'),
    "padded": CLEAN.replace(",", " , "),
    "headers": CLEAN.replace("start,price_eur", " START ,Price (EUR)"),
    "title": "Prices, DK2, March\nExported,2025-03-15\n\n" + CLEAN,
    "padded title": "Prices,,\nArea,DK2,\n,,\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "totals": CLEAN + "Total,1234.25,\n\nSource: a spreadsheet\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "pasted twice": CLEAN.replace("Ærø\n", "Ærø\nstart,price_eur,note\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "json": '{"records": [{"start": "2025-03-14T13:00Z", "price_eur": 1234.5, "note": "Ærø"},'
    '{"start": "2025-03-14T14:00Z", "price_eur": -0.25, "note": "b"}]}',
    "xlsx": workbook(
        [["Read me first"]],
        [
            ["Prices"],
            [],
            ["start", "price_eur", "note"],
            [datetime.fromisoformat("2025-03-14T14:00"), 1234.5, "Ærø"],
            ["2025-03-14 15:00", "-0,25", "b"],
            ["Summa", 1234.25],
        ],
    ),
}


@pytest.mark.parametrize("how", SAME_TABLE)
def test_a_table_is_the_same_however_it_is_saved(saved, site_with, how):
    table = read_table(saved(SAME_TABLE[how]), site_with(), ("start", "price_eur"))
    assert table.times("start").tolist() == [epoch("2025-03-14T13:00Z"), epoch("2025-03-14T14:00Z")]
    assert table.numbers("price_eur").tolist() == [1234.5, -0.25]
    assert table.texts("note") == ["Ærø", "b"]


@pytest.mark.parametrize(
    "spelling",
    [
        "2025-03-14 14:30",
        "2025-03-14T14:30:00.000",
        "2025-03-14T15:30:00+02:00",
        "2025-03-14 08:30:00 -0500",
        "2025-03-14 13:30 UTC",
        "2025/3/14 14:30",
        "20250314T143000.000",
        "14.03.2025 14:30:00",
        "14.3.2025 klo 14.30",
        "14-03-2025 14:30",
        "14/03/25 14:30",
        "14/03/2025 14:30:00 (CET)",
        "14/03/2025 15:30 EET",
        "3/14/2025 2:30 PM",
        "3/14/2025 2:30:00\u202fpm",
        "14-Mar-2025 14:30",
        "March 14, 2025 14:30",
        "Fri, 14 Mar 2025 13:30:00 GMT",
        "1741959000",
        "1741959000000",
        "45730.604167",
    ],
)
def test_the_usual_spellings_of_a_time(saved, site_with, spelling):
    table = read_table(saved(["start;x", f"{spelling};1"]), site_with())
    assert table.times("start").tolist() == [epoch("2025-03-14T13:30Z")]


@pytest.mark.parametrize(
    ("rows", "message", "setting", "expected"),
    [
        (["01/02/2025 00:00Z\t1"], "--dates", "reading.dates=day-first", (epoch("2025-02-01T00:00Z"), 1)),
        (["01/02/2025 00:00Z\t1"], "--dates", "reading.dates=month-first", (epoch("2025-01-02T00:00Z"), 1)),
        (["1970-01-02T00:00Z\t1,234"], "--decimal", "reading.decimal=comma", (86400, 1.234)),
        (["1970-01-02T00:00Z\t1,234"], "--decimal", "reading.decimal=point", (86400, 1234)),
        (
            ["2025-03-30 02:00\t1"],
            "skips.*--timezone",
            "reading.timezone=utc",
            (epoch("2025-03-30T02:00Z"), 1),
        ),
        (
            ["2025-10-26 02:30\t1"],
            "which of the two",
            "reading.timezone=+01:00",
            (epoch("2025-10-26T01:30Z"), 1),
        ),
        (["2025-07-01 12:00 CET\t1"], "summer", "reading.timezone=CET", (epoch("2025-07-01T10:00Z"), 1)),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(
    saved, site_with, rows, message, setting, expected
):
    def read(site):
        table = read_table(saved(["start\tx", *rows]), site)
        return table.times("start")[0], table.numbers("x")[0]

    with pytest.raises(InputError, match=f"row 2: .*{message}"):
        read(site_with())
    assert read(site_with(setting)) == expected


def test_days_that_follow_each_other_show_the_date_order_with_a_notice(saved, site_with, caplog):
    table = read_table(saved(["start,x", "01/02/2025 23:00Z,1", "01/03/2025 00:00Z,1"]), site_with())
    assert table.times("start")[1] == epoch("2025-01-03T00:00Z")
    assert "month first" in caplog.text


@pytest.mark.parametrize(
    ("header", "expected", "noticed"),
    [("start", "13:00Z", True), ("Start (UTC)", "14:00Z", False), ("start (EET/EEST)", "12:00Z", False)],
)
def test_the_zone_is_the_headers_or_else_the_sites(saved, site_with, caplog, header, expected, noticed):
    table = read_table(saved([f"{header},x", "2025-03-14 14:00,1"]), site_with())
    assert table.times("start")[0] == epoch(f"2025-03-14T{expected}")
    assert ("Europe/Copenhagen" in caplog.text) == noticed


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("2025-03-14T13:00Z,1\n", "no header row"),
        ("<!DOCTYPE html><html>", "a web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table of text"),
        (b"PK\x03\x04 and no more", "not a workbook"),
        ('{"records": [{"start"', "not valid JSON"),
        (CLEAN.replace("price_eur", "cost"), "no column named price_eur. It has 'start', 'cost'.*--column"),
        (CLEAN.replace("note", "price_eur"), "two columns are named"),
        (CLEAN.replace("1234.5", "1234,5"), "row 2: 4 cells under 3 headers"),
        (CLEAN.replace("Ærø", '"Ærø'), "row 2: a quotation mark"),
        (
            "A title\n\n" + CLEAN.replace("\n2", "\n\n2").replace("-0.25", "cheap"),
            "row 7: price_eur is 'cheap'",
        ),
        (CLEAN.replace("-0.25", ""), "row 3: price_eur is empty"),
        (CLEAN.replace("-0.25", "inf"), "row 3: price_eur is 'inf'"),
        (CLEAN.replace("03-14T14", "02-30T14"), "row 3: start is '2025-02-30T14:00Z', which is not a date"),
        (CLEAN.replace("2025-03-14T14:00Z", "noon"), "row 3: start is 'noon'"),
    ],
)
def test_a_bad_table_is_refused_with_its_place_and_cause(saved, site_with, content, message):
    def read():
        table = read_table(saved(content), site_with(), ("start", "price_eur"))
        return table.times("start"), table.numbers("price_eur")

    with pytest.raises(InputError, match=f"file.csv.*{message}"):
        read()


def test_a_point_among_semicolons_is_not_taken_for_thousands(saved, site_with):
    table = read_table(saved(["x;note", "49.987;one, two"]), site_with())
    with pytest.raises(InputError, match="--decimal"):
        table.numbers("x")
    assert read_table(saved(["x;y", "49.987;1"]), site_with()).numbers("x")[0] == 49.987


def test_a_header_alone_is_a_table_without_rows(saved, site_with):
    table = read_table(saved("start,x\n"), site_with(), ("start",))
    assert (len(table), table.times("start").size, table.numbers("x").size) == (0, 0, 0)


def test_a_file_beyond_the_limit_is_refused_unread(tmp_path, site_with):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.TABLE_BYTES + limits.MB)
    with pytest.raises(InputError, match="1,001 MB, and the limit is 1,000 MB"):
        read_table(tmp_path / "huge.csv", site_with())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a," * 500_000 + b"\n" + b"1," * 500_000, "too wide.*2,000 columns"),
        (b"a" * 3_000_000, "a line is too long"),
        (b"[%b]" % b",".join(b'{"a%d": 1}' % at for at in range(3000)), "3,000 fields, and the limits"),
    ],
    ids=["columns", "line", "fields"],
)
def test_a_table_of_an_impossible_shape_is_refused_by_its_cause(saved, site_with, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content), site_with())


def test_a_workbook_beyond_the_limits_is_refused_unread(saved, site_with):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "start", "stray"
    book.save(content)
    with pytest.raises(InputError, match="reaches cell XFD1048576"):
        read_table(saved(content.getvalue()), site_with())
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.infolist()[0].file_size = 900 * limits.MB
    with pytest.raises(InputError, match="900 MB unpacked"):
        read_table(saved(content.getvalue()), site_with())


@pytest.mark.parametrize(
    ("day", "hours", "first_utc"),
    [
        ("26.10.2025", [(1, 2), (2, 2), (2, 3), (3, 4)], "2025-10-25T23:00Z"),
        ("26.10.2025", [(1, 2), (2, 3), (2, 3), (3, 4)], "2025-10-25T23:00Z"),
        ("30.03.2025", [(0, 1), (1, 3), (3, 4), (4, 5)], "2025-03-29T23:00Z"),
        ("30.03.2025", [(0, 1), (1, 2), (3, 4), (4, 5)], "2025-03-29T23:00Z"),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_a_plan_typed_in_local_time_crosses_a_clock_change(
    saved, site_with, day, hours, first_utc, direction
):
    rows = [f"{day} {a}:00;{day} {b}:00;On;{5 + at},5;0;1;0" for at, (a, b) in enumerate(hours)]
    plan = read_plan(saved([PLAN_HEADER.replace(",", ";").upper(), *rows[::direction]]), site_with())
    found = [(one.start.timestamp(), one.end.timestamp(), one.baseline_mw) for one in plan.intervals]
    starts_s = epoch(first_utc) + 3600 * np.arange(4)
    assert found == list(zip(starts_s, starts_s + 3600, (5.5, 6.5, 7.5, 8.5), strict=True))


def test_reading_a_plan_loads_no_pandas(saved):
    path = saved([PLAN_HEADER, "", '2025-03-14 14:00,2025-03-14 15:00,on,"5,5",0,1,0', "Total"])
    script = (
        "import sys, pathlib; from fcr_core.inputs.plan_file import read_plan;"
        "from fcr_core.site import load_site;"
        "read_plan(pathlib.Path(sys.argv[1]), load_site()); print('pandas' in sys.modules)"
    )
    root = Path(__file__).parents[3]
    assert subprocess.check_output([sys.executable, "-c", script, path], cwd=root, text=True) == "False\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_site_file_saved_by_notepad_opens(saved, encoding):
    text = '# Køge\r\nbase = "dk2"\r\n[hydrogen]\r\nprice_eur_per_kg = 3.5\r\n'
    assert load_site(saved(text.encode(encoding), "site.toml")).hydrogen.price_eur_per_kg == 3.5


@pytest.mark.parametrize(
    ("text", "ending"),
    [
        ("[hydrogen]\nprice_eur_per_kgs = 3", "Did you mean hydrogen.price_eur_per_kg?"),
        ("[hydrogen]\nprice = 3", "Did you mean hydrogen.price_eur_per_kg?"),
        ("[market]\nstandby_mw = 3", "Did you mean electrolyzer.standby_mw?"),
        ('zone = "FI"', "Did you mean market.zone?"),
        ("[electrolyser]\nstandby_mw = 3", "Did you mean electrolyzer?"),
        ("[market]\nxylophone_count = 3", "is not a known key."),
        ("[hydrogen]\nprice_eur_per_kg = 3,5", "Write decimals with a point."),
        ("[market]\nzone = FI", "Put text in quotation marks."),
    ],
)
def test_a_slip_in_a_site_file_gets_its_remedy(saved, text, ending):
    with pytest.raises(InputError) as refusal:
        load_site(saved(f'base = "dk2"\n{text}', "site.toml"))
    assert str(refusal.value).endswith(ending)
