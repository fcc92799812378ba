"""Writing and reading the journal."""

import os
import random
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fcr_core.errors import InputError
from fcr_core.products import Reserves
from fcr_core.storage.journal import writer
from fcr_core.storage.journal.chain import seal_closed_days, verify
from fcr_core.storage.journal.index import (
    active_alarms,
    latest_record,
    read_notes,
    reading,
    recorded_span,
    writing,
)
from fcr_core.storage.journal.reader import first_record, last_record, read_records
from fcr_core.storage.journal.records import RECORD_COLUMNS, Note, NoteKind, Record, Thinning
from fcr_core.storage.journal.simulated import BulkJournal
from fcr_core.storage.journal.writer import JournalWriter, Sealer
from fcr_core.storage.store import Origin, claim_folder, database, origin_of

MIDNIGHT = 1736121600.0  # 2025-01-06
DAY = 86400
RECORD = Record(
    MIDNIGHT, 50.0123, 5.8, 5.8, 5.8, 1.6, 10.0, Reserves(4.2), Reserves(4.2), Reserves(), 100.0, 7.0, 3, 0
)


@pytest.fixture(autouse=True)
def _patient_closing(monkeypatch):
    """Sealing runs at low priority, and a busy computer may keep it waiting."""
    monkeypatch.setattr("fcr_core.storage.journal.writer._CLOSING_S", 300)


def at(time_s, **fields):
    return RECORD._replace(time_s=time_s, **fields)


def damage(folder):
    with reading(folder) as journal:
        return verify(folder, journal, -np.inf, np.inf).damage


def sealed(folder):
    return sorted(path.name for path in (folder / "journal").glob("*.parquet"))


def child(code, folder):
    preamble = (
        "import sys, time\nfrom pathlib import Path\nfrom fcr_core.storage.journal.records import Record\n"
        "from fcr_core.storage.journal.writer import JournalWriter\n"
        "from fcr_core.storage.store import Origin\nfrom fcr_core.products import Reserves\n"
        f"RECORD, folder = {RECORD}, Path(sys.argv[1])\n"
    )
    command = [sys.executable, "-c", preamble + code, folder]
    root = Path(__file__).parents[2]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=root, start_new_session=True)


def test_a_day_is_sealed_when_the_next_begins_and_reads_as_before(tmp_path):
    records = [at(MIDNIGHT - 1 + tenth / 10, power_mw=tenth or None) for tenth in range(20)]
    with JournalWriter(tmp_path, Origin.LIVE) as journal:
        for record in records:
            journal.record(record)
    assert (sealed(tmp_path), damage(tmp_path)) == (["2025-01-05.parquet"], [])
    pd.testing.assert_frame_equal(
        read_records(tmp_path),
        pd.DataFrame(map(Record.cells, records), columns=RECORD_COLUMNS, dtype=float),
        rtol=1e-14,
    )
    assert len(read_records(tmp_path, MIDNIGHT - 0.5, MIDNIGHT + 0.5)) == 10
    day = pd.read_parquet(tmp_path / "journal" / "2025-01-05.parquet")
    assert (len(day), str(day["time"][0]), day["frequency_hz"][0]) == (
        10,
        "2025-01-05 23:59:59+00:00",
        50.0123,
    )

    assert (latest_record(tmp_path), recorded_span(tmp_path)) == (records[-1], (MIDNIGHT - 1, MIDNIGHT + 0.9))
    assert last_record(tmp_path, MIDNIGHT - 0.45) == records[5]
    assert last_record(tmp_path, MIDNIGHT + 0.25) == records[12]
    assert last_record(tmp_path, MIDNIGHT - 2) is None
    assert first_record(tmp_path, MIDNIGHT - 0.05) == records[10]
    assert first_record(tmp_path, knowing="power_mw") == records[1]


