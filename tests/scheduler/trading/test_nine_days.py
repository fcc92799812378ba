"""Trading, controller, plant and status page together, on real prices through the autumn clock change."""

import asyncio
import random
from collections import Counter
from contextlib import ExitStack
from datetime import datetime, timedelta

import httpx
import pytest

from compliance.audit import audit_journal
from fcr_core.inputs.prices import read_prices
from fcr_core.products import Reserves
from fcr_core.site import load_site
from fcr_core.storage.journal.writer import JournalWriter
from fcr_core.storage.store import Origin
from fcr_core.times import DAY_S
from h2fcr.awarded import awarded_reserves
from h2fcr.web.app import status_app
from hil_tests.direct import DirectLoop
from plant_sim.grid import play
from plant_sim.nordic_grid import generate_trace
from plant_sim.scenario import Fault
from plant_sim.simulator import Simulator
from scheduler.bidding.orders import SPOT_MARKET
from scheduler.bidding.position import reserves_by_hour
from scheduler.trading.child import Child

STEP = timedelta(minutes=10)
START = "2024-10-20T00:00+02:00"
END = datetime.fromisoformat("2024-10-29T00:00+01:00")
WEEK = datetime.fromisoformat("2024-10-21T00:00+02:00"), datetime.fromisoformat("2024-10-28T00:00+01:00")
CONTROLLER_STOPS_AFTER = datetime.fromisoformat("2024-10-23T09:00+02:00")
CONTROLLER_DOWN_S = 120
# Through the time when the day-ahead bids would have been made, and almost up to their gate.
TRADING_DOWN = (
    datetime.fromisoformat("2024-10-24T08:00+02:00"),
    datetime.fromisoformat("2024-10-24T11:40+02:00"),
)
TRIPS_AFTER = datetime.fromisoformat("2024-10-24T14:00+02:00")
TRIP = timedelta(hours=6)
LOOKS_EVERY_HOURS = 3


class Operation:
    """The plant and its controller, beside the desk."""

    def __init__(self, desk):
        self.desk, self.journal_open = desk, ExitStack()
        grid = play(generate_trace(DAY_S / 4, [(5000, 1100), (15000, -900)]), repeat=True)
        self.simulator = Simulator(desk.site, grid)
        self.stopped = self.tripped = None
        self.delivered_kg = {}
        self.start_controller(desk.utc_s())

    def start_controller(self, time_s):
        self.journal = self.journal_open.enter_context(JournalWriter(self.desk.folder, Origin.SIMULATED))
        self.plan = self.desk.plan
        self.loop = DirectLoop(self.simulator, self.plan, time_s, self.journal)

    def step(self):
        now, duration_s = self.desk.now, STEP.total_seconds()
        self.delivered_kg[now] = self.simulator.plant.tank.delivered_kg
        if (plan := self.desk.plan).intervals != self.plan.intervals:
            self.plan = plan
            self.loop.change_plan(plan)
        selling = any(plan.at(now.timestamp()).sold) and now.minute == 20
        if selling and now > TRIPS_AFTER and not self.tripped:
            self.tripped = now
            self.simulator.add_fault(
                Fault(kind="trip", at_s=self.simulator.elapsed_s, for_s=TRIP.total_seconds())
            )
        if selling and now > CONTROLLER_STOPS_AFTER and not self.stopped:
            self.stopped = now
            self.journal_open.close()
            for _ in range(CONTROLLER_DOWN_S):
                self.simulator.advance_to(self.simulator.elapsed_s + 1)
            self.start_controller(now.timestamp() + CONTROLLER_DOWN_S)
            duration_s -= CONTROLLER_DOWN_S
        self.loop.run(duration_s)
        self.journal.flush()


class Watcher:
    """Looks at the status page now and then, and restarts it just after the trip."""

    def __init__(self, desk):
        self.desk, self.health, self.around_restart = desk, {}, []
        self.start_page()

    def start_page(self):
        app = status_app(self.desk.folder, lambda: self.desk.site, None, self.desk.utc_s)
        self.page = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1")

    def get(self, route):
        return asyncio.run(self.page.get(route)).json()

    def look(self, tripped):
        now = self.desk.now
        just_tripped = tripped is not None and now == tripped + STEP
        if just_tripped:
            self.around_restart.append(self.get("/page/slow"))
            self.start_page()
            self.around_restart.append(self.get("/page/slow"))
        if just_tripped or (now.minute == 30 and now.hour % LOOKS_EVERY_HOURS == 0):
            self.health[now] = self.get("/healthz")

    def times_when(self, key, value):
        return [moment for moment, health in self.health.items() if health[key] == value]


