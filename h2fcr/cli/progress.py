"""A progress bar on standard error."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from fcr_core.runtime.progress import Progress

_LOG_EVERY_S = 10

log = logging.getLogger(__name__)


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar on a terminal. Into a file or a pipe, a line now and then."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield _log_lines(label)
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _log_lines(label: str) -> Progress:
    logged_s = time.monotonic()

    def report(done: float, total: float) -> None:
        nonlocal logged_s
        if total and time.monotonic() - logged_s >= _LOG_EVERY_S:
            logged_s = time.monotonic()
            log.info("%s: %.0f %%", label, 100 * done / total)

    return report
