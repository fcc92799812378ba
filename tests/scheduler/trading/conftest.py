"""A trading service on a simulated clock, with markets that answer its outbox."""

import csv
from datetime import UTC, date, datetime, timedelta

import pytest

from fcr_core.inputs.plan_file import read_plan
from fcr_core.inputs.prices import PRICE_COLUMNS, RESERVE_PRICE, write_prices
from fcr_core.points import PlantState
from fcr_core.site import load_site
from fcr_core.storage.journal.records import RECORD_COLUMNS, Record
from fcr_core.storage.journal.simulated import BulkJournal
from fcr_core.terms import BidStage, terms_on
from scheduler.bidding.clearing import clear
from scheduler.bidding.orders import Bid, write_bids
from scheduler.bidding.publication import published_until
from scheduler.synthetic import synthetic_prices
from scheduler.trading.alarms import alarms_since
from scheduler.trading.awards import market_named
from scheduler.trading.child import run_here
from scheduler.trading.ledger import view_ledger
from scheduler.trading.monitor import AlarmMonitor
from scheduler.trading.service import Trader


class Desk:
    """It is also the service's clock."""

    def __init__(self, site, folder, now, prices, run=run_here):
        self.site, self.folder, self.now, self.prices, self.run = site, folder, now, prices, run
        self.inbox, self.outbox = folder / "inbox", folder / "outbox"
        self.refuses = lambda bid: False
        self.answered = set()
        self.inbox.mkdir(parents=True)
        self.publish_prices(days=400)
        self.restart()

    def utc_s(self):
        return self.now.timestamp()

    monotonic_s = utc_s

    def restart(self):
        self.trader = Trader(self.site, self.folder, self, lambda work: self.run(work))
        self.monitor = AlarmMonitor(self.folder, self)

    def at(self, moment):
        """Two rounds, since a file is read only when it is seen unchanged."""
        self.now = datetime.fromisoformat(moment).astimezone(UTC) if isinstance(moment, str) else moment
        self.trader.do_round()
        if any(path.is_file() for path in self.inbox.iterdir()):
            self.trader.do_round()
        self.monitor.do_round(self.trader.site)

    def publish_prices(self, days=3):
        spot_until, reserves_until = (
            published_until(self.site.market, stage, self.now) for stage in (BidStage.SPOT, BidStage.LATE)
        )
        starts = self.prices.index
        known = self.prices[(starts >= self.now - timedelta(days=days)) & (starts < spot_until)]
        known = known.reindex(columns=list(PRICE_COLUMNS))
        known.loc[reserves_until:, list(RESERVE_PRICE.values())] = float("nan")
        write_prices(known, self.inbox / "prices.csv")

    def answer(self):
        """Send back each file of bids whose result is due, edited down to what was accepted."""
        for path in sorted(set(self.outbox.glob("*.csv")) - self.answered):
            gate = terms_on(self.site.market, date.fromisoformat(path.stem[:10])).gates[
                BidStage(path.stem[11:])
            ]
            if gate.published <= self.now:
                bids = [
                    bid for bid in self.bids_in(path) if bid.gate == gate.closes and not self.refuses(bid)
                ]
                accepted = [
                    Bid(gate.closes, each.market, each.start, each.end, each.quantity_mw, each.price_eur)
                    for each in clear(self.site, bids, self.prices)
                ]
                write_bids(accepted, self.inbox / path.name)
                self.answered.add(path)
                self.publish_prices()

    @staticmethod
    def bids_in(path):
        time = datetime.fromisoformat
        return [
            Bid(time(gate), market_named(market), time(start), time(end), float(mw), float(eur))
            for gate, market, start, end, mw, eur in list(csv.reader(path.read_text().splitlines()))[1:]
        ]

    @property
    def plan(self):
        return read_plan(self.folder / "plan.csv", self.site)

    def alarms(self, active=True):
        with view_ledger(self.folder) as ledger:
            alarms = alarms_since(ledger, float("inf") if active else 0)
        return [f"{alarm.name} {alarm.subject}".strip() for alarm in alarms]

    def query(self, sql):
        with view_ledger(self.folder) as ledger:
            return ledger.execute(sql).fetchall()


@pytest.fixture
def open_desk(tmp_path):
    def start(now, site="dk2", keys=None, prices=None, **more):
        now = datetime.fromisoformat(now).astimezone(UTC)
        if prices is None:
            prices = synthetic_prices(now.replace(hour=0, minute=0) - timedelta(days=8), 14 * 24)
        return Desk(load_site(site, keys), tmp_path / "data", now, prices, **more)

    return start


@pytest.fixture
def measure(tmp_path):
    """Put one record in the journal."""

    def record(moment, state=PlantState.ON, storage_kg=0.0, delivered_kg=0.0, **more):
        time_s = datetime.fromisoformat(moment).timestamp()
        blank = Record.from_cells(dict.fromkeys(RECORD_COLUMNS, 0) | {"available_mw": None})._replace(**more)
        with BulkJournal(tmp_path / "data", time_s, time_s + 1) as journal:
            journal.record(
                blank._replace(time_s=time_s, state=state, storage_kg=storage_kg, delivered_kg=delivered_kg)
            )

    return record
