"""The certificates and login of an OPC UA connection: making them, and checking them before it is opened."""

import ipaddress
import os
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey
from cryptography.hazmat.primitives.serialization import load_der_private_key, load_pem_private_key
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from fcr_core.errors import InputError
from fcr_core.fieldbus.endpoint import is_loopback
from fcr_core.fieldbus.wiring import Device
from fcr_core.storage.files import read_bytes, read_text, replacing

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


_VALID = timedelta(days=5 * 365)
# A PLC's clock is often behind, or on local time, and would refuse a certificate from its future.
_BACKDATED = timedelta(days=2)
_USAGE = x509.KeyUsage(
    digital_signature=True,
    content_commitment=True,
    key_encipherment=True,
    data_encipherment=True,
    key_agreement=False,
    key_cert_sign=True,
    crl_sign=False,
    encipher_only=False,
    decipher_only=False,
)


def key_beside(certificate_path: Path) -> Path:
    return certificate_path.with_suffix(".key")


def ensure_identity(path: Path, application: str, host: str) -> tuple[Identity, bool]:
    """The certificate at `path` with its key, and whether they are new. One that exists is never replaced."""
    key_path = key_beside(path)
    if path.exists() and key_path.exists():
        return load_identity(path, key_path), False
    if path.exists() or key_path.exists():
        raise InputError(
            f"{path} and {key_path.name}: only one is there. Restore the other, or move it away."
        )
    identity = _self_signed(application, host)
    pem = identity.key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    with replacing(key_path) as draft:
        draft.touch(mode=0o600)
        draft.write_bytes(pem)
    with replacing(path) as draft:
        draft.write_bytes(identity.certificate.public_bytes(serialization.Encoding.DER))
    return identity, True


def fingerprint(certificate: x509.Certificate) -> str:
    """The SHA-1 thumbprint, which is what PLC tools show."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def _self_signed(application: str, host: str) -> Identity:
    key, now = rsa.generate_private_key(public_exponent=65537, key_size=2048), datetime.now(UTC)
    host = host.encode("idna").decode()
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"{application}@{host}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "h2fcr"),
        ]
    )
    names = [x509.UniformResourceIdentifier(f"urn:{host}:{application}"), _host_name(host)]
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    certificate = (
        x509.CertificateBuilder(
            subject, subject, key.public_key(), x509.random_serial_number(), now - _BACKDATED, now + _VALID
        )
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(_USAGE, critical=True)
        .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    return Identity(certificate, key)


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
