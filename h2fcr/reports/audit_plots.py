"""The audit's small plots: each product's measured power against what it owed, and a sketch of an event."""

import numpy as np
import plotly.graph_objects as go
from markupsafe import Markup

from compliance.operation.findings import Response, Scatter
from fcr_core.inputs.trace import Floats
from fcr_core.storage.journal.day_file import Columns
from h2fcr.reports.page import INK, embed


def response_plot(response: Response, scatter: Scatter) -> Markup:
    allowed = response.results[0].requirement
    ends_mw = scatter.line_owed_mw[[0, -1]]
    wedge_mw = np.concatenate([allowed.low * ends_mw, allowed.high * ends_mw[::-1]])
    traces = [
        go.Scatter(
            x=np.concatenate([ends_mw, ends_mw[::-1]]),
            y=wedge_mw,
            name="Allowed gain",
            mode="none",
            fill="toself",
            fillcolor=BAND_COLOUR,
        )
    ]
    for rows, name, colour in (
        (~scatter.departed, "Measured", response.product.row.colour),
        (scatter.departed, "Not following", "#d6453d"),
    ):
        if rows.any():
            x, y = (each[rows].astype(np.float32) for each in (scatter.owed_mw, scatter.given_mw))
            marker = {"size": 4, "color": colour, "opacity": 0.6}
            traces.append(go.Scatter(x=x, y=y, name=name, mode="markers", marker=marker))
    line = {"color": INK, "width": 1.5}
    traces.append(
        go.Scatter(x=scatter.line_owed_mw, y=scatter.line_given_mw, name="Fitted", mode="lines", line=line)
    )
    layout = {
        "xaxis": {"title": {"text": "Owed, MW"}, "hoverformat": ".2f"},
        "yaxis": {"title": {"text": "Measured, MW"}, "hoverformat": ".2f"},
    }
    return embed(go.Figure(traces, layout), 340)


BAND_COLOUR = "#e4e9ee"

_WIDTH, _HEIGHT = 200, 48
_POINTS = 50


def sketch(samples: Columns) -> Markup:
    known = np.flatnonzero(~np.isnan(samples["power_mw"]))
    if len(known) < 2:
        return Markup()
    rows = known[np.unique(np.linspace(0, len(known) - 1, _POINTS).astype(int))]
    x = _scaled(samples["time_s"][rows], _WIDTH)
    curves_mw = np.array([samples[name][rows] for name in ("low_mw", "high_mw", "power_mw")])
    low, high, power = (
        [f"{left:.0f},{top:.0f}" for left, top in zip(x, y, strict=True)]
        for y in _scaled(-curves_mw, _HEIGHT)
    )
    return Markup(
        '<svg width="{}" height="{}" role="img" aria-label="Allowed band and measured power">'
        '<polygon fill="{}" points="{}"/><polyline fill="none" stroke="{}" points="{}"/></svg>'
    ).format(_WIDTH, _HEIGHT, BAND_COLOUR, " ".join([*low, *reversed(high)]), INK, " ".join(power))


def _scaled(values: Floats, pixels: int) -> Floats:
    scaled: Floats = 1 + (values - values.min()) / max(np.ptp(values), 1e-9) * (pixels - 2)
    return scaled
