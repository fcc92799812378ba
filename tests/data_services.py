"""Energi Data Service, Fingrid and ENTSO-E on loopback, behaving as their manuals say."""

import json
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event
from urllib.parse import parse_qsl, urlsplit


def _utc(text):
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC)


class DataServices(ThreadingHTTPServer):
    """Fill `energinet`, `fingrid`, `entsoe` and `files`, and load the site with `overrides`.

    Each entry of `mishaps` spoils one request: a status, a status with its headers, "silence" or "cut".
    """

    key = "key-for-tests-0123456789"

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.energinet = {}
        """Records by data set."""
        self.fingrid = {}
        """Records by data set number."""
        self.entsoe = {}
        """By area code, the prices of each market day by its start. 24 are hours, and more are quarters."""
        self.total_counts_page = False
        """Whether Energinet's `total` counts only the rows that it returns."""
        self.files = {}
        """Bytes by path."""
        self.largest_page = 100_000
        self.mishaps = []
        self.requests = []
        self.closing = Event()
        url = f"http://127.0.0.1:{self.server_port}"
        self.overrides = {f"sources.{name}_url": url for name in ("energinet", "fingrid", "entsoe")}
        self.options = [part for item in self.overrides.items() for part in ("--set", "=".join(item))]

    def answer(self, path, query, headers):
        if path.startswith("/dataset/"):
            return self._energinet(self.energinet.get(path.split("/")[2], []), query)
        if path.startswith("/api/datasets/"):
            if headers.get("x-api-key") != self.key:
                return 401, {"message": f"Access denied for {headers.get('x-api-key')}"}
            return self._fingrid(self.fingrid.get(int(path.split("/")[3]), []), query)
        if path == "/api":
            return self._entsoe(query) if query.get("securityToken") == self.key else (401, b"Unauthorized")
        return (200, self.files[path]) if path in self.files else (404, {})

    def _energinet(self, records, query):
        areas = json.loads(query["filter"])["PriceArea"]
        zone = "UTC" if query.get("timezone") == "UTC" else "DK"
        start, end = _utc(query["start"]), _utc(query["end"])
        found = [
            record
            for record in records
            if record["PriceArea"] in areas
            and start <= _utc(record.get(f"Hour{zone}") or record[f"Time{zone}"]) < end
        ]
        size = min(int(query.get("limit", 100)) or len(found), self.largest_page)
        page = found[int(query.get("offset", 0)) :][:size]
        return 200, {"total": len(page if self.total_counts_page else found), "records": page}

    def _entsoe(self, query):
        """Whole market days, at most 100, without the points that repeat the one before."""
        start, end = (_utc(f"{query[edge][:8]}T{query[edge][8:]}") for edge in ("periodStart", "periodEnd"))
        area, series = query["in_Domain"], []
        for first, prices in self.entsoe.get(area, {}).items():
            if first < end and start < (last := first + timedelta(days=1)):
                points = "".join(
                    f"<Point><position>{at + 1}</position><price.amount>{eur}</price.amount></Point>"
                    for at, eur in enumerate(prices)
                    if not at or eur != prices[at - 1]
                )
                series.append(
                    f"<TimeSeries><in_Domain.mRID>{area}</in_Domain.mRID>"
                    "<currency_Unit.name>EUR</currency_Unit.name><curveType>A03</curveType>"
                    "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><Period><timeInterval>"
                    f"<start>{first:%FT%R}Z</start><end>{last:%FT%R}Z</end></timeInterval>"
                    f"<resolution>PT{1440 // len(prices)}M</resolution>{points}</Period></TimeSeries>"
                )
        root, content = "Publication_MarketDocument", f"<type>A44</type>{''.join(series[:100])}"
        if not series:
            root, content = "Acknowledgement_MarketDocument", "<Reason>No matching data found</Reason>"
        return 200, f"<{root}>{content}</{root}>".encode()

    def _fingrid(self, records, query):
        start, end = _utc(query["startTime"]), _utc(query["endTime"])
        found = [record for record in reversed(records) if start <= _utc(record["startTime"]) <= end]
        page, size = int(query.get("page", 1)), int(query.get("pageSize", 10))
        if size > 20_000:
            return 422, {}
        size = min(size, self.largest_page)
        following = page + 1 if page * size < len(found) else None
        return 200, {"data": found[(page - 1) * size :][:size], "pagination": {"nextPage": following}}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        self.server.requests.append((address.path, query))
        mishap = self.server.mishaps.pop(0) if self.server.mishaps else None
        if mishap == "silence":
            self.server.closing.wait()
            return
        status, body = self.server.answer(address.path, query, self.headers)
        headers = {}
        if mishap and mishap != "cut":
            status, headers = mishap if isinstance(mishap, tuple) else (mishap, {})
            body = b"<html>Sorry</html>"
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(content)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if mishap == "cut" else content)

    def log_message(self, *_):
        pass
