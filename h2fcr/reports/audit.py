"""The audit as a page. Its size is bounded, however long the span."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from markupsafe import Markup

from compliance.audit import Audit
from compliance.operation.findings import Breach, Event, Span, percent
from compliance.operation.statement import MONEY, totals
from compliance.operation.summary import MOST_EVENT_PLOTS, MOST_EVENTS_SHOWN, by_weight
from fcr_core.inputs.trace import Floats
from fcr_core.products import PRODUCTS, Product
from fcr_core.site import Site
from fcr_core.storage.files import write_text
from fcr_core.storage.journal.day_file import Columns
from fcr_core.verdict import Verdict
from h2fcr.reports.audit_plots import BAND_COLOUR, response_plot, sketch
from h2fcr.reports.page import INK, MUTED, axis_times, embed, render_page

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
    ranked = by_weight(result.events)
    listed = (result.events[at] for at in sorted(ranked[:MOST_EVENTS_SHOWN]))
    plotted = (result.events[at] for at in ranked[:MOST_EVENT_PLOTS])
    money = {MONEY[name]: eur for name, eur in totals(statement).items()} if statement is not None else {}
    return {
        "result": result,
        "zone": zone,
        "most_rows": MOST_EVENTS_SHOWN,
        "money": money if any(money.values()) else None,
        "response_plots": [
            (each, response_plot(each, each.scatter)) for each in result.response.values() if each.scatter
        ],
        "hours": _hour_rows(result, zone) if len(result.hours) <= _MOST_HOUR_ROWS else None,
        "calendars": {product: _calendar(result, product, zone) for product in result.availability},
        "events": [(each, sketch(each.samples) if each.samples else "") for each in listed],
        "event_plots": [
            (each, _plot(each, each.samples, result, zone)) for each in plotted if each.samples is not None
        ],
        "breach_plots": [
            (each, _plot(each, each.samples, result, zone))
            for each in result.breaches
            if each.samples is not None
        ],
    }


def _cell(hour: "pd.Series[float]", product: Product, start: pd.Timestamp) -> _Cell:
    sold_mw, share, short_s = (hour[f"{product}_{name}"] for name in ("mw", "availability", "short_s"))
    if not sold_mw:
        return _Cell("", "", "")
    verdict = str(hour[f"{product}_verdict"])
    words = f"{sold_mw:.3g} MW, {percent(share)}" + (f", {short_s:,.0f} s short" if short_s >= 0.5 else "")
    return _Cell(verdict, words, f"{start:%d %b %H:%M %Z}: {verdict.replace('_', ' ')}, {words}")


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


def _plot(finding: Event | Breach, samples: Columns, result: Audit, zone: ZoneInfo) -> Markup:
    time_s = samples["time_s"]
    colour = (finding.product or PRODUCTS[0]).row.colour
    edge = {"line": {"width": 0}, "connectgaps": True}
    styles: dict[str, dict[str, object]] = {
        "frequency_hz": {"name": "Frequency", "line": {"color": "#8a5cb8", "width": 1.5}, "yaxis": "y2"},
        "low_mw": {"name": "Lowest allowed", "showlegend": False, **edge},
        "high_mw": {"name": "Allowed band", "fill": "tonexty", "fillcolor": BAND_COLOUR, **edge},
        "baseline_mw": {"name": "Baseline", "line": {"color": MUTED, "width": 1, "dash": "dot"}},
        "target_mw": {"name": "Target", "line": {"color": colour, "width": 3}},
        "power_mw": {"name": "Measured power", "line": {"color": INK, "width": 1.2}},
    }
    # Another product's breach, or one that only comes near, would make a passed event look failed.
    breaches = [each for each in result.breaches if finding.product is None or each.bears_on(finding.product)]
    if isinstance(finding, Event) and finding.verdict is not Verdict.FAIL:
        breaches = []
    time_ms = _axis_ms(time_s, zone)
    lines = [
        {"x": time_ms, "y": samples[column].clip(0).astype(np.float32), "mode": "lines", **style}
        for column, style in styles.items()
    ]
    layout = {
        "xaxis": {"type": "date"},
        "yaxis": {"title": {"text": "MW"}, "domain": [0, 0.66], "hoverformat": ".2f"},
        "yaxis2": {"title": {"text": "Hz"}, "domain": [0.72, 1], "hoverformat": ".3f"},
        "shapes": [
            *_shades(result.gaps, time_s, "#e3b12d", zone),
            *_shades(breaches, time_s, "#d6453d", zone),
        ],
    }
    return embed(go.Figure(lines, layout), 380)


def _shades(
    spans: Sequence[Span], time_s: Floats, colour: str, zone: ZoneInfo
) -> Iterator[dict[str, object]]:
    first_s, last_s = time_s.min(), time_s.max()
    clipped = ((max(span.start.timestamp(), first_s), min(span.end.timestamp(), last_s)) for span in spans)
    for edges_s in islice(dict.fromkeys(each for each in clipped if each[0] < each[1]), _MOST_SHADES):
        left, right = _axis_ms(np.array(edges_s), zone)
        place = {"x0": left, "x1": right, "y0": 0, "y1": 1, "yref": "y domain"}
        yield {"type": "rect", "fillcolor": colour, "opacity": 0.14, "line": {"width": 0}, **place}


def _axis_ms(time_s: Floats, zone: ZoneInfo) -> Floats:
    """Times as milliseconds, which take a third of the space of stamps as text."""
    wall = axis_times(pd.to_datetime(np.rint(time_s * 1000), unit="ms", utc=True), zone)
    return wall.to_numpy(dtype="datetime64[ms]").astype(np.float64)
