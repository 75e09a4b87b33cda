"""Puts the routes and the guards together, turns errors into answers, and runs the console until it is stopped."""

import os
import socket
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlsplit

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from plantwatch.models.core.errors import PlantwatchError, counted, warn
from plantwatch.models.core.secrets import remember
from plantwatch.project.log import log
from plantwatch.sources.live.address import is_loopback
from plantwatch.store.alarms import NoSuchAlarm
from plantwatch.web import api, metrics
from plantwatch.web.access import TOKEN_VARIABLE, Access, Guards
from plantwatch.web.fleet import Fleet, NoSuchPlant, describe
from plantwatch.web.pages import alarm, login, plants, promotions
from plantwatch.web.pages.browser import render
from plantwatch.web.supervisor import watching

MAX_CONNECTIONS = 500
MIN_TOKEN_LENGTH = 16


def serve(folders: Sequence[Path] | None, host: str, port: int, public_url: str | None = None) -> None:
    """Serve the projects in `folders` until a signal ends the process. With None, serve the demo."""
    access = Access(_token(host), None if public_url is None else _checked_url(public_url))
    with _listen(host, port) as listener, ExitStack() as stack:
        if folders is None:
            from plantwatch.web.demo import demo_plant  # imports the whole pipeline

            folders = [stack.enter_context(demo_plant())]
        fleet = Fleet(folders)
        config = uvicorn.Config(
            build_app(fleet, access),
            log_level="error",
            ws="none",
            server_header=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=2,
        )
        own_url = _own_url(host, listener.getsockname()[1])
        log.info(f"The console for {counted(len(fleet.plants), 'plant')} is at {own_url}")
        with watching(fleet, access.public_url, own_url):
            uvicorn.Server(config).run([listener])


def _own_url(host: str, port: int) -> str:
    """An address that stands for all interfaces leads nowhere, so this machine's name takes its place."""
    name = socket.gethostname() if host in ("", "0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return f"http://{name}:{port}"


def _token(host: str) -> str | None:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not token:
        if not is_loopback(host):
            raise PlantwatchError(
                f"--host {host} would open the console to other machines with no login. "
                f"Set {TOKEN_VARIABLE} to a long random text, or leave --host out."
            )
        return None
    if not (token.isascii() and token.isprintable()):
        raise PlantwatchError(f"{TOKEN_VARIABLE} must fit in an HTTP header. Use ASCII letters and digits.")
    if len(token) < MIN_TOKEN_LENGTH:
        warn(f"{TOKEN_VARIABLE} is short enough to be guessed. Use {MIN_TOKEN_LENGTH} characters or more.")
    remember(token)
    return token


def _checked_url(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and not (parts.query or parts.username):
            return url.rstrip("/")
    raise PlantwatchError(f"--url should be an address such as https://plantwatch.example, not '{url}'.")


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or error
        raise PlantwatchError(
            f"Cannot listen on {host}, port {port}: {cause}. Choose another --host or --port."
        ) from None


def build_app(fleet: Fleet, access: Access) -> FastAPI:
    app = FastAPI(
        title="plantwatch",
        docs_url=None,  # FastAPI's own pages load from the internet
        redoc_url=None,
        openapi_url="/api/openapi.json",
        telemetry={"auto_configure": False, "tracing": False, "metrics": False, "logs": False},
    )
    app.state.fleet, app.state.access = fleet, access
    app.add_middleware(Guards, access=access, failure=_failure)
    for kind in (HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _failure)

    @app.get("/healthz")
    async def health() -> dict[str, str]:
        """Whether the console answers. It needs no token, and says nothing of the plants."""
        return {"status": "ok"}

    app.include_router(api.routes)
    app.include_router(metrics.routes)
    for page in (plants, alarm, promotions, login):
        app.include_router(page.routes, include_in_schema=False)
    return app


def _failure(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _refusal(request, error.status_code, error.detail)
    if isinstance(error, RequestValidationError):
        mistakes = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}." for each in error.errors()[:5])
        return _refusal(request, 422, " ".join(mistakes))
    if isinstance(error, PlantwatchError):
        is_missing = isinstance(error, NoSuchPlant | NoSuchAlarm)
        return _refusal(request, 404 if is_missing else 400, describe(error))
    log.error(f"{request.method} {request.scope['path']!r} failed. {describe(error)}")
    return _refusal(request, 503 if isinstance(error, OSError) else 500, describe(error))


def _refusal(request: Request, status: int, message: str) -> Response:
    """JSON for a program, and a page for a person."""
    path, message = request.scope["path"], message.encode(errors="replace").decode()
    if path.startswith(("/api/", "/metrics", "/healthz")):
        headers = {"www-authenticate": "Bearer"} if status == 401 else {}
        return JSONResponse({"detail": message}, status, headers)
    if status == 401:
        address = request.scope["raw_path"].partition(b"?")[0] + b"?" + request.scope["query_string"]
        wanted = address.decode(errors="replace").rstrip("?") if request.method == "GET" else ""
        return login.login_page(request, wanted)
    return render(request, "error.html", status, code=status, message=message)
