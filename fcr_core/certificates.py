"""Making the self-signed certificate by which an OPC UA application is known."""

import ipaddress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from fcr_core.credentials import Identity, load_identity
from fcr_core.errors import InputError
from fcr_core.files import replacing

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
