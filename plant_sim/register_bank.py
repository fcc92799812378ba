"""The Modbus registers of simulated devices, worked out from the plant at each request."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from fcr_core.fieldbus.registers import RegisterCodec
from fcr_core.fieldbus.wiring import Device, Tag
from plant_sim.link_faults import ServedPlant
from plant_sim.served_tags import invalid_number, served_number, take_number


class _Place(NamedTuple):
    """The registers of one number."""

    tags: list[Tag]
    layout: RegisterCodec


class RegisterBank:
    def __init__(self, plant: ServedPlant, devices: Iterable[Device]) -> None:
        self._plant = plant
        self._places: dict[tuple[int, str, int], _Place | None] = {}
        self._owners: dict[tuple[int, str, int] | int, Device] = {}
        for device in devices:
            tags = sorted(device.tags, key=lambda tag: (tag.unit, tag.table, tag.address))
            for tag in tags:
                self._add(tag, device)
            for tag, following in pairwise(tags):
                gap = range(tag.end, following.address)
                if (tag.unit, tag.table) == (following.unit, following.table) and len(
                    gap
                ) <= device.modbus.max_gap:
                    for address in gap:
                        self._places.setdefault((tag.unit, tag.table, address), None)

    def owner(self, unit: int, table: str, address: int) -> Device | None:
        return self._owners.get((unit, table, address)) or self._owners.get(unit)

    def read(self, unit: int, table: str, first: int, count: int) -> list[int] | None:
        """None if the device lacks any of these."""
        points, address = self._plant.points(), first
        registers: list[int] = []
        while address < first + count:
            if (unit, table, address) not in self._places:
                return None
            words: Sequence[int] = (0,)
            if place := self._places[unit, table, address]:
                tag, number = place.tags[0], served_number(place.tags, points)
                if number is None:
                    number = invalid_number(tag)
                words = place.layout.registers(number)[address - tag.address :]
            registers += words
            address += len(words)
        return registers[:count]

    def write(self, unit: int, table: str, first: int, words: Sequence[int]) -> bool:
        """All are taken or none: they must be whole numbers that a controller may write."""
        taken, address = [], first
        while address < first + len(words):
            place = self._places.get((unit, table, address))
            if not place or not (tag := place.tags[0]).written:
                return False
            if tag.address != address or tag.end > first + len(words):
                return False
            taken.append((tag, place.layout.number(words[address - first : tag.end - first])))
            address = tag.end
        for tag, number in taken:
            take_number(self._plant, tag, number)
        return True

    def _add(self, tag: Tag, device: Device) -> None:
        self._owners.setdefault(tag.unit, device)
        if shared := self._places.get((tag.unit, tag.table, tag.address)):
            if tag.scaling.bit is not None:
                shared.tags.append(tag)
            return
        place = _Place([tag], RegisterCodec(tag.type, tag.byte_order))
        for address in range(tag.address, tag.end):
            self._places[tag.unit, tag.table, address] = place
            self._owners[tag.unit, tag.table, address] = device
