"""Who may ask, and what a browser may do with the answer."""

import base64
import hashlib
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HEALTH_PATH = "/healthz"

_HEADERS = {
    # Bokeh styles its elements inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "private, no-cache",
}
SANDBOX_HEADERS = {
    "Content-Security-Policy": "sandbox allow-scripts allow-downloads; default-src 'none'; "
    "script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:; form-action 'none'"
}
"""For files from RUNS: whoever can write there must not get a script that reads the dashboard as its user."""


class Guard:
    """`local_name` is the name of a server that is bound to loopback, and None for any other."""

    def __init__(self, app: ASGIApp, password: bytes | None, local_name: str | None) -> None:
        self._app = app
        self._digest = hashlib.sha256(password).digest() if password else None
        self._local_name = local_name

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        is_open = scope["type"] == "lifespan" or scope["path"] == HEALTH_PATH
        refusal = None if is_open else self._refusal(Headers(scope=scope))
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, headers: Headers) -> Response | None:
        # A web page can point its own name at 127.0.0.1, but the browser then sends that name.
        if self._local_name is not None and not _names_loopback(headers.get("host", ""), self._local_name):
            return PlainTextResponse("This dashboard answers only as localhost or a loopback address.\n", 421)
        # Digests have one length, so the comparison does not give away that of the password.
        given = hashlib.sha256(_basic_password(headers.get("authorization", ""))).digest()
        if self._digest is not None and not hmac.compare_digest(given, self._digest):
            challenge = {"WWW-Authenticate": 'Basic realm="fdflow", charset="UTF-8"'}
            return PlainTextResponse("Give the dashboard's password, with any user name.\n", 401, challenge)
        return None


def _names_loopback(host_header: str, local_name: str) -> bool:
    try:
        name = urlsplit(f"//{host_header}").hostname or ""
        return name in ("localhost", local_name.lower()) or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


def _basic_password(authorization: str) -> bytes:
    scheme, _, credentials = authorization.partition(" ")
    try:
        return base64.b64decode(credentials).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""
