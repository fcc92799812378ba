import pandas as pd
import pytest

from fcr_core.inputs.plan_file import plan_columns, read_plan
from fcr_core.inputs.prices import write_prices
from fcr_core.points import PlantState
from fcr_core.site import load_site
from fcr_core.storage.journal.records import RECORD_COLUMNS, Record
from fcr_core.storage.journal.simulated import BulkJournal
from h2fcr.reports.plan import write_plan_report
from scheduler.planning import make_plan
from scheduler.synthetic import synthetic_prices
from tests.scheduler.random_cases import MONDAY, flat_prices, rows_from


@pytest.mark.slow
def test_a_shortfall_from_a_measured_state_gives_the_best_plan_and_exits_with_1(h2fcr, tmp_path):
    write_prices(
        flat_prices(rows_from(MONDAY + pd.Timedelta(days=6), hours=24), up=30), tmp_path / "prices.csv"
    )
    done = h2fcr(
        "plan", "prices.csv", "--state", "off", "--storage-kg", -4, "--delivered-kg", 1000, "--json", status=1
    )
    short_kg = 9072 - 1000 - 23 * 175.47
    assert done.json["shortfall_kg"] == pytest.approx(short_kg)
    assert (done.json["startups"], done.json["outcome"]) == (1, "optimal")
    assert done.json["bound_eur"] == pytest.approx(done.json["profit_eur"], rel=1e-4)
    assert f"{short_kg:,.1f} kg short from 2025-01-12 00:00 CET to 2025-01-13 00:00 CET" in done.stderr
    assert "The tank reads -4.0 kg" in done.stderr
    lines = (tmp_path / "out/plan.csv").read_text().splitlines()
    assert lines[0] == ",".join(plan_columns(load_site()))
    assert lines[1].startswith("2025-01-11T23:00:00Z,2025-01-12T00:00:00Z,off,0.0,")
    assert read_plan(tmp_path / "out/plan.csv", load_site()).intervals[1].sold.of("fcr_d_up") == 8.4
    assert f"{short_kg:,.1f} kg short" in (tmp_path / "out/plan.html").read_text()


@pytest.mark.parametrize("state", [PlantState.TRIPPED, PlantState.OFF])
@pytest.mark.slow
def test_a_data_folder_gives_the_measured_state(h2fcr, tmp_path, state):
    write_prices(flat_prices(rows_from(hours=3), spot=-90), tmp_path / "prices.csv")
    time_s, blank = MONDAY.timestamp() - 1, Record.from_cells(dict.fromkeys(RECORD_COLUMNS, 0))
    with BulkJournal(tmp_path / "data", time_s, time_s + 1) as journal:
        journal.record(blank._replace(time_s=time_s, state=state, storage_kg=700.0))
    h2fcr("plan", "prices.csv", "--data", "data")
    table = pd.read_csv(tmp_path / "out/plan.csv")
    assert table["state"].tolist() == ["off", "on", "on"]
    assert table["storage_kg"].iloc[-1] == pytest.approx(700)


@pytest.mark.slow
def test_the_page_draws_the_timeline_and_the_waterfall(page, tmp_path):
    site, prices = load_site("paper"), synthetic_prices(MONDAY, 48)
    schedule = make_plan(site, prices)
    write_plan_report(tmp_path / "plan.html", schedule, prices, site)
    page.set_default_timeout(180_000)
    page.goto((tmp_path / "plan.html").as_uri())
    page.wait_for_selector(".waterfalllayer .point")
    names = page.evaluate("document.querySelector('.js-plotly-plot').data.map(trace => trace.name)")
    assert {"Spot price", "Baseline", "FCR-N", "FCR-D up", "FCR-D down", "State", "Tank"} <= set(names)
    labels = page.locator(".waterfalllayer .bartext").all_text_contents()
    assert (len(labels), labels[-1]) == (9, f"{round(schedule.money.profit_eur):,}")
