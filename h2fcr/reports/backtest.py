"""A backtest as a page: profit by month and by source, beside what it is compared with."""

from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from fcr_core.products import Product
from fcr_core.site import Site
from h2fcr.reports.page import INK, MUTED, axis_times, embed, write_page
from scheduler.backtest.study import BASELINE, Backtest
from scheduler.backtest.summary import by_month, by_source, monthly_sources

Row = tuple[str, *tuple[float, ...]]

LABELS = {
    "hydrogen": "Hydrogen delivered",
    "tank": "Hydrogen stored",
    **{str(product): product.label for product in Product},
    "activation": "Activation",
    "frr_energy": "mFRR energy",
    "penalties": "Penalties",
    "power": "Power",
    "tariffs": "Tariffs",
    "startups": "Start-ups",
    "wear": "Wear",
    "departures": "Departures",
}
_COLOURS = {
    "profit_eur": "#7c5cbf",
    "simple_eur": "#d08c3c",
    "perfect_foresight_eur": INK,
    "no_reserves_eur": MUTED,
}
_HEADERS = {
    "simple_eur": "Simple strategy",
    "perfect_foresight_eur": "Perfect foresight",
    "no_reserves_eur": "No reserves",
}
_MOST_SHORTFALLS = 10
_MOST_POINTS = 4000


def headers(result: Backtest) -> list[str]:
    return [_HEADERS.get(key, f"{result.strategy.capitalize()} strategy") for key in result.accounts]


def distance_text(result: Backtest) -> str | None:
    if result.distance_closed is None or result.strategy == BASELINE:
        return None
    return (
        f"This strategy closes {100 * result.distance_closed:.0f} % of the distance from the simple strategy "
        "to perfect foresight."
    )


def month_rows(result: Backtest, site: Site) -> list[Row]:
    return _rows(by_month(result, site))


def source_rows(result: Backtest) -> list[Row]:
    sources = by_source(result)
    return _rows(sources[sources.any(axis=1)].rename(LABELS))


def _rows(money: pd.DataFrame) -> list[Row]:
    return [*money.itertuples(name=None), ("Profit", *money.sum())]


def warnings_of(result: Backtest, site: Site) -> list[str]:
    shortfalls = result.traded.shortfalls
    warnings = [each.describe(site.timezone) for each in shortfalls[:_MOST_SHORTFALLS]]
    if len(shortfalls) > _MOST_SHORTFALLS:
        warnings.append(f"In all, {len(shortfalls)} periods are {result.traded.shortfall_kg:,.0f} kg short.")
    if result.trace_share is not None and result.trace_share < 0.99:
        warnings.append(
            f"The frequency trace covers {100 * result.trace_share:.2f} % of the time. "
            "The rest has no activation."
        )
    if result.blind_start:
        warnings.append(
            "The first bids had no published prices to go by, and offered no reserves. "
            "For a fair start, give prices from some weeks before --start."
        )
    if unproven_eur := result.perfect_foresight.unproven_eur:
        warnings.append(
            f"Perfect foresight met its time limit, and may be up to {unproven_eur:,.0f} EUR too low."
        )
    if len(result.years) > 1:
        starts = ", ".join(str(first) for first, _ in result.years[1:])
        warnings.append(f"Years are traded apart: the tank is valued and starts empty on {starts}.")
    return warnings + result.warnings


def write_backtest_report(path: Path, result: Backtest, site: Site) -> None:
    sources = monthly_sources(result.traded, site)
    sources = sources.loc[:, sources.any()].rename(columns=LABELS)
    write_page(
        path,
        "backtest.html",
        result=result,
        site=site,
        accounts=list(zip(headers(result), result.accounts.values(), strict=True)),
        distance=distance_text(result),
        warnings=warnings_of(result, site),
        headers=headers(result),
        months=month_rows(result, site),
        sources=source_rows(result),
        source_headers=[*sources.columns, "Profit"],
        month_sources=_rows(sources.assign(Profit=sources.sum(axis=1))),
        month_plot=embed(_month_plot(result, site), 340),
        profit_plot=embed(_time_plot(result, site, "profit_eur", "Profit so far, EUR"), 340),
        tank_plot=embed(_time_plot(result, site, "storage_kg", "Tank, kg"), 300),
    )


def _month_plot(result: Backtest, site: Site) -> go.Figure:
    months, figure = by_month(result, site), go.Figure()
    for name, column in zip(headers(result), months.columns, strict=True):
        figure.add_bar(
            x=list(months.index), y=months[column].round().tolist(), name=name, marker_color=_COLOURS[column]
        )
    return figure.update_layout(xaxis_type="category", yaxis_title="EUR", hovermode="x unified")


def _time_plot(result: Backtest, site: Site, column: str, title: str) -> go.Figure:
    figure = go.Figure()
    for name, (key, account) in zip(headers(result), result.accounts.items(), strict=True):
        table, colour = account.table, _COLOURS[key]
        values = table[column].cumsum() if column == "profit_eur" else table[column]
        shown = slice((len(table) - 1) % (every := len(table) // _MOST_POINTS + 1), None, every)
        x = axis_times(table["end"].iloc[shown], site.timezone)
        figure.add_scatter(
            x=x, y=values.iloc[shown].round(), name=name, mode="lines", line={"color": colour, "width": 1.5}
        )
    return figure.update_layout(yaxis_title=title, hovermode="x unified")
