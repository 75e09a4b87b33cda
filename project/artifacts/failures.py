"""Failure records: failure.txt replaces a failed candidate's output, and stopped.json says why a run stopped."""

from contextlib import suppress
from pathlib import Path

from plantwatch.models.core.files import write_json
from plantwatch.models.core.secrets import hide
from plantwatch.project.paths import Project

FAILURE = "failure.txt"


def failure_in(folder: Path) -> str | None:
    """Why the candidate with this output folder failed, or None if it did not."""
    file = folder / FAILURE
    return file.read_text(encoding="utf-8") if file.exists() else None


def stop_file(project: Project) -> Path:
    return project.state / "stopped.json"


def note_stop(project: Project, stage: str, message: str, status: int) -> None:
    """Record why a stage failed, since DVC's exit status does not tell. Status 2 means that a retry is useless."""
    with suppress(OSError):  # the disk may be what failed
        write_json(stop_file(project), {"stage": stage, "message": hide(message), "status": status})