@pytest.mark.slow
def test_a_clock_that_comes_back_to_a_sealed_day_overwrites_nothing(tmp_path):
    stamps = [MIDNIGHT - 10, MIDNIGHT + 5, MIDNIGHT - 3595, MIDNIGHT + 6]
    with JournalWriter(tmp_path, Origin.LIVE) as journal:
        for time_s in stamps:
            journal.record(at(time_s))
    seal_closed_days(tmp_path)
    assert sealed(tmp_path) == ["2025-01-05.2.parquet", "2025-01-05.parquet", "2025-01-06.parquet"]
    assert (read_records(tmp_path)["time_s"].tolist(), damage(tmp_path)) == (sorted(stamps), [])


@pytest.mark.slow
def test_sealing_that_was_cut_off_is_taken_up_again(tmp_path):
    with JournalWriter(tmp_path, Origin.LIVE) as journal:
        journal.record(at(MIDNIGHT - 1))
        journal.record(at(MIDNIGHT))
    with writing(tmp_path) as index:
        index.execute("DELETE FROM days")
        index.execute(
            "INSERT OR IGNORE INTO records VALUES (1" + ", ?" * len(RECORD_COLUMNS) + ")",
            at(MIDNIGHT - 1).cells(),
        )
    assert (len(read_records(tmp_path)), damage(tmp_path)) == (2, [])
    seal_closed_days(tmp_path)
    assert (len(read_records(tmp_path)), damage(tmp_path), sealed(tmp_path)) == (
        2,
        [],
        ["2025-01-05.parquet"],
    )


def test_two_sealers_at_once_seal_each_day_once(tmp_path):
    claim_folder(tmp_path, Origin.LIVE)
    with writing(tmp_path) as index:
        rows = [at(MIDNIGHT + day * DAY) for day in range(9)]
        index.executemany(
            "INSERT INTO records VALUES (NULL" + ", ?" * len(RECORD_COLUMNS) + ")", map(Record.cells, rows)
        )
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(seal_closed_days, [tmp_path] * 2))
    assert (len(sealed(tmp_path)), damage(tmp_path), len(read_records(tmp_path))) == (8, [], 9)


@pytest.mark.parametrize(
    ("cycle_s", "jitter_s", "kept"), [(0.1, 0.04, 3000), (0.02, 0.005, 600), (0.07, 0, 2100), (1, 0, 3000)]
)
def test_every_cycle_is_kept_up_to_ten_a_second(cycle_s, jitter_s, kept):
    jitter, thinning = random.Random(1), Thinning()
    stamps = [MIDNIGHT + cycle * cycle_s + jitter.uniform(0, jitter_s) for cycle in range(3000)]
    assert sum(map(thinning.keeps, stamps)) == pytest.approx(kept, abs=0 if kept == 3000 else 2)
    assert thinning.keeps(MIDNIGHT - 3600)


def test_alarms_last_until_cleared_or_the_next_start(tmp_path):
    kinds = [
        ("alarm", "old"),
        ("start", "site"),
        ("alarm", "link"),
        ("alarm", "disk"),
        ("alarm_cleared", "link"),
    ]
    notes = [Note(MIDNIGHT - back, NoteKind(kind), name, "'; --") for back, (kind, name) in enumerate(kinds)]
    with JournalWriter(tmp_path, Origin.LIVE) as journal:
        for note in notes:
            journal.note(note)
    assert (read_notes(tmp_path), active_alarms(tmp_path)) == (notes, [notes[3]])


def test_a_folder_with_no_journal_reads_as_empty_and_is_left_alone(tmp_path):
    assert (latest_record(tmp_path), last_record(tmp_path), active_alarms(tmp_path)) == (None, None, [])
    assert (origin_of(tmp_path), len(read_records(tmp_path)), list(tmp_path.iterdir())) == (None, 0, [])
    with database(tmp_path / "store.sqlite", "CREATE TABLE bids (mw)"):
        pass
    assert origin_of(tmp_path) is None
    claim_folder(tmp_path, Origin.LIVE)
    with pytest.raises(InputError, match="holds live records"):
        BulkJournal(tmp_path, 0, 1)


