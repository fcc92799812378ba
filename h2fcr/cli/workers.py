"""Where long work runs: a process pool on this computer, or a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import ParamSpec, TypeVar

from fcr_core.errors import InputError, RunError
from h2fcr.cli.output import start_logging

_CONNECT_S = 10

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

log = logging.getLogger(__name__)


def open_executor(workers: int | None, cluster: str | None) -> AbstractContextManager[Executor]:
    """No process starts until work is submitted. An error or Ctrl-C drops unfinished work at once."""
    return _cluster(cluster) if cluster else _pool(workers or _usable_cores())


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _RenewingPool(Executor):
    """A process pool that takes new work after one of its processes was killed."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool = self._new_pool()

    def _new_pool(self) -> ProcessPoolExecutor:
        # A forked child would inherit the locks of HiGHS's and Arrow's threads.
        return ProcessPoolExecutor(self._workers, multiprocessing.get_context("spawn"), _follow_parent)

    def submit(
        self, work: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        try:
            return self._pool.submit(work, *args, **kwargs)
        except BrokenExecutor:
            self._pool = self._new_pool()
            return self._pool.submit(work, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._pool.shutdown(wait, cancel_futures=cancel_futures)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    start_logging()

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    pool, others = _RenewingPool(workers), set(multiprocessing.active_children())
    try:
        yield pool
        pool.shutdown(cancel_futures=True)
    except BrokenExecutor:
        raise RunError(
            "a worker process was killed, perhaps for want of memory. Try fewer --workers."
        ) from None
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        pool.shutdown()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--cluster needs Dask. Install h2fcr with its extra, as h2fcr[cluster].") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (ValueError, ImportError) as error:
        raise InputError(f"--cluster {address}: {error}. Write tcp://HOST:PORT.") from None
    except OSError:
        raise RunError(f"no Dask scheduler answered at {address} within {_CONNECT_S} s.") from None
    with client:
        if not client.nthreads():
            log.warning("The cluster at %s has no workers yet. Waiting for one.", address)
        try:
            yield client.get_executor(pure=False)
        except KilledWorker:
            raise RunError(f"the same work killed several workers of {address}: see their logs.") from None
