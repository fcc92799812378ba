"""A plan for the dk2 plant that sells all three products, and moves its baseline every hour."""

from datetime import datetime, timedelta
from pathlib import Path

from fcr_core.inputs.plan_file import plan_columns
from fcr_core.site import load_site
from fcr_core.storage.files import write_text
from fcr_core.times import iso


def write_busy_plan(path: Path, start: datetime, hours: int) -> None:
    edges = [iso(start + timedelta(hours=hour)) for hour in range(hours + 1)]
    rows = [f"{edges[hour]},{edges[hour + 1]},on,{5 + hour % 3},1,2,2" for hour in range(hours)]
    write_text(path, "\n".join([",".join(plan_columns(load_site())[:7]), *rows, ""]))