@pytest.mark.parametrize("name", ["store.sqlite", "journal.sqlite"])
def test_a_newer_format_is_refused_by_name(tmp_path, name):
    with JournalWriter(tmp_path, Origin.LIVE):
        pass
    with closing(sqlite3.connect(tmp_path / name)) as connection:
        connection.execute("PRAGMA user_version = 3")
    for use in (lambda: JournalWriter(tmp_path, Origin.LIVE), lambda: damage(tmp_path)):
        with pytest.raises(InputError, match=f"{name} has format version 3"):
            use()


def test_a_replay_never_overlaps_what_is_there(tmp_path):
    for start_s in (MIDNIGHT + 100, MIDNIGHT):
        with BulkJournal(tmp_path, start_s, start_s + 10) as journal:
            journal.record(at(start_s))
            journal.record(at(start_s + 9))
    with pytest.raises(InputError, match="already holds records from 2025-01-06T00:01:40Z"):
        BulkJournal(tmp_path, MIDNIGHT + 50, MIDNIGHT + 101)
    assert (len(read_records(tmp_path)), damage(tmp_path)) == (4, [])


def test_a_stalled_disk_delays_nothing_and_takes_bounded_memory(tmp_path, monkeypatch):
    stalled, released, set_latest = threading.Event(), threading.Event(), writer.set_latest

    def stalling(*arguments):
        stalled.set()
        released.wait(60)
        set_latest(*arguments)

    monkeypatch.setattr(writer, "set_latest", stalling)
    monkeypatch.setattr(writer, "_SLOW_S", 0)
    with JournalWriter(tmp_path, Origin.LIVE) as journal:
        journal.record(at(MIDNIGHT))
        assert stalled.wait(60)
        for second in range(1, 50_001):
            journal.record(at(MIDNIGHT + second))
        assert "is slow" in journal.problem
        released.set()
        journal.flush()
        monkeypatch.setattr(writer, "_SLOW_S", 300)
        assert journal.problem is None
    assert (read_records(tmp_path)["time_s"] - MIDNIGHT).tolist() == [0, *range(14_001, 50_001)]


def test_a_full_disk_is_a_problem_until_there_is_room_and_loses_nothing(tmp_path):
    code = """
import resource
def limit(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
def write(journal, seconds):
    for second in seconds:
        journal.record(RECORD._replace(time_s=RECORD.time_s + second))
    journal.flush()
    print(journal.problem)
limit(0)
with JournalWriter(folder, Origin.LIVE) as journal:
    write(journal, range(10))
    limit(200_000)
    write(journal, range(10, 100))
    write(journal, range(100, 9000))
    limit(resource.RLIM_INFINITY)
    write(journal, range(9000, 9010))
print("pandas" in sys.modules or "pyarrow" in sys.modules)
"""
    said = child(code, tmp_path).communicate(timeout=120)[0].splitlines()
    assert ["cannot be written" in line for line in said[:4]] == [True, False, True, False]
    assert said[4] == "False"
    assert (read_records(tmp_path)["time_s"] - MIDNIGHT).tolist() == list(range(9010))


@pytest.mark.parametrize("kills", [3, pytest.param(25, marks=pytest.mark.slow)])
def test_kills_at_random_moments_damage_nothing(tmp_path, kills):
    """Each record is half an hour after the last, so that the kills also fall into sealing."""
    code = """
from fcr_core.storage.journal.index import latest_record
last = latest_record(folder)
count = round((last.time_s - RECORD.time_s) / 1800) + 1 if last else 0
with JournalWriter(folder, Origin.LIVE) as journal:
    print(flush=True)
    while True:
        journal.record(RECORD._replace(time_s=RECORD.time_s + 1800 * count))
        count += 1
        time.sleep(0.02)
"""
    chance, seen = random.Random(1), 0
    for _ in range(kills):
        with child(code, tmp_path) as process:
            process.stdout.readline()
            deadline = time.monotonic() + 120
            while len(read_records(tmp_path)) <= seen:
                assert time.monotonic() < deadline
                time.sleep(0.1)
            time.sleep(chance.uniform(0, 1.5))
            seen = len(read_records(tmp_path))
            os.killpg(process.pid, signal.SIGKILL)
        stamps = read_records(tmp_path)["time_s"]
        assert len(stamps) >= seen
        assert (stamps.tolist(), damage(tmp_path)) == ([MIDNIGHT + 1800 * n for n in range(len(stamps))], [])
        seen = len(stamps)


