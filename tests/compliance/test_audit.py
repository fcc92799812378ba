import numpy as np
import pandas as pd
import pytest

from compliance.audit import audit
from fcr_core.journal.records import Record
from fcr_core.rules import load_rules


def log_of(response):
    """8 MW of FCR-D up, fully called from second 60 to second 120."""
    time_s = np.arange(1201) / 10
    log = pd.DataFrame(0.0, index=range(len(time_s)), columns=Record._fields)
    return log.assign(
        time_s=time_s,
        frequency_hz=np.where(time_s < 60, 50.0, 49.5),
        power_mw=10 - response(np.maximum(time_s - 60, 0)),
        baseline_mw=10.0,
        max_mw=10.0,
        sold_fcr_d_up_mw=8.0,
        maintained_fcr_d_up_mw=8.0,
    )


def test_a_quick_plant_passes():
    result = audit(log_of(lambda t: np.minimum(2 * t, 8)), load_rules("nordic-2025"))
    assert result.verdict == "pass"
    assert [(event.product, event.peak_mw) for event in result.events] == [("fcr_d_up", pytest.approx(8))]


@pytest.mark.parametrize(
    ("response", "rule", "second"),
    [(lambda t: np.minimum(0.5 * t, 8), "5s", 65), (lambda t: np.minimum(2 * t, 6), "30s", 90)],
)
def test_a_breach_starts_when_its_limit_runs_out(response, rule, second):
    (breach,) = audit(log_of(response), load_rules("nordic-2022")).breaches
    assert (breach.rule, breach.start.timestamp()) == (rule, pytest.approx(second))


def test_a_gap_is_unjudged():
    log = log_of(lambda t: np.minimum(2 * t, 8))
    log.loc[700:800, "power_mw"] = np.nan
    result = audit(log, load_rules("nordic-2022"))
    assert (result.verdict, len(result.gaps)) == ("unjudged", 1)
