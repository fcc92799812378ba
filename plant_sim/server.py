"""Serving the simulator as the site's PLC."""

from contextlib import AbstractAsyncContextManager

from fcr_core.device_map import load_map
from fcr_core.site.devices import Plc
from plant_sim.simulator import Simulator


def serve(simulator: Simulator, plc: Plc) -> AbstractAsyncContextManager[int]:
    """A context that serves at the PLC's URL with its map, and gives the port."""
    if plc.endpoint.protocol == "modbus":
        from plant_sim.modbus_server import serve_modbus

        return serve_modbus(simulator, plc.endpoint, load_map(plc.map))
    from plant_sim.opcua_server import serve_opcua

    return serve_opcua(simulator, plc.endpoint, load_map(plc.map))
