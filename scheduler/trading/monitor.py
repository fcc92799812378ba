"""Watches the sales, the services and the disk, and posts every alarm to the webhook.

It needs neither the controller nor a disk that can be written: what the store does not take waits in
memory, and is posted from there. `h2fcr trade` and `h2fcr web` both offer to run it, in a thread of its own.
A lock lets one do so, and the other takes over if that one dies.

It also keeps the energy bids up to date, since a withdrawal must not wait for a solve, nor die with trading.
"""

import logging
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from fcr_core.errors import BusyError, DamageError, H2fcrError, RunError
from fcr_core.products import FRR_PRODUCTS, NO_RESERVES, largest
from fcr_core.runtime.clock import Clock, WallClock
from fcr_core.site import Site
from fcr_core.storage.files import version_of
from fcr_core.storage.store import STORE_FILE, sole_use
from fcr_core.terms import terms_on
from fcr_core.times import DAY, HOUR, from_epoch, iso, local
from scheduler.bidding.position import hours_between
from scheduler.trading.alarms import Alarm, AlarmName, active_alarms, expire_alarms
from scheduler.trading.conditions import DECLARE_THE_END, read_conditions
from scheduler.trading.energy.backing import is_in_use
from scheduler.trading.energy.problems import ENERGY_ALARMS, energy_problems
from scheduler.trading.energy.sending import update_energy_bids
from scheduler.trading.exposure import (
    Exposure,
    Hours,
    exposures,
    hours_in_words,
    lasting_loss_of_control,
    only,
    sold_hours,
)
from scheduler.trading.ledger import insert, mark, marked_time_s, open_ledger, view_ledger
from scheduler.trading.safekeeping import folder_fault
from scheduler.trading.submissions import gates_between
from scheduler.trading.webhook import STORE_WAIT_S, Webhook

TRADING_STALE_S = 120.0

_WATCHED = (
    *(AlarmName.SOLD_AT_RISK, AlarmName.STORE_LOST, AlarmName.JOURNAL_LOST, AlarmName.DISK_LOW),
    *(AlarmName.DISK_FULL, AlarmName.PLANT_LIMITED, AlarmName.TRADING_SILENT, AlarmName.WEBHOOK_FAILED),
    *(*ENERGY_ALARMS, AlarmName.ENERGY_BIDS_FAILED, AlarmName.BIDDING_WITHOUT_CONTROL),
)
_STOP_TRADING = (AlarmName.STORE_LOST, AlarmName.JOURNAL_LOST, AlarmName.DISK_FULL)
_ROUND_S, _PROBE_S = 1.0, 5.0
_FULL_MB = 5
_BEFORE_BIDS = 2 * HOUR
"""How long before bids are made an alarm says that the plant is out of control."""
_LOCKED_S = 10.0
"""Another writer may hold the store for so long."""
_NEWS_MW, _NEWS_S = 0.095, 5.0
"""An alarm is raised anew when a lot more is at risk in some hour, and no more often than this."""
_NO_WITHDRAWALS = " Until then no energy bid is withdrawn, whatever becomes of the plant."
_UNWRITABLE = "Records, awards and plans are not being kept, so delivery cannot be proved."

log = logging.getLogger(__name__)

Problems = dict[tuple[str, str], str]
"""The text of each alarm that should be active, by its name and subject."""


def problems_now(folder: Path, site: Site, now: datetime) -> Problems:
    """It only reads, and bears a folder of which nothing can be read."""
    sold = sold_hours(folder, site, now)
    return _problems(folder, site, now, sold, _risks(folder, site, now, sold), None)


def _risks(folder: Path, site: Site, now: datetime, sold: Hours) -> dict[str, Exposure]:
    """By the subject of their alarms. With a later end, one is news again."""
    return {
        each.cause if each.is_open_ended else f"{each.cause} until {iso(max(each.short) + HOUR)}": each
        for each in exposures(folder, site, now, sold)
        if not each.is_alarmed
    }


