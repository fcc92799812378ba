"""Site keys: the field devices."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from fcr_core.endpoint import Endpoint, is_loopback, parse_endpoint
from fcr_core.settings import NameOrFile, Section

_CERTIFICATE_KEYS = ("certificate", "private_key", "server_certificate")


class DeviceSettings(Section):
    url: str
    """`modbus://HOST:PORT`, `opc.tcp://HOST:PORT`, `modbus-rtu:///dev/PORT?baud=19200&parity=E&stop_bits=1`,
    or `modbus-rtu://HOST:PORT` for a transparent gateway."""
    map: NameOrFile
    """The map of its points: a shipped name or a file."""
    unit: int | None = Field(default=None, ge=0, le=255)
    """The Modbus unit id, where it is not the map's."""
    timeout_s: float = Field(default=0.5, gt=0, le=60)
    """How long to wait for a reply."""
    certificate: NameOrFile | None = None
    """OPC UA: this client's certificate, as `h2fcr certificate` makes it."""
    private_key: NameOrFile | None = None
    """OPC UA: the key of this client's certificate."""
    server_certificate: NameOrFile | None = None
    """OPC UA: the one certificate that the server may show. With it the connection is signed and
    encrypted (Basic256Sha256)."""
    user: str | None = None
    """OPC UA: the user to log in as. Unset, it is `H2FCR_<SECTION>_USER` from the environment, or nobody."""
    password_file: NameOrFile | None = None
    """OPC UA: a file that holds the password. Unset, it is `H2FCR_<SECTION>_PASSWORD` from the
    environment."""
    allow_unsecured: bool = False
    """OPC UA: whether a server away from loopback may be used without certificates."""

    @field_validator("url")
    @classmethod
    def _parses(cls, url: str) -> str:
        return parse_endpoint(url).url

    @model_validator(mode="after")
    def _all_certificates_or_none(self) -> Self:
        missing = [key for key in _CERTIFICATE_KEYS if getattr(self, key) is None]
        if 0 < len(missing) < len(_CERTIFICATE_KEYS):
            raise ValueError(f"a secured connection also needs {' and '.join(missing)}")
        return self

    @property
    def endpoint(self) -> Endpoint:
        return parse_endpoint(self.url)


class Plc(DeviceSettings):
    url: str = "modbus://127.0.0.1:5020"
    """`modbus://HOST:PORT`, `opc.tcp://HOST:PORT`, `modbus-rtu:///dev/PORT?baud=19200&parity=E&stop_bits=1`,
    or `modbus-rtu://HOST:PORT` for a transparent gateway."""
    map: NameOrFile = "reference"
    """The map of its points: a shipped name or a file."""
    simulated: bool | None = None
    """Whether records made against it are marked as simulated. Unset, they are on loopback alone."""

    @property
    def is_simulated(self) -> bool:
        return is_loopback(self.endpoint.host) if self.simulated is None else self.simulated


class Meter(DeviceSettings):
    provides: tuple[Literal["frequency_hz", "power_mw"], ...] | None = Field(default=None, min_length=1)
    """The points taken from this meter instead of the PLC. Unset, those of the two that its map has."""