@pytest.mark.slow
def test_a_noisy_day_takes_at_most_15_mb(tmp_path):
    noise = np.random.default_rng(1).normal
    spreads = {"time_s": 0.004, "frequency_hz": 0.03, "power_mw": 1, "setpoint_mw": 1, "max_mw": 0.05}
    spreads |= {"activated_fcr_n_mw": 1, "maintained_fcr_n_mw": 0.05, "storage_kg": 20}
    spreads["correction_mw"] = spreads["available_mw"] = 0.05
    day = pd.DataFrame(
        {
            name: value + noise(0, spreads.get(name, 0), 864_000)
            for name, value in zip(
                RECORD_COLUMNS,
                RECORD._replace(correction_mw=0.1, stacks_on=4, available_mw=10).cells(),
                strict=True,
            )
        }
    )
    day["time_s"] += 0.05 + np.arange(864_000) / 10
    with BulkJournal(tmp_path, MIDNIGHT, MIDNIGHT + DAY) as journal:
        for row in day.itertuples(index=False, name=None):
            journal.record(Record.from_cells(dict(zip(RECORD_COLUMNS, row, strict=True))))
    (path,) = (tmp_path / "journal").iterdir()
    assert (len(pd.read_parquet(path)), path.stat().st_size <= 15e6) == (864_000, True)


@pytest.mark.skipif(sys.platform != "linux", reason="only there does a thread have a priority of its own")
def test_sealing_does_not_run_at_the_controllers_raised_priority(tmp_path):
    def childs_niceness():
        os.setpriority(os.PRIO_PROCESS, 0, -5)
        sealer = Sealer(tmp_path, None)
        sealer.ask()
        sealer.tend(MIDNIGHT)
        niceness = os.getpriority(os.PRIO_PROCESS, sealer._process.pid)
        sealer.stop(0)
        return niceness

    with ThreadPoolExecutor(1) as thread:
        try:
            assert thread.submit(childs_niceness).result() >= 0
        except PermissionError:
            pytest.skip("this user may not raise a priority")


@pytest.mark.parametrize("mishap", ["damaged", "removed"])
def test_a_journal_that_is_lost_while_in_use_is_set_aside_and_a_new_one_begins(tmp_path, monkeypatch, mishap):
    monkeypatch.setattr("fcr_core.storage.journal.writer._CHECK_S", 0)
    path = tmp_path / "journal.sqlite"
    journal = JournalWriter(tmp_path, Origin.SIMULATED)
    for kind, name in ((NoteKind.START, "site"), (NoteKind.PLAN, "plan"), (NoteKind.ALARM, "tripped")):
        journal.note(Note(100, kind, name, ""))
    journal.record(at(100))
    journal.flush()
    with closing(sqlite3.connect(path)) as other:
        other.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    path.write_bytes(b"junk" * 2000) if mishap == "damaged" else path.unlink()
    journal.record(at(101))
    with journal:
        journal.flush()
        assert journal.problem
    assert read_records(tmp_path)["time_s"].tolist() == [101]
    assert [each.name for each in read_notes(tmp_path)] == ["site", "plan", "tripped"]
    (kept,) = tmp_path.glob("damaged-journal-*")
    assert (kept / "journal.sqlite").exists() == (mishap == "damaged")


def test_a_damaged_store_does_not_stop_the_recording(tmp_path):
    (tmp_path / "store.sqlite").write_bytes(b"junk" * 2000)
    with JournalWriter(tmp_path, Origin.LIVE) as journal:
        journal.record(at(100))
    assert (len(read_records(tmp_path)), journal.problem) == (1, None)
