"""A whole backtest: the strategy beside the baseline, perfect foresight, and selling no reserves."""

from collections.abc import Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from fcr_core.inputs.prices import AUCTION_PRICE, RESERVE_PRICE
from fcr_core.inputs.prices.table import BALANCING_COLUMNS
from fcr_core.inputs.trace import Trace
from fcr_core.products import FCR_PRODUCTS
from fcr_core.runtime.progress import Progress, no_progress
from fcr_core.site import Site, with_keys
from fcr_core.terms import terms_on
from fcr_core.times import DAY
from scheduler.backtest.activation import COVERED, full_activation_hours, hours_by_row
from scheduler.backtest.assumptions import assumptions
from scheduler.backtest.days import chosen_days, years
from scheduler.backtest.ledger import awarded_prices, contract_shortfalls, settle
from scheduler.backtest.walk import BacktestRun, TradedDays, opening, starts_blind, walk
from scheduler.bidding.orders import Bid
from scheduler.bidding.publication import MEMORY, columns_of
from scheduler.bidding.strategies import strategy_named
from scheduler.market_share import share_warnings
from scheduler.planning import make_plan
from scheduler.schedule import Shortfall, SolveStatus
from scheduler.situation import StorageValue

# Work goes to the executor in pieces, so that progress shows and a lost worker loses little.
_PIECE = timedelta(days=14)

BASELINE = "simple"


@dataclass(frozen=True)
class Account:
    table: pd.DataFrame
    """The columns of `backtest.csv`."""
    shortfalls: list[Shortfall]
    left_kg: float
    """In the tank at the end, summed over the years."""
    unproven_eur: float = 0.0
    """Of perfect foresight: how much more the best plan may earn, if the time limit ended the search."""

    @property
    def profit_eur(self) -> float:
        return float(self.table["profit_eur"].sum())

    @property
    def shortfall_kg(self) -> float:
        return sum((each.amount for each in self.shortfalls), 0.0)


@dataclass(frozen=True)
class Backtest:
    strategy: str
    years: list[tuple[date, date]]
    """The first and last day of each span that began with a warm plant and an empty tank."""
    traded: Account
    perfect_foresight: Account
    no_reserves: Account
    """The same strategy, without foresight, at a site that sells no reserves."""
    simple: Account
    """The baseline: a simple forecast that takes every price."""
    bids: list[Bid]
    trace_share: float | None
    """The share of the time that the frequency trace covers, if there is one."""
    blind_start: bool
    """Whether the first gates came before any prices."""
    assumptions: list[str]
    """What stood in for prices that the files lack."""
    warnings: list[str]
    """Of too large a share of a market."""

    @property
    def accounts(self) -> dict[str, Account]:
        """By the key of its profit in the JSON."""
        others = {"perfect_foresight_eur": self.perfect_foresight, "no_reserves_eur": self.no_reserves}
        return (
            {"profit_eur": self.traded}
            | ({} if self.strategy == BASELINE else {"simple_eur": self.simple})
            | others
        )

    @property
    def distance_closed(self) -> float | None:
        """The share of the way from the baseline's profit to that of perfect foresight.

        None where mFRR was activated, since perfect foresight has no part in that and is then no bound.
        """
        if any(each.table.filter(like="_ordered_mwh").any(axis=None) for each in self.accounts.values()):
            return None
        distance_eur = self.perfect_foresight.profit_eur - self.simple.profit_eur
        return (self.traded.profit_eur - self.simple.profit_eur) / distance_eur if distance_eur >= 1 else None


def run_backtest(
    site: Site,
    prices: pd.DataFrame,
    executor: Executor,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    strategy: str = "default",
    traces: Iterable[Trace] | None = None,
    balancing: pd.DataFrame | None = None,
    progress: Progress = no_progress,
) -> Backtest:
    """Trade from `start` to `end`. Earlier prices serve as the past to learn from.

    `balancing` has the balancing prices by the quarter hour, where `prices` has only their hourly means.
    """
    strategy_named(strategy)
    spans = years(*chosen_days(site.market, prices, start, end))
    activation = None if traces is None else full_activation_hours(traces)
    balancing = prices if balancing is None else balancing
    runs = [_run_of(site, prices, balancing, first, last, strategy) for first, last in spans]
    bare = [replace(run, site=with_keys(run.site, {"market.products": []})) for run in runs]
    simple = [replace(run, strategy=BASELINE) for run in runs if strategy != BASELINE]
    foreseen = [executor.submit(_foresee, site, _own_rows(run), activation) for run in runs]
    every_run, count = [*runs, *bare, *simple], len(runs)
    walked = _walk_all(executor, every_run, progress)
    accounts = [_account(run, each, activation) for run, each in zip(every_run, walked, strict=True)]
    traded, no_reserves = _joined(accounts[:count]), _joined(accounts[count : 2 * count])
    own_prices = pd.concat(map(_own_rows, runs))
    return Backtest(
        strategy,
        spans,
        traded,
        _joined(each.result() for each in foreseen),
        no_reserves,
        _joined(accounts[2 * count :]) if simple else traded,
        [bid for parts in walked[:count] for part in parts for bid in part.bids],
        None if activation is None else _covered_share(activation, traded.table),
        starts_blind(runs[0]),
        list(assumptions(site, own_prices, balancing)),
        list(share_warnings(site, traded.table, own_prices)),
    )


