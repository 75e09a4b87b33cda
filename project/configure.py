"""The first stage of every run: check params.yaml, write the fingerprints, and take a snapshot of data/raw."""

import os
import re
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from plantwatch.models.core.files import write_text
from plantwatch.project.fingerprints import settings_code, write_fingerprints
from plantwatch.project.inputs.archive import Archive
from plantwatch.project.inputs.dvc_copy import link_or_copy
from plantwatch.project.inputs.snapshot import take_snapshot, use_snapshot
from plantwatch.project.log import IN_SERVICE
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project
from plantwatch.project.stages import STAGES


def configure(project: Project) -> str:
    """Check the settings, write the fingerprints and remove leftover temporary files. Returns a summary."""
    params = read_params(project)
    stamp, checked = project.state / "checked", f"{settings_code(project)} {params!a}"
    # The check takes seconds, so it is made once for each content. A named GPU is checked every time.
    if params.get("device") not in ("auto", "cpu") or not stamp.exists() or stamp.read_text() != checked:
        from plantwatch.project.settings import check_settings

        check_settings(project)
        write_text(stamp, checked)
    write_fingerprints(project, params)
    remember_command(project)
    _remove_leftovers(project)
    return f"params.yaml is valid: {len(params['detectors'])} detectors at the {params['preset']} preset."


def prepare_inputs(project: Project, settle_seconds: float = 0) -> None:
    """Choose the snapshot that this run reads. A retraining has taken its own, and has reviewed the new rows in it."""
    reviewed = Archive(project.archive).latest() if IN_SERVICE in os.environ else None
    use_snapshot(project, reviewed or take_snapshot(project, settle_seconds).name)
    if project.is_copy:
        _borrow_outputs(project)


def _borrow_outputs(project: Project) -> None:
    """Give an experiment's copy the project's outputs, which are in no cache. DVC uses those that match dvc.lock."""
    for name in ("ingested", "prepared", *(stage.folder for stage in STAGES.values() if stage.folder)):
        source, target = (root / "data" / name for root in (project.home, project.root))
        with suppress(OSError):  # it is not made yet, or a run is replacing it
            shutil.copytree(source, target, copy_function=link_or_copy)


def remember_command(project: Project) -> None:
    """Leave a link by which the `stage` script finds this installation when it is not on PATH."""
    link, command = project.state / "plantwatch", Path(sys.executable).with_name("plantwatch")
    if command.exists() and link.resolve() != command.resolve():
        with suppress(OSError):  # some file systems have no links
            link.unlink(missing_ok=True)
            link.symlink_to(command)


def _remove_leftovers(project: Project) -> None:
    """Remove the temporary files of stages that were killed. They may be as large as the data."""
    for pattern in ("data/.*", "data/[!r]*/.*", "reports/.*", ".plantwatch/.*"):
        for path in project.root.glob(pattern):
            draft = re.fullmatch(r"\..+\.(\d+)\.(part|old)", path.name)
            if draft and not psutil.pid_exists(int(draft[1])):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
