"""The client side of a stage's command: sends the request to the worker, and returns its exit status.

Starting Prefect for every stage would cost many seconds each time. So the first stage that runs starts one
worker process, which keeps its imports and its flow run until DVC ends. Every stage imports this module, so it
imports little.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from plantwatch.project.artifacts.failures import note_stop
from plantwatch.project.log import log
from plantwatch.project.machine_faults import full_disk
from plantwatch.project.paths import Project

MAX_SOCKET_FOLDER_LENGTH = 70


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
            socket.send_fds(
                connection, [json.dumps(asked).encode()], [sys.stdout.fileno(), sys.stderr.fileno()]
            )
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
        subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "plantwatch.flows.runtime.worker",
                str(listener.fileno()),
                str(owner),
                str(pointer),
            ],
            cwd=project.root,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            pass_fds=[listener.fileno()],
            start_new_session=True,
        )
    return address
