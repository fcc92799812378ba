"""Fingrid's monthly archives of the frequency at 10 Hz."""

import logging
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import product
from pathlib import Path

from fcr_core.errors import RunError
from fcr_core.inputs.fetch.service import DataService, NotFoundError
from fcr_core.inputs.fetch.span import check_span
from fcr_core.inputs.frequency.archives import is_whole_archive
from fcr_core.inputs.limits import FREQUENCY_BYTES
from fcr_core.runtime.progress import Progress, no_progress
from fcr_core.site import Site
from fcr_core.storage.files import opened, replacing
from fcr_core.times import FINLAND

log = logging.getLogger(__name__)

_SUFFIXES = (".7z", ".zip")
_FINNISH_LEAD = timedelta(hours=3)
"""A month in Central European time or UTC ends up to this far into the next Finnish one."""


def fetch_frequency(
    site: Site, start: datetime, end: datetime, folder: Path, progress: Progress = no_progress
) -> list[Path]:
    """The archive of each month that the span touches. Those already in `folder` are not asked for again."""
    check_span(start, end)
    months = list(_months(start, end))

    def report(months_done: int, done_bytes: float, size_bytes: float) -> None:
        progress(months_done + (done_bytes / size_bytes if size_bytes else 0), len(months))

    needed = months[:1] + list(_months(start, end - _FINNISH_LEAD))
    paths = []
    with DataService(site.sources.fingrid_url, site.sources.timeout_s) as service:
        for done, month in enumerate(months):
            if path := _cached(folder, month) or _download(service, month, folder, partial(report, done)):
                paths.append(path)
            elif month in needed:
                raise RunError(
                    f"Fingrid has no frequency archive for {month}. A month is published after it has ended: "
                    "choose an earlier --end."
                )
            else:
                log.warning(
                    "Fingrid has no archive for %s yet, so the samples end at Finnish midnight.", month
                )
    return paths


def _months(start: datetime, end: datetime) -> Iterator[str]:
    first, last = start.astimezone(FINLAND), (end - timedelta(microseconds=1)).astimezone(FINLAND)
    for count in range(first.year * 12 + first.month - 1, last.year * 12 + last.month):
        yield f"{count // 12}-{count % 12 + 1:02}"


def _cached(folder: Path, month: str) -> Path | None:
    for path in (folder / f"frequency_{month}{suffix}" for suffix in _SUFFIXES):
        if path.is_file():
            with opened(path, FREQUENCY_BYTES) as stream:
                if is_whole_archive(stream):
                    return path
    return None


def _download(service: DataService, month: str, folder: Path, progress: Progress) -> Path | None:
    # Older months have no folder for their year, or are zip files.
    for suffix, year in product(_SUFFIXES, (f"{month[:4]}/", "")):
        address, path = f"/files/339/{year}{month}{suffix}", folder / f"frequency_{month}{suffix}"
        # The download goes to a file without a name, so not even a kill leaves part of it behind.
        with suppress(NotFoundError), replacing(path) as draft, tempfile.TemporaryFile(dir=folder) as content:
            service.download(address, content, FREQUENCY_BYTES, progress)
            if not is_whole_archive(content):
                raise service.failure(address, "what it sent is not a whole archive")
            content.seek(0)
            with draft.open("wb") as copy:
                shutil.copyfileobj(content, copy)
            return path
    return None
