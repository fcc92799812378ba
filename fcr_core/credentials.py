"""The certificates and login of an OPC UA connection, loaded and checked before any is opened."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey
from cryptography.hazmat.primitives.serialization import load_der_private_key, load_pem_private_key

from fcr_core.endpoint import is_loopback
from fcr_core.errors import InputError
from fcr_core.files import read_bytes, read_text
from fcr_core.wiring import Device

_PEM = b"-----BEGIN"


class Identity(NamedTuple):
    certificate: x509.Certificate
    key: RSAPrivateKey


@dataclass(frozen=True)
class Login:
    user: str
    password: str = field(repr=False)


def require_security(device: Device) -> None:
    settings, name = device.settings, device.name
    if not (settings.server_certificate or settings.allow_unsecured or is_loopback(device.endpoint.host)):
        raise InputError(
            f"{name}.url: {settings.url} is away from loopback and would be unsecured. "
            f"Run `h2fcr certificate` and set {name}.certificate, {name}.private_key and "
            f"{name}.server_certificate; or set {name}.allow_unsecured = true."
        )


def load_certificate(path: Path) -> x509.Certificate:
    content = read_bytes(path)
    try:
        load = x509.load_pem_x509_certificate if _PEM in content else x509.load_der_x509_certificate
        certificate = load(content)
        key = certificate.public_key()
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise InputError(f"{path}: not a certificate. Give one in DER or PEM form.") from None
    if not isinstance(key, RSAPublicKey) or not 2048 <= key.key_size <= 4096:
        raise InputError(f"{path}: Basic256Sha256 needs a certificate with an RSA key of 2048 to 4096 bits.")
    return certificate


def load_identity(certificate_path: Path, key_path: Path) -> Identity:
    certificate, content = load_certificate(certificate_path), read_bytes(key_path)
    try:
        key = (load_pem_private_key if _PEM in content else load_der_private_key)(content, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{key_path}: not a private key in PEM or DER form without a passphrase.") from None
    if not isinstance(key, RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise InputError(
            f"{key_path}: not the key of {certificate_path}. Use the two that were made together."
        )
    if not application_uri(certificate):
        raise InputError(
            f"{certificate_path}: it names no application URI. Make one with `h2fcr certificate`."
        )
    return Identity(certificate, key)


def application_uri(certificate: x509.Certificate) -> str:
    """A server refuses a client that calls itself anything else."""
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (x509.ExtensionNotFound, ValueError):
        return ""
    return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), "")


def load_login(device: Device) -> Login | None:
    settings, prefix = device.settings, f"H2FCR_{device.name.upper()}"
    user = os.environ.get(f"{prefix}_USER") if settings.user is None else settings.user
    if settings.password_file:
        password = read_text(Path(settings.password_file)).rstrip("\r\n")
    else:
        password = os.environ.get(f"{prefix}_PASSWORD", "")
    if user and not password:
        raise InputError(
            f"{device.name}.user: there is no password for {user}. Set {prefix}_PASSWORD in the environment, "
            f"or put it in the file that {device.name}.password_file names."
        )
    if settings.password_file and not user:
        raise InputError(
            f"{device.name}.password_file: there is no user. Set {device.name}.user or {prefix}_USER."
        )
    return Login(user, password) if user else None
