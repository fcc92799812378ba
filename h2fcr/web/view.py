"""The page's parts, as HTML and plots that the browser swaps in by their ids."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from fcr_core.errors import H2fcrError
from fcr_core.site import Site
from fcr_core.storage.journal.reader import read_records
from fcr_core.times import DAY_S, HOUR_S, from_epoch
from fcr_core.verdict import Verdict
from h2fcr.reports.page import rule_in_words, templates
from h2fcr.web import answers
from h2fcr.web.audits import KEPT_HOURS, HourlyAudits
from h2fcr.web.hours import Trades
from h2fcr.web.plots import LIVE_S, Plot, trend_plot
from h2fcr.web.status import Status
from h2fcr.web.trends import BIN_S, Trends, binned
from scheduler.bidding.orders import SPOT_MARKET, Award, Bid, MarketName

_MOST_FINDINGS = 15
_DAY_BIN_S = 120

Parts = dict[str, dict[str, str] | dict[str, Plot]]


def whole_page(site: Site, status: Status) -> str:
    return _render("page", site, status)


def quick_parts(folder: Path, site: Site, status: Status) -> Parts:
    """What changes by the second."""
    plots = {}
    with suppress(H2fcrError):
        records = read_records(folder, status.now_s - LIVE_S, status.now_s + 1)
        plots["live-plot"] = trend_plot(records, site, status.now_s, LIVE_S)
    names = "heading", "glance", "alarms", "tasks", "readings", "trading", "history"
    return {"html": {name: _render(name, site, status) for name in names}, "plots": plots}


def slow_parts(folder: Path, site: Site, status: Status, audits: HourlyAudits, trends: Trends) -> Parts:
    hours = audits.since(status.now_s - (KEPT_HOURS - 1) * HOUR_S, status.now_s)
    findings = [
        *(
            (event, f"{event.product.label}, {event.peak_mw:.2f} MW", event.verdict)
            for hour in hours
            for event in hour.events
        ),
        *(
            (breach, f"{rule_in_words(breach.rule)}: {breach.cause}", Verdict.FAIL)
            for hour in hours
            for breach in hour.breaches
        ),
        *((gap, f"Gap: {gap.cause}", Verdict.UNJUDGED) for hour in hours for gap in hour.gaps),
    ]
    findings.sort(key=lambda finding: finding[0].start, reverse=True)
    trades, day = Trades(folder, site, status), trends.last_day(status.now_s)
    return {
        "html": {
            "hours": _render("hours", site, status, hours=trades.hours()),
            "money": _render("money", site, status, money=trades.money()),
            "events": _render(
                "events", site, status, hours=hours, findings=findings[:_MOST_FINDINGS], count=len(findings)
            ),
        },
        "plots": {
            "hour-plot": trend_plot(day, site, status.now_s, HOUR_S, BIN_S),
            "day-plot": trend_plot(binned(day, _DAY_BIN_S), site, status.now_s, DAY_S, _DAY_BIN_S),
        },
    }


def _render(name: str, site: Site, status: Status, **values: object) -> str:
    def clock(moment: float | datetime, seconds: bool = False) -> str:
        """With the day, unless that is today."""
        local = (moment if isinstance(moment, datetime) else from_epoch(moment)).astimezone(site.timezone)
        is_today = local.date() == status.now.astimezone(site.timezone).date()
        return f"{local:%a} " * (not is_today) + f"{local:%H:%M}" + f":{local:%S}" * seconds

    return templates.get_template(f"status/{name}.html").render(
        site=site,
        status=status,
        zone=site.timezone,
        products=status.products(site),
        spot=SPOT_MARKET,
        answers=answers,
        clock=clock,
        lasting=answers.lasting,
        megawatt_hours=_megawatt_hours,
        **values,
    )


def _megawatt_hours(orders: Iterable[Bid | Award], market: MarketName) -> float:
    own = (each for each in orders if each.market == market)
    return sum(each.quantity_mw * (each.end - each.start).total_seconds() / HOUR_S for each in own)
