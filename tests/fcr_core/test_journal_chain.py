"""The chain of sealed days, and retention."""

import hashlib
import shutil

import pandas as pd
import pytest

from compliance.audit import audit_journal
from fcr_core.errors import InputError
from fcr_core.products import Reserves
from fcr_core.site import load_site
from fcr_core.storage.journal.chain import add_day, prune, seal_closed_days
from fcr_core.storage.journal.day_file import columns_of, to_parquet
from fcr_core.storage.journal.index import read_notes, writing
from fcr_core.storage.journal.notes import start_note
from fcr_core.storage.journal.reader import read_records
from fcr_core.storage.journal.records import Note, NoteKind
from fcr_core.storage.journal.simulated import BulkJournal
from fcr_core.storage.journal.writer import JournalWriter
from fcr_core.storage.store import Origin, claim_folder, database
from tests.fcr_core.test_journal import DAY, MIDNIGHT, at, damage, sealed

SITE = load_site()
FIRST, SECOND, THIRD = (f"2025-01-0{day}.parquet" for day in (6, 7, 8))


@pytest.fixture(autouse=True)
def _patient_closing(monkeypatch):
    """Sealing runs at low priority, and a busy computer may keep it waiting."""
    monkeypatch.setattr("fcr_core.storage.journal.writer._CLOSING_S", 300)


def fill(folder, days):
    with BulkJournal(folder, MIDNIGHT, MIDNIGHT + days * DAY) as journal:
        journal.note(start_note(MIDNIGHT, SITE))
        for day in range(days):
            for second in range(3):
                journal.record(at(MIDNIGHT + day * DAY + second, sold=Reserves()))
            journal.note(Note(MIDNIGHT + day * DAY, NoteKind.ALARM, "link", f"day {day}"))
    return folder / "journal"


def edit_index(folder, statement, *values, name="journal.sqlite"):
    with database(folder.parent / name, "") as index:
        index.execute(statement, values)


def rewritten(days):
    pd.read_parquet(days / SECOND).assign(power_mw=1.0).to_parquet(days / SECOND)


def rewritten_and_listed(days):
    content = (days / SECOND).read_bytes().replace(b"parquet-cpp", b"parquet-xyz")
    (days / SECOND).write_bytes(content)
    edit_index(days, "UPDATE days SET sha256 = ? WHERE number = 2", hashlib.sha256(content).hexdigest())


def swapped(days):
    (days / FIRST).rename(days / "spare")
    (days / SECOND).rename(days / FIRST)
    (days / "spare").rename(days / SECOND)


def removed_and_unlisted(days):
    (days / SECOND).unlink()
    edit_index(days, "DELETE FROM days WHERE number = 2")


def test_a_whole_chain_passes_and_its_head_is_the_last_file(tmp_path):
    days = fill(tmp_path, 3)
    result = audit_journal(tmp_path, SITE)
    assert (result.verdict, result.chain) == (
        "pass",
        (hashlib.sha256((days / THIRD).read_bytes()).hexdigest(), 3, []),
    )


@pytest.mark.parametrize(
    ("tamper", "expected"),
    [
        (rewritten, {SECOND: "changed"}),
        (rewritten_and_listed, {SECOND: "changed"}),
        (lambda days: (days / THIRD).write_bytes(b"PAR1"), {THIRD: "changed"}),
        (lambda days: (days / FIRST).unlink(), {FIRST: "removed"}),
        (lambda days: (days / THIRD).unlink(), {THIRD: "removed"}),
        (removed_and_unlisted, {SECOND: "removed"}),
        (swapped, {FIRST: "reordered", SECOND: "reordered"}),
        (
            lambda days: shutil.copy(days / FIRST, days / "2025-01-09.parquet"),
            {"2025-01-09.parquet": "added"},
        ),
        (lambda days: edit_index(days, "DELETE FROM notes WHERE text = 'day 1'"), {SECOND: "notes changed"}),
        (lambda days: edit_index(days, "DELETE FROM days WHERE number = 3"), {THIRD: "added"}),
        (lambda days: edit_index(days, "UPDATE days SET pruned = 1 WHERE number = 2"), {SECOND: "removed"}),
        (
            lambda days: (days.parent / "origin").write_text("live"),
            dict.fromkeys((FIRST, SECOND, THIRD), "relabelled"),
        ),
    ],
)
def test_tampering_is_named_and_never_passes(tmp_path, tamper, expected):
    tamper(fill(tmp_path, 3))
    for span in ((None, None), (MIDNIGHT, MIDNIGHT + 3)):
        result = audit_journal(tmp_path, SITE, *span)
        assert (result.verdict, dict(result.chain.damage)) == ("unjudged", expected)


def test_a_day_of_a_newer_format_is_refused_by_name(tmp_path):
    (fill(tmp_path, 3) / THIRD).write_bytes(
        to_parquet(columns_of([at(MIDNIGHT).cells()]), {"format_version": 3})
    )
    with pytest.raises(InputError, match=f"{THIRD} has format version 3"):
        audit_journal(tmp_path, SITE)


def test_retention_is_400_days_and_never_under_14():
    assert SITE.journal.retention_days == 400
    with pytest.raises(InputError, match="retention_days"):
        load_site("dk2", {"journal.retention_days": 13})


def test_only_a_writer_that_is_given_a_retention_prunes(tmp_path):
    fill(tmp_path, 17)
    for second, (retention_days, kept) in enumerate([(None, 17), (14, 14)]):
        with JournalWriter(tmp_path, Origin.SIMULATED, retention_days) as journal:
            journal.record(at(MIDNIGHT + 17 * DAY + second, sold=Reserves()))
        assert (len(sealed(tmp_path)), damage(tmp_path)) == (kept, [])
    assert [note.text[:5] for note in read_notes(tmp_path)[:2]] == ['{"mar', "day 3"]
    assert audit_journal(tmp_path, SITE).verdict == "pass"
    assert [gap.cause for gap in audit_journal(tmp_path, SITE, MIDNIGHT).gaps] == ["pruned"] * 3


def test_jumps_of_the_clock_delete_nothing_more(tmp_path):
    claim_folder(tmp_path, Origin.LIVE)
    with writing(tmp_path) as index:
        for day in range(14):
            add_day(tmp_path, index, columns_of([at(MIDNIGHT + day * DAY).cells()]), worth_days=1)
    with JournalWriter(tmp_path, Origin.LIVE) as journal:
        for year in (1, -30, *range(2, 20)):
            journal.record(at(MIDNIGHT + year * 365 * DAY))
    seal_closed_days(tmp_path)
    before = sealed(tmp_path)
    prune(tmp_path, 14, MIDNIGHT + 20 * 365 * DAY)
    assert (len(before), sealed(tmp_path)) == (14 + 19, before)


def test_the_sealed_days_of_a_lost_journal_are_listed_again_and_show_that_their_notes_are_gone(tmp_path):
    fill(tmp_path, 3)
    (tmp_path / "journal.sqlite").unlink()
    seal_closed_days(tmp_path)
    assert len(read_records(tmp_path)) == 9
    assert dict(damage(tmp_path)) == dict.fromkeys((FIRST, SECOND, THIRD), "notes changed")
