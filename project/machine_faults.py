"""Tells a fault of the machine, such as a full disk, from a fault of the data or of a model."""

import errno
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.project.paths import Project

FULL_BYTES = 10_000_000
"""With less free space a disk counts as full: a failed write removes its own draft, which frees a little."""

_QUOTING = (PlantwatchError, ValueError, LookupError)  # these may quote a cell that reads "out of memory"
# SQLite, Arrow, safetensors and torch report these as errors of their own.
_DISK = re.compile(r"no space left on device|disk quota exceeded|disk is full", re.IGNORECASE)
_MEMORY = re.compile(
    r"out of memory|(can't|cannot|unable to|failed to) allocate|bad_alloc|ALLOC_FAILED", re.IGNORECASE
)
_DEVICE = re.compile(
    r"CUDA (driver )?(error|init|unknown)|NVIDIA driver|CU(DNN|BLAS)_STATUS|can't start new thread"
)


def machine_fault(project: Project, error: BaseException) -> str | None:
    """The fault and its cure, if the machine caused `error` or an error behind it. Trying again may then help."""
    for cause in _causes(error):
        said = "" if isinstance(cause, _QUOTING) else str(cause)
        if getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or _DISK.search(said):
            return full_disk(project) or _disk_is_full(project.root)
        if isinstance(cause, MemoryError | RuntimeError) and "GPU ran out" in str(error):
            return str(error)
        if isinstance(cause, MemoryError) or _MEMORY.search(said):
            return (
                "Memory ran out. The next run tries again. If it keeps failing, use a smaller preset, fewer "
                "sensors, a longer ingest.step or a larger machine."
            )
        if isinstance(cause, RuntimeError) and _DEVICE.search(str(cause)):
            return f"The GPU or the system failed: {cause}\nThe next run tries again. `device: cpu` avoids the GPU."
    return None


def full_disk(project: Project) -> str | None:
    """A message if the project's disk, or that of the temporary files, is full now."""
    folders = [project.root, project.root / "data", project.root / ".dvc" / "cache", project.root / "mlruns"]
    with suppress(FileNotFoundError):  # no folder takes a temporary file
        folders.append(Path(tempfile.gettempdir()))
    full = (folder for folder in folders if folder.exists() and shutil.disk_usage(folder).free < FULL_BYTES)
    return next(map(_disk_is_full, full), None)


def _disk_is_full(folder: Path) -> str:
    return (
        f"The disk is full: there is no room in {folder}. Free some space, perhaps with "
        "`plantwatch registry prune`, and run again."
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__
