"""Where a field device is, from its URL."""

import ipaddress
from typing import Literal, NamedTuple
from urllib.parse import urlsplit

FieldProtocol = Literal["modbus", "opcua"]

_SCHEMES: dict[str, tuple[FieldProtocol, int]] = {"modbus": ("modbus", 502), "opc.tcp": ("opcua", 4840)}


class Endpoint(NamedTuple):
    url: str
    protocol: FieldProtocol
    host: str
    port: int


def parse_endpoint(url: str) -> Endpoint:
    parts = urlsplit(url)
    if parts.scheme not in _SCHEMES or not parts.hostname:
        raise ValueError(f"'{url}' is neither modbus://HOST:PORT nor opc.tcp://HOST:PORT")
    protocol, usual_port = _SCHEMES[parts.scheme]
    return Endpoint(url, protocol, parts.hostname, usual_port if parts.port is None else parts.port)


def loopback_url(protocol: FieldProtocol, port: int = 0) -> str:
    """Port 0 lets a server choose a free one."""
    return f"{'modbus' if protocol == 'modbus' else 'opc.tcp'}://127.0.0.1:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
