"""Site keys: the field devices."""

from pydantic import PositiveFloat, field_validator

from fcr_core.endpoint import Endpoint, is_loopback, parse_endpoint
from fcr_core.settings import NameOrFile, Section


class Plc(Section):
    url: str = "modbus://127.0.0.1:5020"
    """`modbus://HOST:PORT` or `opc.tcp://HOST:PORT`."""
    map: NameOrFile = "reference"
    """The map of its points: a shipped name or a file."""
    timeout_s: PositiveFloat = 0.5
    """How long to wait for a reply."""
    simulated: bool | None = None
    """Whether records made against it are marked as simulated. Unset, they are on loopback alone."""

    @field_validator("url")
    @classmethod
    def _parses(cls, url: str) -> str:
        return parse_endpoint(url).url

    @property
    def endpoint(self) -> Endpoint:
        return parse_endpoint(self.url)

    @property
    def is_simulated(self) -> bool:
        return is_loopback(self.endpoint.host) if self.simulated is None else self.simulated
