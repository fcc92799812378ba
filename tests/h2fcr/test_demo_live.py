import re
import signal
from datetime import UTC, datetime, timedelta

import httpx
import psutil
import pytest
from playwright.sync_api import expect

from fcr_core.products import Product
from fcr_core.site import load_site
from fcr_core.terms import BidStage
from h2fcr.demo.market import answer_bids, open_market
from scheduler.bidding.orders import Bid
from scheduler.synthetic import synthetic_prices
from scheduler.trading.alarms import active_alarms
from scheduler.trading.awards import Auction
from scheduler.trading.intake import take_results
from scheduler.trading.ledger import open_ledger
from scheduler.trading.status import trading_status
from scheduler.trading.submissions import mark_written, record_bids


@pytest.mark.parametrize("name", ["dk2", "fi"])
def test_the_demos_market_opens_with_every_product_sold_and_no_alarm(name, tmp_path):
    site, now = load_site(name), datetime(2025, 10, 25, 21, 59, tzinfo=UTC)
    open_market(site, tmp_path, now)
    status = trading_status(tmp_path, site, now)
    rows = [row for row in status.rows if row.end > now and row.start < now + timedelta(hours=1)]
    assert len(rows) >= 2
    assert all(min(row.sold[:3]) >= 1 for row in rows)
    with open_ledger(tmp_path) as ledger:
        assert active_alarms(ledger) == []


@pytest.mark.parametrize(("price_eur", "won_mw"), [(30.0, 1), (5.0, 0)])
def test_the_demos_market_answers_a_closed_gate_once_with_the_bids_under_its_price(
    price_eur, won_mw, tmp_path
):
    site, gate = load_site(), datetime(2025, 1, 14, 17, tzinfo=UTC)
    start, hour = datetime(2025, 1, 15, 3, tzinfo=UTC), timedelta(hours=1)
    prices = synthetic_prices(start - 4 * hour, 24).assign(fcr_n_eur_per_mw=price_eur)
    bids = [Bid(gate, Product.FCR_N, start, start + hour, mw, eur) for mw, eur in ((1, 10), (2, 50))]
    with open_ledger(tmp_path) as ledger:
        auction = Auction(start.date(), BidStage.LATE)
        mark_written(ledger, record_bids(ledger, site, auction, bids, {}, gate - hour, unattended=True))

    def answers(now):
        answer_bids(site, tmp_path, prices, now)
        return list(tmp_path.glob("inbox/*"))

    assert answers(gate - timedelta(seconds=1)) == []
    (answer,) = answers(gate)
    awards = take_results(site, tmp_path, [answer], gate).awards
    assert sum(each.quantity_mw for each in awards[auction]) == won_mw
    answer.unlink()
    assert answers(gate + hour) == []


@pytest.mark.slow
def test_the_live_demo_shows_a_disturbance_and_ctrl_c_ends_every_service(start_h2fcr, page):
    demo = start_h2fcr("demo", "--live", "--port", 0)
    demo.wait_for("Ctrl-C ends the demo")
    services = psutil.Process(demo.pid).children()
    try:
        assert sorted(each.cmdline()[3] for each in services) == ["run", "sim", "trade", "web"]
        url = re.search(r"Open (\S+)", demo.log.read_text())[1]
        page.goto(url)
        expect(page.locator("#events")).to_contain_text("FCR-D up", timeout=120_000)
        expect(page.locator("#heading")).to_contain_text("simulated")
        health = httpx.get(f"{url}healthz", timeout=60, trust_env=False).json()
        assert (health["controller"], health["trading"]) == ("ok", "ok")
    finally:
        demo.send_signal(signal.SIGINT)
        assert demo.wait(60) == 0
    assert not any(each.is_running() for each in services)
    assert not re.search("Traceback|UserWarning", demo.log.read_text())
