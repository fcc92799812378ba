"""A web service that is asked politely: spaced out, with a timeout, and again after a passing failure."""

import json
import logging
import time
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from io import BytesIO
from typing import IO, Any, Self
from urllib.parse import urlsplit

import httpx

from fcr_core.errors import InputError, RunError
from fcr_core.fieldbus.endpoint import is_loopback
from fcr_core.inputs.limits import DOCUMENT_BYTES, MB
from fcr_core.runtime.progress import Progress, no_progress

log = logging.getLogger(__name__)

_PAUSES_S = (0.5, 1.0, 2.0, 4.0)
"""Before each further attempt, unless the service names a time."""
_LONGEST_WAIT_S = 300
_PASSING = (408, 429, 500, 502, 503, 504)


class NotFoundError(RunError):
    """The service has nothing at that address."""


class _PassingError(Exception):
    def __init__(self, cause: str, wait_s: float | None = None) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


class DataService:
    def __init__(self, url: str, timeout_s: float, key: str | None = None, spacing_s: float = 0.0) -> None:
        is_local = is_loopback(urlsplit(url).hostname or "")
        if key and not is_local and not url.startswith("https:"):
            raise InputError(f"{url}: a key is sent over https only. Correct the address in [sources].")
        logging.getLogger("httpx").setLevel(logging.WARNING)
        self._url = url
        self._spacing_s = spacing_s
        self._asked_s = -spacing_s + time.monotonic()
        self._client = httpx.Client(
            headers={"x-api-key": key} if key else {},
            timeout=timeout_s,
            # A redirect would carry the key to wherever it points.
            follow_redirects=not key,
            trust_env=not is_local,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def reply(self, path: str, query: Mapping[str, str | int], listed: str) -> dict[str, Any]:
        """A JSON object that has a list of records under the name `listed`."""
        content = BytesIO()
        self.download(path, content, DOCUMENT_BYTES, query=query)
        try:
            reply: dict[str, Any] = json.loads(content.getvalue())
            if isinstance(reply[listed], list) and all(isinstance(record, dict) for record in reply[listed]):
                return reply
        except (ValueError, LookupError, TypeError, RecursionError):
            pass
        raise self.failure(path, f"the reply is not JSON with a list of '{listed}'")

    def download(
        self,
        path: str,
        into: IO[bytes],
        limit_bytes: int,
        progress: Progress = no_progress,
        query: Mapping[str, str | int] | None = None,
    ) -> None:
        for pause_s in (*_PAUSES_S, None):
            time.sleep(max(self._asked_s + self._spacing_s - time.monotonic(), 0))
            into.seek(0)
            into.truncate()
            try:
                self._attempt(path, query, into, limit_bytes, progress)
                break
            except _PassingError as error:
                if pause_s is None:
                    raise self.failure(path, f"{error}, in {len(_PAUSES_S) + 1} attempts") from None
                wait_s = pause_s if error.wait_s is None else error.wait_s
                if wait_s > _LONGEST_WAIT_S:
                    raise self.failure(path, f"{error}, and asks for a wait of {wait_s:,.0f} s") from None
                log.warning("%s%s: %s. Trying again in %.3g s.", self._url, path, error, wait_s)
                time.sleep(wait_s)
            finally:
                self._asked_s = time.monotonic()

    def failure(self, path: str, cause: str) -> RunError:
        return RunError(f"{self._url}{path}: {cause}. Try again later, or check the address in [sources].")

    def _attempt(
        self,
        path: str,
        query: Mapping[str, str | int] | None,
        into: IO[bytes],
        limit: int,
        progress: Progress,
    ) -> None:
        # No text from the service or the library is passed on: either might repeat the key.
        try:
            with self._client.stream("GET", self._url + path, params=query) as response:
                self._check_status(path, response)
                size_bytes = int(response.headers.get("content-length", 0))
                for chunk in response.iter_bytes():
                    if max(size_bytes, into.tell() + len(chunk)) > limit:
                        raise self.failure(path, f"the reply is larger than the limit of {limit // MB:,} MB")
                    into.write(chunk)
                    progress(response.num_bytes_downloaded, size_bytes)
        except httpx.TimeoutException:
            raise _PassingError("it did not answer within sources.timeout_s") from None
        except (httpx.ConnectError, httpx.ProxyError) as error:
            untrusted = "CERTIFICATE" in str(error)
            raise _PassingError("its certificate is not trusted" if untrusted else "cannot connect") from None
        except (httpx.HTTPError, httpx.InvalidURL):
            raise _PassingError("the download broke off") from None

    def _check_status(self, path: str, response: httpx.Response) -> None:
        status = response.status_code
        answer = f"it answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
        if status in _PASSING:
            raise _PassingError(answer, _wait_s(response.headers.get("retry-after", "")))
        if status in (401, 403) and "x-api-key" in self._client.headers:
            raise InputError(f"{self._url}: the key was refused. Check FINGRID_API_KEY in the environment.")
        if status in (403, 404):
            raise NotFoundError(self.failure(path, answer))
        if status != httpx.codes.OK:
            raise self.failure(path, answer)


def _wait_s(retry_after: str) -> float | None:
    """The header holds either seconds or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0)
    except ValueError:
        return None
