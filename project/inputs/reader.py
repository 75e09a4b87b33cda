"""Reads later files with the project's settings, and with the decisions that were made at training.

It reuses training's step, phase, held tags, names and units. Training's date order, decimal mark, code page and
quality scheme apply only where the new file is ambiguous. In a file read without its predecessor, a held tag is
missing until its first reading.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from plantwatch.models.core.arrays import Flags
from plantwatch.models.core.files import read_json, write_json
from plantwatch.models.timeseries.history import INCIDENT, History
from plantwatch.models.timeseries.splits import SplitSettings, is_start
from plantwatch.project.inputs.raw_files import read_facts
from plantwatch.project.paths import Project
from plantwatch.project.settings import load_settings
from plantwatch.sources.incidents import Incident, label_rows, parse_incident, read_incidents
from plantwatch.sources.load import Loaded, load
from plantwatch.sources.settings import IngestSettings


@dataclass(frozen=True)
class ProjectReader:
    """The `ingest` settings, and what the reader detected in the training files, such as the date order."""

    settings: IngestSettings
    decisions: dict[str, Any] | None

    @classmethod
    def of(cls, project: Project | None, flags: dict[str, Any] | None = None) -> Self:
        """The reader of `project`, or the default reader without one. `flags` override its settings."""
        own = load_settings(project).ingest.model_dump(exclude_defaults=True) if project else {}
        settings = IngestSettings.parse(own | (flags or {}), "ingest")
        return cls(settings, decisions_of(project) if project else None)

    def load(self, paths: Sequence[Path], **grid: Any) -> Loaded:
        """Read files. `grid` overrides the settings of the time grid."""
        return load(paths, self.settings.model_copy(update=grid), None, self.decisions)

    def incidents_in(self, log: Path, history: History) -> list[Incident]:
        """The incidents in the file `log`, if it exists. Times without a zone are in the zone of the exports."""
        return read_incidents(log, self.settings, self.decisions, history.marks.index) if log.exists() else []

    def rows_listed_in(self, log: Path, history: History) -> Flags:
        """Which rows of `history` lie in a period that the file `log` lists."""
        return label_rows(history.marks.index, self.incidents_in(log, history))[0] == INCIDENT

    def in_zone(self, split: SplitSettings, index: pd.Index) -> SplitSettings:
        """`split` with its start times in the zone of the exports, where they name no zone."""
        if getattr(index, "tz", None) is None:
            return split
        starts = {}
        for span, start in split:
            if is_start(start) and not (time := str(start)).startswith("row"):
                starts[span] = str(parse_incident(time, time, "", self.settings, self.decisions, index).start)
        return split.model_copy(update=starts)


def remember(project: Project, decisions: dict[str, Any]) -> None:
    """Keep a copy of the reader's decisions. DVC deletes a stage's outputs before it runs, even if it then fails."""
    write_json(project.state / "decisions.json", decisions)


def decisions_of(project: Project) -> dict[str, Any] | None:
    """The reader's decisions at the last `ingest` or `init`, if any are stored."""
    if facts := read_facts(project):
        return facts["decisions"]
    kept = project.state / "decisions.json"
    return read_json(kept) if kept.exists() else None
