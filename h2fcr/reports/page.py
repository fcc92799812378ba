"""What every report shares: the page, the colours and the embedding of plots."""

import html
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd
import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from fcr_core.inputs.trace import Floats
from fcr_core.products import BY_RANK, Product
from fcr_core.storage.files import write_text
from fcr_core.verdict import Verdict

INK = "#1d2733"
MUTED = "#7b8794"


def reserve_bands(
    baseline_mw: Floats, sold_mw: Mapping[Product, Floats]
) -> dict[Product, tuple[Floats, Floats]]:
    """The lower and upper edge of each product's band, stacked outwards from the baseline by rank.

    The outermost comes first, since a band that goes both ways lies behind those within it.
    """
    bands, low_mw, high_mw = {}, baseline_mw, baseline_mw
    for product in (each for each in BY_RANK if each in sold_mw):
        up, down = product.row.share_up, product.row.share_down
        lower_mw, higher_mw = low_mw - up * sold_mw[product], high_mw + down * sold_mw[product]
        bands[product] = lower_mw if up else high_mw, higher_mw if down else low_mw
        low_mw, high_mw = lower_mw, higher_mw
    return dict(reversed(bands.items()))


def embed(figure: go.Figure, height: int) -> Markup:
    figure.update_layout(
        template="plotly_white",
        height=height,
        margin={"l": 60, "r": 20, "t": 40, "b": 40},
        font={"family": "system-ui, sans-serif", "color": INK},
        legend={"orientation": "h", "yanchor": "bottom", "y": 1.02, "x": 0, "traceorder": "normal"},
    )
    return Markup(figure.to_html(full_html=False, include_plotlyjs=False, config={"displaylogo": False}))


def as_text(label: str) -> str:
    """Plotly reads tags in labels, and users' text must stay text."""
    return html.escape(label, quote=False)


def axis_times(moments: "pd.Series[pd.Timestamp] | pd.DatetimeIndex", zone: ZoneInfo) -> pd.DatetimeIndex:
    """Local wall-clock times, since Plotly's axes know no zones."""
    return pd.DatetimeIndex(moments).tz_convert(zone).tz_localize(None)


def local_time(moment: datetime, zone: ZoneInfo) -> str:
    return moment.astimezone(zone).strftime("%Y-%m-%d %H:%M:%S %Z")


_RULES = {
    "availability": "Capacity not held",
    "tracking": "Stopped following",
    "gain": "Wrong size of response",
    "baseline": "Baseline moved",
    "envelope": "Power out of bounds",
    "unsold": "Response with nothing sold",
}


def rule_in_words(rule: str) -> str:
    """What a breach of the audit's rule means."""
    if rule[:1].isdigit():
        return f"Too slow for the {rule.removesuffix('s')} s limit"
    return _RULES.get(rule) or (f"Misses {rule}" if rule.startswith("requirement") else rule.capitalize())


templates = Environment(loader=PackageLoader("h2fcr.reports"), autoescape=True, undefined=StrictUndefined)
templates.filters |= {
    "rule": rule_in_words,
    "verdict": lambda name: Verdict(name).label,
    "local": local_time,
    "whole": lambda number: f"{round(number):,}",
}


def render_page(template: str, **values: object) -> str:
    """One page that needs no network."""
    return templates.get_template(template).render(plotly_js=Markup(get_plotlyjs()), **values)


def write_page(path: Path, template: str, **values: object) -> None:
    write_text(path, render_page(template, **values))
