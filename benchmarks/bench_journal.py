"""What the journal costs a 20 ms loop while a whole day is sealed, and what `kill -9` loses."""

import random
import tempfile
import time
from collections.abc import Callable, Iterator
from multiprocessing import get_context
from multiprocessing.synchronize import Event
from pathlib import Path

from benchmarks.figure import Figure
from fcr_core.products import Reserves
from fcr_core.storage.journal.index import latest_record, reading, sealed_days, writing
from fcr_core.storage.journal.records import Record
from fcr_core.storage.journal.writer import JournalWriter
from fcr_core.storage.store import Origin, claim_folder
from fcr_core.times import DAY_S

_CYCLE_S = 0.02
_LOOP_S = 20.0
_KILLS = 8
_RECORD = Record(
    0, 50.01, 5.8, 5.8, 5.8, 1.6, 10.0, Reserves(4.2), Reserves(4.2), Reserves(0.42), 100.0, 7.0, 3, 0
)


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        yield _while_sealing(Path(scratch) / "sealing")
        lost_s = max(_lost_to_kill_s(Path(scratch) / "kills", seed) for seed in range(_KILLS))
    yield Figure(f"The most lost in {_KILLS} kills", f"{lost_s:.2f} s", "", "", "≤ 1 s", lost_s <= 1)


def _while_sealing(folder: Path) -> Figure:
    bare = _missed_share(lambda _: None)
    claim_folder(folder, Origin.SIMULATED)
    yesterday_s = (time.time() // DAY_S - 1) * DAY_S
    with writing(folder) as index:
        rows = ((yesterday_s + tenth / 10, *_RECORD.cells()[1:]) for tenth in range(10 * DAY_S))
        index.executemany(f"INSERT INTO records VALUES (NULL{', ?' * len(_RECORD.cells())})", rows)
    with JournalWriter(folder, Origin.SIMULATED) as journal:
        shares = [_missed_share(journal.record)]
        while not _is_sealed(folder) and not journal.problem:
            shares.append(_missed_share(journal.record))
        if journal.problem:
            raise RuntimeError(journal.problem)
    missed = sum(shares) / len(shares)
    work = "20 ms cycles missed while a day is sealed"
    return Figure(
        work,
        f"{100 * missed:.1f} %",
        f"{100 * bare:.1f} % with no journal",
        "",
        "no more",
        missed <= bare + 0.001,
    )


def _is_sealed(folder: Path) -> bool:
    with reading(folder) as index:
        return bool(sealed_days(index))


def _missed_share(keep: Callable[[Record], None], seconds: float = _LOOP_S) -> float:
    cycles, missed, due_s = round(seconds / _CYCLE_S), 0, time.monotonic()
    for _ in range(cycles):
        time.sleep(max(0.0, due_s - time.monotonic()))
        keep(_RECORD._replace(time_s=time.time()))
        missed += time.monotonic() > due_s + _CYCLE_S
        due_s = max(due_s + _CYCLE_S, time.monotonic())
    return missed / cycles


def _lost_to_kill_s(folder: Path, seed: int) -> float:
    context = get_context("spawn")
    started = context.Event()
    process = context.Process(target=_write_until_killed, args=(folder, started))
    process.start()
    started.wait()
    time.sleep(random.Random(seed).uniform(1.5, 2.5))
    killed_s = time.time()
    process.kill()
    process.join()
    latest = latest_record(folder)
    return killed_s - (latest.time_s if latest else 0)


def _write_until_killed(folder: Path, started: Event) -> None:
    with JournalWriter(folder, Origin.SIMULATED) as journal:
        started.set()
        _missed_share(journal.record, 60)
