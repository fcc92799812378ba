"""A site's devices with their maps worked out: what each holds, where, and what it is used for."""

from collections.abc import Iterable, Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

from fcr_core.errors import InputError
from fcr_core.fieldbus.device_map import (
    BIT_TABLES,
    FLAGS,
    HEARTBEATS,
    LOADS,
    DeviceMap,
    MapPoint,
    ModbusOptions,
    RegisterTable,
    is_written,
    load_map,
)
from fcr_core.fieldbus.endpoint import Endpoint
from fcr_core.fieldbus.registers import WORDS, ByteOrder, DataType
from fcr_core.fieldbus.scaling import Scaling, scaling_of
from fcr_core.points import DeviceName, split_point, stack_prefix
from fcr_core.site import DeviceSettings, Site

_METERED = ("frequency_hz", "power_mw")
_USUAL_TYPES: dict[str, DataType] = {
    **dict.fromkeys(("state", "state_command", "stacks_on", "stacks_warm", *HEARTBEATS), "uint16"),
    **dict.fromkeys(FLAGS, "bool"),
}
_RTU_UNITS = range(1, 248)


class Tag(NamedTuple):
    """One point of one device, with every default filled in."""

    name: str
    """As in the map."""
    role: str | None
    """The point of `Reading` or `Command` that it stands for. None for a constant, and where another device's
    point stands for that."""
    scaling: Scaling
    type: DataType
    node: str
    unit: int
    table: RegisterTable
    address: int
    byte_order: ByteOrder
    written: bool = False
    fixed: float | None = None
    """The value of a constant, or of a setpoint at rest."""
    on_change: bool = False

    @property
    def kind(self) -> str:
        """Its role, whichever stack it belongs to."""
        return split_point(self.role or self.name)[1]

    @property
    def place(self) -> object:
        """Equal for the tags that share a word."""
        return self.node or (self.unit, self.table, self.address)

    @property
    def end(self) -> int:
        """The address after its last."""
        return self.address + WORDS[self.type]


class Device(NamedTuple):
    name: DeviceName
    settings: DeviceSettings
    endpoint: Endpoint
    modbus: ModbusOptions
    tags: tuple[Tag, ...]


def site_devices(site: Site) -> list[Device]:
    """The PLC, then the meters that the site has."""
    meters = []
    if site.meter:
        meter_map = load_map(site.meter.map)
        provided = site.meter.provides or [name for name in _METERED if name in meter_map.points] or _METERED
        meters.append(_device("meter", site.meter, meter_map, {name: name for name in provided}, site))
    if site.standby_meter:
        roles = {"frequency_hz": "standby_frequency_hz"}
        meters.append(
            _device("standby_meter", site.standby_meter, load_map(site.standby_meter.map), roles, site)
        )
    metered = _roles(meters)
    plc_map = load_map(site.plc.map)
    points = plc_map.points_for(site.electrolyzer.stacks)
    needed = ("frequency_hz", *_setpoints(points, site))
    roles = {name: name for name in (*points, *needed) if name not in metered}
    for name, point in points.items():
        if point.commands:
            roles[name] = split_point(name)[0] + "state_command"
        elif point.constant is not None:
            del roles[name]
    if "frequency_hz" in metered & plc_map.points.keys() and "standby_frequency_hz" not in {*metered, *roles}:
        roles["frequency_hz"] = "standby_frequency_hz"
    for prefix in filter(None, (split_point(name)[0] for name in needed)):
        if f"{prefix}state_command" not in roles.values():
            raise InputError(
                f"{site.plc.map} (plc.map): {prefix[:-1]} has no state_command to stop it by. Add one."
            )
    return [_device("plc", site.plc, plc_map, roles, site), *meters]


def _setpoints(points: Iterable[str], site: Site) -> list[str]:
    """The setpoints that the map must have: the plant's, or one for each stack if it has points of any."""
    stacks = [stack_prefix(number + 1) for number in range(site.electrolyzer.stacks)]
    prefixes = {split_point(name)[0] for name in points} - {""}
    if beyond := sorted(prefixes.difference(stacks)):
        raise InputError(
            f"{site.plc.map} (plc.map): it has points of {beyond[0][:-1]}, but electrolyzer.stacks is "
            f"{len(stacks)}."
        )
    return [f"{prefix}setpoint_mw" for prefix in (stacks if prefixes else [""])]


def mapped_points(site: Site) -> frozenset[str]:
    """The points of `Reading` and `Command` that some device of this site has."""
    roles = _roles(site_devices(site))
    return roles | {name.replace("running", "state") for name in roles}


def commanded_stacks(site: Site) -> int:
    """How many stacks get setpoints of their own. 0 where the PLC shares the load itself."""
    return site.electrolyzer.stacks * (f"{stack_prefix(1)}setpoint_mw" in mapped_points(site))


def lines_of(devices: Iterable[Device]) -> list[list[Device]]:
    """The devices, with those at one serial port or one host and port together."""
    lines: dict[object, list[Device]] = {}
    for device in devices:
        at = device.endpoint
        # Port 0 stands for any free one.
        place = at.serial.path if at.serial else (at.host, at.port or device.name)
        line = lines.setdefault(place, [])
        if line and line[0].endpoint._replace(url=at.url) != at:
            raise InputError(
                f"{device.name}.url and {line[0].name}.url name the same port with different settings. "
                "Make them alike."
            )
        line.append(device)
    return list(lines.values())


