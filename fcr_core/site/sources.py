"""Site keys: the public data services."""

from urllib.parse import urlsplit

from pydantic import PositiveFloat, field_validator

from fcr_core.settings import Section


class Sources(Section):
    energinet_url: str = "https://api.energidataservice.dk"
    """Energi Data Service, or a mirror of it."""
    fingrid_url: str = "https://data.fingrid.fi"
    """Fingrid's open data, or a mirror of it. Its key is read from `FINGRID_API_KEY` in the environment."""
    timeout_s: PositiveFloat = 30.0
    """How long a service may stay silent before the request is tried again."""

    @field_validator("energinet_url", "fingrid_url")
    @classmethod
    def _is_a_web_address(cls, url: str) -> str:
        parts = urlsplit(url)
        plain = not (parts.username or parts.password or parts.query or parts.fragment)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or not plain:
            raise ValueError("write it as https://HOST, with no password or query")
        return url.rstrip("/")
