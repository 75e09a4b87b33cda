"""A cache of the per-detector stages' outputs, keyed by their inputs as DVC would key them."""

import hashlib
import json
import shutil
from collections.abc import Callable
from pathlib import Path

from ruamel.yaml import YAML

from plantwatch.models.core.files import hash_files, replacing
from plantwatch.project.artifacts.failures import failure_in
from plantwatch.project.params import read_params
from plantwatch.project.paths import Project


def reuse_or_run(cache: Path, project: Project, stage: str, detector: str, run: Callable[[], object]) -> None:
    """Copy a stage's output from `cache` if its inputs and code are unchanged. Otherwise `run` it, and keep it."""
    output = project.output(stage, detector)
    kept = cache / f"{stage}@{detector}" / _key(project, stage, detector)
    if kept.is_dir():
        shutil.copytree(kept, output)
        return
    run()
    if not failure_in(output):
        shutil.rmtree(kept.parent, ignore_errors=True)
        with replacing(kept) as draft:
            shutil.copytree(output, draft)


def _key(project: Project, stage: str, detector: str) -> str:
    """A hash of the files and settings that dvc.yaml lists for the stage. Its fingerprint is one of the files."""
    listed = YAML(typ="safe").load(project.root / "dvc.yaml")["stages"][stage]["do"]
    paths = [project.root / path.replace("${item}", detector) for path in listed["deps"]]
    files = [file for path in paths for file in (path, *sorted(path.rglob("*"))) if file.is_file()]
    params = read_params(project)
    settings = json.dumps([params[key] for key in listed.get("params", ())], sort_keys=True, default=str)
    return hashlib.sha256(f"{settings} {hash_files(files)}".encode()).hexdigest()[:16]
