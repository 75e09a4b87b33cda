"""What a version was made from, and how far into the data it has seen."""

import hashlib
import json
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.files import hash_files, read_json
from plantwatch.models.core.serialization import digest, load_state
from plantwatch.models.timeseries.splits import TEST, in_zone_of
from plantwatch.project.artifacts.evaluation_data import EvaluationData
from plantwatch.project.fingerprints import path_of
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.project.stages import DETECTOR_STAGES


def data_hash(project: Project) -> str:
    return hash_files(sorted(project.ingested.glob("*.parquet")))


def lineage_of(project: Project, settings: ProjectSettings, name: str) -> dict[str, str]:
    """The hashes of one monitor's parameters, code, weights, and all of it but its alarm settings."""
    sections = {"preset", "seed", "ingest", "split", "prepare", "chart", "alarm"}
    stages = ["ingest", "prepare", *(f"{stage}@{name}" for stage in DETECTOR_STAGES)]
    return {
        "params_hash": _hash([settings.model_dump(include=sections), settings.models.get(name, {})]),
        "code_hash": _hash([read_json(path_of(project, stage))["code"] for stage in stages]),
        "weights_hash": digest({"detector": load_state(project.output("threshold", name))["detector"]}),
        "scorer_hash": digest(load_state(project.output("score", name) / "scorer")),
        "plantwatch": version("plantwatch"),
    }


def lineage_files(project: Project, name: str) -> list[Path]:
    """With these and DVC's cache, a version's inputs can be brought back."""
    inputs = [project.params, project.suite, project.suspects, project.raw.with_suffix(".dvc")]
    return [*inputs, project.output("train", name) / "curves.json"]


def learnt_until(judging: EvaluationData) -> str:
    """The last row before the test span, as JSON: its time, its number, or for ECG each record's second."""
    history, before = judging.history, judging.spans < TEST
    if history.beat:
        return json.dumps(history.marks[before].groupby("record", observed=True)["peak"].max().to_dict())
    last = history.readings.index[before][-1]
    return json.dumps(int(last) if history.step is None else last.isoformat())


def later_than(judging: EvaluationData, until: Any) -> Flags:
    """Which of the counted rows come after `until`, a value of `learnt_until`."""
    marks = judging.history.marks[judging.counted]
    if isinstance(until, dict):
        return (marks["peak"] > marks["record"].astype(str).map(until).fillna(-1.0)).to_numpy()
    return marks.index > (until if isinstance(until, int) else in_zone_of(marks.index, pd.Timestamp(until)))


def _hash(content: Iterable[Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()
