"""Carries one day out, with the mFRR orders that the real balancing prices would have brought.

An energy bid is ordered in full in each quarter whose balancing price has moved away from the day-ahead price
as far as the bid's. Orders count as blocks, since their ramps move the same energy. The hydrogen lost or
gained goes into the tank. Where that puts the plan or the contract at risk, the day is replanned from the
next hour.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import BALANCING_DOWN, BALANCING_UP, IMBALANCE, SPOT
from fcr_core.inputs.trace import Floats
from fcr_core.products import FRR_PRODUCTS, Product
from fcr_core.site import Site
from fcr_core.terms import Terms
from fcr_core.times import HOUR_S, QUARTER_S, from_epoch
from scheduler.bidding.energy_bids import energy_bids
from scheduler.bidding.operating import by_hour, production_kg_per_h
from scheduler.bidding.orders import Award, Bid, EnergyBid
from scheduler.bidding.position import Position
from scheduler.bidding.publication import Seconds, mean_prices, price_rows, seconds
from scheduler.bidding.replan import Replan, replan
from scheduler.contract import offtake_kg
from scheduler.limits import tank_headroom_kg_per_mw
from scheduler.money import tariffs_eur_per_mwh
from scheduler.situation import StartingState, stack_counts, state_after

ORDERED = tuple(product for product in FRR_PRODUCTS if product.frr.activated_by == "order")

_QUARTER_H = QUARTER_S / HOUR_S
_ROUNDING_KG = 0.01
# Publishers round the day-ahead price differently in different tables.
_ROUNDING_EUR = 0.015


@dataclass(frozen=True)
class DeliveredDay:
    table: pd.DataFrame
    """The replan's columns as carried out. With aFRR or mFRR also `frr_energy_eur`, `penalties_eur`, each
    product's `_awarded_mw`, and mFRR's `_ordered_mwh`."""
    planned: StartingState
    """Where the day's first plan ends, which is all that the next day's bids can know."""
    reached: StartingState


def deliver(
    site: Site, prices: pd.DataFrame, balancing: pd.DataFrame, position: Position, terms: Terms, strategy: str
) -> DeliveredDay:
    plan = replan(site, prices, position, terms.end, None, strategy)
    planned = state_after(site, plan.table, position.state)
    if not site.market.sells_frr:
        return DeliveredDay(plan.table, planned, planned)
    parts, bids = list[pd.DataFrame](), energy_bids(site, plan)
    while True:
        parts.append(_until_replan(_Quarters(site, terms, plan, prices, balancing), bids, position.awards))
        at: datetime = parts[-1]["end"].iloc[-1].to_pydatetime()
        position = replace(position, at=at, state=state_after(site, parts[-1], position.state))
        if at >= terms.end:
            return DeliveredDay(pd.concat(parts, ignore_index=True), planned, position.state)
        plan = replan(site, prices, position, terms.end, None, strategy)
        bids = [*(bid for bid in bids if bid.gate <= at <= bid.start), *energy_bids(site, plan, at)]


class _Quarters:
    """A plan and its prices by the quarter hour."""

    def __init__(
        self, site: Site, terms: Terms, plan: Replan, prices: pd.DataFrame, balancing: pd.DataFrame
    ) -> None:
        self.site, self.terms, self.plan = site, terms, plan
        starts_s = seconds(plan.table["start"])
        self.starts_s: Seconds = np.arange(starts_s[0], int(terms.end.timestamp()), QUARTER_S)
        self.rows = starts_s.searchsorted(self.starts_s, side="right") - 1
        (self.spot_eur,), (up_eur, down_eur, imbalance_eur) = (
            mean_prices(
                price_rows(table, terms.start, terms.end, names), self.starts_s, self.starts_s + QUARTER_S
            ).T
            for table, names in ((prices, [SPOT]), (balancing, [BALANCING_UP, BALANCING_DOWN, IMBALANCE]))
        )
        self.balancing_eur, self.imbalance_eur = {-1: up_eur, 1: down_eur}, imbalance_eur

    def of(self, orders: Iterable[Award | Bid], product: Product) -> tuple[Floats, Floats]:
        """The megawatts of this product in each quarter, and their mean price."""
        mw, eur = np.zeros((2, len(self.starts_s)))
        for each in orders:
            if each.market is product:
                within = slice(*self.starts_s.searchsorted([each.start.timestamp(), each.end.timestamp()]))
                mw[within] += each.quantity_mw
                eur[within] += each.quantity_mw * each.price_eur
        return mw, np.divide(eur, mw, out=0 * mw, where=mw > 0)

    def ordered_mw(self, bids: list[EnergyBid], product: Product) -> Floats:
        (way,), (mw, asked_eur) = product.directions, self.of(bids, product)
        price_eur = self.balancing_eur[way]
        has_moved = way * (self.spot_eur - price_eur) > _ROUNDING_EUR
        # With no activation both prices are the quarter's day-ahead price, which an hourly mean would hide.
        has_moved &= ~(self.balancing_eur[-1] - self.balancing_eur[1] <= _ROUNDING_EUR)
        is_ordered = has_moved & (way * (asked_eur - price_eur) >= -1e-9)
        return np.where(is_ordered, mw, 0.0)

    def made_kg(self, moved_mw: Floats) -> Floats:
        """What the plant makes beyond its plan with the load moved by so much."""
        table, stacks = self.plan.table, self.site.electrolyzer.stacks
        on, standby = (each[self.rows] / stacks for each in stack_counts(table))
        baseline_mw = table["baseline_mw"].to_numpy(float)[self.rows]
        moved, planned = (
            production_kg_per_h(self.site, baseline_mw + mw, np.maximum(on, 1 / stacks), standby)
            for mw in (moved_mw, 0)
        )
        return (moved - planned) * _QUARTER_H

    def by_row(self, amounts: Floats) -> Floats:
        return np.bincount(self.rows, amounts).astype(float)


def _until_replan(quarters: _Quarters, bids: list[EnergyBid], awards: Iterable[Award]) -> pd.DataFrame:
    """The plan's rows as carried out, up to the end of the first hour that calls for a new plan."""
    site, table, rows = quarters.site, quarters.plan.table, quarters.rows
    ordered_mw = {
        product: quarters.ordered_mw(bids, product) for product in ORDERED if product in site.market.products
    }
    made_kg = quarters.made_kg(
        sum((p.directions[0] * mw for p, mw in ordered_mw.items()), np.zeros(len(rows)))
    )
    gained_kg = quarters.by_row(np.maximum(made_kg, 0))
    tank, count = _through_tank(site, quarters.plan, quarters.by_row(made_kg), gained_kg)
    refused = np.divide(tank.pop("refused_kg"), gained_kg, out=0 * gained_kg, where=gained_kg > 0)[rows] * (
        made_kg > 0
    )

    tariff_eur = tariffs_eur_per_mwh(site, pd.DatetimeIndex(table["start"]))[rows]
    imbalance_eur = np.where(np.isnan(quarters.imbalance_eur), quarters.spot_eur, quarters.imbalance_eur)
    compressor_mwh = (1 - refused) * made_kg * site.hydrogen.compressor_kwh_per_kg / 1000
    energy_eur, penalties_eur = -compressor_mwh * (imbalance_eur + tariff_eur), np.zeros(len(rows))
    columns = dict[str, Floats]()
    for product in (each for each in FRR_PRODUCTS if each in site.market.products):
        (way,), failed_mw = product.directions, np.zeros(len(rows))
        if product in ordered_mw:
            ordered_mwh, failed_mw = ordered_mw[product] * _QUARTER_H, ordered_mw[product] * refused
            failed_mwh = failed_mw * _QUARTER_H
            # The block is settled as ordered, and what was not delivered of it is an imbalance.
            energy_eur -= way * (
                ordered_mwh * np.nan_to_num(quarters.balancing_eur[way])
                + (ordered_mwh - failed_mwh) * tariff_eur
                - failed_mwh * imbalance_eur
            )
            columns[f"{product}_ordered_mwh"] = quarters.by_row(ordered_mwh)
        awarded_mw, paid_eur = quarters.of(awards, product)
        held_mw = table[f"{product}_mw"].to_numpy(float)[rows]
        if quarters.terms.energy_gate(product, from_epoch(0)):
            held_mw = quarters.of(bids, product)[0]
        penalties_eur -= penalty_eur(
            quarters.terms, product, quarters.starts_s, paid_eur, awarded_mw - held_mw, failed_mw
        )
        columns[f"{product}_awarded_mw"] = quarters.by_row(awarded_mw) / np.bincount(rows)
    money = {"frr_energy_eur": quarters.by_row(energy_eur), "penalties_eur": quarters.by_row(penalties_eur)}
    return table.assign(**tank, **columns, **money).iloc[:count]


