"""The prequalification, and a fitted plant model, as pages."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import plotly.graph_objects as go

from compliance.prequalification.assessment import Assessment
from compliance.prequalification.findings import Judged
from fcr_core.products import Product
from fcr_core.rules import Rules, Suite
from fcr_core.verdict import worst
from h2fcr.reports.hil_plots import nyquist_plot, performance_plot, sines_plot, time_plot
from h2fcr.reports.page import INK, MUTED, embed, write_page

if TYPE_CHECKING:
    from hil_tests.prequalification.identify import StepFit

_TITLES = {
    Suite.STEPS: "Step",
    Suite.N_STEPS: "FCR-N steps",
    Suite.RAMPS: "Ramps",
    Suite.SINES: "Sines",
    Suite.STAIRS: "Stairs",
    Suite.TRACE: "Recorded trace",
    None: "Not recognised",
}


def write_hil_report(
    path: Path, assessment: Assessment, rules: Rules, source: str, is_simulated: bool
) -> None:
    """`source` says which plant was tested, and how."""
    products = [product for product in Product if any(each.product is product for each in assessment.judged)]
    write_page(
        path,
        "hil.html",
        assessment=assessment,
        source=source,
        is_simulated=is_simulated,
        counts=Counter(finding.verdict.value for _, finding in assessment.results),
        drills=[result for result in assessment.results if result[0].suite is Suite.DRILLS],
        closest=[result for result in assessment.closest if result[0].suite is not Suite.DRILLS],
        sections=[_section(assessment, product, rules) for product in products],
    )


def _section(assessment: Assessment, product: Product, rules: Rules) -> dict[str, object]:
    own = [each for each in assessment.judged if each.product is product]
    recordings = {each.test: each for each in assessment.recordings if each.product is product}
    series = [(each, each.curve) for each in own if each.curve]
    tests = []
    for each in sorted(own, key=lambda each: list(_TITLES).index(each.suite)):
        members: list[Judged] = [one for one in own if one.test in each.sines and not one.sines]
        if each.sines and rules.prequalification:
            figure = sines_plot([recordings[test] for test in each.sines], rules.prequalification)
        elif each.suite is not Suite.SINES:
            figure = time_plot(recordings[each.test], each.suite)
        else:
            continue
        results = [(one, finding) for one in (each, *members) for finding in one.findings]
        tests.append(
            {
                "judged": each,
                "title": _TITLES[each.suite],
                "results": results,
                "verdict": worst(finding.verdict for _, finding in results),
                "plot": embed(figure, 330),
            }
        )
    loop = []
    if series and rules.prequalification:
        loop = [
            embed(nyquist_plot(series, rules.prequalification), 420),
            embed(performance_plot(series), 420),
        ]
    lag_s = max((curve.meter_lag_s for _, curve in series), default=0)
    return {"product": product, "tests": tests, "loop": loop, "meter_lag_s": lag_s}


def write_identify_report(path: Path, fit: "StepFit", source: str) -> None:
    plots = []
    for move, modelled_mw in zip(fit.moves, fit.modelled_mw, strict=True):
        figure = go.Figure()
        for name, values, line in (
            ("Setpoint", move.setpoint_mw, {"color": MUTED, "width": 1, "dash": "dot", "shape": "hv"}),
            ("Model", modelled_mw, {"color": "#e39a2d", "width": 3}),
            ("Measured power", move.power_mw, {"color": INK, "width": 1.2}),
        ):
            figure.add_scatter(x=move.time_s, y=values, name=name, mode="lines", line=line)
        figure.update_xaxes(title="s")
        figure.update_yaxes(title="Change, MW")
        plots.append((move.test, embed(figure, 280)))
    write_page(path, "identify.html", fit=fit, source=source, plots=plots)
