"""The worker's end of the socket, on which it receives stage requests until DVC ends."""

import json
import os
import select
import signal
import socket
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TextIO

import psutil

from plantwatch.project.log import Console, log, logging_to

POLL_SECONDS, GRACE_SECONDS = 0.05, 15
IDLE_SECONDS = 600  # DVC may be used as a library, in a process that never ends


@dataclass(frozen=True)
class Request:
    """One stage to run, with the output streams of the command that asked for it."""

    stage: str
    detector: str | None
    last: bool
    out: TextIO
    err: TextIO
    connection: socket.socket

    @property
    def name(self) -> str:
        return f"{self.stage}@{self.detector}" if self.detector else self.stage


class Requests:
    """The requests of one DVC process, the `owner`. A stage is interrupted if the owner or its client dies."""

    def __init__(self, listener: socket.socket, owner: int) -> None:
        self._listener = listener
        self._owner = psutil.Process(owner)
        self._open: Request | None = None
        self._working = threading.Event()
        threading.Thread(target=self._interrupt_when_abandoned, daemon=True).start()

    def __iter__(self) -> Iterator[Request]:
        """Yield requests, each of which needs an `answer`. The last stays open until exit, so DVC ends after us."""
        idle_since = time.monotonic()
        while self._owner_lives() and time.monotonic() - idle_since < IDLE_SECONDS:
            if select.select([self._listener], [], [], POLL_SECONDS)[0]:
                connection, _ = self._listener.accept()
                message, descriptors, _, _ = socket.recv_fds(connection, 4096, 2)
                out, err = (os.fdopen(number, "w", errors="backslashreplace") for number in descriptors)
                self._open = request = Request(**json.loads(message), out=out, err=err, connection=connection)
                self._working.set()
                yield request
                for stream in (out, err, connection):
                    stream.close()
                idle_since = time.monotonic()

    def answer(self, request: Request, status: int) -> None:
        self._working.clear()
        request.connection.sendall(str(status).encode())

    def refuse(self, message: str) -> None:
        """Fail the waiting request, if there is one, because the worker could not start."""
        if self._open is None and (request := next(iter(self), None)):
            with logging_to(Console(request.err)):
                log.error(message)
            self.answer(request, 1)

    def _owner_lives(self) -> bool:
        try:
            return self._owner.is_running() and self._owner.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    def _client_left(self) -> bool:
        try:  # a client sends nothing after its request, so its socket is readable only once it has gone
            return self._open is not None and bool(select.select([self._open.connection], [], [], 0)[0])
        except (OSError, ValueError):
            return False

    def _interrupt_when_abandoned(self) -> None:
        while self._working.wait():
            if (not self._owner_lives() or self._client_left()) and self._working.is_set():
                os.kill(os.getpid(), signal.SIGINT)
                time.sleep(GRACE_SECONDS)
                os._exit(1)
            time.sleep(POLL_SECONDS)
