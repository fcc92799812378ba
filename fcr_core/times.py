"""Stamps are UTC inside the product. Local time appears only when reading or showing."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from fcr_core.errors import InputError

HOUR_S = 3600
DAY_S = 24 * HOUR_S


def from_epoch(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC)


def iso(moment: datetime) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are any."""
    text = moment.astimezone(UTC).isoformat(timespec="milliseconds")
    return text.removesuffix("+00:00").removesuffix(".000") + "Z"


def parse_time(text: str, zone: ZoneInfo) -> datetime:
    """An ISO 8601 time as UTC. Without an offset it is local time in `zone`."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"'{text}' is not an ISO 8601 time, such as 2025-03-01T14:00.") from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(
                f"{text} is skipped or repeated by the clock change in {zone.key}. "
                "Add its offset, as in 2025-10-26T02:30+01:00."
            )
    return moment.astimezone(UTC)
