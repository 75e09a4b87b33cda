"""Who may use the console: the token, sessions, the allowed hosts and origins, and the limits of a request.

Without a token the console listens on loopback only, and answers only as localhost or as its `--url`. A login lasts
30 days, or until the token changes. Another site's page cannot make a browser write to the console.
"""

import asyncio
import hmac
import time
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from plantwatch.sources.live.address import is_loopback

TOKEN_VARIABLE = "PLANTWATCH_TOKEN"
SESSION_SECONDS = 30 * 86_400
MAX_BODY_BYTES = 64 * 1024
MAX_ADDRESS_BYTES = 4096
BODY_SECONDS = 10

HEADERS = {
    "cache-control": "no-store",
    "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}
"""Every answer has these, unless its route sets another value."""


@dataclass(frozen=True)
class Access:
    token: str | None = None
    public_url: str | None = None
    """The console's address as its users reach it, if that differs from where it listens."""

    def is_token(self, text: str) -> bool:
        return self.token is not None and _are_equal(text, self.token)

    def admits(self, request: Request) -> bool:
        """Whether the request has the token or a session, or needs neither."""
        if self.token is None:
            return True
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self.is_token(given.strip())
        expires, _, signature = request.cookies.get(session_cookie(request), "").partition(".")
        return _are_equal(signature, self._signature(expires)) and int(expires) > time.time()

    def new_session(self) -> str:
        """A cookie's value: its end, signed with the token. So a new token ends every session."""
        expires = str(int(time.time()) + SESSION_SECONDS)
        return f"{expires}.{self._signature(expires)}"

    def knows_host(self, request: Request) -> bool:
        """Without a token, only this machine's names are answered. That stops DNS rebinding."""
        if self.token is not None:
            return True
        try:
            host = urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
        except ValueError:
            return False
        return is_loopback(host) or host == urlsplit(self.public_url or "").hostname

    def is_cross_site(self, request: Request) -> bool:
        """Whether a browser sent this for another site's page. Programs send neither header."""
        if site := request.headers.get("sec-fetch-site"):
            return site not in ("same-origin", "none")
        origin = request.headers.get("origin", "").lower()
        own = (request.headers.get("host", "").lower(), urlsplit(self.public_url or "").netloc.lower())
        return bool(origin) and origin.partition("://")[2] not in filter(None, own)

    def _signature(self, expires: str) -> str:
        return hmac.new((self.token or "").encode(), f"session {expires}".encode(), "sha256").hexdigest()


def session_cookie(request: Request) -> str:
    """The cookie's name. It has the port, because browsers share cookies among the ports of a host."""
    return f"plantwatch-session-{(request.scope.get('server') or ('', ''))[1]}"


def _are_equal(given: str, wanted: str) -> bool:
    """A comparison whose time does not tell how much was right."""
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())


@dataclass(frozen=True)
class Guards:
    """ASGI middleware that checks each request's host, origin, token and size. Every answer gets `HEADERS`."""

    app: ASGIApp
    access: Access
    failure: Callable[[Request, Exception], Response]
    """Makes the answer to a request that is refused, or whose route raised an error."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)

        has_answered = False

        async def send_with_headers(message: Message) -> None:
            nonlocal has_answered
            if message["type"] == "http.response.start":
                has_answered = True
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        request = Request(scope, receive)
        try:
            self._check(request)
            unread: list[Message] = [{"type": "http.request", "body": await _limited_body(request)}]
            return await self.app(scope, receive_again, send_with_headers)
        except ClientDisconnect:
            return None
        except Exception as error:
            if has_answered:
                raise
            return await self.failure(request, error)(scope, receive, send_with_headers)

    def _check(self, request: Request) -> None:
        path = request.scope["path"]
        if len(path) + len(request.scope["query_string"]) > MAX_ADDRESS_BYTES:
            raise HTTPException(414, f"The address is longer than {MAX_ADDRESS_BYTES:,} bytes.")
        if path == "/healthz":
            return
        if not self.access.knows_host(request):
            text = f"Without {TOKEN_VARIABLE}, the console answers only as localhost, or as its --url."
            raise HTTPException(403, text)
        if request.method not in ("GET", "HEAD") and self.access.is_cross_site(request):
            text = "This request came from another site's page. Use the console's own pages."
            raise HTTPException(403, text)
        if (request.method, path) != ("POST", "/login") and not self.access.admits(request):
            raise HTTPException(401, "Send the console's token in the header `Authorization: Bearer TOKEN`.")


async def _limited_body(request: Request) -> bytes:
    body = b""
    try:
        async with asyncio.timeout(BODY_SECONDS):
            async for piece in request.stream():
                body += piece
                if len(body) > MAX_BODY_BYTES:
                    raise HTTPException(413, f"The request is larger than {MAX_BODY_BYTES // 1024} kB.")
    except TimeoutError:
        raise HTTPException(408, f"The request did not arrive within {BODY_SECONDS} seconds.") from None
    return body
