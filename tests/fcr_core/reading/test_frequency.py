import io
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import py7zr
import pytest

from fcr_core.errors import InputError
from fcr_core.inputs import limits
from fcr_core.inputs.frequency import open_recording, read_frequency, read_frequency_days
from fcr_core.inputs.tables import read
from fcr_core.times import FINLAND

AUTUMN = datetime(2025, 10, 26, 1, tzinfo=UTC)
SPRING = datetime(2025, 3, 30, 1, tzinfo=UTC)
JUNE = datetime(2025, 6, 15, tzinfo=UTC)


def hertz(seconds):
    return (50 + np.asarray(seconds) / 1e5).round(6)


def fingrid(about, seconds, zone=FINLAND, header="Time,Value"):
    """A sample so many seconds from `about`, whose value tells which it is."""
    moments = [(about + timedelta(seconds=float(second))).astimezone(zone) for second in seconds]
    rows = zip(moments, hertz(seconds), strict=True)
    return [header, *(f"{at:%Y-%m-%d %H:%M:%S}.{at.microsecond // 1000:03},{value}" for at, value in rows)]


def packed(kind, files):
    content = io.BytesIO()
    with py7zr.SevenZipFile(content, "w") if kind == "7z" else zipfile.ZipFile(content, "w") as archive:
        for name, lines in files.items():
            text = "\r\n".join(lines)
            archive.writestr(*((text, name) if kind == "7z" else (name, text)))
    return content.getvalue()


@pytest.mark.parametrize("change", [AUTUMN, SPRING])
@pytest.mark.parametrize("direction", [1, -1])
def test_finnish_time_is_read_across_a_clock_change(saved, site_with, change, direction):
    seconds = np.arange(-3700, 3700)
    trace = read_frequency(saved(fingrid(change, seconds[::direction])), site_with())
    assert (trace.time_s == change.timestamp() + seconds).all()
    assert (trace.frequency_hz == hertz(seconds)).all()


@pytest.mark.parametrize("part_bytes", [125_000, 190_000, 330_000])
def test_a_long_file_may_be_cut_into_parts_anywhere(saved, site_with, monkeypatch, part_bytes):
    monkeypatch.setattr(read.tables_in, "__defaults__", ((), part_bytes))
    seconds = np.arange(-6000, 8000)
    trace = read_frequency(saved(fingrid(AUTUMN, seconds)), site_with())
    assert (trace.frequency_hz == hertz(trace.time_s - AUTUMN.timestamp())).all()
    assert len(trace.time_s) == len(seconds)


@pytest.mark.parametrize(
    ("lines", "zone", "message"),
    [
        (fingrid(SPRING, range(7190, 7210), UTC), "UTC", "skips"),
        (fingrid(AUTUMN, range(7190, 10810), UTC), "UTC", "only once"),
        (fingrid(AUTUMN, range(-3610, 3610), header="time,hz"), "Europe/Helsinki", "only once|goes back"),
    ],
)
def test_a_clock_change_that_contradicts_the_zone_is_an_error(saved, site_with, lines, zone, message):
    with pytest.raises(InputError, match=f"({message}).*--timezone"):
        read_frequency(saved(lines), site_with())
    assert (np.diff(read_frequency(saved(lines), site_with(f"reading.timezone={zone}")).time_s) == 1).all()


@pytest.mark.parametrize("kind", ["7z", "zip"])
def test_an_archive_gives_utc_days_in_order(saved, site_with, kind):
    files = {
        "2025-06/Taajuusdata2025-06-16.csv": fingrid(JUNE, [86399.9, 86400, 86400.1]),
        "2025-06/Taajuusdata2025-06-17.csv": [],
        "2025-06/readme.txt": ["Frequency, measured."],
        "2025-06/Taajuusdata2025-06-15.csv": fingrid(JUNE, [-0.1, 0, 0.1]),
    }
    days = list(read_frequency_days([saved(packed(kind, files), f"2025-06.{kind}")], site_with()))
    seconds = [(day.time_s - JUNE.timestamp()).round(3).tolist() for day in days]
    assert seconds == [[-0.1], [0, 0.1, 0.2, 86399.9], [86400, 86400.1]]
    assert np.isnan(days[1].frequency_hz).tolist() == [False, False, True, False]


