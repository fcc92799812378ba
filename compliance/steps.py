"""Judging the response to a frequency step."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fcr_core.rules import Limit
from fcr_core.verdict import Verdict

# A lag never quite arrives, so "all of it" is met within the meter's resolution.
_METER_RESOLUTION_MW = 0.01


@dataclass(frozen=True)
class StepResult:
    requirement: str
    value: float | None
    """The share of the full response that had come when the time ran out."""
    limit: float
    verdict: Verdict


def judge_step(log: pd.DataFrame, step_s: float, full_mw: float, limit: Limit) -> StepResult:
    """`full_mw` is the response asked for, negative for less consumption."""
    before_mw = log.loc[log["time_s"] < step_s, "power_mw"].mean()
    after_mw = np.interp(step_s + limit.within_s, log["time_s"], log["power_mw"], right=np.nan)
    share = float((after_mw - before_mw) / full_mw)
    if np.isnan(share):
        return StepResult(limit.name, None, limit.share, Verdict.UNJUDGED)
    met = share >= limit.share - _METER_RESOLUTION_MW / abs(full_mw)
    return StepResult(limit.name, share, limit.share, Verdict.PASS if met else Verdict.FAIL)
