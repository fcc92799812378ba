"""The OPC UA nodes of simulated devices, worked out from the plant at each request."""

import asyncio
from collections.abc import Sequence
from datetime import UTC
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AttributeService

from fcr_core.errors import InputError
from fcr_core.fieldbus.node_ids import VARIANT_TYPES, namespace_of, node_id
from fcr_core.fieldbus.wiring import Device, Tag
from plant_sim.link_faults import LinkFault, ServedPlant
from plant_sim.served_tags import Points, ServedTags

MOST_NODES = 20
"""In one request to a strict server."""
_PUBLISH_S = 0.1
_VALUE = ua.AttributeIds.Value


class LiveNodes(AttributeService):
    """Takes the place of the library's read and write service."""

    def __init__(self, server: Server, plant: ServedPlant, devices: Sequence[Device], strict: bool) -> None:
        super().__init__(server.iserver.aspace)
        self._server, self._plant, self._devices = server, plant, devices
        self._served, self._most_nodes = ServedTags(plant, devices), MOST_NODES * strict
        self._tags: dict[ua.NodeId, list[Tag]] = {}

    async def create(self) -> None:
        namespaces = await self._register_namespaces()
        own, points = namespaces.index("urn:h2fcr"), self._plant.points()
        for device in self._devices:
            name = ua.QualifiedName(device.name, own)
            folder = await self._server.nodes.objects.add_object(
                node_id(f"ns={own};s=[{device.name}]", ()), name
            )
            for tag in device.tags:
                node = node_id(tag.node, namespaces)
                if node in self._tags:
                    self._tags[node] += (
                        [tag] if tag.scaling.mask or tag.scaling.true_when or tag.scaling.states else []
                    )
                    continue
                if node in self._aspace:
                    raise InputError(
                        f"{device.settings.map}: {tag.node} is one of OPC UA's own nodes. Change it."
                    )
                value = _variant(tag, self._served.number([tag], points) or 0)
                variable = await folder.add_variable(
                    node, ua.QualifiedName(tag.name, node.NamespaceIndex), value
                )
                await variable.set_writable(tag.written)
                self._tags[node] = [tag]
        for kind in ("Read", "Write"):
            limit = getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{kind}")
            most = ua.DataValue(ua.Variant(self._most_nodes, ua.VariantType.UInt32))
            await self._server.write_attribute_value(ua.NodeId(limit), most)
        self._server.iserver.attribute_service = self

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        fault, points = self._fault(len(params.NodesToRead)), self._plant.points()
        stamped = params.TimestampsToReturn is not ua.TimestampsToReturn.Neither
        answers = [
            self._data_value(tags, points, stamped)
            if asked.AttributeId == _VALUE and (tags := self._tags.get(asked.NodeId))
            else self._aspace.read_attribute_value(asked.NodeId, asked.AttributeId)
            for asked in params.NodesToRead
        ]
        return answers[:-1] if fault is LinkFault.SHORT else answers

    async def write(self, params: ua.WriteParameters, user: Any = None) -> list[ua.StatusCode]:
        self._fault(len(params.NodesToWrite))
        return [ua.StatusCode(ua.UInt32(self._take(written))) for written in params.NodesToWrite]

    async def publish(self) -> None:
        """Keep subscriptions fed, such as those of a browsing tool. The controller makes none."""
        while True:
            await asyncio.sleep(_PUBLISH_S)
            if self._server.iserver.subscription_service.subscriptions:
                points = self._plant.points()
                for node, tags in self._tags.items():
                    await self._server.write_attribute_value(
                        node, self._data_value(tags, points, stamped=True)
                    )

    def _fault(self, nodes: int) -> LinkFault | None:
        if nodes > self._most_nodes > 0:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        fault = self._plant.link_fault(self._devices[0].name)
        if fault is LinkFault.EXCEPTION:
            raise ServiceError(ua.StatusCodes.BadResourceUnavailable)
        return fault

    def _take(self, written: ua.WriteValue) -> int:
        tags, given = self._tags.get(written.NodeId), written.Value
        if written.NodeId not in self._aspace:
            return ua.StatusCodes.BadNodeIdUnknown
        if not tags or not tags[0].written or written.AttributeId != _VALUE:
            return ua.StatusCodes.BadNotWritable
        if not given.Value or given.Value.VariantType != VARIANT_TYPES[tags[0].type] or given.Value.is_array:
            return ua.StatusCodes.BadTypeMismatch
        if self._served.is_refused(tags, given.Value.Value):
            return ua.StatusCodes.BadOutOfRange
        self._served.take(tags, given.Value.Value)
        return ua.StatusCodes.Good

    def _data_value(self, tags: list[Tag], points: Points, stamped: bool) -> ua.DataValue:
        number, now = self._served.number(tags, points), ua.DateTime.now(UTC) if stamped else None
        if number is None or self._served.is_unreadable(tags):
            failure = ua.StatusCode(ua.UInt32(ua.StatusCodes.BadSensorFailure))
            return ua.DataValue(StatusCode=failure, SourceTimestamp=now)
        return ua.DataValue(_variant(tags[0], number), SourceTimestamp=now)

    async def _register_namespaces(self) -> list[str]:
        wanted = {namespace_of(tag.node) for device in self._devices for tag in device.tags}
        namespaces: list[str] = [*await self._server.get_namespace_array(), "urn:h2fcr"]
        highest = max((number for number in wanted if isinstance(number, int)), default=0)
        namespaces += [f"urn:h2fcr:{number}" for number in range(len(namespaces), highest + 1)]
        namespaces += sorted(uri for uri in wanted if isinstance(uri, str) and uri not in namespaces)
        await self._server.nodes.namespace_array.write_value(namespaces)
        return namespaces


def _variant(tag: Tag, number: float) -> ua.Variant:
    return ua.Variant(bool(number) if tag.type == "bool" else number, VARIANT_TYPES[tag.type])
