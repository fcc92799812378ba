"""The energy bids that back a plan's aFRR and mFRR, priced from the hydrogen lost or gained.

The day-ahead purchase stands whatever is activated. So a megawatt-hour up, which is less load, loses its
hydrogen and saves its tariffs and its compressor power. The plant asks at least that, and for a megawatt-hour
down it pays at most the same.
"""

import math
from collections.abc import Iterator
from datetime import datetime

import numpy as np
import pandas as pd

from fcr_core.inputs.trace import Floats
from fcr_core.products import FRR_PRODUCTS, SHARES_DOWN, SHARES_UP, Product
from fcr_core.site import Site
from fcr_core.terms import Terms, market_day, terms_on
from fcr_core.times import HOUR_S, QUARTER_S, from_epoch
from scheduler.bidding.operating import production_kg_per_h, sized
from scheduler.bidding.orders import EnergyBid
from scheduler.bidding.publication import columns_of, seconds
from scheduler.bidding.replan import Replan
from scheduler.contract import offtake_kg
from scheduler.limits import available_mw, ramp_overlaps, steepest_kg_per_mwh
from scheduler.money import tariffs_eur_per_mwh
from scheduler.situation import stack_counts

# A bid can be ordered for so long before it can be changed: the hour to the next replan, and the gate's lead.
_UNCHANGED_H = 2
_CENT = 0.01
_ROUNDING_KG, _ROUNDING_MW = 0.01, 1e-3


def energy_bids(site: Site, plan: Replan, since: datetime | None = None) -> list[EnergyBid]:
    """A bid for each quarter hour and product that the plan holds, whose gate closes after `since`."""
    table = plan.table
    starts_s, ends_s = seconds(table["start"]), seconds(table["end"])
    quarters_s = np.arange(starts_s[0], ends_s[-1], QUARTER_S)
    rows = starts_s.searchsorted(quarters_s, side="right") - 1
    held_mw = np.nan_to_num(columns_of(table, [f"{product}_mw" for product in Product]))
    bids: list[EnergyBid] = []
    for at, product in enumerate(Product):
        if product in FRR_PRODUCTS and held_mw[:, at].any():
            most_mw = _within_ramps_mw(
                site, product, held_mw[rows, at], _spare_mw(site, table, held_mw, product)[rows]
            )
            prices_eur = _prices_eur(site, plan, product, held_mw[:, at])[rows]
            bids += _bids(site, product, quarters_s.tolist(), most_mw, prices_eur, plan.spot_eur[rows])
    return sorted((bid for bid in bids if since is None or bid.gate > since), key=lambda bid: bid.start)


def _bids(
    site: Site, product: Product, quarters_s: list[int], most_mw: Floats, prices_eur: Floats, spot_eur: Floats
) -> Iterator[EnergyBid]:
    terms = terms_on(site.market, market_day(site.market, from_epoch(quarters_s[0])))
    step_mw = terms.sizes[product].step_mw
    # A plan's rounded loads may leave a whole megawatt short by some watts.
    most_mw = sized(most_mw + _ROUNDING_MW * bool(step_mw), step_mw, step_mw).round(6)
    for at in np.flatnonzero(most_mw).tolist():
        start, end = from_epoch(quarters_s[at]), from_epoch(quarters_s[at] + QUARTER_S)
        if start >= terms.end:
            terms = terms_on(site.market, market_day(site.market, start))
        mw = float(most_mw[at])
        if terms.frr and (gate := terms.energy_gate(product, start)):
            # A direct order runs to the end of the next quarter, which must then hold as much.
            direct = terms.frr.direct_activation and product.frr.activated_by == "order"
            direct = direct and bool((most_mw[at + 1 : at + 2] >= mw).any())
            price_eur = _allowed_eur(terms, product, float(prices_eur[at]), float(spot_eur[at]))
            yield EnergyBid(gate, product, start, end, mw, price_eur, direct)


