"""The plan as a page."""

from pathlib import Path

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fcr_core.prices import RESERVE_PRICE, SPOT
from fcr_core.products import Product
from fcr_core.site.model import Site
from h2fcr.reports.page import INK, PRODUCT_COLOURS, axis_times, embed, write_page
from scheduler.money import Money
from scheduler.planning import Schedule

_NAMES = {"electrolyzer": "Electrolyzer power", "compressor": "Compressor power", "startups": "Start-ups"} | {
    product.value: product.label for product in Product
}


def write_plan_report(path: Path, schedule: Schedule, prices: pd.DataFrame, site: Site) -> None:
    write_page(path, "plan.html", plan=plan_section(schedule, prices, site))


def plan_section(schedule: Schedule, prices: pd.DataFrame, site: Site) -> dict[str, object]:
    return {
        "start": schedule.table["start"].iloc[0],
        "end": schedule.table["end"].iloc[-1],
        "zone": site.timezone,
        "cash_flow": cash_flow(schedule.money),
        "timeline": embed(_timeline(schedule.table, prices, site), 640),
    }


def cash_flow(money: Money) -> dict[str, float]:
    """Revenues, costs as negative amounts, and last the profit."""
    flows = (
        money.revenue_eur
        | {name: -eur for name, eur in money.cost_eur.items()}
        | {"profit": money.profit_eur}
    )
    return {_NAMES.get(name, name.capitalize()): eur for name, eur in flows.items()}


def _timeline(table: pd.DataFrame, prices: pd.DataFrame, site: Site) -> go.Figure:
    figure = make_subplots(rows=3, shared_xaxes=True, vertical_spacing=0.04, row_heights=[0.3, 0.5, 0.2])
    time = axis_times(table["start"], site.timezone)

    def draw(
        row: int, values: "pd.Series[float]", name: str, colour: str, width: float, **more: object
    ) -> None:
        line = {"shape": "hv", "color": colour, "width": width}
        figure.add_scatter(x=time, y=values, name=name, line=line, mode="lines", row=row, col=1, **more)

    draw(1, prices[SPOT], "Spot price", "#8a5cb8", 1.5)
    for product, colour in PRODUCT_COLOURS.items():
        draw(1, prices[RESERVE_PRICE[product]], product.label, colour, 1, showlegend=False)
    baseline, normal = table["baseline_mw"], table["fcr_n_mw"]
    draw(2, baseline - normal - table["fcr_d_up_mw"], "Lowest load", INK, 0, showlegend=False)
    for product, top in (
        (Product.FCR_D_UP, baseline - normal),
        (Product.FCR_N, baseline + normal),
        (Product.FCR_D_DOWN, baseline + normal + table["fcr_d_down_mw"]),
    ):
        draw(2, top, product.label, PRODUCT_COLOURS[product], 0, fill="tonexty")
    draw(2, baseline, "Baseline", INK, 1.5)
    draw(3, table["storage_kg"], "Tank", "#7b8794", 1.5, fill="tozeroy")
    for row, title in enumerate(("EUR per MWh or MW", "MW", "kg"), start=1):
        figure.update_yaxes(title=title, row=row, col=1)
    return figure
