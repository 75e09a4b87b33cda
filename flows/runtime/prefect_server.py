"""The project's own Prefect server. It listens on loopback, and ends with the process that started it."""

import asyncio
import gc
import os
import secrets
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from platformdirs import user_cache_path

from plantwatch.flows.runtime.addresses import ANY_HOST, listen
from plantwatch.models.core.files import replacing
from plantwatch.models.core.secrets import hide
from plantwatch.project.paths import Project

PREFECT_PORT = 4200
START_SECONDS, STOP_SECONDS = 180, 10
MAX_LOG_BYTES, LOG_CHECK_SECONDS = 2_000_000, 60


@dataclass(frozen=True)
class PrefectServer:
    """A Prefect server's address, and whether this process started it."""

    url: str
    is_ours: bool

    def pages(self, host: str) -> str:
        """The address of its pages, for a browser that knows this machine as `host`."""
        return (
            f"http://{host}:{urlsplit(self.url).port}"
            if self.is_ours
            else hide(self.url.removesuffix("/api"))
        )

    def wait(self) -> None:
        """Block until the server answers. Its port is open from the start, so one request is enough."""
        if self.is_ours:
            try:
                direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                direct.open(f"{self.url}/health", timeout=START_SECONDS).close()
            except OSError as error:
                raise ConnectionError(
                    f"Prefect's server did not start ({error}). See .plantwatch/prefect.log."
                ) from None


@contextmanager
def prefect_server(
    project: Project, temporary: bool, port: int | None = 0, host: str = "127.0.0.1"
) -> Iterator[PrefectServer]:
    """Use the server in PREFECT_API_URL, or else start one. Enter this before Prefect is imported.

    A temporary server has no scheduler and no pages, and answers only this process and its children.
    """
    # The logs are in Prefect's pages.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    if url := os.environ.get("PREFECT_API_URL"):
        yield PrefectServer(url, is_ours=False)
        return
    os.environ.setdefault("PREFECT_HOME", str(home_of(project)))
    with listen(host, port, PREFECT_PORT) as listener, (project.state / "prefect.log").open("a") as log:
        log.truncate(0)
        local = "127.0.0.1" if host in ANY_HOST else host
        url = f"http://{local}:{listener.getsockname()[1]}/api"
        os.environ["PREFECT_API_URL"] = url
        os.environ["no_proxy"] = ",".join(
            filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), local])
        )
        if temporary:
            password = f"plantwatch:{secrets.token_hex()}"
            os.environ["PREFECT_API_AUTH_STRING"] = os.environ["PREFECT_SERVER_API_AUTH_STRING"] = password
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(listener.fileno())],
            env=_server_settings(project, temporary) | dict(os.environ),
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            pass_fds=[listener.fileno()],
            start_new_session=True,  # Ctrl-C must leave it up until the interrupted run has been recorded
        )
    try:
        yield PrefectServer(url, is_ours=True)
    finally:
        process.communicate()


def home_of(project: Project) -> Path:
    """The folder of the project's own Prefect database."""
    return project.home / ".plantwatch" / "prefect"


def _server_settings(project: Project, temporary: bool) -> dict[str, str]:
    whole = str(not temporary).lower()
    is_own_database = os.environ["PREFECT_HOME"] == str(home_of(project)) and not any(
        name.startswith("PREFECT_") and "_DATABASE_" in name for name in os.environ
    )
    return {
        # Deletes runs after 90 days. Prefect's own ephemeral mode would not, so a temporary server does not use it.
        "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs" if is_own_database else "events",
        "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": whole,
        "PREFECT_SERVER_SERVICES_LATE_RUNS_ENABLED": whole,
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": whole,  # automations notify through blocks
        # Prefect would note the blocks as registered even after a temporary server, which leaves them out.
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
        "PREFECT_SERVER_UI_ENABLED": whole,
        "PREFECT_SERVER_UI_API_URL": "/api",  # the pages call the host by whichever name the browser used
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_UI_STATIC_DIRECTORY": f"{os.environ['PREFECT_HOME']}/ui",
    }


def _end_with_parent() -> None:
    """Stop the server when standard input closes, which means that the parent is done or has died."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(STOP_SECONDS)
    os._exit(1)


def _keep_log_short() -> None:
    """Empty the log when it is long. A server that runs for years may repeat one error all that time."""
    while True:
        with suppress(OSError):
            if os.fstat(sys.stderr.fileno()).st_size > MAX_LOG_BYTES:
                os.ftruncate(sys.stderr.fileno(), 0)
        time.sleep(LOG_CHECK_SECONDS)


def _start_from_empty_database() -> None:
    """Prefect takes ten seconds to migrate a new database, so an empty one is kept in the user's cache."""
    import prefect
    from prefect.server.database import provide_database_interface
    from prefect.settings import PREFECT_API_DATABASE_CONNECTION_URL

    database = Path(os.environ["PREFECT_HOME"]) / "prefect.db"
    if database.exists() or not PREFECT_API_DATABASE_CONNECTION_URL.value().endswith(f"///{database}"):
        return
    empty = user_cache_path("plantwatch") / f"prefect-{prefect.__version__}.db"
    with suppress(OSError, sqlite3.Error):
        if empty.exists():
            with replacing(database) as draft:
                shutil.copyfile(empty, draft)
            return
        asyncio.run(provide_database_interface().create_db())
        with replacing(empty) as draft, closing(sqlite3.connect(database)) as migrated:
            migrated.execute("VACUUM INTO ?", [str(draft)])


def _serve(descriptor: int) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    threading.Thread(target=_keep_log_short, daemon=True).start()
    gc.disable()  # imports create many objects and free none, so collecting only costs time
    import uvicorn
    from prefect.server.api.server import create_app

    _start_from_empty_database()
    config = uvicorn.Config(create_app(final=True), log_level="warning", timeout_graceful_shutdown=1)
    gc.freeze()
    gc.enable()
    uvicorn.Server(config).run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
