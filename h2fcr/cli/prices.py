"""`h2fcr prices`."""

import logging
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from fcr_core.errors import InputError
from fcr_core.times import HOUR_S, from_epoch, local
from h2fcr.cli import options, reading
from h2fcr.cli.output import console, print_json

if TYPE_CHECKING:
    import pandas as pd

    from fcr_core.inputs.prices.price_file import PriceFile
    from fcr_core.site import Site

log = logging.getLogger(__name__)


@reading.price_options
def prices(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Price files, as downloaded.")],
    site_name: options.SiteName = options.DEFAULT_SITE,
    overrides: options.Overrides = None,
    out: options.OutFolder = options.DEFAULT_OUT,
    as_json: options.AsJson = False,
) -> None:
    """Merge and check price files, and write prices.csv.

    Example: h2fcr prices Elspotprices.csv mimer.xlsx
    """
    merge_and_report(files, options.site_from(site_name, overrides), out, as_json)


def merge_and_report(
    files: list[Path], site: "Site", out: Path, as_json: bool, asked: tuple[datetime, datetime] | None = None
) -> None:
    from fcr_core.inputs.prices import interval_ends, write_prices
    from fcr_core.inputs.prices.read import merge_files, read_price_files, shared_span, what_is_lacking

    price_files = read_price_files(files, site)
    found = [_found(file) for file in price_files]
    if not as_json:
        _print_found(found, site)
    merged = merge_files(price_files, site)
    table = shared_span(merged, site)
    if lack := what_is_lacking(merged, site):
        log.warning("Not enough to plan by: %s", lack)
    path = out / "prices.csv"
    if path.exists() and any(path.samefile(file) for file in files) and _would_lose_prices(path, table, site):
        raise InputError(f"{path}: writing it would drop prices that it holds. Choose another --out.")
    write_prices(table, path)
    start, end = table.index[0], interval_ends(table)[-1]
    span = f"{local(start.timestamp(), site.timezone)} to {local(end.timestamp(), site.timezone)}"
    if asked and (start > asked[0] or end < asked[1]):
        log.warning("Less than was asked for is published: only %s.", span)
    columns = list(table.dropna(axis="columns", how="all").columns)
    if as_json:
        print_json(
            {"path": path, "start": start, "end": end, "rows": len(table), "columns": columns, "files": found}
        )
    else:
        console.print(f"Wrote {path}: {len(table):,} rows, {span}")


def _would_lose_prices(path: Path, table: "pd.DataFrame", site: "Site") -> bool:
    from fcr_core.inputs.prices import read_known_prices

    held = read_known_prices([path], site, holes=True)
    return bool(held.index[0] < table.index[0] or held.index[-1] > table.index[-1])


def _found(file: "PriceFile") -> dict[str, Any]:
    import numpy as np

    from fcr_core.inputs.prices import MARKET_VOLUME

    prices = [
        {
            "column": series.column,
            "header": series.header,
            "start": from_epoch(int(series.starts_s[known].min())),
            "end": from_epoch(int((series.starts_s + series.lengths_s)[known].max())),
            "minutes": np.unique(series.lengths_s * 60 // HOUR_S).tolist(),
            "count": int(known.sum()),
            f"mean_{'mw' if series.column in MARKET_VOLUME.values() else 'eur'}": float(
                np.average(series.eur[known], weights=series.lengths_s[known])
            ),
        }
        for series in file.series
        if (known := ~np.isnan(series.eur)).any()
    ]
    return {
        "path": file.path,
        "layout": file.layout,
        "area": file.area,
        "prices": prices,
        "left_out": file.left_out,
    }


def _print_found(found: list[dict[str, Any]], site: "Site") -> None:
    from fcr_core.inputs.prices.selection import left_out_text
    from fcr_core.inputs.prices.table import LABEL
    from fcr_core.inputs.tables.cells import quoted

    for file in found:
        console.print(f"{file['path']}: {', '.join(filter(None, (file['layout'], file['area'])))}")
        for price in file["prices"]:
            start, end = (local(price[edge].timestamp(), site.timezone) for edge in ("start", "end"))
            minutes = " and ".join(map(str, price["minutes"]))
            noun, unit = ("prices", "EUR") if "mean_eur" in price else ("volumes", "MW")
            console.print(
                f"  {LABEL[price['column']]:<16} {start} to {end}, "
                f"{price['count']:,} {noun} of {minutes} min, "
                f"mean {price[f'mean_{unit.lower()}']:.2f} {unit}, from {quoted(price['header'])}"
            )
        if file["left_out"]:
            console.print(f"  Left out: {left_out_text(file['left_out'])}")