def _problems(
    folder: Path, site: Site, now: datetime, sold: Hours, risks: dict[str, Exposure], unwritable: str | None
) -> Problems:
    problems: Problems = {}
    at_stake = f" At stake: {hours_in_words(sold, site)}." if sold else ""
    for subject, each in risks.items():
        problems[AlarmName.SOLD_AT_RISK, subject] = (
            f"{each.words}. At risk: {hours_in_words(each.short, site)}. "
            "Tell the TSO: h2fcr status --notice has the text."
        )
    with suppress(H2fcrError):
        if fault := folder_fault(folder):
            problems[fault.name, ""] = fault.text + at_stake
            if fault.name is AlarmName.STORE_LOST and (site.market.sells_frr or only(sold, FRR_PRODUCTS)):
                problems[fault.name, ""] += _NO_WITHDRAWALS
    with suppress(H2fcrError):
        problems |= energy_problems(folder, site, now)
    with suppress(OSError):
        free_mb = shutil.disk_usage(folder).free / 1e6
        if free_mb < _FULL_MB or unwritable:
            cause = unwritable or f"The disk of {folder} is full. Make room."
            problems[AlarmName.DISK_FULL, ""] = f"{cause} {_UNWRITABLE}{at_stake}"
        elif free_mb < site.journal.low_disk_mb:
            problems[AlarmName.DISK_LOW, ""] = (
                f"The disk of {folder} has only {free_mb:,.0f} MB free. Make room."
            )
    with suppress(H2fcrError), view_ledger(folder) as ledger:
        last_run_s = marked_time_s(ledger, "last_run_s")
        # With those faults, trading is alive and cannot show it.
        is_excused = any((name, "") in problems for name in _STOP_TRADING)
        if not is_excused and last_run_s is not None and abs(now.timestamp() - last_run_s) > TRADING_STALE_S:
            problems[AlarmName.TRADING_SILENT, ""] = (
                f"Trading has been silent since {local(last_run_s, site.timezone)}, so no bids or plans "
                "are being made. See that h2fcr trade is running."
            )
        if last_run_s is not None and (limit := read_conditions(folder, site, now).limit):
            auction, gate = gates_between(site, now, now + 2 * DAY)[0]
            problems[AlarmName.PLANT_LIMITED, str(auction)] = (
                f"{limit.describe()}, so the bids for the {auction.label}, which closes at "
                f"{local(gate.closes.timestamp(), site.timezone)}, keep to that. {DECLARE_THE_END}"
            )
        if last_run_s is not None:
            problems |= _bidding_without_control(folder, site, now)
    return problems


def _bidding_without_control(folder: Path, site: Site, now: datetime) -> Problems:
    """The plant itself is sound and goes on drawing power, so the bids stay, and the operator decides."""
    lead = timedelta(minutes=site.trading.bid_lead_minutes) + _BEFORE_BIDS
    gates = gates_between(site, now, now + lead) if site.market.products else []
    if not gates or not (cause := lasting_loss_of_control(folder, site, now)):
        return {}
    conditions, problems = read_conditions(folder, site, now), Problems()
    for auction, gate in gates:
        day = terms_on(site.market, auction.day)
        hours = set(hours_between(day.start, day.end)).difference(conditions.paused_hours(day.start))
        if any(conditions.highest_for_reserves_mw(site, hour) for hour in hours):
            problems[AlarmName.BIDDING_WITHOUT_CONTROL, str(auction)] = (
                f"{cause}, but the bids for the {auction.label} count on its reserves. Unless control will "
                f"be back by that day, run h2fcr pause --start {iso(day.start)} --end {iso(day.end)} before "
                f"the gate closes at {local(gate.closes.timestamp(), site.timezone)}."
            )
    return problems


