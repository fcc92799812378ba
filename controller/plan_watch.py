"""Follows the plan, the operator's instructions and the site file.

It does so from a thread of its own, so that a slow disk cannot delay a setpoint.
"""

import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from fcr_core.errors import H2fcrError
from fcr_core.plan import Plan
from fcr_core.runtime.clock import Clock
from fcr_core.runtime.site_file import SiteFile
from fcr_core.site import Site
from fcr_core.storage.files import version_of
from fcr_core.storage.instructions import INSTRUCTIONS_FILE, Instruction, read_instructions, standing
from fcr_core.storage.journal.notes import plan_note
from fcr_core.storage.journal.records import Note

_LOOK_EVERY_S = 0.25
_RESTART = "The site file has changed in keys that the controller reads only once. Restart h2fcr run."
_CONTROL_KEYS = {
    **dict.fromkeys(("electrolyzer", "plc", "meter", "standby_meter", "control", "journal"), True),
    "market": {"zone", "rules", "reduction_factor"},
    "hydrogen": {"storage_max_kg", "delivery_max_kg_per_h"},
}
_NOT_OF_CONTROL = {
    "electrolyzer": {"outages", "startup_cost_eur", "wear_eur_per_stack_hour"},
    "journal": {"plant_name"},
}


class LoadedPlan(NamedTuple):
    plan: Plan
    note: Note
    """Made here, as that of a long plan takes longer than a cycle."""


class InstructionWatch:
    """The outages and holds in force, from the data folder and the site file."""

    def __init__(self, folder: Path, site_file: SiteFile) -> None:
        self._folder, self._site_file = folder, site_file
        self._started_with = self._site = site_file.site
        self._taken: object = False
        self._given: list[Instruction] = []
        self.latest: Sequence[Instruction] = []
        self.problem: str | None = None
        self.site_problem: str | None = None
        self.look()

    def look(self) -> None:
        site, version = self._site_file.look(), version_of(self._folder / INSTRUCTIONS_FILE)
        if (site, version) != (self._site, self._taken):
            try:
                # A file that is gone, with its copy, has cancelled nothing.
                if (given := read_instructions(self._folder)) or version or not self._given:
                    self._given, self.problem = given, None
                else:
                    self.problem = (
                        f"{self._folder / INSTRUCTIONS_FILE} is gone. Declare its outages and holds again."
                    )
                self.latest = standing(site, self._given)
            except H2fcrError as error:
                self.problem, self.latest = str(error), self.latest or standing(self._started_with)
            self._site, self._taken = site, version
        is_changed = site is not self._started_with and _for_control(site) != _for_control(self._started_with)
        self.site_problem = self._site_file.problem or (_RESTART if is_changed else None)


def _for_control(site: Site) -> object:
    return site.model_dump(include=_CONTROL_KEYS, exclude=_NOT_OF_CONTROL)  # type: ignore[arg-type]


class PlanWatch:
    def __init__(
        self,
        path: Path,
        read: Callable[[Path], Plan],
        clock: Clock,
        salvage: Callable[[Path], Plan | None] | None = None,
        instructions: InstructionWatch | None = None,
    ) -> None:
        """Read the first plan at once, so that a malformed one is refused before the plant is commanded.

        With `salvage`, the file may be missing, and what that makes of a refused one is followed meanwhile.
        """
        self._path, self._read, self._clock, self.instructions = path, read, clock, instructions
        self._seen = self._taken = version_of(path)
        self.latest: LoadedPlan | None = None
        self.problem: str | None = None
        """Why the file is not the plan in force, while it is not."""
        self._closing = threading.Event()
        try:
            self.latest = self._noted(read(path))
        except H2fcrError as error:
            if salvage is None:
                raise
            if plan := salvage(path):
                self.latest = self._noted(plan)
            if plan or self._taken:
                self.problem = (
                    "The plan is refused, and "
                    f"{'the last one is followed within the limits' if plan else 'there is none'} until "
                    f"h2fcr trade or h2fcr replan has redone it: {error}"
                )

    def __enter__(self) -> Self:
        threading.Thread(target=self._keep_looking, name="plan", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()

    def look(self) -> None:
        """Read the file once it has changed and then stood still, as it may be copied in piece by piece."""
        if self.instructions:
            self.instructions.look()
        before, self._seen = self._seen, version_of(self._path)
        if self._seen != before or self._seen == self._taken:
            return
        try:
            latest = self._noted(self._read(self._path))
        except Exception as error:  # Whatever the file holds, the next one must still be picked up.
            reason = error if isinstance(error, H2fcrError) else f"{self._path}: {error!r}."
            self._taken, self.problem = (
                self._seen,
                f"The plan in force stays, as the new one is refused: {reason}",
            )
            return
        if version_of(self._path) == self._seen:
            self._taken, self.latest, self.problem = self._seen, latest, None

    def _noted(self, plan: Plan) -> LoadedPlan:
        return LoadedPlan(plan, plan_note(self._clock.utc_s(), plan, str(self._path.resolve())))

    def _keep_looking(self) -> None:
        while not self._closing.wait(_LOOK_EVERY_S):
            self.look()
