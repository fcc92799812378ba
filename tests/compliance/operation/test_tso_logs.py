"""Logs in the TSOs' format: those that we export, and those of other equipment."""

import hashlib
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from compliance.audit import audit_journal
from compliance.operation.awards import Awarded
from compliance.tso_files import read_tso_file, write_tso_file
from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.storage.journal.notes import plan_note
from fcr_core.storage.journal.records import RECORD_COLUMNS, Record
from fcr_core.storage.journal.simulated import BulkJournal
from fcr_core.storage.journal.writer import JournalWriter
from fcr_core.storage.store import Origin
from tests.compliance.operation.plants import NOON, calm, found, log_of, rules_broken, steps, wandering
from tests.compliance.operation.runs import audit_logs, exported, plan_of, run, site_with

DIP = steps(60, 49.5, 120, 50.0)


def foreign(log, offset_h=0):
    """A log with FCR-D up alone, as other equipment would write it."""
    stamps = pd.to_datetime(np.rint((log["time_s"] + 3600 * offset_h) * 1000), unit="ms")
    return pd.DataFrame(
        {
            "DateTime": stamps.dt.strftime("%Y%m%dT%H%M%S.%f").str[:-3],
            "InsAcPow": -log["power_mw"],
            "GridFreq": log["frequency_hz"],
            "CalcBaseline": -log["baseline_mw"],
            "Pmin": -log["max_mw"],
            "Pmax": -log["min_mw"],
            "Cap_FcrdUp": log["sold_fcr_d_up_mw"],
            "ContStatus_FcrdUp": (log["sold_fcr_d_up_mw"] > 0).astype(int),
            "RegStr_FcrdUp": log["sold_fcr_d_up_mw"] / 0.4,
            "Activated_FcrdUp": -log["activated_fcr_d_up_mw"],
        }
    )


@pytest.fixture
def saved(tmp_path):
    def save(table, service="FcrdUp", zone="UTC", resource="Unit", minute=0):
        path = (
            tmp_path
            / f"{resource}_{service}_Operation_DK2_{zone}_20250106T12{minute:02}-20250106T1300_1000ms.csv"
        )
        table.to_csv(path, index=False, float_format="%.3f", lineterminator="\r\n")
        return path

    return save


def test_an_export_has_the_tsos_names_columns_and_sign(tmp_path):
    run(
        tmp_path,
        plan_of("all"),
        steps(0, 49.7),
        NOON,
        60,
        {"simulator.frequency_noise_hz": 0, "simulator.power_noise_mw": 0},
    )
    files = exported(tmp_path, tmp_path / "out")
    assert [path.name for path in files] == [
        f"Electrolyzer-SIMULATED_{service}_Operation_DK2_UTC_20250106T1200-20250106T1201_100ms.csv"
        for service in ("Fcrn", "FcrdUp", "FcrdDo")
    ]
    header, *rows, end = files[0].read_bytes().decode("ascii").split("\r\n")
    assert header == "DateTime,InsAcPow,GridFreq,CalcBaseline,Pmin,Pmax," + ",".join(
        f"{kind}_{service}"
        for service in ("Fcrn", "FcrdUp", "FcrdDo")
        for kind in ("Cap", "ContStatus", "RegStr", "Activated")
    )
    assert (len(rows), end) == (600, "")
    assert rows[-1] == (
        "20250106T120059.900,-3.300,49.7000,-6.000,-10.000,-1.600,"
        "1.000,1,10.0000,1.000,3.400,1,8.5000,1.700,3.000,1,7.5000,0.000"
    )


def test_a_live_export_has_the_tsos_name_and_a_list_that_says_it_is_live(tmp_path):
    with JournalWriter(tmp_path, Origin.LIVE) as journal:
        for row in log_of(20, 50.0, 10, up=8, hz=1).itertuples(index=False):
            journal.record(Record.from_cells(dict(zip(RECORD_COLUMNS, row, strict=True))))
    (file,) = exported(tmp_path, tmp_path / "out")
    assert (file.name.partition("_")[0], audit_logs([file.parent]).origin) == ("Electrolyzer", "live")
    heading, line = file.with_suffix(".live.sha256").read_text().splitlines()
    assert ("Live" in heading, line) == (
        True,
        f"{hashlib.sha256(file.read_bytes()).hexdigest()}  {file.name}",
    )
    file.write_bytes(file.read_bytes().replace(b"50.0000", b"50.0001"))
    assert audit_logs([file]).origin is None


