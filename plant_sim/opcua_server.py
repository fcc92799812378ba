"""Simulated devices as an OPC UA server, which can be as strict as a Siemens PLC."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any, cast

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.ua.ua_binary import uatcp_to_binary

from fcr_core.fieldbus.wiring import Device
from plant_sim.link_faults import FaultyWire, LinkFault, ServedPlant
from plant_sim.listener import listening
from plant_sim.opcua_access import LONGEST_SESSION_TIMEOUT_MS, MOST_SESSIONS, StrictProcessor, restrict
from plant_sim.opcua_nodes import LiveNodes


class _Sessions(InternalServer):
    def __init__(self, strict: bool) -> None:
        super().__init__()
        self.strict = strict
        if strict:
            self.max_session_timeout_ms = LONGEST_SESSION_TIMEOUT_MS

    def create_session(self, *args: Any, **kwargs: Any) -> InternalSession:
        if self.strict and len(self._external_sessions) >= MOST_SESSIONS:
            raise ServiceError(ua.StatusCodes.BadTooManySessions)
        return super().create_session(*args, **kwargs)

    async def forget(self) -> None:
        for session in list(self._external_sessions.values()):
            await session.close_session()


class _OpcUaConnection(OPCUAProtocol):
    """The library's connection, behind a wire that can fail."""

    def __init__(self, server: "_Server", plant: ServedPlant, device: Device) -> None:
        super().__init__(server.iserver, server.policies, [], [], server.limits)
        self._server, self._plant, self._device = server, plant, device

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._wire = FaultyWire(cast(asyncio.Transport, transport), self._device.settings.timeout_s)
        super().connection_made(cast(asyncio.BaseTransport, self._wire))
        if self._server.sessions.strict:
            self.processor = StrictProcessor(self.iserver, self._wire, self.limits)
            self.processor.set_policies(self.policies)  # type: ignore[no-untyped-call]

    def data_received(self, data: bytes) -> None:
        fault = self._plant.link_fault(self._device.name)
        if fault is LinkFault.RESTART:
            self._server.in_background(self._server.sessions.forget())
        if self._wire.admits(fault):
            super().data_received(data)

    async def _process_one_msg(self, header: Any, buf: Any) -> bool:
        try:
            return await super()._process_one_msg(header, buf)
        except Exception:
            # The library would say nothing to a client that has encrypted for another certificate.
            refusal = ua.ErrorMessage(ua.StatusCode(ua.UInt32(ua.StatusCodes.BadSecurityChecksFailed)))
            self._wire.write(uatcp_to_binary(cast(Any, ua.MessageType.Error), refusal))
            self._wire.close()
            return False


class _Server(Server):
    """The library's server, less its listener."""

    def __init__(self, strict: bool) -> None:
        self.sessions = _Sessions(strict)
        super().__init__(self.sessions)
        self.policies = self._policies
        self._tasks: set[asyncio.Task[None]] = set()

    def in_background(self, work: Any) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def start(self) -> None:
        await self._setup_server_nodes()
        await self.iserver.start()

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await self.sessions.forget()
        await super().stop()


@asynccontextmanager
async def serve_opcua(plant: ServedPlant, devices: Sequence[Device], strict: bool) -> AsyncIterator[int]:
    """Serve devices that share an endpoint while the block runs, and give it the port."""
    server, first = _Server(strict), devices[0]
    uri = restrict(server, first)
    await server.init()
    await server.set_application_uri(uri)
    server.set_endpoint(first.endpoint.url)
    server.set_server_name("h2fcr simulator")
    server.disable_clock()
    nodes = LiveNodes(server, plant, devices, strict)
    async with server:
        await nodes.create()
        server.in_background(nodes.publish())
        async with listening(first.endpoint, lambda: _OpcUaConnection(server, plant, first)) as port:
            yield port
