"""Keeps a second copy of the awards, and tells when the store or the journal is not what it was.

`sales/` has a plain file for each delivery day, with the store's rows of it. An index says which result
they go up to. A store that knows fewer results has been lost or replaced. A whole folder that was restored
is told by a file whose place on the disk and whose time of change are both new: no copy can keep either. That
file is named by the last result, so it also outlasts a backup that is copied over the folder.

The last sets of bids have a file each too, since one that was sent may become a sale.
"""

import json
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

from fcr_core.errors import DamageError, InputError, RunError
from fcr_core.products import NO_RESERVES, Reserves
from fcr_core.storage.files import read_bytes, version_of, write_text
from fcr_core.storage.journal.index import JOURNAL_FILE, latest_record, notes_written
from fcr_core.storage.store import DAMAGED, PLAN_FILE, STORE_FILE, Origin, origin_of
from fcr_core.times import from_epoch
from scheduler.bidding.orders import Award
from scheduler.bidding.position import reserves_by_hour
from scheduler.trading.alarms import AlarmName
from scheduler.trading.awards import last_result, market_named
from scheduler.trading.ledger import Ledger, mark, marked_text, open_ledger, rows_by_name, view_ledger
from scheduler.trading.plans import last_plan

SALES_FOLDER = "sales"
RECOVERED_FILE = "recovered"
"""In the folder of a database that was set aside, it shows that someone has seen to it."""

BID_COPIES = "bids-*.json"

_INDEX, _WITNESS = "index.json", ".witness-"
_BID_SETS_KEPT = 20
_REMEDY = "The plan stays as it is, and no bids are made, until you run h2fcr recover."


class Fault(NamedTuple):
    name: AlarmName
    text: str


def folder_fault(folder: Path) -> Fault | None:
    """Why nothing may be planned from this folder, if there is a reason.

    A disk that fails for the moment is none: whatever needs it fails by itself, and says so.
    """
    with suppress(RunError):
        return _fault(folder)
    return None


def _fault(folder: Path) -> Fault | None:
    store, journal = folder / STORE_FILE, folder / JOURNAL_FILE
    try:
        with view_ledger(folder) as ledger:
            notes_seen = float(marked_text(ledger, "notes_seen") or 0)
            if is_behind(ledger, folder):
                return Fault(AlarmName.STORE_LOST, f"{store} is lost, or older than the awards. {_REMEDY}")
            if was_restored(ledger, folder):
                text = f"{folder} was restored or copied, so later awards may be missing. {_REMEDY}"
                return Fault(AlarmName.STORE_LOST, text)
    except DamageError:
        return Fault(AlarmName.STORE_LOST, f"{store} is damaged. {_REMEDY}")
    if kept := set_aside_journals(folder):
        text = f"{journal} was damaged or removed. A new one has begun, and the old is kept in {kept[-1]}."
        return Fault(AlarmName.JOURNAL_LOST, f"{text} {_REMEDY}")
    try:
        latest_record(folder)
        if notes_written(folder) < notes_seen:
            return Fault(AlarmName.JOURNAL_LOST, f"{journal} is lost, or older than it was. {_REMEDY}")
    except DamageError:
        return Fault(AlarmName.JOURNAL_LOST, f"{journal} is damaged. {_REMEDY}")
    return None


def refuse_faulty(folder: Path) -> None:
    if fault := folder_fault(folder):
        raise RunError(fault.text)


def set_aside_journals(folder: Path) -> list[Path]:
    return sorted(
        each for each in folder.glob(f"{DAMAGED}-journal-*") if not (each / RECOVERED_FILE).exists()
    )


def copied_up_to(folder: Path) -> int:
    """The last result that was ever copied."""
    return max(_indexed(folder), *_witnesses(folder), 0)


def owed_by_copy(folder: Path, first_day: date, known: int) -> dict[datetime, Reserves]:
    """By hour, the reserves of the days whose copy is newer than result `known`, and can be read."""
    owed: dict[datetime, Reserves] = {}
    for path in (folder / SALES_FOLDER).glob("????-??-??.json"):
        with suppress(InputError, ValueError, LookupError, TypeError):
            if path.stem >= str(first_day) and (copy := json.loads(read_bytes(path)))["last_result"] > known:
                rows = [(_copied_award(row), row["replaced_by"]) for row in copy["awards"]]
                hours = dict.fromkeys((award.start for award, _ in rows), NO_RESERVES)
                owed |= hours | reserves_by_hour(award for award, later in rows if later is None)
    return owed


def _copied_award(row: dict[str, Any]) -> Award:
    span = from_epoch(row["start_s"]), from_epoch(row["end_s"])
    return Award(market_named(row["market"]), *span, float(row["quantity_mw"]), 0.0)


def was_overwritten(folder: Path) -> bool:
    """Whether the copy is itself older than it was."""
    return _indexed(folder) < copied_up_to(folder)


def _witnesses(folder: Path) -> dict[int, Path]:
    numbered = (
        (each.name.removeprefix(_WITNESS), each) for each in folder.glob(f"{SALES_FOLDER}/{_WITNESS}*")
    )
    return {int(number): path for number, path in numbered if number.isdecimal()}


