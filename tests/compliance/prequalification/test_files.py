"""Test logs as other equipment writes them."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from compliance.prequalification import sequences
from compliance.prequalification.files import log_files, read_recordings
from compliance.prequalification.judge import judge
from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.site import load_site
from tests.compliance.prequalification.ideal import RULES, SITE, findings, respond, sines

UP = Product.FCR_D_UP
START = datetime(2025, 3, 4, 10, tzinfo=UTC)
STEP = respond(sequences.full_step(UP, -1, 30), UP, ramp=1)


def write(folder, log, test_type="2.2", suffix="", name=None, **changed):
    """Only what the TSOs insist on, with the capacity noted in the first row alone."""
    columns = {
        "DateTime": [f"{START + timedelta(seconds=s):%Y%m%dT%H%M%S.%f}"[:-3] for s in log.time_s.round(3)],
        "InsAcPow": [f"{-mw:.3f}" for mw in log.power_mw],
        "GridFreq": [f"{hz:.3f}" for hz in log.measured_hz],
        "ApplFreqSig": [f"{hz:.3f}" for hz in log.applied_hz],
        "Cap_FcrdUp": ["8.400"] + [""] * (len(log.time_s) - 1),
    } | changed
    columns = {header + suffix: cells for header, cells in columns.items() if cells is not None}
    path = folder / (name or f"FCPG1_FcrdUp_{test_type}_SE3_CET_20250304T1000-20250304T1030_100ms.csv")
    path.write_bytes(
        "".join(",".join(row) + "\r\n" for row in [columns, *zip(*columns.values(), strict=True)]).encode()
    )
    return path


def judged(*paths, site=SITE):
    return findings(judge(read_recordings(log_files(paths), site), RULES))


def test_a_folder_of_ramps_and_sines_gives_the_expected_figures(tmp_path):
    plant = {"ramp": 1, "lag": 0.2, "dead": 0.1}
    write(tmp_path, respond(sequences.ramps(UP), UP, **plant), "FastRamp")
    for log in sines(UP, **plant):
        period = log.test.partition("-")[2]
        write(tmp_path, log, f"Sine_{period}", suffix=period)
    write(tmp_path, STEP, "Operation", ApplFreqSig=None)
    found = judged(tmp_path)
    assert [found[number].value for number in "23489"] == pytest.approx(
        [0.857, 3.09, 0.67, 1.28, 0.132], rel=0.02
    )


def test_a_file_with_any_name_and_running_seconds_is_judged(tmp_path):
    path = write(tmp_path, STEP, name="logger 7.csv", DateTime=[f"{s:.1f}" for s in STEP.time_s])
    assert judged(path)["5s"].value == pytest.approx(5 / 8.4, abs=0.005)


def test_files_of_the_same_test_are_both_judged(tmp_path):
    (tmp_path / "again").mkdir()
    first, second = write(tmp_path, STEP), write(tmp_path / "again", STEP)
    assert [each.test for each in read_recordings(log_files([first, second, first]), SITE)] == [
        "2.2",
        "2.2 (2)",
    ]


def test_a_capacity_that_is_not_logged_must_be_given(tmp_path):
    path = write(tmp_path, STEP, Cap_FcrdUp=None)
    with pytest.raises(InputError, match=r"bench\.largest_mw\.fcr_d_up"):
        judged(path)
    assert judged(path, site=load_site("dk2", {"bench.largest_mw.fcr_d_up": 7}))[
        "30s"
    ].value == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"InsAcPow": [f"{mw:.3f}" for mw in STEP.power_mw]}, "make it negative"),
        ({"InsAcPow": [f"{-1000 * mw:.3f}" for mw in STEP.power_mw]}, "Write it in MW"),
        ({"ApplFreqSig": [f"{hz - 50:.3f}" for hz in STEP.applied_hz]}, "not its deviation"),
        ({"ApplFreqSig": None}, "--column ApplFreqSig=HEADER"),
    ],
)
def test_a_wrong_sign_unit_or_column_is_not_taken_for_a_bad_plant(tmp_path, changed, message):
    with pytest.raises(InputError, match=message):
        judged(write(tmp_path, STEP, **changed))


def rows_of(log, rows):
    return replace(
        log,
        **{name: getattr(log, name)[rows] for name in ("time_s", "applied_hz", "measured_hz", "power_mw")},
    )


def on_change(log):
    values, rows = np.column_stack([log.power_mw / 0.01, log.applied_hz / 0.005]).tolist(), [0]
    for row, now in enumerate(values[:-1]):
        if max(abs(new - old) for new, old in zip(now, values[rows[-1]], strict=True)) >= 1:
            rows.append(row)
    return rows_of(log, [*rows, -1])


def test_rows_logged_only_on_a_change_give_the_expected_figures(tmp_path):
    plant = {"ramp": 2, "lag": 0.2, "dead": 0.1}
    for log in (respond(sequences.ramps(UP), UP, **plant), *sines(UP, **plant)):
        write(tmp_path, on_change(log), log.test)
    found = judged(tmp_path)
    assert [found[number].value for number in "123489"] == pytest.approx(
        [1, 1, 5.10, 1.22, 1.47, 0.132], rel=0.02
    )


@pytest.mark.parametrize("thinned", [lambda log: log, on_change])
def test_rows_that_are_lost_over_a_ramp_leave_it_unjudged(tmp_path, thinned):
    log = thinned(respond(sequences.ramps(UP), UP, lag=0.2))
    found = judged(write(tmp_path, rows_of(log, abs(log.time_s - 692) > 6)))
    assert [found[number].verdict for number in "234"] == ["unjudged", "unjudged", "pass"]


def test_mode_shifting_is_unjudged_and_said_so(tmp_path):
    log = respond(sequences.ramps(UP), UP, lag=0.2)
    steady = ["" if row % 50 else "STABLE" for row in range(len(log.time_s))]
    assert "13" not in judged(write(tmp_path, log, ContMode_FcrdUp=steady))
    found = judged(
        write(tmp_path, log, ContMode_FcrdUp=np.where(abs(log.time_s - 35.05) < 4, "FAST", steady))
    )
    assert (found["13"].verdict, found["2"].verdict) == ("unjudged", "pass")
    assert "mode changes, first at second 31.1" in found["13"].note


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="no test logs"):
        log_files([tmp_path])