def test_a_sine_tests_headers_and_running_seconds(tmp_path):
    path = tmp_path / "sine.csv"
    write_tso_file(path, np.array([NOON]), {"InsAcPow": np.array([2.0]), "ContMode_Fcrn": "A"}, "40")
    assert path.read_bytes() == b"DateTime40,InsAcPow40,ContMode_Fcrn40\r\n20250106T120000.000,-2.000,A\r\n"
    again = read_tso_file(path, site_with())
    assert (again.suffix, again.time_s, again.columns) == ("40", [NOON], {"InsAcPow": [2]})
    path.write_text("DateTime,InsAcPow\n0.0,-1\n0.1,-2\n")
    assert read_tso_file(path, site_with(), running_seconds=True).time_s.tolist() == [0, 0.1]


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda table: table, id="as it is"),
        pytest.param(lambda table: table[::-1], id="newest first"),
        pytest.param(lambda table: table.sample(frac=1, random_state=1), id="shuffled"),
        pytest.param(lambda table: table.loc[table.index.repeat(2)], id="each row twice"),
        pytest.param(lambda table: table.iloc[:, [0, 1, 2, 3, 6]], id="few columns"),
        pytest.param(lambda table: table.assign(Cap_Fcrn=np.nan, RegStr_FcrdUp=np.nan), id="empty cells"),
        pytest.param(lambda table: table.assign(RegStr_FcrdUp=0.0), id="no droop"),
        pytest.param(lambda table: table.assign(RegStr_FcrdUp=21.0), id="droop with a margin"),
        pytest.param(
            lambda table: table.assign(Cap_Fcrn=0, RegStr_Fcrn=20, Activated_Fcrn=0), id="fixed droop"
        ),
        pytest.param(lambda table: table.assign(Pmin=-1.6, Pmax=-10), id="limits swapped"),
        pytest.param(lambda table: table.assign(Pmin=1.6, Pmax=10), id="limits unsigned"),
    ],
)
def test_logs_of_other_equipment(saved, change):
    assert audit_logs([saved(change(foreign(log_of(200, DIP, 10, up=8, hz=1))))]).verdict == "pass"
    slow = audit_logs([saved(change(foreign(log_of(200, DIP, 10, up=8, hz=1, ramp=0.5))))])
    assert (rules_broken(slow), found(slow.breaches)[0][0], slow.origin) == (["5s"], 65, None)


@pytest.mark.parametrize(("start", "offset_h"), [(NOON, 1), (NOON + 180 * 86400, 2)])
def test_cet_in_the_name(saved, start, offset_h):
    path = saved(foreign(log_of(200, DIP, 10, up=8, hz=1, start=start), offset_h), zone="CET")
    assert found(audit_logs([path]).events, start) == [(60, 120)]


def test_control_off_and_drop_outs(saved):
    table = foreign(log_of(600, calm, 10, up=8, hz=1))
    table.loc[100:129, "ContStatus_FcrdUp"] = 0
    table.loc[201:229, "GridFreq"] = 0
    table.loc[301:329, table.columns[1:]] = np.nan
    result = audit_logs([saved(table)])
    assert (found(result.breaches), found(result.gaps)) == ([(100, 130)], [(200, 230), (300, 330)])


def test_a_capacity_that_goes_to_zero_in_mid_interval_was_still_sold(saved):
    def off(first, last):
        table = foreign(log_of(2000, calm, 10, up=8.4, hz=1))
        table.loc[first:last, ["Cap_FcrdUp", "ContStatus_FcrdUp", "RegStr_FcrdUp"]] = 0
        return [saved(table)]

    outage = audit_logs(off(600, 1199))
    assert (rules_broken(outage), found(outage.breaches)) == (["availability"], [(600, 1200)])
    unsold_quarter, never_back = audit_logs(off(900, 1799)), audit_logs(off(600, 2000))
    assert (unsold_quarter.verdict, found(unsold_quarter.gaps)) == ("unjudged", [(900, 1799)])
    assert (never_back.verdict, found(never_back.gaps)) == ("unjudged", [(600, 1999)])
    assert "--plan" in never_back.gaps[0].cause
    planned = audit_logs(off(600, 2000), plan_of("up"))
    assert (planned.verdict, planned.gaps) == ("fail", [])


@pytest.mark.parametrize("from_s", [900, 1000])
@pytest.mark.parametrize(("before", "after"), [(8.0, 4.0), (4.0, 8.0)])
def test_a_capacity_that_changes_within_the_hour_is_no_smaller_sale(saved, from_s, before, after):
    result = audit_logs(
        [saved(foreign(log_of(2000, calm, 10, up=steps(from_s, after, before=before), hz=1)))]
    )
    assert (result.verdict, result.response["fcr_d_up"].verdict) == ("unjudged", "unjudged")


