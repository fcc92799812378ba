"""The audit as a page. Its size is bounded, however long the span."""

from datetime import date
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from markupsafe import Markup
from plotly.subplots import make_subplots

from compliance.audit import Audit
from compliance.operation.findings import Breach, Event, percent
from compliance.operation.statement import totals
from compliance.operation.summary import by_weight
from fcr_core.files import write_text
from fcr_core.products import Product
from fcr_core.site.model import Site
from fcr_core.trace import Floats
from h2fcr.reports.page import INK, MUTED, PRODUCT_COLOURS, axis_times, embed, render_page

_MOST_ROWS = 200
_MOST_HOUR_ROWS = 26
_MOST_SHADES = 20


class _Cell(NamedTuple):
    verdict: str
    text: str
    title: str


def write_audit_report(path: Path, result: Audit, site: Site, statement: pd.DataFrame | None = None) -> None:
    write_text(path, audit_page(result, site, statement))


def audit_page(result: Audit, site: Site, statement: pd.DataFrame | None = None) -> str:
    return render_page("audit.html", audit=audit_section(result, site, statement))


def audit_section(result: Audit, site: Site, statement: pd.DataFrame | None = None) -> dict[str, object]:
    zone = site.timezone
    listed = [result.events[at] for at in sorted(by_weight(result.events)[:_MOST_ROWS])]
    plotted = (result.events[at] for at in by_weight(result.events))
    money = totals(statement) if statement is not None else {}
    return {
        "result": result,
        "zone": zone,
        "most_rows": _MOST_ROWS,
        "money": money if any(money.values()) else None,
        "hours": _hour_rows(result, zone) if len(result.hours) <= _MOST_HOUR_ROWS else None,
        "calendars": {product: _calendar(result, product, zone) for product in result.availability},
        "events": listed,
        "event_plots": [(each, _plot(each, result, zone)) for each in plotted if each.samples is not None],
        "breach_plots": [
            (each, _plot(each, result, zone)) for each in result.breaches if each.samples is not None
        ],
    }


def _cell(hour: "pd.Series[float]", product: Product, start: pd.Timestamp) -> _Cell:
    sold_mw, share, short_s = (hour[f"{product}_{name}"] for name in ("mw", "availability", "short_s"))
    if not sold_mw:
        return _Cell("", "", "")
    verdict = "fail" if hour[f"{product}_breached"] else "unjudged" if hour[f"{product}_unjudged"] else "pass"
    words = f"{sold_mw:.3g} MW, {percent(share)}" + (f", {short_s:,.0f} s short" if short_s >= 0.5 else "")
    return _Cell(verdict, words, f"{start:%d %b %H:%M %Z}: {verdict}, {words}")


def _hour_rows(result: Audit, zone: ZoneInfo) -> list[tuple[str, str, list[_Cell]]]:
    starts = pd.DatetimeIndex(result.hours.index).tz_convert(zone)
    return [
        (
            f"{start:%Y-%m-%d %H:%M %Z}",
            hour["verdict"],
            [_cell(hour, each, start) for each in result.availability],
        )
        for start, (_, hour) in zip(starts, result.hours.iterrows(), strict=True)
    ]


def _calendar(result: Audit, product: Product, zone: ZoneInfo) -> dict[date, list[list[_Cell]]]:
    """For each local day, its 24 clock hours. The repeated hour of autumn holds two cells."""
    days: dict[date, list[list[_Cell]]] = {}
    starts = pd.DatetimeIndex(result.hours.index).tz_convert(zone)
    for start, (_, hour) in zip(starts, result.hours.iterrows(), strict=True):
        day = days.setdefault(start.date(), [[] for _ in range(24)])
        if (cell := _cell(hour, product, start)).verdict:
            share = hour[f"{product}_availability"]
            day[start.hour].append(cell._replace(text="" if share >= 0.9995 else f"{int(100 * share)}"))
    return days


def _plot(finding: Event | Breach, result: Audit, zone: ZoneInfo) -> Markup:
    assert finding.samples is not None
    samples = finding.samples
    figure = make_subplots(rows=2, shared_xaxes=True, vertical_spacing=0.05, row_heights=[0.3, 0.7])
    time_ms = _axis_ms(samples["time_s"].to_numpy(), zone)
    colour = PRODUCT_COLOURS[finding.product] if finding.product else "#3b82c4"
    for row, column, name, style in (
        (1, "frequency_hz", "Frequency", {"line": {"color": "#8a5cb8", "width": 1.5}}),
        (2, "low_mw", "Lowest allowed", {"line_width": 0, "showlegend": False, "connectgaps": True}),
        (
            2,
            "high_mw",
            "Allowed band",
            {"line_width": 0, "fill": "tonexty", "fillcolor": "#e4e9ee", "connectgaps": True},
        ),
        (2, "baseline_mw", "Baseline", {"line": {"color": MUTED, "width": 1, "dash": "dot"}}),
        (2, "target_mw", "Target", {"line": {"color": colour, "width": 3}}),
        (2, "power_mw", "Measured power", {"line": {"color": INK, "width": 1.2}}),
    ):
        values = samples[column].to_numpy(dtype=np.float32)
        figure.add_scatter(x=time_ms, y=values, name=name, mode="lines", row=row, col=1, **style)
    first_s, last_s = samples["time_s"].min(), samples["time_s"].max()
    for spans, shade in ((result.breaches, "#d6453d"), (result.gaps, "#e3b12d")):
        edges_s = (
            (max(span.start.timestamp(), first_s), min(span.end.timestamp(), last_s)) for span in spans
        )
        for edge_s in [edge_s for edge_s in edges_s if edge_s[0] < edge_s[1]][:_MOST_SHADES]:
            left, right = _axis_ms(np.array(edge_s), zone)
            figure.add_vrect(left, right, row=2, col=1, fillcolor=shade, opacity=0.16, line_width=0)
    figure.update_xaxes(type="date")
    figure.update_yaxes(title="Hz", hoverformat=".3f", row=1, col=1)
    figure.update_yaxes(title="MW", hoverformat=".2f", row=2, col=1)
    return embed(figure, 380)


def _axis_ms(time_s: Floats, zone: ZoneInfo) -> Floats:
    """Numbers take a third of the room that stamps as text would."""
    wall = axis_times(pd.to_datetime(np.rint(time_s * 1000), unit="ms", utc=True), zone)
    return wall.to_numpy(dtype="datetime64[ms]").astype(np.float64)