def _spare_mw(site: Site, table: pd.DataFrame, held_mw: Floats, product: Product) -> Floats:
    """The headroom that no reserve takes, on the product's side of the baseline."""
    plant, baseline_mw = site.electrolyzer, table["baseline_mw"].to_numpy(float)
    on, standby = (each / plant.stacks for each in stack_counts(table))
    driven_mw = held_mw / [site.market.reduction_factor.of(each) for each in Product]
    if product.row.share_up:
        return np.asarray(
            baseline_mw - plant.min_mw * on - plant.standby_mw * standby - driven_mw @ SHARES_UP
        )
    allowed_mw = available_mw(site, pd.DatetimeIndex(table["start"]), pd.DatetimeIndex(table["end"]))
    highest_mw = np.minimum(plant.max_mw * on + plant.standby_mw * standby, allowed_mw)
    return np.asarray(highest_mw - baseline_mw - driven_mw @ SHARES_DOWN)


def _within_ramps_mw(site: Site, product: Product, held_mw: Floats, spare_mw: Floats) -> Floats:
    """By quarter: what is held, or less where the ramp would run into a quarter without headroom.

    That happens only if something has changed since the sale, as when an outage follows a sold hour.
    """
    if not (overlap := site.market.driven(ramp_overlaps(site)).of(product)):
        return held_mw
    beside_mw = np.pad(held_mw + np.maximum(spare_mw, 0) / overlap, 1, constant_values=np.inf)
    return np.asarray(np.minimum.reduce([held_mw, beside_mw[:-2], beside_mw[2:]]))


def _prices_eur(site: Site, plan: Replan, product: Product, held_mw: Floats) -> Floats:
    """By row, the price at which no order loses money, whatever part of the bid it takes."""
    table, (way,) = plan.table, product.directions
    on, standby = (each / site.electrolyzer.stacks for each in stack_counts(table))
    shares = np.maximum(on, 1 / site.electrolyzer.stacks), standby
    baseline_mw = table["baseline_mw"].to_numpy(float)
    moved_mw = way * np.linspace(0.1, 1, 10)[:, None] * np.where(held_mw > 0, held_mw, 1.0)
    made_kg = production_kg_per_h(site, baseline_mw + moved_mw, *shares)
    kg_per_mwh = (made_kg - production_kg_per_h(site, baseline_mw, *shares)) / moved_mw
    tariff_eur = tariffs_eur_per_mwh(site, pd.DatetimeIndex(table["start"]))
    compressor_eur_per_kg = site.hydrogen.compressor_kwh_per_kg / 1000 * (plan.spot_eur + tariff_eur)
    worth_eur = kg_per_mwh * (plan.hydrogen_eur_per_kg - compressor_eur_per_kg) - tariff_eur
    margin_eur = site.market.frr.energy_margin_eur_per_mwh
    # Where an activation would break the contract or overfill the tank, the plant is the last to be called.
    at_stake_kg = _UNCHANGED_H * steepest_kg_per_mwh(site) * held_mw
    if way < 0:
        return np.where(plan.spare_kg < at_stake_kg, np.inf, worth_eur.max(axis=0) + margin_eur)
    space_kg = site.hydrogen.storage_max_kg - table["storage_kg"].to_numpy(float)
    taken_kg = offtake_kg(site, seconds(table["start"]), seconds(table["end"])) - table[
        "delivered_kg"
    ].to_numpy(float)
    hours = (seconds(table["end"]) - seconds(table["start"])) / HOUR_S
    space_kg = space_kg + _UNCHANGED_H * taken_kg / hours
    return np.where(space_kg < at_stake_kg - _ROUNDING_KG, -np.inf, worth_eur.min(axis=0) - margin_eur)


def _allowed_eur(terms: Terms, product: Product, price_eur: float, spot_eur: float) -> float:
    """In cents, rounded in the plant's favour, and within the market's limits."""
    assert terms.frr
    # With this sign, a higher price is the better one for the plant.
    sign, limit_eur = -product.directions[0], terms.frr.energy_limit_eur_per_mwh[product]
    asked_eur = max(sign * price_eur, sign * spot_eur + _CENT if terms.frr.energy_beyond_spot else -math.inf)
    return sign * math.ceil(round(min(max(asked_eur, -limit_eur), limit_eur) * 100, 6)) / 100 + 0.0
