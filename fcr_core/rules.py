"""Rule sets: how fast and how exactly each product must be delivered."""

from pydantic import Field, NonNegativeFloat, PositiveFloat

from fcr_core.prequalification_rules import Prequalification
from fcr_core.products import Product
from fcr_core.settings import Section, load_settings


class Limit(Section):
    """A share of the response that is due within a time."""

    name: str
    products: tuple[Product, ...]
    share: float = Field(gt=0, le=1)
    within_s: PositiveFloat
    step_test: bool = True
    """Whether the step tests judge it, besides the audit."""


class AuditCriteria(Section):
    """The shipped rule sets explain each."""

    under: float = Field(ge=0, lt=1)
    over: NonNegativeFloat
    max_gap_s: PositiveFloat
    min_breach_s: NonNegativeFloat
    baseline_settles_s: PositiveFloat
    handover_s: NonNegativeFloat
    replanning_s: NonNegativeFloat
    carry_s: NonNegativeFloat
    called_share: float = Field(default=0.1, gt=0, lt=1)
    frequency_accuracy_hz: NonNegativeFloat = 0.01
    clock_lead_s: NonNegativeFloat = 3.0


class Rules(Section):
    limits: tuple[Limit, ...]
    audit: AuditCriteria
    prequalification: Prequalification | None = None

    def limits_of(self, product: Product) -> list[Limit]:
        """The product's limits, the soonest first."""
        return sorted(
            (each for each in self.limits if product in each.products), key=lambda each: each.within_s
        )


def load_rules(name: str) -> Rules:
    return load_settings(Rules, "rules", name)
