"""The Modbus registers of simulated devices, worked out from the plant at each request."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from pymodbus.constants import ExcCodes

from fcr_core.fieldbus.registers import RegisterCodec
from fcr_core.fieldbus.wiring import Device, Tag
from plant_sim.link_faults import ServedPlant
from plant_sim.served_tags import ServedTags, invalid_number


class _Place(NamedTuple):
    """The registers of one number."""

    tags: list[Tag]
    layout: RegisterCodec


class RegisterBank:
    def __init__(self, plant: ServedPlant, devices: Sequence[Device]) -> None:
        self._plant, self._served = plant, ServedTags(plant, devices)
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

    def splits_a_value(self, unit: int, table: str, first: int, count: int) -> bool:
        ends = (self._places.get((unit, table, address)) for address in (first, first + count - 1))
        return any(
            place and not first <= place.tags[0].address < place.tags[0].end <= first + count
            for place in ends
        )

    def read(self, unit: int, table: str, first: int, count: int) -> list[int] | ExcCodes:
        points, address = self._plant.points(), first
        registers: list[int] = []
        while address < first + count:
            if (unit, table, address) not in self._places:
                return ExcCodes.ILLEGAL_ADDRESS
            words: Sequence[int] = (0,)
            if place := self._places[unit, table, address]:
                if self._served.is_unreadable(place.tags):
                    return ExcCodes.DEVICE_FAILURE
                tag, number = place.tags[0], self._served.number(place.tags, points)
                if number is None:
                    number = invalid_number(tag)
                words = place.layout.registers(number)[address - tag.address :]
            registers += words
            address += len(words)
        return registers[:count]

    def write(self, unit: int, table: str, first: int, words: Sequence[int]) -> ExcCodes | None:
        """All are taken or none: they must be whole numbers that a controller may write."""
        taken, address = [], first
        while address < first + len(words):
            place = self._places.get((unit, table, address))
            if not place or not (tag := place.tags[0]).written:
                return ExcCodes.ILLEGAL_ADDRESS
            if tag.address != address or tag.end > first + len(words):
                return ExcCodes.ILLEGAL_ADDRESS
            taken.append((place.tags, place.layout.number(words[address - first : tag.end - first])))
            address = tag.end
        if any(self._served.is_refused(tags, number) for tags, number in taken):
            return ExcCodes.ILLEGAL_VALUE
        for tags, number in taken:
            self._served.take(tags, number)
        return None

    def _add(self, tag: Tag, device: Device) -> None:
        self._owners.setdefault(tag.unit, device)
        if shared := self._places.get((tag.unit, tag.table, tag.address)):
            if tag.scaling.mask or tag.scaling.true_when or tag.scaling.states:
                shared.tags.append(tag)
            return
        place = _Place([tag], RegisterCodec(tag.type, tag.byte_order))
        for address in range(tag.address, tag.end):
            self._places[tag.unit, tag.table, address] = place
            self._owners[tag.unit, tag.table, address] = device
