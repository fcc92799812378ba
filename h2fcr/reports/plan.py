"""The plan as a page."""

from pathlib import Path

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike, NDArray
from plotly.subplots import make_subplots

from fcr_core.inputs.prices import RESERVE_PRICE, SPOT
from fcr_core.plan import PlannedState
from fcr_core.products import PRODUCTS, Product
from fcr_core.site import Site
from h2fcr.reports.page import INK, MUTED, axis_times, embed, reserve_bands, write_page
from scheduler.contributions import MARKET_LABELS
from scheduler.money import Money
from scheduler.schedule import Schedule, SolveStatus

_NAMES = {"electrolyzer": "Electrolyzer power", "compressor": "Compressor power", "startups": "Start-ups"} | {
    product.value: product.label for product in Product
}
_FIRST_VIEW = pd.Timedelta(days=14)
_PANELS = ("EUR per MWh or MW", "Load, MW", "", "Tank, kg")


def write_plan_report(path: Path, schedule: Schedule, prices: pd.DataFrame, site: Site) -> None:
    write_page(path, "plan.html", plan=plan_section(schedule, prices, site))


def plan_section(schedule: Schedule, prices: pd.DataFrame, site: Site) -> dict[str, object]:
    flows = cash_flow(schedule.money)
    revenue_eur = sum(schedule.money.revenue_eur.values())
    return {
        "start": schedule.table["start"].iloc[0],
        "end": schedule.table["end"].iloc[-1],
        "zone": site.timezone,
        "proof": proof(schedule),
        "shortfalls": [each.describe(site.timezone) for each in schedule.shortfalls],
        "warnings": schedule.warnings,
        "cash_flow": flows,
        "by_market": by_market(schedule),
        "shares": {
            _name(key): eur / revenue_eur
            for key, eur in schedule.money.revenue_eur.items()
            if revenue_eur > 0
        },
        "timeline": embed(_timeline(schedule.table, prices, site), 760),
        "waterfall": embed(_waterfall(flows), 400),
    }


def _name(key: str) -> str:
    return _NAMES.get(key, key.capitalize())


def cash_flow(money: Money) -> dict[str, float]:
    """Revenues, costs as negative amounts, and last the profit."""
    costs_eur = {name: -eur for name, eur in money.cost_eur.items()}
    return {
        _name(key): eur for key, eur in (money.revenue_eur | costs_eur | {"profit": money.profit_eur}).items()
    }


def by_market(schedule: Schedule) -> dict[str, float]:
    """The profit with no reserves, what each market adds, and last their sum. Empty for FCR alone."""
    added_eur = {MARKET_LABELS[name]: eur for name, eur in schedule.added_eur.items()}
    return added_eur and added_eur | {"Profit": schedule.money.profit_eur}


def proof(schedule: Schedule) -> str:
    verdict = "Optimal" if schedule.outcome is SolveStatus.OPTIMAL else "Stopped at the time limit"
    which = "without a larger shortfall, no plan" if schedule.shortfalls else "no plan"
    return (
        f"{verdict}: {which} earns more than {schedule.bound_eur:,.2f} EUR, "
        f"a gap of {100 * schedule.gap:.4f} %. Start-ups: {schedule.money.startups}."
    )


def _wall_clock_ms(table: pd.DataFrame, site: Site) -> NDArray[np.float64]:
    """Every row's start, and the last one's end. Time stands still where the clock goes back."""
    edges = pd.DatetimeIndex(pd.concat([table["start"], table["end"].iloc[-1:]]))
    wall_ms = axis_times(edges, site.timezone).to_numpy().astype("datetime64[ms]").astype(np.float64)
    return np.maximum.accumulate(wall_ms)


