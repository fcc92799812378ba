"""What the markets awarded. It is owed even where the plan, for want of headroom, holds less."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from compliance.operation.sold import JournalledPlan
from fcr_core.inputs.trace import Floats
from fcr_core.products import Product, Reserves
from fcr_core.storage.journal.notes import Sale
from fcr_core.times import HOUR_S, QUARTER_S


class Awarded(NamedTuple):
    """Awards for the same product and time add up."""

    product: Product
    start_s: float
    end_s: float
    quantity_mw: float
    """Negative for a buy-back."""
    eur_per_mw: float
    """For an hour. NaN where the result gave no price."""
    is_lapse: bool = False
    """Whether it is no sale, and offsets a buy-back whose award is gone."""


def as_plan(awards: Iterable[Awarded]) -> JournalledPlan:
    sold, bought_back = _by_quarter(awards := list(awards), 1), _by_quarter(awards, -1)
    net_mw = {key: max(mw - bought_back.get(key, (0.0,))[0], 0.0) for key, (mw, _) in sold.items()}

    def sales(keys: Iterable[tuple[float, Product]], otherwise_mw: float) -> list[Sale]:
        chosen = {key: net_mw.get(key, 0.0) for key in keys}
        return [
            Sale(
                start_s,
                start_s + QUARTER_S,
                Reserves(*(chosen.get((start_s, each), otherwise_mw) for each in Product)),
            )
            for start_s in sorted({start_s for start_s, _ in chosen})
        ]

    return JournalledPlan(-np.inf, sales(sold, 0.0), sales(bought_back, np.inf))


def awarded_prices(awards: Iterable[Awarded], starts_s: Floats) -> dict[Product, Floats]:
    """The mean price of each quarter hour's awards, or NaN."""
    means = {key: eur / mw for key, (mw, eur) in _by_quarter(awards, 1).items()}
    return {
        product: np.array([means.get((each, product), np.nan) for each in starts_s]) for product in Product
    }


def buy_backs_eur(awards: Sequence[Awarded], starts_s: Floats) -> Floats:
    """In each quarter hour, what the capacity that was bought back had been paid, less what that cost."""
    sold, sums_eur = _by_quarter(awards, 1), defaultdict[float, float](float)
    for key, (mw, cost_eur) in _by_quarter(awards, -1).items():
        sold_mw, paid_eur = sold.get(key, (1.0, 0.0))
        sums_eur[key[0]] += (mw * paid_eur / sold_mw - cost_eur) * QUARTER_S / HOUR_S
    return np.array([sums_eur.get(each, 0.0) for each in starts_s])


def _by_quarter(awards: Iterable[Awarded], sign: int) -> dict[tuple[float, Product], tuple[float, float]]:
    """Megawatts, and euros an hour, of the sales or of the buy-backs."""
    sums: dict[tuple[float, Product], tuple[float, float]] = defaultdict(lambda: (0.0, 0.0))
    for award in awards:
        is_of_buy_back = award.quantity_mw < 0 or award.is_lapse
        if (added_mw := sign * award.quantity_mw) and is_of_buy_back == (sign < 0):
            for start_s in range(int(award.start_s), int(award.end_s), QUARTER_S):
                mw, eur = sums[start_s, award.product]
                sums[start_s, award.product] = mw + added_mw, eur + added_mw * award.eur_per_mw
    return dict(sums)
