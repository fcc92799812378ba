"""Verdicts as users meet them: from the command, the reports and the whole chain on real data."""

import re

import pandas as pd
import pytest

import h2fcr as api

TRIP = "fingrid_10Hz_trip_2026-06-01.csv"
PLAN = """start,end,state,baseline_mw,fcr_n_mw,fcr_d_up_mw,fcr_d_down_mw
2025-03-03T10:00Z,2025-03-03T11:00Z,on,6,2,2,1
"""


def ramps_named(response):
    return [float(each) for each in re.findall(r"ramp limit down of ([\d.]+) MW/s", response["reason"])]


@pytest.fixture
def replayed(h2fcr, real_data, tmp_path):
    def replay(*options):
        (tmp_path / "plan.csv").write_text(PLAN)
        trace = real_data / "frequency" / TRIP
        h2fcr("replay", "--plan", "plan.csv", "--frequency", trace, "--start", "2025-03-03T10:10Z", *options)

    return replay


@pytest.mark.slow
def test_every_output_says_what_was_not_called(h2fcr, replayed, tmp_path):
    replayed()
    response = h2fcr("audit", "--json").json["response"]
    verdicts = {"fcr_n": "pass", "fcr_d_up": "pass", "fcr_d_down": "not_called"}
    assert {product: each["verdict"] for product, each in response.items()} == verdicts
    up = response["fcr_d_up"]
    assert 0.95 <= up["gain_low"] <= up["gain"] <= up["gain_high"] <= 1.05
    assert response["fcr_d_down"]["gain"] is None
    assert "FCR-D down: not_called" in h2fcr("audit").stdout
    (hour,) = pd.read_csv(tmp_path / "out" / "statement.csv").to_dict("records")
    assert {product: hour[f"{product}_verdict"] for product in verdicts} == verdicts
    assert "FCR-D down was not called on" in (tmp_path / "out" / "audit.html").read_text()
    assert api.audit(tmp_path / "data", api.load_site("dk2")).response == response


@pytest.mark.slow
def test_a_slow_plant_fails_and_no_event_passes_beside_its_response_times(h2fcr, replayed):
    replayed("--set", "electrolyzer.ramp_mw_per_s=0.1")
    result = h2fcr("audit", "--json", status=1).json
    events = {each["product"]: each["verdict"] for each in result["events"]}
    assert (result["verdict"], events["fcr_d_up"], "pass" in events.values()) == ("fail", "fail", False)
    assert ramps_named(result["response"]["fcr_d_up"]) == [pytest.approx(0.1, rel=0.05)]


@pytest.mark.slow
def test_the_report_plots_each_called_product_with_its_fitted_line(h2fcr, real_data, tmp_path, page):
    h2fcr("audit", real_data / "logs", status=1)
    page.goto((tmp_path / "out" / "audit.html").as_uri())
    plots = page.eval_on_selector_all(
        ".plots .js-plotly-plot",
        "plots => plots.map(plot => Object.fromEntries(plot._fullData.map(t => [t.name, [t.x[0], t.y[0]]])))",
    )
    normal, dead = (plot["Fitted"] for plot in plots)
    assert (normal, dead[0] < -1, dead[1]) == (
        pytest.approx([-2, -2], abs=0.05),
        True,
        pytest.approx(0, abs=0.05),
    )
    shaded = page.eval_on_selector_all(
        ".audit > div > .js-plotly-plot", "plots => plots.map(plot => (plot.layout.shapes || []).length > 0)"
    )
    assert shaded == [True, False, False]


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
@pytest.mark.parametrize(("ramp_mw_per_s", "verdict"), [(2, "pass"), (0.1, "fail")])
def test_the_whole_chain_on_real_prices_and_the_real_trip(h2fcr, real_data, protocol, ramp_mw_per_s, verdict):
    result = h2fcr(
        *("demo", "--json", "--protocol", protocol, "--set", f"electrolyzer.ramp_mw_per_s={ramp_mw_per_s}"),
        # Stated as qualified, so that the scheduler sells more than the slow ramp can deliver.
        *("--set", "market.qualified_mw.fcr_d_up=8.4"),
        *(
            "--prices",
            real_data / "prices" / "dk2_2022_study.csv",
            "--frequency",
            real_data / "frequency" / TRIP,
        ),
        status=int(verdict == "fail"),
    ).json
    response = result["response"]["fcr_d_up"]
    assert (result["verdict"], response["verdict"]) == (verdict, verdict)
    assert ramps_named(response) == ([pytest.approx(0.1, rel=0.05)] if verdict == "fail" else [])
