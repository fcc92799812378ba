"""The operator's outages, holds and pauses, and what they leave of a sale.

They are kept in a small file of their own, so that the controller heeds them whatever becomes of the store.
A copy stands in for that file if it is lost or damaged.
None is ever deleted: the file is also the record of who gave each, and when.

A plant may have to be stopped just when the disk is full. So each of the two has a spare file of blanks,
whose blocks are written over where a new file finds no room.
"""

import getpass
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from enum import StrEnum
from pathlib import Path

from pydantic import AwareDatetime, NonNegativeFloat, TypeAdapter, ValidationError

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.settings import Section
from fcr_core.products import BY_RANK, Product, Reserves
from fcr_core.site import Site
from fcr_core.storage.files import read_text, write_bytes
from fcr_core.storage.store import sole_use
from fcr_core.times import local_span

INSTRUCTIONS_FILE, INSTRUCTIONS_COPY = "instructions.json", "instructions.copy.json"

_LOCK_WAIT_S = 10
_SPARE_BYTES = 64 * 1024
"""Room for some two hundred more instructions."""
_ROUNDING_MW = 1e-3


class Kind(StrEnum):
    """The values are stored, so they never change."""

    OUTAGE = "outage"
    HOLD = "hold"
    PAUSE = "pause"


class Instruction(Section):
    kind: Kind
    start: AwareDatetime
    end: AwareDatetime
    mw: NonNegativeFloat = 0.0
    """An outage's highest load, or a hold's load."""
    number: int | None = None
    """None for an outage that stands in the site file."""
    user: str = ""
    given: AwareDatetime | None = None
    cancelled_by: str = ""
    cancelled: AwareDatetime | None = None

    def covers(self, time_s: float) -> bool:
        return self.start.timestamp() <= time_s < self.end.timestamp()

    def stops(self, site: Site) -> bool:
        """Whether it leaves too little both for one stack to run and for the plant's standby."""
        plant = site.electrolyzer
        return self.kind is not Kind.PAUSE and (
            not self.mw or self.mw < min(plant.standby_mw, plant.lowest_mw)
        )

    def describe(self, site: Site) -> str:
        what = {
            Kind.OUTAGE: f"Derating to {self.mw:g} MW" if self.mw else "Outage",
            Kind.HOLD: f"Hold at {self.mw:g} MW" if self.mw else "Hold with the plant stopped",
            Kind.PAUSE: "No reserve bids",
        }[self.kind]
        return f"{what}, {local_span(self.start, self.end, site.timezone)}"


_FILE = TypeAdapter(list[Instruction])


def read_instructions(folder: Path) -> list[Instruction]:
    """All that were ever given, cancelled ones too."""
    # Path.exists raises where a folder may not be searched.
    paths = list(filter(os.path.exists, (folder / INSTRUCTIONS_FILE, folder / INSTRUCTIONS_COPY)))
    for path in paths:
        with suppress(ValidationError, InputError):
            return _FILE.validate_json(read_text(path))
    if paths:
        raise InputError(
            f"{paths[0]} is damaged or cannot be read, so outages, holds and pauses may be lost. "
            "Run h2fcr recover, and declare them again."
        )
    return []


@contextmanager
def changing_instructions(folder: Path) -> Iterator[list[Instruction]]:
    """The list, which is written back when the block ends without an error."""
    with sole_use(folder, "instructions", _LOCK_WAIT_S):
        instructions = read_instructions(folder)
        yield instructions
        for name in (INSTRUCTIONS_COPY, INSTRUCTIONS_FILE):
            _write(folder / name, _FILE.dump_json(instructions, indent=1) + b"\n")


def keep_room_for_instructions(folder: Path) -> None:
    """Make the spare files, if the disk has room for them now."""
    paths = [path for name in (INSTRUCTIONS_COPY, INSTRUCTIONS_FILE) if _lacks_spare(path := folder / name)]
    if paths:
        with suppress(RunError), sole_use(folder, "instructions"):
            for path in paths:
                _make_spare(path)


def _spare(path: Path) -> Path:
    return path.with_name(f".{path.name}.spare")


