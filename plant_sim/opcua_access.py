"""What the simulator's OPC UA server accepts.

It lets in only the client and the user that the site names. In strict mode it also has the habits of a
Siemens PLC that trip up a client written against a lenient server.
"""

import hmac
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.uaprocessor import UaProcessor
from asyncua.server.user_managers import UserManager
from asyncua.ua.ua_binary import Primitives, nodeid_from_binary, struct_from_binary
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from fcr_core.errors import InputError
from fcr_core.fieldbus.certificates import (
    Login,
    application_uri,
    key_beside,
    load_certificate,
    load_identity,
    load_login,
    require_security,
)
from fcr_core.fieldbus.wiring import Device


class _Doorman(UserManager):
    def __init__(self, login: Login | None, client: x509.Certificate | None) -> None:
        self._login, self._client = login, client

    def get_user(
        self, iserver: Any, username: str | None = None, password: str | None = None, certificate: Any = None
    ) -> User | None:
        # The library lets a session be opened on an unsecured channel even where it offers none.
        if self._client and certificate != self._client.public_bytes(Encoding.DER):
            return None
        if login := self._login:
            knows_password = hmac.compare_digest((password or "").encode(), login.password.encode())
            if username != login.user or not knows_password:
                return None
        return User(role=UserRole.User)

    async def check_application(
        self, certificate: x509.Certificate, client: ua.ApplicationDescription
    ) -> None:
        if certificate != self._client:
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)
        if client.ApplicationUri != application_uri(certificate):
            raise ServiceError(ua.StatusCodes.BadCertificateUriInvalid)


def restrict(server: Server, device: Device) -> str:
    """Set up security as the site asks, and give the application URI that the server must go by."""
    require_security(device)
    settings, login = device.settings, load_login(device)
    server.set_identity_tokens([ua.UserNameIdentityToken if login else ua.AnonymousIdentityToken])
    if not (settings.server_certificate and settings.certificate):
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.iserver.set_user_manager(_Doorman(login, None))
        return "urn:h2fcr:simulator"
    pinned = Path(settings.server_certificate)
    if not key_beside(pinned).is_file():
        raise InputError(
            f"{key_beside(pinned)}: the simulator needs the key of {device.name}.server_certificate. "
            "Make a pair with `h2fcr certificate --simulator`, and name that certificate."
        )
    own, doorman = (
        load_identity(pinned, key_beside(pinned)),
        _Doorman(login, load_certificate(Path(settings.certificate))),
    )
    server.iserver.certificate, server.iserver.private_key = own
    server.set_security_policy([ua.SecurityPolicyType[f"{settings.security_policy}_SignAndEncrypt"]])
    server.iserver.set_user_manager(doorman)
    server.set_certificate_validator(doorman.check_application)
    return application_uri(own.certificate)


MOST_SESSIONS = 4
LONGEST_SESSION_TIMEOUT_MS = 30_000
_WRITE = ua.NodeId(ua.Int32(ua.ObjectIds.WriteRequest_Encoding_DefaultBinary))
_VALUE_ALONE = b"\x01"


class StrictProcessor(UaProcessor):
    async def _process_message(self, typeid: ua.NodeId, requesthdr: Any, seqhdr: Any, body: Buffer) -> Any:
        if typeid == _WRITE and set(parts := _parts_written(body.copy())) - {_VALUE_ALONE}:
            response = ua.WriteResponse()
            response.Results = [ua.StatusCode(ua.UInt32(ua.StatusCodes.BadWriteNotSupported))] * len(parts)
            self.send_response(requesthdr.RequestHandle, seqhdr, response)  # type: ignore[no-untyped-call]
            return True
        return await super()._process_message(typeid, requesthdr, seqhdr, body)  # type: ignore[no-untyped-call]

    def _should_close_session_on_transport_loss(self) -> bool:
        """A PLC keeps a session until it times out, so a client that abandons them runs out."""
        return self.session is not None and not self.session.is_activated()


def _parts_written(body: Buffer) -> list[bytes]:
    """Each value's mask of parts. Once decoded, a status of Good cannot be told from none."""
    masks = []
    for _ in range(Primitives.Int32.unpack(body)):
        nodeid_from_binary(body)
        Primitives.UInt32.unpack(body)
        Primitives.String.unpack(body)
        masks.append(body.copy().read(1))
        struct_from_binary(ua.DataValue, body)
    return masks
