"""The trading tables of the store, and the archive of the files that they were made from."""

import hashlib
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path, PurePath
from typing import Any

from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.site import Site
from fcr_core.storage.store import BUSY_S, STORE_FILE, database, snapshot

Ledger = sqlite3.Connection

# Times are seconds since 1970, UTC. `inputs` and `files` are JSON objects whose values name rows of
# `sqlar`, SQLite's own archive table, which `sqlite3 -A` lists and extracts.
_SCHEMA = f"""
CREATE TABLE sqlar (name TEXT PRIMARY KEY, mode INT, mtime INT, sz INT, data BLOB);
CREATE TABLE submissions (
    id INTEGER PRIMARY KEY, day TEXT, stage TEXT, made_s REAL, unattended INT, written INT,
    inputs TEXT, files TEXT);
CREATE INDEX submissions_by_day ON submissions (day);
CREATE TABLE bids (
    submission INT REFERENCES submissions, stage TEXT, gate_s REAL, market TEXT, start_s REAL, end_s REAL,
    quantity_mw REAL, price_eur REAL, bid_id TEXT);
CREATE INDEX bids_by_submission ON bids (submission);
CREATE TABLE results (
    id INTEGER PRIMARY KEY, name TEXT, kind TEXT, read_s REAL, file TEXT, user TEXT,
    withdrawn_by INT REFERENCES results);
CREATE TABLE awards (
    result INT REFERENCES results, day TEXT, stage TEXT, market TEXT, start_s REAL, end_s REAL,
    quantity_mw REAL, price_eur REAL, bid_id TEXT, replaced_by INT REFERENCES results,
    restored_by INT REFERENCES results);
CREATE INDEX awards_by_day ON awards (day);
CREATE INDEX awards_by_result ON awards (result);
CREATE TABLE plans (
    id INTEGER PRIMARY KEY, made_s REAL, start_s REAL, last_result INT, shortfall_kg REAL,
    inputs TEXT, file TEXT);
CREATE TABLE plan_rows (
    start_s REAL PRIMARY KEY, end_s REAL, state TEXT, baseline_mw REAL,
    {", ".join(f"{product}_mw REAL DEFAULT 0.0" for product in Product)}, purchase_mw REAL,
    hydrogen_kg REAL, delivered_kg REAL, storage_kg REAL, bought_mw REAL, departure_mw REAL,
    departure_eur REAL, plan INT REFERENCES plans, stacks_on INT, stacks_standby INT);
CREATE TABLE prices (
    kind TEXT, name TEXT, start_s REAL, end_s REAL, price REAL, PRIMARY KEY (kind, name, start_s))
    WITHOUT ROWID;
CREATE TABLE offtake (time_s REAL PRIMARY KEY, total_kg REAL);
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY, name TEXT, subject TEXT, text TEXT, raised_s REAL, cleared_s REAL,
    expires_s REAL);
CREATE TABLE acknowledgements (alarm TEXT PRIMARY KEY, time_s REAL, user TEXT);
CREATE TABLE actions (time_s REAL, user TEXT, text TEXT);
CREATE TABLE posted (event TEXT PRIMARY KEY, time_s REAL);
CREATE TABLE trading_marks (name TEXT PRIMARY KEY, value);
"""


@contextmanager
def open_ledger(folder: Path, wait_s: float = BUSY_S) -> Iterator[Ledger]:
    """One transaction, which holds the store's write lock: keep it short."""
    with database(folder / STORE_FILE, _SCHEMA, wait_s) as ledger:
        ledger.execute("BEGIN IMMEDIATE")
        yield ledger


def view_ledger(folder: Path) -> AbstractContextManager[Ledger]:
    """The tables, to read only. They are empty, and nothing is created, where nothing was traded."""
    return snapshot(folder / STORE_FILE, _SCHEMA)


def mark(ledger: Ledger, name: str, value: float | str) -> None:
    query = "INSERT INTO trading_marks VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET value = ?2"
    ledger.execute(query, (name, value))


def marked_text(ledger: Ledger, name: str) -> str | None:
    row = ledger.execute("SELECT value FROM trading_marks WHERE name = ?", (name,)).fetchone()
    return str(row[0]) if row else None


def marked_time_s(ledger: Ledger, name: str) -> float | None:
    text = marked_text(ledger, name)
    return None if text is None else float(text)


def note_action(ledger: Ledger, now_s: float, user: str, text: str) -> None:
    """Record what someone has done by hand."""
    ledger.execute("INSERT INTO actions VALUES (?, ?, ?)", (now_s, user, text))


def rows_by_name(cursor: sqlite3.Cursor) -> list[dict[str, Any]]:
    names = [name for name, *_ in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor]


def insert(ledger: Ledger, table: str, cells: Mapping[str, object]) -> int:
    """Add a row, or replace the one with its key. Returns its id."""
    query = f"INSERT OR REPLACE INTO {table} ({', '.join(cells)}) VALUES (:{', :'.join(cells)})"
    return ledger.execute(query, cells).lastrowid or 0


def other_zone(folder: Path, site: Site) -> str | None:
    """The zone that the folder has traded in, if that is not the site's."""
    with view_ledger(folder) as ledger:
        zone = marked_text(ledger, "zone")
    return None if zone == site.market.zone else zone


def claim_zone(folder: Path, site: Site) -> None:
    """Mark the folder with the site's zone, and refuse another, so that two zones never meet in a plan."""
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
