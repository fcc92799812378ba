"""Where a field device is, from its URL."""

import ipaddress
from typing import Literal, NamedTuple
from urllib.parse import SplitResult, parse_qsl, urlsplit

FieldProtocol = Literal["modbus", "opcua"]

_USUAL_PORTS = {"modbus": 502, "modbus-rtu": 502, "opc.tcp": 4840}
_FORMS = "modbus://HOST:PORT, opc.tcp://HOST:PORT, modbus-rtu:///dev/PORT or modbus-rtu://HOST:PORT"


class SerialPort(NamedTuple):
    """The defaults are those of the Modbus serial line specification."""

    path: str
    baud: int = 19200
    parity: str = "E"
    stop_bits: int = 1


class Endpoint(NamedTuple):
    url: str
    protocol: FieldProtocol
    host: str
    """Empty for a serial port."""
    port: int
    rtu: bool = False
    """RTU framing, on a serial port or through a transparent gateway."""
    serial: SerialPort | None = None

    def at_port(self, port: int) -> str:
        """The URL with another port."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return urlsplit(self.url)._replace(netloc=f"{host}:{port}").geturl()


def parse_endpoint(url: str) -> Endpoint:
    parts = urlsplit(url)
    if "@" in url and not url.startswith("modbus-rtu:///"):
        raise ValueError("a URL must not hold a user or password; use the keys user and password_file")
    rtu = parts.scheme == "modbus-rtu"
    if rtu and not parts.netloc and parts.path:
        return Endpoint(url, "modbus", "", 0, rtu, _serial_port(parts))
    if parts.scheme not in _USUAL_PORTS or not parts.hostname:
        raise ValueError(f"'{url.partition('?')[0]}' is none of {_FORMS}")
    protocol: FieldProtocol = "opcua" if parts.scheme == "opc.tcp" else "modbus"
    if protocol == "modbus" and (parts.path.strip("/") or parts.query):
        raise ValueError(
            f"'{url.partition('?')[0]}' must end after the port; the unit id has its own key, unit"
        )
    if parts.query:
        raise ValueError("a URL must not hold a query, since the URL is shown in logs")
    try:
        parts.hostname.encode("idna")
        port = _USUAL_PORTS[parts.scheme] if parts.port is None else parts.port
    except ValueError:
        raise ValueError(f"'{url}' needs a valid host, and a port from 1 to 65535") from None
    return Endpoint(url, protocol, parts.hostname, port, rtu)


def _serial_port(parts: SplitResult) -> SerialPort:
    port = SerialPort(parts.path)
    for key, text in parse_qsl(parts.query, keep_blank_values=True):
        if key == "baud" and text.isdecimal() and 300 <= int(text) <= 4_000_000:
            port = port._replace(baud=int(text))
        elif key == "parity" and text.upper() in ("N", "E", "O"):
            port = port._replace(parity=text.upper())
        elif key == "stop_bits" and text in ("1", "2"):
            port = port._replace(stop_bits=int(text))
        else:
            raise ValueError(f"'{key}={text}' is no serial setting; write ?baud=19200&parity=E&stop_bits=1")
    return port


def loopback_url(protocol: FieldProtocol, port: int = 0) -> str:
    """Port 0 lets a server choose a free one."""
    return f"{'modbus' if protocol == 'modbus' else 'opc.tcp'}://127.0.0.1:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
