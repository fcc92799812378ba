"""Plans a sweep's cases on an executor. Each finished case is saved, so that an interrupted sweep resumes."""

import hashlib
import json
import logging
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, as_completed
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd

import scheduler
from fcr_core.errors import H2fcrError
from fcr_core.inputs.settings import SHIPPED
from fcr_core.runtime.progress import Progress, no_progress
from fcr_core.site import Site
from fcr_core.storage.files import write_text
from scheduler.sweep.cases import Case, Totals, plan_totals

Work = tuple[Site, pd.DataFrame, float | None]

log = logging.getLogger(__name__)


def fingerprint(site: Site, prices: pd.DataFrame) -> str:
    """A key that is equal only for cases with the same plan. The investment has no part in planning."""
    digest = hashlib.sha256(_planner())
    digest.update(site.model_dump_json(exclude={"investment"}).encode())
    digest.update(pd.util.hash_pandas_object(prices).to_numpy().tobytes())
    return digest.hexdigest()


@cache
def _planner() -> bytes:
    """A digest of the planner's code and data, so that totals saved before an upgrade are not reused."""
    files = [*Path(scheduler.__file__).parent.rglob("*.py"), *SHIPPED.rglob("*.toml")]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).digest()


def _save(folder: Path, name: str, totals: Totals) -> None:
    write_text(folder / f"{name}.json", json.dumps(totals._asdict()))


def _load(folder: Path, name: str) -> Totals | None:
    """None for what is absent or damaged: it is then planned again."""
    try:
        return Totals(**json.loads((folder / f"{name}.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def run_sweep(
    cases: list[Case],
    prices_of: Callable[[Site], pd.DataFrame],
    executor: Executor,
    saved_folder: Path,
    time_limit_s: float | None = None,
    progress: Progress = no_progress,
) -> list[Case]:
    """The cases, each with its totals or its error. Proven totals are saved as they come, and used again."""
    names: dict[int, str] = {}
    work: dict[str, Work] = {}
    for index, case in enumerate(cases):
        if case.site:
            prices = prices_of(case.site)
            names[index] = fingerprint(case.site, prices)
            work[names[index]] = (case.site, prices, time_limit_s)
    results: dict[str, Totals | str] = {
        name: totals for name in work if (totals := _load(saved_folder, name))
    }
    if results:
        log.info("Resuming: %d of %d plans are already in %s.", len(results), len(work), saved_folder)
    progress(len(results), len(work))
    for name, result in _plan({name: work[name] for name in work if name not in results}, executor):
        results[name] = result
        if isinstance(result, Totals) and result.optimal:
            _save(saved_folder, name, result)
        progress(len(results), len(work))
    return [
        _with(case, results[names[index]]) if index in names else case for index, case in enumerate(cases)
    ]


def _with(case: Case, result: Totals | str) -> Case:
    return replace(case, error=result) if isinstance(result, str) else replace(case, totals=result)


def _plan(work: Mapping[str, Work], executor: Executor) -> Iterator[tuple[str, Totals | str]]:
    """Each plan's totals, or what went wrong, as they finish."""
    futures = {executor.submit(plan_totals, *arguments): name for name, arguments in work.items()}
    lost = []
    for future in as_completed(futures):
        try:
            yield futures[future], future.result()
        except BrokenExecutor:
            lost.append(futures[future])
        except Exception as error:
            yield futures[future], str(error) if isinstance(error, H2fcrError) else repr(error)
    if len(work) == 1 and lost:
        yield lost[0], "its process was killed, perhaps for want of memory."
        return
    # A killed process takes all of a pool's waiting work with it. Alone, a case can only lose itself.
    for name in lost:
        yield from _plan({name: work[name]}, executor)
