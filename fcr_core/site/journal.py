"""Site keys: the journal."""

from pydantic import Field

from fcr_core.settings import Section

LEAST_RETENTION_DAYS = 14


class JournalSettings(Section):
    retention_days: int = Field(default=400, ge=LEAST_RETENTION_DAYS)
    """How many days of records `h2fcr run` keeps. The TSOs ask for at least 14."""
    resource: str = Field(default="Electrolyzer", pattern=r"^[A-Za-z0-9][A-Za-z0-9-]{0,63}$")
    """The plant's name at the TSO, with which the names of log files begin: letters, digits and hyphens."""
