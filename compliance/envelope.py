"""The band that measured power must stay in, worked out from the frequency and what was sold."""

import numpy as np
import pandas as pd

from fcr_core.products import DROOP, Product
from fcr_core.rules import Rules
from fcr_core.trace import Floats

_BASELINE_SETTLES_S = 30.0


def target_mw(log: pd.DataFrame, product: Product) -> Floats:
    """What the product owed in each record, positive for more consumption."""
    droop, sold_mw = DROOP[product], log[f"sold_{product}_mw"].to_numpy()
    share = np.clip(
        (log["frequency_hz"].to_numpy() - droop.zero_hz) / droop.span_hz, droop.lowest, droop.highest
    )
    return np.where(sold_mw > 0, share * sold_mw, 0.0)


def meter_accuracy_mw(rated_mw: float) -> float:
    """The accuracy that the TSOs ask of the power meter of a unit this size."""
    return rated_mw * (0.05 if rated_mw < 1.5 else 0.01 if rated_mw < 10 else 0.005)


def envelope(log: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """`target_mw`, `low_mw` and `high_mw` for each record, with the rule that sets each edge."""
    time_s, baseline_mw = log["time_s"].to_numpy(), log["baseline_mw"].to_numpy()
    known = np.isfinite(log["frequency_hz"].to_numpy()) & (
        np.diff(time_s, prepend=-np.inf) <= rules.audit.max_gap_s
    )
    known_for_s = time_s - np.maximum.accumulate(np.where(known, -np.inf, time_s))
    low_mw, high_mw = _extremes(time_s, baseline_mw, _BASELINE_SETTLES_S)
    total_mw = baseline_mw.copy()
    due_mw, due_rule = np.zeros(len(log)), np.full(len(log), "", dtype=object)
    for product in Product:
        owed_mw, sold_mw = target_mw(log, product), log[f"sold_{product}_mw"].to_numpy()
        total_mw += owed_mw
        lows, highs, limits = [], [], rules.limits_of(product)
        for limit in limits:
            least_mw, most_mw = _extremes(time_s, owed_mw, limit.within_s)
            # Until a limit's time has run out in the log, any earlier target is possible.
            early = known_for_s < limit.within_s
            least_mw = np.where(early, np.fmin(least_mw, DROOP[product].lowest * sold_mw), least_mw)
            most_mw = np.where(early, np.fmax(most_mw, DROOP[product].highest * sold_mw), most_mw)
            needed = limit.share * (1 - rules.audit.under)
            allowed = 1 + rules.audit.over if limit is limits[-1] else np.inf
            with np.errstate(invalid="ignore"):
                lows.append(np.where(least_mw > 0, needed * least_mw, np.nan_to_num(allowed * least_mw)))
                highs.append(np.where(most_mw < 0, needed * most_mw, np.nan_to_num(allowed * most_mw)))
            asked_mw = np.maximum(lows[-1], -highs[-1])
            due_rule[asked_mw > due_mw] = limit.name
            due_mw = np.maximum(due_mw, asked_mw)
        low_mw = low_mw + np.max(lows, axis=0)
        high_mw = high_mw + np.min(highs, axis=0)
    accuracy_mw = meter_accuracy_mw(log["max_mw"].max())
    return pd.DataFrame(
        {
            "target_mw": total_mw,
            "low_mw": low_mw - accuracy_mw,
            "high_mw": high_mw + accuracy_mw,
            "rule": due_rule,
        }
    )


def _extremes(time_s: Floats, values: Floats, window_s: float) -> tuple[Floats, Floats]:
    """The least and the most of the last `window_s` seconds."""
    series = pd.Series(values, index=pd.to_datetime(np.round(time_s * 1000).astype(np.int64), unit="ms"))
    window = series.rolling(pd.Timedelta(seconds=window_s), closed="both")
    return window.min().to_numpy(), window.max().to_numpy()
