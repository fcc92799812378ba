"""Everything that a plan or a set of bids is made from, gathered from the store and kept with it."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, replace
from datetime import date, datetime, timedelta
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from fcr_core.inputs.prices import RESERVE_PRICE
from fcr_core.products import Product, Reserves
from fcr_core.site import Site, with_keys
from fcr_core.storage.instructions import deliverable, highest_for_reserves_mw, standing
from fcr_core.terms import BidStage, market_day, terms_on
from fcr_core.times import DAY, HOUR, iso
from scheduler.bidding.clearing import clear
from scheduler.bidding.orders import SPOT_MARKET, Award
from scheduler.bidding.position import Position, reserves_by_hour
from scheduler.trading.alarms import AlarmName
from scheduler.trading.awards import Auction, last_result, result_files, standing_awards, trades, unbought
from scheduler.trading.conditions import Conditions
from scheduler.trading.ledger import Ledger, archive
from scheduler.trading.measured import is_running, starting_state, storage_kg
from scheduler.trading.price_book import no_prices, recall_prices
from scheduler.trading.submissions import standing_bids
from scheduler.trading.tank import forecast_tank

HISTORY = timedelta(days=366)
"""How far back bidding looks."""
_AHEAD = timedelta(days=62)


@dataclass(frozen=True)
class Inputs:
    site: Site
    margin_kg: float
    """What was added to the site's contract."""
    prices: pd.DataFrame
    forecast: pd.DataFrame | None
    position: Position
    awards: dict[Auction, list[Award]]
    """As recorded. The position may hold assumed ones as well."""
    results: list[str]
    last_result: int
    basis: str
    """The fingerprint of the site and its conditions."""
    missed: list[tuple[datetime, datetime]]
    """The days whose day-ahead gate closed without bids."""


def gather(
    ledger: Ledger,
    folder: Path,
    site: Site,
    conditions: Conditions,
    at: datetime,
    now: datetime,
    through: date = date.min,
) -> Inputs:
    """The inputs for planning from `at` through the next day, with what had been measured by `now`."""
    day = market_day(site.market, at)
    opens = terms_on(site.market, day).start
    last = terms_on(site.market, max(day, through) + _AHEAD)
    awards = standing_awards(ledger, day, last.day)
    binding = [each for held in awards.values() for each in held]
    for auction, purchases in awards.items():
        if auction.stage is BidStage.SPOT:
            binding += unbought(site, auction.day, purchases)
    binding += trades(ledger, day, last.day)
    limited = conditions.applied_to(site, at, now, terms_on(site.market, max(day + DAY, through)).end)
    binding += _cuts(limited, reserves_by_hour(binding), conditions.held_mw(at))
    instructions, since = standing(site, conditions.given), now if at < now < at + HOUR else at
    tank_kg = storage_kg(ledger, folder, site, since, now, instructions)
    tank = forecast_tank(site, instructions, reserves_by_hour(binding), since, tank_kg)
    binding += [cut for hours in tank.lost.values() for each in hours.items() for cut in _taken(*each)]
    prices = recall_prices(ledger, "known", opens - HISTORY, last.end)
    running = site.hydrogen.period_min_kg and is_running(folder, now)
    margin_kg = site.trading.contract_margin_hours * site.hydrogen.delivery_max_kg_per_h if running else 0.0
    contract = "hydrogen.daily_min_kg" if site.hydrogen.daily_min_kg else "hydrogen.weekly_min_kg"
    return Inputs(
        with_keys(limited, {contract: site.hydrogen.period_min_kg + margin_kg}) if margin_kg else limited,
        margin_kg,
        no_prices() if prices is None else prices,
        recall_prices(ledger, "forecast", opens, last.end),
        Position(
            at,
            starting_state(ledger, folder, site, at, now, instructions),
            [each for each in binding if each.end > at],
            paused_hours=conditions.paused_hours(at),
            held_mw={hour: tank.held_mw.get(hour, mw) for hour, mw in conditions.held_mw(at).items()},
        ),
        awards,
        result_files(ledger, day),
        last_result(ledger),
        conditions.fingerprint(site),
        [
            (terms.start, terms.end)
            for terms in (terms_on(site.market, each) for each in (day, day + DAY))
            if _was_missed(ledger, auction := Auction(terms.day, BidStage.SPOT)) and auction not in awards
        ],
    )