def up_to_date(stored: list[Alarm], problems: Problems, now_s: float) -> list[Alarm]:
    """The stored alarms as they should be now, for a reader who cannot count on a monitor's running."""
    alarms, new = [], dict(problems)
    for each in stored:
        if each.source == "trading" and each.cleared_s is None and each.name in _WATCHED:
            if text := new.pop((each.name, each.subject), None):
                each = replace(each, text=text)
            elif each.name not in (AlarmName.WEBHOOK_FAILED, AlarmName.ENERGY_BIDS_FAILED):
                each = replace(each, cleared_s=now_s)
        alarms.append(each)
    return alarms + [Alarm(*key, text, now_s) for key, text in new.items()]


class AlarmMonitor:
    def __init__(self, folder: Path, clock: Clock) -> None:
        self._folder, self._clock, self._webhook = folder, clock, Webhook(folder, clock)
        self._active: dict[tuple[str, str], Alarm] = {}
        self._unstored: dict[str, Alarm] = {}
        self._unwritable: str | None = None
        self._told: dict[str, Hours] = {}
        """By subject, the most that was at risk when its alarm was raised."""
        self._locked_since_s: float | None = None
        self._probed_s = -_PROBE_S
        with suppress(H2fcrError), view_ledger(folder) as ledger:
            own = (each for each in active_alarms(ledger) if each.name in _WATCHED)
            self._active = {(each.name, each.subject): each for each in own}

    def do_round(self, site: Site) -> None:
        now_s = self._clock.utc_s()
        failure = self._update_energy_bids(site, now := from_epoch(now_s))
        sold = sold_hours(self._folder, site, now)
        risks = _risks(self._folder, site, now, sold)
        problems = _problems(self._folder, site, now, sold, risks, self._unwritable) | failure
        self._end_outgrown(risks, problems, now_s)
        self._follow(problems | self._webhook_problem(), now_s)
        self._store(now_s)
        self._webhook.post(site, list(self._unstored.values()))
        self._follow(problems | self._webhook_problem(), now_s)
        self._store(now_s)

    def _update_energy_bids(self, site: Site, now: datetime) -> Problems:
        """Only where `h2fcr trade` has run, so that something collects the outbox."""
        try:
            with view_ledger(self._folder) as ledger:
                if marked_time_s(ledger, "last_run_s") is None or not is_in_use(ledger, now):
                    return {}
            sent = update_energy_bids(site, self._folder, now, wait_s=STORE_WAIT_S)
        except (BusyError, DamageError):
            # Both have alarms of their own.
            return {}
        except Exception as error:  # The alarms must go on.
            cause = str(error) if isinstance(error, H2fcrError) else f"{type(error).__name__}: {error}"
            return {
                (AlarmName.ENERGY_BIDS_FAILED, ""): f"Energy bids cannot be written or withdrawn: {cause}"
            }
        for path in sent.files:
            log.info("Wrote %s: send it now.", path)
        for note in sent.notes if sent.files else ():
            log.warning("%s", note)
        return {}

    def _end_outgrown(self, risks: dict[str, Exposure], problems: Problems, now_s: float) -> None:
        """End each alarm that has told of less than is now at risk, so that it is raised and posted anew."""
        before, self._told = self._told, {}
        for subject, risk in risks.items():
            key, told = (AlarmName.SOLD_AT_RISK, subject), before.get(subject)
            if not (alarm := self._active.get(key)):
                self._told[subject] = risk.short
            elif told is None:
                # It was raised by an earlier monitor, and only its text says what it told of.
                self._told[subject] = risk.short
                if alarm.text != problems[key]:
                    self._clear(key, now_s)
            elif abs(now_s - alarm.raised_s) >= _NEWS_S and any(
                max(each.less(told.get(hour, NO_RESERVES))) > _NEWS_MW for hour, each in risk.short.items()
            ):
                self._told[subject] = {
                    hour: largest([each, told.get(hour, NO_RESERVES)]) for hour, each in risk.short.items()
                }
                self._clear(key, now_s)
            else:
                self._told[subject] = told

    def _clear(self, key: tuple[str, str], now_s: float) -> None:
        cleared = replace(self._active.pop(key), cleared_s=now_s)
        self._unstored[cleared.key] = cleared
        log.info("Cleared: %s", cleared.text)

    def _webhook_problem(self) -> Problems:
        return {(AlarmName.WEBHOOK_FAILED, ""): self._webhook.problem} if self._webhook.problem else {}

    def _follow(self, problems: Problems, now_s: float) -> None:
        for key in self._active.keys() - problems.keys():
            self._clear(key, now_s)
        for key, text in problems.items():
            if not (old := self._active.get(key)):
                log.warning("Alarm: %s", text)
            if not old or old.text != text:
                alarm = self._active[key] = replace(old, text=text) if old else Alarm(*key, text, now_s)
                self._unstored[alarm.key] = alarm

    def _store(self, now_s: float) -> None:
        """Also now and then with nothing new, to learn whether the store can be written, and is the same."""
        is_due = (
            self._clock.monotonic_s() - self._probed_s >= _PROBE_S and (self._folder / STORE_FILE).exists()
        )
        if not (self._unstored or is_due):
            return
        self._probed_s = self._clock.monotonic_s()
        try:
            with open_ledger(self._folder, STORE_WAIT_S) as ledger:
                expire_alarms(ledger, now_s)
                mark(ledger, "monitored_s", now_s)
                for each in (*self._unstored.values(), *self._active.values()):
                    cells = {"name": each.name, "subject": each.subject, "raised_s": each.raised_s}
                    query = "SELECT max(id) FROM alarms WHERE name = ? AND subject = ? AND raised_s = ?"
                    (number,) = ledger.execute(query, [*cells.values()]).fetchone()
                    insert(
                        ledger,
                        "alarms",
                        cells | {"id": number, "text": each.text, "cleared_s": each.cleared_s},
                    )
                # A restored store has alarms that have cleared since.
                for each in active_alarms(ledger):
                    if each.name in _WATCHED and each.key not in {one.key for one in self._active.values()}:
                        query = (
                            "UPDATE alarms SET cleared_s = ? WHERE name = ? AND subject = ? AND raised_s = ?"
                        )
                        ledger.execute(query, (now_s, each.name, each.subject, each.raised_s))
            self._unstored, self._unwritable, self._locked_since_s = {}, None, None
        except BusyError as error:
            self._locked_since_s = self._locked_since_s or self._probed_s
            if self._probed_s - self._locked_since_s >= _LOCKED_S:
                self._unwritable = f"The store cannot be written: {error} Close the program that holds it."
        except DamageError:
            self._unwritable = None
        except H2fcrError as error:
            self._unwritable = f"The store cannot be written: {error} Make room on its disk."


@contextmanager
def monitoring(folder: Path, site: Callable[[], Site]) -> Iterator[None]:
    """Run the monitor for as long as the block lasts, whenever no other process does."""
    stop = threading.Event()

    def serve() -> None:
        while not stop.is_set():
            with suppress(RunError):
                if folder.is_dir():
                    with sole_use(folder, "monitor"):
                        _keep_monitoring(folder, site, stop)
            stop.wait(_ROUND_S)

    thread = threading.Thread(target=serve, name="monitor", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(10)


def _keep_monitoring(folder: Path, site: Callable[[], Site], stop: threading.Event) -> None:
    """Until the lock's file is gone: another process can then take a new one, and the two would quarrel."""
    monitor, path = AlarmMonitor(folder, WallClock()), folder / "monitor.lock"
    locked = (version_of(path) or ())[:1]
    while not stop.is_set() and (version_of(path) or ())[:1] == locked:
        try:
            monitor.do_round(site())
        except Exception:  # Whatever one round meets, the next must still come.
            log.exception("The alarms could not be checked.")
        stop.wait(_ROUND_S)
