"""Who may see the page, and who may acknowledge an alarm there."""

import base64
import secrets

from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp

from fcr_core.errors import InputError
from fcr_core.fieldbus.endpoint import is_loopback

TOKEN_VARIABLE = "H2FCR_WEB_TOKEN"
_SHORTEST_TOKEN = 16
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    # Plotly styles its plots inline, and the reports carry their scripts in them.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' data: blob:; frame-ancestors 'none'",
}


def check_token(host: str, token: str | None) -> None:
    if not token and not is_loopback(host):
        raise InputError(f"--host {host} opens the page to other computers. Set a token in {TOKEN_VARIABLE}.")
    if token and len(token) < _SHORTEST_TOKEN:
        raise InputError(f"{TOKEN_VARIABLE} is too easy to guess. Use {_SHORTEST_TOKEN} characters or more.")


class AccessControl(BaseHTTPMiddleware):
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        super().__init__(app)
        self._token = token

    async def dispatch(self, request: Request, call_next: RequestResponseEndpoint) -> Response:
        if self._token and not secrets.compare_digest(_credentials(request)[1], self._token.encode()):
            challenge = {"WWW-Authenticate": 'Basic realm="h2fcr", charset="UTF-8"'}
            return PlainTextResponse("Give the token as the password, with any user name.\n", 401, challenge)
        # A foreign web page can point its own name at loopback, and would then be let in.
        if not self._token and not is_loopback(request.url.hostname or ""):
            return PlainTextResponse(f"Use 127.0.0.1 or localhost, or set {TOKEN_VARIABLE}.\n", 403)
        response = await call_next(request)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response


def is_from_the_page(request: Request, page_key: str) -> bool:
    """Guards against a request that another site has forged.

    A browser sends its password to any request, but lets no other site read the key from the page.
    """
    origin, offered = request.headers.get("Origin"), request.headers.get("X-Page-Key", "")
    is_own = request.headers.get("Sec-Fetch-Site") == "same-origin" or (
        "Sec-Fetch-Site" not in request.headers
        and (origin is None or origin.partition("://")[2] == request.headers.get("Host"))
    )
    return is_own and secrets.compare_digest(offered.encode("latin-1"), page_key.encode())


def user_of(request: Request, token: str | None) -> str:
    """The name given with the password, which nothing vouches for, and the computer."""
    name = _credentials(request)[0].decode(errors="replace")
    # Some put the token in the name's place too.
    name = "" if token and token in name else "".join(filter(str.isprintable, name))[:40]
    return f"{name or 'the page'} at {request.client.host if request.client else 'an unknown address'}"


def _credentials(request: Request) -> tuple[bytes, bytes]:
    """The user's name, and a bearer token or the password that a browser sends."""
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return b"", credentials.encode("latin-1")
    try:
        return base64.b64decode(credentials).partition(b":")[::2] if scheme.lower() == "basic" else (b"", b"")
    except ValueError:
        return b"", b""
