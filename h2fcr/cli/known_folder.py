"""Tells a data folder that is emptied or not mounted from a new one, by a mark that is kept outside it."""

import logging
from pathlib import Path

from fcr_core.errors import InputError, RunError
from fcr_core.storage.files import version_of, write_text
from fcr_core.storage.store import PLAN_FILE

_MARK = "in-use"

log = logging.getLogger(__name__)


def refuse_emptied(data: Path, memory: Path | None) -> None:
    """A first start marks both folders. Later, a data folder with neither its mark nor a plan is refused."""
    if memory is None:
        return
    if memory.resolve().is_relative_to(data.resolve()):
        raise InputError(f"--remember {memory} would be lost with {data}. Name a folder outside it.")
    if version_of(memory / _MARK) and not any(version_of(data / each) for each in (_MARK, PLAN_FILE)):
        from scheduler.trading.safekeeping import note_loss

        note_loss(data, 1)
        raise RunError(
            f"{data} has been in use, and is now empty or not mounted. Hours may be sold, so nothing is "
            "planned or written to the PLC. Mount or restore it. If it is lost, run h2fcr recover, and then "
            "record the awards again or run h2fcr replan."
        )
    try:
        # The data folder's comes first, since the other services start at the same time.
        for path in (data / _MARK, memory / _MARK):
            if not version_of(path):
                write_text(path, f"The services of h2fcr have used {data.resolve()}.\n")
    except RunError as error:
        log.warning("An emptied data folder may pass for a new one, since %s", error)
