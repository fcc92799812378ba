"""A site's devices with their maps worked out: what each holds, where, and what it is used for."""

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

from fcr_core.errors import InputError
from fcr_core.fieldbus.device_map import BIT_TABLES, DeviceMap, ModbusOptions, RegisterTable, load_map
from fcr_core.fieldbus.endpoint import Endpoint
from fcr_core.fieldbus.registers import WORDS, ByteOrder, DataType
from fcr_core.fieldbus.scaling import LOADS, Scaling, scaling_of
from fcr_core.points import Command, DeviceName
from fcr_core.site import DeviceSettings, Site

_METERED = ("frequency_hz", "power_mw")
_USUAL_TYPES: dict[str, DataType] = {
    "state": "uint16",
    "state_command": "uint16",
    "plant_heartbeat": "uint16",
    "controller_heartbeat": "uint16",
    "remote": "bool",
}


class Tag(NamedTuple):
    """One point of one device, with every default filled in."""

    name: str
    """As in the map."""
    role: str | None
    """The field of `Reading` or `Command` that it stands for. None when another device's point does."""
    scaling: Scaling
    type: DataType
    node: str
    unit: int
    table: RegisterTable
    address: int
    byte_order: ByteOrder

    @property
    def written(self) -> bool:
        return self.name in Command._fields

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
    roles = {name: name for name in (*plc_map.points, "setpoint_mw", "frequency_hz") if name not in metered}
    if "frequency_hz" in metered & plc_map.points.keys() and "standby_frequency_hz" not in {*metered, *roles}:
        roles["frequency_hz"] = "standby_frequency_hz"
    return [_device("plc", site.plc, plc_map, roles, site), *meters]


def mapped_points(site: Site) -> frozenset[str]:
    """The fields of `Reading` and `Command` that some device of this site has."""
    return _roles(site_devices(site))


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
    if missing := [point for point in roles if point not in device_map.points]:
        raise InputError(f"{source}: there is no point {missing[0]}. Add it under [points].")
    key = "address" if endpoint.protocol == "modbus" else "node"
    for point_name, point in device_map.points.items():
        if getattr(point, key) is None:
            raise InputError(f"{source}: points.{point_name} has no {key}, which {endpoint.url} needs.")
    tags = tuple(_tag(point, roles.get(point), settings, device_map, site) for point in device_map.points)
    on_modbus = endpoint.protocol == "modbus"
    if (
        problem := (_clash_of_registers(tags) or _overflow(tags, site))
        if on_modbus
        else _clash_of_nodes(tags)
    ):
        raise InputError(f"{source}: {problem}.")
    return Device(name, settings, endpoint, device_map.modbus, tags)


def _tag(name: str, role: str | None, settings: DeviceSettings, device_map: DeviceMap, site: Site) -> Tag:
    point, modbus = device_map.points[name], device_map.modbus
    table = point.table or modbus.table
    usual = "bool" if table in BIT_TABLES else _USUAL_TYPES.get(name, "float32")
    return Tag(
        name,
        role,
        scaling_of(name, device_map, site.electrolyzer),
        point.type or (usual if point.bit is None else "uint32"),
        point.node or "",
        next(unit for unit in (point.unit, settings.unit, modbus.unit) if unit is not None),
        table,
        point.address or 0,
        "ABCD" if table in BIT_TABLES else point.byte_order or modbus.byte_order,
    )


def _are_bits_of_one_word(one: Tag, other: Tag) -> bool:
    bits = {one.scaling.bit, other.scaling.bit}
    return len(bits - {None}) == 2 and (one.address, one.type) == (other.address, other.type)


def _clash_of_registers(tags: Iterable[Tag]) -> str | None:
    for one, other in combinations(tags, 2):
        overlap = one.address < other.end and other.address < one.end
        if (
            overlap
            and (one.unit, one.table) == (other.unit, other.table)
            and not _are_bits_of_one_word(one, other)
        ):
            return f"{one.name} and {other.name} share address {max(one.address, other.address)}. Move one"
    return None


def _clash_of_nodes(tags: Iterable[Tag]) -> str | None:
    for one, other in combinations(tags, 2):
        if one.node == other.node and not _are_bits_of_one_word(one, other):
            return f"{one.name} and {other.name} share the node {one.node}. Give each its own"
    return None


def _overflow(tags: Iterable[Tag], site: Site) -> str | None:
    """A number that would wrap in its register is found now, not at full load."""
    plant = site.electrolyzer
    needed: dict[str, Iterable[float]] = dict.fromkeys(
        (*LOADS, "power_mw", "available_mw"), (plant.min_mw, plant.max_mw)
    )
    needed["delivery_kg_per_h"] = (0.0, site.hydrogen.delivery_max_kg_per_h)
    for tag in tags:
        for value in tag.scaling.codes or needed.get(tag.name, ()):
            if tag.role and tag.scaling.number(value, tag.type) is None:
                what = "one of its codes" if tag.scaling.codes else f"{value:g}"
                return f"points.{tag.name}: {what} does not fit a {tag.type}. Change its type or scale"
    return None
