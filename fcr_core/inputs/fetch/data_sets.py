"""The price data sets of Energinet and Fingrid: which a site needs, and how each is paged."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Any

from fcr_core.inputs.fetch.service import DataService
from fcr_core.inputs.prices.table import FINGRID_DATA_SET
from fcr_core.products import FCR_PRODUCTS, FRR_PRODUCTS
from fcr_core.site import Market
from fcr_core.times import HOUR_S, QUARTER_S, from_epoch, iso

Record = dict[str, Any]

_QUARTER_HOUR_SPOT_S = datetime(2025, 9, 30, 22, tzinfo=UTC).timestamp()
_QUARTER_HOUR_IMBALANCE_S = datetime(2025, 3, 4, 12, tzinfo=UTC).timestamp()
_ENERGINET_PAGE = 400_000
_ENERGINET_DAYS = 1_500
"""Both are large, because a data set may be asked only once in some minutes. So many days fit one page."""
_ENERGINET_CAPACITY = {"aFRR": "AfrrReservesNordic", "mFRR": "MfrrCapacityMarket"}
"""They have the same columns, so the files that are written must keep these names."""
_FINGRID_PAGE = 20_000
_MOST_PAGES = 1_000


@dataclass(frozen=True, slots=True)
class DataSet:
    name: str
    records: Callable[[DataService, float, float], Iterator[Record]]
    """Those that start from one time up to another."""
    time_field: str
    price_field: str
    step_s: int = HOUR_S
    from_s: float = 0.0
    until_s: float = float("inf")
    is_optional: bool = False
    end_field: str | None = None
    """Where records differ in length, and so have no one `step_s`."""
    days_a_request: int = 400


def energinet_data_sets(market: Market, balancing: bool, spot: bool = True) -> Iterator[DataSet]:
    def data_set(
        name: str, time_field: str, price_field: str, area: str = market.zone, **rest: Any
    ) -> DataSet:
        records = partial(_energinet_records, name, time_field, area)
        rest.setdefault("step_s", HOUR_S if time_field == "HourUTC" else QUARTER_S)
        return DataSet(
            f"{name}_{market.zone}", records, time_field, price_field, days_a_request=_ENERGINET_DAYS, **rest
        )

    if spot:
        yield data_set("Elspotprices", "HourUTC", "SpotPriceEUR", until_s=_QUARTER_HOUR_SPOT_S)
        yield data_set("DayAheadPrices", "TimeUTC", "DayAheadPriceEUR", from_s=_QUARTER_HOUR_SPOT_S)
    frr_markets = {product.frr.market for product in market.products if product in FRR_PRODUCTS}
    if set(market.products) & set(FCR_PRODUCTS) and not market.zone.startswith("NO"):
        # One price holds for DK2 and all of Sweden.
        yield data_set("FcrNdDK2", "HourUTC", "PriceTotalEUR", area="DK2")
    for name in sorted(_ENERGINET_CAPACITY[each] for each in frr_markets & set(_ENERGINET_CAPACITY)):
        yield data_set(name, "TimeUTC", "UpPriceEUR", step_s=HOUR_S)
    if (balancing or frr_markets) and market.zone == "DK2":
        price, change_s = "ImbalancePriceEUR", _QUARTER_HOUR_IMBALANCE_S
        yield data_set("RegulatingBalancePowerdata", "HourUTC", price, until_s=change_s, is_optional=True)
        yield data_set("ImbalancePrice", "TimeUTC", price, from_s=change_s, is_optional=True)


def fingrid_data_sets(market: Market) -> Iterator[DataSet]:
    for product in market.products:
        if number := FINGRID_DATA_SET.get(product):
            yield DataSet(f"Fingrid_{number}", partial(_fingrid_records, number), "startTime", "value")


def _energinet_records(
    name: str, time_field: str, area: str, service: DataService, start_s: float, end_s: float
) -> Iterator[Record]:
    path, offset = f"/dataset/{name}", 0
    query: dict[str, str | int] = {
        "start": f"{from_epoch(start_s):%Y-%m-%dT%H:%M}",
        "end": f"{from_epoch(end_s):%Y-%m-%dT%H:%M}",
        "timezone": "UTC",
        "filter": json.dumps({"PriceArea": [area]}, separators=(",", ":")),
        "sort": f"{time_field} asc",
        "limit": _ENERGINET_PAGE,
    }
    for _ in range(_MOST_PAGES):
        reply = service.reply(path, query | {"offset": offset}, "records")
        records = reply["records"]
        yield from (record for record in records if record.get("PriceArea") == area)
        offset += len(records)
        total = reply.get("total")
        # The total may count only the rows that were returned, so a full page is never taken for the last.
        if len(records) < _ENERGINET_PAGE and not (isinstance(total, int) and offset < total):
            return
        if not records:
            break
    raise service.failure(path, "its pages do not add up to the total that it states")


def _fingrid_records(number: int, service: DataService, start_s: float, end_s: float) -> Iterator[Record]:
    path, page = f"/api/datasets/{number}/data", 1
    span = {"startTime": iso(from_epoch(start_s)), "endTime": iso(from_epoch(end_s))}
    while page <= _MOST_PAGES:
        reply = service.reply(path, {**span, "pageSize": _FINGRID_PAGE, "page": page}, "data")
        yield from ({"datasetId": number} | record for record in reply["data"])
        pagination = reply.get("pagination")
        following = pagination.get("nextPage") if isinstance(pagination, dict) else None
        if not following:
            return
        if not isinstance(following, int) or following <= page:
            break
        page = following
    raise service.failure(path, "its pages never end")