def test_drop_outs_and_gaps_stay_missing_and_are_counted(saved, site_with, caplog):
    lines = fingrid(JUNE, [0, 0.1, 0.2, 0.2, 0.3, 0.4, 0.5, 60.5, 60.6])
    lines[2], lines[5] = lines[2].split(",")[0] + ",0.0", lines[5].split(",")[0] + ","
    with open_recording([saved(lines)], site_with()) as recording:
        (day,), tally = recording.days(), recording.tally
    assert (day.time_s[np.isnan(day.frequency_hz)] - JUNE.timestamp()).round(3).tolist() == [0.1, 0.3, 0.6]
    assert (tally.samples, tally.dropouts, tally.gaps, round(tally.gap_s, 3), tally.repeats) == (
        8,
        2,
        1,
        59.9,
        1,
    )
    assert "Drop-outs: 2. Gaps: 1 (59.9 s)" in caplog.text


@pytest.mark.parametrize("steps_s", [[0.02], [1], [0.02, 0.9, 0.1, 0.1], [0.8, 1.2, 1, 1]])
def test_any_rate_from_1_to_50_hz_is_taken_evenly_spaced_or_not(saved, site_with, steps_s):
    seconds = np.cumsum(steps_s * 20).round(3)
    rows = (f"3;{JUNE.timestamp() + at:.3f};{50 - at / 100:.3f}".replace(".", ",") for at in seconds)
    trace = read_frequency(saved(["Meter;Timestamp;Grid frequency [Hz]", *rows]), site_with())
    assert trace.time_s - JUNE.timestamp() == pytest.approx(seconds, abs=1e-6)
    assert trace.frequency_hz == pytest.approx(50 - seconds / 100, abs=6e-4)


def test_one_of_several_columns_is_chosen_by_option(saved, site_with):
    path = saved(["t,STO,HEL", "0,50.01,49.99", "1,50.02,49.98"])
    with pytest.raises(InputError, match="--column frequency=HEADER"):
        read_frequency(path, site_with())
    assert read_frequency(path, site_with("reading.columns.frequency=hel")).frequency_hz.tolist() == [
        49.99,
        49.98,
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (fingrid(JUNE, range(0, 1800, 180)), "too coarse .* 180 s apart"),
        (fingrid(JUNE, range(0, 20, 2)), "too coarse"),
        (fingrid(JUNE, [0]), "at least two samples"),
        (["Time,Value", "2025-06-15 00:00:00,12.5", "2025-06-15 00:00:01,-3"], "row 2: .*Give it in hertz"),
        (["Time,Value", "2025-06-15 00:00:00,0", "2025-06-15 00:00:01,0"], "every sample is 0 Hz"),
        (packed("7z", {"a.csv": fingrid(JUNE, range(99))})[:-40], "damaged"),
        (packed("zip", {"a.csv": fingrid(JUNE, range(99))})[:-40], "damaged"),
        (packed("zip", {"a.pdf": ["text"]}), "no CSV files"),
        (
            packed("7z", {"a.csv": [*fingrid(JUNE, range(9)), "2025-06-15 04:00,49.9.1"]}),
            "a.csv, row 11: Value",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_serve_as_a_trace_is_refused(saved, site_with, content, message):
    with pytest.raises(InputError, match=message):
        read_frequency(saved(content), site_with())


def test_an_archive_beyond_the_limit_is_refused_before_it_is_unpacked(saved, site_with):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "")
        archive.infolist()[0].file_size = 2 * limits.FREQUENCY_BYTES
    with pytest.raises(InputError, match="20,000 MB unpacked, and the limit is 10,000 MB"):
        read_frequency(saved(content.getvalue(), "large.zip"), site_with())


def test_a_trace_too_long_to_hold_is_refused(saved, site_with):
    opening = open_recording([saved(fingrid(JUNE, range(9)))], site_with(), most_samples=8)
    with pytest.raises(InputError, match="too long to hold at once"), opening:
        pass


def test_a_stretch_across_midnight_is_taken_from_a_folder_of_files(tmp_path, site_with):
    for name, seconds in (("b.csv", range(-9, 1)), ("a.csv", range(9))):
        (tmp_path / name).write_text("\n".join(fingrid(JUNE, seconds)))
    midnight_s = JUNE.timestamp()
    with open_recording([tmp_path], site_with()) as recording:
        assert (recording.start_s, recording.end_s) == (midnight_s - 9, midnight_s + 8)
        assert (recording.between(midnight_s - 2, midnight_s + 2).frequency_hz == hertz(range(-2, 3))).all()
        assert len(recording.between(0, 1).time_s) == 0
