"""Rule sets, as in `config/rules`: how fast and how exactly each product must be delivered.

A rule set has response limits such as "half within 5 s", the audit's tolerances, and optionally the TSOs'
numbered requirements for prequalification. Shares are of the capacity sold or tested.
"""

from enum import StrEnum
from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from fcr_core.inputs.settings import Section, load_settings
from fcr_core.products import Product

Share = Annotated[float, Field(gt=0, le=1)]


class Suite(StrEnum):
    """A family of tests that `h2fcr hil` runs."""

    STEPS = "steps"
    N_STEPS = "n-steps"
    RAMPS = "ramps"
    SINES = "sines"
    STAIRS = "stairs"
    TRACE = "trace"
    DRILLS = "drills"


class Steady(Section):
    """Requirements 1 and 1b."""

    lowest: Share
    highest: PositiveFloat
    window_s: PositiveFloat


class Activation(Section):
    """Requirements 2 and 3."""

    after_s: PositiveFloat
    share: Share
    energy_s: PositiveFloat
    sag: NonNegativeFloat


class Deactivation(Section):
    """Requirement 4."""

    nadir_s: PositiveFloat
    watched_s: PositiveFloat
    share: Share
    energy_s: PositiveFloat


class PowerSystem(Section):
    rated_mw: PositiveFloat
    inertia_s: PositiveFloat
    damping: PositiveFloat


class Stability(PowerSystem):
    """Requirement 8."""

    radius: PositiveFloat
    accepted_share: Share
    untested_radius: NonNegativeFloat = 0.1
    """The margin asked of the curve where it is continued beyond the shortest period tested."""


class Performance(PowerSystem):
    """Requirement 9."""

    scale: Share
    disturbance_s: PositiveFloat


class Linearity(Section):
    """Requirements 10 and 11."""

    sine_error: PositiveFloat
    under: NonNegativeFloat
    over: NonNegativeFloat
    window_s: PositiveFloat
    mean_s: PositiveFloat
    continuous_step: PositiveFloat = 0.07
    """The largest step of power that still counts as continuous control."""
    drift: PositiveFloat = 0.1
    drift_period_s: PositiveFloat = 60
    """How far the mean of FCR-N's response to a sine of this period may be from that to the slowest."""


class Endurance(Section):
    """Requirement 12."""

    lasts_s: PositiveFloat
    kept: Share
    mean_s: PositiveFloat


class SinePeriod(Section):
    period_s: PositiveInt
    settled_cycles: PositiveInt
    cycles: PositiveInt


class ProductRules(Section):
    volume_mw: PositiveFloat
    least_factor: Share
    least_rate_hz: PositiveFloat
    longest_period_s: PositiveFloat


class Prequalification(Section):
    suites: tuple[Suite, ...]
    max_gap_s: PositiveFloat
    meter_lag_s: NonNegativeFloat
    sines: tuple[SinePeriod, ...] = Field(min_length=2)
    fcr_n: ProductRules
    fcr_d: ProductRules
    steady: Steady
    activation: Activation
    deactivation: Deactivation
    stability: Stability
    performance: Performance
    linearity: Linearity
    endurance: Endurance

    def of(self, product: Product) -> ProductRules:
        tests = product.row.tests
        assert tests, f"{product} has no numbered requirements"
        own: ProductRules = getattr(self, tests.rules)
        return own

    def sines_of(self, product: Product) -> list[SinePeriod]:
        return [sine for sine in self.sines if sine.period_s <= self.of(product).longest_period_s]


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

    def numbered_for(self, product: Product) -> Prequalification | None:
        """The TSOs' numbered requirements, if the rule set has them and they concern this product."""
        return self.prequalification if product.row.tests else None

    def limits_of(self, product: Product) -> list[Limit]:
        """The product's limits, the soonest first."""
        return sorted(
            (each for each in self.limits if product in each.products), key=lambda each: each.within_s
        )


def load_rules(name: str) -> Rules:
    return load_settings(Rules, "rules", name)


def meter_accuracy_mw(rated_mw: float) -> float:
    """What the TSOs ask of the power meter of a unit this size."""
    return rated_mw * (0.05 if rated_mw < 1.5 else 0.01 if rated_mw < 10 else 0.005)
