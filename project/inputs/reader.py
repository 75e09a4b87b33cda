"""How a project reads files after training: by its settings, and by what was decided at training."""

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
    settings: IngestSettings
    decisions: dict[str, Any] | None

    @classmethod
    def of(cls, project: Project | None, flags: dict[str, Any] | None = None) -> Self:
        """The project's, if there is one, under a command's flags."""
        own = load_settings(project).ingest.model_dump(exclude_defaults=True) if project else {}
        return cls(
            IngestSettings.parse(own | (flags or {}), "ingest"), decisions_of(project) if project else None
        )

    def load(self, paths: Sequence[Path], **grid: Any) -> Loaded:
        return load(paths, self.settings.model_copy(update=grid), None, self.decisions)

    def incidents_in(self, log: Path, history: History) -> list[Incident]:
        """Times without a zone are in that of the exports. A log that does not exist is empty."""
        return read_incidents(log, self.settings, self.decisions, history.marks.index) if log.exists() else []

    def rows_listed_in(self, log: Path, history: History) -> Flags:
        return label_rows(history.marks.index, self.incidents_in(log, history))[0] == INCIDENT

    def in_zone(self, split: SplitSettings, index: pd.Index) -> SplitSettings:
        """Start times without a zone are in that of the exports, as those of incidents are."""
        if getattr(index, "tz", None) is None:
            return split
        times = {
            span: str(start) for span, start in split if is_start(start) and not str(start).startswith("row")
        }
        starts = {
            span: parse_incident(time, time, "", self.settings, self.decisions, index).start
            for span, time in times.items()
        }
        return split.model_copy(update={span: str(start) for span, start in starts.items()})


def remember(project: Project, decisions: dict[str, Any]) -> None:
    """DVC removes a stage's outputs before it runs, so after a broken file only this copy is left."""
    write_json(project.state / "decisions.json", decisions)


def decisions_of(project: Project) -> dict[str, Any] | None:
    if facts := read_facts(project):
        return facts["decisions"]
    kept = project.state / "decisions.json"
    return read_json(kept) if kept.exists() else None
