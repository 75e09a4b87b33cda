"""`dvc repro` for a service: it prints only the stages' log, needs no login shell, and reports DVC's own errors."""

import json
import logging
import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import read_json, write_json
from plantwatch.project.artifacts.failures import note_stop, stop_file
from plantwatch.project.log import IN_SERVICE, log
from plantwatch.project.machine_faults import full_disk, machine_fault
from plantwatch.project.paths import Project

CLOCK_SLACK_SECONDS = 5


def reproduce(project: Project, variables: Mapping[str, str]) -> None:
    """Run the pipeline in a child process. Raises `PlantwatchError` if a retry is useless, else `OSError`."""
    stop_file(project).unlink(missing_ok=True)
    clear_stale_locks(project)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT__")}
    environment["PATH"] = os.pathsep.join(
        [str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]
    )
    # DVC runs each stage with SHELL, which is `nologin` for a service's account.
    environment |= {IN_SERVICE: "1", "SHELL": "/bin/sh", **variables}
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, cwd=project.root, env=environment, stdin=subprocess.DEVNULL) as dvc:
        try:
            status = dvc.wait()
        finally:
            dvc.terminate()  # if this run is cancelled; the worker ends with DVC
    if status and stop_file(project).exists():
        stop = read_json(stop_file(project))
        raise (PlantwatchError if stop["status"] == 2 else ChildProcessError)(
            f"{stop['stage']}: {stop['message']}"
        )
    if status:
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        raise ChildProcessError(full_disk(project) or f"`dvc repro` {how}.")


def clear_stale_locks(project: Project) -> None:
    """Remove the locks of a DVC that was killed. DVC asks only whether the process id exists, and ids are reused."""
    from dvc.lock import LockError, make_lock  # slow to import

    file = project.root / ".dvc" / "tmp" / "rwlock"
    if not file.exists():
        return
    with suppress(LockError), make_lock(str(file.with_suffix(".lock")), tmp_dir=str(file.parent)):
        try:
            locks, written = json.loads(file.read_bytes()), file.stat().st_mtime
        except ValueError:  # cut short by a full disk or a power failure, so that no DVC can use it
            file.unlink()
            return
        readers = {
            path: live
            for path, holders in locks.get("read", {}).items()
            if (live := [holder for holder in holders if _may_hold(holder, written)])
        }
        writers = {
            path: holder for path, holder in locks.get("write", {}).items() if _may_hold(holder, written)
        }
        if (readers, writers) != (locks.get("read", {}), locks.get("write", {})):
            write_json(file, {"read": readers, "write": writers})
            log.info("Removed the lock of a DVC process that has ended.")


def _may_hold(holder: dict[str, Any], written: float) -> bool:
    """False if the process with that id started after the lock was written, or runs another command."""
    try:
        process = psutil.Process(int(holder["pid"]))
        last_word = Path(holder["cmd"].rpartition(" ")[2]).stem
        return process.create_time() < written + CLOCK_SLACK_SECONDS and last_word in " ".join(
            process.cmdline()
        )
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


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
