"""Whether DVC is at work in a project, and so expects data/raw to stay as it is."""

from pathlib import Path

import psutil

from plantwatch.project.paths import Project


def is_dvc_running(project: Project) -> bool:
    """DVC leaves its process id in its lock file. To try the lock itself could make a command of DVC's fail."""
    try:
        process = psutil.Process(int((project.root / ".dvc" / "tmp" / "lock").read_text()))
        return any(
            Path(word).name in ("dvc", "plantwatch.flows.runtime.dvc_repro") for word in process.cmdline()[:5]
        )
    except (OSError, ValueError, psutil.Error):
        return False
