from datetime import datetime

import pytest


@pytest.mark.slow
def test_the_synthetic_demo_crosses_an_hour_with_a_low_and_a_high_event(h2fcr, tmp_path, page):
    result = h2fcr("demo", "--json").json
    assert result["verdict"] == "pass"
    starts = {event["product"]: datetime.fromisoformat(event["start"]) for event in result["events"]}
    assert starts["fcr_d_up"].hour != starts["fcr_d_down"].hour

    page.goto((tmp_path / "out/demo.html").as_uri())
    text = page.inner_text("main")
    assert "Prices: synthetic" in text
    assert "Frequency: synthetic" in text
    assert page.locator(".js-plotly-plot").count() > len(result["events"])


@pytest.mark.parametrize("protocol", ["modbus", pytest.param("opcua", marks=pytest.mark.slow)])
def test_the_real_disturbance_is_an_fcr_d_up_event(h2fcr, real_data, protocol):
    prices = real_data / "prices/dk2_2022_study.csv"
    trace = real_data / "frequency/fingrid_10Hz_trip_2026-06-01.csv"
    result = h2fcr("demo", "--prices", prices, "--frequency", trace, "--protocol", protocol, "--json").json
    assert result["verdict"] == "pass"
    (event,) = [event for event in result["events"] if event["product"] == "fcr_d_up"]
    assert event["peak_mw"] == pytest.approx(8.4 * (49.9 - 49.648) / 0.4, abs=0.03)


@pytest.mark.slow
def test_a_weak_plant_fails_the_demo(h2fcr):
    result = h2fcr("demo", "--set", "simulator.gain=0.8", "--json", status=1).json
    assert result["verdict"] == "fail"
    assert result["breaches"]
