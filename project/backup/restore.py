"""Makes a project from a backup, in a new or empty folder."""

import os
import secrets
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

from plantwatch.models.core.errors import PlantwatchError, warn
from plantwatch.models.core.files import write_text
from plantwatch.project.backup.archive import Manifest, extract, read_manifest
from plantwatch.project.configure import remember_command
from plantwatch.project.migrations import migrate
from plantwatch.project.paths import Project
from plantwatch.project.store import store_of
from plantwatch.registry.connection import Registry
from plantwatch.registry.local_copies import load_in_service
from plantwatch.registry.records import Version
from plantwatch.registry.versions import in_service, newest
from plantwatch.store.database import COPY, save_fact

DRAFT = ".restoring"


def restore(backup: Path, folder: Path, take_over: bool = False) -> Manifest:
    """Unpack `backup` as the project `folder`, and upgrade it. If it cannot be unpacked, the folder is as it was.

    With `take_over` it gets the original's queues in MQTT brokers. Otherwise it has its own.
    """
    manifest, is_new, draft = read_manifest(backup), not folder.exists(), folder / DRAFT
    if not is_new and (not folder.is_dir() or set(os.listdir(folder)) - {DRAFT, "lost+found"}):  # noqa: PTH208
        raise PlantwatchError(
            f"{folder} is not an empty folder, and nothing is ever overwritten. Name a new one."
        )
    shutil.rmtree(draft, ignore_errors=True)
    try:
        extract(backup, manifest, draft)
        (draft / "data" / "raw").mkdir(parents=True, exist_ok=True)
        _start_git_and_dvc(draft)
        if not take_over:
            save_fact(store_of(Project(draft), manifest.plant), COPY, secrets.token_hex(8))
        # params.yaml marks a project, so it comes last.
        for path in sorted(draft.iterdir(), key=lambda path: path.name == "params.yaml"):
            path.rename(folder / path.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                folder.rmdir()
    migrate(project := Project(folder.resolve()))
    remember_command(project)
    return manifest


def monitor_in_service(folder: Path, manifest: Manifest) -> Version | None:
    """Open the restored registry, which corrects its paths, and load the monitor in service to check it."""
    registry = Registry(folder.resolve(), manifest.plant)
    if not manifest.has_registry:
        warn("The registry was on a server, and is not in the backup. Set MLFLOW_TRACKING_URI as before.")
    elif registry.is_shared:
        warn(f"The registry is restored to mlflow.db, but this shell uses {registry.place}.")
    elif newest(registry):
        load_in_service(registry, version := in_service(registry))
        return version
    return None


def _start_git_and_dvc(root: Path) -> None:
    """Replace the configuration that a backup leaves out. The cache is now the project's own, wherever it was."""
    has_git = shutil.which("git") is not None
    if has_git:
        command = ["git", "init", "--quiet"]
        done = subprocess.run(command, cwd=root, capture_output=True, text=True, check=False)
        if done.returncode:
            raise ChildProcessError(f"`git init` failed: {done.stderr.strip()}")
    if (config := root / ".dvc" / "config").exists():
        local = "" if has_git else "[core]\n    no_scm = true\n"
        if "[cache]" in config.read_text(encoding="utf-8"):
            local += "[cache]\n    dir = cache\n"
        if local:
            write_text(config.with_name("config.local"), local)
