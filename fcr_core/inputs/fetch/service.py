"""A web service that is asked politely: spaced out, with a timeout, and again after a passing failure."""

import json
import logging
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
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
_THROTTLED_PAUSES_S = (2.0, 10.0, 60.0, 600.0)
"""The same after too many requests. ENTSO-E then shuts a key out for ten minutes."""
_LONGEST_WAIT_S = 900
_PASSING = (408, 429, 500, 502, 503, 504)


class NotFoundError(RunError):
    """The service has nothing at that address."""


@dataclass(frozen=True, slots=True)
class ApiKey:
    variable: str
    """The environment's, which holds it."""
    secret: str = field(repr=False)
    parameter: str | None = None
    """The query's parameter that carries it. Without one, it goes in the header `x-api-key`."""


class _PassingError(Exception):
    def __init__(self, cause: str, wait_s: float | None = None, is_throttled: bool = False) -> None:
        super().__init__(cause)
        self.wait_s = wait_s
        self.pauses_s = _THROTTLED_PAUSES_S if is_throttled else _PAUSES_S


class DataService:
    def __init__(self, url: str, timeout_s: float, key: ApiKey | None = None, spacing_s: float = 0.0) -> None:
        is_local = is_loopback(urlsplit(url).hostname or "")
        if key and not is_local and not url.startswith("https:"):
            raise InputError(f"{url}: a key is sent over https only. Correct the address in [sources].")
        logging.getLogger("httpx").setLevel(logging.WARNING)
        self._url = url
        self._key = key
        self._spacing_s = spacing_s
        self._asked_s = -spacing_s + time.monotonic()
        self._client = httpx.Client(
            headers={"x-api-key": key.secret} if key and not key.parameter else {},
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
        statuses: Collection[int] = (200,),
    ) -> None:
        """`statuses` are those of a reply that is worth reading."""
        if self._key and self._key.parameter:
            query = {**(query or {}), self._key.parameter: self._key.secret}
        for attempt in range(len(_PAUSES_S) + 1):
            time.sleep(max(self._asked_s + self._spacing_s - time.monotonic(), 0))
            into.seek(0)
            into.truncate()
            try:
                self._attempt(path, query, into, limit_bytes, progress, statuses)
                break
            except _PassingError as error:
                if attempt == len(_PAUSES_S):
                    raise self.failure(path, f"{error}, in {len(_PAUSES_S) + 1} attempts") from None
                wait_s = error.pauses_s[attempt] if error.wait_s is None else error.wait_s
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
        statuses: Collection[int],
    ) -> None:
        # No text from the service or the library is passed on: either might repeat the key.
        try:
            with self._client.stream("GET", self._url + path, params=query) as response:
                if response.status_code not in statuses:
                    raise self._refusal(path, response)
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

    def _refusal(self, path: str, response: httpx.Response) -> Exception:
        status = response.status_code
        answer = f"it answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
        if status in _PASSING:
            return _PassingError(answer, _wait_s(response.headers.get("retry-after", "")), status == 429)
        if status in (401, 403) and self._key:
            return InputError(
                f"{self._url}: the key was refused. Check {self._key.variable} in the environment."
            )
        failure = self.failure(path, answer)
        return NotFoundError(failure) if status in (403, 404) else failure


def _wait_s(retry_after: str) -> float | None:
    """The header holds either seconds or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0)
    except ValueError:
        return None
