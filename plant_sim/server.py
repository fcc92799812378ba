"""Serving the simulator as a site's PLC and meters."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager

from fcr_core.fieldbus.device_map import load_map
from fcr_core.fieldbus.endpoint import FieldProtocol, loopback_url
from fcr_core.fieldbus.wiring import Device, commanded_stacks, lines_of, site_devices
from fcr_core.site import DeviceSettings, Site
from plant_sim.link_faults import ServedPlant
from plant_sim.modbus_server import serve_modbus

# In lockstep a timeout only ever runs out during a fault, and the computer need not sit through it.
_LOCKSTEP_TIMEOUT_S = 0.02


@asynccontextmanager
async def serve_site(plant: ServedPlant, site: Site) -> AsyncIterator[Site]:
    """Serve each device at its URL with its map. The block gets the site with any port 0 filled in."""
    async with AsyncExitStack() as servers:
        for devices in lines_of(site_devices(site)):
            port = await servers.enter_async_context(_server(plant, devices, site.simulator.strict_opcua))
            first = devices[0]
            if port != first.endpoint.port:
                moved = first.settings.model_copy(update={"url": first.endpoint.at_port(port)})
                site = site.model_copy(update={first.name: moved})
        yield site


def serve_on_loopback(
    plant: ServedPlant, site: Site, protocol: FieldProtocol
) -> AbstractAsyncContextManager[Site]:
    """Serve stand-ins on free ports, for lockstep. The site's own devices are never contacted.

    The PLC keeps its map if that has a place for each point in this protocol. Meters keep their protocol.
    """
    plc = _stand_in(site.plc, protocol)
    if not load_map(plc.map).speaks(protocol):
        reference = "reference-stacks" if commanded_stacks(site) else "reference"
        plc = plc.model_copy(update={"map": reference, "unit": None})
    meters = {"meter": site.meter, "standby_meter": site.standby_meter}
    moved = {name: _stand_in(meter, meter.endpoint.protocol) for name, meter in meters.items() if meter}
    return serve_site(plant, site.model_copy(update={"plc": plc, **moved}))


def _stand_in(settings: DeviceSettings, protocol: FieldProtocol) -> DeviceSettings:
    secrets = dict.fromkeys(("certificate", "private_key", "server_certificate", "password_file"))
    return settings.model_copy(
        update={"url": loopback_url(protocol), "timeout_s": _LOCKSTEP_TIMEOUT_S, "user": "", **secrets}
    )


def _server(plant: ServedPlant, devices: Sequence[Device], strict: bool) -> AbstractAsyncContextManager[int]:
    if devices[0].endpoint.protocol == "modbus":
        return serve_modbus(plant, devices)
    # The library takes a second to import.
    from plant_sim.opcua_server import serve_opcua

    return serve_opcua(plant, devices, strict)
