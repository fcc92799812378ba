"""Day-ahead prices from ENTSO-E's Transparency Platform."""

import re
from collections.abc import Iterator
from functools import partial
from io import BytesIO

from fcr_core.errors import InputError
from fcr_core.inputs.fetch.data_sets import DataSet, Record
from fcr_core.inputs.fetch.service import DataService
from fcr_core.inputs.limits import DOCUMENT_BYTES
from fcr_core.inputs.prices.layouts import area_codes
from fcr_core.inputs.tables.price_document import HEADERS, document_rows, is_price_document
from fcr_core.times import from_epoch

_DAYS_A_REQUEST = 45
"""A reply holds at most 100 series. A market day is one, or two where it comes in two resolutions."""


def entsoe_data_set(zone: str) -> DataSet:
    start, end, _, price, _ = HEADERS
    records = partial(_records, area_codes()[zone])
    return DataSet(f"ENTSO-E_{zone}", records, start, price, end_field=end, days_a_request=_DAYS_A_REQUEST)


def _records(area: str, service: DataService, start_s: float, end_s: float) -> Iterator[Record]:
    path, reply = "/api", BytesIO()
    query = {
        "documentType": "A44",
        "contract_MarketAgreement.type": "A01",
        "in_Domain": area,
        "out_Domain": area,
        "periodStart": f"{from_epoch(start_s):%Y%m%d%H%M}",
        "periodEnd": f"{from_epoch(end_s):%Y%m%d%H%M}",
    }
    # That there are no prices yet is said in a document of its own, with either status.
    service.download(path, reply, DOCUMENT_BYTES, query=query, statuses=(200, 400))
    content = reply.getvalue()
    if not is_price_document(content):
        if re.search(rb"(?s)Acknowledgement_MarketDocument.*No matching data", content[:10_000]):
            return
        raise service.failure(path, "it refused the request, or its reply is no document of prices")
    try:
        rows = document_rows(content, "ENTSO-E")
    except InputError:
        raise service.failure(path, "its document of prices is faulty") from None
    for row in rows:
        yield {header: cell or None for header, cell in zip(HEADERS, row, strict=True)}
