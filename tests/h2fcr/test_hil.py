import json
import re
from dataclasses import replace

import pytest

from compliance.prequalification import sequences
from compliance.prequalification.assessment import Assessment
from compliance.prequalification.capacity import qualify
from compliance.prequalification.judge import judge
from fcr_core.errors import InputError, RunError
from fcr_core.products import Product
from h2fcr.cli.hil import hil
from h2fcr.reports.hil import write_hil_report
from tests.compliance.prequalification.ideal import RULES, SITE, respond, sines

UP = Product.FCR_D_UP
TSO_NAME = r"[^_]+-SIMULATED_(Fcrn|FcrdUp|FcrdDo)_[^_]+_DK2_UTC_\d{8}T\d{4}-\d{8}T\d{4}_100ms\.csv"
TSO_HEADER = (
    b"DateTime,InsAcPow,GridFreq,ApplFreqSig,CalcBaseline,ContMode_Fcrn,ContMode_FcrdUp,ContMode_FcrdDo,"
    b"Cap_Fcrn,Cap_FcrdUp,Cap_FcrdDo,ContStatus_Fcrn,ContStatus_FcrdUp,ContStatus_FcrdDo,Pmin,Pmax,ContSetP,"
    b"ContOutSig\r\n"
)


@pytest.mark.slow
def test_a_slow_plant_fails_and_its_logs_give_it_back(h2fcr, tmp_path, capsys):
    logs = tmp_path / "out" / "hil-logs"
    logs.mkdir(parents=True)
    stale = logs / "Old-SIMULATED_Fcrn_1.1_DK2_UTC_20250101T0000-20250101T0021_100ms.csv"
    stale.touch()
    (logs / "notes.csv").touch()
    slow = ["--set", "electrolyzer.ramp_mw_per_s=0.5", "--set", "simulator.ramp_down_mw_per_s=2.5"]
    result = h2fcr("hil", "--site", "paper", *slow, "--workers", 1, "--json", status=1).json
    assert result["verdict"] == "fail"
    assert result["qualified_mw"] == {
        "fcr_n": 4.2,
        "fcr_d_up": 8.4,
        "fcr_d_down": pytest.approx(4.6, abs=0.011),
    }
    (failed,) = (each for each in result["results"] if each["verdict"] == "fail")
    assert (failed["product"], failed["requirement"], failed["limit"]) == ("fcr_d_down", "5s", 0.5)
    assert result["site_keys"]["market.qualified_mw.fcr_d_up"] == 8.4

    assert not stale.exists()
    (logs / "notes.csv").unlink()
    assert [bool(re.fullmatch(TSO_NAME, path.name)) for path in logs.iterdir()] == [True] * 4
    content = next(logs.glob("*FcrdUp*")).read_bytes()
    assert content.startswith(TSO_HEADER)
    row = b"-10.000,50.0000,50.0000,-10.000,,DROOP,,0.000,8.400,0.000,0,1,0,-10.000,-1.600,-10.000,-10.000"
    assert content.split(b"\r\n")[1].partition(b",")[2] == row

    hil.__wrapped__([str(logs)], identify=True, out=tmp_path, as_json=True)
    fit = json.loads(capsys.readouterr().out)
    expected = {
        "electrolyzer.dead_time_s": 0.1,
        "electrolyzer.ramp_mw_per_s": 0.5,
        "electrolyzer.lag_s": 0.2,
        "electrolyzer.ramp_down_mw_per_s": 2.5,
        "simulator.ramp_down_mw_per_s": 2.5,
    }
    assert (fit["site_keys"], fit["origin"]) == (pytest.approx(expected, abs=0.005), "simulated")


@pytest.mark.slow
def test_the_drills_are_a_suite(h2fcr):
    result = h2fcr("hil", "drills", "--protocol", "modbus", "--workers", 1, "--json").json
    assert len(result["results"]) > 10
    assert {(each["requirement"], each["verdict"]) for each in result["results"]} == {("drill", "pass")}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"targets": ["ramp"]}, "nor one of the suites: steps, n-steps"),
        ({"targets": [".", "steps"]}, "a suite does not go with logs"),
        ({"resume": True}, "--resume needs --real-time"),
        ({"signal": "internal"}, "--signal is for logs"),
        ({"targets": ["drills"], "real_time": True}, "only on the simulator"),
        ({"protocol": "opcua", "real_time": True}, "Leave the option out"),
        ({"targets": ["ramps"], "real_time": True}, "a sample every 0.1 s"),
    ],
)
def test_options_that_do_not_go_together_are_refused(arguments, message, free_port):
    with pytest.raises(InputError, match=message):
        hil.__wrapped__(
            **arguments, overrides=[f"plc.url=modbus://127.0.0.1:{free_port}", "control.cycle_s=0.5"]
        )


def test_an_absent_plc_is_told_before_any_question(free_port, tmp_path):
    url = f"modbus://127.0.0.1:{free_port}"
    with pytest.raises(RunError, match=str(free_port)):
        hil.__wrapped__(
            ["steps"], real_time=True, overrides=[f"plc.url={url}"], data=tmp_path, out=tmp_path / "out"
        )
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_report_shows_each_requirement_and_the_curves(page, tmp_path):
    plant, name = {"ramp": 1, "lag": 0.2, "dead": 0.1}, "<img src=x onerror=boom()>"
    logs = [respond(sequences.ramps(UP), UP, test=name, **plant), *sines(UP, **plant)]
    logs.append(replace(logs[0], test="blank", applied_hz=logs[0].applied_hz * 0 + 50))
    judged = judge(logs, RULES, internal=True)
    assessment = Assessment(logs, judged, {UP: qualify(judged, UP, RULES, SITE)})
    write_hil_report(tmp_path / "hil.html", assessment, RULES, "From logs.", False)
    page.goto((tmp_path / "hil.html").as_uri(), timeout=120_000)
    assert page.inner_text(".banner").split()[0] == "FAIL"
    for summary in page.locator("details:not([open]) > summary").element_handles():
        summary.click()
    row = page.locator("tr", has_text="energy in the first").first.inner_text()
    value, _, limit, margin, verdict = row.split()[-5:]
    assert [float(value), float(limit), float(margin)] == pytest.approx([3.09, 3.2, -0.11], abs=0.005)
    assert verdict == "fail"
    assert name in row
    assert page.locator(".js-plotly-plot").count() == 5
    overhang = "plots => plots.map(plot => plot.querySelector('svg').clientWidth - plot.clientWidth)"
    assert max(page.locator(".js-plotly-plot").evaluate_all(overhang)) <= 1
    for text in (
        "Keep out",
        "Fitted dynamics",
        "Closed-loop gain",
        "Ramp 5",
        "meter lag of 1 s",
        "follows no test",
    ):
        assert text in page.inner_text("main")