def _pale(colour: str) -> str:
    """Half white and opaque, since bands lie on top of one another."""
    return "#" + bytes((each + 255) // 2 for each in bytes.fromhex(colour[1:])).hex()


def _timeline(table: pd.DataFrame, prices: pd.DataFrame, site: Site) -> go.Figure:
    figure = make_subplots(
        rows=4, shared_xaxes=True, vertical_spacing=0.035, row_heights=[0.28, 0.42, 0.1, 0.2]
    )
    time_ms = _wall_clock_ms(table, site)

    def draw(panel: int, values: ArrayLike, name: str, colour: str, width: float, **more: object) -> None:
        steps = np.asarray(values, np.float32)
        trace = {
            "x": time_ms,
            "y": np.append(steps, steps[-1]),
            "name": name,
            "legendgroup": name,
            "mode": "lines",
        }
        trace |= {"line": {"shape": "hv", "color": colour, "width": width}, "yhoverformat": ",.2f"}
        figure.add_scatter(row=panel, col=1, **trace | more)

    draw(1, prices[SPOT], "Spot price", "#8a5cb8", 1.5)
    baseline = table["baseline_mw"].to_numpy(float)
    sold_mw = {product: table[f"{product}_mw"].to_numpy(float) for product in site.market.listed_products}
    for product, (low_mw, high_mw) in reserve_bands(baseline, sold_mw).items():
        label, colour = product.label, product.row.colour
        draw(1, prices[RESERVE_PRICE[product]], label, colour, 1, showlegend=False)
        draw(2, low_mw, label, colour, 0, showlegend=False, hoverinfo="skip")
        hover = {"customdata": sold_mw[product].astype(np.float32), "hovertemplate": "%{customdata:.2f} MW"}
        band = {"fill": "tonexty", "fillcolor": _pale(colour), "legendrank": PRODUCTS.index(product)}
        draw(2, high_mw, label, colour, 0, **band, **hover)
    draw(2, baseline, "Baseline", INK, 1.5)

    states = [state.value for state in PlannedState]
    draw(
        3,
        table["state"].map(states.index),
        "State",
        INK,
        1,
        showlegend=False,
        fill="tozeroy",
        fillcolor="#dde3e9",
    )
    first = table.iloc[0]
    opening_kg = first["storage_kg"] - first["hydrogen_kg"] + first["delivered_kg"]
    level = {"y": np.append(opening_kg, table["storage_kg"]).round(1), "line": {"color": MUTED, "width": 1.5}}
    draw(4, table["storage_kg"], "Tank", MUTED, 1.5, showlegend=False, fill="tozeroy", **level)

    for panel, title in enumerate(_PANELS, start=1):
        figure.update_yaxes(title=title, row=panel, col=1)
    figure.update_yaxes(tickvals=[0, 1, 2], ticktext=states, range=[-0.2, 2.2], row=3, col=1)
    figure.update_yaxes(rangemode="nonnegative", row=4, col=1)
    figure.update_xaxes(type="date")
    figure.update_layout(hovermode="x unified")
    if table["end"].iloc[-1] - table["start"].iloc[0] > _FIRST_VIEW:
        spans = [{"count": days, "step": "day", "label": f"{days} days"} for days in (4, _FIRST_VIEW.days)]
        buttons = {
            "buttons": [*spans, {"step": "all", "label": "All"}],
            "x": 1,
            "xanchor": "right",
            "y": 1.02,
        }
        figure.update_xaxes(rangeselector=buttons, row=1, col=1)
    return figure


def _waterfall(flows: dict[str, float]) -> go.Figure:
    waterfall = go.Waterfall(
        x=[name.replace(" power", "<br>power") for name in flows],
        y=list(flows.values()),
        measure=["relative"] * (len(flows) - 1) + ["total"],
        text=[f"{round(eur):,}" for eur in flows.values()],
        textposition="outside",
        cliponaxis=False,
        hoverinfo="x+text",
        increasing={"marker": {"color": "#4c9a7f"}},
        decreasing={"marker": {"color": "#c8574d"}},
        totals={"marker": {"color": INK}},
        connector={"line": {"color": MUTED, "width": 1}},
    )
    return go.Figure(waterfall, layout={"yaxis": {"title": "EUR"}})
