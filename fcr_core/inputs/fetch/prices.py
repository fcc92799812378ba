"""Prices from Energi Data Service, Fingrid and ENTSO-E, cached by the UTC day."""

import json
import logging
import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

from fcr_core.errors import InputError, RunError
from fcr_core.inputs.fetch.data_sets import DataSet, Record, energinet_data_sets, fingrid_data_sets
from fcr_core.inputs.fetch.entsoe import entsoe_data_set
from fcr_core.inputs.fetch.service import ApiKey, DataService
from fcr_core.inputs.fetch.span import check_span
from fcr_core.products import DEFAULT_PRODUCTS
from fcr_core.runtime.progress import Progress, no_progress
from fcr_core.site import Site
from fcr_core.storage.files import write_text
from fcr_core.times import DAY_S, HOUR_S, from_epoch

log = logging.getLogger(__name__)

_CACHE = "days-1"
"""The folder of cached days. Its number is the version of their format."""
_FINGRID_SPACING_S = 2.0
_ENTSOE_SPACING_S = 0.2
"""It allows 400 requests a minute."""
_ENERGINET_SPOT_ZONES = ("DK2", "SE3", "SE4", "NO2")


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
    start_s, end_s = start.timestamp() // HOUR_S * HOUR_S, -(-end.timestamp() // HOUR_S) * HOUR_S
    paths = []
    with ExitStack() as stack:
        asked = [
            (service, data_set)
            for source, data_sets in _sources(site, balancing)
            for service in [stack.enter_context(source)]
            for data_set in data_sets
            if data_set.from_s < end_s and start_s < data_set.until_s
        ]
        for done, (service, data_set) in enumerate(asked):
            (progress or no_progress)(done, len(asked))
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


def _sources(site: Site, balancing: bool) -> Iterator[tuple[DataService, list[DataSet]]]:
    sources, zone, entsoe = site.sources, site.market.zone, None
    if zone not in _ENERGINET_SPOT_ZONES:
        if entsoe := _key("ENTSOE_API_KEY", "transparency.entsoe.eu", "securityToken"):
            service = DataService(sources.entsoe_url, sources.timeout_s, entsoe, _ENTSOE_SPACING_S)
            yield service, [entsoe_data_set(zone)]
        else:
            log.info(
                "For day-ahead prices in %s, put a key from transparency.entsoe.eu in ENTSOE_API_KEY.", zone
            )
    if zone != "FI":
        service = DataService(sources.energinet_url, sources.timeout_s)
        yield service, [*energinet_data_sets(site.market, balancing, spot=not entsoe)]
    elif data_sets := [*fingrid_data_sets(site.market)]:
        if not (fingrid := _key("FINGRID_API_KEY", "data.fingrid.fi")):
            raise InputError(
                "Fingrid's prices need a key, and FINGRID_API_KEY in the environment is not set. "
                "Get one at data.fingrid.fi."
            )
        yield DataService(sources.fingrid_url, sources.timeout_s, fingrid, _FINGRID_SPACING_S), data_sets


def _key(variable: str, issuer: str, parameter: str | None = None) -> ApiKey | None:
    secret = os.environ.get(variable, "").strip()
    if not re.fullmatch(r"[!-~]*", secret):
        raise InputError(
            f"{variable} in the environment holds spaces or unusual letters. Copy it again from {issuer}."
        )
    return ApiKey(variable, secret, parameter) if secret else None


def _records(
    service: DataService, data_set: DataSet, start_s: float, end_s: float, cache: Path
) -> list[Record]:
    start_s, end_s = max(start_s, data_set.from_s), min(end_s, data_set.until_s)
    days = range(int(start_s // DAY_S), int(-(-end_s // DAY_S)))
    by_day = {day: _cached(cache, day) for day in days}
    missing = [day for day in days if not by_day[day]]
    while missing:
        asked = range(
            missing[0], max(day for day in missing if day < missing[0] + data_set.days_a_request) + 1
        )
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
    stamps: dict[str, dict[str, float]] = {}
    for record in records:
        priced = stamps.setdefault(f"{record.get('ProductName')} {record.get('AuctionType')}", {})
        if _is_published(data_set, record):
            priced[record[data_set.time_field]] = _length_s(data_set, record)
    is_whole = min(sum(lengths_s.values()) for lengths_s in stamps.values()) >= end_s - start_s
    totals = sum(name.endswith("Total") for name in stamps)
    awaits_total = "AuctionType" in records[0] and totals < len(DEFAULT_PRODUCTS)
    return is_whole and not awaits_total and end_s < time.time()


def _length_s(data_set: DataSet, record: Record) -> float:
    if not data_set.end_field:
        return data_set.step_s
    return datetime.fromisoformat(record[data_set.end_field]).timestamp() - _time_s(data_set, record)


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