def _indexed(folder: Path) -> int:
    """The last result that the copy has. A damaged index counts as none, and the copy is made anew."""
    with suppress(InputError, ValueError, LookupError, TypeError):
        return int(json.loads(read_bytes(folder / SALES_FOLDER / _INDEX))["last_result"])
    return 0


def is_behind(ledger: Ledger, folder: Path) -> bool:
    """Where no copy was made yet, a plan that trading wrote and the store does not know tells the same."""
    if copied := copied_up_to(folder):
        # The copy is made after the store has changed, and so may be newer than this snapshot of it.
        if copied <= last_result(ledger):
            return False
        with view_ledger(folder) as now:
            return copied > last_result(now)
    if last_plan(ledger) or last_result(ledger) or marked_text(ledger, "plan_begun"):
        return False
    with suppress(InputError):
        return b",bought_mw," in read_bytes(folder / PLAN_FILE).partition(b"\n")[0]
    return False


def _identity(folder: Path, number: object) -> tuple[str, str] | None:
    """Where the witness lies on the disk, and when it last changed."""
    paths = (folder, folder / SALES_FOLDER, folder / SALES_FOLDER / f"{_WITNESS}{number}")
    versions = list(filter(None, map(version_of, paths)))
    return (
        (str([each[0] for each in versions]), str(versions[-1][-1:])) if len(versions) == len(paths) else None
    )


def was_restored(ledger: Ledger, folder: Path) -> bool:
    """A change of owner alters only the time, and some file systems renumber their files at each mount."""
    marked, found = (
        (marked_text(ledger, "witness_place"), marked_text(ledger, "witness_changed")),
        _identity(folder, marked_text(ledger, "witness")),
    )
    is_operated = marked_text(ledger, "last_run_s") is not None or origin_of(folder) is Origin.LIVE
    return bool(
        found and all(marked) and is_operated and all(a != b for a, b in zip(marked, found, strict=True))
    )


def keep_safe(folder: Path, trust: bool = False) -> None:
    """Bring the copy up to the store.

    With `trust`, the folder as it is now becomes the one to compare with.
    """
    if not trust and folder_fault(folder):
        return
    with open_ledger(folder) as ledger:
        sales, copied, last = folder / SALES_FOLDER, 0 if trust else _indexed(folder), last_result(ledger)
        if copied != last:
            query = (
                "SELECT DISTINCT day FROM awards WHERE result > ?1 OR replaced_by > ?1 OR restored_by > ?1"
            )
            for (day,) in ledger.execute(query, (copied,)).fetchall():
                write_text(sales / f"{day}.json", json.dumps(_day_in(ledger, day) | {"last_result": last}))
            write_text(sales / _INDEX, json.dumps({"last_result": last}))
        _copy_bids(ledger, sales)
        if last not in _witnesses(folder):
            write_text(sales / f"{_WITNESS}{last}", "")
        place, changed = _identity(folder, last) or ("", "")
        mark(ledger, "witness", str(last))
        mark(ledger, "witness_place", place)
        mark(ledger, "witness_changed", changed)
        mark(ledger, "notes_seen", notes_written(folder))
    for path in (path for number, path in _witnesses(folder).items() if number < last):
        with suppress(OSError):
            path.unlink()


def _copy_bids(ledger: Ledger, sales: Path) -> None:
    query = "SELECT * FROM submissions WHERE written ORDER BY id DESC LIMIT ?"
    latest = {
        sales / BID_COPIES.replace("*", f"{each['made_s']:.0f}-{each['id']:09}"): each
        for each in rows_by_name(ledger.execute(query, (_BID_SETS_KEPT,)))
    }
    copied = set(sales.glob(BID_COPIES))
    for path in latest.keys() - copied:
        query = "SELECT * FROM bids WHERE submission = ? ORDER BY rowid"
        bids = rows_by_name(ledger.execute(query, (latest[path]["id"],)))
        write_text(path, json.dumps({"submission": latest[path], "bids": bids}))
    for path in copied - latest.keys():
        with suppress(OSError):
            path.unlink()


def note_loss(folder: Path, copied: int) -> None:
    """For a service that saw the copy reach this result: if it is gone with the store, leave word of that.

    Otherwise a folder that was emptied or moved away would pass for a new one, in which nothing is sold.
    """
    if copied_up_to(folder) < copied:
        with suppress(RunError):
            with view_ledger(folder) as ledger:
                is_lost = last_result(ledger) < copied
            if is_lost:
                write_text(folder / SALES_FOLDER / f"{_WITNESS}{copied}", "")


def _day_in(ledger: Ledger, day: str) -> dict[str, Any]:
    awards = rows_by_name(ledger.execute("SELECT * FROM awards WHERE day = ?", (day,)))
    ids = {row[name] for row in awards for name in ("result", "replaced_by", "restored_by")} - {None}
    results = ledger.execute(f"SELECT * FROM results WHERE id IN ({', '.join('?' * len(ids))})", list(ids))
    return {"results": rows_by_name(results), "awards": awards}
