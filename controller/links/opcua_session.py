"""One OPC UA session, kept over as many connections as it takes.

The library's own reconnection holds a request for up to a minute and then sends it, so it is not used.
"""

import asyncio
import contextlib
import logging
import time
from pathlib import Path
from typing import Any

from asyncua import Client, ua
from asyncua.client.ua_client import UASocketProtocol
from asyncua.crypto import security_policies
from asyncua.ua.ua_binary import struct_from_binary

from controller.links.driver import cause, discard
from controller.links.link import LinkError
from fcr_core.fieldbus.certificates import (
    application_uri,
    load_certificate,
    load_identity,
    load_login,
    require_security,
)
from fcr_core.fieldbus.wiring import Device

log = logging.getLogger(__name__)

# A PLC has room for few sessions, and one that a killed controller left must not stay for long.
_SESSION_TIMEOUT_MS = 30_000
_RENEW_AFTER_SHARE = 0.75
_GREETING_S = 1.0
_FIRST_HANDSHAKE_S, _LONGEST_HANDSHAKE_S = 2.0, 16.0
_BETWEEN_ATTEMPTS_S = 0.5
# Without its answer a late reply cannot be told from a dead connection; the second miss settles it.
_MISSES_BORNE = 1
_ADVICE = {
    "BadUserAccessDenied": "check the user and password, and that the server trusts certificate",
    "BadIdentityTokenRejected": "check the user and password",
    "BadIdentityTokenInvalid": "check the user and password",
    "BadSecurityChecksFailed": "the server must trust certificate and offer security_policy, and "
    "server_certificate must be its own",
    "BadSecurityPolicyRejected": "set security_policy to one that the server offers",
    "BadCertificateUntrusted": "add this client's certificate to those that the server trusts",
    "BadTooManySessions": "close the server's other clients",
}


