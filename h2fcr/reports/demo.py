"""The demo's page: its audit, then its plan."""

from pathlib import Path

from fcr_core.site import Site
from h2fcr.demo.chain import Demo
from h2fcr.reports.audit import audit_section
from h2fcr.reports.page import write_page
from h2fcr.reports.plan import plan_section


def write_demo_report(path: Path, demo: Demo, site: Site) -> None:
    write_page(
        path,
        "demo.html",
        inputs=demo.inputs,
        audit=audit_section(demo.audit, site),
        plan=plan_section(demo.schedule, demo.prices, site),
    )
