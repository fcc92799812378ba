"""What the markets awarded. It is owed even where the plan, for want of headroom, holds less."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from compliance.operation.sold import JournalledPlan
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product, Reserves
from fcr_core.storage.journal.notes import Sale
from fcr_core.times import QUARTER_S


class Awarded(NamedTuple):
    """Awards for the same product and time add up."""

    product: Product
    start_s: float
    end_s: float
    quantity_mw: float
    eur_per_mw: float
    """For an hour. NaN where the result gave no price."""


def as_plan(awards: Iterable[Awarded]) -> JournalledPlan:
    sums = _by_quarter(awards)
    sales = [
        Sale(
            start_s,
            start_s + QUARTER_S,
            Reserves(*(sums.get((start_s, each), (0.0,))[0] for each in Product)),
        )
        for start_s in sorted({start_s for start_s, _ in sums})
    ]
    return JournalledPlan(-np.inf, sales)


def awarded_prices(awards: Iterable[Awarded], starts_s: Floats) -> dict[Product, Floats]:
    """The mean price of each quarter hour's awards, or NaN."""
    means = {key: eur / mw for key, (mw, eur) in _by_quarter(awards).items()}
    return {
        product: np.array([means.get((each, product), np.nan) for each in starts_s]) for product in Product
    }


def _by_quarter(awards: Iterable[Awarded]) -> dict[tuple[float, Product], tuple[float, float]]:
    """Megawatts, and euros an hour."""
    sums: dict[tuple[float, Product], tuple[float, float]] = defaultdict(lambda: (0.0, 0.0))
    for award in (each for each in awards if each.quantity_mw > 0):
        for start_s in range(int(award.start_s), int(award.end_s), QUARTER_S):
            mw, eur = sums[start_s, award.product]
            sums[start_s, award.product] = mw + award.quantity_mw, eur + award.quantity_mw * award.eur_per_mw
    return dict(sums)
