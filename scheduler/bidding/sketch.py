"""What to buy while the tank is neither empty nor full. A kilogram then has one value all day,
so each row can choose its load alone and no solver is needed."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from fcr_core.inputs.trace import Floats
from fcr_core.site import Site
from scheduler.bidding.loads import conditions_of, load_options, scenario_profits_eur
from scheduler.bidding.operating import by_hour, purchase_mw
from scheduler.bidding.outlook import Outlook
from scheduler.bidding.position import waiting_minutes
from scheduler.bidding.stock import contract_kg_per_h, value_at_level
from scheduler.bidding.warmth import warm_rows
from scheduler.situation import StartingState, StockValue


def sketch_purchases_mw(
    site: Site,
    day: date,
    state: StartingState,
    outlook: Outlook,
    bought_mw: Floats,
    awarded_mw: Floats,
    further_eur_per_mw: Floats,
    stock: Sequence[StockValue],
) -> Floats | None:
    """`bought_mw` with its open rows filled in, or None where the tank's limits may have a say."""
    hydrogen, hours = site.hydrogen, outlook.hours.sum()
    eur_per_kg = value_at_level(site, stock, state.storage_kg)
    fastest_kg_per_h = max(rate for _, rate in site.electrolyzer.curve)
    sells_surplus = (
        eur_per_kg == hydrogen.price_eur_per_kg and hydrogen.delivery_max_kg_per_h >= fastest_kg_per_h
    )
    rise_kg = 0.0 if sells_surplus else (fastest_kg_per_h - contract_kg_per_h(site)) * hours
    if state.storage_kg + rise_kg > hydrogen.storage_max_kg:
        return None
    given = conditions_of(site, day, outlook, slice(None), np.full(len(bought_mw), eur_per_kg))
    load_mw, gain_eur = load_options(given, awarded_mw, further_eur_per_mw)
    profit_eur = scenario_profits_eur(given, load_mw, gain_eur)
    expected_eur = np.where(bought_mw == 0, -np.inf, profit_eur.max(axis=-1).mean(axis=-1))
    needed = awarded_mw.any(axis=1) | (bought_mw > 0)
    warm = warm_rows(given, expected_eur, needed, waiting_minutes(site, state), False)
    if warm is None:
        return None
    # Reserves are sold by the hour, so the quarters of an hour choose together.
    best = by_hour(np.add, profit_eur.mean(axis=1), outlook.starts_s).argmax(axis=1)
    wanted_mw = warm * purchase_mw(site, load_mw[np.arange(len(best)), best])
    return np.where(np.isnan(bought_mw), wanted_mw, bought_mw)
