"""Run the project's Great Expectations suite. Broken data stops the run; unusual readings only warn."""

from dataclasses import asdict

from plantwatch.models.core.errors import warn
from plantwatch.models.core.files import read_json, write_json
from plantwatch.project.artifacts.parquet import StoredHistory
from plantwatch.project.inputs.raw_files import FACTS
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.project.validation.run import validate_data
from plantwatch.project.validation.suite import ValidationData
from plantwatch.tasks.stage import stage

SHOWN = 5


@stage
def validate(project: Project, settings: ProjectSettings) -> str:
    stored, files = StoredHistory(project.ingested), read_json(project.ingested / FACTS)["files"]
    found = validate_data(
        project, ValidationData(stored.outline, stored.readings.names, stored.readings.columns, files)
    )
    write_json(project.reports / "validation.json", {"success": not found.errors} | asdict(found))
    found.require_sound()
    for warning in found.warnings[:SHOWN]:
        warn(warning)
    return found.summary + (" The report lists them all." if len(found.warnings) > SHOWN else "")
