"""Energi Data Service and Fingrid on loopback, behaving as their manuals say."""

import json
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event
from urllib.parse import parse_qsl, urlsplit


def _utc(text):
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC)


class DataServices(ThreadingHTTPServer):
    """Fill `energinet`, `fingrid` and `files`, and load the site with `overrides`.

    Each entry of `mishaps` spoils one request: a status, a status with its headers, "silence" or "cut".
    """

    key = "key-for-tests-0123456789"

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.energinet = {}
        """Records by data set."""
        self.fingrid = {}
        """Records by data set number."""
        self.files = {}
        """Bytes by path."""
        self.largest_page = 100_000
        self.mishaps = []
        self.requests = []
        self.closing = Event()
        url = f"http://127.0.0.1:{self.server_port}"
        self.overrides = {"sources.energinet_url": url, "sources.fingrid_url": url}
        self.options = [part for item in self.overrides.items() for part in ("--set", "=".join(item))]

    def answer(self, path, query, headers):
        if path.startswith("/dataset/"):
            return self._energinet(self.energinet.get(path.split("/")[2], []), query)
        if path.startswith("/api/datasets/"):
            if headers.get("x-api-key") != self.key:
                return 401, {"message": f"Access denied for {headers.get('x-api-key')}"}
            return self._fingrid(self.fingrid.get(int(path.split("/")[3]), []), query)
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
        return 200, {"total": len(found), "records": found[int(query.get("offset", 0)) :][:size]}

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
