"""Brings a data folder back into use after its store, journal or instructions were lost or restored."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

from fcr_core.errors import DamageError, InputError
from fcr_core.inputs.plan_file import salvaged_plan
from fcr_core.products import FRR_PRODUCTS, NO_RESERVES, Product
from fcr_core.site import Site
from fcr_core.storage.files import read_bytes, write_text
from fcr_core.storage.instructions import INSTRUCTIONS_COPY, INSTRUCTIONS_FILE, read_instructions
from fcr_core.storage.journal.chain import extending
from fcr_core.storage.journal.index import JOURNAL_FILE, reading
from fcr_core.storage.store import PLAN_FILE, STORE_FILE, set_aside, sole_use
from fcr_core.terms import BidStage, market_day
from fcr_core.times import DAY_S, HOUR, local
from scheduler.trading.alarms import AlarmName, raise_alarm
from scheduler.trading.awards import last_result, owed_reserves
from scheduler.trading.corrections import record_by_hand
from scheduler.trading.energy.book import doubt_energy_bids
from scheduler.trading.inbox import READ_FOLDER, is_result, record_prices
from scheduler.trading.ledger import Ledger, insert, mark, marked_time_s, open_ledger, view_ledger
from scheduler.trading.messages import take_message
from scheduler.trading.result import hour_of
from scheduler.trading.result_file import read_result
from scheduler.trading.safekeeping import (
    BID_COPIES,
    RECOVERED_FILE,
    SALES_FOLDER,
    copied_up_to,
    folder_fault,
    is_behind,
    keep_safe,
    set_aside_journals,
    was_overwritten,
    was_restored,
)

_PRICE_FILES = 100
_DOUBT_LASTS_S = 2 * DAY_S


def recover(site: Site, folder: Path, now: datetime, user: str) -> list[str]:
    """Says what it did, and what is left to do. Nothing is deleted, and a sound folder is left alone."""
    if not folder.is_dir():
        raise InputError(f"{folder} is no data folder. Name the right one with --data.")
    of_instructions, of_store = list(_sound_instructions(folder, now)), list(_sound_store(folder, now))
    done = [*of_instructions, *of_store, *_sound_journal(folder, now)]
    if not done and not folder_fault(folder):
        return []
    with open_ledger(folder) as ledger:
        behind, restored, known = is_behind(ledger, folder), was_restored(ledger, folder), last_result(ledger)
        restored = restored or was_overwritten(folder)
        days, doubts = _copy_back(ledger, folder, known) if behind else ([], [])
        if days:
            done.append(f"The awards of {days[0]} to {days[-1]} are back in the store.")
        done += _copy_bids_back(ledger, folder, now)
        if behind or restored:
            done += doubt_energy_bids(ledger, folder, site, now)
        text, number = "Recovered the data folder", max(last_result(ledger), copied_up_to(folder)) + 1
        result = record_by_hand(ledger, text, now, user, id=number)
        if behind and (doubts or not days) and (hours := _adopt_plan(ledger, site, folder, result, now)):
            done.append(f"The reserves that {PLAN_FILE} holds in {hours} hours are recorded as awards.")
            doubts.append("Purchases, and awards that were not in the plan, may be missing.")
        if restored:
            since_s = marked_time_s(ledger, "last_run_s") or _last_read_s(ledger, known)
            since = f" from after {local(since_s, site.timezone)}" if since_s else ""
            doubts.append(f"Awards, outages and holds{since} may be missing.")
        if doubts:
            remedy = "Compare h2fcr awards --list with the markets' results, and record what it lacks."
            text = " ".join([*doubts, remedy])
            now_s = now.timestamp()
            raise_alarm(ledger, now_s, AlarmName.AWARDS_MAY_BE_MISSING, "", text, now_s + _DOUBT_LASTS_S)
            done.append(text)
    if behind or of_store:
        _read_prices_again(site, folder, now)
    for kept in set_aside_journals(folder):
        write_text(kept / RECOVERED_FILE, f"{local(now.timestamp(), site.timezone)}, {user}\n")
        done.append(
            f"The old journal is in {kept}. Its sealed days are listed again; its last records are not."
        )
    with extending(folder):
        keep_safe(folder, trust=True)
    return done or ["The journal is taken as it is now. The audit will show what it lacks as gaps."]


def _sound_instructions(folder: Path, now: datetime) -> Iterator[str]:
    try:
        read_instructions(folder)
    except InputError:
        for path in filter(Path.exists, (folder / INSTRUCTIONS_FILE, folder / INSTRUCTIONS_COPY)):
            yield f"The damaged {path.name} is in {set_aside(path, now.timestamp())}."
        yield "Declare the outages, holds and pauses again."


def _is_whole(connection: Ledger) -> bool:
    return bool(connection.execute("PRAGMA main.quick_check(1)").fetchone()[0] == "ok")


def _sound_store(folder: Path, now: datetime) -> Iterator[str]:
    with suppress(DamageError), view_ledger(folder) as ledger:
        if _is_whole(ledger):
            return
    yield f"The damaged store is in {set_aside(folder / STORE_FILE, now.timestamp())}."


def _sound_journal(folder: Path, now: datetime) -> Iterator[str]:
    with suppress(DamageError), reading(folder) as journal:
        if _is_whole(journal):
            return
    # A running controller sees that the file is gone, and begins a new one.
    with sole_use(folder, "sealer", 60):
        set_aside(folder / JOURNAL_FILE, now.timestamp())
    yield "The journal was damaged, and a new one begins."


def _copy_back(ledger: Ledger, folder: Path, known: int) -> tuple[list[date], list[str]]:
    """The days that were put back, and what is wrong with those that could not be."""
    days, doubts = [], []
    for path in sorted((folder / SALES_FOLDER).glob("????-??-??.json")):
        ledger.execute("SAVEPOINT day")
        try:
            day, copy = date.fromisoformat(path.stem), json.loads(read_bytes(path))
            if copy["last_result"] > known:
                ledger.execute("DELETE FROM awards WHERE day = ?", (str(day),))
                for table in ("results", "awards"):
                    for row in copy[table]:
                        insert(ledger, table, _cells(ledger, table, row))
                days.append(day)
        except (InputError, ValueError, LookupError, TypeError, AttributeError):
            ledger.execute("ROLLBACK TO day")
            doubts.append(f"{path} cannot be read.")
        ledger.execute("RELEASE day")
    return days, doubts


def _copy_bids_back(ledger: Ledger, folder: Path, now: datetime) -> list[str]:
    """Results are then awaited again, and a gate that has closed since the last bids counts as missed."""
    paths, said = sorted((folder / SALES_FOLDER).glob(BID_COPIES)), []
    for path in paths:
        ledger.execute("SAVEPOINT bids")
        try:
            copy = json.loads(read_bytes(path))
            cells = _cells(ledger, "submissions", copy["submission"]) | {"id": None, "files": "{}"}
            query = (
                "SELECT 1 FROM submissions WHERE written AND day = :day AND stage = :stage "
                "AND made_s = :made_s AND inputs = :inputs"
            )
            if not ledger.execute(query, cells).fetchone():
                number = insert(ledger, "submissions", cells)
                for row in copy["bids"]:
                    insert(ledger, "bids", _cells(ledger, "bids", row) | {"submission": number})
        except (InputError, ValueError, LookupError, TypeError, AttributeError):
            ledger.execute("ROLLBACK TO bids")
            said.append(f"{path} cannot be read, so those bids are forgotten. See that their result comes.")
        ledger.execute("RELEASE bids")
    if marked_time_s(ledger, "gates_watched_s") is None:
        query = "SELECT coalesce((SELECT max(made_s) FROM submissions), (SELECT max(read_s) FROM results), ?)"
        mark(ledger, "gates_watched_s", ledger.execute(query, (now.timestamp(),)).fetchone()[0])
        said += ["No bids are on record. If any await a result, see that it comes."] * (not paths)
    return said


def _cells(ledger: Ledger, table: str, row: dict[str, object]) -> dict[str, object]:
    """Of a copied row, the columns that the table has."""
    return {name: row.get(name) for _, name, *_ in ledger.execute(f"PRAGMA table_info({table})")}


def _adopt_plan(ledger: Ledger, site: Site, folder: Path, result: int, now: datetime) -> int:
    """Where the copy fails, the plan in force still tells what was sold."""
    plan, owed = salvaged_plan(folder / PLAN_FILE, site), owed_reserves(ledger, site, now)
    sold = {hour_of(each.start): each.sold for each in (plan.intervals if plan else ()) if each.end > now}
    lacking = {hour: each.less(owed.get(hour, NO_RESERVES)) for hour, each in sold.items()}
    for hour, reserves in lacking.items():
        cells = {"result": result, "day": str(market_day(site.market, hour))}
        span = {"start_s": hour.timestamp(), "end_s": (hour + HOUR).timestamp()}
        for product in filter(reserves.of, Product):
            stage = BidStage.FRR if product in FRR_PRODUCTS else BidStage.LATE
            own = {"market": product, "quantity_mw": reserves.of(product), "stage": stage}
            insert(ledger, "awards", own | cells | span)
    return sum(map(any, lacking.values()))


def _last_read_s(ledger: Ledger, result: int) -> float:
    return float(
        ledger.execute("SELECT coalesce(max(read_s), 0) FROM results WHERE id <= ?", (result,)).fetchone()[0]
    )


def _read_prices_again(site: Site, folder: Path, now: datetime) -> None:
    paths = (folder / site.trading.inbox / READ_FOLDER).glob("*")
    for path in sorted(paths, key=lambda each: each.stat().st_mtime)[-_PRICE_FILES:]:
        with suppress(InputError):
            if not is_result(path, site):
                record_prices(site, folder, path)
            elif path.suffix.lower() == ".xml" and (read := read_result(path, site, now)).prices is not None:
                with open_ledger(folder) as ledger:
                    take_message(ledger, site, read, now)
