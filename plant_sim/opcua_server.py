"""The simulator as an OPC UA server."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType

from fcr_core.device_map import DeviceMap
from fcr_core.endpoint import Endpoint
from fcr_core.errors import RunError
from plant_sim.simulator import Simulator

_TYPES = {
    "float32": (ua.VariantType.Float, float),
    "uint32": (ua.VariantType.UInt32, int),
    "uint16": (ua.VariantType.UInt16, int),
}


@asynccontextmanager
async def serve_opcua(simulator: Simulator, endpoint: Endpoint, device_map: DeviceMap) -> AsyncIterator[int]:
    """Serve while the block runs, and give it the port."""
    server = Server()
    await server.init()
    server.set_endpoint(endpoint.url)
    server.set_server_name("h2fcr simulator")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    folder = await server.nodes.objects.add_object(
        await server.register_namespace("urn:h2fcr"), "Electrolyzer"
    )
    names = {ua.NodeId.from_string(point.node): name for name, point in device_map.points.items()}

    def variant(name: str, values: dict[str, float]) -> ua.Variant:
        kind, convert = _TYPES[device_map.points[name].type]
        return ua.Variant(convert(values[name]), kind)

    for node_id, name in names.items():
        browse_name = ua.QualifiedName(name, node_id.NamespaceIndex)
        node = await folder.add_variable(node_id, browse_name, variant(name, simulator.points()))
        await node.set_writable(name in device_map.written_points)

    async def refresh(event: Any, _: object) -> None:
        values = simulator.points()
        for asked in event.request_params.NodesToRead:
            if name := names.get(asked.NodeId):
                await server.write_attribute_value(asked.NodeId, ua.DataValue(variant(name, values)))

    def take(event: Any, _: object) -> None:
        for written, status in zip(event.request_params.NodesToWrite, event.response_params, strict=True):
            if status.is_good() and written.NodeId in names:
                simulator.write(names[written.NodeId], written.Value.Value.Value)

    server.subscribe_server_callback(CallbackType.PreRead, refresh)
    server.subscribe_server_callback(CallbackType.PostWrite, take)
    try:
        await server.start()
    except OSError:
        raise RunError(f"cannot listen at {endpoint.url}. Is another server using the port?") from None
    try:
        assert server.bserver is not None
        yield server.bserver.port
    finally:
        await server.stop()
