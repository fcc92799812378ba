"""The link that a site's settings call for."""

from collections.abc import Sequence

from controller.links.driver import Driver
from controller.links.meter import Meter
from controller.links.modbus import ModbusDriver
from controller.links.modbus_line import ModbusLine
from controller.links.site_link import Patience, SiteLink
from fcr_core.fieldbus.wiring import Device, lines_of, site_devices
from fcr_core.site import Site


def open_link(site: Site, patient: Patience | None = None) -> SiteLink:
    """Maps and certificates are checked now. The link connects on its first read."""
    devices = site_devices(site)
    drivers = open_drivers(devices, paused=patient is None)
    sharing = {
        device.name for line in lines_of(devices) for device in line if device.endpoint.rtu and line[1:]
    }
    meters = [Meter(device, drivers[device.name], device.name in sharing) for device in devices[1:]]
    return SiteLink(devices[0], drivers["plc"], meters, site.control.cycle_s, patient)


def open_drivers(devices: Sequence[Device], paused: bool = True) -> dict[str, Driver]:
    """Devices on one RTU line take turns. All others have a connection of their own."""
    drivers: dict[str, Driver] = {}
    for together in lines_of(devices):
        shared = ModbusLine(together[0].endpoint) if together[0].endpoint.rtu else None
        for device in together:
            if device.endpoint.protocol == "modbus":
                drivers[device.name] = ModbusDriver(device, shared or ModbusLine(device.endpoint), paused)
            else:
                # The library takes a second to import.
                from controller.links.opcua import OpcUaDriver

                drivers[device.name] = OpcUaDriver(device)
    return drivers
