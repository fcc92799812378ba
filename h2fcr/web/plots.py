"""The status page's trends, as the plain JSON that Plotly draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fcr_core.site import Site
from h2fcr.reports.page import INK, MUTED, axis_times
from scheduler.trading.exposure import STALE_S

LIVE_S = 300
_POINTS_PER_S = 2

Plot = dict[str, Any]


def trend_plot(records: pd.DataFrame, site: Site, now_s: float, span_s: float, step_s: float = 0) -> Plot:
    """The axis always ends now, so that records which have stopped drift out of it.

    `step_s` is the time between the rows, where they are bins.
    """
    recent = records[records["time_s"] >= now_s - span_s]
    shown = recent[~(recent["time_s"] * _POINTS_PER_S // 1).duplicated()]
    # A row of blanks breaks the lines wherever records are missing.
    breaks = shown.loc[shown["time_s"].diff() > STALE_S + step_s, ["time_s"]] - STALE_S
    shown = pd.concat([shown, breaks]).sort_values("time_s")
    times = _stamps(shown["time_s"].tolist(), site)

    def line(column: str, name: str, axis: str, **style: object) -> Plot:
        values = [None if np.isnan(value) else round(value, 3) for value in shown[column].tolist()]
        return {"x": times, "y": values, "name": name, "yaxis": axis, "mode": "lines", "line": style}

    lines = [
        line("frequency_hz", "Frequency", "y2", color="#4c5866", width=1.2),
        line("baseline_mw", "Baseline", "y", color=MUTED, width=1, dash="dot"),
        line("setpoint_mw", "Setpoint", "y", color="#b4bcc5", width=4),
        line("power_mw", "Power", "y", color=INK, width=1.5),
    ]
    band = {"type": "rect", "xref": "paper", "x0": 0, "x1": 1, "yref": "y2", "y0": 49.9, "y1": 50.1}
    layout = {
        "margin": {"l": 55, "r": 10, "t": 10, "b": 36},
        "font": {"family": "system-ui, sans-serif", "color": INK},
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.02, "x": 0, "traceorder": "normal"},
        "hovermode": "x unified",
        "dragmode": False,
        "xaxis": {
            "type": "date",
            "range": _stamps([now_s - span_s, now_s], site),
            "tickformat": "%H:%M",
            "nticks": 5 if span_s <= LIVE_S else 8,
        },
        "yaxis": {
            "title": {"text": "MW"},
            "range": [0, 1.05 * site.electrolyzer.max_mw],
            "domain": [0, 0.55],
        },
        "yaxis2": {
            "title": {"text": "Hz"},
            "domain": [0.62, 1],
            "autorangeoptions": {"include": [49.88, 50.12]},
        },
        "shapes": [band | {"fillcolor": "#e2e5e9", "line": {"width": 0}, "layer": "below"}],
    }
    return {"data": lines, "layout": layout}


def _stamps(times_s: Sequence[float], site: Site) -> list[str]:
    moments = pd.to_datetime(np.array(times_s, float), unit="s", utc=True)
    return [moment.isoformat(timespec="milliseconds") for moment in axis_times(moments, site.timezone)]