@pytest.mark.slow
def test_nine_days_meet_the_contract_with_no_finding_but_the_trip_and_the_restart(
    open_desk, real_data, receiver
):
    files = [
        real_data / "prices" / name
        for name in ("entsoe_dayahead_DK2_2024.csv", "mimer_FCR_reformatted_2024.csv")
    ]
    prices = read_prices(files, load_site())["2024-09-01":"2024-11-02"]
    child = Child(timeout_s=600, waiting=lambda: None)
    keys = {"control.cycle_s": 1, "trading.webhook_url": receiver.url}
    desk = open_desk(START, keys=keys, prices=prices, run=child.run)
    dice = random.Random(1)
    desk.refuses = lambda bid: bid.market != SPOT_MARKET and dice.random() < 0.2
    desk.at(desk.now)
    plant, watcher = Operation(desk), Watcher(desk)
    with plant.journal_open:
        while desk.now < END:
            plant.step()
            desk.now += STEP
            desk.answer()
            if desk.now == TRADING_DOWN[0]:
                child.end()
                desk.restart()
            if not TRADING_DOWN[0] <= desk.now < TRADING_DOWN[1]:
                desk.at(desk.now)
            watcher.look(plant.tripped)
        plant.loop.stop()
    child.end()

    assert plant.delivered_kg[plant.tripped] - plant.delivered_kg[WEEK[0]] < 9072
    assert plant.delivered_kg[WEEK[1]] - plant.delivered_kg[WEEK[0]] >= 9072

    audit = audit_journal(desk.folder, desk.site, awards=awarded_reserves(desk.folder))
    warm_again = plant.tripped + TRIP + timedelta(minutes=desk.site.electrolyzer.startup_minutes + 3)
    second = timedelta(seconds=1)
    assert audit.breaches
    assert [
        each for each in audit.breaches if not plant.tripped <= each.start <= each.end <= warm_again
    ] == []
    (gap,) = audit.gaps
    assert abs(gap.start - plant.stopped) <= second
    assert abs(gap.end - plant.stopped - CONTROLLER_DOWN_S * second) <= second
    assert len(audit.events) > 20

    before, after = watcher.around_restart
    assert after == before
    assert "tripped" in after["html"]["events"]
    failing = watcher.times_when("delivery", "fail")
    assert failing[0] == plant.tripped + STEP
    assert failing[-1] <= warm_again
    assert watcher.times_when("delivery", "unjudged") == watcher.times_when("controller", "stale") == []
    assert watcher.times_when("trading", "stale") == [
        moment for moment in watcher.health if TRADING_DOWN[0] <= moment < TRADING_DOWN[1]
    ]

    # What the controller was told to sell is what the markets sent back, which is less than was bid.
    answers = [bid for path in (desk.inbox / "read").glob("2024-*.csv") for bid in desk.bids_in(path)]
    awarded = {hour: sold for hour, sold in reserves_by_hour(answers).items() if hour < END}
    rows = desk.query("SELECT start_s, fcr_n_mw, fcr_d_up_mw, fcr_d_down_mw FROM plan_rows")
    planned = {start_s: Reserves(*sold) for start_s, *sold in rows if any(sold) and start_s < END.timestamp()}
    assert planned == {hour.timestamp(): pytest.approx(sold) for hour, sold in awarded.items()}
    offered = [bid for path in desk.outbox.glob("*-early.csv") for bid in desk.bids_in(path)]
    assert len(awarded) > 100
    assert len(offered) > len([bid for bid in answers if bid.gate in {each.gate for each in offered}])
    assert len({bid.start for bid in desk.bids_in(desk.outbox / "2024-10-27-spot.csv")}) == 25

    submissions = Counter(desk.query("SELECT day, stage FROM submissions WHERE day <= '2024-10-29'"))
    assert len(submissions) == 9 * 3
    assert set(submissions.values()) == {1}
    assert desk.alarms(active=False) == [
        "sold_at_risk trip",
        "plant_limited 2024-10-25 late",
        "plant_limited 2024-10-26 early",
        # The warm-up after the trip falls in a sold hour.
        "sold_at_risk shortfall until 2024-10-24T19:00:00Z",
    ]
    assert desk.alarms() == []
    assert {body["source"] for body in receiver.bodies} == {"controller", "trading"}
