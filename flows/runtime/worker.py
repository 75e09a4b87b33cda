"""The one process that does the work of a `dvc repro`. The first stage starts it, and it ends with DVC.

Each stage's command sends the worker a request and its own output streams, over a socket in a folder that only the
user can open. The worker holds the imports, one flow run and, unless `PREFECT_API_URL` names a server, a temporary
Prefect server with a random password. The worker and that server end after the last stage, after a failed stage, or
when DVC ends.
"""

import gc
import os
import shutil
import signal
import socket
import sys
import traceback
from contextlib import suppress
from pathlib import Path

from plantwatch.flows.runtime.prefect_server import prefect_server
from plantwatch.flows.runtime.stage_socket import Requests
from plantwatch.project.machine_faults import full_disk, machine_fault
from plantwatch.project.paths import Project

YOUNG_OBJECTS = 20_000  # between two collections of garbage; at Python's 700, these slow the imports down


def work(project: Project, requests: Requests) -> None:
    with prefect_server(project, temporary=True) as server:
        from plantwatch.flows import pipeline  # Prefect reads its settings on import, while the server starts

        try:
            pipeline.run(project, requests, server)
        except Exception as error:
            fault = machine_fault(project, error) or full_disk(project)
            requests.refuse(fault or f"Prefect could not start the run: {error}")
            traceback.print_exc()


def main(listener: socket.socket, owner: int, pointer: Path) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # DVC and shells may pass on SIGINT as ignored
    gc.set_threshold(YOUNG_OBJECTS)
    try:
        work(Project(Path.cwd()), Requests(listener, owner))
    except BaseException:
        traceback.print_exc()
    finally:
        shutil.rmtree(Path(listener.getsockname()).parent, ignore_errors=True)
        pointer.unlink(missing_ok=True)
        with suppress(OSError):  # the disk may be full
            sys.stdout.flush()
        os._exit(0)  # everything is saved, and the libraries' exit handlers take seconds


if __name__ == "__main__":
    main(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]), Path(sys.argv[3]))