def penalty_eur(
    terms: Terms,
    product: Product,
    quarters_s: Seconds,
    capacity_eur_per_mw: Floats,
    unbacked_mw: Floats,
    failed_mw: Floats,
) -> Floats:
    """By quarter, for the awarded megawatts that were not on offer, and those ordered and not delivered."""
    assert terms.frr
    factors = terms.frr.penalties
    if factors.not_delivered_minutes == 60:
        failed_mw = by_hour(np.maximum, failed_mw, quarters_s)
    missing_mw = (
        factors.unavailable.get(product, 0.0) * np.maximum(unbacked_mw, 0) + factors.not_delivered * failed_mw
    )
    return np.asarray(missing_mw * capacity_eur_per_mw * _QUARTER_H)


def _through_tank(
    site: Site, plan: Replan, added_kg: Floats, gained_kg: Floats
) -> tuple[dict[str, Floats], int]:
    """The hydrogen columns with what activation adds to each row, and how many rows pass before a replan.

    An empty tank delivers less. A full one delivers more as far as the off-take goes, and beyond that the
    plant refuses the order: `refused_kg`.
    """
    table, size_kg = plan.table, site.hydrogen.storage_max_kg
    ends_s, planned_kg = seconds(table["end"]), table["storage_kg"].to_numpy(float)
    made_kg, delivered_kg = (
        table["hydrogen_kg"].to_numpy(float) + added_kg,
        table["delivered_kg"].to_numpy(float).copy(),
    )
    untaken_kg = offtake_kg(site, seconds(table["start"]), ends_s) - delivered_kg
    top_kg = size_kg - tank_headroom_kg_per_mw(site) * site.electrolyzer.max_mw
    storage_kg, refused_kg = planned_kg.copy(), 0 * planned_kg
    off_kg, count, is_moved = 0.0, len(table), False
    for row in range(len(table)):
        level_kg = planned_kg[row] + off_kg + added_kg[row]
        more_kg = min(level_kg, 0.0) + min(max(level_kg - size_kg, 0.0), untaken_kg[row])
        refused_kg[row] = min(max(level_kg - more_kg - size_kg, 0.0), gained_kg[row])
        storage_kg[row] = min(level_kg - more_kg, size_kg)
        delivered_kg[row] += more_kg
        off_kg, is_moved = storage_kg[row] - planned_kg[row], is_moved or bool(added_kg[row])
        if is_moved and ends_s[row] % HOUR_S == 0:
            ahead_kg = planned_kg[row:] + off_kg
            is_tight = ahead_kg.min() < _ROUNDING_KG or ahead_kg.max() > top_kg
            if is_tight or plan.spare_kg[row] < 24 * site.electrolyzer.curve[-1][1]:
                count = row + 1
                break
            is_moved = False
    columns = {"hydrogen_kg": made_kg - refused_kg, "delivered_kg": delivered_kg, "storage_kg": storage_kg}
    return {name: np.maximum(kg, 0).round(6) for name, kg in columns.items()} | {
        "refused_kg": refused_kg
    }, count
