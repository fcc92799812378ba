"""One product's measured power against what it owed, with the fitted line."""

import numpy as np
import plotly.graph_objects as go
from markupsafe import Markup

from compliance.operation.findings import Response, Scatter
from h2fcr.reports.audit_sketch import BAND_COLOUR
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
        (~scatter.astray, "Measured", response.product.row.colour),
        (scatter.astray, "Not following", "#d6453d"),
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
