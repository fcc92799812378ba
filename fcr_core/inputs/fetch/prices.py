"""Prices from Energi Data Service and Fingrid, cached by the UTC day."""

import json
import logging
import os
import re
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.fetch.data_sets import DataSet, Record, energinet_data_sets, fingrid_data_sets
from fcr_core.inputs.fetch.service import DataService
from fcr_core.inputs.fetch.span import check_span
from fcr_core.products import DEFAULT_PRODUCTS
from fcr_core.runtime.progress import Progress, no_progress
from fcr_core.site import Site
from fcr_core.storage.files import write_text
from fcr_core.times import DAY_S, HOUR_S, from_epoch

log = logging.getLogger(__name__)

KEY_VARIABLE = "FINGRID_API_KEY"

_CACHE = "days-1"
"""The folder of cached days. Its number is the version of their format."""
_FINGRID_SPACING_S = 2.0
_DAYS_A_REQUEST = 400


def fetch_prices(
    site: Site,
    start: datetime,
    end: datetime,
    folder: Path,
    progress: Progress | None = None,
    balancing: bool = False,
) -> list[Path]:
    """A price file in `folder` for each data set that has anything in the span, holding just that span.

    A site that sells aFRR or mFRR gets the balancing prices without asking.
    """
    check_span(start, end)
    service, data_sets = _sources(site, balancing)
    start_s, end_s = start.timestamp() // HOUR_S * HOUR_S, -(-end.timestamp() // HOUR_S) * HOUR_S
    data_sets = [one for one in data_sets if one.from_s < end_s and start_s < one.until_s]
    paths = []
    with service:
        for done, data_set in enumerate(data_sets):
            (progress or no_progress)(done, len(data_sets))
            try:
                records = _records(service, data_set, start_s, end_s, folder / _CACHE / data_set.name)
            except RunError as error:
                if not data_set.is_optional:
                    raise
                log.warning("Going on without balancing prices. %s", error)
                continue
            if records:
                paths.append(folder / f"{data_set.name}.json")
                write_text(paths[-1], json.dumps({"records": records}))
    return paths


def _sources(site: Site, balancing: bool) -> tuple[DataService, list[DataSet]]:
    sources = site.sources
    if site.market.zone != "FI":
        return DataService(sources.energinet_url, sources.timeout_s), [
            *energinet_data_sets(site.market, balancing)
        ]
    key = os.environ.get(KEY_VARIABLE, "").strip()
    if not re.fullmatch(r"[!-~]+", key):
        raise InputError(
            f"Fingrid's prices need a key, and {KEY_VARIABLE} in the environment "
            f"{'holds spaces or unusual letters' if key else 'is not set'}. Get one at data.fingrid.fi."
        )
    service = DataService(sources.fingrid_url, sources.timeout_s, key, _FINGRID_SPACING_S)
    return service, [*fingrid_data_sets(site.market)]


def _records(
    service: DataService, data_set: DataSet, start_s: float, end_s: float, cache: Path
) -> list[Record]:
    start_s, end_s = max(start_s, data_set.from_s), min(end_s, data_set.until_s)
    days = range(int(start_s // DAY_S), int(-(-end_s // DAY_S)))
    by_day = {day: _cached(cache, day) for day in days}
    missing = [day for day in days if not by_day[day]]
    while missing:
        asked = range(missing[0], max(day for day in missing if day < missing[0] + _DAYS_A_REQUEST) + 1)
        for day, records in _download(service, data_set, asked).items():
            if day in missing:
                by_day[day] = records
                if _is_final(data_set, day, records):
                    write_text(_cache_file(cache, day), json.dumps(records))
        missing = [day for day in missing if day not in asked]
    found = [record for day in days for record in by_day[day]]
    return [record for record in found if start_s <= _time_s(data_set, record) < end_s]


def _download(service: DataService, data_set: DataSet, days: range) -> dict[int, list[Record]]:
    by_day: dict[int, list[Record]] = {}
    for record in data_set.records(service, days.start * DAY_S, days.stop * DAY_S):
        if (day := int(_time_s(data_set, record) // DAY_S)) in days:
            by_day.setdefault(day, []).append(record)
    return by_day


def _time_s(data_set: DataSet, record: Record) -> float:
    try:
        moment = datetime.fromisoformat(record[data_set.time_field])
    except (KeyError, TypeError, ValueError):
        raise RunError(
            f"{data_set.name}: a record has no {data_set.time_field}. The service may have changed."
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _is_final(data_set: DataSet, day: int, records: Sequence[Record]) -> bool:
    """Over, and priced throughout for every product and auction."""
    start_s, end_s = max(day * DAY_S, data_set.from_s), min((day + 1) * DAY_S, data_set.until_s)
    stamps: dict[str, set[str]] = {}
    for record in records:
        priced = stamps.setdefault(f"{record.get('ProductName')} {record.get('AuctionType')}", set())
        if _is_published(data_set, record):
            priced.add(record[data_set.time_field])
    is_whole = min(map(len, stamps.values())) >= (end_s - start_s) / data_set.step_s
    totals = sum(name.endswith("Total") for name in stamps)
    awaits_total = "AuctionType" in records[0] and totals < len(DEFAULT_PRODUCTS)
    return is_whole and not awaits_total and end_s < time.time()


def _is_published(data_set: DataSet, record: Record) -> bool:
    """One auction may buy nothing, but a total of 0 with no volume is still to come."""
    price = record.get(data_set.price_field)
    none_bought = record.get("AuctionType") == "Total" and record.get("PurchasedVolumeTotal") == 0
    return price is not None and not (price == 0 and none_bought)


def _cache_file(cache: Path, day: int) -> Path:
    return cache / f"{from_epoch(day * DAY_S):%Y-%m-%d}.json"


def _cached(cache: Path, day: int) -> list[Record]:
    """Nothing, if the day is not there or its file is damaged."""
    try:
        records = json.loads(_cache_file(cache, day).read_bytes())
    except (OSError, ValueError):
        return []
    return records if isinstance(records, list) else []
