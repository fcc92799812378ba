"""Today's and tomorrow's hours as a table, and today's money."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fcr_core.inputs.prices import RESERVE_PRICE, SPOT
from fcr_core.products import NO_RESERVES, Product, Reserves
from fcr_core.site import Site
from fcr_core.storage.instructions import Kind
from fcr_core.storage.journal.index import notes_in_force, reading
from fcr_core.storage.journal.notes import Sale, sales_in
from fcr_core.storage.journal.records import NoteKind
from fcr_core.terms import market_day, terms_on
from fcr_core.times import DAY, HOUR
from h2fcr.web.status import Status
from scheduler.bidding.orders import SPOT_MARKET, Award
from scheduler.bidding.position import hours_between
from scheduler.money import tariffs_eur_per_mwh
from scheduler.trading.awards import standing_entries
from scheduler.trading.ledger import view_ledger
from scheduler.trading.plans import PlanRow
from scheduler.trading.price_book import no_prices, recall_prices
from scheduler.trading.result import hour_of


class Hour(NamedTuple):
    """Megawatts and prices are the hour's means, and None where they are not known."""

    start: datetime
    state: str
    baseline_mw: float | None
    sold: Reserves
    at_risk: Reserves
    bought_mw: float | None
    departure_mw: float | None
    spot_eur_per_mwh: float | None
    reserves_eur: float | None
    remark: str


def planned_sales(folder: Path, status: Status) -> list[Sale]:
    """Trading's plan, or where there is none, the one that the controller was last given."""
    if rows := status.trading and status.trading.rows:
        return [Sale(row.start.timestamp(), row.end.timestamp(), row.sold, row.baseline_mw) for row in rows]
    with reading(folder) as journal:
        notes = list(notes_in_force(journal, NoteKind.PLAN, status.now_s, status.now_s))
    return sales_in(notes[-1]) if notes else []


class Trades:
    """The awards and prices of today and tomorrow."""

    def __init__(self, folder: Path, site: Site, status: Status) -> None:
        self._site, self._status, self._sales = site, status, planned_sales(folder, status)
        self._rows = status.trading.rows if status.trading else []
        day = market_day(site.market, status.now)
        self._today, self._end = terms_on(site.market, day), terms_on(site.market, day + DAY).end
        self._awards, prices = list[Award](), None
        if status.trading:
            with view_ledger(folder) as ledger:
                self._awards = [each.award for each in standing_entries(ledger, day, day + DAY)]
                prices = recall_prices(ledger, "known", self._today.start, self._end)
        self._prices = no_prices() if prices is None else prices

    def hours(self) -> list[Hour]:
        """From this one to the last that has a plan or a sale."""
        status, ends_s = self._status, [each.end_s for each in self._sales]
        last_s = max([*ends_s, *(hour.timestamp() + 1 for hour in status.sold)], default=0)
        return [
            self._hour(each)
            for each in hours_between(hour_of(status.now), self._end)
            if each.timestamp() < last_s
        ]

    def _hour(self, start: datetime) -> Hour:
        status, end = self._status, start + HOUR
        rows = [row for row in self._rows if start <= row.start < end]
        sales = [
            each for each in self._sales if each.start_s < end.timestamp() and each.end_s > start.timestamp()
        ]
        awards = [each for each in self._awards if each.market != SPOT_MARKET and each.start == start]
        names = {Kind.OUTAGE: "outage", Kind.HOLD: "hold", Kind.PAUSE: "no reserve bids"}
        remarks = (
            f"{'derated to' if each.kind is Kind.OUTAGE else 'hold at'} {each.mw:g} MW"
            if each.mw
            else names[each.kind]
            for each in status.instructions
            if each.start < end and each.end > start
        )
        return Hour(
            start,
            "/".join(dict.fromkeys(row.state for row in rows)),
            _mean(each.baseline_mw for each in sales),
            status.sold.get(start, NO_RESERVES),
            status.at_risk(start),
            _mean(row.bought_mw for row in rows),
            _mean(row.departure_mw for row in rows),
            _known(self._price(SPOT, start, end)),
            _known(self._worth_eur(awards)) if awards else None,
            ", ".join(remarks),
        )

    def money(self) -> dict[str, float | None]:
        """Of the market day, or the part of it that trading has planned. Empty where trading has no plan."""
        site, today = self._site, self._today
        rows: Sequence[PlanRow] = [row for row in self._rows if row.start < today.end]
        if not rows:
            return {}
        awards = [each for each in self._awards if rows[0].start <= each.start < today.end]
        used_mwh = [row.purchase_mw * ((row.end - row.start) / HOUR) for row in rows]
        tariffs = tariffs_eur_per_mwh(site, pd.DatetimeIndex([row.start for row in rows]))
        unbought = [
            Award(SPOT_MARKET, row.start, row.end, row.purchase_mw, math.nan)
            for row in rows
            if row.bought_mw is None
        ]
        money = {
            **{
                f"{product.label}, less buy-backs": self._worth_eur(
                    each for each in awards if each.market == product
                )
                for product in self._status.products(site)
            },
            "Hydrogen, as planned": site.hydrogen.price_eur_per_kg * sum(row.delivered_kg for row in rows),
            "Power": -self._worth_eur([*(each for each in awards if each.market == SPOT_MARKET), *unbought]),
            "Power still to trade": -sum(row.departure_eur for row in rows),
            "Tariffs": -float(tariffs @ used_mwh),
        }
        return {name: _known(eur) for name, eur in (money | {"In all": sum(money.values())}).items()}

    def _worth_eur(self, awards: Iterable[Award]) -> float:
        """At its own price.

        Without one, a sale or a purchase is at the market's, and a buy-back is unknown.
        """
        worth_eur = 0.0
        for each in (each for each in awards if each.quantity_mw):
            name = SPOT if each.market == SPOT_MARKET else RESERVE_PRICE[Product(each.market)]
            is_market = math.isnan(each.price_eur) and each.quantity_mw > 0
            price_eur = self._price(name, each.start, each.end) if is_market else each.price_eur
            worth_eur += each.quantity_mw * ((each.end - each.start) / HOUR) * price_eur
        return worth_eur

    def _price(self, name: str, start: datetime, end: datetime) -> float:
        starts = self._prices.index
        own = self._prices[name][(starts >= start) & (starts < end)]
        return float((own if len(own) else self._prices[name][starts == hour_of(start)]).mean())


def _mean(values: Iterable[float | None]) -> float | None:
    known = [each for each in values if each is not None]
    return sum(known) / len(known) if known else None


def _known(number: float) -> float | None:
    return None if math.isnan(number) else number + 0.0
