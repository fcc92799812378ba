"""The simulator's points as the numbers that a device with a given map would hold."""

import math
from collections.abc import Iterable, Mapping, Sequence

from fcr_core.fieldbus.registers import INTEGERS
from fcr_core.fieldbus.wiring import Device, Tag
from fcr_core.points import STATE_FLAGS, PlantState, split_point
from plant_sim.link_faults import ServedPlant

Points = Mapping[str, float | None]

_LARGEST_FLOAT32 = 3.4e38
# What a PLC with fewer states shows instead.
_NEAREST_STATES = (PlantState.STANDBY, PlantState.OFF, PlantState.STARTING, PlantState.TRIPPED)


class ServedTags:
    """Each method takes the tags of one place, which may share a word."""

    def __init__(self, plant: ServedPlant, devices: Iterable[Device]) -> None:
        self._plant = plant
        self._command_parts = [tag for each in devices for tag in each.tags if tag.kind == "state_command"]
        self._held: dict[str, float] = {}
        """The last number written to each constant, and to each part of a state command."""

    def number(self, tags: Sequence[Tag], points: Points) -> float | None:
        """None is bad quality."""
        if tags[0].name in self._held and not tags[0].scaling.mask:
            return self._held[tags[0].name]
        values = [_value(tag, points) for tag in tags]
        if None in values:
            return None
        word = 0
        for tag, value in zip(tags, values, strict=True):
            assert value is not None
            number = _picked(tags, values) if tag.scaling.true_when else _nearest(tag, value)
            bits = self._plant.set_bits(tag.name)
            if not (bits or tag.scaling.mask):
                return number
            word |= int(number) | bits
        return word

    def is_unreadable(self, tags: Sequence[Tag]) -> bool:
        return any(self._plant.refuses(tag.name, None) for tag in tags if not tag.written)

    def is_refused(self, tags: Sequence[Tag], number: float) -> bool:
        return any(self._plant.refuses(tag.name, tag.scaling.value(number)) for tag in tags)

    def take(self, tags: Sequence[Tag], number: float) -> None:
        """Like a PLC, ignore what is no number or no known command."""
        for tag in tags:
            if tag.name != tag.role:
                self._held[tag.name] = number
        for tag in tags:
            value = (
                self._commanded(tag)
                if tag.scaling.codes and tag.name != tag.role
                else tag.scaling.value(number)
            )
            if tag.role and value is not None:
                self._plant.write(tag.role, int(value) if tag.scaling.wraps else value)

    def _commanded(self, written: Tag) -> float | None:
        """The state that this part asks for, if no other part of the same command says otherwise."""

        def agrees(tag: Tag, state: float) -> bool:
            assert tag.scaling.codes
            if state not in tag.scaling.codes or tag.name not in self._held:
                return True
            return tag.scaling._replace(states=None).value(self._held[tag.name]) == tag.scaling.codes[state]

        parts = [tag for tag in self._command_parts if tag.role == written.role]
        states = (state for state in written.scaling.codes or () if all(agrees(tag, state) for tag in parts))
        return max(states, default=None)


def invalid_number(tag: Tag) -> float:
    """What Modbus shows for a failed signal: the map's no-value code, NaN, or one such as 0xFFFF."""
    whole = INTEGERS.get(tag.type)
    if tag.scaling.no_value:
        return tag.scaling.no_value[0] if whole is None else int(tag.scaling.no_value[0])
    return math.nan if whole is None else whole[0] or whole[-1]


def _value(tag: Tag, points: Points) -> float | None:
    if tag.kind in STATE_FLAGS:
        state = points.get(split_point(tag.name)[0] + "state")
        return None if state is None else state == STATE_FLAGS[tag.kind]
    return tag.fixed if tag.role is None and tag.written else points.get(tag.role or tag.name)


def _picked(tags: Sequence[Tag], values: Sequence[float | None]) -> float:
    """The lowest number that gives most of these tags their values."""
    listed = {code for tag in tags for code in (*tag.scaling.true_when, *(tag.scaling.states or ()))}
    shifts = {tag.scaling.mask & -tag.scaling.mask if tag.scaling.mask else 1 for tag in tags}
    return max(
        sorted(code * shift for code in {0, 1, *listed, max(listed) + 1} for shift in shifts),
        key=lambda number: sum(
            tag.scaling.value(number) == each for tag, each in zip(tags, values, strict=True)
        ),
    )


def _nearest(tag: Tag, value: float) -> float:
    codes, whole = tag.scaling.codes, INTEGERS.get(tag.type)
    if codes and value not in codes:
        if tag.written:
            return 0
        value = next((state for state in _NEAREST_STATES if state in codes), PlantState.ON)
    number = tag.scaling._replace(beats_per_toggle=1).number(value, tag.type)
    if whole is None:
        assert number is not None
        return math.copysign(math.inf, number) if abs(number) > _LARGEST_FLOAT32 else number
    if number is not None:
        return number
    if math.isnan(value):
        return invalid_number(tag)
    return whole[-1] if (value - tag.scaling.offset) / tag.scaling.factor > 0 else whole[0]
