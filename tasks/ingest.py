"""Read everything in data/raw, merge it, put it on a time grid and attach labels."""

from plantwatch.models.core.errors import PlantwatchError, listed
from plantwatch.models.core.files import replacing
from plantwatch.project.inputs.growing_files import snapshot, whole_lines
from plantwatch.project.inputs.raw_files import load_raw, raw_files, summarise, write_ingested
from plantwatch.project.inputs.raw_versions import keep_raw_version
from plantwatch.project.inputs.reader import remember
from plantwatch.project.inputs.verdict_readings import copy_verdicts
from plantwatch.project.log import log, relay
from plantwatch.project.paths import Project, read_limits
from plantwatch.project.settings import ProjectSettings
from plantwatch.sources.disk_arrays import spilling_into
from plantwatch.sources.load import Loaded
from plantwatch.tasks.stage import stage

ATTEMPTS = 4


@stage
def ingest(project: Project, settings: ProjectSettings) -> str:
    with spilling_into(project.state), replacing(project.ingested) as folder:
        loaded, sizes = _read_one_version(project, settings)
        relay(loaded.notes, loaded.warnings)
        write_ingested(folder, loaded, sizes)
        copy_verdicts(project.raw, folder)
    remember(project, loaded.decisions)
    return f"Ingested {summarise(loaded.history)}."


def _read_one_version(project: Project, settings: ProjectSettings) -> tuple[Loaded, dict[str, int]]:
    """Read data/raw, and keep exactly what was read. If a file grows meanwhile, start again with a copy of it."""
    limits = read_limits()
    for _ in range(ATTEMPTS):
        before, loaded = _marks(project, limits), None
        try:
            with snapshot(project, limits, "ingest") as view:
                loaded, sizes = load_raw(view, settings.ingest), raw_files(view)
                if before == _marks(project, limits):
                    keep_raw_version(project, {name: view.raw / name for name in limits})
        except PlantwatchError:
            if before == _marks(project, limits):  # or else a half-written line may be the cause
                raise
        after = _marks(project, limits)
        changed = sorted({name for name, _ in before.items() ^ after.items()})
        if loaded and not changed:
            if limits:
                log.info(f"Still growing, and read up to the last whole line: {listed(limits)}.")
            return loaded, sizes
        grown = {
            name: whole_lines(project.raw / name)
            for name, size in raw_files(project).items()
            if name in changed and name in before and size > before[name][0]
        }
        if not all(grown.values()) or any(name not in after for name in changed):
            break
        limits |= grown
    raise BlockingIOError(f"data/raw changed while it was read: {listed(changed)}. Run again.")


def _marks(project: Project, limits: dict[str, int]) -> dict[str, tuple[int, int]]:
    """The size and the time of change of each file that is read in place."""
    logs = [file.name for file in (project.incidents, project.verdicts) if file.exists()]
    found = {name: (project.raw / name).stat() for name in (*raw_files(project), *logs) if name not in limits}
    return {name: (status.st_size, status.st_mtime_ns) for name, status in found.items()}