def test_a_capacity_may_change_on_the_hour_and_stay_for_a_disturbance(saved):
    def table(frequency, until_s):
        sale = steps(300 + until_s, 0.0, before=8.0)
        return foreign(log_of(1500, frequency, 10, up=sale, hz=1, start=NOON - 300))

    assert audit_logs([saved(table(calm, 10))]).gaps == []
    assert audit_logs([saved(table(steps(200, 49.7, 500, 50.0), 200))]).gaps == []


@pytest.mark.parametrize("ramp_s", [0.1, 8, 100])
@pytest.mark.parametrize("phase_s", [0, 7])
def test_columns_that_are_logged_every_ten_seconds(saved, ramp_s, phase_s):
    def baseline(t):
        return np.interp(t, [300, 300 + ramp_s], [10, 7])

    log = log_of(
        900, lambda t: calm(t) + steps(600, -0.4, 700, 0, before=0)(t), baseline, up=5, hz=1, start=NOON - 300
    )
    table = foreign(log)
    table.loc[
        table.index % 10 != phase_s, ["CalcBaseline", "Pmin", "Pmax", "Cap_FcrdUp", "ContStatus_FcrdUp"]
    ] = np.nan
    result = audit_logs([saved(table[phase_s:])])
    assert (result.verdict, len(result.handovers)) == ("pass", 1)


def test_rows_that_are_logged_only_on_a_change(saved):
    table = foreign(
        log_of(
            900, lambda t: wandering()(t) + np.interp(t, [600, 605, 690, 700], [0, -0.4, -0.4, 0]), 10, up=5
        )
    )
    kept, values = [0], table[["InsAcPow", "GridFreq"]].to_numpy()
    for row, each in enumerate(values):
        if (np.abs(each - values[kept[-1]]) >= [0.01, 0.005]).any():
            kept.append(row)
    assert np.diff(kept).max() > 50
    assert audit_logs([saved(table.loc[kept])]).verdict == "pass"


@pytest.mark.parametrize(
    ("frozen_s", "gap"), [((0, 900), (0, 899)), ((560, 900), (560, 899)), ((0, 300), (0, 300))]
)
def test_a_frozen_frequency_proves_nothing(saved, frozen_s, gap):
    table = foreign(log_of(900, lambda t: calm(t) + steps(600, -0.4, 700, 0, before=0)(t), 10, up=5, hz=1))
    table.loc[frozen_s[0] : frozen_s[1] - 1, "GridFreq"] = 50.003
    result = audit_logs([saved(table)])
    assert (result.verdict, found(result.gaps)) == ("unjudged", [pytest.approx(gap, abs=2)])
    assert "frozen" in result.gaps[0].cause


def test_an_export_holds_the_activation_that_was_measured(tmp_path):
    run(tmp_path, plan_of("up"), steps(10, 49.5), NOON, 20, {"electrolyzer.ramp_mw_per_s": 0.1})
    table = pd.read_csv(*exported(tmp_path, tmp_path / "out"))[110:]
    given_mw = table["InsAcPow"] - table["CalcBaseline"]
    assert table["Activated_FcrdUp"].tolist() == pytest.approx(given_mw.tolist(), abs=0.002)
    assert given_mw.iloc[-1] == pytest.approx(1, abs=0.1)


def test_a_file_for_each_service_and_a_file_for_each_minute(saved):
    log = log_of(400, steps(30, 49.95, 60, 49.9, 90, 49.7, 120, 49.5), 8, n=2, up=4, hz=1)
    up = foreign(log)
    assert audit_logs([saved(up)]).verdict == "fail"
    normal = up.iloc[:, :6].assign(Cap_Fcrn=2.0)
    files = [saved(up[62:], minute=1), saved(normal, "Fcrn"), saved(up[:62])]
    assert audit_logs(files).verdict == "pass"
    with pytest.raises(InputError, match="overlaps another"):
        audit_logs([saved(up), saved(normal.assign(InsAcPow=-3.0), "Fcrn")])
    with pytest.raises(InputError, match="one resource at a time"):
        audit_logs([saved(up), saved(up, resource="Other")])


def test_an_hour_missing_between_files_is_a_gap_unless_the_plan_did_not_sell_it(saved):
    log = log_of(3 * 3600, calm, 10, up=8.4, hz=1)
    files = [saved(foreign(log[:3600])), saved(foreign(log[7200:]), minute=1)]
    assert found(audit_logs(files).gaps) == [(3599, 7200)]
    assert audit_logs(files, plan_of("up", "on", "up")).verdict == "pass"


