"""Checks every request before it reaches a route: its host, its origin, its token and its size."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from plantwatch.web.access import TOKEN_VARIABLE, Access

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
class Guards:
    """ASGI middleware. It also gives every answer its headers, even after an error."""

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

        request = Request(scope, receive)
        try:
            self._check(request)
            unread: list[Message] = [{"type": "http.request", "body": await _limited_body(request)}]
        except ClientDisconnect:
            return None
        except HTTPException as refusal:
            return await self.failure(request, refusal)(scope, receive, send_with_headers)

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        try:
            return await self.app(scope, receive_again, send_with_headers)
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
            raise HTTPException(
                403, f"Without {TOKEN_VARIABLE}, the console answers only as localhost, or as its --url."
            )
        if request.method not in ("GET", "HEAD") and self.access.is_cross_site(request):
            raise HTTPException(
                403, "This request came from another site's page. Use the console's own pages."
            )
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
