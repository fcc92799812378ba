"""The audit as a page."""

from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from compliance.audit import Audit, Event
from fcr_core.site.model import Site
from fcr_core.store import Origin
from h2fcr.reports.page import INK, MUTED, PRODUCT_COLOURS, axis_times, embed, write_page


def write_audit_report(path: Path, result: Audit, origin: Origin, site: Site) -> None:
    write_page(path, "audit.html", audit=audit_section(result, origin, site))


def audit_section(result: Audit, origin: Origin, site: Site) -> dict[str, object]:
    return {
        "result": result,
        "origin": origin,
        "rules": site.market.rules,
        "zone": site.timezone,
        "plots": [embed(_event_plot(event, site.timezone), 420) for event in result.events],
    }


def _event_plot(event: Event, zone: ZoneInfo) -> go.Figure:
    figure = make_subplots(rows=2, shared_xaxes=True, vertical_spacing=0.05, row_heights=[0.35, 0.65])
    time = axis_times(pd.to_datetime(event.samples["time_s"], unit="s", utc=True), zone)
    for row, column, name, style in (
        (1, "frequency_hz", "Frequency", {"line_color": "#8a5cb8"}),
        (2, "low_mw", "Lowest allowed", {"line_width": 0, "showlegend": False}),
        (2, "high_mw", "Allowed band", {"line_width": 0, "fill": "tonexty", "fillcolor": "#e4e9ee"}),
        (2, "baseline_mw", "Baseline", {"line": {"color": MUTED, "width": 1, "dash": "dot"}}),
        (2, "target_mw", "Target", {"line": {"color": PRODUCT_COLOURS[event.product], "width": 3}}),
        (2, "power_mw", "Measured power", {"line": {"color": INK, "width": 1.2}}),
    ):
        figure.add_scatter(x=time, y=event.samples[column], name=name, mode="lines", row=row, col=1, **style)
    figure.update_yaxes(title="Hz", row=1, col=1)
    figure.update_yaxes(title="MW", row=2, col=1)
    return figure
