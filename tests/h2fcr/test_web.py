"""The status page over real sockets, on a journal that the real controller wrote in simulated time."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import httpx
import lxml.html
import pytest
import uvicorn
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

import h2fcr
from fcr_core.errors import InputError
from fcr_core.plan import Interval, Plan, PlannedState
from fcr_core.products import Product, Reserves
from fcr_core.site import load_site
from fcr_core.storage.journal.index import latest_record
from fcr_core.storage.journal.records import Note, NoteKind
from fcr_core.storage.journal.writer import JournalWriter
from fcr_core.storage.store import Origin
from h2fcr.web.access import check_token
from h2fcr.web.app import status_app
from h2fcr.web.audits import HourlyAudits, audit_span
from hil_tests.direct import run_direct
from plant_sim.grid import play, synthetic_trace
from plant_sim.scenario import Fault
from plant_sim.simulator import Simulator
from scheduler.bidding.orders import Award
from scheduler.trading.corrections import buy_back
from scheduler.trading.intake import apply, take_results

SITE = load_site("dk2")
START = datetime(2025, 1, 6, 10, tzinfo=UTC)
END_S = START.timestamp() + 200
SOLD = Reserves(1, 4, 1)
TOKEN = "a token that is long enough"
HOSTILE = "<img src=x onerror=alert(1)>"


def record(folder, sold=SOLD, faults=(), alarm=None, trips=((170, -0.4),)):
    """200 s at 7 MW, with a fall to about 49.6 Hz from the 170th second."""
    plan = Plan([Interval(START, START + timedelta(hours=1), PlannedState.ON, 7.0, sold)])
    grid = play(synthetic_trace(220, list(trips)))
    with JournalWriter(folder, Origin.SIMULATED) as journal:
        run_direct(Simulator(SITE, grid, 7.0, faults), plan, START.timestamp(), 200, journal)
        if alarm:
            journal.note(Note(END_S, NoteKind.ALARM, "test", alarm))
    return folder


@contextmanager
def serving(folder, clock=lambda: END_S, token=None):
    config = uvicorn.Config(status_app(folder, lambda: SITE, token, clock), log_config=None)
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


def metrics(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def colours(page):
    """The backgrounds and edges on the first screen that are not grey."""
    return page.evaluate("""() => [...document.querySelectorAll("#first-screen *")]
        .filter((each) => each.getBoundingClientRect().width)
        .flatMap((each) => ["backgroundColor", "borderLeftColor"].map((name) => getComputedStyle(each)[name]))
        .map((colour) => colour.match(/\\d+/g).slice(0, 3))
        .filter((rgb) => Math.max(...rgb) - Math.min(...rgb) > 30)""")


def fits_one_screen(page):
    return page.evaluate("""() => ["glance", "alarms", "tasks", "readings", "live"].every((id) => {
        const part = document.getElementById(id);
        return part.getBoundingClientRect().bottom <= 900
            && part.scrollHeight <= part.clientHeight + 1; })""")


@pytest.mark.slow
def test_the_page_is_grey_when_calm_and_fits_one_screen_on_a_bad_day_too(tmp_path, page):
    expect.set_options(timeout=60_000)
    page.set_viewport_size({"width": 1440, "height": 900})
    with serving(record(tmp_path / "calm", trips=[])) as client:
        page.goto(str(client.base_url))
        expect(page.locator("#hours tr")).to_have_count(2)
        expect(page.locator("#day-plot .scatterlayer .trace")).to_have_count(4)
        assert (colours(page), fits_one_screen(page)) == ([], True)
    with serving(record(tmp_path / "trip", faults=[Fault(kind="trip", at_s=100)])) as client:
        page.goto(str(client.base_url))
        expect(page.locator("#alarms .alarm").first).to_contain_text("High")
        expect(page.locator("#tasks")).to_contain_text("4 MW FCR-D up and 1 MW FCR-D down in 1 sold hour")
        expect(page.locator("#hours td.high")).to_have_count(3)
        assert (bool(colours(page)), fits_one_screen(page)) == (True, True)
        assert "FCR-D up: 4 of 4 MW sold" in client.get("/page/notice").text


@pytest.mark.slow
def test_the_page_shows_delivery_then_greys_as_first_the_records_and_then_the_server_stop(tmp_path, page):
    expect.set_options(timeout=60_000)
    now_s = [END_S + 1]
    with serving(record(tmp_path, alarm=HOSTILE), lambda: now_s[0]) as client:
        page.goto(str(client.base_url))
        expect(page.locator("#delivery")).to_contain_text("Delivering Sold and held: 1 MW FCR-N, 4 MW")
        expect(page.locator("#activation.active")).to_contain_text("FCR-D up active")
        expect(page.locator("#live-plot .scatterlayer .trace")).to_have_count(4)
        expect(page.locator("#alarms .alarm")).to_contain_text(HOSTILE)
        assert page.locator("img").count() == 0
        report = page.locator("#events a", has_text="FCR-D up").get_attribute("href")
        assert "FCR-D up" in client.get(report).text

        page.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#history")).to_contain_text("Acknowledged 11:03:21 by the page at 127.0.0.1")

        page.set_viewport_size({"width": 360, "height": 740})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 360")

        page.route("**/page/slow", lambda route: route.fulfill(status=503, body="A sealed day is damaged."))
        now_s[0] += 600
        expect(page.locator("#delivery.high")).to_contain_text("No evidence")
        expect(page.locator("#plant")).to_contain_text("10 min old")
        expect(page.locator("#readings .stale")).to_have_css("filter", "grayscale(1)")
        expect(page.locator("#unaudited")).to_contain_text("stale. A sealed day is damaged.")
        expect(page.locator("#coming")).to_have_css("filter", "grayscale(1)")
        expect(page.locator("#silent")).to_be_hidden()
    expect(page.locator("#silent")).to_be_visible()
    expect(page.locator("#delivery")).to_be_hidden()


def test_a_forged_request_acknowledges_nothing(tmp_path):
    with serving(record(tmp_path, alarm="Something."), lambda: END_S + 1) as client:
        (alarm,) = lxml.html.fromstring(client.get("/").text).xpath("//@data-alarm")
        key = {"X-Page-Key": client.get("/page/quick").json()["key"]}

        def answer(headers, alarm=alarm):
            return client.post("/page/acknowledge", params={"alarm": alarm}, headers=headers).status_code

        forged = [
            {},
            {"X-Page-Key": "guess"},
            key | {"Origin": "http://127.0.0.1:1"},
            key | {"Sec-Fetch-Site": "same-site"},
        ]
        assert [answer(each) for each in forged] == [403] * 4
        assert (answer(key, "another"), "Acknowledged" in client.get("/").text) == (404, False)
        assert (answer(key), "Acknowledged" in client.get("/").text) == (204, True)


def test_the_hours_the_money_and_the_audit_count_a_buy_back(tmp_path):
    awards, folder = (
        tmp_path / "awards.csv",
        record(tmp_path / "data", faults=[Fault(kind="trip", at_s=100)], sold=Reserves(0, 4, 0)),
    )
    awards.write_text(
        "market,start,end,quantity_mw,price_eur\nfcr_d_up,2025-01-06T10:00Z,2025-01-06T12:00Z,4,30\n"
    )
    take_results(SITE, folder, [awards], START - timedelta(hours=12))
    assert h2fcr.audit(folder, SITE).verdict == "fail"
    trade, now = (
        Award(Product.FCR_D_UP, START, START + timedelta(hours=1), 4, 48),
        START + timedelta(seconds=200),
    )
    apply(SITE, folder, lambda ledger: buy_back(ledger, SITE, trade, now, "ann") or [], now)
    result = h2fcr.audit(folder, SITE)
    assert result.breaches.empty
    assert result.statement["buy_back_eur"].tolist() == pytest.approx([4 * (30 - 48) * 200 / 3600], abs=0.01)
    with serving(folder) as client:
        parts = client.get("/page/slow").json()["html"]
    money = {row[0].text: row[1].text for row in lxml.html.fromstring(parts["money"]).xpath("//tr")}
    assert money["FCR-D up, less buy-backs"] == f"{2 * 4 * 30 - 4 * 48} EUR"
    assert [row[4].text for row in lxml.html.fromstring(parts["hours"]).xpath("//tr")[2:4]] == ["4.0", None]


@pytest.mark.parametrize(
    ("keys", "verdict", "words"),
    [
        ({"faults": [Fault(kind="trip", at_s=100)]}, "fail", "tripped"),
        ({"faults": [Fault(kind="stuck", at_s=100)]}, "fail", "did not give"),
        ({"sold": Reserves()}, "pass", "Nothing sold"),
    ],
)
def test_the_answer_at_a_glance(tmp_path, keys, verdict, words):
    with serving(record(tmp_path, **keys)) as client:
        assert words in client.get("/").text
        assert client.get("/healthz").json()["delivery"] == verdict


def test_an_award_that_the_controller_does_not_hold_is_not_delivered(tmp_path):
    awards = tmp_path / "awards.csv"
    awards.write_text("market,start,end,quantity_mw\nfcr_d_up,2025-01-06T10:00Z,2025-01-06T11:00Z,3\n")
    folder = record(tmp_path / "data", sold=Reserves())
    take_results(SITE, folder, [awards], START - timedelta(hours=12))
    with serving(folder) as client:
        assert "Not delivering" in client.get("/").text


def test_the_page_and_the_metrics_show_the_stacks(tmp_path):
    site = load_site("dk2", {"electrolyzer.stacks": 4, "plc.map": "reference-stacks"})
    plan = Plan([Interval(START, START + timedelta(hours=1), PlannedState.ON, 7.0, SOLD)])
    simulator = Simulator(site, play(synthetic_trace(220, [])), 7.0, [Fault(kind="trip", at_s=100, stack=2)])
    with JournalWriter(tmp_path, Origin.SIMULATED) as journal:
        run_direct(simulator, plan, START.timestamp(), 200, journal)
    with serving(tmp_path) as client:
        table = lxml.html.fromstring(client.get("/").text).get_element_by_id("stacks")
        assert [row[1].text for row in table[1:]] == ["on", "tripped", "on", "on"]
        assert metrics(client)["h2fcr_stacks_on",] == 3


def test_health_and_metrics_drop_what_is_stale(tmp_path):
    now_s = [END_S]
    with serving(record(tmp_path), lambda: now_s[0]) as client:
        assert client.get("/healthz").status_code == 200
        fresh = metrics(client)
        assert (fresh["h2fcr_sold_mw", "fcr_d_up"], fresh["h2fcr_baseline_mw",]) == (4, 7)
        assert fresh["h2fcr_delivery", "pass"] == fresh["h2fcr_simulated",] == 1
        now_s[0] += 6
        assert (client.get("/healthz").status_code, client.get("/healthz").json()["controller"]) == (
            503,
            "stale",
        )
        stale = metrics(client)
        assert ("h2fcr_power_mw",) not in stale
        assert stale["h2fcr_delivery", "unjudged"] == 1


def test_the_answer_does_not_wait_for_the_audit_of_earlier_hours(tmp_path, monkeypatch):
    auditing, answered = threading.Event(), threading.Event()

    def held_up(folder, site, start_s, end_s):
        if start_s == START.timestamp():
            auditing.set()
            assert answered.wait(60)
        return audit_span(folder, site, start_s, end_s)

    later_s = START.timestamp() + 3700
    with JournalWriter(record(tmp_path), Origin.SIMULATED) as journal:
        journal.record(latest_record(tmp_path)._replace(time_s=later_s))
    monkeypatch.setattr("h2fcr.web.audits.audit_span", held_up)
    audits = HourlyAudits(tmp_path, SITE)
    with ThreadPoolExecutor() as pool:
        whole_day = pool.submit(audits.since, START.timestamp(), later_s)
        assert auditing.wait(60)
        assert len(audits.since(later_s - 30, later_s)) == 1
        answered.set()
        assert len(whole_day.result()) == 2


def test_an_absent_folder_is_shown_as_such_and_not_made(tmp_path):
    with serving(tmp_path / "absent") as client:
        assert "has recorded nothing" in client.get("/").text
        assert client.get("/healthz").status_code == 503
        assert [client.get(f"/page/{part}").status_code for part in ("quick", "slow")] == [200, 200]
        assert client.post("/").status_code == 405
        assert client.get("/page/report/0/99999999999999").status_code == 400
        assert client.get("/", headers={"Host": "plant.example"}).status_code == 403
    assert not (tmp_path / "absent").exists()


@pytest.mark.parametrize("name", ["store.sqlite", "journal.sqlite"])
def test_a_damaged_database_is_named_on_a_page_that_still_works(tmp_path, name):
    (record(tmp_path) / name).write_text("not a database, though long enough to be taken for one" * 9)
    with serving(tmp_path) as client:
        replies = [client.get(each) for each in ("/healthz", "/", "/page/quick")]
    assert [(each.status_code, f"{name} is damaged" in each.text) for each in replies] == [
        (503, True),
        (200, True),
        (200, True),
    ]
    assert ("Delivering" in replies[1].text) == (name == "store.sqlite")


def test_with_a_token_every_route_demands_it(tmp_path):
    with serving(tmp_path, token=TOKEN) as client:
        for path in ("/", "/healthz", "/metrics", "/page/quick", "/page/status.js"):
            assert client.get(path).status_code == 401
        for wrong in ("Bearer wrong", "Basic !", f"Other {TOKEN}"):
            assert client.get("/", headers={"Authorization": wrong}).status_code == 401
        assert client.get("/metrics", headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 200
        assert client.get("/", auth=("anyone", TOKEN)).status_code == 200


@pytest.mark.parametrize(
    ("token", "cause"), [(None, "Set a token"), ("", "Set a token"), ("short", "too easy")]
)
def test_beyond_loopback_a_good_token_is_needed(token, cause):
    with pytest.raises(InputError, match=cause):
        check_token("0.0.0.0", token)


@pytest.mark.slow
def test_the_command_serves_names_a_taken_port_and_stops_cleanly(h2fcr, start_h2fcr, free_port):
    service = start_h2fcr("web", "--port", free_port)
    service.wait_for(f"http://127.0.0.1:{free_port}/")
    assert httpx.get(f"http://127.0.0.1:{free_port}/", timeout=120, trust_env=False).status_code == 200
    assert "Choose another --port" in h2fcr("web", "--port", free_port, status=3).stderr
    assert service.stop() == 0
