"""Site keys: bidding and replanning in operation."""

import re
from pathlib import Path
from urllib.parse import urlsplit

from pydantic import Field, NonNegativeFloat, PositiveFloat, SecretStr, field_validator

from fcr_core.settings import Section

_EIC_ALPHABET = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"
_MASKED = str(SecretStr("any"))


class Trading(Section):
    participant_eic: str | None = None
    """The Energy Identification Code that sends bids to Fingrid: 16 characters, the last a check."""
    inbox: Path = Path("inbox")
    """Where `h2fcr trade` looks for results and prices. A relative path lies in the data folder."""
    outbox: Path = Path("outbox")
    """Where `h2fcr trade` writes bids. A relative path lies in the data folder."""
    fetch: bool = False
    """Whether `h2fcr trade` downloads prices from the public services."""
    bid_lead_minutes: float = Field(default=60, ge=1, le=180)
    """How long before each gate `h2fcr trade` makes its bids."""
    result_grace_minutes: NonNegativeFloat = 30
    """How long after its usual time an auction's result may come without an alarm."""
    solve_timeout_s: PositiveFloat = 240
    """A solve that takes longer is ended, and the plan in force stays."""
    contract_margin_hours: NonNegativeFloat = 1
    """A running plant aims above its contract by so many hours of the highest off-take, since
    what goes wrong in a period's last hour cannot be made up for."""
    departure_eur_per_mwh: NonNegativeFloat = 50
    """What it is assumed to cost, on top of the spot price, to use more or less than was bought."""
    webhook_url: SecretStr | None = None
    """Where each alarm, the controller's too, is posted as JSON. It is masked in journal and store."""

    @field_validator("participant_eic")
    @classmethod
    def _valid_code(cls, code: str | None) -> str | None:
        if code is None:
            return None
        if not re.fullmatch(r"[0-9]{2}[A-Z][0-9A-Z-]{12}[0-9A-Z]", code):
            raise ValueError(f"'{code}' is not an EIC of 16 characters, such as 10X1001A1001A264")
        total = sum(_EIC_ALPHABET.index(each) * (16 - place) for place, each in enumerate(code[:15]))
        if code[15] != _EIC_ALPHABET[36 - (total - 1) % 37]:
            raise ValueError(f"the check character of '{code}' does not fit. Look for a typing error")
        return code

    @field_validator("webhook_url")
    @classmethod
    def _web_address(cls, url: SecretStr | None) -> SecretStr | None:
        # Settings that are read back from a journal hold only the mask.
        if url is None or url.get_secret_value() in ("", _MASKED):
            return None
        parts = urlsplit(url.get_secret_value())
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("write it as http://HOST/PATH or https://HOST/PATH")
        return url
