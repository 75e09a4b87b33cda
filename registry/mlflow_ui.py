"""Serves the MLflow UI from this process, so that it stops when the process does."""

import os
import signal
import socket
from collections.abc import Callable, Sequence

import uvicorn

from plantwatch.registry.connection import Registry
from plantwatch.registry.database import ARTIFACTS

_THIS_MACHINE = ("localhost", "localhost:*", "127.0.0.1", "127.0.0.1:*")  # a tunnel may have any port


def serve_pages(
    registry: Registry, listener: socket.socket, ready: Callable[[], None], hosts: Sequence[str]
) -> None:
    """Serve under the names `hosts` until interrupted. With an MLflow server of the user's, this only waits."""
    if registry.uri.startswith("http"):
        ready()
        signal.pause()
        return
    registry.client  # noqa: B018 (creates the database, or follows a move of the project)
    places = [f"{host}:{listener.getsockname()[1]}".removesuffix(":80") for host in hosts]
    os.environ.setdefault("MLFLOW_SERVER_ALLOWED_HOSTS", ",".join([*places, *_THIS_MACHINE]))
    origins = [f"http://{place}" for place in places]
    os.environ.setdefault("MLFLOW_SERVER_CORS_ALLOWED_ORIGINS", ",".join(origins))
    from mlflow.server import constants

    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = registry.uri
    os.environ[constants.REGISTRY_STORE_URI_ENV_VAR] = registry.registry_uri
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = (registry.root / ARTIFACTS).as_uri()
    from mlflow.server.fastapi_app import app

    ready()
    uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=1)).run([listener])
