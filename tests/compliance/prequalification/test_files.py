"""Test logs as other equipment writes them."""

from datetime import UTC, datetime, timedelta

import pytest

from compliance.prequalification import sequences
from compliance.prequalification.files import log_files, read_recordings
from compliance.prequalification.judge import judge
from fcr_core.errors import InputError
from fcr_core.products import Product
from fcr_core.site.load import load_site
from tests.compliance.prequalification.ideal import RULES, findings, respond, sines

SITE = load_site("dk2")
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


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="no test logs"):
        log_files([tmp_path])
