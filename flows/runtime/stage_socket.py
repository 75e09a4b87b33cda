"""Both ends of the socket on which each stage's command asks the worker to run it.

Starting Prefect for every stage would cost many seconds each time. So the first stage that runs starts one
worker process, which keeps its imports and its flow run until DVC ends. Every stage imports this module, so it
imports little.
"""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import psutil

from plantwatch.project.artifacts.failures import note_stop
from plantwatch.project.log import Console, log, logging_to
from plantwatch.project.machine_faults import full_disk
from plantwatch.project.paths import Project

MAX_SOCKET_FOLDER_LENGTH = 70
POLL_SECONDS, GRACE_SECONDS = 0.05, 15
IDLE_SECONDS = 600  # DVC may be used as a library, in a process that never ends


def request(project: Project, stage: str, detector: str | None) -> int:
    """Have the worker run one stage, starting the worker if needed. Returns the stage's exit status."""
    owner = _dvc_process()
    pointer = project.state / f"worker-{owner.pid}"
    asked = {"stage": stage, "detector": detector, "last": owner.pid == os.getpid()}
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(os.readlink(pointer))  # noqa: PTH115
        except OSError:
            connection.connect(_start_worker(project, owner.pid, pointer))
        try:
            # The worker writes straight to our output. It sends the status, and closes the socket when done.
            streams = [sys.stdout.fileno(), sys.stderr.fileno()]
            socket.send_fds(connection, [json.dumps(asked).encode()], streams)
            answer = connection.makefile("rb").read()
        except ConnectionError:
            answer = b""
    if not answer:
        cause = full_disk(project) or (
            f"It was killed, perhaps because memory ran out. See {project.state / 'worker.log'}. "
            "Run `dvc repro` again to continue."
        )
        log.error(message := f"The worker ended without an answer. {cause}")
        note_stop(project, f"{stage}@{detector}" if detector else stage, message, 1)
    return int(answer or 1)


def _dvc_process() -> psutil.Process:
    """The DVC process that runs this stage, or this process if the stage was started by hand."""
    process = psutil.Process()
    for parent in process.parents() if "DVC_STAGE" in os.environ else ():
        if ".plantwatch/stage" not in " ".join(parent.cmdline()):
            return parent
    return process


def _start_worker(project: Project, owner: int, pointer: Path) -> str:
    """Start the worker. Returns the path of its socket, in a folder that only this user can open."""
    short = len(tempfile.gettempdir()) <= MAX_SOCKET_FOLDER_LENGTH
    address = str(Path(tempfile.mkdtemp(prefix="plantwatch-", dir=None if short else "/tmp")) / "socket")
    with socket.socket(socket.AF_UNIX) as listener, (project.state / "worker.log").open("w") as output:
        listener.bind(address)
        listener.listen()
        pointer.unlink(missing_ok=True)
        pointer.symlink_to(address)
        arguments = map(str, (listener.fileno(), owner, pointer))
        subprocess.Popen(
            [sys.executable, "-P", "-m", "plantwatch.flows.runtime.worker", *arguments],
            cwd=project.root,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            pass_fds=[listener.fileno()],
            start_new_session=True,
        )
    return address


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
