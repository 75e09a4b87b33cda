"""What a stage's command does: hand its request to the run's worker, and relay the exit status.

A Prefect flow per stage would cost many seconds each. So the first stage that has work starts one worker, which
holds the imports and the flow run until DVC ends. This module is on every stage's path, and imports little.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from plantwatch.project.log import log
from plantwatch.project.paths import Project

LONGEST_SOCKET_FOLDER = 70


def request(project: Project, stage: str, detector: str | None) -> int:
    owner = _dvc_process()
    pointer = project.state / f"worker-{owner.pid}"
    message = {"stage": stage, "detector": detector, "last": owner.pid == os.getpid()}
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(os.readlink(pointer))  # noqa: PTH115
        except OSError:
            connection.connect(_start_worker(project, owner.pid, pointer))
        try:
            # The worker writes straight to our output. It answers, and closes once nothing is left to wait for.
            socket.send_fds(
                connection, [json.dumps(message).encode()], [sys.stdout.fileno(), sys.stderr.fileno()]
            )
            answer = connection.makefile("rb").read()
        except ConnectionError:
            answer = b""
    if not answer:
        log.error(
            "The worker ended without an answer; it may have run out of memory. "
            f"See {project.state / 'worker.log'}. `dvc repro` goes on from here."
        )
    return int(answer or 1)


def _dvc_process() -> psutil.Process:
    """The nearest ancestor that is not the shell of this stage's command; this process, if run by hand."""
    process = psutil.Process()
    for parent in process.parents() if "DVC_STAGE" in os.environ else ():
        if ".plantwatch/stage" not in " ".join(parent.cmdline()):
            return parent
    return process


def _start_worker(project: Project, owner: int, pointer: Path) -> str:
    """Returns the address of its socket, in a folder that only this user can open."""
    short = len(tempfile.gettempdir()) <= LONGEST_SOCKET_FOLDER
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
