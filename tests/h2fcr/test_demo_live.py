import re
import signal
from datetime import UTC, datetime, timedelta

import httpx
import psutil
import pytest
from playwright.sync_api import expect

from fcr_core.site.load import load_site
from h2fcr.demo.market import open_market
from scheduler.trading.status import trading_status


@pytest.mark.parametrize("name", ["dk2", "fi"])
def test_the_demos_market_opens_with_every_product_sold_and_no_alarm(name, tmp_path):
    site, now = load_site(name), datetime(2025, 10, 25, 21, 59, tzinfo=UTC)
    open_market(site, tmp_path, now)
    status = trading_status(tmp_path, site, now)
    rows = [row for row in status.rows if row.end > now and row.start < now + timedelta(hours=1)]
    assert len(rows) >= 2
    assert all(min(row.sold) >= 1 for row in rows)
    assert status.alarms == []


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
        expect(page.locator("#glance")).to_contain_text("simulated")
        health = httpx.get(f"{url}healthz", timeout=60, trust_env=False).json()
        assert (health["controller"], health["trading"]) == ("ok", "ok")
    finally:
        demo.send_signal(signal.SIGINT)
        assert demo.wait(60) == 0
    assert not any(each.is_running() for each in services)
    assert "Traceback" not in demo.log.read_text()
