"""What a case is worth to the plant's owner, if every year is like the one studied."""

from typing import NamedTuple

from fcr_core.site import Investment

YEAR_HOURS = 8760


class Economics(NamedTuple):
    npv_eur: float
    """The net present value, with each year's cash at its end."""
    payback_years: float | None
    """Without interest. None if the plant does not pay for itself within its lifetime."""
    cost_eur_per_kg: float | None
    """The hydrogen price at which this plan's net present value is zero. None if it sells no hydrogen."""


def appraise(
    investment: Investment, hours: float, profit_eur: float, hydrogen_eur: float, sold_kg: float
) -> Economics:
    """`profit_eur` is that of so many hours, and includes `hydrogen_eur` for `sold_kg`."""
    periods_per_year = YEAR_HOURS / hours
    yearly_eur = profit_eur * periods_per_year - investment.running_eur_per_year
    discount = 1 / (1 + investment.interest_percent / 100)
    annuity = sum(discount**year for year in range(1, investment.lifetime_years + 1))
    npv_eur = yearly_eur * annuity - investment.capital_eur
    pays_back = yearly_eur > 0 and investment.capital_eur <= yearly_eur * investment.lifetime_years
    return Economics(
        npv_eur,
        investment.capital_eur / yearly_eur if pays_back else None,
        (hydrogen_eur - npv_eur / annuity / periods_per_year) / sold_kg if sold_kg > 0 else None,
    )
