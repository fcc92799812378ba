"""Tells whether a value is plausible for its point, and if not, which usual slip in a map explains it."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

from controller.check.survey import Survey, value_of
from controller.links.driver import Driver
from controller.links.link import LinkError
from fcr_core.fieldbus.device_map import BIT_TABLES, FLAGS
from fcr_core.fieldbus.registers import WORDS, ByteOrder, DataType, RegisterCodec
from fcr_core.fieldbus.wiring import Tag
from fcr_core.points import split_point
from fcr_core.site import Site

# Bytes in the wrong order make a float that is mostly either huge or next to nothing.
_NEXT_TO_NOTHING = 1e-12


def is_plausible(name: str, value: float | None, site: Site) -> bool:
    if value is None or 0 < abs(value) < _NEXT_TO_NOTHING:
        return False
    lowest, highest = _range(split_point(name)[1], site)
    return lowest <= value <= highest


def _range(name: str, site: Site) -> tuple[float, float]:
    plant, hydrogen = site.electrolyzer, site.hydrogen
    if name.endswith("_hz"):
        return 47.0, 53.0
    if name.endswith("_mw"):
        return -0.02 * plant.max_mw, 1.5 * plant.max_mw
    if name.endswith("_kg_per_h"):
        most = max(plant.curve[-1][1], hydrogen.delivery_max_kg_per_h)
        return -0.02 * most, 2 * most
    return {
        **dict.fromkeys(FLAGS, (0.0, 1.0)),
        "storage_kg": (-0.02 * hydrogen.storage_max_kg, 2 * hydrogen.storage_max_kg + 1),
        "delivered_kg": (0.0, 2.0**32),
    }.get(name, (-math.inf, math.inf))


# An index into these has one bit for swapped words and one for swapped bytes.
_ORDERS: tuple[ByteOrder, ...] = ("ABCD", "CDAB", "BADC", "DCBA")
_SWAPS = ("", "the words swapped", "the bytes swapped", "words and bytes swapped")
_UNSIGNED: dict[int, DataType] = {1: "uint16", 2: "uint32", 4: "uint64"}
_RESCALINGS = {
    "_hz": {0.1: "scale 0.1", 0.01: "scale 0.01", 0.001: "scale 0.001"},
    "_mw": {
        1e-3: 'power_unit = "kW"',
        1e-6: 'power_unit = "W"',
        -1: "scale = -1, as consumption is positive",
    },
}


class Slip(NamedTuple):
    shift: int = 0
    swap: int = 0
    other_table: bool = False

    def applied(self, tag: Tag) -> Tag:
        if tag.table in BIT_TABLES:
            return tag._replace(address=tag.address + self.shift)
        table = tag.table
        if self.other_table and not tag.written:
            table = "input" if table == "holding" else "holding"
        order = _ORDERS[_ORDERS.index(tag.byte_order) ^ self.swap]
        return tag._replace(address=tag.address + self.shift, table=table, byte_order=order)

    def described(self, tag: Tag) -> str:
        moved, parts = self.applied(tag), []
        if self.shift:
            way = "higher" if self.shift > 0 else "lower"
            parts.append(f"the address one {way} ({moved.address} for {tag.address}; a map counts from zero)")
        if self.swap:
            parts.append(f'{_SWAPS[self.swap]} (byte_order = "{moved.byte_order}")')
        if self.other_table:
            parts.append(f'table = "{moved.table}"')
        return " and ".join(parts)

    @property
    def size(self) -> int:
        return sum(map(bool, self))


_SLIPS = [Slip(*parts) for parts in product((0, -1, 1), range(4), (False, True)) if any(parts)]
Registers = dict[tuple[str, str, int], Sequence[int]]
"""By point, table and address, what the device holds where a slip would put the point."""


class Guesses(NamedTuple):
    whole_map: str | None
    """One slip that explains every point."""
    by_point: dict[str, str]
    or_moved: str | None = None
    """Another address for the doubtful points alone, that explains them as well as swapped words do."""


async def guess(result: Survey, doubtful: Sequence[Tag], driver: Driver, site: Site) -> Guesses:
    on_modbus = result.device.endpoint.protocol == "modbus"
    registers = await _read_around(result, driver) if on_modbus and doubtful else {}

    def value(tag: Tag, slip: Slip) -> float | None:
        moved = slip.applied(tag)
        words = registers.get((tag.name, moved.table, moved.address))
        found = (
            None
            if words is None
            else tag.scaling.value(RegisterCodec(tag.type, moved.byte_order).number(words))
        )
        return found if is_plausible(tag.name, found, site) else None

    # A register that is only written need not be readable.
    telling = [tag for tag in result.tags if not tag.written]
    wrong = [tag for tag in doubtful if not tag.written]
    if len(doubtful) > 1 and wrong:
        slips = _simplest(lambda slip: all(value(tag, slip) is not None for tag in telling))
        # Among adjoining floats a neighbour's word passes for a swapped one, and 16-bit points cannot tell.
        moves = [slip for slip in (Slip(-1), Slip(1)) if all(value(tag, slip) for tag in wrong)]
        or_moved = moves[0].described(wrong[0]) if moves and not any(slip.shift for slip in slips) else None
        if slips:
            return Guesses(", or with ".join(slip.described(telling[0]) for slip in slips), {}, or_moved)
    by_point = {}
    for tag in doubtful:
        # Zero is found nearly everywhere, and proves nothing.
        slips = _simplest(lambda slip, tag=tag: bool(value(tag, slip)))  # type: ignore[misc]
        hints = [f"{value(tag, slip):.6g} with {slip.described(tag)}" for slip in slips]
        hints += _rescalings(tag, value_of(tag, result.numbers[tag.name]), site)
        if hints:
            by_point[tag.name] = ", or ".join(hints)
    return Guesses(None, by_point)


def _simplest(explains: Callable[[Slip], bool]) -> list[Slip]:
    slips = list(filter(explains, _SLIPS))
    fewest = min((slip.size for slip in slips), default=0)
    return [slip for slip in slips if slip.size == fewest]


def _rescalings(tag: Tag, value: float | None, site: Site) -> Iterator[str]:
    for factor, remedy in _RESCALINGS.get(tag.name[-3:], {}).items():
        if value and is_plausible(tag.name, value * factor, site) and value * factor > 0.01:
            yield f"{value * factor:.6g} with {remedy}"


async def _read_around(result: Survey, driver: Driver) -> Registers:
    registers: Registers = {}
    for tag in result.tags:
        plain = tag._replace(type=_UNSIGNED[WORDS[tag.type]], byte_order="ABCD")
        places = (slip.applied(plain) for slip in (Slip(), *_SLIPS) if not slip.swap)
        for moved in {(place.table, place.address): place for place in places}.values():
            if moved.address >= 0 and moved.end <= 65536:
                with suppress(LinkError):
                    number = (await driver.read((moved,), result.device.settings.timeout_s))[tag.name]
                    words = RegisterCodec(plain.type, "ABCD").registers(int(number))
                    registers[tag.name, moved.table, moved.address] = words
    return registers
