"""Stamps are UTC inside the product. Local time appears only when reading or showing."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from fcr_core.errors import InputError

QUARTER_S = 900
HOUR_S = 3600
DAY_S = 24 * HOUR_S
QUARTER = timedelta(minutes=15)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
YEARS = range(1970, 2200)
"""A time outside these years is a mistake."""

CENTRAL_EUROPE = ZoneInfo("Europe/Copenhagen")
FINLAND = ZoneInfo("Europe/Helsinki")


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
    if moment.year not in YEARS:
        raise InputError(f"{text} is not between the years {YEARS[0]} and {YEARS[-1]}.")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(
                f"{text} is skipped or repeated by the clock change in {zone.key}. "
                "Add its offset, as in 2025-10-26T02:30+01:00."
            )
    return moment.astimezone(UTC)


def local(time_s: float, zone: tzinfo) -> str:
    """A time to the minute as a clock in `zone` shows it, such as `2024-10-27 02:00 CET`."""
    return f"{datetime.fromtimestamp(time_s, zone):%Y-%m-%d %H:%M %Z}"


def local_span(start: datetime, end: datetime, zone: tzinfo) -> str:
    """Such as `2024-10-27 09:00 to 14:00 CET`, with the end's date and each zone only where they differ."""
    start, end = start.astimezone(zone), end.astimezone(zone)
    first = f"{start:%Y-%m-%d %H:%M}" + f" {start:%Z}" * (start.tzname() != end.tzname())
    return f"{first} to " + f"{end:%Y-%m-%d} " * (start.date() != end.date()) + f"{end:%H:%M %Z}"


def parse_zone(name: str) -> tzinfo:
    """A zone by its name in any letter case, such as `Europe/Oslo` or `UTC`, or a fixed offset."""
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name, re.IGNORECASE):
        sign, hours, minutes = offset.groups("0")
        return timezone(int(f"{sign}1") * timedelta(hours=int(hours), minutes=int(minutes)))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        for known in available_timezones():
            if known.lower() == name.lower():
                return ZoneInfo(known)
    raise ValueError(f"'{name}' is not a time zone, such as UTC, Europe/Stockholm or +01:00")