def _roles(devices: Iterable[Device]) -> frozenset[str]:
    return frozenset(tag.role for device in devices for tag in device.tags if tag.role)


def _device(
    name: DeviceName, settings: DeviceSettings, device_map: DeviceMap, roles: dict[str, str], site: Site
) -> Device:
    endpoint, source = settings.endpoint, f"{settings.map} ({name}.map)"
    points, on_modbus = device_map.points_for(site.electrolyzer.stacks), endpoint.protocol == "modbus"
    if missing := [point for point in roles if point not in points]:
        raise InputError(f"{source}: there is no point {missing[0]}. Add it under [points].")
    key = "address" if on_modbus else "node"
    for point_name, point in points.items():
        if getattr(point, key) is None:
            raise InputError(f"{source}: points.{point_name} has no {key}, which {endpoint.url} needs.")
    tags = tuple(
        _tag(each, point, roles.get(each), settings, device_map, site) for each, point in points.items()
    )
    for problem in (
        *_clashes(tags),
        *_unfit(tags, site),
        *(_out_of_reach(tags, endpoint) if on_modbus else ()),
    ):
        raise InputError(f"{source}: {problem}.")
    return Device(name, settings, endpoint, device_map.modbus, tags)


def _tag(
    name: str, point: MapPoint, role: str | None, settings: DeviceSettings, device_map: DeviceMap, site: Site
) -> Tag:
    modbus, on_modbus = device_map.modbus, settings.endpoint.protocol == "modbus"
    table, scaling = point.table or modbus.table, scaling_of(name, point, device_map, site)
    usual = "uint16" if point.has_own_name else _USUAL_TYPES.get(split_point(name)[1], "float32")
    if point.bits or (point.true_when and usual == "bool"):
        usual = "uint32"
    return Tag(
        name,
        role,
        scaling,
        point.type or ("bool" if table in BIT_TABLES else usual),
        "" if on_modbus else point.node or "",
        next(unit for unit in (point.unit, settings.unit, modbus.unit) if unit is not None),
        table,
        point.address or 0,
        "ABCD" if table in BIT_TABLES else point.byte_order or modbus.byte_order,
        is_written(name, point),
        point.constant if point.at_rest is None else scaling._replace(mask=None).value(point.at_rest),
        point.on_change,
    )


def _may_share(one: Tag, other: Tag) -> bool:
    """Written points share a word only by bits of their own.

    Points that are read may pick from one number.
    """
    masks = one.scaling.mask, other.scaling.mask
    if (one.place, one.type, one.written) != (other.place, other.type, other.written):
        return False
    if masks[0] and masks[1] and not masks[0] & masks[1]:
        return True
    same_stack = split_point(one.name)[0] == split_point(other.name)[0]
    coded = all(tag.scaling.true_when or tag.scaling.states for tag in (one, other))
    return coded and same_stack and not one.written


def _clashes(tags: Iterable[Tag]) -> Iterator[str]:
    for one, other in combinations(tags, 2):
        overlap = one.address < other.end and other.address < one.end
        if one.node:
            shared, remedy = one.node == other.node and f"the node {one.node}", "Give each its own"
        else:
            same_table, remedy = (one.unit, one.table) == (other.unit, other.table), "Move one"
            shared = overlap and same_table and f"address {max(one.address, other.address)}"
        if shared and not _may_share(one, other):
            yield f"{one.name} and {other.name} share {shared}. {remedy}"


def _out_of_reach(tags: Iterable[Tag], endpoint: Endpoint) -> Iterator[str]:
    for tag in tags:
        if tag.address < 0 or tag.end > 2**16:
            yield f"points.{tag.name}: it runs past the last register"
        if tag.unit not in (_RTU_UNITS if endpoint.rtu else range(256)):
            allowed = "On RTU a unit is 1 to 247, and 0 would write to every device" if endpoint.rtu else ""
            yield f"points.{tag.name}: it is in unit {tag.unit}. {allowed or 'A unit is 0 to 255'}"


def _unfit(tags: Iterable[Tag], site: Site) -> Iterator[str]:
    """A number that would wrap in its register is found now, not at full load.

    A node has a type of its own.
    """
    plant, margin_mw = site.electrolyzer, site.control.setpoint_margin_mw
    for tag in (tag for tag in tags if tag.role or tag.written):
        scaling, share = tag.scaling, 1 / plant.stacks if split_point(tag.name)[0] else 1
        if any(left[0] >= right[0] for left, right in pairwise(scaling.production)):
            yield f"points.{tag.name}: a percentage of production needs a curve that rises throughout"
            continue
        needed = [] if tag.fixed is None else [tag.fixed]
        if tag.kind in (*LOADS, "power_mw", "available_mw", "minimum_mw"):
            needed += [plant.lowest_mw, share * (plant.max_mw + margin_mw * tag.written)]
        elif tag.kind == "delivery_kg_per_h":
            needed += [0.0, site.hydrogen.delivery_max_kg_per_h]
        # Without its limits, since they would bring a load at rest into the type's range.
        exact = scaling._replace(limits=None)
        for value in () if tag.node else scaling.codes or needed:
            if (exact if value == tag.fixed else scaling).number(value, tag.type) is None:
                what = "one of its codes" if scaling.codes else f"{value:g}"
                what = ("at_rest" if tag.role else "constant") if value == tag.fixed else what
                room = "its bits" if scaling.mask else f"a {tag.type}"
                yield f"points.{tag.name}: {what} does not fit {room}. Change its type or scale"