def _run_of(
    site: Site, prices: pd.DataFrame, balancing: pd.DataFrame, first: date, last: date, strategy: str
) -> BacktestRun:
    start, end = terms_on(site.market, first).start, terms_on(site.market, last).end
    if site.hydrogen.week_starts == "horizon":
        site = with_keys(site, {"hydrogen.week_starts": start})
    rows = prices[(prices.index >= start - MEMORY - _PIECE) & (prices.index < end)]
    within = (balancing.index >= start) & (balancing.index < end) & site.market.sells_frr
    return BacktestRun(site, rows, first, last, strategy, balancing[within].filter(BALANCING_COLUMNS))


def _own_rows(run: BacktestRun) -> pd.DataFrame:
    return run.prices[run.prices.index >= terms_on(run.site.market, run.first).start]


def _best_prices(prices: pd.DataFrame) -> pd.DataFrame:
    """With foresight, each reserve is sold in the auction that pays more."""
    best = prices.copy()
    for product in FCR_PRODUCTS:
        column = RESERVE_PRICE[product]
        names = (column, AUCTION_PRICE[product, "early"], AUCTION_PRICE[product, "late"])
        best[column] = np.fmax.reduce(columns_of(prices, names), axis=1)
    return best


def _foresee(site: Site, prices: pd.DataFrame, activation: pd.DataFrame | None) -> Account:
    best = _best_prices(prices)
    schedule = make_plan(
        site,
        best,
        storage_values=[StorageValue(site.hydrogen.storage_max_kg, site.hydrogen.price_eur_per_kg)],
    )
    table = settle(site, schedule.table, best, activation)
    is_proven = schedule.outcome is SolveStatus.OPTIMAL
    unproven_eur = 0.0 if is_proven else schedule.bound_eur - schedule.money.profit_eur
    return Account(table, list(schedule.shortfalls), float(table["storage_kg"].iloc[-1]), unproven_eur)


def _walk_all(executor: Executor, runs: Sequence[BacktestRun], progress: Progress) -> list[list[TradedDays]]:
    """Runs go side by side, and the pieces of each one after another."""
    done: list[list[TradedDays]] = [[] for _ in runs]
    busy: dict[Future[TradedDays], int] = {}

    def go_on(number: int, before: TradedDays) -> None:
        run = runs[number]
        first = run.first + len(done[number]) * _PIECE
        if first <= run.last:
            handed = TradedDays(before.position, before.open_bids, before.reached)
            busy[executor.submit(walk, run, handed, first, min(first + _PIECE - DAY, run.last))] = number

    for number, run in enumerate(runs):
        go_on(number, opening(run))
    total_days = sum((run.last - run.first).days + 1 for run in runs)
    while busy:
        progress(sum(len(part.tables) for parts in done for part in parts), total_days)
        for future in wait(busy, return_when=FIRST_COMPLETED).done:
            number = busy.pop(future)
            done[number].append(future.result())
            go_on(number, done[number][-1])
    progress(total_days, total_days)
    return done


def _account(run: BacktestRun, parts: Sequence[TradedDays], activation: pd.DataFrame | None) -> Account:
    table = pd.concat([table for part in parts for table in part.tables], ignore_index=True)
    paid = awarded_prices(_own_rows(run), [award for part in parts for award in part.awards])
    left_kg = float(table["storage_kg"].iloc[-1])
    return Account(settle(run.site, table, paid, activation), contract_shortfalls(run.site, table), left_kg)


def _joined(accounts: Iterable[Account]) -> Account:
    parts = list(accounts)
    table = pd.concat([part.table for part in parts], ignore_index=True)
    return Account(
        table,
        [each for part in parts for each in part.shortfalls],
        sum(part.left_kg for part in parts),
        sum(part.unproven_eur for part in parts),
    )


def _covered_share(activation: pd.DataFrame, table: pd.DataFrame) -> float:
    hours = (table["end"].iloc[-1] - table["start"].iloc[0]) / timedelta(hours=1)
    return min(float(hours_by_row(activation, table)[COVERED].sum() / hours), 1.0)
