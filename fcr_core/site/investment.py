"""Site keys: what it costs to own the plant. Only `h2fcr sweep` uses them."""

from pydantic import Field, NonNegativeFloat

from fcr_core.settings import Section


class Investment(Section):
    capital_eur: NonNegativeFloat
    """What the plant costs to build, paid at the start."""
    running_eur_per_year: NonNegativeFloat
    """Staff, upkeep and new stacks: whatever the plan does not count."""
    lifetime_years: int = Field(ge=1, le=100)
    """How long the plant earns."""
    interest_percent: float = Field(ge=0, le=100)
    """The yearly discount rate, as in 7 for 7 %."""