def _size(path: Path) -> int:
    with suppress(OSError):
        return path.stat().st_size
    return 0


def _lacks_spare(path: Path) -> bool:
    return _size(_spare(path)) < _size(path) + _SPARE_BYTES // 2


def _make_spare(path: Path) -> None:
    if _lacks_spare(path):
        write_bytes(_spare(path), b" " * (_size(path) + _SPARE_BYTES))


def _write(path: Path, content: bytes) -> None:
    """Once the spare has taken the file's place, that is written over itself, while the other stands in."""
    try:
        # Until there is a new spare, a file that was one must keep its blocks.
        _make_spare(path)
        write_bytes(path, content)
    except RunError:
        for roomy in (each for each in (_spare(path), path) if _size(each) >= len(content)):
            with suppress(OSError):
                with roomy.open("r+b") as stream:
                    stream.write(content.ljust(_size(roomy)))
                    stream.flush()
                    os.fsync(stream.fileno())
                roomy.replace(path)
                return
        write_bytes(path, content)


def add(given: list[Instruction], new: Instruction) -> Instruction:
    """Append it under the next number."""
    given.append(new.model_copy(update={"number": max((each.number or 0 for each in given), default=0) + 1}))
    return given[-1]


def cancel(
    given: list[Instruction], chosen: Instruction, start: datetime, end: datetime, now: datetime
) -> list[Instruction]:
    """Cancel the part of one that lies in a span. What is left goes on under new numbers, and is returned."""
    given[given.index(chosen)] = chosen.model_copy(update={"cancelled": now, "cancelled_by": current_user()})
    parts = ((chosen.start, min(start, chosen.end)), (max(end, chosen.start), chosen.end))
    return [
        add(given, chosen.model_copy(update={"start": begins, "end": ends}))
        for begins, ends in parts
        if ends > max(begins, now)
    ]


def standing(site: Site, given: Iterable[Instruction] = ()) -> list[Instruction]:
    """The site file's outages, and then the instructions that were not cancelled, in the order given."""
    spans = ((each.span(site.timezone), each.max_mw) for each in site.electrolyzer.outages)
    planned = [Instruction(kind=Kind.OUTAGE, start=start, end=end, mw=mw) for (start, end), mw in spans]
    return planned + [each for each in given if each.cancelled is None]


def current_user() -> str:
    """Under sudo, the person and not the service's account."""
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def fitted_to_range(driven: Reserves, range_mw: float) -> Reserves:
    """What can be delivered in so wide a load range, served by rank, if the baseline is free to move."""
    held_mw: dict[str, float] = {}
    for product in BY_RANK:
        width, wanted_mw = product.row.share_up + product.row.share_down, driven.of(product)
        held_mw[product] = (
            wanted_mw if width * wanted_mw <= range_mw + _ROUNDING_MW else max(range_mw, 0) / width
        )
        range_mw -= width * held_mw[product]
    return Reserves(**held_mw)


def deliverable(sold: Reserves, site: Site, max_mw: float) -> Reserves:
    """What is left of a sale if the plant may draw no more than `max_mw`, on as few stacks as give that."""
    plant = site.electrolyzer
    if max_mw >= plant.max_mw:
        return sold
    ranges_mw = (plant.load_range_mw(on, 0) for on in range(1, plant.stacks + 1))
    held = fitted_to_range(site.market.driven(sold), max(min(high, max_mw) - low for low, high in ranges_mw))
    return Reserves(*(held.of(each) * site.market.reduction_factor.of(each) for each in Product))


def highest_for_reserves_mw(
    site: Site, instructions: Sequence[Instruction], start_s: float, end_s: float
) -> float:
    """The load that these leave for reserves throughout a span. A hold leaves none, nor does a warm-up."""
    highest_mw = math.inf
    for each in (each for each in instructions if each.kind is not Kind.PAUSE):
        until_s = each.end.timestamp() + 60 * site.electrolyzer.cold_start_minutes * each.stops(site)
        if each.start.timestamp() < end_s and until_s > start_s:
            highest_mw = min(highest_mw, 0.0 if each.kind is Kind.HOLD else each.mw)
    return highest_mw
