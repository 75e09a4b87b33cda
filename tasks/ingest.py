"""Read the snapshot of data/raw, merge it, put it on a time grid and attach labels."""

from plantwatch.models.core.files import read_json, replacing
from plantwatch.project.inputs.raw_files import load_raw, raw_files, summarise, unpacked, write_ingested
from plantwatch.project.inputs.reader import remember
from plantwatch.project.inputs.verdict_log import copy_verdicts
from plantwatch.project.log import relay
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.sources.disk_arrays import spilling_into
from plantwatch.tasks.stage import stage


@stage
def ingest(project: Project, settings: ProjectSettings) -> str:
    with (
        spilling_into(project.state),
        replacing(project.ingested) as folder,
        unpacked(project, read_json(project.snapshot_in_use)["snapshot"]) as view,
    ):
        loaded = load_raw(view, settings.ingest)
        relay(loaded.notes, loaded.warnings)
        write_ingested(folder, loaded, raw_files(view))
        copy_verdicts(view.raw, folder)
    remember(project, loaded.decisions)
    return f"Ingested {summarise(loaded.history)}."
