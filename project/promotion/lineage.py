"""Lineage: the data, settings and code that a version was made from, and the last row that it learnt from."""

import hashlib
import json
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.files import hash_files, read_json
from plantwatch.models.core.serialization import digest, load_state
from plantwatch.models.timeseries.splits import TEST
from plantwatch.models.timeseries.units import unit_of
from plantwatch.project.artifacts.evaluation_data import EvaluationData
from plantwatch.project.fingerprints import path_of
from plantwatch.project.inputs.archive import Archive
from plantwatch.project.migrations.raw_data import old_snapshot_in
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.project.stages import DETECTOR_STAGES


def data_hash(project: Project) -> str:
    return hash_files(sorted(project.ingested.glob("*.parquet")))


def lineage_of(project: Project, settings: ProjectSettings, name: str) -> dict[str, str]:
    """The hashes of one monitor's parameters, code, weights and scorer (the monitor without its alarm rules)."""
    sections = {"preset", "seed", "ingest", "split", "prepare", "chart", "alarm"}
    sections |= {"sensors", "operation"}
    stages = ["ingest", "prepare", *(f"{stage}@{name}" for stage in DETECTOR_STAGES)]
    return {
        "params_hash": _hash([settings.model_dump(include=sections), settings.models.get(name, {})]),
        "code_hash": _hash([read_json(path_of(project, stage))["code"] for stage in stages]),
        "weights_hash": digest({"detector": load_state(project.output("threshold", name))["detector"]}),
        "scorer_hash": digest(load_state(project.output("score", name) / "scorer")),
        "plantwatch": version("plantwatch"),
    }


def lineage_files(project: Project, name: str) -> list[Path]:
    """The files to store with a version. With the snapshot that they name, they are enough to restore its inputs."""
    inputs = [project.params, project.suite, project.suspects, project.verdicts, project.snapshot_in_use]
    return [*inputs, project.output("train", name) / "curves.json"]


def restore_raw_data(project: Project, folder: Path) -> int:
    """Write a version's raw data to raw/ in `folder`, which holds its lineage files. Returns the number of files."""
    named = folder / project.snapshot_in_use.name
    name = read_json(named)["snapshot"] if named.exists() else old_snapshot_in(project, folder)
    archive = Archive(project.archive)
    if not archive.path(name).exists():  # as in a clone that has pulled, and has not run yet
        archive = Archive(project.snapshot)
    archive.unpack(files := archive.listing(name), folder / "raw")
    return len(files)


def learnt_until(data: EvaluationData) -> str:
    """The position of the last row before the test span, as JSON."""
    return json.dumps(unit_of(data.history).bookmark(np.flatnonzero(data.spans < TEST)))


def later_than(data: EvaluationData, until: Any) -> Flags:
    """Which of the counted rows come after `until`, a parsed value of `learnt_until`."""
    return unit_of(data.history).is_after(until)[data.counted]


def _hash(content: Iterable[Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()
