"""The checker passes a sound plan, and finds each fault that is put into it."""

import pandas as pd
import pytest

from fcr_core.inputs.plan_file import plan_columns
from fcr_core.plan import PlannedState
from fcr_core.site import load_site
from scheduler.checker import broken_limits
from scheduler.situation import Commitments, StartingState
from tests.scheduler.random_cases import MONDAY, rows_from


def findings(keys=None, rows=slice(4, 7), start=None, fixed=None, **changes):
    """Two hours at 5 MW by the quarter, with the second hour changed."""
    starts = rows_from(quarters=8)
    values = ("on", 5.0, 1.0, 2.0, 3.0, 5 + 0.00167 * 95.955, 95.955 / 4, 95.955 / 4, 0.0)
    table = pd.DataFrame(
        dict(zip(plan_columns(load_site()), (starts, starts + pd.Timedelta("15min"), *values), strict=True))
    )
    for column, value in changes.items():
        table.loc[rows, column] = value
    return broken_limits(table, load_site("dk2", keys), start or StartingState(), fixed or Commitments())


def test_a_sound_plan_passes():
    assert findings() == []


def test_a_finding_names_its_first_row():
    assert findings(fcr_d_up_mw=2.5) == ["2025-01-06T00:00:00Z: full activation goes below the minimum load"]


OUTAGE = {"start": "2025-01-05T20:00", "end": "2025-01-05T23:50"}


@pytest.mark.parametrize(
    ("fault", "rule"),
    [
        ({"fcr_d_down_mw": 4.1}, "above the maximum load"),
        ({"state": "standby"}, "while the plant is not on"),
        ({"state": "off"}, "does not fit the state"),
        ({"state": "running"}, "state is unknown"),
        ({"hydrogen_kg": 23.0}, "off the curve"),
        ({"purchase_mw": 5.0}, "not what is used"),
        ({"delivered_kg": 20.0}, "does not balance"),
        ({"storage_kg": float("nan")}, "negative or missing"),
        ({"storage_kg": 61_000.0}, "overflows"),
        ({"end": MONDAY + pd.Timedelta("3h")}, "does not start where"),
        ({"fcr_n_mw": 0.05}, "below the minimum"),
        ({"keys": {"market.qualified_min_mw.fcr_d_up": 2.1}}, "below the minimum"),
        ({"fcr_n_mw": 0.55}, "whole steps"),
        ({"fcr_n_mw": 71.0}, "than one unit may"),
        ({"fcr_n_mw": 60.0, "fcr_d_up_mw": 60.0}, "one way"),
        ({"fcr_n_mw": 0.5, "rows": [5]}, "change within the hour"),
        ({"state": "off", "rows": [2]}, "no time to warm up"),
        ({"start": StartingState(PlannedState.OFF)}, "no time to warm up"),
        ({"fixed": Commitments(closed_hours=[MONDAY])}, "hour that is closed"),
        ({"keys": {"hydrogen.delivery_max_kg_per_h": 90}}, "than can be taken"),
        ({"keys": {"hydrogen.storage_max_kg": 100}}, "no headroom"),
        ({"keys": {"market.qualified_mw.fcr_d_down": 2.9}}, "than is qualified"),
        ({"keys": {"market.products": ["fcr_n"]}}, "than is qualified"),
        ({"keys": {"electrolyzer.outages": [OUTAGE]}}, "too soon after an outage"),
        ({"keys": {"electrolyzer.outages": [OUTAGE | {"end": "2025-01-07T00:00", "max_mw": 8}]}}, "derating"),
    ],
)
def test_each_fault_is_found(fault, rule):
    assert any(rule in finding for finding in findings(**fault))
