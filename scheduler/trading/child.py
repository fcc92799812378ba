"""A child process for solving and fetching, which can be ended whatever it is doing."""

import logging
import multiprocessing
import signal
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Protocol, TypeVar

from fcr_core.errors import H2fcrError, RunError

T = TypeVar("T")

_POLL_S = 0.2
_LEAVING_S = 5.0


class JobRunner(Protocol):
    def __call__(self, work: Callable[[], T], /) -> T: ...


def run_here(work: Callable[[], T]) -> T:
    return work()


class Child:
    """It is kept between jobs, since loading the solver takes longer than most solves."""

    def __init__(self, timeout_s: float, waiting: Callable[[], None]) -> None:
        """`waiting` is called several times a second during a job. If it raises, the job is ended."""
        self._timeout_s = timeout_s
        self._waiting = waiting
        self._running: tuple[BaseProcess, Connection] | None = None

    def run(self, work: Callable[[], T]) -> T:
        """`work` must be picklable: a `functools.partial` of a module's function."""
        try:
            outcome: T | H2fcrError = self._outcome(work)
        except (EOFError, ConnectionError):
            self._kill()
            raise RunError("the solving process died. Look for a lack of memory.") from None
        except BaseException:
            self._kill()
            raise
        if isinstance(outcome, H2fcrError):
            raise outcome
        return outcome

    def end(self) -> None:
        """Between jobs. It may leave by itself, since once killed, Python warns of the solver's lock."""
        if self._running:
            process, pipe = self._running
            pipe.close()
            process.join(_LEAVING_S)
        self._kill()

    def _kill(self) -> None:
        if self._running:
            process, pipe = self._running
            process.kill()
            process.join()
            pipe.close()
            self._running = None

    def _outcome(self, work: Callable[[], T]) -> T | H2fcrError:
        pipe = self._pipe()
        deadline_s = time.monotonic() + self._timeout_s
        pipe.send(work)
        while not pipe.poll(_POLL_S):
            if time.monotonic() > deadline_s:
                raise RunError(f"it was ended after {self._timeout_s:g} s. Raise trading.solve_timeout_s.")
            self._waiting()
        outcome: T | H2fcrError = pipe.recv()
        return outcome

    def _pipe(self) -> Connection:
        if self._running and not self._running[0].is_alive():
            self._kill()
        if self._running is None:
            # A forked child would share the lock on the data folder, and hold it after a kill -9.
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs,), name="solver", daemon=True)
            process.start()
            theirs.close()
            self._running = process, ours
        return self._running[1]


def _serve(pipe: Connection) -> None:
    # Ctrl-C reaches the whole process group, and it is for the parent to end the child.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.getLogger("pyomo").setLevel(logging.CRITICAL + 1)
    try:
        while True:
            pipe.send(_attempt(pipe.recv()))
    except (EOFError, ConnectionError):
        return


def _attempt(work: Callable[[], object]) -> object:
    try:
        return work()
    except H2fcrError as error:
        return error
    except Exception as error:
        return RunError(f"{type(error).__name__}: {error}")
