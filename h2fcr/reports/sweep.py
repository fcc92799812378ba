"""A sweep as a page: a heat map and curves over its two longest keys, for each setting of the others."""

from pathlib import Path

import plotly.graph_objects as go
from plotly.colors import sample_colorscale
from plotly.subplots import make_subplots

from h2fcr.reports.page import as_text, embed, write_page
from scheduler.contributions import MARKET_LABELS
from scheduler.sweep.cases import Case, Grid, value_text

FIGURES = {
    "profit_eur": ("Profit, EUR", ",.0f"),
    **{f"added_{market}_eur": (f"{label}, EUR", ",.0f") for market, label in MARKET_LABELS.items()},
    "shortfall_kg": ("Short, kg", ",.0f"),
    "npv_eur": ("Net present value, EUR", ",.0f"),
    "payback_years": ("Payback, years", ".1f"),
    "cost_eur_per_kg": ("Cost, EUR/kg", ".2f"),
}
_MOST_PANELS = 12
_MOST_LABELS = 120


def case_rows(cases: list[Case]) -> tuple[list[str], list[list[str]]]:
    """Headers and cells: the keys, then the figures."""
    shown = [name for name in FIGURES if any(name in case.figures() for case in cases)]
    rows = [[*map(value_text, case.keys.values()), *(_cell(case, name) for name in shown)] for case in cases]
    return [*cases[0].keys, *(FIGURES[name][0] for name in shown)], rows


def _cell(case: Case, name: str) -> str:
    if case.error:
        return "failed" if name == "profit_eur" else ""
    if name not in case.figures():
        return ""
    figure = case.figures()[name]
    if figure is None:
        return "never" if name == "payback_years" else "none sold"
    return format(figure, FIGURES[name][1])


def write_sweep_report(path: Path, cases: list[Case], grid: Grid, span: str, warnings: list[str]) -> None:
    # Keys of the investment change what the plant is worth, and leave the profit as it is.
    figure = "npv_eur" if any(key.startswith("investment.") for key in grid) else "profit_eur"
    axes = sorted(grid, key=lambda key: (len(grid[key]) == 1, not _numeric(grid, key), -len(grid[key])))[:2]
    panels: dict[str, list[Case]] = {}
    for case in cases:
        others = (f"{key} = {value_text(value)}" for key, value in case.keys.items() if key not in axes)
        panels.setdefault(", ".join(others), []).append(case)
    known = [value for case in cases if (value := case.figures().get(figure)) is not None] or [0.0]
    headers, rows = case_rows(cases)
    write_page(
        path,
        "sweep.html",
        span=span,
        warnings=warnings,
        figure=FIGURES[figure][0],
        panels={
            title: embed(_panel(panel, grid, axes, figure, (min(known), max(known))), 420)
            for title, panel in list(panels.items())[:_MOST_PANELS]
        },
        panel_count=len(panels),
        key_count=len(grid),
        headers=headers,
        rows=rows,
    )


def _numeric(grid: Grid, key: str) -> bool:
    return all(type(value) in (int, float) for value in grid[key])


def _panel(cases: list[Case], grid: Grid, axes: list[str], name: str, span: tuple[float, float]) -> go.Figure:
    across, *up = axes
    numeric = _numeric(grid, across)
    columns = sorted(grid[across], key=lambda value: float(str(value))) if numeric else grid[across]
    lines = [value_text(value) for value in grid[up[0]]] if up else [""]
    found = {
        (value_text(case.keys[up[0]]) if up else "", value_text(case.keys[across])): case for case in cases
    }
    cells = [[found[line, value_text(column)] for column in columns] for line in lines]
    values = [[case.figures().get(name) for case in row] for row in cells]
    labels = [as_text(value_text(column)) for column in columns]
    reach = max(abs(span[0]), abs(span[1]), 1.0)

    figure = make_subplots(cols=2, horizontal_spacing=0.09)
    figure.add_heatmap(
        x=labels,
        y=[as_text(line) for line in lines],
        z=values,
        text=[["*" if case.figures().get("shortfall_kg") else "" for case in row] for row in cells],
        texttemplate="%{z:.3s}%{text}" if len(cases) <= _MOST_LABELS else "%{text}",
        hovertemplate="%{x}, %{y}: %{z:,.0f} EUR<extra></extra>",
        hoverongaps=False,
        colorscale="RdBu",
        zmin=-reach,
        zmax=reach,
        showscale=False,
        xgap=2,
        ygap=2,
    )
    colours = sample_colorscale(
        "Viridis", [0.9 * index / max(len(lines) - 1, 1) for index in range(len(lines))]
    )
    for line, row, colour in zip(lines, values, colours, strict=True):
        x = list(columns) if numeric else labels
        figure.add_scatter(
            x=x, y=row, name=as_text(line), mode="lines+markers", line_color=colour, row=1, col=2
        )
    margin = 0.05 * (span[1] - span[0]) or 0.05 * reach
    figure.update_xaxes(title=as_text(across))
    figure.update_xaxes(type="category", showgrid=False, col=1)
    figure.update_yaxes(title=as_text("".join(up)), type="category", showgrid=False, col=1)
    figure.update_yaxes(title=FIGURES[name][0], range=(span[0] - margin, span[1] + margin), col=2)
    figure.update_layout(showlegend=bool(up), legend_title_text=as_text("".join(up)))
    return figure
