"""Following a plan file from a thread of its own, so that a slow disk cannot delay a setpoint."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

from fcr_core.errors import H2fcrError
from fcr_core.plan import Plan
from fcr_core.runtime.clock import Clock
from fcr_core.storage.journal.notes import plan_note
from fcr_core.storage.journal.records import Note

_LOOK_EVERY_S = 0.25


class LoadedPlan(NamedTuple):
    plan: Plan
    note: Note
    """Made here, as that of a long plan takes longer than a cycle."""


class PlanWatch:
    def __init__(
        self, path: Path, read: Callable[[Path], Plan], clock: Clock, may_be_missing: bool = False
    ) -> None:
        """Read the first plan at once, so that a malformed one is refused before the plant is commanded."""
        self._path, self._read, self._clock = path, read, clock
        self._seen = self._taken = self._version()
        self.latest = None if may_be_missing and self._taken is None else self._load()
        self.problem: str | None = None
        """Why the file is not the plan in force, while it is not."""
        self._closing = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._keep_looking, name="plan", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()

    def look(self) -> None:
        """Read the file once it has changed and then stood still, as it may be copied in piece by piece."""
        before, self._seen = self._seen, self._version()
        if self._seen != before or self._seen == self._taken:
            return
        try:
            latest = self._load()
        except Exception as error:  # Whatever the file holds, the next one must still be picked up.
            reason = error if isinstance(error, H2fcrError) else f"{self._path}: {error!r}."
            self._taken, self.problem = (
                self._seen,
                f"The plan in force stays, as the new one is refused: {reason}",
            )
            return
        if self._version() == self._seen:
            self._taken, self.latest, self.problem = self._seen, latest, None

    def _load(self) -> LoadedPlan:
        plan = self._read(self._path)
        return LoadedPlan(plan, plan_note(self._clock.utc_s(), plan, str(self._path)))

    def _keep_looking(self) -> None:
        while not self._closing.wait(_LOOK_EVERY_S):
            self.look()

    def _version(self) -> tuple[int, ...] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