class OpcUaSession:
    def __init__(self, device: Device) -> None:
        require_security(device)
        self._url, settings = device.endpoint.url, device.settings
        self._usual_timeout_s, self._login = settings.timeout_s, load_login(device)
        client: Any = Client(device.endpoint.at_port(device.endpoint.port))
        self._client = client
        client.name = client.description = "h2fcr"
        client.application_uri = client.product_uri = "urn:h2fcr"
        client.uaclient.pre_request_hook = None
        self._secured, self._policy = False, settings.security_policy
        if settings.certificate and settings.private_key and settings.server_certificate:
            own = load_identity(Path(settings.certificate), Path(settings.private_key))
            pinned = load_certificate(Path(settings.server_certificate))
            client.application_uri, self._secured = application_uri(own.certificate), True
            client.security_policy = getattr(security_policies, f"SecurityPolicy{settings.security_policy}")(
                pinned, own.certificate, own.key, ua.MessageSecurityMode.SignAndEncrypt
            )
            client.uaclient.set_security(client.security_policy)
        self.connections = 0
        """How many have been made. What was learnt over an earlier one may no longer hold."""
        self._protocol: UASocketProtocol | None = None
        self._attempt: asyncio.Task[str | None] | None = None
        self._renewal: asyncio.Task[None] | None = None
        self._handshake_s = _FIRST_HANDSHAKE_S
        self._next_attempt_s, self._problem, self._misses = 0.0, "", 0

    @property
    def _open(self) -> UASocketProtocol | None:
        return self._protocol if self._protocol and not self._protocol.is_closed else None

    async def connect(self, timeout_s: float) -> None:
        """A handshake may outlast the timeout. It then goes on, and a later call finds it done."""
        if self._open:
            return
        if self._attempt is None or self._attempt.done():
            if time.monotonic() < self._next_attempt_s and timeout_s <= self._usual_timeout_s:
                raise LinkError(self._problem or f"no connection to {self._url}")
            self._next_attempt_s = time.monotonic() + _BETWEEN_ATTEMPTS_S
            self._attempt = asyncio.create_task(self._try_to_connect(timeout_s))
        done, _ = await asyncio.wait([self._attempt], timeout=timeout_s)
        if not done:
            raise LinkError(self._problem or f"no connection to {self._url} (timed out)")
        if problem := self._attempt.result():
            raise LinkError(problem)

    async def ask(self, request: Any, response_type: Any, timeout_s: float) -> Any:
        """The results of a read or write, on the connection that is open or not at all."""
        if not (protocol := self._open):
            raise LinkError(f"no connection to {self._url}")
        if self._misses:
            timeout_s = min(timeout_s, max(self._usual_timeout_s, _GREETING_S))
        try:
            response = struct_from_binary(response_type, await protocol.send_request(request, timeout_s))
            response.ResponseHeader.ServiceResult.check()
        except Exception as error:  # The library raises whatever a garbled reply leads to.
            self._misses += 1
            unsent = isinstance(request, ua.WriteRequest) and isinstance(error, TimeoutError)
            if unsent or self._misses > _MISSES_BORNE:
                self._drop()
            self._problem = f"no answer from {self._url} ({_described(error)})"
            raise LinkError(self._problem) from None
        self._misses = 0
        return response.Results or []

    async def close(self) -> None:
        if self._attempt and not self._attempt.done():
            self._attempt.cancel()
            await asyncio.wait([self._attempt])
        if protocol := self._open:
            protocol.timeout = max(self._usual_timeout_s, _GREETING_S)
            with contextlib.suppress(Exception):
                await self._client.uaclient.close_session(True)
                await self._client.close_secure_channel()
                protocol.disconnect_socket()
                self._protocol = None
        self._drop()

    def _drop(self) -> None:
        if self._renewal:
            self._renewal.cancel()
        if self._protocol and self._protocol.transport:
            discard(self._protocol.transport)
        self._protocol, self._misses = None, 0

    async def _try_to_connect(self, timeout_s: float) -> str | None:
        self._drop()
        started_s = time.monotonic()
        client, greeted, before = self._client, False, self._client.uaclient.protocol
        try:
            # A dead link must be given up quickly, but a small PLC takes seconds over its cryptography.
            async with asyncio.timeout(max(timeout_s, _GREETING_S)):
                await client.connect_socket()
                protocol = client.uaclient.protocol
                assert protocol is not None
                protocol.timeout = max(timeout_s, self._handshake_s)
                await client.send_hello()
            greeted = True
            await client.open_secure_channel()
            if not await self._resume():
                await self._begin()
        except BaseException as error:
            failed = client.uaclient.protocol
            if failed and failed is not before and failed.transport:
                discard(failed.transport)
            if not isinstance(error, Exception):
                raise
            if greeted and isinstance(error, TimeoutError):
                self._handshake_s = min(2 * self._handshake_s, _LONGEST_HANDSHAKE_S)
            self._problem = f"no connection to {self._url} ({self._explained(error, greeted)})"
            return self._problem
        protocol.timeout = _LONGEST_HANDSHAKE_S
        self._handshake_s = max(_FIRST_HANDSHAKE_S, time.monotonic() - started_s)
        self._protocol, self._problem = protocol, ""
        self.connections += 1
        self._renewal = asyncio.create_task(self._renew_channel())
        return None

    async def _resume(self) -> bool:
        """Take up the last session, which the server may still be holding, so that none is left behind."""
        session = self._client.uaclient.session
        if not session.has_session:
            return False
        session.rebind_authentication_token()
        try:
            await self._activate()
        except ua.UaStatusCodeError:
            session.reset_authentication_token()
            return False
        return True

    async def _begin(self) -> None:
        client = self._client
        if not self._secured:
            # The library remembers the server's certificate, and would refuse a server that has a new one.
            client.security_policy = security_policies.SecurityPolicyNone()  # type: ignore[no-untyped-call]
        client.session_timeout = _SESSION_TIMEOUT_MS
        try:
            await client.create_session()
            await self._activate()
        except ua.UaError:
            with contextlib.suppress(ua.UaError):
                await client.uaclient.close_session(True)
            raise

    async def _activate(self) -> None:
        login = self._login
        await self._client.activate_session(login.user if login else None, login.password if login else None)

    async def _renew_channel(self) -> None:
        try:
            while True:
                await asyncio.sleep(self._client.secure_channel_timeout / 1000 * _RENEW_AFTER_SHARE)
                await self._client.open_secure_channel(renew=True)
                self._client.uaclient.revolve_security_token()
        except Exception as error:
            log.warning("The secure channel to %s was not renewed (%s).", self._url, _described(error))
            self._drop()

    def _explained(self, error: Exception, greeted: bool) -> str:
        if isinstance(error, ua.UaStatusCodeError):
            advice = _ADVICE.get(_described(error))
        elif "No matching endpoints" in str(error):
            offered = (
                f"{self._policy} with SignAndEncrypt; set security_policy to one that it does"
                if self._secured
                else "a connection without certificates"
            )
            return f"the server does not offer {offered}"
        else:
            advice = _ADVICE["BadSecurityChecksFailed"] if greeted and self._secured else None
        return _described(error) + (f"; {advice}" if advice else "")


def _described(error: Exception) -> str:
    return str(ua.StatusCode(error.code).name) if isinstance(error, ua.UaStatusCodeError) else cause(error)
