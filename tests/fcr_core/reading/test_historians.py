"""Frequency as a plant's historian exports it, and recordings that are beyond the limits."""

import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import pytest

from fcr_core.errors import InputError
from fcr_core.inputs.frequency import daily_spool, read_frequency
from fcr_core.inputs.tables import read

SAMPLES = Path(__file__).parent / "samples"
NAN = np.nan


def export(header, *rows):
    """Each row is a second after the one before, and a list stands for several at one stamp."""
    lines = [f"Timestamp,{header}"]
    for second, row in enumerate(rows):
        lines += [
            f"2025-02-10T01:00:{second:02}Z,{cells}" for cells in ([row] if isinstance(row, str) else row)
        ]
    return lines


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("historian_two_tags.csv", [49.98, 49.99, 50, 50.01, 50.02] * 2),
        ("historian_quality.csv", [49.98, 49.99, 50, 50.01, NAN, NAN, 49.99, 50, 50.01, 50.02]),
        ("historian_text.csv", [49.98, 49.99, 50, 50.01, NAN, 49.98, 49.99, 50, 50.01, 50.02]),
    ],
)
def test_a_sample_gives_its_right_values(site_with, name, expected):
    np.testing.assert_equal(read_frequency(SAMPLES / name, site_with()).frequency_hz, expected)


@pytest.mark.parametrize(
    "lines",
    [
        export("Value,OPC Quality", "50.1,192", "49.2,24", "49.9,216"),
        export("Value,StatusCode", "50.1,Good", "49.2,UncertainLastUsableValue", "49.9,GoodClamped"),
        export("Value,Status", "50.1,", "49.2,Bad", "49.9,"),
        export("Value,Status", "50.1,Running", "49.2,Error", "49.9,Standby"),
        export("Name,Frequency", "PowerMeter,50.1", "PowerMeter,Bad Input", "PowerMeter,49.9"),
        export("Tag,Value", *(["Freq.Setpoint,50", f"PowerMeter.Freq,{hz}"] for hz in (50.1, "Bad", 49.9))),
        export("Value,Questionable", "50.1,False", "49.2,True", "49.9,False"),
        export(
            "Temp,Temp quality,Grid freq,Grid freq quality",
            "1,Bad,50.1,Good",
            "1,Good,49.2,Bad",
            "1,Bad,49.9,Good",
        ),
        export("Value", "50.1", "[-11059] No Good Data", "49.9"),
        export("Källa,Value", *(["T1,52", f"Nätfrekvens,{hz}"] for hz in (50.1, "???", 49.9))),
        export("Tag,Value", "PM01.F,50.1", "PM01.F,Shutdown", "PM01.F,49.9"),
    ],
    ids=lambda lines: lines[0],
)
def test_each_way_of_marking_a_bad_sample_gives_a_drop_out(saved, site_with, lines):
    np.testing.assert_equal(read_frequency(saved(lines), site_with()).frequency_hz, [50.1, NAN, 49.9])


@pytest.mark.parametrize(
    ("lines", "message", "setting"),
    [
        (
            export("Tag,Value", *[["A.PV,52.5", "B.PV,50.1"]] * 3),
            "'A.PV', 'B.PV'.*frequency=TAG",
            "columns.frequency=B.PV",
        ),
        (
            export("Tag,Value", *[["Freq1,49", "Freq2,50.1"]] * 3),
            "'Freq1', 'Freq2'",
            "columns.frequency=Freq2",
        ),
        (export("Tag,Value", *["STACK.TEMP,50.1"] * 3), "'STACK.TEMP'", "columns.frequency=STACK.TEMP"),
        (export("Value,Quality", "50.1,0", "49,1", "50.1,0"), "'0', '1'.*good_quality", 'good_quality=["0"]'),
    ],
)
def test_what_is_in_doubt_is_refused_with_the_option_that_settles_it(
    saved, site_with, lines, message, setting
):
    with pytest.raises(InputError, match=message):
        read_frequency(saved(lines), site_with())
    hertz = read_frequency(saved(lines), site_with(f"reading.{setting}")).frequency_hz
    assert (np.nanmin(hertz), np.nanmax(hertz)) == (50.1, 50.1)


def test_a_long_export_may_give_one_tag_after_another(saved, site_with, monkeypatch):
    monkeypatch.setattr(read.tables_in, "__defaults__", ((), 400))

    def one_after_another(first):
        return saved(
            export("Tag,Value", *[f"{first},52.5"] * 30) + export("Tag,Value", *["GRID.FREQ,50.1"] * 30)[1:]
        )

    assert read_frequency(one_after_another("STACK.TEMP"), site_with()).frequency_hz.tolist() == [50.1] * 30
    with pytest.raises(InputError, match=r"'TT101', 'GRID\.FREQ'"):
        read_frequency(one_after_another("TT101"), site_with())
    with pytest.raises(InputError, match=r"'TT101', 'GRID\.FREQ'"):
        read_frequency(one_after_another("TT101"), site_with("reading.columns.frequency=typo"))


def test_compressed_recordings_are_read_from_a_folder(tmp_path, site_with):
    (tmp_path / "day.csv.gz").write_bytes(gzip.compress((SAMPLES / "historian_text.csv").read_bytes()))
    assert len(read_frequency(tmp_path, site_with()).time_s) == 10


def test_a_day_with_too_many_samples_is_refused_as_it_is_read(saved, site_with, monkeypatch):
    header, *rows = export("Value", "50", "50.1")
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "\n".join([header, *rows * 25_000]))
    with pytest.raises(InputError, match="the same few stamps come again and again"):
        read_frequency(saved(content.getvalue(), "a.zip"), site_with())
    monkeypatch.setattr(daily_spool, "DAY_SAMPLES", 9)
    with pytest.raises(InputError, match="too many samples for 2025-02-10"):
        read_frequency(SAMPLES / "historian_text.csv", site_with())
