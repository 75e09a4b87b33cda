"""Read everything in data/raw, merge it, put it on a time grid and attach labels."""

from plantwatch.models.core.errors import listed
from plantwatch.models.core.files import replacing
from plantwatch.project.inputs.dvc_cache import note_raw_version
from plantwatch.project.inputs.raw_files import load_raw, raw_files, summarise, write_ingested
from plantwatch.project.inputs.reader import remember
from plantwatch.project.log import relay
from plantwatch.project.paths import Project
from plantwatch.project.settings import ProjectSettings
from plantwatch.sources.disk_arrays import spilling_into
from plantwatch.tasks.stage import stage


@stage
def ingest(project: Project, settings: ProjectSettings) -> str:
    note_raw_version(project)
    sizes, before = raw_files(project), _raw_file_marks(project)
    with spilling_into(project.state), replacing(project.ingested) as folder:
        loaded = load_raw(project, settings.ingest)
        relay(loaded.notes, loaded.warnings)
        write_ingested(folder, loaded, sizes)
        if changed := {name for name, _ in before.items() ^ _raw_file_marks(project).items()}:
            # DVC would record the files as they are now against the rows that were read before.
            raise BlockingIOError(
                f"data/raw changed while it was read: {listed(sorted(changed))}. Run again."
            )
    remember(project, loaded.decisions)
    return f"Ingested {summarise(loaded.history)}."


def _raw_file_marks(project: Project) -> dict[str, int]:
    log = {project.incidents.name: project.incidents.stat().st_mtime_ns} if project.incidents.exists() else {}
    return raw_files(project) | log
