"""The link that a site's settings call for."""

from controller.links.link import Link
from fcr_core.device_map import load_map
from fcr_core.site.model import Site


def open_link(site: Site) -> Link:
    """The link connects on its first read."""
    plc, device_map = site.plc, load_map(site.plc.map)
    if plc.endpoint.protocol == "modbus":
        from controller.links.modbus import ModbusLink

        return ModbusLink(plc.endpoint, device_map, plc.timeout_s)
    from controller.links.opcua import OpcUaLink

    return OpcUaLink(plc.endpoint, device_map, plc.timeout_s)
