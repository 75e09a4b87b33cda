"""Listens, and runs the console until it is stopped."""

import os
import socket
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import uvicorn

from plantwatch.models.core.errors import PlantwatchError, counted, warn
from plantwatch.models.core.secrets import remember
from plantwatch.project.log import log
from plantwatch.sources.live.address import is_loopback
from plantwatch.web.access import TOKEN_VARIABLE, Access
from plantwatch.web.app import build_app
from plantwatch.web.fleet import Fleet
from plantwatch.web.supervisor import watching

MAX_CONNECTIONS = 500
MIN_TOKEN_LENGTH = 16


def serve(folders: Sequence[Path] | None, host: str, port: int, public_url: str | None = None) -> None:
    """Serve the projects in `folders` until a signal ends the process. With None, serve the demo."""
    access = Access(_token(host), _checked_url(public_url))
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


def _checked_url(url: str | None) -> str | None:
    if url is None:
        return None
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and not (parts.query or parts.username):
            return url.rstrip("/")
    except ValueError:
        pass
    raise PlantwatchError(f"--url should be an address such as https://plantwatch.example, not '{url}'.")


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or error
        raise PlantwatchError(
            f"Cannot listen on {host}, port {port}: {cause}. Choose another --host or --port."
        ) from None
