"""The routes of the status page."""

import secrets
from collections.abc import Callable
from pathlib import Path

from plotly.offline import get_plotlyjs
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from fcr_core.errors import H2fcrError
from fcr_core.site import Site
from fcr_core.times import DAY_S, HOUR_S
from h2fcr.reports.audit import audit_page
from h2fcr.web.access import AccessControl, is_from_the_page, user_of
from h2fcr.web.audits import HourlyAudits, audit_span
from h2fcr.web.metrics import metrics_text
from h2fcr.web.status import Status, read_status
from h2fcr.web.trends import Trends
from h2fcr.web.view import quick_parts, slow_parts, whole_page
from scheduler.trading.alarms import acknowledge
from scheduler.trading.exposure import notice
from scheduler.trading.ledger import open_ledger

_LONGEST_REPORT_S = 2 * HOUR_S


def status_app(
    folder: Path, site: Callable[[], Site], token: str | None, utc_s: Callable[[], float]
) -> Starlette:
    audits, trends, page_key = HourlyAudits(folder, site()), Trends(folder), secrets.token_urlsafe()

    def status() -> Status:
        return read_status(folder, site(), audits, utc_s())

    def acknowledge_alarm(request: Request) -> Response:
        if not is_from_the_page(request, page_key):
            return PlainTextResponse("Alarms are acknowledged from the status page alone. Reload it.\n", 403)
        if (key := request.query_params.get("alarm")) not in [each.key for each in status().history]:
            return PlainTextResponse("That alarm is not on record.\n", 404)
        with open_ledger(folder) as ledger:
            acknowledge(ledger, [str(key)], utc_s(), user_of(request, token))
        return Response(status_code=204)

    def notice_text(_: Request) -> Response:
        now = status()
        return PlainTextResponse(
            notice(now.exposures, now.sold, site(), now.now) or "No sold hour is at risk.\n"
        )

    def report(request: Request) -> Response:
        start_s, end_s = request.path_params["start_s"], request.path_params["end_s"]
        if not (0 < end_s - start_s <= _LONGEST_REPORT_S and end_s < utc_s() + DAY_S):
            return PlainTextResponse(
                "A report here spans up to two hours of the past. Use h2fcr audit.\n", 400
            )
        result = audit_span(folder, site(), start_s, max(start_s, min(end_s, utc_s())))
        return HTMLResponse(audit_page(result, site()))

    def plotly(_: Request) -> Response:
        return Response(
            get_plotlyjs(), headers={"Cache-Control": "private, max-age=3600"}, media_type="text/javascript"
        )

    routes = [
        Route("/", lambda _: HTMLResponse(whole_page(site(), status()))),
        Route("/healthz", lambda _: _health(status())),
        Route("/metrics", lambda _: Response(metrics_text(status()), media_type=CONTENT_TYPE_LATEST)),
        Route(
            "/page/quick", lambda _: JSONResponse(quick_parts(folder, site(), status()) | {"key": page_key})
        ),
        Route("/page/slow", lambda _: JSONResponse(slow_parts(folder, site(), status(), audits, trends))),
        Route("/page/notice", notice_text),
        Route("/page/acknowledge", acknowledge_alarm, methods=["POST"]),
        Route("/page/report/{start_s:int}/{end_s:int}", report),
        Route("/page/plotly.js", plotly),
        Mount("/page", StaticFiles(packages=[("h2fcr.web", "static")])),
    ]
    return Starlette(
        routes=routes,
        middleware=[Middleware(AccessControl, token=token)],
        exception_handlers={H2fcrError: lambda _, error: PlainTextResponse(f"{error}\n", 503)},
    )


def _health(status: Status) -> Response:
    """Whether the services are alive. Whether the plant delivers is told beside it."""
    controller = "never ran" if status.record is None else "stale" if status.controller_is_stale else "ok"
    trading = "never ran" if status.last_trading_s is None else "stale" if status.trading_is_stale else "ok"
    problem = status.fault.text if status.fault else next(iter(status.unreadable), None)
    healthy = controller == "ok" and trading != "stale" and not problem
    body = {"controller": controller, "trading": trading, "delivery": status.delivery.verdict}
    body |= {"problem": problem} if problem else {}
    return JSONResponse({"status": "ok" if healthy else "stale"} | body, 200 if healthy else 503)
