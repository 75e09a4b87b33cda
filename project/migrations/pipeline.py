"""Migrates the pipeline's files. dvc.yaml and params.yaml keep their comments, and what the user has added."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.models.core.files import read_json, replacing, write_json, write_text
from plantwatch.project.artifacts.parquet import StoredHistory
from plantwatch.project.params import read_yaml
from plantwatch.project.paths import Project

OLD_DEFAULTS = (("gate", "proof", "proven"), ("alarm", "merge", "none"), ("registry", "keep", "none"))


def write_old_defaults(project: Project) -> None:
    """Where params.yaml lacks a key whose default has changed, write the value that the project has had."""
    with _editing(project.params) as params:
        for name, key, value in OLD_DEFAULTS:
            if params.get(name) is None:
                params[name] = CommentedMap()
            if not isinstance(params[name], CommentedMap):
                raise PlantwatchError(f"params.yaml: `{name}` should hold `key: value` lines.")
            if key not in params[name]:
                params[name].insert(0, key, value)  # a comment after the last key belongs to what follows


def rewrite_pipeline(project: Project) -> None:
    """Give dvc.yaml today's stages, and with them today's format. Other stages and keys stay."""
    template = files("plantwatch.project.init") / "templates" / "dvc.yaml"
    with _editing(project.root / "dvc.yaml") as pipeline:
        stages = pipeline.setdefault("stages", CommentedMap())
        for place, (name, stage) in enumerate(_yaml().load(template.read_bytes())["stages"].items()):
            if name not in stages:
                stages.insert(place, name, stage)
            _merge(stages[name], stage)


def _merge(theirs: CommentedMap, ours: CommentedMap) -> None:
    for place, (key, value) in enumerate(ours.items()):
        if key not in theirs:
            theirs.insert(place, key, value)
        elif key == "do":
            _merge(theirs[key], value)
        elif theirs[key] != value:
            theirs[key] = value


@contextmanager
def _editing(file: Path) -> Iterator[Any]:
    """The content of a YAML file, which is written back if it has changed."""
    before = read_yaml(file)  # it names any mistake
    if not isinstance(before, dict):
        raise PlantwatchError(f"{file.name} should hold `key: value` lines.")
    yaml, text = _yaml(), io.StringIO()
    yield (content := yaml.load(file.read_text(encoding="utf-8-sig")))
    yaml.dump(content, text)
    if YAML(typ="safe", pure=True).load(text.getvalue()) != before:
        write_text(file, text.getvalue())


def _yaml() -> YAML:
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    return yaml


def complete_outputs(project: Project) -> None:
    """Complete the outputs of an earlier release's last run, which commands read until the pipeline runs again."""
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
