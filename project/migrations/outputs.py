"""Completes the outputs of an earlier release's last run, which commands read until the pipeline runs again."""

import pandas as pd

from plantwatch.models.core.files import read_json, replacing, write_json
from plantwatch.project.artifacts.history import StoredHistory
from plantwatch.project.paths import Project


def complete_outputs(project: Project) -> None:
    if (file := project.ingested / "ingest.json").exists():
        decisions = (facts := read_json(file))["decisions"]
        if "zoned" not in decisions and "step_us" in decisions:
            decisions["zoned"] = StoredHistory(project.ingested).outline.marks.index.tz is not None
            write_json(file, facts)
    if (file := project.judging / "spans.parquet").exists():
        spans = pd.read_parquet(file)
        if "usable" not in spans:  # before cleaning, every row was used
            with replacing(file) as draft:
                spans.assign(learnable=True, measured=True, usable=True).to_parquet(draft)
    if (file := project.reports / "gate.json").exists() and "required_proof" not in (gate := read_json(file)):
        write_json(file, gate | {"required_proof": "proven"})
