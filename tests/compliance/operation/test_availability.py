import numpy as np
import pandas as pd
import pytest

from fcr_core.storage.journal.records import Flag
from tests.compliance.operation.plants import found, judged, log_of, rules_broken, steps


@pytest.fixture
def calm():
    return log_of(600, 50.0, 10, up=8)


def test_lost_capacity_with_its_time_and_cause(calm):
    calm.loc[1000:1599, ["maintained_fcr_d_up_mw", "flags"]] = 5.0, Flag.DERATED
    result = judged(calm)
    (breach,) = result.breaches
    assert (breach.rule, breach.cause) == (
        "availability",
        "FCR-D up was as much as 3.00 MW short: plant derated",
    )
    assert found([breach]) == [(100, 160)]
    assert result.availability["fcr_d_up"] == pytest.approx((0.9, 600, 60, 0), abs=0.1)
    assert result.hours["fcr_d_up_availability"].tolist() == [pytest.approx(0.9, abs=1e-4)]


def test_a_claim_counts_only_as_far_as_there_is_headroom():
    log = log_of(600, 50.0, 6, n=2, down=2)
    log.loc[2000:, "max_mw"] = 9.0
    (breach,) = judged(log).breaches
    assert (breach.product, found([breach])[0][0]) == ("fcr_d_down", 200)
    assert "1.00 MW short: no headroom" in breach.cause


def test_a_moment_short_is_counted_and_flicker_is_a_breach(calm):
    calm.loc[1000:1009, "maintained_fcr_d_up_mw"] = 0.0
    result = judged(calm)
    assert (result.verdict, result.availability["fcr_d_up"].short_s) == ("pass", 1)
    calm.loc[calm.index % 10 > 0, "maintained_fcr_d_up_mw"] = 0.0
    assert rules_broken(judged(calm)) == ["availability"]


@pytest.mark.parametrize(
    ("blank", "cause"),
    [
        (lambda log, rows: log.drop(rows), "no records"),
        (lambda log, rows: log.assign(power_mw=log["power_mw"].drop(rows)), "no measured power"),
        (lambda log, rows: log.assign(frequency_hz=log["frequency_hz"].drop(rows)), "no frequency"),
        (lambda log, rows: log.assign(flags=log.index.isin(rows) * Flag.DRY_RUN), "dry run"),
    ],
)
def test_a_gap_in_a_sold_hour_is_unjudged(calm, blank, cause):
    result = judged(blank(calm, range(1001, 1300)))
    assert (result.verdict, found(result.gaps), result.gaps[0].cause) == ("unjudged", [(100, 130)], cause)
    assert judged(blank(calm, range(1001, 1020))).verdict == "pass"


def test_a_gap_in_an_hour_not_sold_is_none():
    assert judged(log_of(600, 50.0, 10).drop(range(1000, 3000))).verdict == "pass"


def test_a_gap_ends_with_the_sold_hour():
    log = log_of(4000, 50.0, 10, up=steps(3600, 0.0, before=8.0), hz=1).drop(range(3501, 3900))
    assert found(judged(log).gaps) == [(3500, 3600)]


def test_a_breach_outweighs_a_gap_and_an_event_with_a_gap_is_unjudged():
    log = log_of(900, steps(60, 49.5, 120, 50.0, 600, 49.5), 10, up=8, respond=lambda t, mw: mw * (t < 500))
    result = judged(log.drop(range(800, 900)))
    assert (result.verdict, [event.verdict for event in result.events]) == ("fail", ["unjudged", "fail"])


def test_brief_drop_outs_do_not_wipe_the_past():
    log = log_of(200, steps(60, 49.5), 10, up=8, respond=lambda t, mw: 0 * mw)
    log.loc[log.index % 30 == 7, ["frequency_hz", "power_mw"]] = np.nan
    assert found(judged(log).breaches)[0][0] == 65


def test_what_happened_in_a_gap_is_not_held_against_the_plant():
    log = log_of(300, steps(100, 49.5, 129, 50.0), 10, up=8, ramp=1.0).drop(range(900, 1300))
    assert judged(log).verdict == "unjudged"


@pytest.mark.parametrize(
    "rows", [slice(0), slice(1), slice(None, None, 100)], ids=["none", "one", "every 10 s"]
)
def test_too_few_records_never_pass(calm, rows):
    assert judged(calm[rows]).verdict == "unjudged"


def test_no_measurements_never_pass_even_with_nothing_sold():
    assert judged(log_of(60, 50.0, 10).assign(power_mw=np.nan)).verdict == "unjudged"


def test_whole_days_missing_between_sold_hours_are_one_gap(calm):
    later = calm.assign(time_s=calm["time_s"] + 3 * 86400)
    result = judged(pd.concat([calm, later]))
    assert (result.verdict, found(result.gaps)) == ("unjudged", [(599.9, 3 * 86400)])
