"""The page's parts, as HTML and plots that the browser swaps in by their ids."""

from collections.abc import Iterable
from pathlib import Path

from fcr_core.points import PlantState
from fcr_core.site import Site
from fcr_core.storage.journal.reader import read_records
from fcr_core.times import HOUR_S, from_epoch
from h2fcr.reports.page import local_time, templates
from h2fcr.web.audits import KEPT_HOURS, HourlyAudits
from h2fcr.web.plots import LIVE_S, Plot, live_plot, plan_plot
from h2fcr.web.status import Status, planned_sales
from scheduler.bidding.orders import Award, Bid

_MOST_FINDINGS = 15

Parts = dict[str, dict[str, str] | dict[str, Plot]]


def whole_page(site: Site, status: Status) -> str:
    return _render("page", site, status)


def quick_parts(folder: Path, site: Site, status: Status) -> Parts:
    """What changes by the second."""
    records = read_records(folder, status.now_s - LIVE_S, status.now_s + 1)
    return {
        "html": {name: _render(name, site, status) for name in ("glance", "readings", "trading")},
        "plots": {"live-plot": live_plot(records, site, status.now_s)},
    }


def slow_parts(folder: Path, site: Site, status: Status, audits: HourlyAudits) -> Parts:
    hours = audits.since(status.now_s - (KEPT_HOURS - 1) * HOUR_S, status.now_s)
    findings = [
        *(
            (event, f"{event.product.label}, {event.peak_mw:.2f} MW", event.verdict)
            for hour in hours
            for event in hour.events
        ),
        *(
            (breach, f"Breach of '{breach.rule}': {breach.cause}", "fail")
            for hour in hours
            for breach in hour.breaches
        ),
        *((gap, f"Gap: {gap.cause}", "unjudged") for hour in hours for gap in hour.gaps),
    ]
    findings.sort(key=lambda finding: finding[0].start, reverse=True)
    return {
        "html": {
            "events": _render(
                "events", site, status, hours=hours, findings=findings[:_MOST_FINDINGS], count=len(findings)
            )
        },
        "plots": {"plan-plot": plan_plot(planned_sales(folder, status), site, status.now_s)},
    }


def _render(name: str, site: Site, status: Status, **values: object) -> str:
    return templates.get_template(f"status/{name}.html").render(
        site=site,
        status=status,
        zone=site.timezone,
        products=site.market.listed_products,
        states=PlantState,
        stamp=lambda time_s: local_time(from_epoch(time_s), site.timezone),
        lasting=_lasting,
        megawatt_hours=_megawatt_hours,
        **values,
    )


def _lasting(seconds: float) -> str:
    minutes = int(abs(seconds) // 60)
    if minutes < 2:
        return f"{abs(seconds):.0f} s"
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def _megawatt_hours(orders: Iterable[Bid | Award]) -> float:
    return sum(each.quantity_mw * (each.end - each.start).total_seconds() / HOUR_S for each in orders)