def test_a_small_plant_has_its_own_meter_accuracy(saved):
    log = log_of(200, DIP, 10, up=8, hz=1, respond=lambda t, mw: 0.92 * mw)
    megawatts = [name for name in log if name.endswith("_mw")]
    log[megawatts] /= 5
    assert audit_logs([saved(foreign(log))]).verdict == "fail"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.drop(columns="CalcBaseline"), "no column named CalcBaseline"),
        (lambda table: table.drop(columns="Cap_FcrdUp"), "Cap_Fcrn or Cap_FcrdUp"),
        (lambda table: table[:0], "no rows"),
        (lambda table: table.assign(InsAcPow="x"), "row 2"),
        (lambda table: table.assign(InsAcPow=-9000.0), "too much for MW"),
        (lambda table: table.assign(ApplFreqSig=50.0), "a test log"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(saved, change, words):
    with pytest.raises(InputError, match=words):
        audit_logs([saved(change(foreign(log_of(20, 50.0, 10, up=8, hz=1))))])


def test_a_log_of_consumption_is_refused_and_not_failed(saved):
    log = foreign(log_of(300, DIP, 10, up=8, hz=1))
    with pytest.raises(InputError, match="as consumption does"):
        audit_logs([saved(log.assign(InsAcPow=-log["InsAcPow"], CalcBaseline=-log["CalcBaseline"]))])


@pytest.mark.slow
def test_each_start_is_judged_by_the_rules_journalled_with_it(tmp_path):
    rules = tmp_path / "own.toml"
    rules.write_text('base = "nordic-2022"\n')
    slowish = {"electrolyzer.ramp_mw_per_s": 0.93}
    run(tmp_path, plan_of("up"), DIP, NOON, 200, slowish | {"market.rules": str(rules)})
    run(tmp_path, plan_of("up"), DIP, NOON + 200, 200, slowish)
    rules.unlink()
    result = audit_journal(tmp_path, site_with())
    assert ([event.verdict for event in result.events], result.rules) == (
        ["pass", "fail"],
        [str(rules), "nordic-2025"],
    )


def test_what_is_owed_comes_from_the_plan_and_the_awards_and_not_the_records(tmp_path):
    with BulkJournal(tmp_path / "claims", NOON, NOON + 200) as journal:
        journal.note(plan_note(NOON, plan_of("up")))
        for row in log_of(200, DIP, 10, hz=1).itertuples(index=False):
            journal.record(Record.from_cells(dict(zip(RECORD_COLUMNS, row, strict=True))))
    assert "5s" in rules_broken(audit_journal(tmp_path / "claims", site_with()))

    run(tmp_path, plan_of("on"), wandering(), NOON, 60)
    awards = [Awarded(Product.FCR_D_UP, NOON, NOON + 3600, 1.0, 20.0)]
    assert audit_journal(tmp_path, site_with()).verdict == "pass"
    assert rules_broken(audit_journal(tmp_path, site_with(), awards=awards)) == ["availability"]


def test_the_folders_plan_tells_what_was_sold_after_the_controller_last_ran(tmp_path):
    run(tmp_path, plan_of("on"), wandering(), NOON, 60)
    (tmp_path / "plan.csv").write_text(
        "start,end,state,baseline_mw,fcr_n_mw,fcr_d_up_mw,fcr_d_down_mw\n2025-01-06T15:00Z,2025-01-06T16:00Z,on,5,1,0,0\n"
    )
    assert found(audit_journal(tmp_path, site_with(), NOON, NOON + 86400).gaps) == [(3 * 3600, 4 * 3600)]


def test_an_empty_span_never_passes(tmp_path):
    assert audit_journal(tmp_path, site_with()).verdict == "unjudged"
    run(tmp_path, plan_of("on"), wandering(), NOON, 60)
    for span in ((NOON + 100, NOON + 200), (NOON + 86400, None), (None, NOON - 86400)):
        assert audit_journal(tmp_path, site_with(), *span).verdict == "unjudged"


@pytest.mark.slow
def test_a_pool_gives_the_same_and_needs_no_disk(tmp_path):
    for day in range(4):
        start_s = NOON + day * 86400
        run(
            tmp_path / "data",
            plan_of("up", start_s=start_s),
            DIP,
            start_s,
            200,
            {"electrolyzer.ramp_mw_per_s": 2 - day / 2},
        )
    with ProcessPoolExecutor(1, get_context("spawn"), os.chdir, ("/",)) as pool, chdir(tmp_path):
        pooled = audit_journal(Path("data"), site_with(), executor=pool)
    alone = audit_journal(tmp_path / "data", site_with())
    # At 1 MW/s, 8.4 MW has 3.09 s of energy in 7.5 s, where requirement 3 asks for 3.2.
    assert [event.verdict for event in pooled.events] == ["pass", "pass", "fail", "fail"]
    assert (pooled.events, pooled.breaches, pooled.gaps) == (alone.events, alone.breaches, alone.gaps)
