"""The status page's two plots, as the plain JSON that Plotly draws."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from fcr_core.products import Product, listed_products
from fcr_core.site import Site
from fcr_core.storage.journal.notes import Sale
from fcr_core.terms import market_day, terms_on
from fcr_core.times import from_epoch
from h2fcr.reports.page import INK, MUTED, axis_times, reserve_bands
from h2fcr.web.delivery import STALE_S

LIVE_S = 300
_POINTS_PER_S = 2

Plot = dict[str, Any]


def live_plot(records: pd.DataFrame, site: Site, now_s: float) -> Plot:
    """The axis always ends now, so that records which have stopped drift out of it."""
    shown = records[~(records["time_s"] * _POINTS_PER_S // 1).duplicated()]
    # A row of blanks breaks the lines wherever records are missing.
    breaks = shown.loc[shown["time_s"].diff() > STALE_S, ["time_s"]] - STALE_S
    shown = pd.concat([shown, breaks]).sort_values("time_s")
    times = _stamps(shown["time_s"].tolist(), site)

    def line(column: str, name: str, axis: str, **style: object) -> Plot:
        values = [None if np.isnan(value) else round(value, 3) for value in shown[column].tolist()]
        return {"x": times, "y": values, "name": name, "yaxis": axis, "mode": "lines", "line": style}

    lines = [
        line("frequency_hz", "Frequency", "y2", color="#8a5cb8", width=1.5),
        line("baseline_mw", "Baseline", "y", color=MUTED, width=1, dash="dot"),
        line("setpoint_mw", "Setpoint", "y", color="#e39a2d", width=3),
        line("power_mw", "Power", "y", color=INK, width=1.5),
    ]
    layout = _layout(site, now_s - LIVE_S, now_s)
    layout["yaxis"]["domain"] = [0, 0.55]
    layout["yaxis2"] = {
        "title": {"text": "Hz"},
        "domain": [0.62, 1],
        "autorangeoptions": {"include": [49.88, 50.12]},
    }
    band = {"type": "rect", "xref": "paper", "x0": 0, "x1": 1, "yref": "y2", "y0": 49.9, "y1": 50.1}
    layout["shapes"] = [band | {"fillcolor": "#eef2f6", "line": {"width": 0}, "layer": "below"}]
    return {"data": lines, "layout": layout}


def plan_plot(sales: Sequence[Sale], site: Site, now_s: float) -> Plot:
    """Today and tomorrow: the baseline, with a band for each reserve."""
    today = market_day(site.market, from_epoch(now_s))
    start_s = terms_on(site.market, today).start.timestamp()
    end_s = terms_on(site.market, today + timedelta(days=1)).end.timestamp()
    sales = [sale for sale in sales if sale.end_s > start_s and sale.start_s < end_s]
    starts = _stamps([sale.start_s for sale in sales], site)
    products = listed_products(each for each in Product if any(sale.sold.of(each) for sale in sales))
    sold_mw = {product: np.array([sale.sold.of(product) for sale in sales]) for product in products}
    bands = reserve_bands(np.array([sale.baseline_mw for sale in sales]), sold_mw)
    traces: list[Plot] = [
        {
            "type": "bar",
            "name": product.label,
            "x": starts,
            "offset": 0,
            "width": [1000 * (sale.end_s - sale.start_s) for sale in sales],
            "base": low_mw.tolist(),
            "y": (high_mw - low_mw).tolist(),
            "customdata": sold_mw[product].tolist(),
            "legendrank": products.index(product),
            "hovertemplate": "%{customdata:.1f} MW",
            "marker": {"color": product.row.colour, "opacity": 0.6, "line": {"width": 0}},
        }
        for product, (low_mw, high_mw) in bands.items()
    ]
    edges = _stamps([time_s for sale in sales for time_s in (sale.start_s, sale.end_s)], site)
    levels = [sale.baseline_mw for sale in sales for _ in range(2)]
    traces.append(
        {"x": edges, "y": levels, "name": "Baseline", "mode": "lines", "line": {"color": INK, "width": 1.5}}
    )
    (now,) = _stamps([now_s], site)
    marker = {
        "type": "line",
        "x0": now,
        "x1": now,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "line": {"color": "#96231c"},
    }
    return {
        "data": traces,
        "layout": _layout(site, start_s, end_s) | {"barmode": "overlay", "shapes": [marker]},
    }


def _layout(site: Site, start_s: float, end_s: float) -> Plot:
    return {
        "margin": {"l": 55, "r": 10, "t": 10, "b": 45},
        "font": {"family": "system-ui, sans-serif", "color": INK},
        "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.02, "x": 0, "traceorder": "normal"},
        "hovermode": "x unified",
        "dragmode": False,
        "xaxis": {"type": "date", "range": _stamps([start_s, end_s], site)},
        "yaxis": {"title": {"text": "MW"}, "range": [0, 1.05 * site.electrolyzer.max_mw]},
    }


def _stamps(times_s: Sequence[float], site: Site) -> list[str]:
    moments = pd.to_datetime(np.array(times_s, float), unit="s", utc=True)
    return [moment.isoformat(timespec="milliseconds") for moment in axis_times(moments, site.timezone)]
