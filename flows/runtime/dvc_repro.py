"""`dvc repro` for a service: it prints only the stages' log, needs no login shell, and reports DVC's own errors."""

import logging
import os
import subprocess
import sys
from pathlib import Path

import psutil

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import read_json
from plantwatch.project.artifacts.failures import note_stop, stop_file
from plantwatch.project.log import IN_SERVICE
from plantwatch.project.machine_faults import full_disk, machine_fault
from plantwatch.project.paths import Project


def reproduce(project: Project) -> None:
    """Run the pipeline in a child process. Raises `PlantwatchError` if a retry is useless, else `OSError`."""
    stop_file(project).unlink(missing_ok=True)
    clear_stale_lock(project)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT__")}
    folders = [str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]
    # DVC runs each stage with SHELL, which is `nologin` for a service's account.
    environment |= {IN_SERVICE: "1", "SHELL": "/bin/sh", "PATH": os.pathsep.join(folders)}
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, cwd=project.root, env=environment, stdin=subprocess.DEVNULL) as dvc:
        try:
            status = dvc.wait()
        finally:
            dvc.terminate()  # if this run is cancelled; the worker ends with DVC
    if status and stop_file(project).exists():
        stop = read_json(stop_file(project))
        kind = PlantwatchError if stop["status"] == 2 else ChildProcessError
        raise kind(f"{stop['stage']}: {stop['message']}")
    if status:
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        raise ChildProcessError(full_disk(project) or f"`dvc repro` {how}.")


def clear_stale_lock(project: Project) -> None:
    """Delete the lock file if no DVC works in the project, as DVC's manual advises after a kill.

    DVC itself asks only whether the holder's process id exists, and ids are reused.
    """
    for process in psutil.process_iter(["cmdline", "cwd"]):
        words, folder = process.info["cmdline"] or [], process.info["cwd"]  # None for another user's process
        is_dvc = any(Path(word).name in ("dvc", "stage", __name__) for word in words[:5])
        if is_dvc and (folder is None or Path(folder).is_relative_to(project.root)):
            return
    (project.root / ".dvc" / "tmp" / "rwlock").unlink(missing_ok=True)


def _main(project: Project) -> int:
    from dvc.repo import Repo

    logging.getLogger("dvc").setLevel(logging.CRITICAL)
    try:
        with Repo(str(project.root)) as repo:
            repo.reproduce()
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if not stop_file(project).exists():  # a stage that has failed has said why
            said = ": ".join(str(each) or repr(each) for each in (error, error.__cause__) if each)
            note_stop(project, "DVC", machine_fault(project, error) or full_disk(project) or said, 1)
            if not stop_file(project).exists():
                print(f"DVC: {said}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(_main(Project(Path.cwd())))
