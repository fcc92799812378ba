"""A PLC over OPC UA."""

from asyncua import Client, ua
from asyncua.ua.uaerrors import UaError

from controller.links.link import LinkError, reading_from
from fcr_core.device_map import DeviceMap
from fcr_core.endpoint import Endpoint
from fcr_core.points import Command, Reading

_VARIANTS = {
    "float32": ua.VariantType.Float,
    "uint32": ua.VariantType.UInt32,
    "uint16": ua.VariantType.UInt16,
}
_FAILURES = (OSError, UaError)


class OpcUaLink:
    def __init__(self, endpoint: Endpoint, device_map: DeviceMap, timeout_s: float) -> None:
        self._url, self._timeout_s = endpoint.url, timeout_s
        self._reads = {
            name: ua.NodeId.from_string(point.node) for name, point in device_map.read_points.items()
        }
        self._writes = {
            name: (ua.NodeId.from_string(point.node), _VARIANTS[point.type])
            for name, point in device_map.written_points.items()
        }
        self._client: Client | None = None

    async def read(self) -> Reading:
        try:
            if self._client is None:
                self._client = Client(self._url, timeout=self._timeout_s, watchdog_intervall=30)
                await self._client.connect()
            answers = await self._client.uaclient.read_attributes(
                list(self._reads.values()), ua.AttributeIds.Value
            )
        except _FAILURES as error:
            await self.close()
            raise LinkError(f"no answer from {self._url} ({error or 'timed out'})") from None
        return reading_from(
            {
                name: answer.Value.Value
                for name, answer in zip(self._reads, answers, strict=True)
                if answer.Value is not None and (answer.StatusCode is None or answer.StatusCode.is_good())
            }
        )

    async def write(self, command: Command) -> None:
        if self._client is None:
            raise LinkError(f"no connection to {self._url}")
        nodes = [node for node, _ in self._writes.values()]
        # Siemens PLCs refuse a write that carries a status or a timestamp.
        values = [
            ua.DataValue(ua.Variant(getattr(command, name), variant), StatusCode=None)
            for name, (_, variant) in self._writes.items()
        ]
        try:
            statuses = await self._client.uaclient.write_attributes(nodes, values, ua.AttributeIds.Value)
        except _FAILURES as error:
            await self.close()
            raise LinkError(f"no answer from {self._url} ({error or 'timed out'})") from None
        for name, status in zip(self._writes, statuses, strict=True):
            if not status.is_good():
                raise LinkError(f"{self._url} refused {name}: {status.name}")

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            await client.disconnect()