def holding_all_awards(inputs: Inputs) -> Inputs:
    """With any product that is owed and no longer sold, which a plan would have no column for.

    It is given no price, so that nothing more is kept free for it.
    """
    market, awards = inputs.site.market, inputs.position.awards
    owed = {each.market for each in awards if each.quantity_mw > 0}
    if not (dropped := [each for each in Product if each in owed and each not in market.listed_products]):
        return inputs
    worthless = {RESERVE_PRICE[each]: 0.0 for each in dropped}
    return replace(
        inputs,
        site=with_keys(inputs.site, {"market.products": [*market.products, *dropped]}),
        prices=inputs.prices.assign(**worthless),
        forecast=None if inputs.forecast is None else inputs.forecast.assign(**worthless),
    )


def _cuts(site: Site, sold: dict[datetime, Reserves], held: Collection[datetime]) -> Iterator[Award]:
    """What a derating takes from the awards by rank, as the controller and the alarms have it.

    A hold takes all.
    """
    deratings = [each for each in standing(site) if not each.stops(site)]
    for hour, reserves in sold.items() if deratings else ():
        highest_mw = highest_for_reserves_mw(site, deratings, hour.timestamp(), (hour + HOUR).timestamp())
        lost = reserves.less(deliverable(reserves, site, 0.0 if hour in held else highest_mw))
        yield from _taken(hour, lost)


def _taken(hour: datetime, lost: Reserves) -> list[Award]:
    return [Award(each, hour, hour + HOUR, -lost.of(each), 0.0) for each in filter(lost.of, Product)]


def _was_missed(ledger: Ledger, auction: Auction) -> bool:
    """Bids that were made by hand may have gone out, although the service made none."""
    query = "SELECT 1 FROM alarms WHERE name = ? AND subject = ?"
    is_missed = ledger.execute(query, (AlarmName.MISSED_GATE, str(auction))).fetchone()
    return bool(is_missed) and standing_bids(ledger, auction) is None


def presumed_purchases(ledger: Ledger, inputs: Inputs, auction: Auction) -> list[Award]:
    """For a day-ahead result that is not recorded: what the bids must have bought at the published prices."""
    if auction.stage is not BidStage.SPOT or auction in inputs.awards:
        return []
    cleared = clear(inputs.site, standing_bids(ledger, auction) or [], inputs.prices)
    return [each for each in cleared if each.market == SPOT_MARKET and each.end > inputs.position.at]


def keep_inputs(ledger: Ledger, inputs: Inputs, now: datetime) -> dict[str, object]:
    """Archive them, and say under which names."""

    def keep(name: str, text: str) -> str:
        return archive(ledger, name, text.encode(), now.timestamp())

    def by_month(prices: pd.DataFrame | None) -> list[str]:
        """The prices cut into months, so that the archive stores an unchanged month only once."""
        if prices is None:
            return []
        starts = pd.DatetimeIndex(prices.index)
        stamps = pd.Index(starts.to_numpy("datetime64[s]").astype(str), name="start") + "Z"
        months = prices.set_axis(stamps).groupby(starts.year * 12 + starts.month)
        return [keep("prices.csv", month.to_csv(lineterminator="\n")) for _, month in months]

    position = inputs.position
    awards = (
        f"{each.market},{iso(each.start)},{iso(each.end)},{each.quantity_mw}\n" for each in position.awards
    )
    return {
        "version": version("h2fcr"),
        "site": keep("site.json", inputs.site.model_dump_json()),
        "prices": by_month(inputs.prices),
        "forecast": by_month(inputs.forecast),
        "results": inputs.results,
        "awards": keep("awards.csv", "market,start,end,quantity_mw\n" + "".join(awards)),
        "basis": inputs.basis,
        "at": iso(position.at),
        "state": asdict(position.state),
    }
