"""Who may use the simulator's OPC UA server: the client and the user that the site names, and no other."""

import hmac
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager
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
    server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
    server.iserver.set_user_manager(doorman)
    server.set_certificate_validator(doorman.check_application)
    return application_uri(own.certificate)
