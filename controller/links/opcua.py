"""A device over OPC UA."""

from collections.abc import Iterable, Mapping
from typing import Any

from asyncua import ua

from controller.links.driver import Numbers, RefusedError, number_for
from controller.links.link import LinkError
from controller.links.opcua_session import OpcUaSession
from fcr_core.fieldbus.node_ids import VARIANT_TYPES, node_id
from fcr_core.fieldbus.wiring import Device, Tag

_KINDS = {variant: kind for kind, variant in VARIANT_TYPES.items()}
_NAMESPACES = ua.NodeId(ua.Int32(ua.ObjectIds.Server_NamespaceArray))
_HEARTBEAT = "controller_heartbeat"


class OpcUaDriver:
    def __init__(self, device: Device) -> None:
        self._url, self._tags, self._session = device.endpoint.url, device.tags, OpcUaSession(device)
        self._written = [tag for tag in device.tags if tag.written]
        self._learnt_on = 0
        self._nodes: dict[str, ua.NodeId] = {}
        self._kinds: dict[str, str] = {}
        self.unwritable: dict[str, str] = {}
        self._refused = False

    async def read(self, tags: tuple[Tag, ...], timeout_s: float) -> Numbers:
        await self._session.connect(timeout_s)
        if self._learnt_on != self._session.connections:
            await self._learn_nodes(timeout_s)
        answers = await self._read((self._nodes[tag.name] for tag in tags), ua.AttributeIds.Value, timeout_s)
        return {tag.name: _number(answer) for tag, answer in zip(tags, answers, strict=True)}

    async def write(self, values: Mapping[str, float], timeout_s: float) -> None:
        if self._refused:
            # A server takes each value by itself, and the heartbeat must not vouch for a refused setpoint.
            await self._write([tag for tag in self._written if tag.name != _HEARTBEAT], values, timeout_s)
        await self._write(self._written, values, timeout_s)

    async def close(self) -> None:
        await self._session.close()

    async def _write(self, tags: list[Tag], values: Mapping[str, float], timeout_s: float) -> None:
        if self._learnt_on != self._session.connections or not self._learnt_on:
            raise LinkError(f"no connection to {self._url}")
        request = ua.WriteRequest()
        request.Parameters.NodesToWrite = [self._write_value(tag, values[tag.name]) for tag in tags]
        statuses = await self._session.ask(request, ua.WriteResponse, timeout_s)
        if len(statuses) != len(tags):
            raise LinkError(f"{self._url} confirmed {len(statuses)} of {len(tags)} values")
        for tag, status in zip(tags, statuses, strict=True):
            if not status.is_good():
                # A new PLC program may have changed the node's type.
                self._refused, self._learnt_on = True, 0
                raise RefusedError(self._url, tag.name, status.name)
        self._refused = False

    def _write_value(self, tag: Tag, value: float) -> ua.WriteValue:
        if (kind := self._kinds.get(tag.name)) is None:
            self._learnt_on = 0
            raise RefusedError(self._url, tag.name, self.unwritable[tag.name])
        number = number_for(tag, value, kind)
        variant = ua.Variant(bool(number) if kind == "bool" else number, VARIANT_TYPES[kind])
        # Siemens PLCs refuse a write that carries a status or a timestamp.
        alone = ua.DataValue(variant, StatusCode=None)
        return ua.WriteValue(NodeId=self._nodes[tag.name], AttributeId=ua.AttributeIds.Value, Value=alone)

    async def _read(
        self, nodes: Iterable[ua.NodeId], attribute: ua.AttributeIds, timeout_s: float
    ) -> list[ua.DataValue]:
        request = ua.ReadRequest()
        request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Neither
        asked = request.Parameters.NodesToRead = [ua.ReadValueId(node, attribute) for node in nodes]
        answers: list[ua.DataValue] = (
            await self._session.ask(request, ua.ReadResponse, timeout_s) if asked else []
        )
        if len(answers) != len(asked):
            raise LinkError(f"{self._url} sent {len(answers)} values, not {len(asked)}")
        return answers

    async def _learn_nodes(self, timeout_s: float) -> None:
        """Namespace numbers and data types belong to the server, and can change when it restarts."""
        connection = self._session.connections
        namespaces: list[str] = []
        if any(tag.node.startswith("nsu=") for tag in self._tags):
            [answer] = await self._read([_NAMESPACES], ua.AttributeIds.Value, timeout_s)
            namespaces = _content(answer) or []
        try:
            self._nodes = {tag.name: node_id(tag.node, namespaces) for tag in self._tags}
        except LookupError as error:
            raise LinkError(f"{self._url} has no namespace {error}, only {', '.join(namespaces)}") from None
        nodes = [self._nodes[tag.name] for tag in self._written]
        types, values, accesses = [
            await self._read(nodes, attribute, timeout_s)
            for attribute in (
                ua.AttributeIds.DataType,
                ua.AttributeIds.Value,
                ua.AttributeIds.UserAccessLevel,
            )
        ]
        self._kinds, self.unwritable = {}, {}
        for tag, data_type, value, access in zip(self._written, types, values, accesses, strict=True):
            kind = _kind(data_type, value)
            if kind is None or (kind == "bool" and tag.name != _HEARTBEAT):
                self.unwritable[tag.name] = _bad_status(data_type) or "it is not a number"
                continue
            self._kinds[tag.name] = kind
            if not (_content(access) or 0) & 1 << ua.AccessLevel.CurrentWrite:
                self.unwritable[tag.name] = "this user may not write it"
            elif any(tag.scaling.number(limit, kind) is None for limit in tag.scaling.limits or ()):
                self.unwritable[tag.name] = f"the plant's range does not fit its type, {kind}"
        self._learnt_on = connection


def _content(answer: ua.DataValue) -> Any:
    return answer.Value.Value if answer.Value else None


def _bad_status(answer: ua.DataValue) -> str | None:
    """Uncertain counts as bad."""
    return None if answer.StatusCode is None or answer.StatusCode.is_good() else str(answer.StatusCode.name)


def _number(answer: ua.DataValue) -> float | str:
    content = _content(answer)
    return _bad_status(answer) or (content if isinstance(content, int | float) else "not a number")


def _kind(data_type: ua.DataValue, value: ua.DataValue) -> str | None:
    declared = _content(data_type)
    if isinstance(declared, ua.NodeId) and declared.NamespaceIndex == 0:
        for variant, kind in _KINDS.items():
            if variant.value == declared.Identifier:
                return kind
    # An enumeration, or a vendor's subtype such as WORD, shows its built-in type in its value.
    return _KINDS.get(value.Value.VariantType) if value.Value else None
