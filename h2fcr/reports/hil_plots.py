"""The plots of a prequalification."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray
from plotly.subplots import make_subplots

from compliance.prequalification.findings import Curve, Judged
from compliance.prequalification.recording import Recording, asked_mw
from compliance.prequalification.sines import find_swing
from fcr_core.inputs.trace import Floats
from fcr_core.products import NOMINAL_HZ
from fcr_core.rules import Prequalification, Suite
from h2fcr.reports.page import INK, MUTED, as_text

_FREQUENCY = "#8a5cb8"
_LIMIT = "#c0392b"
_SERIES = (INK, "#3b82c4", "#2e9e6f", "#e39a2d")
_BUCKETS = 700
_CYCLES_SHOWN = 2
# The first moment beyond each deviation, in hertz, lies in the ramp that is shown closer.
_CLOSE_UPS = {"Ramps 1 and 2": 0.3, "Ramp 5": 0.7}
_CLOSE_UP_S = (-4, 13)


def time_plot(recording: Recording, suite: Suite | None) -> go.Figure:
    """The whole test, and beside the ramps the two moments where seconds count."""
    time_s, deviation_hz = recording.time_s, np.abs(recording.applied_hz - NOMINAL_HZ)
    panels = {"": _outline(recording)}
    for title, beyond_hz in _CLOSE_UPS.items() if suite is Suite.RAMPS else ():
        if (reached := deviation_hz > beyond_hz).any():
            panels[title] = np.arange(*time_s.searchsorted(time_s[reached.argmax()] + np.array(_CLOSE_UP_S)))
    figure = _frame(list(panels))
    for column, shown in enumerate(panels.values(), 1):
        _draw(figure, recording, shown, time_s[shown], column, legend=column == 1)
    figure.update_xaxes(title="s", title_standoff=4, row=2)
    return figure


def sines_plot(recordings: Sequence[Recording], rules: Prequalification) -> go.Figure:
    """The last cycles of each period, side by side at the same width."""
    figure, periods_s = _frame([""]), [sine.period_s for sine in rules.sines]
    swings = [(swing, each) for each in recordings if (swing := find_swing(each, periods_s))]
    swings.sort(key=lambda pair: pair[0].period_s)
    for place, (swing, recording) in enumerate(swings):
        along = (recording.time_s - swing.end_s) / (_CYCLES_SHOWN * swing.period_s) + 1
        shown = np.flatnonzero((along >= 0) & (along <= 1))
        shown = shown[:: max(1, len(shown) // 150)]
        _draw(figure, recording, shown, place + 0.92 * (along[shown] - 0.5), 1, legend=place == 0)
    labels = [f"{swing.period_s:.4g} s" for swing, _ in swings]
    figure.update_xaxes(tickvals=list(range(len(swings))), ticktext=labels, showgrid=False, zeroline=False)
    return figure


def _frame(titles: list[str]) -> go.Figure:
    figure = make_subplots(
        rows=2,
        cols=len(titles),
        shared_xaxes=True,
        shared_yaxes=True,
        vertical_spacing=0.05,
        horizontal_spacing=0.02,
        row_heights=[0.3, 0.7],
        column_widths=[3] + [1] * (len(titles) - 1),
        column_titles=titles,
    )
    figure.update_annotations(font_size=12)
    figure.update_yaxes(title="Hz", row=1, col=1)
    figure.update_yaxes(title="MW consumed", row=2, col=1)
    return figure


def _draw(
    figure: go.Figure, recording: Recording, shown: NDArray[np.intp], x: Floats, column: int, legend: bool
) -> None:
    droop_mw = asked_mw(recording.capacity, recording.applied_hz)
    around_mw = (
        recording.baseline_mw if np.isfinite(recording.baseline_mw).any() else recording.power_mw - droop_mw
    )
    baseline_mw = np.nanmedian(around_mw) if np.isfinite(around_mw).any() else np.nan
    for row, name, values, colour, width in (
        (1, "Applied frequency", recording.applied_hz, _FREQUENCY, 1.5),
        (
            2,
            "Asked",
            baseline_mw + recording.baseline_move_mw + droop_mw,
            recording.product.row.colour,
            3,
        ),
        (2, "Measured power", recording.power_mw, INK, 1.2),
    ):
        figure.add_scatter(
            x=x.astype(np.float32),
            y=values[shown].astype(np.float32),
            name=name,
            legendgroup=name,
            showlegend=legend,
            mode="lines",
            line={"color": colour, "width": width},
            row=row,
            col=column,
        )


def _outline(recording: Recording) -> NDArray[np.intp]:
    """A few samples that still show the extremes of each part of the log, and its gaps."""
    count = len(recording.time_s)
    width = max(1, count // _BUCKETS)
    starts = np.arange(0, count - width + 1, width)
    picked = [np.array([0, count - 1])]
    for values in (recording.applied_hz, recording.power_mw):
        buckets = values[: len(starts) * width].reshape(-1, width)
        picked += [starts + buckets.argmin(axis=1), starts + buckets.argmax(axis=1)]
    return np.unique(np.concatenate(picked))


def nyquist_plot(series: Sequence[tuple[Judged, Curve]], rules: Prequalification) -> go.Figure:
    figure, turn = go.Figure(), np.exp(1j * np.linspace(0, 2 * np.pi, 73))
    stability = rules.stability
    for radius, style in (
        (stability.radius, {"line": {"color": _LIMIT, "width": 1, "dash": "dot"}, "showlegend": False}),
        (stability.radius * stability.accepted_share, {"line_color": _LIMIT, "fill": "toself"}),
        (
            stability.untested_radius,
            {"line_color": _LIMIT, "fill": "toself", "fillcolor": _LIMIT, "showlegend": False},
        ),
    ):
        circle = radius * turn - 1
        figure.add_scatter(
            x=circle.real, y=circle.imag, mode="lines", name="Keep out", hoverinfo="skip", **style
        )
    for index, (each, curve) in enumerate(series):
        points = np.array(curve.open_loop)
        _add_curve(figure, points.real, points.imag, each, curve, index, labelled=index == len(series) - 1)
        if curve.continued:
            _add_continuation(figure, curve, index)
    # The long periods lie far away, and what counts is the circle's neighbourhood.
    reach = max(3.5, *(1.5 * np.abs(1 + np.array(curve.open_loop)).min() for _, curve in series))
    axis = {"constrain": "domain", "zerolinecolor": MUTED, "zerolinewidth": 1}
    figure.update_xaxes(title="Real", range=[-0.9 * reach, 0.6 * reach], **axis)
    figure.update_yaxes(title="Imaginary", range=[-reach, 0.3 * reach], scaleanchor="x", **axis)
    return figure


def _add_continuation(figure: go.Figure, curve: Curve, index: int) -> None:
    periods_s = (curve.periods_s[-1], *curve.shorter_periods_s)
    for name, dash, rest, text in (
        ("Line to the origin", "dot", (0j,), None),
        ("Fitted dynamics", "dash", curve.continued, [f"{period_s:.2g} s" for period_s in periods_s]),
    ):
        points = np.array([curve.open_loop[-1], *rest])
        figure.add_scatter(
            x=points.real,
            y=points.imag,
            name=name,
            text=text,
            legendgroup=name,
            showlegend=index == 0,
            mode="lines",
            line={"color": _SERIES[index % len(_SERIES)], "width": 1.5, "dash": dash},
        )


def performance_plot(series: Sequence[tuple[Judged, Curve]]) -> go.Figure:
    figure, widest = go.Figure(), max((curve for _, curve in series), key=lambda curve: len(curve.periods_s))
    figure.add_scatter(x=widest.periods_s, y=widest.allowed, name="Limit", mode="lines", line_color=_LIMIT)
    for index, (each, curve) in enumerate(series):
        _add_curve(figure, np.array(curve.periods_s), np.array(curve.closed_loop), each, curve, index)
    figure.update_xaxes(title="Period, s", type="log", tickvals=widest.periods_s)
    figure.update_yaxes(title="Closed-loop gain", type="log", tickvals=[0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50])
    return figure


def _add_curve(
    figure: go.Figure, x: Floats, y: Floats, each: Judged, curve: Curve, index: int, labelled: bool = False
) -> None:
    figure.add_scatter(
        x=x,
        y=y,
        name=as_text(f"Test {each.test} at {each.capacity_mw:g} MW"),
        text=[f"{period_s:.4g} s" for period_s in curve.periods_s],
        textposition="middle left",
        mode="lines+markers+text" if labelled else "lines+markers",
        line_color=_SERIES[index % len(_SERIES)],
    )
