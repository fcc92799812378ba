"""The trading tables of the store, and the archive of the files that they were made from."""

import hashlib
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath

from fcr_core.errors import InputError
from fcr_core.site import Site
from fcr_core.storage.store import STORE_FILE, database, has_table, snapshot

Ledger = sqlite3.Connection

# Times are seconds since 1970, UTC. `inputs` and `files` are JSON objects whose values name rows of
# `sqlar`, SQLite's own archive table, which `sqlite3 -A` lists and extracts.
_SCHEMA = """
CREATE TABLE IF NOT EXISTS sqlar (name TEXT PRIMARY KEY, mode INT, mtime INT, sz INT, data BLOB);
CREATE TABLE IF NOT EXISTS submissions (
    id INTEGER PRIMARY KEY, day TEXT, stage TEXT, made_s REAL, unattended INT, written INT,
    inputs TEXT, files TEXT);
CREATE INDEX IF NOT EXISTS submissions_by_day ON submissions (day);
CREATE TABLE IF NOT EXISTS bids (
    submission INT REFERENCES submissions, stage TEXT, gate_s REAL, market TEXT, start_s REAL, end_s REAL,
    quantity_mw REAL, price_eur REAL, bid_id TEXT);
CREATE INDEX IF NOT EXISTS bids_by_submission ON bids (submission);
CREATE TABLE IF NOT EXISTS results (
    id INTEGER PRIMARY KEY, name TEXT, kind TEXT, read_s REAL, file TEXT);
CREATE TABLE IF NOT EXISTS awards (
    result INT REFERENCES results, day TEXT, stage TEXT, market TEXT, start_s REAL, end_s REAL,
    quantity_mw REAL, price_eur REAL, bid_id TEXT, replaced_by INT REFERENCES results);
CREATE INDEX IF NOT EXISTS awards_by_day ON awards (day);
CREATE INDEX IF NOT EXISTS awards_by_result ON awards (result);
CREATE TABLE IF NOT EXISTS plans (
    id INTEGER PRIMARY KEY, made_s REAL, start_s REAL, last_result INT, shortfall_kg REAL,
    inputs TEXT, file TEXT);
CREATE TABLE IF NOT EXISTS plan_rows (
    start_s REAL PRIMARY KEY, end_s REAL, state TEXT, baseline_mw REAL,
    fcr_n_mw REAL, fcr_d_up_mw REAL, fcr_d_down_mw REAL, purchase_mw REAL,
    hydrogen_kg REAL, delivered_kg REAL, storage_kg REAL, bought_mw REAL, departure_mw REAL,
    departure_eur REAL, plan INT REFERENCES plans);
CREATE TABLE IF NOT EXISTS prices (
    kind TEXT, name TEXT, start_s REAL, end_s REAL, price REAL, PRIMARY KEY (kind, name, start_s))
    WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS offtake (time_s REAL PRIMARY KEY, total_kg REAL);
CREATE TABLE IF NOT EXISTS alarms (
    id INTEGER PRIMARY KEY, name TEXT, subject TEXT, text TEXT, raised_s REAL, cleared_s REAL,
    expires_s REAL);
CREATE TABLE IF NOT EXISTS posted (event TEXT PRIMARY KEY, time_s REAL);
CREATE TABLE IF NOT EXISTS trading_marks (name TEXT PRIMARY KEY, value);
"""
_LAST_TABLE = "trading_marks"


@contextmanager
def open_ledger(folder: Path) -> Iterator[Ledger]:
    """One transaction, which holds the store's write lock: keep it short."""
    with database(folder / STORE_FILE) as ledger:
        if not has_table(ledger, _LAST_TABLE):
            ledger.executescript(_SCHEMA)
        ledger.execute("BEGIN IMMEDIATE")
        yield ledger


@contextmanager
def view_ledger(folder: Path) -> Iterator[Ledger]:
    """The tables, to read only. They are empty, and nothing is created, where nothing was traded."""
    if (folder / STORE_FILE).is_file():
        with snapshot(folder / STORE_FILE) as ledger:
            if has_table(ledger, _LAST_TABLE):
                yield ledger
                return
    with closing(sqlite3.connect(":memory:")) as empty:
        empty.executescript(_SCHEMA)
        yield empty


def mark(ledger: Ledger, name: str, value: float | str) -> None:
    ledger.execute("INSERT OR REPLACE INTO trading_marks VALUES (?, ?)", (name, value))


def marked_text(ledger: Ledger, name: str) -> str | None:
    row = ledger.execute("SELECT value FROM trading_marks WHERE name = ?", (name,)).fetchone()
    return str(row[0]) if row else None


def marked_time_s(ledger: Ledger, name: str) -> float | None:
    text = marked_text(ledger, name)
    return None if text is None else float(text)


def other_zone(folder: Path, site: Site) -> str | None:
    """The zone that the folder has traded in, if that is not the site's."""
    with view_ledger(folder) as ledger:
        zone = marked_text(ledger, "zone")
    return None if zone == site.market.zone else zone


def claim_zone(folder: Path, site: Site) -> None:
    """Prices and awards of two zones must never meet in one plan."""
    if zone := other_zone(folder, site):
        raise InputError(
            f"{folder} holds the trading of zone {zone}, and this site is in {site.market.zone}. "
            "Choose another --site or --data."
        )
    with open_ledger(folder) as ledger:
        mark(ledger, "zone", site.market.zone)


def archive(ledger: Ledger, name: str, content: bytes, now_s: float) -> str:
    """Keep a file once, under its SHA-256, and return the name that it has there."""
    kept_as = hashlib.sha256(content).hexdigest() + PurePath(name).suffix.lower()
    packed = min(content, zlib.compress(content), key=len)
    ledger.execute(
        "INSERT OR IGNORE INTO sqlar VALUES (?, ?, ?, ?, ?)",
        (kept_as, 0o100644, int(now_s), len(content), packed),
    )
    return kept_as


def archived(ledger: Ledger, kept_as: str) -> bytes:
    size, packed = ledger.execute("SELECT sz, data FROM sqlar WHERE name = ?", (kept_as,)).fetchone()
    return bytes(packed) if len(packed) == size else zlib.decompress(packed)
