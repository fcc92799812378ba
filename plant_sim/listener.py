"""A TCP port that is listened on while a block runs, and leaves no connection behind."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from fcr_core.errors import RunError
from fcr_core.fieldbus.endpoint import Endpoint


class _Tracked(asyncio.Protocol):
    def __init__(self, inner: asyncio.Protocol, transports: set[asyncio.BaseTransport]) -> None:
        self._inner, self._transports = inner, transports

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport
        self._transports.add(transport)
        self._inner.connection_made(transport)

    def data_received(self, data: bytes) -> None:
        self._inner.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._transports.discard(self._transport)
        self._inner.connection_lost(exc)


@asynccontextmanager
async def listening(endpoint: Endpoint, connection: Callable[[], asyncio.Protocol]) -> AsyncIterator[int]:
    transports: set[asyncio.BaseTransport] = set()
    try:
        server = await asyncio.get_running_loop().create_server(
            lambda: _Tracked(connection(), transports), endpoint.host, endpoint.port
        )
    except OSError:
        raise RunError(
            f"cannot listen at {endpoint.url}. The address must be this computer's, and the port free."
        ) from None
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        for transport in list(transports):
            transport.close()
        await asyncio.sleep(0)
