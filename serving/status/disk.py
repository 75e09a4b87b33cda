"""How much disk a project uses, and how much is left."""

import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from plantwatch.project.paths import Project
from plantwatch.serving.status.records import Problem

MIN_FREE_BYTES = 200_000_000


@dataclass(frozen=True)
class Disk:
    """All sizes are in bytes."""

    used: int
    free: int
    parts: dict[str, int]


def disk_status(project: Project) -> tuple[Disk, list[Problem]]:
    """It is a problem if the next run might not fit: it unpacks the raw data, and stores all stage outputs again."""
    raw, archive, root = _size(project.raw), _size(project.archive), project.root
    linked = _size(project.snapshot)  # hard links to the archive
    parts = {
        "raw data": raw + archive,
        "outputs": max(0, _size(root / "data") - raw - archive - linked) + _size(project.reports),
        "cache": _size(root / ".dvc"),
        "registry": sum(map(_size, [root / "mlruns", *root.glob("mlflow.db*")])),
        "alarms": _size(project.operations),
        "logs and state": _size(project.state),
    }
    disk = Disk(sum(parts.values()), shutil.disk_usage(root).free, parts)
    text = (
        f"The disk is nearly full: {size_in_words(disk.free)} are free in {root}. "
        "Free some space, perhaps with `plantwatch registry prune`."
    )
    needed = max(MIN_FREE_BYTES, raw + 2 * parts["outputs"])
    return disk, [Problem("disk-full", text)] if disk.free < needed else []


def size_in_words(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"


def _size(path: Path) -> int:
    files = (
        [Path(folder, name) for folder, _, names in os.walk(path) for name in names]
        if path.is_dir()
        else [path]
    )
    total = 0
    for file in files:
        with suppress(OSError):  # a run may remove it meanwhile
            total += file.lstat().st_size
    return total
