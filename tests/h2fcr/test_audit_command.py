import hashlib

import pandas as pd
import pytest

from compliance.audit import audit, audit_journal
from h2fcr.reports.audit import audit_page, write_audit_report
from tests.compliance.operation.plants import NOON, RULES, log_of, steps
from tests.compliance.operation.runs import plan_of, run, site_with

DIP = steps(60, 49.5, 120, 50.0)
SPAN = ("--start", "2025-01-06T13:00", "--end", "2025-01-06T13:03")


@pytest.fixture
def slow_plant(tmp_path):
    run(tmp_path / "data", plan_of("up"), DIP, NOON, 180, {"electrolyzer.ramp_mw_per_s": 0.85})
    return tmp_path / "data" / "journal" / "2025-01-06.parquet"


@pytest.mark.slow
def test_audit_export_and_audit_again(h2fcr, tmp_path, slow_plant):
    (tmp_path / "prices.csv").write_text(
        "start,fcr_n_eur_per_mw,fcr_d_up_eur_per_mw,fcr_d_down_eur_per_mw\n2025-01-06T12:00Z,1,50,1\n2025-01-06T13:00Z,1,1,1\n"
    )
    result = h2fcr("audit", *SPAN, "--prices", "prices.csv", "--json", status=1).json
    assert (result["verdict"], result["origin"], result["gaps"]) == ("fail", "simulated", [])
    assert result["chain"]["head"] == hashlib.sha256(slow_plant.read_bytes()).hexdigest()
    assert [(each["product"], each["start"], each["verdict"]) for each in result["events"]] == [
        ("fcr_d_up", "2025-01-06T12:01:00Z", "fail")
    ]
    assert [(each["rule"], each["start"]) for each in result["breaches"]] == [
        ("7.5s", "2025-01-06T12:01:07.500Z")
    ]
    (hour,) = pd.read_csv(tmp_path / "out" / "statement.csv").itertuples()
    assert (hour.start, hour.capacity_eur, hour.at_risk_eur, hour.origin) == (
        "2025-01-06T12:00:00Z",
        21,
        21,
        "simulated",
    )

    files = h2fcr("export", *SPAN, "--json").json["files"]
    again = h2fcr("audit", *files, "--json", status=1).json
    assert (again["events"], again["breaches"], again["origin"]) == (
        result["events"],
        result["breaches"],
        "simulated",
    )


@pytest.mark.slow
def test_other_rules_on_request_and_a_changed_day_by_name(h2fcr, tmp_path):
    # This gives 0.53 of its 8.4 MW in 5 s, and 0.81 in 7.5 s.
    run(tmp_path / "data", plan_of("up"), DIP, NOON, 180, {"electrolyzer.ramp_mw_per_s": 0.95})
    day = tmp_path / "data" / "journal" / "2025-01-06.parquet"
    assert "FAIL" in h2fcr("audit", status=1).stdout
    lenient = ("audit", "--set", "market.rules=nordic-2022")
    assert "PASS" in h2fcr(*lenient).stdout
    day.write_bytes(day.read_bytes() + b" ")
    assert "broken at 2025-01-06.parquet: changed" in h2fcr(*lenient, status=1).stdout


@pytest.mark.slow
def test_the_page_opens_with_the_verdict_and_keeps_text_as_text(page, tmp_path, slow_plant):
    (slow_plant.parent / "<img src=x onerror=alert(1)>.parquet").touch()
    write_audit_report(tmp_path / "audit.html", audit_journal(tmp_path / "data", site_with()), site_with())
    page.goto((tmp_path / "audit.html").as_uri())
    text = page.inner_text("main")
    assert (
        text.index("FAIL")
        < text.index("Simulated records")
        < text.index("Availability")
        < text.index("Response times")
    )
    assert ("<img src=x" in text, page.locator("main img").count()) == (True, 0)
    plots = page.locator(".js-plotly-plot").all()
    assert [each.locator(".scatterlayer .trace").count() for each in plots] == [3, 6]


@pytest.mark.slow
def test_events_beyond_the_plotted_ones_each_get_a_sketch():
    log = log_of(30 * 60, lambda t: 50 - 0.3 * (t % 60 > 50), 10, up=8, hz=1)
    page = audit_page(audit(log, RULES), site_with())
    # One heading is that of the product's response.
    assert (page.count("<h3>FCR-D up"), page.count('aria-label="Allowed band')) == (1 + 24, 30)


@pytest.mark.slow
def test_the_page_stays_light_for_a_month():
    def page_bytes(days):
        one = log_of(1200, lambda t: 50 - 0.3 * (t % 60 > 50), 10, up=8, hz=1, respond=lambda t, mw: 0 * mw)
        month = pd.concat(one.assign(time_s=one["time_s"] + 86400 * day) for day in range(days))
        return len(audit_page(audit(month, RULES), site_with()))

    assert page_bytes(30) - page_bytes(1) < 500_000
