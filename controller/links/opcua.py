"""A device over OPC UA."""

from collections.abc import Iterable, Mapping
from typing import Any

from asyncua import ua

from controller.links.driver import HEARTBEAT, Numbers, RefusedError, number_for
from controller.links.link import LinkError
from controller.links.opcua_session import OpcUaSession
from fcr_core.fieldbus.node_ids import VARIANT_TYPES, node_id
from fcr_core.fieldbus.wiring import Device, Tag

_KINDS = {variant: kind for kind, variant in VARIANT_TYPES.items()}
_NAMESPACES = ua.NodeId(ua.Int32(ua.ObjectIds.Server_NamespaceArray))
_OPERATION_LIMITS = [
    ua.NodeId(ua.Int32(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)),
    ua.NodeId(ua.Int32(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite)),
]


class OpcUaDriver:
    def __init__(self, device: Device) -> None:
        self._url, self._tags, self._session = device.endpoint.url, device.tags, OpcUaSession(device)
        self._written = [tag for tag in device.tags if tag.written]
        self._learnt_on = 0
        self._nodes: dict[str, ua.NodeId] = {}
        self._kinds: dict[str, str] = {}
        self.unwritable: dict[str, str] = {}
        self._may_have_changed = False
        self._most_read = self._most_written = 1

    async def read(self, tags: tuple[Tag, ...], timeout_s: float) -> Numbers:
        await self._session.connect(timeout_s)
        if self._learnt_on != self._session.connections or self._may_have_changed:
            await self._learn_nodes(timeout_s)
        answers = await self._read((self._nodes[tag.name] for tag in tags), ua.AttributeIds.Value, timeout_s)
        return {tag.name: _number(answer) for tag, answer in zip(tags, answers, strict=True)}

    async def write(self, values: Mapping[str, float], timeout_s: float) -> None:
        if self._learnt_on != self._session.connections or not self._learnt_on:
            raise LinkError(f"no connection to {self._url}")
        by_node: dict[str, list[Tag]] = {}
        for tag in self._written:
            if tag.name in values:
                by_node.setdefault(tag.node, []).append(tag)
        # A server takes each value by itself, so the heartbeat needs a request of its own.
        first: list[tuple[str, ua.WriteValue]] = []
        last: list[tuple[str, ua.WriteValue]] = []
        for tags in by_node.values():
            beats = any(tag.name == HEARTBEAT for tag in tags)
            (last if beats else first).append((tags[0].name, self._write_value(tags, values)))
        for part in (*_parts(first, self._most_written), *_parts(last, 1)):
            await self._write(dict(part), timeout_s)

    async def close(self) -> None:
        await self._session.close()

    async def _write(self, values: dict[str, ua.WriteValue], timeout_s: float) -> None:
        request = ua.WriteRequest()
        request.Parameters.NodesToWrite = list(values.values())
        statuses = await self._session.ask(request, ua.WriteResponse, timeout_s)
        if len(statuses) != len(values):
            raise LinkError(f"{self._url} confirmed {len(statuses)} of {len(values)} values")
        for name, status in zip(values, statuses, strict=True):
            if not status.is_good():
                # A new PLC program may have changed the node's type.
                self._may_have_changed = True
                raise RefusedError(self._url, name, status.name)

    def _write_value(self, tags: list[Tag], values: Mapping[str, float]) -> ua.WriteValue:
        name = tags[0].name
        if (kind := self._kinds.get(name)) is None:
            self._may_have_changed = True
            raise RefusedError(self._url, name, self.unwritable[name])
        number = number_for(tags, values, kind, self._url)
        variant = ua.Variant(bool(number) if kind == "bool" else number, VARIANT_TYPES[kind])
        # Siemens PLCs refuse a write that carries a status or a timestamp.
        alone = ua.DataValue(variant, StatusCode=None)
        return ua.WriteValue(NodeId=self._nodes[name], AttributeId=ua.AttributeIds.Value, Value=alone)

    async def _read(
        self, nodes: Iterable[ua.NodeId], attribute: ua.AttributeIds, timeout_s: float
    ) -> list[ua.DataValue]:
        answers: list[ua.DataValue] = []
        for asked in _parts([ua.ReadValueId(node, attribute) for node in nodes], self._most_read):
            request = ua.ReadRequest()
            request.Parameters.TimestampsToReturn = ua.TimestampsToReturn.Neither
            request.Parameters.NodesToRead = asked
            given = await self._session.ask(request, ua.ReadResponse, timeout_s)
            if len(given) != len(asked):
                raise LinkError(f"{self._url} sent {len(given)} values, not {len(asked)}")
            answers += given
        return answers

    async def _learn_nodes(self, timeout_s: float) -> None:
        """Limits, namespace numbers and data types belong to the server, and can change when it restarts."""
        connection, self._most_read = self._session.connections, 1
        limits = await self._read(_OPERATION_LIMITS, ua.AttributeIds.Value, timeout_s)
        self._most_read, self._most_written = (int(_content(each) or len(self._tags)) for each in limits)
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
            if kind is None or (kind == "bool" and tag.kind.endswith(("_mw", "_kg_per_h"))):
                self.unwritable[tag.name] = _bad_status(data_type) or "it is not a number"
                continue
            self._kinds[tag.name] = kind
            if not (_content(access) or 0) & 1 << ua.AccessLevel.CurrentWrite:
                self.unwritable[tag.name] = "this user may not write it"
            elif any(tag.scaling.number(limit, kind) is None for limit in tag.scaling.limits or ()):
                self.unwritable[tag.name] = f"the plant's range does not fit its type, {kind}"
            elif any(tag.scaling.number(state, kind) is None for state in tag.scaling.codes or ()):
                self.unwritable[tag.name] = f"one of its codes does not fit its type, {kind}"
        self._learnt_on, self._may_have_changed = connection, False


def _parts(items: list[Any], most: int) -> list[list[Any]]:
    return [items[first : first + most] for first in range(0, len(items), most)]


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
